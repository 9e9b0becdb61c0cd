//! The console, in headless Chromium. `CAPRAIL_SCREENSHOT=$PWD/docs/console.png` renews the README's picture.

use caprail_tests::chinook::Chinook;
use caprail_tests::manifests::{self, WRITES};
use caprail_tests::{Database, Kind, Launch, Server, Store, conformance, jwt};
use serde_json::{Value, json};

async fn browse(server: &Server, capability: &str, scenario: &str) -> Value {
    browse_as(server, capability, scenario, "").await
}

async fn browse_as(server: &Server, capability: &str, scenario: &str, token: &str) -> Value {
    let mut browser = conformance::node("console.cjs");
    browser
        .env("TOKEN", token)
        .args([scenario, &server.url(capability)])
        .args(std::env::var_os("CAPRAIL_SCREENSHOT"));
    let seen: Value = serde_json::from_str(&conformance::run(&mut browser).await).unwrap();
    assert_eq!(
        (&seen["errors"], &seen["elsewhere"]),
        (&json!([]), &json!([]))
    );
    seen
}

#[tokio::test]
async fn a_built_query_shows_its_rows_and_the_same_request_on_each_protocol() {
    let chinook = Chinook::serve(Store::Sqlite).await;
    let seen = browse(&chinook, "/chinook", "query").await;
    let names = chinook.sql.column("SELECT Name FROM Track WHERE Milliseconds > 200000 AND Name GLOB '*e*' ORDER BY Milliseconds DESC, TrackId LIMIT 16");
    let names = names.as_array().unwrap();
    let column = |rows: &Value, pointer: &str| {
        rows.as_array()
            .unwrap()
            .iter()
            .map(|row| row.pointer(pointer).unwrap().clone())
            .collect::<Vec<_>>()
    };

    assert_eq!(
        [column(&seen["first"], "/1"), column(&seen["second"], "/1")].concat(),
        *names
    );
    assert!(seen["plan"].as_str().unwrap().starts_with("-- source: "));
    for rows in [
        "/curl/data",
        "/OData/value",
        "/GraphQL/data/tracks",
        "/MCP/data",
    ] {
        let rows = seen["responses"]
            .pointer(rows)
            .unwrap_or_else(|| panic!("{rows}: {}", seen["responses"]));
        assert_eq!(column(rows, "/Name"), names[..8]);
        assert_eq!(column(rows, "/artist/Name"), column(&seen["first"], "/6"));
    }

    let seen = browse(&chinook, "/chinook", "parameters").await;
    let invoices = chinook
        .sql
        .value("SELECT count(*) FROM Invoice WHERE CustomerId = 1");
    assert_eq!(seen["rows"][0][1], invoices.to_string());
    for row in [
        "/curl/data",
        "/OData",
        "/GraphQL/data/customer_clv",
        "/MCP/data",
    ] {
        assert_eq!(
            seen["responses"].pointer(&format!("{row}/Invoices")),
            Some(&invoices),
            "{}",
            seen["responses"]
        );
    }
}

#[tokio::test]
async fn it_needs_the_caller_s_key_keeps_data_as_text_follows_changes_and_can_be_switched_off() {
    let script = "CREATE TABLE items (id INTEGER PRIMARY KEY, name TEXT);
                  INSERT INTO items VALUES (9007199254740993, '<img src=x onerror=alert(1)>')";
    let database = Database::with(Kind::Sqlite, script).await;
    let entity = json!({"name": "items", "source": "main", "table": "items", "changes": {}});
    let spec = json!({"sources": [database.source("main")], "entities": [entity], "restrictions": {"maxTop": 5}});
    let mut all = manifests::open(spec, WRITES);
    let key = json!({"name": "mine", "tenant": "demo", "keyFrom": {"secretKeyRef": {"name": "keys", "key": "mine"}}});
    manifests::spec(&mut all, "Capability", "t")["auth"] = json!({"apiKeys": [key]});
    manifests::spec(&mut all, "Package", "all")["protocols"] = json!(["rest", "stream"]);
    let server = Launch::new(&manifests::join(&all))
        .env("CAPRAIL_SECRET_KEYS_MINE", "let-me-in")
        .start()
        .await;

    let seen = browse(&server, "/t", "guarded").await;
    let assert_shows =
        |part: &str, text: &str| assert!(seen[part].as_str().unwrap().contains(text), "{seen}");
    assert_shows("alert", "401");
    assert_shows("restrictions", "maxTop: 5");
    assert_shows("event", r#"create  {"id":2,"name":"<i>new"}"#);
    assert_eq!(
        (&seen["rows"], &seen["markup"]),
        (
            &json!([["9007199254740993", "<img src=x onerror=alert(1)>"]]),
            &json!(0)
        )
    );

    manifests::spec(&mut all, "Capability", "t")["console"] = json!(false);
    server.rewrite(&manifests::join(&all)).await;
    server.get("/t/").await.expect(404);
    server.get("/t/console/main.js").await.expect(404);
}

#[tokio::test]
async fn a_member_names_its_tenant_and_sees_the_rules_in_the_plan() {
    let all = manifests::example("projects");
    let script = manifests::example_file("projects/projects.sql");
    let server = Launch::new(&manifests::join(&all))
        .file("projects.sql", script)
        .start()
        .await;
    let secret = all.iter().find(|it| it["kind"] == "Secret").unwrap();
    let mut claims = jwt::claims("", "caprail:explain");
    claims.as_object_mut().unwrap().remove("tenant");
    (claims["sub"], claims["aud"]) = (json!("consultant"), json!("tracker"));
    let token = jwt::sign(&claims, secret["stringData"]["secret"].as_str().unwrap());

    let seen = browse_as(&server, "/tracker", "rules", &token).await;
    assert_eq!(seen["rows"], json!([["launch", "Launch", "consultant"]]));
    let plan = Vec::from_iter(seen["plan"].as_str().unwrap().lines());
    assert_eq!(
        plan[..4],
        [
            "-- source: main",
            "-- projects: rules[0] where owner_id eq @subject",
            "-- projects: rules[1] where shares/any(s: s/user_id eq @subject)",
            "-- projects: rules[2]",
        ]
    );
    assert!(plan[4].starts_with("SELECT"), "{plan:?}");
    assert_eq!(seen["responses"]["curl"]["data"][0]["id"], "launch");
}
