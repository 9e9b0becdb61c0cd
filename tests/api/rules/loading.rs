//! A rule that cannot be applied names its cause when it loads, and its entity's rows stay out of reach.

use caprail_tests::Kind;
use serde_json::json;

use super::{App, entity};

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
