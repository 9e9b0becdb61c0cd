//! How each protocol shows a write that the caller may not read, and an operation that no rule can allow it.

use caprail_tests::manifests::{self, WRITES};
use caprail_tests::{Call, Database, Kind, Server, Socket, conformance, jwt};
use serde_json::{Value, json};

use crate::{gql, mcp};

const SCRIPT: &str = "
    CREATE TABLE vaults (id INTEGER PRIMARY KEY, code TEXT);
    CREATE TABLE notes (id INTEGER PRIMARY KEY, reader TEXT NOT NULL, body TEXT, vault_id INTEGER);
    CREATE TABLE tags (id INTEGER PRIMARY KEY, note_id INTEGER);
    CREATE TABLE votes (choice TEXT);
    INSERT INTO vaults VALUES (1, 'secret');
    INSERT INTO notes VALUES (1, 'tester', 'first', 1);
";

/// Anyone writes notes, and reads those addressed to them. Only a keeper has any use of the vaults.
struct Notes {
    server: Server,
    database: Database,
}

impl Notes {
    async fn serve(offered: &[&str]) -> Self {
        let database = Database::with(Kind::Sqlite, SCRIPT).await;
        let entities = json!([
            {
                "name": "notes", "source": "main", "table": "notes",
                "relations": [{"name": "vault", "entity": "vaults", "join": {"vault_id": "id"}}],
                "rules": [
                    {"operations": ["create", "update"]},
                    {"operations": ["read"], "where": "reader eq @subject"},
                ],
            },
            {
                "name": "vaults", "source": "main", "table": "vaults", "changes": {},
                "rules": [{"operations": ["read", "create", "update", "delete"], "scopes": ["keeper"]}],
            },
            {"name": "tags", "source": "main", "table": "tags"},
            {"name": "votes", "source": "main", "table": "votes", "rules": [{"operations": ["read", "create"]}]},
        ]);
        let spec = json!({"sources": [database.source("main")], "entities": entities});
        let mut all = manifests::open(spec, WRITES);
        all.push(jwt::secret());
        manifests::spec(&mut all, "Capability", "t")["auth"] = json!({"jwt": jwt::auth()});
        manifests::spec(&mut all, "Action", "notes")["pipeline"] =
            json!({"post": [{"mask": ["body"]}]});
        manifests::spec(&mut all, "Action", "votes")["entity"]["operations"] =
            json!(["list", "create"]);
        let package = manifests::spec(&mut all, "Package", "all");
        package["protocols"] = json!(["rest", "odata", "gql", "mcp", "query", "stream", "ws"]);
        package["actions"] = json!(offered);
        let server = Server::start(&manifests::join(&all)).await;
        Self { server, database }
    }

    fn call(&self, method: &str, path: &str) -> Call {
        let call = self.server.call(method, &format!("/t/{path}"));
        call.bearer(&jwt::token("demo", ""))
    }

    fn post(&self, path: &str, body: Value) -> Call {
        self.call("POST", path).json(body)
    }

    async fn text(&self, path: &str) -> String {
        self.call("GET", path).await.expect(200).text.clone()
    }

    fn graphql(&self, query: &str) -> Call {
        self.post("gql/v1", json!({"query": query}))
    }

    async fn mcp(&self, method: &str, params: Value) -> Value {
        let message = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let call = self
            .post("mcp/v1", message)
            .header("mcp-protocol-version", "2025-11-25");
        call.await.expect(200).json()["result"].take()
    }

    /// The first frame of the response to a call on the WebSocket.
    async fn socket_call(&self, payload: Value) -> Value {
        let authorization = format!("Bearer {}", jwt::token("demo", ""));
        let (url, headers) = (
            self.server.url("/t/ws/v1"),
            [("authorization", &*authorization)],
        );
        let mut socket = Socket::connect(&url, &headers).await.unwrap();
        socket
            .send(json!({"id": 1, "type": "call", "payload": payload}))
            .await;
        socket.next().await
    }

    async fn readers(&self) -> Vec<String> {
        self.database
            .rows("SELECT reader FROM notes ORDER BY id")
            .await
    }
}

#[tokio::test]
async fn rest_gives_null_for_an_unreadable_row_as_its_openapi_says() {
    let notes = Notes::serve(&["*"]).await;
    let (mine, theirs) = (json!({"reader": "tester"}), json!({"reader": "other"}));
    let created = notes.post("rest/v1/notes", theirs.clone()).await;
    let updated = notes
        .call("PATCH", "rest/v1/notes/1")
        .json(theirs.clone())
        .await;
    for (response, status) in [(&created, 201), (&updated, 200)] {
        assert_eq!(
            response.expect(status).text,
            r#"{"success":true,"data":null}"#
        );
        assert_eq!(
            ["location", "etag"].map(|name| response.header(name)),
            [None; 2]
        );
    }
    let bulk = notes
        .post("rest/v1/notes?fields=id", json!([theirs, mine, theirs]))
        .await;
    assert_eq!(bulk.expect(201).data(), json!([null, {"id": 4}, null]));
    let readable = notes
        .post(
            "rest/v1/notes",
            json!({"reader": "tester", "body": "plain"}),
        )
        .await;
    assert_eq!(readable.header("location"), Some("/t/rest/v1/notes/6"));
    assert!(!readable.text.contains("plain"), "{}", readable.text);
    assert_eq!(
        notes.readers().await,
        ["other", "other", "other", "tester", "other", "tester"]
    );

    let document = notes.call("GET", "rest/v1/openapi.json").await.json();
    let fits = |path: &str, method: &str, status: &str, body: Value| {
        let response = &document["paths"][path][method]["responses"][status];
        let mut schema = response["content"]["application/json"]["schema"].clone();
        schema["components"] = document["components"].clone();
        jsonschema::is_valid(&schema, &body)
    };
    for response in [&created, &bulk, &readable] {
        assert!(
            fits("/notes", "post", "201", response.json()),
            "{}",
            response.text
        );
    }
    assert!(fits("/notes/{id}", "patch", "200", updated.json()));
    assert!(!fits("/notes/{id}", "get", "200", updated.json()));
    assert!(!fits("/tags", "post", "201", created.json()));
}

#[tokio::test]
async fn graphql_gives_null_without_an_error_and_only_entities_with_rules_are_nullable() {
    let notes = Notes::serve(&["*"]).await;
    let mutation = r#"mutation {
        one: create_notes(input: {reader: "other"}) { id body }
        many: create_many_notes(input: [{reader: "other"}, {reader: "tester"}]) { id }
        moved: update_notes(id: 1, input: {reader: "other"}) { id }
        keyless: create_votes(input: {choice: "yes"}) { __typename }
    }"#;
    assert_eq!(
        gql::data(&notes.graphql(mutation).await),
        json!({"one": null, "many": [null, {"id": 4}], "moved": null, "keyless": {"__typename": "votes"}})
    );
    assert_eq!(notes.readers().await, ["other", "other", "other", "tester"]);
    let schema = notes.text("gql/v1/schema.graphql").await;
    for line in [
        "create_notes(input: notes_input!): notes\n",
        "create_many_notes(input: [notes_input!]!): [notes]!\n",
        "input: notes_patch!): notes\n",
        "create_tags(input: tags_input!): tags!\n",
        "create_many_tags(input: [tags_input!]!): [tags!]!\n",
    ] {
        assert!(schema.contains(line), "no {line} in {schema}");
    }
}

#[tokio::test]
async fn mcp_gives_null_that_fits_the_tool_s_output_schema() {
    let notes = Notes::serve(&["*"]).await;
    let tools = notes.mcp("tools/list", json!({})).await["tools"].take();
    let schema = |name: &str| {
        let mut tools = tools.as_array().unwrap().iter();
        &tools.find(|tool| tool["name"] == name).unwrap()["outputSchema"]
    };
    for (name, arguments) in [
        ("create_notes", json!({"input": {"reader": "other"}})),
        (
            "update_notes",
            json!({"id": 1, "input": {"reader": "other"}}),
        ),
    ] {
        let content = mcp::content(
            notes
                .mcp("tools/call", json!({"name": name, "arguments": arguments}))
                .await,
        );
        assert_eq!(content.get("data"), Some(&Value::Null));
        assert!(content["note"].as_str().unwrap().contains("was written"));
        assert!(jsonschema::is_valid(schema(name), &content));
        assert!(!jsonschema::is_valid(schema("create_tags"), &content));
    }
    assert_eq!(notes.readers().await, ["other", "other"]);
}

#[tokio::test]
async fn the_websocket_gives_null_in_the_row_s_place() {
    let notes = Notes::serve(&["*"]).await;
    let (mine, theirs) = (json!({"reader": "tester"}), json!({"reader": "other"}));
    let create = json!({"action": "notes", "operation": "create", "options": {"fields": "id"}, "input": [theirs, mine]});
    assert_eq!(
        notes.socket_call(create).await["payload"],
        json!([null, {"id": 3}])
    );
    let update = json!({"action": "notes", "operation": "update", "key": 1, "input": theirs});
    assert_eq!(notes.socket_call(update).await["payload"], json!([null]));
    assert_eq!(notes.readers().await, ["other", "other", "tester"]);
}

#[tokio::test]
async fn an_operation_that_discovery_leaves_out_gets_the_response_of_the_rules() {
    let notes = Notes::serve(&["*"]).await;
    assert_eq!(notes.call("GET", "rest/v1/vaults").await.data(), json!([]));
    for (method, path, status) in [
        ("GET", "rest/v1/vaults/1", 404),
        ("PATCH", "rest/v1/vaults/1", 404),
        ("DELETE", "rest/v1/vaults/1", 404),
        ("POST", "rest/v1/vaults", 403),
        ("DELETE", "rest/v1/notes/1", 403),
        ("DELETE", "rest/v1/notes/9", 404),
        ("PUT", "rest/v1/vaults", 405),
        ("GET", "odata/v1/vaults(1)", 404),
    ] {
        notes
            .call(method, path)
            .json(json!({}))
            .await
            .expect(status);
    }
    assert_eq!(
        notes
            .call("GET", "odata/v1/vaults")
            .await
            .expect(200)
            .json()["value"],
        json!([])
    );
    let expanded = notes.call("GET", "odata/v1/notes(1)?$expand=vault").await;
    assert_eq!(expanded.expect(200).json().get("vault"), Some(&Value::Null));
    let found = notes
        .post("query/v1/find", json!({"rootType": "vaults"}))
        .await;
    assert_eq!(found.expect(200).json()["rows"], json!([]));

    let read = notes.graphql("{ vaults { id } get_vaults(id: 1) { id } notes { vault { code } } }");
    assert_eq!(
        gql::data(&read.await),
        json!({"vaults": [], "get_vaults": null, "notes": [{"vault": null}]})
    );
    let delete = notes.graphql("mutation { delete_notes(id: 1) { id } }");
    delete.await.expect_error(200, "FORBIDDEN");

    assert_eq!(
        notes
            .post("mcp/v1/tools/list_vaults", json!({}))
            .await
            .data(),
        json!([])
    );
    notes
        .post("mcp/v1/tools/get_vaults", json!({"id": 1}))
        .await
        .expect(404);
    let refused = notes
        .mcp(
            "tools/call",
            json!({"name": "delete_notes", "arguments": {"id": 1}}),
        )
        .await;
    let text = refused["content"][0]["text"].as_str().unwrap();
    assert!(
        text.contains("no rule lets") && text.contains("Nothing was changed"),
        "{text}"
    );

    let create = json!({"action": "vaults", "operation": "create", "input": {}});
    assert_eq!(
        notes.socket_call(create).await["payload"]["code"],
        "FORBIDDEN"
    );
    assert_eq!(
        notes.database.rows("SELECT code FROM vaults").await,
        ["secret"]
    );
    assert_eq!(notes.readers().await, ["tester"]);
}

#[tokio::test]
async fn discovery_stays_valid_with_an_action_that_has_no_operation_left() {
    for offered in [&["notes", "vaults"][..], &["vaults"]] {
        let notes = Notes::serve(offered).await;
        let has_notes = offered.contains(&"notes");

        let openapi = notes.text("rest/v1/openapi.json").await;
        assert!(!openapi.contains(r#""/vaults"#) && !openapi.contains("delete_notes"));
        notes.server.write("openapi.txt", &openapi);
        let mut validator = conformance::python_program("openapi-spec-validator");
        conformance::run(validator.arg(notes.server.folder().join("openapi.txt"))).await;

        let mut graphql_js = conformance::node("graphql_schema.cjs");
        graphql_js.args([notes.server.url("/t/gql/v1"), jwt::token("demo", "")]);
        let schema = conformance::run(&mut graphql_js).await;
        for absent in ["vaults(", "vaults_page", "delete_notes", "Subscription"] {
            assert!(!schema.contains(absent), "{absent} in {schema}");
        }
        assert_eq!(schema.contains("vault: vaults"), has_notes, "{schema}");

        let tools = notes.mcp("tools/list", json!({})).await["tools"].take();
        let names = Vec::from_iter(tools.as_array().unwrap().iter().map(|tool| &tool["name"]));
        let expected = ["list_notes", "get_notes", "create_notes", "update_notes"];
        assert_eq!(names, if has_notes { &expected[..] } else { &[] });
        for list in ["resources/list", "resources/templates/list"] {
            let listed = notes.mcp(list, json!({})).await;
            assert!(
                listed.is_object() && !listed.to_string().contains("t/vaults"),
                "{listed}"
            );
        }

        assert_eq!(notes.text("stream/v1").await, r#"{"streams":[]}"#);
        assert!(!notes.text("odata/v1/").await.contains("vaults"));
        let metadata = notes.text("odata/v1/$metadata").await;
        let (_, set) = metadata.split_once(r#"<EntitySet Name="vaults""#).unwrap();
        assert!(metadata.contains(r#"<EntityType Name="vaults">"#));
        assert!(set.contains(r#"IncludeInServiceDocument="false""#), "{set}");
        assert_eq!(
            set.matches(r#"Property="Readable" Bool="false""#).count(),
            2,
            "{set}"
        );
    }
}

#[tokio::test]
async fn the_plan_names_the_rules_that_apply_and_keeps_their_conditions_for_those_who_may_explain()
{
    let notes = Notes::serve(&["*"]).await;
    let step = async |root: &str, query: &str, scopes: &str| {
        let call = notes.server.post(
            "/t/query/v1/plan",
            json!({"rootType": root, "query": query}),
        );
        call.bearer(&jwt::token("demo", scopes))
            .await
            .expect(200)
            .json()["steps"][0]
            .take()
    };
    assert_eq!(
        step("notes", "expand(vault)", "").await["rules"],
        json!([{"entity": "notes", "position": 1}, {"entity": "vaults", "position": null}])
    );
    assert_eq!(
        step("notes", "", "caprail:explain").await["rules"],
        json!([{"entity": "notes", "position": 1, "where": "reader eq @subject"}])
    );
    assert_eq!(
        step("vaults", "", "keeper").await["rules"],
        json!([{"entity": "vaults", "position": 0}])
    );
    assert_eq!(step("tags", "", "").await, json!({"source": "main"}));
}
