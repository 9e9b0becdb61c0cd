//! Paths: keys, parameters, methods, and what discovery says of them.

use caprail_tests::{Kind, manifests};
use serde_json::{Value, json};

use super::{Fixture, at};

const STOCK: &str = "
CREATE TABLE stock (shelf VARCHAR(20), bin INTEGER, amount INTEGER, PRIMARY KEY (shelf, bin));
INSERT INTO stock VALUES ('a', 1, 10), ('a', 2, 20), ('b,c/d', 1, 30);
CREATE TABLE tags (name VARCHAR(20) PRIMARY KEY);
CREATE TABLE events (note VARCHAR(20));
";

fn action(name: &str, mut spec: Value) -> Value {
    spec["capability"] = json!("t");
    manifests::resource("Action", name, spec)
}

pub async fn stock(kind: Kind) -> Fixture {
    let entities = json!([{"name": "stock"}, {"name": "tags"}, {"name": "events"}]);
    Fixture::edited(kind, STOCK, entities, |all| {
        manifests::spec(all, "Action", "events")["entity"]["operations"] = json!(["list", "create"]);
        let shelf = json!({"name": "shelf", "type": "string", "required": true});
        all.push(action("tag-count", json!({
            "path": "tags/count",
            "sql": {"query": "SELECT count(*) AS total FROM tags", "single": true},
        })));
        all.push(action("bins", json!({
            "path": "shelves/{shelf}/bins",
            "parameters": [shelf, {"name": "least", "type": "integer", "default": "15"}],
            "sql": {"query": "SELECT bin FROM stock WHERE shelf = :shelf AND amount >= :least ORDER BY bin"},
        })));
        all.push(action("restock", json!({
            "path": "shelves/{shelf}/restock",
            "parameters": [shelf, {"name": "extra", "type": "integer", "required": true}],
            "sql": {
                "source": "main",
                "native": "UPDATE stock SET amount = amount + :extra WHERE shelf = :shelf",
                "writes": true,
            },
        })));
    })
    .await
}

#[tokio::test]
async fn any_key_has_a_path_and_location_leads_to_it() {
    for kind in Kind::ALL {
        let fixture = stock(kind).await;
        for (key, amount) in [("a,2", 20), ("a%2C2", 20), ("b%2Cc%2Fd,1", 30)] {
            assert_eq!(
                fixture.get(&at(&format!("stock/{key}"))).await.data()["amount"],
                amount
            );
        }
        fixture
            .get(&at("stock/a"))
            .await
            .expect_error(400, "has 2 parts, separated by commas: shelf,bin");
        fixture
            .get(&at("stock/A,2"))
            .await
            .expect_error(404, "NOT_FOUND");
        for (path, row) in [
            (
                "stock",
                json!({"shelf": "x,\"y\" é", "bin": -1, "amount": 0}),
            ),
            ("tags", json!({"name": "a,b/c?d#e%20f+\r\n"})),
        ] {
            let created = fixture.post(&at(path), row.clone()).await;
            let location = created.expect(201).header("location").unwrap();
            assert_eq!(fixture.get(location).await.data(), row);
        }
        let keyless = fixture.post(&at("events"), json!({"note": "n"})).await;
        assert_eq!(keyless.expect(201).header("location"), None);
        fixture
            .get(&at("events/1"))
            .await
            .expect_error(404, "has no key");
    }
}

#[tokio::test]
async fn parameters_come_from_the_path_the_query_string_and_the_body() {
    let fixture = stock(Kind::Sqlite).await;
    assert_eq!(
        fixture.get(&at("tags/count")).await.data(),
        json!({"total": 0})
    );
    for (url, bins) in [
        ("shelves/a/bins", json!([2])),
        ("shelves/a/bins/?least=5&sort=-bin", json!([2, 1])),
        ("shelves/b%2Cc%2Fd/bins", json!([1])),
    ] {
        assert_eq!(fixture.get(&at(url)).await.column("bin"), bins, "{url}");
    }
    for (url, status, cause) in [
        ("shelves/a/bins?least=many", 400, "takes an integer"),
        ("shelves/a/bins?laest=1", 400, "did you mean 'least'?"),
        ("shelves/a/bins?shelf=b", 400, "'shelf' is given twice"),
        ("bins", 404, "its path is 'shelves/{shelf}/bins'"),
    ] {
        fixture.get(&at(url)).await.expect_error(status, cause);
    }
    let restock = |body| fixture.post(&at("shelves/a/restock"), body);
    assert_eq!(
        restock(json!({"extra": 1})).await.data(),
        json!({"affected": 2, "rows": []})
    );
    fixture
        .call("POST", &at("shelves/a/restock?extra=2"))
        .await
        .expect(200);
    restock(json!({})).await.expect_error(400, "extra");
    restock(json!({"extra": 1, "shelf": "b"}))
        .await
        .expect_error(400, "'shelf' is given twice");
    let amounts = fixture
        .database
        .rows("SELECT amount FROM stock ORDER BY 1")
        .await;
    assert_eq!(amounts, ["13", "23", "30"]);
}

#[tokio::test]
async fn a_wrong_method_is_told_the_right_ones() {
    let fixture = stock(Kind::Sqlite).await;
    for (method, path, allowed) in [
        ("DELETE", "stock", "GET, HEAD, POST"),
        ("POST", "stock/a,1", "GET, HEAD, PUT, PATCH, DELETE"),
        ("POST", "shelves/a/bins", "GET, HEAD"),
        ("GET", "shelves/a/restock?extra=1", "POST"),
        ("PUT", "openapi.json", "GET, HEAD"),
    ] {
        let response = fixture.call(method, &at(path)).await;
        assert_eq!(
            response
                .expect_error(405, "METHOD_NOT_ALLOWED")
                .header("allow"),
            Some(allowed)
        );
    }
    assert_eq!(
        fixture.call("HEAD", &at("stock")).await.expect(200).text,
        ""
    );
}

#[tokio::test]
async fn the_root_lists_what_the_caller_may_use() {
    let fixture = stock(Kind::Sqlite).await;
    let root = fixture.get("/t/rest/v1").await.data();
    let actions = root["actions"].as_array().unwrap();
    let summary = actions
        .iter()
        .map(|action| json!([action["path"], action["operations"]]));
    let expected = json!([
        ["shelves/{shelf}/bins", ["list"]],
        ["events", ["list", "create"]],
        ["shelves/{shelf}/restock", ["run"]],
        ["stock", ["list", "get", "create", "update", "delete"]],
        ["tags/count", ["get"]],
        ["tags", ["list", "get", "create", "update", "delete"]],
    ]);
    assert_eq!(summary.collect::<Value>(), expected);
    assert_eq!(actions[3]["key"], json!(["shelf", "bin"]));
    assert_eq!(actions[3]["fields"][1]["type"], "integer");
}

#[tokio::test]
async fn the_path_of_an_action_that_is_not_ready_is_not_taken_for_a_key() {
    let fixture = Fixture::edited(Kind::Sqlite, STOCK, json!([{"name": "tags"}]), |all| {
        let spec = json!({"path": "tags/count", "sql": {"query": "SELECT nmae FROM tags"}});
        all.push(action("tag-count", spec));
    })
    .await;
    fixture
        .post(&at("tags"), json!({"name": "count"}))
        .await
        .expect(201);
    fixture
        .get(&at("tags/count"))
        .await
        .expect_error(404, "'tag-count' is not ready");
}
