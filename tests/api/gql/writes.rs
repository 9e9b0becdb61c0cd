//! Mutations, checked in the database.

use caprail_tests::chinook::Chinook;
use caprail_tests::{Database, Kind, Server, Store, manifests};
use serde_json::json;

use super::{CHINOOK, OPEN, assert_rejected, data, error, execute, execute_with};

const SCRIPT: &str = "
    CREATE TABLE note (id integer PRIMARY KEY, title text NOT NULL UNIQUE, body text);
    INSERT INTO note VALUES (1, 'one', 'first'), (2, 'two', NULL);";
const UNTOUCHED: [&str; 2] = ["1|one|first", "2|two|NULL"];

async fn notes(kind: Kind) -> (Server, Database) {
    let database = Database::with(kind, SCRIPT).await;
    let spec = json!({
        "sources": [database.source("main")],
        "entities": [{"name": "notes", "source": "main", "table": "note"}],
    });
    let mut all = manifests::open(spec, manifests::WRITES);
    let clear = json!({
        "capability": "t",
        "parameters": [{"name": "limit", "type": "integer", "required": true}],
        "sql": {"source": "main", "native": "UPDATE note SET body = '' WHERE id <= :limit", "writes": true},
    });
    all.push(manifests::resource("Action", "clear", clear));
    (Server::start(&manifests::join(&all)).await, database)
}

async fn stored(database: &Database) -> Vec<String> {
    database
        .rows("SELECT id, title, body FROM note ORDER BY id")
        .await
}

#[tokio::test]
async fn the_fields_of_a_mutation_run_in_order() {
    let mutation = r#"mutation {
        create_notes(input: {id: 3, title: "three"}) { id body }
        create_many_notes(input: [{id: 4, title: "four"}, {id: 5, title: "five"}]) { id }
        update_notes(id: 3, input: {body: "third"}) { title body }
        delete_notes(id: 2) { title }
        clear(limit: 1) { affected rows }
    }"#;
    let expected = json!({
        "create_notes": {"id": 3, "body": null},
        "create_many_notes": [{"id": 4}, {"id": 5}],
        "update_notes": {"title": "three", "body": "third"},
        "delete_notes": {"title": "two"},
        "clear": {"affected": 1, "rows": []},
    });
    for kind in [Kind::Sqlite, Kind::Postgres] {
        let (server, database) = notes(kind).await;
        assert_eq!(data(&execute(&server, OPEN, mutation).await), expected);
        let rows = ["1|one|", "3|three|third", "4|four|NULL", "5|five|NULL"];
        assert_eq!(stored(&database).await, rows);
    }
}

#[tokio::test]
async fn a_failing_field_undoes_those_before_it() {
    for kind in [Kind::Sqlite, Kind::Postgres] {
        let (server, database) = notes(kind).await;
        for (last, cause, code) in [
            (
                r#"create_notes(input: {id: 9, title: "two"})"#,
                "title",
                "CONFLICT",
            ),
            ("create_notes(input: {id: 9})", "title", "UNPROCESSABLE"),
            (
                r#"update_notes(id: 77, input: {body: ""})"#,
                "77",
                "NOT_FOUND",
            ),
        ] {
            let mutation = format!("mutation {{ delete_notes(id: 1) {{ id }} {last} {{ id }} }}");
            let response = execute(&server, OPEN, &mutation).await;
            assert_eq!(error(&response, cause)["extensions"]["code"], code);
            assert_eq!(response.json().get("data"), Some(&json!(null)));
            assert_eq!(stored(&database).await, UNTOUCHED);
        }
    }
}

#[tokio::test]
async fn a_variable_without_a_value_never_widens_a_write_or_a_filter() {
    let (server, database) = notes(Kind::Sqlite).await;
    for variables in [json!({}), json!({"v": null})] {
        for (operation, cause) in [
            (
                "mutation($v: Int!) { delete_notes(id: $v) { id } }",
                "$v needs a value",
            ),
            ("mutation($v: Int) { delete_notes(id: $v) { id } }", "$v"),
            (
                "query($v: Int) { notes(filter: {id: {eq: $v}}) { id } }",
                "without one",
            ),
            (
                "query($v: Int) { notes(filter: {id: {gt: 0, ne: $v}}) { id } }",
                "without one",
            ),
            (
                "query($v: Int) { notes(filter: {id: {in: [1, $v]}}) { id } }",
                "needs a value",
            ),
            (
                "query($v: Long_filter) { notes(filter: {id: $v}) { id } }",
                "without a value",
            ),
            (
                "query($v: [notes_filter!]) { notes(filter: {and: $v}) { id } }",
                "without a value",
            ),
        ] {
            assert_rejected(
                &execute_with(&server, OPEN, operation, variables.clone()).await,
                cause,
            );
        }
    }
    assert_eq!(stored(&database).await, UNTOUCHED);
}

#[tokio::test]
async fn an_update_keeps_a_field_whose_variable_is_missing_and_clears_a_null_one() {
    let (server, _database) = notes(Kind::Sqlite).await;
    let mutation = r#"mutation($body: String) {
        update_notes(id: 1, input: {title: "uno", body: $body}) { body }
    }"#;
    for (variables, body) in [
        (json!({}), json!("first")),
        (json!({"body": null}), json!(null)),
    ] {
        let updated = data(&execute_with(&server, OPEN, mutation, variables).await);
        assert_eq!(updated["update_notes"]["body"], body);
    }
}

#[tokio::test]
async fn a_get_never_writes() {
    let (server, database) = notes(Kind::Sqlite).await;
    let response = server
        .get(OPEN)
        .query("query", "mutation { delete_notes(id: 1) { id } }")
        .await;
    assert_eq!(
        response.expect_error(405, "use POST").header("allow"),
        Some("POST")
    );
    assert_eq!(stored(&database).await, UNTOUCHED);
}

#[tokio::test]
async fn only_a_mutation_may_have_a_bulk_body() {
    let (server, database) = notes(Kind::Sqlite).await;
    let row = |id| json!({"id": id, "title": format!("n{id}"), "body": "x".repeat(4000)});
    let variables = json!({"rows": (3..=500).map(row).collect::<Vec<_>>()});
    let query = execute_with(&server, OPEN, "{ __typename }", variables.clone()).await;
    query.expect_error(413, "1 MiB");
    let mutation = "mutation($rows: [notes_input!]!) { create_many_notes(input: $rows) { id } }";
    data(&execute_with(&server, OPEN, mutation, variables).await);
    assert_eq!(database.rows("SELECT count(*) FROM note").await, ["500"]);
}

#[tokio::test]
async fn a_parent_is_created_with_its_children_and_read_back_through_them() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let mutation = r#"mutation {
        create_artists(input: {Name: "New", albums: [{Title: "A"}, {Title: "B"}]}) {
            albums { Title artist { Name } }
        }
    }"#;
    let album = |title| json!({"Title": title, "artist": {"Name": "New"}});
    let created = data(&execute(&chinook, CHINOOK, mutation).await);
    assert_eq!(
        created["create_artists"]["albums"],
        json!([album("A"), album("B")])
    );
    let sql = "SELECT Title FROM Album NATURAL JOIN Artist WHERE Name = 'New' ORDER BY 1";
    assert_eq!(chinook.dataset.database().rows(sql).await, ["A", "B"]);
}
