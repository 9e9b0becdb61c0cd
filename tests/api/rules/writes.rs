//! Writes under rules. What they leave behind is read with plain SQL.

use caprail_tests::{Database, Kind, manifests};
use futures::future::join_all;
use serde_json::{Value, json};

use super::{App, SCHEMA, add_entity, entity};

async fn assert_refusals_change_nothing(app: &App) {
    let before = app.contents().await;
    let comment = |project: i64, author: Value| json!({"id": 9, "project_id": project, "author_id": author, "body": "x"});
    let scored = json!({"id": 9, "project_id": 1, "author_id": "ann", "score": 5});
    let batch = json!([comment(1, json!("ann")), {"id": 10, "project_id": 1, "author_id": "bob"}]);
    for (method, path, body, status, cause) in [
        // Rows that she may not read, whether they are her tenant's or not.
        (
            "PATCH",
            "comments/3",
            json!({"body": "x"}),
            404,
            "NOT_FOUND",
        ),
        ("PATCH", "comments/3", json!({}), 404, "NOT_FOUND"),
        (
            "PUT",
            "comments/3",
            comment(1, json!("ann")),
            404,
            "NOT_FOUND",
        ),
        ("DELETE", "comments/3", Value::Null, 404, "NOT_FOUND"),
        ("DELETE", "comments/4", Value::Null, 404, "NOT_FOUND"),
        // Rows that she may only read.
        (
            "PATCH",
            "comments/2",
            json!({"body": "x"}),
            403,
            "update this row",
        ),
        (
            "PATCH",
            "comments/2",
            json!({"author_id": "ann"}),
            403,
            "update this row",
        ),
        ("DELETE", "comments/2", Value::Null, 403, "delete this row"),
        ("DELETE", "comments/5", Value::Null, 403, "delete this row"),
        ("PATCH", "projects/1", json!({"name": "x"}), 403, "projects"),
        (
            "POST",
            "projects",
            json!({"id": 9, "name": "x"}),
            403,
            "projects",
        ),
        // Results that fail the check.
        (
            "POST",
            "comments",
            comment(1, json!("bob")),
            403,
            "create such a row",
        ),
        (
            "POST",
            "comments",
            comment(1, Value::Null),
            403,
            "create such a row",
        ),
        (
            "POST",
            "comments",
            comment(3, json!("ann")),
            403,
            "create such a row",
        ),
        ("POST", "comments", batch, 403, "create such a row"),
        (
            "PATCH",
            "comments/1",
            json!({"project_id": 3}),
            403,
            "update such a row",
        ),
        // Fields that are not hers to write.
        (
            "PATCH",
            "comments/1",
            json!({"author_id": "bob"}),
            403,
            "author_id",
        ),
        ("PATCH", "comments/1", json!({"pinned": 1}), 403, "pinned"),
        ("PATCH", "comments/1", json!({"score": 5}), 422, "score"),
        ("POST", "comments", scored, 422, "score"),
    ] {
        let call = app.call("ann", method, path);
        let call = if body.is_null() {
            call
        } else {
            call.json(body)
        };
        call.await.expect_error(status, cause);
    }
    assert_eq!(app.contents().await, before);
}

async fn assert_own_rows_are_written(app: &App) {
    let stored = || {
        app.database
            .rows("SELECT project_id, author_id, body, score FROM comments WHERE id = 9")
    };
    let new = json!({"id": 9, "project_id": 1, "author_id": "bob", "body": "first"});
    app.call("bob", "POST", "comments")
        .json(new)
        .await
        .expect(201);
    app.database
        .run("UPDATE comments SET score = 3 WHERE id = 9")
        .await;
    let moved = app
        .call("bob", "PATCH", "comments/9")
        .json(json!({"project_id": 2}));
    let mut row = moved.await.data();
    assert_eq!(stored().await, ["2|bob|first|3"]);

    // A row may be sent back whole, with the fields that its caller may not change.
    row["body"] = json!("second");
    app.call("bob", "PUT", "comments/9")
        .json(row)
        .await
        .expect(200);
    assert_eq!(stored().await, ["2|bob|second|3"]);
    let replacement = json!({"project_id": 2, "author_id": "bob"});
    app.call("bob", "PUT", "comments/9")
        .json(replacement)
        .await
        .expect(200);
    assert_eq!(stored().await, ["2|bob|NULL|3"]);
    app.call("bob", "DELETE", "comments/9").await.expect(204);
    assert!(stored().await.is_empty());
}

#[tokio::test]
async fn a_caller_writes_what_a_rule_allows_and_a_refusal_changes_nothing() {
    for kind in Kind::ALL {
        let app = App::start(kind, |_| {}).await;
        assert_refusals_change_nothing(&app).await;
        assert_own_rows_are_written(&app).await;
    }
}

#[tokio::test]
async fn a_write_s_rule_passes_through_another_database() {
    let other = Database::with(Kind::Sqlite, SCHEMA).await;
    let app = App::start(Kind::Postgres, |manifests| {
        entity(manifests, "members")["source"] = json!("other");
        let sources = &mut manifests::spec(manifests, "Capability", "t")["sources"];
        sources.as_array_mut().unwrap().push(other.source("other"));
    });
    let app = app.await;
    assert_refusals_change_nothing(&app).await;
    assert_own_rows_are_written(&app).await;
}

#[tokio::test]
async fn a_reference_to_an_unreadable_row_is_refused_as_one_to_no_row_is() {
    for kind in Kind::ALL {
        let app = App::start(kind, |it| entity(it, "comments")["rules"] = Value::Null).await;
        let before = app.contents().await;
        for (method, path) in [("POST", "comments"), ("PATCH", "comments/1")] {
            let mut messages = Vec::new();
            // Not shared with her, another tenant's, and absent.
            for project in ["2", "5", "7"] {
                let id = if method == "POST" { 9 } else { 1 };
                let body = format!(r#"{{"id": {id}, "project_id": {project}}}"#);
                let refused = app.call("ann", method, path).json_text(&body).await;
                let message = refused.expect(422).json()["error"]["message"].to_string();
                messages.push(message.replace(project, "N"));
            }
            assert!(messages[0].contains("project_id"), "{messages:?}");
            assert!(messages.iter().all(|it| *it == messages[0]), "{messages:?}");
        }
        let orphan = app.call("ann", "POST", "comments").json(json!({"id": 9}));
        orphan.await.expect_error(422, "project");
        assert_eq!(app.contents().await, before);
    }
}

#[tokio::test]
async fn a_write_whose_result_is_unreadable_succeeds_and_shows_no_row() {
    let rules = json!([
        {"operations": ["read"], "where": "team eq 'red'"},
        {"operations": ["create", "update"]},
    ]);
    for kind in Kind::ALL {
        let app = App::start(kind, |it| entity(it, "projects")["rules"] = rules.clone()).await;
        let created = app
            .call("ann", "POST", "projects")
            .json(json!({"id": 9, "name": "Secret"}));
        let created = created.await;
        assert!(!created.expect(201).text.contains("Secret"));
        assert_eq!(created.header("location"), None);
        let changed = app
            .call("ann", "PATCH", "projects/1")
            .json(json!({"team": "green"}));
        let changed = changed.await;
        assert!(changed.status < 300 && !changed.text.contains("Apollo"));
        let stored = "SELECT name, team FROM projects WHERE id IN (1, 9) ORDER BY id";
        assert_eq!(
            app.database.rows(stored).await,
            ["Apollo|green", "Secret|NULL"]
        );
    }
}

#[tokio::test]
async fn one_rule_must_allow_all_of_a_write() {
    let rules = json!([
        {"operations": ["read"]},
        {"operations": ["update"], "where": "team eq 'red'", "fields": ["name", "team"]},
        {"operations": ["update"], "where": "budget le 10", "fields": ["budget"]},
        {"operations": ["update"], "where": "team eq 'blue'"},
    ]);
    let app = App::start(Kind::Sqlite, |it| entity(it, "projects")["rules"] = rules).await;
    for (change, status) in [
        (json!({"name": "x", "budget": 5}), 403),
        (json!({"team": "blue"}), 403),
        (json!({"name": "x"}), 200),
        (json!({"budget": 5}), 200),
    ] {
        app.call("ann", "PATCH", "projects/1")
            .json(change)
            .await
            .expect(status);
    }
}

#[tokio::test]
async fn check_sees_the_database_s_defaults() {
    for kind in Kind::ALL {
        for (check, status, count) in [("pinned eq 0", 201, "1"), ("pinned eq 1", 403, "0")] {
            let rules =
                json!([{"operations": ["read"]}, {"operations": ["create"], "check": check}]);
            let app = App::start(kind, |it| entity(it, "comments")["rules"] = rules).await;
            let new = json!({"id": 9, "project_id": 1});
            app.call("ann", "POST", "comments")
                .json(new)
                .await
                .expect(status);
            let stored = "SELECT count(*) FROM comments WHERE id = 9";
            assert_eq!(app.database.rows(stored).await, [count]);
        }
    }
}

#[tokio::test]
async fn a_new_row_is_not_its_own_justification() {
    let rules = json!([{
        "operations": ["read", "create", "update"],
        "where": "project/members/any(m: m/user_id eq @subject and m/role eq 'owner' and m/org eq org)",
    }, {
        "operations": ["read"],
    }]);
    for kind in Kind::ALL {
        let app = App::start(kind, |it| entity(it, "members")["rules"] = rules.clone()).await;
        let before = app.contents().await;
        let owner = |user, project| json!({"id": 9, "project_id": project, "user_id": user, "role": "owner"});
        app.call("eve", "POST", "members")
            .json(owner("eve", 3))
            .await
            .expect(403);
        let promotion = app
            .call("bob", "PATCH", "members/2")
            .json(json!({"role": "owner"}));
        promotion.await.expect(403);
        assert_eq!(app.contents().await, before);
        app.call("ann", "POST", "members")
            .json(owner("eve", 1))
            .await
            .expect(201);
    }
}

#[tokio::test]
async fn racing_writes_do_not_slip_past_a_check() {
    let limit = json!([{"operations": ["read"]}, {"operations": ["create"], "check": "project/comments/$count le 6"}]);
    let exclusive =
        json!([{"operations": ["read", "update"], "check": "listed eq 0 or budget eq 0"}]);
    for kind in Kind::ALL {
        let app = App::start(kind, |manifests| {
            entity(manifests, "comments")["rules"] = limit.clone();
            entity(manifests, "projects")["rules"] = exclusive.clone();
        });
        let app = app.await;
        let post = |id| {
            app.call("ann", "POST", "comments")
                .json(json!({"id": id, "project_id": 1}))
        };
        let responses = join_all((10..26).map(async |id| post(id).await.status)).await;
        let count = |status| responses.iter().filter(|it| **it == status).count();
        assert_eq!((count(201), count(403)), (3, 13), "{kind:?}: {responses:?}");
        let stored = "SELECT count(*) FROM comments WHERE project_id = 1";
        assert_eq!(app.database.rows(stored).await, ["6"]);

        // Either change passes alone, and the two together do not.
        for _ in 0..20 {
            let reset = "UPDATE projects SET listed = 0, budget = 0 WHERE id = 1";
            app.database.run(reset).await;
            let patch = async |change| {
                app.call("ann", "PATCH", "projects/1")
                    .json(change)
                    .await
                    .status
            };
            let mut statuses =
                join_all([json!({"listed": 1}), json!({"budget": 1})].map(patch)).await;
            statuses.sort();
            assert_eq!(statuses, [200, 403], "{kind:?}");
            let stored = "SELECT listed + budget FROM projects WHERE id = 1";
            assert_eq!(app.database.rows(stored).await, ["1"]);
        }
    }
}

#[tokio::test]
async fn a_right_guess_at_a_field_that_the_caller_cannot_read_is_refused_like_a_wrong_one() {
    let app = App::start(Kind::Sqlite, |all| {
        let rules =
            json!([{"operations": ["read"]}, {"operations": ["update"], "fields": ["name"]}]);
        entity(all, "projects")["rules"] = rules;
        let restrictions = json!({"selectableProperties": ["id", "name", "team"]});
        manifests::spec(all, "Action", "projects")["restrictions"] = restrictions;
    });
    let app = app.await;
    let patch = |body| app.call("ann", "PATCH", "projects/1").json(body);
    for budget in [10, 11] {
        patch(json!({"budget": budget}))
            .await
            .expect_error(403, "budget");
    }
    patch(json!({"name": "New", "team": "red"}))
        .await
        .expect(200);
}

#[tokio::test]
async fn what_a_child_inherits_from_other_fields_than_its_parent_s_key_is_checked() {
    let script =
        "CREATE TABLE labels (id INTEGER PRIMARY KEY, org VARCHAR(20), project_id INTEGER);";
    let app = App::with(Kind::Sqlite, script, |all| {
        let relations = json!([
            {"name": "members", "entity": "members", "join": {"project_id": "project_id"}},
            {"name": "comments", "entity": "comments", "join": {"project_id": "score"}},
        ]);
        add_entity(
            all,
            json!({"name": "labels", "tenantColumn": "org", "relations": relations}),
        );
    });
    let app = app.await;
    let before = app.contents().await;
    let post = |body| app.call("ann", "POST", "labels").json(body);
    for project in [2, 5] {
        let label = json!({"project_id": project, "members": [{"user_id": "ann"}]});
        post(label).await.expect_error(422, "does not exist");
    }
    let label = json!({"project_id": 1, "comments": [{"project_id": 1, "author_id": "ann"}]});
    post(label).await.expect_error(422, "read-only");
    assert_eq!(app.contents().await, before);
    post(json!({"project_id": 1, "members": [{"user_id": "cy"}]}))
        .await
        .expect(201);
}
