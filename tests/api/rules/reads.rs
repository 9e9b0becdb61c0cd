//! A row that a caller may not read does not exist for it. Plain SQL says which rows those are.

use caprail_tests::manifests::{self, READS};
use caprail_tests::{Database, Kind, Launch, jwt, sql_actions};
use serde_json::{Value, json};

use super::{App, SCHEMA, cells, entity, token};

/// The rules of [`super::entities`] for a user of acme, as the views `p` and `c`.
fn visible_to(user: &str) -> String {
    let is_member = format!(
        "EXISTS (SELECT 1 FROM members m WHERE m.org = 'acme' AND m.project_id = x.id AND m.user_id = '{user}')"
    );
    format!(
        "WITH p AS (SELECT * FROM projects x WHERE org = 'acme' AND deleted_at IS NULL AND (listed = 1 OR {is_member})),
              c AS (SELECT y.* FROM comments y JOIN projects x ON x.id = y.project_id WHERE org = 'acme' AND {is_member})"
    )
}

const JOINED: &str = "SELECT p.id, count(c.id) AS n FROM projects p LEFT JOIN comments c ON c.project_id = p.id GROUP BY p.id ORDER BY p.id";
const NESTED: &str =
    "SELECT count(*) AS n FROM members WHERE project_id NOT IN (SELECT id FROM projects)";

/// Each request, with the plain SQL that gives its rows.
const READS_AS_SQL: [(&str, &str); 12] = [
    ("projects?fields=id", "SELECT id FROM p ORDER BY 1"),
    ("comments?fields=id", "SELECT id FROM c ORDER BY 1"),
    (
        "projects?fields=id&filter[name][in]=Apollo,Borealis,Dropped,Elsewhere",
        "SELECT id FROM p WHERE name <> 'Commons' ORDER BY 1",
    ),
    (
        "members?fields=id&filter[project.name][like]=o",
        "SELECT m.id FROM members m JOIN p ON p.id = project_id WHERE m.org = 'acme' ORDER BY 1",
    ),
    (
        "members?fields=id&filter[project][null]=true",
        "SELECT id FROM members WHERE org = 'acme' AND project_id NOT IN (SELECT id FROM p) ORDER BY 1",
    ),
    (
        "members?fields=id&sort=project.budget,id",
        "SELECT m.id FROM members m LEFT JOIN p ON p.id = project_id WHERE m.org = 'acme' ORDER BY COALESCE(budget, -1), 1",
    ),
    (
        "members?fields=id,project.name",
        "SELECT m.id, name FROM members m LEFT JOIN p ON p.id = project_id WHERE m.org = 'acme' ORDER BY 1",
    ),
    (
        "projects?fields=id&filter[comments.author_id]=bob",
        "SELECT id FROM p WHERE id IN (SELECT project_id FROM c WHERE author_id = 'bob') ORDER BY 1",
    ),
    (
        "projects?metrics=count(),sum(budget)",
        "SELECT count(*), sum(budget) FROM p",
    ),
    (
        "comments?group=project.name&metrics=count()&sort=project.name",
        "SELECT name, count(*) FROM c LEFT JOIN p ON p.id = project_id GROUP BY name ORDER BY 1",
    ),
    (
        "joined",
        "SELECT p.id, count(c.id) FROM p LEFT JOIN c ON c.project_id = p.id GROUP BY p.id ORDER BY 1",
    ),
    (
        "nested",
        "SELECT count(*) FROM members WHERE org = 'acme' AND project_id NOT IN (SELECT id FROM p)",
    ),
];

fn add_sql_actions(manifests: &mut Vec<Value>) {
    let action = |name, query| sql_actions::action("t", name, json!({"query": query}), &[]);
    manifests.extend([action("joined", JOINED), action("nested", NESTED)]);
}

async fn assert_reads_match_sql(app: &App) {
    for user in ["ann", "bob", "eve"] {
        let sql = |query: &str| format!("{} {query}", visible_to(user));
        for (path, query) in READS_AS_SQL {
            let rows = app.get(user, path).await.data();
            let expected = app.database.rows(&sql(query)).await;
            assert_eq!(cells(&rows), expected, "{user}: {path}");
        }
        let projects = app.database.rows(&sql("SELECT id FROM p ORDER BY 1")).await;
        for id in 1..=5 {
            let status = if projects.contains(&id.to_string()) {
                200
            } else {
                404
            };
            app.get(user, &format!("projects/{id}"))
                .await
                .expect(status);
        }
        let page = app.get(user, "projects?limit=1&count=true").await.json();
        assert_eq!(page["page"]["total"], projects.len());
        let export = app.get(user, "projects?fields=id").accept("text/csv").await;
        assert_eq!(Vec::from_iter(export.text.lines().skip(1)), projects);

        let expanded = app.get(user, "projects?fields=comments.id").await.data();
        let children = expanded.as_array().unwrap().iter();
        let children: Vec<_> = children.flat_map(|it| cells(&it["comments"])).collect();
        let expected = sql("SELECT c.id FROM c JOIN p ON p.id = project_id ORDER BY p.id, 1");
        assert_eq!(children, app.database.rows(&expected).await);
    }
}

#[tokio::test]
async fn every_kind_of_read_sees_only_the_readable_rows() {
    for kind in Kind::ALL {
        assert_reads_match_sql(&App::start(kind, add_sql_actions).await).await;
    }
}

#[tokio::test]
async fn a_rule_passes_through_another_database() {
    for moved in ["members", "projects", "comments"] {
        let other = Database::with(Kind::Sqlite, SCHEMA).await;
        let app = App::start(Kind::Postgres, |manifests| {
            add_sql_actions(manifests);
            entity(manifests, moved)["source"] = json!("other");
            let sources = &mut manifests::spec(manifests, "Capability", "t")["sources"];
            sources.as_array_mut().unwrap().push(other.source("other"));
        });
        assert_reads_match_sql(&app.await).await;
    }
}

#[tokio::test]
async fn rules_apply_to_files() {
    let spec = json!({
        "sources": [{"name": "files", "files": {"path": "."}}],
        "entities": [
            {
                "name": "notes", "source": "files", "table": "notes.csv", "key": ["id"],
                "relations": [{"name": "shares", "entity": "shares", "join": {"id": "note_id"}}],
                "rules": [{"operations": ["read"], "where": "owner eq @subject or shares/any(s: s/reader eq @subject)"}],
            },
            {"name": "shares", "source": "files", "table": "shares.csv", "rules": []},
        ],
        "auth": {"jwt": jwt::auth()},
    });
    let mut all = manifests::open(spec, &READS[..1]);
    all.push(jwt::secret());
    let server = Launch::new(&manifests::join(&all))
        .file("notes.csv", "id,owner\n1,ann\n2,bob\n3,\n4,bob\n")
        .file("shares.csv", "note_id,reader\n4,ann\n3,\n")
        .start()
        .await;
    let notes = || server.get("/t/rest/v1/notes");
    let ann = token("ann", json!({}));
    assert_eq!(notes().bearer(&ann).await.column("id"), json!([1, 4]));
    assert_eq!(notes().await.data(), json!([]));
    let shares = server.get("/t/rest/v1/shares").bearer(&ann).await;
    assert_eq!(shares.data(), json!([]));
}

#[tokio::test]
async fn a_claim_that_is_missing_or_of_the_wrong_type_allows_nothing() {
    let cases = [
        ("team eq @claims/team", json!({"team": "red"}), json!([1])),
        ("team eq @claims/team", json!({"team": "RED"}), json!([])),
        ("team eq @claims/team", json!({}), json!([])),
        ("team eq @claims/team", json!({"team": null}), json!([])),
        ("team eq @claims/team", json!({"team": ["red"]}), json!([])),
        (
            "team eq @claims/team",
            json!({"team": "' OR ''='"}),
            json!([]),
        ),
        ("team ne @claims/team", json!({"team": 7}), json!([])),
        ("not (team eq @claims/team)", json!({}), json!([])),
        ("listed eq 1 or team eq @claims/team", json!({}), json!([])),
        (
            "team in @claims/teams",
            json!({"teams": ["red", "blue"]}),
            json!([1, 2]),
        ),
        ("team in @claims/teams", json!({"teams": []}), json!([])),
        (
            "team in @claims/teams",
            json!({"teams": ["red", null]}),
            json!([]),
        ),
        (
            "not (team in @claims/teams)",
            json!({"teams": "red"}),
            json!([]),
        ),
        (
            "budget le @claims/limits/budget",
            json!({"limits": {"budget": 20}}),
            json!([1, 2]),
        ),
        (
            "budget le @claims/limits/budget",
            json!({"limits": {"budget": "20"}}),
            json!([]),
        ),
        (
            "@claims/staff and org eq @tenant",
            json!({"staff": true}),
            json!([1, 2, 3, 4]),
        ),
        (
            "@claims/staff and org eq @tenant",
            json!({"staff": "true"}),
            json!([]),
        ),
        (
            "team eq @claims/example.com/team",
            json!({"example.com": {"team": "blue"}}),
            json!([2]),
        ),
        ("id eq @subject", json!({"sub": "2"}), json!([2])),
        ("id eq @subject", json!({"sub": "002"}), json!([])),
    ];
    for kind in Kind::ALL {
        // A scope picks the rule, so that one server tries them all.
        let rules = cases.iter().enumerate().map(
            |(at, (rule, ..))| json!({"operations": ["read"], "scopes": [format!("s{at}")], "where": rule}),
        );
        let app = App::start(kind, |it| entity(it, "projects")["rules"] = rules.collect()).await;
        for (at, (rule, claims, expected)) in cases.iter().enumerate() {
            let mut claims = claims.clone();
            claims["scope"] = json!(format!("s{at}"));
            let read = app.server.get("/t/rest/v1/projects");
            let read = read.bearer(&token("ann", claims.clone())).await;
            assert_eq!(
                read.column("id"),
                *expected,
                "{kind:?}: {rule} for {claims}"
            );
        }
    }
}

#[tokio::test]
async fn a_claim_that_only_check_names_is_needed_to_read_too() {
    let rules = json!([{"operations": ["read", "update"], "where": "listed eq 0", "check": "team eq @claims/team"}]);
    let app = App::start(Kind::Sqlite, |it| entity(it, "projects")["rules"] = rules).await;
    for (team, expected) in [
        (json!("red"), json!([1, 2])),
        (json!(7), json!([])),
        (Value::Null, json!([])),
    ] {
        let read = app.server.get("/t/rest/v1/projects");
        let read = read.bearer(&token("ann", json!({"team": team}))).await;
        assert_eq!(read.column("id"), expected);
    }
}

#[tokio::test]
async fn a_rule_without_where_allows_the_rows_of_the_caller_s_tenant_alone() {
    let app = App::start(Kind::Sqlite, |_| {}).await;
    for (tenant, expected) in [("acme", json!([1, 2, 3, 4])), ("globex", json!([5]))] {
        let admin = token("root", json!({"scope": "admin", "tenant": tenant}));
        let read = app.server.get("/t/rest/v1/projects").bearer(&admin).await;
        assert_eq!(read.column("id"), expected);
    }
}

#[tokio::test]
async fn tenant_via_keeps_a_table_without_rules_to_its_tenant() {
    for kind in Kind::ALL {
        let app = App::start(kind, |it| entity(it, "comments")["rules"] = Value::Null).await;
        let own = "SELECT c.id FROM comments c JOIN projects p ON p.id = project_id WHERE org = 'acme' ORDER BY 1";
        let read = app.get("eve", "comments?fields=id").await;
        assert_eq!(cells(&read.data()), app.database.rows(own).await);
        app.get("eve", "comments/4").await.expect(404);
    }
}

#[tokio::test]
async fn an_expression_that_fails_on_an_unreadable_row_does_not_fail() {
    for kind in Kind::ALL {
        let app = App::start(kind, |_| {}).await;
        let largest = "UPDATE projects SET budget = 9223372036854775807 WHERE id = 2";
        app.database.run(largest).await;
        let read = app.server.get("/t/odata/v1/projects");
        let read = read
            .query("$filter", "budget add 1 gt 0")
            .query("$select", "id");
        let read = read.bearer(&token("ann", json!({}))).await;
        assert_eq!(cells(&read.expect(200).json()["value"]), ["1", "3"]);
    }
}
