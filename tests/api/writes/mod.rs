//! Writes, on every database. What they leave behind is read with plain SQL.

mod differential;
mod grants;
mod samples;
mod triggers;
mod values;

use caprail_tests::chinook::Chinook;
use caprail_tests::{Kind, Store};
use serde_json::json;

use crate::rest::{Fixture, at};

const COUNTS: &str = "SELECT (SELECT count(*) FROM orders), (SELECT count(*) FROM items)";

async fn shop(kind: Kind) -> Fixture {
    let id = match kind {
        Kind::Sqlite => "INTEGER PRIMARY KEY",
        Kind::Postgres => "SERIAL PRIMARY KEY",
        Kind::MariaDb | Kind::Mysql => "INTEGER AUTO_INCREMENT PRIMARY KEY",
    };
    let script = format!(
        "CREATE TABLE orders (
           id {id},
           code VARCHAR(5) NOT NULL UNIQUE,
           status VARCHAR(9) DEFAULT 'new',
           total NUMERIC(6,2),
           note TEXT);
         CREATE TABLE items (
           id {id},
           order_id INTEGER NOT NULL,
           quantity INTEGER NOT NULL CHECK (quantity > 0),
           doubled INTEGER GENERATED ALWAYS AS (quantity * 2) STORED,
           FOREIGN KEY (order_id) REFERENCES orders (id));
         INSERT INTO orders (code, status, total, note) VALUES ('first', 'paid', 9.50, 'by hand');
         INSERT INTO items (order_id, quantity) VALUES (1, 1);"
    );
    let entities = json!([
        {"name": "orders", "relations": [{"name": "items", "entity": "items", "join": {"id": "order_id"}}]},
        {"name": "items"},
    ]);
    Fixture::new(kind, &script, entities).await
}

#[tokio::test]
async fn a_row_is_created_patched_replaced_and_deleted() {
    for kind in Kind::ALL {
        let shop = shop(kind).await;
        let stored = || {
            shop.database
                .rows("SELECT code, status, note FROM orders WHERE id = 2")
        };
        let created = shop
            .post(
                &at("orders"),
                json!({"code": "b", "total": "1.5", "note": "n"}),
            )
            .await;
        assert_eq!(
            created.expect(201).header("location"),
            Some("/t/rest/v1/orders/2")
        );
        assert_eq!(
            created.raw("/data"),
            r#"{"id":2,"code":"b","status":"new","total":1.50,"note":"n"}"#
        );
        let url = at("orders/2");
        let patched = shop
            .patch(&url, json!({"status": null}))
            .query("fields", "status,note")
            .await;
        assert_eq!(patched.data(), json!({"status": null, "note": "n"}));
        assert_eq!(stored().await, ["b|NULL|n"]);
        assert_eq!(shop.patch(&url, json!({})).await.data()["code"], "b");
        let as_read = shop.get(&url).await.data();
        assert_eq!(shop.put(&url, as_read.clone()).await.data(), as_read);
        shop.put(&url, json!({"code": "c"})).await.expect(200);
        assert_eq!(stored().await, ["c|new|NULL"]);
        assert_eq!(shop.delete(&url).await.expect(204).text, "");
        for gone in [
            shop.delete(&url),
            shop.patch(&url, json!({})),
            shop.put(&url, json!({"code": "d"})),
        ] {
            gone.await.expect_error(404, "NOT_FOUND");
        }
        assert_eq!(shop.database.rows(COUNTS).await, ["1|1"]);
    }
}

#[tokio::test]
async fn arrays_and_children_are_written_together_or_not_at_all() {
    for kind in Kind::ALL {
        let shop = shop(kind).await;
        let orders = |quantity| {
            json!([
                {"code": "b", "items": [{"quantity": 2}, {"quantity": 3}]},
                {"code": "c", "status": "paid", "items": [{"quantity": quantity}]},
                {"code": "d"},
            ])
        };
        let url = at("orders?fields=code,status,items.doubled");
        shop.post(&url, orders(0))
            .await
            .expect_error(422, "UNPROCESSABLE");
        assert_eq!(shop.database.rows(COUNTS).await, ["1|1"]);
        let created = shop.post(&url, orders(4)).await;
        let expected = json!([
            {"code": "b", "status": "new", "items": [{"doubled": 4}, {"doubled": 6}]},
            {"code": "c", "status": "paid", "items": [{"doubled": 8}]},
            {"code": "d", "status": "new", "items": []},
        ]);
        assert_eq!(created.expect(201).data(), expected);
        let joined =
            "SELECT code, quantity FROM items JOIN orders ON orders.id = order_id ORDER BY 2";
        assert_eq!(
            shop.database.rows(joined).await,
            ["first|1", "b|2", "b|3", "c|4"]
        );
        assert_eq!(shop.post(&url, json!([])).await.data(), json!([]));
        let many = (0..2000)
            .map(|number| json!({"code": number.to_string()}))
            .collect();
        assert_eq!(
            shop.post(&at("orders"), many).await.column("code")[1999],
            "1999"
        );
    }
}

#[tokio::test]
async fn a_refused_write_names_the_field_and_changes_nothing() {
    for kind in Kind::ALL {
        let shop = shop(kind).await;
        for (method, path, body, status, cause) in [
            ("POST", "orders", r#"{"code":"first"}"#, 409, "code"),
            ("POST", "orders", r#"{"code":"b","id":1}"#, 409, "id"),
            ("POST", "orders", "{}", 422, "code"),
            (
                "POST",
                "orders",
                r#"{"code":"b","total":"lots"}"#,
                422,
                "total",
            ),
            (
                "POST",
                "orders",
                r#"{"code":"b","total":1.005}"#,
                422,
                "total",
            ),
            (
                "POST",
                "orders",
                r#"{"code":"b","total":10000}"#,
                422,
                "total",
            ),
            (
                "POST",
                "orders",
                r#"{"code":"b","ntoe":""}"#,
                400,
                "did you mean 'note'?",
            ),
            (
                "POST",
                "orders",
                r#"{"code":"b","code":"c"}"#,
                400,
                "'code' is given twice",
            ),
            (
                "POST",
                "orders",
                r#"[{"code":"b"},7]"#,
                400,
                "item 1 of the body",
            ),
            ("POST", "orders", r#"{"code":"#, 400, "malformed"),
            ("POST", "orders", "", 400, "must be a JSON object"),
            (
                "POST",
                "items",
                r#"{"order_id":9,"quantity":1}"#,
                422,
                "order_id",
            ),
            (
                "POST",
                "items",
                r#"{"order_id":1,"quantity":0}"#,
                422,
                "quantity",
            ),
            (
                "POST",
                "items",
                r#"{"order_id":1,"quantity":1,"doubled":2}"#,
                422,
                "doubled",
            ),
            ("PATCH", "orders/1", r#"{"code":null}"#, 422, "code"),
            (
                "PATCH",
                "orders/1",
                r#"{"items":[]}"#,
                400,
                "'items' is a relation",
            ),
            ("PUT", "orders/1", r#"{"note":"n"}"#, 422, "code"),
            ("DELETE", "orders/1", "", 409, "CONFLICT"),
            (
                "DELETE",
                "items/1?filter[quantity]=9",
                "",
                400,
                "does not apply",
            ),
        ] {
            println!("{method} {path} {body}");
            let response = shop.call(method, &at(path)).json_text(body).await;
            let detail = response.expect(status).json()["error"].to_string();
            assert!(detail.contains(cause), "{detail}");
        }
        assert_eq!(shop.database.rows(COUNTS).await, ["1|1"]);
        assert_eq!(
            shop.database.rows("SELECT code, note FROM orders").await,
            ["first|by hand"]
        );
    }
}

#[tokio::test]
async fn if_match_writes_only_the_version_that_was_read() {
    for kind in Kind::ALL {
        let shop = shop(kind).await;
        let url = at("items/1");
        let tag = shop.get(&url).await.header("etag").unwrap().to_owned();
        shop.get(&url)
            .header("if-none-match", &tag)
            .await
            .expect(304);
        let patch = |tag: &str| {
            shop.patch(&url, json!({"quantity": 5}))
                .header("if-match", tag)
        };
        let patched = patch(&format!("\"other\", W/{tag}")).await;
        let new_tag = patched.expect(200).header("etag").unwrap();
        let again = shop
            .get(&url)
            .query("fields", "id")
            .header("if-none-match", &tag)
            .await;
        assert_eq!(again.expect(200).header("etag"), Some(new_tag));
        for stale in [&tag, "", "nonsense"] {
            patch(stale).await.expect_error(412, "PRECONDITION_FAILED");
        }
        shop.database.run("UPDATE items SET quantity = 6").await;
        shop.delete(&url)
            .header("if-match", new_tag)
            .await
            .expect_error(412, "PRECONDITION_FAILED");
        assert_eq!(
            shop.database.rows("SELECT quantity FROM items").await,
            ["6"]
        );
        shop.delete(&url)
            .header("if-none-match", "*")
            .await
            .expect_error(400, "does not apply");
        shop.delete(&url).header("if-match", "*").await.expect(204);
    }
}

#[tokio::test]
async fn of_writers_that_race_with_one_version_exactly_one_wins() {
    for kind in Kind::ALL {
        let shop = shop(kind).await;
        let url = at("items/1");
        let tag = shop.get(&url).await.header("etag").unwrap().to_owned();
        let write = |quantity| {
            shop.patch(&url, json!({"quantity": quantity}))
                .header("if-match", &tag)
        };
        let responses = futures::future::join_all((2..14).map(|it| write(it).into_future())).await;
        let (won, lost): (Vec<_>, Vec<_>) = responses
            .iter()
            .partition(|response| response.status == 200);
        assert_eq!(won.len(), 1);
        for response in lost {
            response.expect_error(412, "PRECONDITION_FAILED");
        }
        let stored = shop.database.rows("SELECT quantity FROM items").await;
        assert_eq!(stored, [won[0].raw("/data/quantity")]);
    }
}

#[tokio::test]
async fn a_write_that_would_span_sources_is_refused() {
    let chinook = Chinook::serve(Store::Split).await;
    let artists = "/chinook/rest/v1/artists";
    let artist = json!({"Name": "Spanning", "albums": [{"Title": "T"}]});
    let response = chinook.post(artists, artist).await;
    response.expect_error(422, "would span sources");
    assert_eq!(
        chinook
            .get(artists)
            .query("filter[Name]", "Spanning")
            .await
            .data(),
        json!([])
    );
}
