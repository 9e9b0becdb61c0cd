//! Functions as `pre` and `post` steps.

use caprail_tests::manifests::{self, WRITES, spec};
use caprail_tests::{Database, Kind, Server, Subscriber};
use serde_json::{Value, json};

use super::{action, modules, wait_for_error};

const SCRIPT: &str = "
    CREATE TABLE pot (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
    CREATE TABLE tea (
        id INTEGER PRIMARY KEY, tenant TEXT NOT NULL, pot INTEGER REFERENCES pot, cost INTEGER,
        name TEXT NOT NULL, price NUMERIC(10, 2), picked TIMESTAMP, grams INTEGER);
    INSERT INTO pot VALUES (1, 'Kyusu'), (2, 'Gaiwan');
    INSERT INTO tea VALUES
        (1, 'demo', 1, 3, 'Sencha 🍵', 4.50, '2024-03-01 06:30:00.123456', 25),
        (9007199254740993, 'demo', 2, 4, 'Oolong', NULL, NULL, 47),
        (3, 'other', 1, 5, 'Matcha', 9.00, NULL, 11);";
const TEAS: &str = "/t/rest/v1/teas";

struct Fixture {
    server: Server,
    database: Database,
    manifests: Vec<Value>,
}

impl Fixture {
    /// `teas` has the pipeline, and `plain` is the same entity without one.
    async fn open(pipeline: Value, others: &[Value]) -> Self {
        let database = Database::with(Kind::Sqlite, SCRIPT).await;
        let entities = json!([
            {
                "name": "teas", "source": "main", "table": "tea", "tenantColumn": "tenant",
                "fields": [{"name": "cost", "hidden": true}],
            },
            {
                "name": "pots", "source": "main", "table": "pot",
                "relations": [{"name": "teas", "entity": "teas", "join": {"id": "pot"}}],
            },
        ]);
        let capability = json!({"sources": [database.source("main")], "entities": entities});
        let mut manifests = manifests::open(capability, WRITES);
        spec(&mut manifests, "Action", "teas")["pipeline"] = pipeline;
        manifests.push(action("plain", json!({"entity": {"name": "teas"}})));
        manifests.extend_from_slice(others);
        Self {
            server: Server::start(&manifests::join(&manifests)).await,
            database,
            manifests,
        }
    }

    async fn with(stage: &str, function: Value) -> Self {
        Self::open(
            json!({stage: [{"function": "f"}]}),
            &[action("f", function)],
        )
        .await
    }

    async fn names(&self) -> Vec<String> {
        self.database
            .rows("SELECT name FROM tea ORDER BY name")
            .await
    }
}

#[tokio::test]
async fn a_post_step_sees_whole_rows_of_the_tenant_without_hidden_fields_and_an_echo_changes_nothing()
 {
    let Fixture {
        server,
        database: _kept,
        ..
    } = Fixture::with("post", modules::logging()).await;
    assert_eq!(
        server
            .get(&format!("{TEAS}?fields=id&limit=1"))
            .await
            .data(),
        json!([{"id": 1}])
    );
    server.wait_for_log("Sencha").await;
    for rest in ["", "/1", "?fields=name,price&sort=-grams"] {
        let plain = server.get(&format!("/t/rest/v1/plain{rest}")).await;
        assert_eq!(
            server.get(&format!("{TEAS}{rest}")).await.expect(200).text,
            plain.text
        );
    }
    let log = server.log();
    let seen: Vec<_> = log.lines().filter(|line| line.contains("logged")).collect();
    for unseen in ["cost", "tenant", "Matcha"] {
        assert!(!seen.concat().contains(unseen), "{seen:#?}");
    }
}

#[tokio::test]
async fn a_post_step_follows_its_rows_into_expansions_exports_writes_and_every_protocol() {
    let Fixture {
        server, database, ..
    } = Fixture::with("post", modules::dropping_tens()).await;
    let mut expected = server.get("/t/rest/v1/plain").await.data();
    (expected[0]["grams"], expected[1]["grams"]) = (json!(5), json!(7));
    assert_eq!(server.get(TEAS).await.data(), expected);

    let pots = server.get("/t/rest/v1/pots?fields=teas.grams").await;
    assert_eq!(pots.column("teas"), json!([[{"grams": 5}], [{"grams": 7}]]));
    let csv = server
        .get(&format!("{TEAS}?fields=grams"))
        .accept("text/csv")
        .await;
    assert_eq!(Vec::from_iter(csv.text.lines().skip(1)), ["5", "7"]);
    let gql = server
        .post("/t/gql/v1", json!({"query": "{ teas { grams } }"}))
        .await;
    assert_eq!(gql.data()["teas"], json!([{"grams": 5}, {"grams": 7}]));
    assert_eq!(server.get("/t/odata/v1/teas(1)").await.json()["grams"], 5);
    assert_eq!(
        server
            .post("/t/mcp/v1/tools/get_teas", json!({"id": 1}))
            .await
            .data()["grams"],
        5
    );

    let patched = server
        .patch(&format!("{TEAS}/1"), json!({"grams": 68}))
        .await;
    assert_eq!(patched.data()["grams"], 8);
    assert_eq!(
        database.rows("SELECT grams FROM tea WHERE id = 1").await,
        ["68"]
    );
}

#[tokio::test]
async fn a_post_step_follows_its_rows_into_streams() {
    let mut fixture = Fixture::with("post", modules::dropping_tens()).await;
    spec(&mut fixture.manifests, "Capability", "t")["entities"][0]["changes"] = json!({});
    spec(&mut fixture.manifests, "Package", "all")["protocols"] = json!(["stream"]);
    let server = Server::start(&manifests::join(&fixture.manifests)).await;
    let watch = server.get("/t/stream/v1/teas?snapshot=true&filter[id]=1");
    let mut subscriber = Subscriber::open(watch).await;
    assert_eq!(subscriber.next().await.json()["grams"], 5);
    assert_eq!(subscriber.next().await.event, "ready");
    fixture.database.run("UPDATE tea SET grams = 68").await;
    assert_eq!(subscriber.next().await.json()["grams"], 8);
}

#[tokio::test]
async fn other_steps_work_on_what_the_function_before_them_returned() {
    let pipeline = json!({"post": [
        {"rename": {"name": "title"}},
        {"compute": {"twice": "grams * 2"}},
        {"function": "units"},
        {"function": "echo"},
        {"compute": {"sum": "twice + grams + cost"}},
        {"mask": ["title"]},
    ]});
    let functions = [
        action("units", modules::dropping_tens()),
        action("echo", modules::echo()),
    ];
    let fixture = Fixture::open(pipeline, &functions).await;
    let rows = fixture
        .server
        .get(&format!("{TEAS}?fields=title,twice,sum"))
        .await
        .data();
    // Twice 25 and 47, without the tens.
    let row = |twice, sum| json!({"title": "***", "twice": twice, "sum": sum});
    assert_eq!(rows, json!([row(0, 25 + 3), row(4, 4 + 47 + 4)]));
}

#[tokio::test]
async fn what_a_post_step_returns_is_the_row_but_for_its_key() {
    let mut function =
        modules::returning(json!({"id": 8, "grams": "12", "rank": 1, "note": "new"}));
    function["function"]["adds"] = json!([{"name": "rank", "type": "integer"}]);
    let mut fixture = Fixture::with("post", function).await;
    let server = &fixture.server;
    let expected = json!({
        "id": 1, "pot": null, "name": null, "price": null, "picked": null, "grams": 12, "rank": 1, "note": "new",
    });
    assert_eq!(server.get(&format!("{TEAS}/1")).await.data(), expected);
    assert_eq!(
        server.get(&format!("{TEAS}/1?fields=rank")).await.data(),
        json!({"rank": 1})
    );
    let gql = server
        .post(
            "/t/gql/v1",
            json!({"query": "{ get_teas(id: 1) { name rank } }"}),
        )
        .await;
    assert_eq!(
        gql.json(),
        json!({"data": {"get_teas": {"name": null, "rank": 1}}})
    );

    spec(&mut fixture.manifests, "Action", "teas")["restrictions"] =
        json!({"selectableProperties": ["id"]});
    server.rewrite(&manifests::join(&fixture.manifests)).await;
    assert_eq!(
        server.get(&format!("{TEAS}/1")).await.data(),
        json!({"id": 1})
    );
}

#[tokio::test]
async fn a_post_step_that_fails_shows_no_row_and_keeps_its_message_for_the_log() {
    for (function, status, logged) in [
        (modules::throwing("a private word"), 500, "a private word"),
        (modules::returning("[]"), 500, "must return a JSON object"),
        (
            modules::returning(json!({"grams": "many"})),
            500,
            "'grams' takes an integer",
        ),
        (modules::endless("100ms"), 504, "ran past its timeout"),
    ] {
        let fixture = Fixture::with("post", function).await;
        let response = fixture.server.get(TEAS).await;
        assert!(
            !response
                .expect_error(status, "the function 'f'")
                .text
                .contains(logged)
        );
        fixture.server.wait_for_log(logged).await;
        let written = fixture.server.post(TEAS, json!({"name": "Assam"})).await;
        written.expect_error(500, "the write was made, but the function 'f'");
        assert_eq!(fixture.names().await[0], "Assam");
    }
}

#[tokio::test]
async fn a_pre_step_refuses_a_write_with_its_own_message_and_nothing_is_written() {
    let fixture = Fixture::with("pre", modules::throwing("no more tea 🫖")).await;
    let (server, before) = (&fixture.server, fixture.names().await);
    let tea = json!({"name": "Assam"});
    assert_eq!(
        server.post(TEAS, tea.clone()).await.expect(422).json()["detail"],
        "no more tea 🫖"
    );
    server
        .patch(&format!("{TEAS}/1"), tea.clone())
        .await
        .expect_error(422, "no more tea");
    let nested = server
        .post("/t/rest/v1/pots", json!({"name": "Tin", "teas": [tea]}))
        .await;
    nested.expect_error(422, "teas[0]: no more tea");
    let mutation = json!({"query": r#"mutation { create_teas(input: {name: "Assam"}) { id } }"#});
    server
        .post("/t/gql/v1", mutation)
        .await
        .expect_error(200, "no more tea");
    assert_eq!(fixture.names().await, before);
    assert_eq!(
        fixture.database.rows("SELECT count(*) FROM pot").await,
        ["2"]
    );
    server.get(TEAS).await.expect(200);
}

#[tokio::test]
async fn a_pre_step_decides_what_is_written_and_never_whose_it_is() {
    let fixture = Fixture::with(
        "pre",
        modules::returning(json!({"name": "Assam", "cost": 2})),
    )
    .await;
    fixture
        .server
        .post(TEAS, json!({"name": "x", "grams": 1}))
        .await
        .expect(201);
    let written = "SELECT tenant, cost, grams FROM tea WHERE name = 'Assam'";
    assert_eq!(fixture.database.rows(written).await, ["demo|2|NULL"]);

    let fixture = Fixture::with(
        "pre",
        modules::returning(json!({"name": "Assam", "tenant": "other"})),
    )
    .await;
    fixture
        .server
        .post(TEAS, json!({"name": "x"}))
        .await
        .expect_error(500, "the function 'f' failed");
    fixture
        .server
        .patch(&format!("{TEAS}/1"), json!({"name": "x"}))
        .await
        .expect_error(500, "the function 'f' failed");
    fixture
        .server
        .wait_for_log("it returned 'tenant', which is no field")
        .await;
    assert_eq!(fixture.names().await, ["Matcha", "Oolong", "Sencha 🍵"]);
}

#[tokio::test]
async fn steps_work_on_the_arguments_and_rows_of_sql_and_on_the_text_of_a_prompt() {
    let heavy = json!({
        "parameters": [{"name": "least", "type": "integer"}],
        "sql": {"source": "main", "native": "SELECT grams FROM tea WHERE tenant = :tenant AND id > :least"},
        "pipeline": {"pre": [{"function": "units"}], "post": [{"function": "units"}]},
    });
    let prompt =
        json!({"prompt": {"template": "Hello"}, "pipeline": {"post": [{"function": "bye"}]}});
    let others = [
        action("heavy", heavy),
        action("greet", prompt),
        action("units", modules::dropping_tens()),
        action("bye", modules::returning(json!({"text": "Goodbye"}))),
    ];
    let fixture = Fixture::open(json!({}), &others).await;
    let rows = fixture.server.get("/t/rest/v1/heavy?least=90").await;
    assert_eq!(rows.column("grams"), json!([5, 7]));
    let greeting = fixture
        .server
        .post("/t/gql/v1", json!({"query": "{ greet }"}))
        .await;
    assert_eq!(greeting.data()["greet"], "Goodbye");
}

#[tokio::test]
async fn a_step_follows_edits_of_its_function_and_is_never_skipped() {
    let mut fixture = Fixture::with("post", modules::echo()).await;
    let mut edit = async |function: Option<Value>| {
        fixture
            .manifests
            .retain(|manifest| manifest["metadata"]["name"] != "f");
        fixture
            .manifests
            .extend(function.map(|function| action("f", function)));
        fixture
            .server
            .rewrite(&manifests::join(&fixture.manifests))
            .await;
        let errors =
            fixture.server.admin("/status").await.json()["capabilities"]["t"]["faults"].take();
        (fixture.server.get(TEAS).await, errors)
    };
    assert_eq!(
        edit(Some(modules::dropping_tens())).await.0.column("grams"),
        json!([5, 7])
    );
    let (rows, errors) = edit(Some(modules::without_handle())).await;
    assert_eq!(rows.column("grams"), json!([5, 7]));
    assert_eq!(
        errors.as_array().unwrap().len(),
        1,
        "only the function has an error: {errors}"
    );
    edit(None)
        .await
        .0
        .expect_error(503, "a function in the pipeline of teas is not ready");
    wait_for_error(&fixture.server, "no function 'f'").await;
}

#[tokio::test]
async fn a_write_whose_post_step_fails_is_audited_as_written() {
    let fixture = Fixture::with("post", modules::throwing("no")).await;
    let response = fixture
        .server
        .post(TEAS, json!({"id": 5, "name": "Assam"}))
        .await;
    response.expect_error(500, "the write was made");
    fixture.server.wait_for_log(r#"outcome="written""#).await;
}
