//! A stream sends no row and no key that its subscriber could not have read.

use caprail_tests::{Kind, Subscriber};
use serde_json::{Value, json};

use super::{App, add_entity, entity, token};

fn log_changes(manifests: &mut [Value], entities: &[&str]) {
    for name in entities {
        entity(manifests, name)["changes"] = json!({});
    }
}

async fn start(kind: Kind) -> App {
    App::start(kind, |it| {
        log_changes(it, &["projects", "members", "comments"])
    })
    .await
}

async fn subscribe(app: &App, user: &str, path: &str, last_id: Option<&str>) -> Subscriber {
    let call = app.server.get(&format!("/t/stream/v1/{path}"));
    let call = call.bearer(&token(user, json!({})));
    match last_id {
        Some(id) => Subscriber::open(call.header("last-event-id", id)).await,
        None => Subscriber::open(call).await,
    }
}

async fn comment(app: &App, id: i64, project: i64) {
    let sql = format!("INSERT INTO comments (id, project_id) VALUES ({id}, {project})");
    app.database.run(&sql).await;
}

#[tokio::test]
async fn subscribers_to_one_query_each_get_their_own_rows() {
    for kind in Kind::ALL {
        let app = start(kind).await;
        let mut ann = subscribe(&app, "ann", "comments?fields=id", None).await;
        let mut bob = subscribe(&app, "bob", "comments?fields=id", None).await;
        for (id, project) in [(10, 2), (11, 5), (12, 1)] {
            comment(&app, id, project).await;
        }
        ann.expect(&[r#"create {"id":12}"#]).await;
        bob.expect(&[r#"create {"id":10}"#, r#"create {"id":12}"#])
            .await;

        for change in [
            "DELETE FROM comments WHERE id IN (10, 11)",
            "UPDATE comments SET project_id = 2 WHERE id = 12",
            "UPDATE comments SET project_id = 1 WHERE id = 3",
        ] {
            app.database.run(change).await;
        }
        ann.expect(&[r#"delete {"id":12}"#, r#"create {"id":3}"#])
            .await;
        bob.expect(&[r#"delete {"id":10}"#]).await;
    }
}

#[tokio::test]
async fn a_member_that_is_removed_gets_a_reset_and_no_later_row() {
    for kind in Kind::ALL {
        let app = start(kind).await;
        let mut ann = subscribe(&app, "ann", "comments?fields=id", None).await;
        let mut bob = subscribe(&app, "bob", "comments?fields=id", None).await;
        app.database.run("DELETE FROM members WHERE id = 2").await;
        comment(&app, 10, 1).await;
        bob.expect(&["reset {}"]).await;
        comment(&app, 11, 1).await;
        comment(&app, 12, 2).await;
        bob.expect(&[r#"create {"id":12}"#]).await;
        ann.expect(&[r#"create {"id":10}"#, r#"create {"id":11}"#])
            .await;
    }
}

#[tokio::test]
async fn a_new_member_does_not_replay_what_it_could_not_read_then() {
    for kind in Kind::ALL {
        let app = start(kind).await;
        let mut ann = subscribe(&app, "ann", "comments?fields=id", None).await;
        comment(&app, 10, 1).await;
        ann.expect(&[r#"create {"id":10}"#]).await;
        let position = ann.last_id.clone();
        drop(ann);

        comment(&app, 11, 2).await;
        app.database.run("DELETE FROM comments WHERE id = 11").await;
        let join = "INSERT INTO members VALUES (9, 'acme', 2, 'ann', 'guest')";
        app.database.run(join).await;
        let mut ann = subscribe(&app, "ann", "comments?fields=id", Some(&position)).await;
        ann.expect(&["reset {}"]).await;
        comment(&app, 12, 2).await;
        ann.expect(&[r#"create {"id":12}"#]).await;
    }
}

#[tokio::test]
async fn a_change_that_no_rule_looks_at_brings_no_reset() {
    for kind in Kind::ALL {
        let app = start(kind).await;
        let mut ann = subscribe(&app, "ann", "comments?fields=id", None).await;
        for change in [
            "UPDATE members SET role = 'guest'",
            "UPDATE projects SET name = 'Renamed'",
            "INSERT INTO projects (id, org, name) VALUES (9, 'acme', 'New')",
            "INSERT INTO members VALUES (9, 'acme', 9, 'bob', 'owner')",
            "DELETE FROM members WHERE org = 'globex'",
        ] {
            app.database.run(change).await;
        }
        comment(&app, 10, 1).await;
        ann.expect(&[r#"create {"id":10}"#]).await;
    }
}

#[tokio::test]
async fn a_snapshot_has_only_the_readable_rows() {
    let app = start(Kind::Sqlite).await;
    let mut ann = subscribe(&app, "ann", "projects?fields=id&snapshot=true", None).await;
    ann.expect(&[r#"create {"id":1}"#, r#"create {"id":3}"#, "ready {}"])
        .await;
}

#[tokio::test]
async fn a_stream_whose_rule_passes_through_a_table_without_changes_is_an_error() {
    let app = App::start(Kind::Sqlite, |it| {
        log_changes(it, &["projects", "comments"])
    })
    .await;
    for name in ["projects", "comments"] {
        let cause = ["depends on members", "has no changes"];
        app.server.expect_load_error(name, &cause).await;
        let stream = app.server.get(&format!("/t/stream/v1/{name}"));
        stream.bearer(&token("ann", json!({}))).await.expect(503);
        app.get("ann", name).await.expect(200);
    }
}

#[tokio::test]
async fn a_position_is_good_only_with_the_rights_under_which_it_was_given() {
    let app = start(Kind::Sqlite).await;
    let open = |claims: Value, after: &str| {
        let call = app.server.get("/t/stream/v1/projects?fields=id");
        let call = call.bearer(&token("ann", claims));
        Subscriber::open(if after.is_empty() {
            call
        } else {
            call.header("last-event-id", after)
        })
    };
    let create = async |id: i64| {
        let sql = format!("INSERT INTO projects (id, org, listed) VALUES ({id}, 'acme', 1)");
        app.database.run(&sql).await;
    };
    let mut admin = open(json!({"scope": "admin"}), "").await;
    create(8).await;
    admin.expect(&[r#"create {"id":8}"#]).await;
    create(9).await;
    let mut renewed = open(json!({"scope": "admin other", "jti": "2"}), &admin.last_id).await;
    renewed.expect(&[r#"create {"id":9}"#]).await;
    open(json!({}), &admin.last_id)
        .await
        .expect(&["reset {}"])
        .await;
}

#[tokio::test]
async fn a_new_row_that_no_foreign_key_of_the_rule_refers_to_brings_a_reset() {
    let script = "
        CREATE TABLE bans (user_id VARCHAR(20) PRIMARY KEY, since DATETIME);
        CREATE TABLE appeals (id INTEGER PRIMARY KEY, ban VARCHAR(20) REFERENCES bans (user_id));";
    for rule in ["ban eq null", "not (ban/since le now())"] {
        let app = App::with(Kind::Sqlite, script, |all| {
            add_entity(all, json!({"name": "bans", "shared": true}));
            add_entity(all, json!({"name": "appeals", "shared": true}));
            let members = entity(all, "members");
            members["relations"] =
                json!([{"name": "ban", "entity": "bans", "join": {"user_id": "user_id"}}]);
            members["rules"] = json!([{"operations": ["read"], "where": rule}]);
            log_changes(all, &["members", "bans"]);
        });
        let app = app.await;
        let mut ann = subscribe(&app, "ann", "members", None).await;
        let ban = "INSERT INTO bans VALUES ('bob', datetime('now', 'subsec'))";
        app.database.run(ban).await;
        ann.expect(&["reset {}"]).await;
    }
}

#[tokio::test]
async fn a_row_that_meets_a_rule_s_clock_only_after_the_subscription_brings_a_reset() {
    let app = App::with(
        Kind::Sqlite,
        "ALTER TABLE members ADD since DATETIME;",
        |all| {
            let rule = "members/any(m: m/user_id eq @subject and m/since le now())";
            entity(all, "projects")["rules"] = json!([{"operations": ["read"], "where": rule}]);
            log_changes(all, &["projects", "members"]);
        },
    );
    let app = app.await;
    let mut ann = subscribe(&app, "ann", "projects", None).await;
    let join =
        "INSERT INTO members VALUES (9, 'acme', 2, 'ann', 'guest', datetime('now', 'subsec'))";
    app.database.run(join).await;
    ann.expect(&["reset {}"]).await;
}

#[tokio::test]
async fn a_snapshot_shows_no_old_row_under_rights_that_were_gained_while_it_was_read() {
    // More than the sockets hold, so that its last page is not fetched until the subscriber reads.
    let script = "
        WITH RECURSIVE n(id) AS (SELECT 10 UNION ALL SELECT id + 1 FROM n WHERE id < 2500)
        INSERT INTO comments (id, project_id, body) SELECT id, 1, hex(randomblob(4000)) FROM n;
        INSERT INTO comments (id, project_id) VALUES (9000, 2);";
    let app = App::with(Kind::Sqlite, script, |all| {
        log_changes(all, &["projects", "members", "comments"])
    });
    let app = app.await;
    let mut ann = subscribe(&app, "ann", "comments?snapshot=true", None).await;
    let changes = "DELETE FROM comments WHERE id = 9000 OR id BETWEEN 20 AND 2500;
                   INSERT INTO members VALUES (9, 'acme', 2, 'ann', 'guest')";
    app.database.run(changes).await;
    let mut events = Vec::new();
    while events.last().is_none_or(|event| event != "ready") {
        let event = ann.next().await;
        assert_ne!(event.json()["id"], 9000);
        events.push(event.event);
    }
    assert!(events.contains(&"reset".into()));
}
