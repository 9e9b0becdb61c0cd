//! Documents that are small to send and have a large response.

use caprail_tests::Store;
use caprail_tests::chinook::Chinook;
use caprail_tests::seed::seeded;
use rand::prelude::*;
use serde_json::json;

use super::{CHINOOK, assert_rejected, data, execute, execute_with};

fn repeat(count: usize, each: impl Fn(usize) -> String) -> String {
    (0..count).map(each).collect::<Vec<_>>().join(" ")
}

fn nest(open: &str, core: &str, close: &str, depth: usize) -> String {
    format!("{}{core}{}", open.repeat(depth), close.repeat(depth))
}

#[tokio::test]
async fn each_limit_is_named_in_its_error() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let managers = |depth| {
        format!(
            "{{ employees {{ {} }} }}",
            nest("manager{", "Title", "}", depth)
        )
    };
    let doubling = repeat(6, |n| {
        let spreads = repeat(10, |alias| format!("m{alias}: manager {{ ...f{} }}", n + 1));
        format!("fragment f{n} on employees {{ {spreads} }}")
    });
    let chain = repeat(2000, |n| {
        format!("fragment f{n} on Query {{ ...f{} }}", n + 1)
    });
    let names = repeat(1000, |n| format!("n{n}: name"));
    for (query, cause) in [
        (managers(7), "depth limit of 6"),
        (managers(5000), "limit of 32"),
        (
            format!(
                "{{ tracks(filter: {}) {{ Name }} }}",
                nest("{not:", "{}", "}", 5000)
            ),
            "limit of 32",
        ),
        (
            format!(
                "{{ tracks(limit: {}) {{ Name }} }}",
                nest("[", "1", "]", 9000)
            ),
            "limit of 32",
        ),
        (
            format!(
                "query($v: {}) {{ __typename }}",
                nest("[", "Int", "]", 9000)
            ),
            "limit of 32",
        ),
        (
            format!("{{ {} }}", "__typename ".repeat(40_000)),
            "limit of 50000",
        ),
        (
            repeat(101, |n| format!("query q{n} {{ __typename }}")),
            "limit of 100",
        ),
        (
            format!(
                "{{ {} }}",
                repeat(101, |n| format!("g{n}: genres {{ Name }}"))
            ),
            "limit of 100",
        ),
        (
            format!("{{ employees {{ ...f0 }} }} {doubling} fragment f6 on employees {{ Title }}"),
            "limit of 5000",
        ),
        (
            format!("{{ ...f0 }} {chain} fragment f2000 on Query {{ __typename }}"),
            "limit of 100",
        ),
        ("{ ...a } fragment a on Query { ...a }".into(), "itself"),
        (
            format!(
                "{{ employees {{ {} }} }}",
                nest("subordinates{", "Title", "}", 5)
            ),
            "limit of 2000000",
        ),
        (
            format!("{{ __schema {{ types {{ fields {{ args {{ {names} }} }} }} }} }}"),
            "limit of 2000000",
        ),
        (
            format!(
                "{{ __schema {{ types {{ {} }} }} }}",
                nest("fields{type{", "name", "}}", 3)
            ),
            "limit of 2",
        ),
        (
            format!("{{ tracks(limit: {}) {{ Name }} }}", "9".repeat(2000)),
            "limit of 1000",
        ),
    ] {
        assert_rejected(&execute(&chinook, CHINOOK, &query).await, cause);
    }
    data(&execute(&chinook, CHINOOK, &managers(6)).await);
}

#[tokio::test]
async fn a_variable_counts_at_each_use() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let uses = repeat(50, |n| format!("g{n}: genres(search: $v) {{ Name }}"));
    let query = format!("query($v: String) {{ {uses} }}");
    let response = execute_with(&chinook, CHINOOK, &query, json!({"v": "x".repeat(900_000)})).await;
    assert_rejected(&response, "limit of 10 MiB");
}

#[tokio::test]
async fn aliases_cannot_multiply_a_response_without_bound() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let grow = "UPDATE Genre SET Name = hex(zeroblob(500000)) WHERE GenreId = 1";
    chinook.dataset.database().run(grow).await;
    let names = repeat(80, |n| format!("n{n}: Name"));
    let response = execute(
        &chinook,
        CHINOOK,
        &format!("{{ get_genres(GenreId: 1) {{ {names} }} }}"),
    )
    .await;
    super::error(&response, "limit of 64 MiB");
}

#[tokio::test]
async fn a_mangled_document_gets_data_or_errors_and_never_a_server_failure() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let valid = r#"query Q ( $v : Int = 2 $b : Boolean = true ) {
        albums ( filter : { or : [ { AlbumId : { in : [ 1 $v ] } } { artist : { Name : { like : "é%" } } } ] }
                 sort : [ { tracks_count : DESC } ] limit : $v ) { ...F a : Title @include ( if : $b ) }
        albums_aggregate ( having : { count : { gt : 0 } } ) { artist { Name } count }
        __type ( name : "albums" ) { name }
    } fragment F on albums { tracks ( limit : 1 ) { Name } __typename }"#;
    data(&execute(&chinook, CHINOOK, valid).await);
    let words: Vec<_> = valid.split_whitespace().collect();
    let mut random = seeded(6);
    for _ in 0..1000 {
        let mut mangled = words.clone();
        let at = random.random_range(0..words.len());
        match random.random_range(0..3) {
            0 => drop(mangled.remove(at)),
            1 => {
                mangled[at] = ["null", "{ }", "[ ]", "-0", "1e999", "\"\\ud800\""]
                    .choose(&mut random)
                    .unwrap()
            }
            _ => mangled[at] = words.choose(&mut random).unwrap(),
        }
        let query = mangled.join(" ");
        let response = execute(&chinook, CHINOOK, &query).await;
        let code = &response.expect(200).json()["errors"][0]["extensions"]["code"];
        assert!(
            code.is_null() || code == "BAD_REQUEST",
            "{query}\n{}",
            response.text
        );
    }
}
