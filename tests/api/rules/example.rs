//! `examples/projects`, as its README runs it, and on each protocol.

use std::process::Command;

use caprail_tests::manifests::example_file;
use caprail_tests::{Call, Database, Kind, Launch, Server, Subscriber};
use serde_json::{Value, json};

use crate::{gql, mcp};

/// Each membership, as a user and its organization.
const MEMBERS: [(&str, &str); 5] = [
    ("manager", "acme"),
    ("designer", "acme"),
    ("developer", "acme"),
    ("consultant", "acme"),
    ("consultant", "globex"),
];

fn file(name: &str) -> String {
    example_file(format!("projects/{name}"))
}

fn token(user: &str) -> String {
    let (tokens, variable) = (file("tokens.sh"), format!("{}=", user.to_uppercase()));
    let token = tokens.lines().find_map(|line| line.strip_prefix(&variable));
    token.unwrap().into()
}

/// The example with another line in place of its source's.
fn launch(source: Option<&str>) -> Launch {
    let own = "sqlite: {script: projects.sql}";
    let capability = file("capability.yaml");
    assert!(capability.contains(own));
    let launch = Launch::new(&capability.replace(own, source.unwrap_or(own)));
    let files = [
        "actions.yaml",
        "package.yaml",
        "secret.yaml",
        "projects.sql",
    ];
    (files.into_iter()).fold(launch, |launch, name| launch.file(name, file(name)))
}

struct Tracker {
    server: Server,
    database: Database,
}

impl Tracker {
    async fn serve(kind: Kind) -> Self {
        let database = Database::with(kind, &file("projects.sql")).await;
        let readme = file("README.md");
        let source = match kind {
            Kind::Postgres => readme
                .lines()
                .find(|line| line.starts_with("postgres: "))
                .unwrap()
                .into(),
            _ => format!("sqlite: {}", json!({"path": database.url})),
        };
        let launch = launch(Some(&source)).env("CAPRAIL_SECRET_TRACKER_DB_URL", &database.url);
        let server = launch.start().await;
        Self { server, database }
    }

    fn call(&self, (user, tenant): (&str, &str), method: &str, path: &str) -> Call {
        let call = self.server.call(method, &format!("/tracker/{path}"));
        call.bearer(&token(user)).header("x-tenant", tenant)
    }

    /// A REST request of a user in acme.
    fn rest(&self, user: &str, method: &str, path: &str) -> Call {
        self.call((user, "acme"), method, &format!("rest/v1/{path}"))
    }

    fn graphql(&self, member: (&str, &str), query: &str) -> Call {
        self.call(member, "POST", "gql/v1")
            .json(json!({"query": query}))
    }

    async fn tool(&self, member: (&str, &str), name: &str, arguments: Value) -> Value {
        let params = json!({"name": name, "arguments": arguments});
        let message = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params});
        let call = self.call(member, "POST", "mcp/v1").json(message);
        let response = call.header("mcp-protocol-version", "2025-11-25").await;
        response.expect(200).json()["result"].take()
    }

    /// Compares what each member lists on each protocol with the README's rule, written in SQL.
    async fn assert_each_member_reads_its_own(&self) {
        let tables = [
            ("projects", "project x JOIN project p ON p.id = x.id"),
            ("tasks", "task x JOIN project p ON p.id = x.project_id"),
            (
                "comments",
                "task_comment x JOIN task t ON t.id = x.task_id JOIN project p ON p.id = t.project_id",
            ),
        ];
        for member @ (user, tenant) in MEMBERS {
            for (name, tables) in tables {
                let query = format!(
                    "SELECT x.id FROM {tables}
                     JOIN member m ON m.org_id = p.org_id AND m.user_id = '{user}'
                     WHERE p.org_id = '{tenant}' AND (m.role = 'admin' OR p.owner_id = m.user_id
                         OR p.id IN (SELECT project_id FROM project_share WHERE user_id = m.user_id))"
                );
                let mut expected = self.database.rows(&query).await;
                expected.sort();
                let get = |protocol| self.call(member, "GET", &format!("{protocol}/v1/{name}"));
                let query = format!("{{ rows: {name} {{ id }} }}");
                let listed = self.tool(member, &format!("list_{name}"), json!({})).await;
                for (protocol, rows) in [
                    ("rest", get("rest").await.data()),
                    (
                        "odata",
                        get("odata").await.expect(200).json()["value"].take(),
                    ),
                    (
                        "gql",
                        gql::data(&self.graphql(member, &query).await)["rows"].take(),
                    ),
                    ("mcp", mcp::content(listed)["data"].take()),
                ] {
                    let rows = rows.as_array().unwrap().iter();
                    let mut ids = Vec::from_iter(rows.map(|row| row["id"].as_str().unwrap()));
                    ids.sort();
                    assert_eq!(ids, expected, "{name} of {member:?} on {protocol}");
                }
            }
        }
    }
}

/// Runs each `curl` whose response the README shows.
fn follow_the_readme(server: &Server) {
    let readme = file("README.md").replace("localhost:8080", &server.url(""));
    let lines = Vec::from_iter(readme.lines());
    let setup = lines
        .iter()
        .filter(|line| line.starts_with(". ") || line.starts_with("API="));
    let setup = Vec::from_iter(setup.copied()).join("\n");
    let is_shown = |pair: &&[&str]| pair[0].starts_with("curl ") && pair[1].starts_with("# ");
    let calls = Vec::from_iter(lines.windows(2).filter(is_shown));
    assert_eq!(calls.len(), 15);
    for call in calls {
        let script = format!(
            "{setup}\n{} -sS --noproxy '*' -w '\\n%{{http_code}}'",
            call[0]
        );
        let mut shell = Command::new("bash");
        shell.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/.."));
        let output = shell.args(["-e", "-c", &script]).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let output = String::from_utf8(output.stdout).unwrap();
        let (body, status) = output.rsplit_once('\n').unwrap();
        let seen = match serde_json::from_str::<Value>(body).unwrap().get("data") {
            Some(data) => format!("# {status} {data}"),
            None => format!("# {status}"),
        };
        assert_eq!(seen, call[1], "{}\n{body}", call[0]);
    }
}

#[tokio::test]
async fn it_responds_as_its_readme_says_on_sqlite_and_on_postgres() {
    follow_the_readme(&launch(None).start().await);
    follow_the_readme(&Tracker::serve(Kind::Postgres).await.server);
}

#[tokio::test]
async fn its_rules_hold_on_each_protocol() {
    let [manager, designer, developer, consultant, _] = MEMBERS;
    for kind in [Kind::Sqlite, Kind::Postgres] {
        let tracker = Tracker::serve(kind).await;
        tracker.assert_each_member_reads_its_own().await;
        let organizations = tracker.call(consultant, "GET", "rest/v1/organizations");
        assert_eq!(organizations.await.data(), json!([{"name": "Acme"}]));

        let share = json!({"input": {"project_id": "website", "user_id": "consultant"}});
        let reword = json!({"id": "color", "input": {"body": "Mine"}});
        for (member, tool, arguments) in [
            (developer, "create_shares", share.clone()),
            (developer, "update_comments", reword.clone()),
            (manager, "update_comments", reword),
            (developer, "delete_projects", json!({"id": "website"})),
            (
                developer,
                "update_members",
                json!({"user_id": "developer", "input": {"role": "admin"}}),
            ),
            (manager, "delete_members", json!({"user_id": "manager"})),
        ] {
            let result = tracker.tool(member, tool, arguments).await;
            assert_eq!(
                result["_meta"]["dev.caprail/error"]["code"], "FORBIDDEN",
                "{tool}: {result}"
            );
        }
        for (mutation, cause) in [
            (
                r#"update_comments(id: "color", input: {body: "Mine"})"#,
                "no rule lets",
            ),
            (
                r#"update_members(user_id: "developer", input: {role: "admin"})"#,
                "no rule lets",
            ),
            (
                r#"create_members(input: {user_id: "alias", role: "admin"})"#,
                "no rule lets",
            ),
            (
                r#"create_comments(input: {task_id: "forecast", body: "Hi"})"#,
                "does not exist",
            ),
            (
                r#"create_shares(input: {project_id: "budget", user_id: "developer"})"#,
                "does not exist",
            ),
        ] {
            let query = format!("mutation {{ {mutation} {{ __typename }} }}");
            tracker
                .graphql(developer, &query)
                .await
                .expect_error(200, cause);
        }

        mcp::content(tracker.tool(designer, "create_shares", share).await);
        let create = r#"mutation { create_projects(input: {
            name: "App",
            shares: [{user_id: "designer"}],
            tasks: [{title: "Plan", comments: [{body: "Soon"}]}, {title: "Build"}]
        }) { id owner_id tasks_count } }"#;
        let app = gql::data(&tracker.graphql(developer, create).await)["create_projects"].take();
        assert_eq!(
            (&app["owner_id"], &app["tasks_count"]),
            (&json!("developer"), &json!(2))
        );
        let path = format!("projects/{}", app["id"].as_str().unwrap());
        let renamed = tracker
            .rest("manager", "PATCH", &path)
            .json(json!({"name": "Mobile"}));
        assert_eq!(renamed.await.data()["owner_id"], "developer");
        let edit = |body| tracker.rest("developer", "PATCH", "tasks/logo").json(body);
        edit(json!({"project_id": app["id"]}))
            .await
            .expect_error(403, "project_id");
        edit(json!({"done": true})).await.expect(200);

        tracker.assert_each_member_reads_its_own().await;
        let stored = "SELECT author_id, body FROM task_comment WHERE task_id NOT IN ('forecast', 'venue') ORDER BY 1";
        assert_eq!(
            tracker.database.rows(stored).await,
            ["designer|Blue or green?", "developer|Soon"]
        );
        let admins = "SELECT org_id, user_id FROM member WHERE role = 'admin' ORDER BY 1";
        assert_eq!(
            tracker.database.rows(admins).await,
            ["acme|manager", "globex|consultant"]
        );
    }
}

#[tokio::test]
async fn a_stream_has_only_the_comments_that_its_subscriber_may_read() {
    for kind in [Kind::Sqlite, Kind::Postgres] {
        let tracker = Tracker::serve(kind).await;
        let stream = tracker.call(
            ("developer", "acme"),
            "GET",
            "stream/v1/comments?snapshot=true",
        );
        let mut stream = Subscriber::open(stream).await;
        assert_eq!(stream.next().await.json()["id"], "color");
        assert_eq!(stream.next().await.event, "ready");
        for task in ["forecast", "logo"] {
            let comment = json!({"task_id": task, "body": "News"});
            tracker
                .rest("manager", "POST", "comments")
                .json(comment)
                .await
                .expect(201);
        }
        assert_eq!(stream.next().await.json()["task_id"], "logo");
        tracker
            .rest("designer", "DELETE", "shares/website,developer")
            .await
            .expect(204);
        assert_eq!(stream.next().await.event, "reset");
    }
}
