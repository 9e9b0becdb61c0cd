//! Names and values that a URL, a quote or a float could change.

use caprail_tests::{Oracle, Store};
use serde_json::json;

use super::{Fixture, ROOT, column, in_every_store, joined, pages, rows};

in_every_store!(text_in_a_url_is_decoded_once_and_stays_text);

async fn text_in_a_url_is_decoded_once_and_stays_text(store: Store) {
    let sql = Oracle::new(
        "CREATE TABLE tags (name VARCHAR(20) PRIMARY KEY, n INTEGER);
         INSERT INTO tags VALUES
           ('a,b', 1), ('a', 2), ('b', 3), ('it''s', 4),
           ('a b', 5), ('a+b', 6), ('a&b', 7), ('a%26b', 8), ('a/b?(#)', 9);",
    );
    let Fixture { server, _dataset } =
        Fixture::new(&sql, store, json!([{"name": "tags", "table": "tags"}])).await;
    let listed = server
        .get(&format!("{ROOT}/tags?$filter=name in ('a,b','it''s')"))
        .await;
    assert_eq!(column(&listed, "n"), json!([1, 4]));

    for (sent, n) in [("a+b", 5), ("a%2Bb", 6), ("a%26b", 7), ("a%2526b", 8)] {
        let path = format!("{ROOT}/tags?$filter=n eq 2 or name eq '{sent}'");
        assert_eq!(
            joined(&pages(&server, &path, "maxpagesize=1").await, "n"),
            json!([2, n])
        );
    }

    let keyless = rows(&server.get(&format!("{ROOT}/tags?$select=n")).await);
    assert_eq!(keyless.as_array().unwrap().len(), 9);
    for row in keyless.as_array().unwrap() {
        let entity = server
            .get(&format!("{ROOT}/{}", row["@odata.id"].as_str().unwrap()))
            .await;
        assert_eq!(entity.expect(200).json()["n"], row["n"]);
    }
}

in_every_store!(odd_names_get_legal_distinct_ones_and_keys_keep_every_digit);

async fn odd_names_get_legal_distinct_ones_and_keys_keep_every_digit(store: Store) {
    let sql = Oracle::new(
        r#"CREATE TABLE "Line Items" (
             "order" BIGINT, "line no" INTEGER, "Unit Price" NUMERIC(10,2), "a.b" INTEGER, a_b INTEGER,
             PRIMARY KEY ("order", "line no")
           );
           INSERT INTO "Line Items" VALUES
             (9007199254740992, 1, 1.25, 10, 20),
             (9007199254740993, 1, 2.25, 11, 21),
             (9007199254740993, 2, 3.25, 11, 22);"#,
    );
    let entities = json!([{"name": "line-items", "table": "Line Items"}]);
    let Fixture { server, _dataset } = Fixture::new(&sql, store, entities).await;
    let get = |rest: &str| server.get(&format!("{ROOT}/line_items{rest}"));

    let path = format!(
        "{ROOT}/line_items?$filter=order eq 9007199254740993 and a_b_2 eq 11&$orderby=Unit_Price desc"
    );
    assert_eq!(
        joined(&pages(&server, &path, "maxpagesize=1").await, "a_b"),
        json!([22, 21])
    );

    let row = get("(line_no=1,order=9007199254740993)?$select=Unit_Price,a_b_2")
        .await
        .expect(200)
        .json();
    assert_eq!(
        row["@odata.id"],
        "line_items(order=9007199254740993,line_no=1)"
    );
    assert_eq!(
        (&row["Unit_Price"], &row["a_b_2"]),
        (&json!(2.25), &json!(11))
    );
    for key in [
        "(1)",
        "(order=1)",
        "(order=1,line=1)",
        "(order=1,line_no=1,order=2)",
    ] {
        get(key)
            .await
            .expect_error(400, "is written (order=...,line_no=...)");
    }

    let groups =
        get("?$apply=groupby((a_b_2),aggregate(Unit_Price with sum as total))&$orderby=a_b_2 desc")
            .await;
    assert_eq!(
        rows(&groups),
        json!([{"a_b_2": 11, "total": 5.5}, {"a_b_2": 10, "total": 1.25}])
    );
}
