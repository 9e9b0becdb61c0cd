//! A rule that cannot be applied names its cause when it loads, and its entity's rows stay out of reach.

use caprail_tests::Kind;
use serde_json::json;

use super::{App, add_entity, entity};

#[tokio::test]
async fn an_entity_with_a_wrong_rule_is_read_by_no_route() {
    for (rule, cause) in [
        (json!({"where": "tem eq @subject"}), "did you mean 'team'"),
        (
            json!({"where": "members/any(m: m/user eq @subject)"}),
            "'user' in members",
        ),
        (json!({"where": "budget eq 'much'"}), "much"),
        (
            json!({"operations": ["update"], "check": "nothing eq 1"}),
            "nothing",
        ),
        (json!({"operations": ["update"], "fields": ["nme"]}), "nme"),
    ] {
        let mut rule = rule;
        rule["operations"] = rule.get("operations").cloned().unwrap_or(json!(["read"]));
        let rules = json!([{"operations": ["read"], "scopes": ["admin"]}, rule]);
        let app = App::start(Kind::Sqlite, |it| entity(it, "projects")["rules"] = rules).await;
        app.server
            .expect_load_error("projects", &["rules[1]", cause])
            .await;
        for path in [
            "projects",
            "projects/1",
            "comments",
            "members?expand=project",
        ] {
            let read = app.get("ann", path).await;
            assert!(read.status >= 400, "{path}: {}", read.text);
        }
    }
}

#[tokio::test]
async fn tenant_via_must_lead_to_one_row_that_has_a_tenant() {
    let app = App::start(Kind::Sqlite, |manifests| {
        let projects = entity(manifests, "projects").as_object_mut().unwrap();
        projects.remove("tenantColumn");
        projects.insert("tenantVia".into(), json!("members"));
    });
    let app = app.await;
    app.server
        .expect_load_error("projects", &["tenantVia", "to-many"])
        .await;
    for path in ["projects", "comments"] {
        assert!(app.get("ann", path).await.status >= 400);
    }
}

#[tokio::test]
async fn a_rule_uses_hidden_fields_and_relations_that_no_package_offers() {
    let app = App::start(Kind::Sqlite, |manifests| {
        manifests.retain(|it| it["metadata"]["name"] != "members");
    });
    let app = app.await;
    assert_eq!(app.get("ann", "projects").await.column("id"), json!([1, 3]));
    app.get("ann", "projects?expand=members").await.expect(400);
    app.get("ann", "projects?fields=deleted_at")
        .await
        .expect(400);
}

#[tokio::test]
async fn a_caller_s_filter_cannot_name_a_rule_s_variables() {
    let app = App::start(Kind::Sqlite, |_| {}).await;
    let read = app.server.get("/t/odata/v1/projects");
    read.query("$filter", "team eq @claims/team")
        .await
        .expect_error(501, "alias");
}

#[tokio::test]
async fn tenant_via_must_reach_its_row_by_a_key_that_no_two_tenants_share() {
    let script = "
        CREATE TABLE boards (org VARCHAR(20), id INTEGER, code INTEGER UNIQUE, PRIMARY KEY (org, id));
        CREATE VIEW panels AS SELECT * FROM boards;
        CREATE TABLE cards (id INTEGER PRIMARY KEY, board INTEGER);
        CREATE TABLE pins (id INTEGER PRIMARY KEY, board INTEGER);
        CREATE TABLE tiles (id INTEGER PRIMARY KEY, board INTEGER);
        CREATE TABLE prefs (owner VARCHAR(20), name VARCHAR(20), PRIMARY KEY (owner, name));";
    for kind in Kind::ALL {
        let app = App::with(kind, script, |all| {
            add_entity(all, json!({"name": "boards", "tenantColumn": "org"}));
            add_entity(
                all,
                json!({"name": "panels", "tenantColumn": "org", "key": ["code"]}),
            );
            add_entity(
                all,
                json!({"name": "coded", "tenantColumn": "org", "key": ["code"]}),
            );
            entity(all, "coded")["table"] = json!("boards");
            for (name, owner, key) in [
                ("cards", "boards", "id"),
                ("pins", "coded", "code"),
                ("tiles", "panels", "code"),
            ] {
                let relation = json!({"name": "owner", "entity": owner, "join": {"board": key}});
                add_entity(
                    all,
                    json!({"name": name, "tenantVia": "owner", "relations": [relation]}),
                );
            }
            let rules = json!([{"operations": ["read"], "where": "owner eq @subject"}]);
            add_entity(
                all,
                json!({"name": "prefs", "shared": true, "key": ["name"], "rules": rules}),
            );
        });
        let app = app.await;
        let server = &app.server;
        server
            .expect_load_error("cards", &["tenantVia", "unique constraint on (id)"])
            .await;
        server.expect_load_error("prefs", &["key", "unique"]).await;
        assert!(app.get("ann", "cards").await.status >= 400);
        app.get("ann", "pins").await.expect(200);
        app.get("ann", "tiles").await.expect(200);
        let warnings = server.admin("/status").await.json()["warnings"].to_string();
        assert!(warnings.contains("entity tiles: tenantVia"), "{warnings}");
        assert!(!warnings.contains("pins"), "{warnings}");
    }
}
