//! Edits to a running server. Definitions fall back to their last good version, and access rules never do.

mod files;
mod process;

use caprail_tests::shop::{ACME, ACME_WEB, GLOBEX, Manifests, Shop, rest, script};
use caprail_tests::{
    Database, DatabaseOptions, DatabaseServer, Kind, Launch, Server, eventually, manifests,
};
use serde_json::{Value, json};
use tokio::net::TcpListener;

/// The components for which `/status` lists an error, such as `entity orders`.
async fn failing_components(server: &Server, capability: &str) -> Vec<String> {
    let errors = server.admin("/status").await.json()["capabilities"][capability]["faults"].take();
    let name = |error: &Value| {
        error["piece"]
            .to_string()
            .replace(['{', '}', '"'], "")
            .replace(':', " ")
    };
    errors.as_array().unwrap().iter().map(name).collect()
}

fn notes_in(database: &Database) -> Vec<Value> {
    let entity = json!({"name": "notes", "source": "main", "table": "note"});
    manifests::open(
        json!({"sources": [database.source("main")], "entities": [entity]}),
        manifests::WRITES,
    )
}

const NOTES: &str = "CREATE TABLE note (id INTEGER PRIMARY KEY); INSERT INTO note VALUES (1)";

#[tokio::test]
async fn a_broken_edit_leaves_that_component_as_it_was_and_blocks_no_other() {
    let mut shop = Shop::serve(|_| {}).await;
    let top = shop.read("top-products").await.data();
    shop.edit(|it| {
        it.action("top-products")["sql"]["query"] = json!("SELECT nmae FROM products");
        it.entity("orders")["table"] = json!("purchases");
        it.action("customers")["pipeline"]["post"] = json!([{"msak": ["name"]}]);
        it.action("orders")["pipeline"]["post"] = json!([{"rename": {"takenBy": "clerk"}}]);
        it.add("Action", "goods", json!({"entity": {"name": "products"}}));
    })
    .await;
    assert_eq!(shop.read("top-products").await.data(), top);
    assert_eq!(shop.read("orders/1").await.data()["clerk"], "acme-admin");
    assert_eq!(shop.read("customers/1").await.data()["email"], "***");
    shop.read("goods").await.expect(200);
    assert_eq!(
        failing_components(&shop, "shop").await,
        ["entity orders", "action top-products"]
    );
    for cause in ["did you mean 'name'?", "purchases", "did you mean 'mask'?"] {
        shop.wait_for_log(cause).await;
    }

    shop.edit(|it| {
        it.action("top-products")["sql"]["query"] = json!("SELECT count(*) AS n FROM products")
    })
    .await;
    assert_eq!(shop.read("top-products").await.data(), json!([{"n": 4}]));
    assert_eq!(failing_components(&shop, "shop").await, ["entity orders"]);
}

#[tokio::test]
async fn a_scratch_database_keeps_its_rows_through_a_broken_edit_of_its_source() {
    let mut shop = Manifests::default();
    let server = Launch::new(&shop.text())
        .file("shop.sql", script())
        .start()
        .await;
    server
        .post(&rest("customers"), json!({"name": "New"}))
        .bearer(ACME)
        .await
        .expect(201);
    for (script, errors) in [("absent.sql", vec!["source main"]), ("shop.sql", vec![])] {
        shop.capability()["sources"][0]["sqlite"]["script"] = json!(script);
        server.rewrite(&shop.text()).await;
        assert_eq!(failing_components(&server, "shop").await, errors);
        assert_eq!(
            server.get(&rest("customers/4")).bearer(ACME).await.data()["name"],
            "New"
        );
    }
}

#[tokio::test]
async fn access_takes_effect_beside_a_broken_definition_and_a_broken_package_admits_nobody() {
    let mut shop = Shop::serve(|_| {}).await;
    shop.edit(|it| {
        it.entity("products")["source"] = json!("nowhere");
        it.capability()["enabledFor"] = json!(["acme"]);
        it.package("public")["scope"] = json!(["partner"]);
    })
    .await;
    shop.read("products").await.expect(200);
    shop.read_as(GLOBEX, "products")
        .await
        .expect_error(403, "not enabled");
    shop.read_as(ACME_WEB, "products")
        .await
        .expect_error(403, "needs the scope 'admin'");

    shop.edit(|it| it.capability()["auth"]["apiKeys"] = json!("none"))
        .await;
    shop.read("products").await.expect(401);
}

#[tokio::test]
async fn a_tenants_removal_does_not_wait_for_a_source_that_hangs() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut shop = Manifests::default();
    let server = Launch::new(&shop.text())
        .file("shop.sql", script())
        .start()
        .await;
    let url = format!(
        "postgres://nobody@{}/none?connect_timeout=100",
        silent.local_addr().unwrap()
    );
    shop.capability()["sources"][0] = json!({"name": "main", "postgres": {"url": url}});
    server.write("manifests.yaml", shop.text());
    let _held = silent.accept().await.unwrap();

    shop.capability()["enabledFor"] = json!(["acme"]);
    server.write("manifests.yaml", shop.text());
    let status = async |key| server.get(&rest("products")).bearer(key).await.status;
    eventually("globex is refused", async || status(GLOBEX).await == 403).await;
    assert_eq!(status(ACME).await, 200);
}

#[tokio::test]
async fn what_is_removed_on_purpose_is_gone() {
    let mut shop = Shop::serve(|_| {}).await;
    shop.edit(|it| it.remove("top-products")).await;
    shop.read("top-products")
        .await
        .expect_error(404, "no action");
    shop.edit(|it| {
        let capability =
            it.0.iter_mut()
                .find(|manifest| manifest["kind"] == "Capability");
        capability.unwrap()["metadata"]["annotations"] =
            json!({"caprail.dev/deleted-at": "2025-01-01T00:00:00Z"});
    })
    .await;
    shop.read("products").await.expect_error(404, "shop");
}

#[tokio::test]
async fn a_process_that_starts_after_a_broken_edit_serves_the_stored_last_good_definition() {
    let mut shop = Manifests::default();
    let good: Vec<_> = shop
        .0
        .iter()
        .flat_map(|it| caprail_crds::Manifest::from_json(it.clone()))
        .collect();
    let last_good = caprail_crds::resolve(&good, "shop")
        .unwrap()
        .definition
        .to_json();
    shop.entity("products")["table"] = json!("prodcut");
    shop.capability()["enabledFor"] = json!(["acme"]);
    let server = Launch::new(&shop.text())
        .file("data/shop.sql", script())
        .file("state/last-good.json", last_good)
        .args(&[
            "--capability",
            "shop",
            "--data-dir",
            "data",
            "--last-good",
            "state/last-good.json",
        ])
        .start()
        .await;
    assert_eq!(
        server.get(&rest("products/1")).bearer(ACME).await.data()["name"],
        "Anvil"
    );
    server
        .get(&rest("products/1"))
        .bearer(GLOBEX)
        .await
        .expect(403);
    assert_eq!(
        failing_components(&server, "shop").await,
        ["entity products"]
    );
}

#[tokio::test]
async fn a_table_that_changes_is_served_without_a_restart() {
    for kind in Kind::ALL {
        let database = Database::with(kind, NOTES).await;
        let mut all = notes_in(&database);
        let server = Server::start(&manifests::join(&all)).await;
        let get = async |path: &str| server.get(&format!("/t/rest/v1/{path}")).await;
        assert_eq!(get("notes/1").await.data(), json!({"id": 1}));

        let recreate = "DROP TABLE note; CREATE TABLE note (id VARCHAR(9) PRIMARY KEY); INSERT INTO note VALUES ('a')";
        database.run(recreate).await;
        eventually("the new key works", async || {
            get("notes/a").await.json()["data"] == json!({"id": "a"})
        })
        .await;

        let added = json!({"capability": "t", "entity": {"name": "notes"}});
        all.push(manifests::resource("Action", "memos", added));
        server.write("manifests.yaml", manifests::join(&all));
        database
            .run("ALTER TABLE note ADD COLUMN size INTEGER")
            .await;
        let whole = json!([{"id": "a", "size": null}]);
        eventually("both changes are served", async || {
            get("memos").await.json()["data"] == whole
        })
        .await;

        database.run("ALTER TABLE note DROP COLUMN size").await;
        assert_eq!(get("notes").await.data(), json!([{"id": "a"}]), "{kind:?}");
    }
}

#[tokio::test]
async fn a_source_that_is_down_at_the_start_gives_503_until_it_comes() {
    let mut database_server =
        DatabaseServer::dedicated(Kind::Postgres, DatabaseOptions::default()).await;
    let (remote, local) = (
        database_server.database().await,
        Database::with(Kind::Sqlite, NOTES).await,
    );
    remote.run(NOTES).await;
    database_server.stop();
    let entities =
        ["remote", "local"].map(|name| json!({"name": name, "source": name, "table": "note"}));
    let spec =
        json!({"sources": [remote.source("remote"), local.source("local")], "entities": entities});
    let server = Server::start(&manifests::join(&manifests::open(spec, manifests::READS))).await;

    server.admin("/readyz").await.expect(200);
    server.get("/t/rest/v1/local").await.expect(200);
    for path in ["/t/rest/v1/remote", "/t/rest/v1/remote/1"] {
        let response = server.get(path).await;
        assert!(
            response
                .expect_error(503, "the source of remote is unavailable")
                .header("retry-after")
                .is_some()
        );
    }
    assert_eq!(
        failing_components(&server, "t").await,
        ["source remote", "entity remote", "action remote"]
    );

    database_server.start().await;
    eventually("no component has an error", async || {
        failing_components(&server, "t").await.is_empty()
    })
    .await;
    assert_eq!(
        server.get("/t/rest/v1/remote").await.data(),
        json!([{"id": 1}])
    );
}
