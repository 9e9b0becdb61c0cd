//! PostgreSQL's own policies: each statement has its caller's claims and role, and no other statement has them.

use caprail_tests::manifests::{self, WRITES, resource};
use caprail_tests::{Call, Database, Kind, Launch, Pooler, Server, Subscriber, eventually, jwt};
use futures::future::join_all;
use serde_json::{Value, json};
use tokio::sync::OnceCell;

/// Roles belong to the whole server. The login user has no right of its own, like PostgREST's `authenticator`.
const ROLES: &str = "
    CREATE ROLE policy_user; CREATE ROLE policy_anon; CREATE ROLE policy_auditor; CREATE ROLE policy_foreign;
    CREATE USER policy_login NOINHERIT IN ROLE policy_user, policy_anon, policy_auditor";

/// Users 1 to 16 each own the notes `n` and `100 + n`, and only note 101 is public. `auth.uid()` is Supabase's.
const SCRIPT: &str = "
    CREATE SCHEMA auth;
    GRANT USAGE ON SCHEMA auth TO PUBLIC;
    CREATE FUNCTION auth.uid() RETURNS uuid LANGUAGE sql STABLE AS $$
        SELECT coalesce(nullif(current_setting('request.jwt.claim.sub', true), ''),
                        nullif(current_setting('request.jwt.claims', true), '')::jsonb ->> 'sub')::uuid $$;
    CREATE TABLE folders (id integer PRIMARY KEY);
    INSERT INTO folders VALUES (1);
    CREATE TABLE notes (
        id integer PRIMARY KEY,
        folder_id integer DEFAULT 1 REFERENCES folders,
        owner uuid NOT NULL DEFAULT auth.uid(),
        email text DEFAULT current_setting('request.jwt.claims', true)::json ->> 'email',
        public boolean NOT NULL DEFAULT false);
    INSERT INTO notes SELECT base + n, 1, lpad(n::text, 32, '0')::uuid, NULL, base + n = 101
        FROM generate_series(1, 16) n, unnest('{0,100}'::int[]) base;
    ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON notes USING (owner = auth.uid());
    CREATE POLICY published ON notes FOR SELECT USING (public);
    CREATE POLICY audited ON notes FOR SELECT TO policy_auditor USING (true);
    CREATE VIEW whoami AS SELECT 1 AS id, current_user::text AS role,
        nullif(current_setting('request.jwt.claims', true), '')::json AS claims,
        nullif(current_setting('request.tenant', true), '') AS tenant;
    GRANT ALL ON notes, folders TO policy_user;
    GRANT SELECT ON notes TO policy_anon, policy_auditor;
    GRANT SELECT ON whoami TO policy_user, policy_anon, policy_auditor";

const NOTES: &str = "/t/rest/v1/notes";
const WHOAMI: &str = "/t/rest/v1/whoami/1";

async fn database() -> Database {
    static CREATED: OnceCell<()> = OnceCell::const_new();
    let database = Database::new(Kind::Postgres).await;
    CREATED.get_or_init(|| database.run(ROLES)).await;
    database.run(SCRIPT).await;
    database
}

fn login_url(database: &Database) -> String {
    database.url.replace("//postgres@", "//policy_login@")
}

fn session() -> Value {
    let allowed = ["policy_user", "policy_auditor"];
    json!({"claims": true, "role": {"from": "caller.claims.role", "allowed": allowed, "anonymous": "policy_anon"}})
}

/// The three tables, and the SQL Actions `native`, `portable` and `publish`.
fn manifests_of(url: &str, session: Value) -> Vec<Value> {
    let entity = |name| json!({"name": name, "source": "main", "table": name, "key": ["id"]});
    let mut entities = ["notes", "folders", "whoami"].map(entity);
    entities[1]["relations"] =
        json!([{"name": "notes", "entity": "notes", "join": {"id": "folder_id"}}]);
    let source = json!({"name": "main", "postgres": {"url": url, "session": session}});
    let spec = json!({"sources": [source], "entities": entities, "auth": {"jwt": jwt::auth()}});
    let mut all = manifests::open(spec, WRITES);
    let action = |name, sql| resource("Action", name, json!({"capability": "t", "sql": sql}));
    let ids = "SELECT id FROM notes ORDER BY id";
    let publish = "UPDATE notes SET public = true";
    all.extend([
        jwt::secret(),
        action("native", json!({"source": "main", "native": ids})),
        action("portable", json!({"query": ids})),
        action(
            "publish",
            json!({"source": "main", "native": publish, "writes": true}),
        ),
    ]);
    manifests::spec(&mut all, "Action", "whoami")["entity"]["operations"] = json!(["get"]);
    all
}

fn capability(all: &mut [Value]) -> &mut Value {
    manifests::spec(all, "Capability", "t")
}

fn push(list: &mut Value, item: Value) {
    list.as_array_mut().unwrap().push(item);
}

async fn serve(all: &[Value]) -> Server {
    Server::start(&manifests::join(all)).await
}

async fn start() -> (Database, Server) {
    let database = database().await;
    let server = serve(&manifests_of(&login_url(&database), session())).await;
    (database, server)
}

fn uid(user: usize) -> String {
    format!("00000000-0000-0000-0000-{user:012}")
}

fn claims(user: usize, role: Value) -> Value {
    let mut claims = jwt::claims("acme", "");
    claims["sub"] = json!(uid(user));
    claims["email"] = json!(format!("o'{user}\"; --\\@example.com"));
    claims["role"] = role;
    claims
}

fn token(user: usize) -> String {
    jwt::sign(&claims(user, json!("policy_user")), jwt::SECRET)
}

async fn ids(call: Call) -> Value {
    call.await.column("id")
}

#[tokio::test]
async fn every_kind_of_read_sees_what_the_policies_show_its_caller() {
    let database = database().await;
    let tags = "CREATE TABLE tags (id INTEGER PRIMARY KEY, note_id INTEGER);
        INSERT INTO tags VALUES (20, 2), (30, 3)";
    let other = Database::with(Kind::Sqlite, tags).await;
    let mut all = manifests_of(&login_url(&database), session());
    push(&mut capability(&mut all)["sources"], other.source("other"));
    let tags = json!({"name": "tags", "source": "other", "table": "tags"});
    push(&mut capability(&mut all)["entities"], tags);
    let query = "SELECT t.id FROM tags t JOIN notes n ON n.id = t.note_id";
    let joined = json!({"capability": "t", "sql": {"query": query}});
    all.push(resource("Action", "joined", joined));
    let server = serve(&all).await;
    assert_eq!(server.load_error("main").await, None);

    for user in [2, 3] {
        let get = |path: &str| server.get(&format!("/t/{path}")).bearer(&token(user));
        let visible = json!([user, 101, 100 + user]);
        for action in ["notes", "native", "portable"] {
            assert_eq!(ids(get(&format!("rest/v1/{action}"))).await, visible);
        }
        assert_eq!(ids(get("rest/v1/joined")).await, json!([user * 10]));
        get("rest/v1/notes/4").await.expect(404);
        assert_eq!(get("odata/v1/notes/$count").await.expect(200).text, "3");
        let folder = get("odata/v1/folders(1)?$expand=notes").await.json();
        assert_eq!(folder["notes"].as_array().unwrap().len(), 3, "{folder}");
        let export = get("rest/v1/notes").accept("application/x-ndjson").await;
        let id = |line| serde_json::from_str::<Value>(line).unwrap()["id"].clone();
        assert_eq!(Value::from_iter(export.text.lines().map(id)), visible);
    }
    assert_eq!(ids(server.get(NOTES)).await, json!([101]));
    let export = server
        .get("/t/rest/v1/folders")
        .accept("application/x-ndjson");
    export.await.expect_error(403, "a policy or a grant");
    let refused = server.get("/t/rest/v1/folders").await;
    refused.expect_error(403, "a policy or a grant");
    assert!(!refused.text.contains("permission denied"));
}

#[tokio::test]
async fn writes_take_defaults_from_the_claims_and_a_refusal_is_403() {
    let (database, server) = start().await;
    let (token, note) = (token(2), |id: u32| format!("{NOTES}/{id}"));
    let create = |body| server.post(NOTES, body).bearer(&token);
    let publish = |id| {
        server
            .patch(&note(id), json!({"public": true}))
            .bearer(&token)
    };
    create(json!({"id": 200})).await.expect(201);
    assert_eq!(
        database
            .rows("SELECT owner, email FROM notes WHERE id = 200")
            .await,
        [format!("{}|o'2\"; --\\@example.com", uid(2))]
    );

    let everything = "SELECT * FROM notes ORDER BY id";
    let before = database.rows(everything).await;
    let theirs = json!({"id": 201, "owner": uid(3)});
    create(theirs.clone())
        .await
        .expect_error(403, "a policy or a grant");
    create(json!([{"id": 202}, theirs])).await.expect(403);
    let give_away = server.patch(&note(2), json!({"owner": uid(3)}));
    give_away.bearer(&token).await.expect(403);
    publish(101).await.expect(403);
    publish(3).await.expect(404);
    publish(101).header("if-match", "*").await.expect(403);
    publish(3).header("if-match", "*").await.expect(404);
    server.delete(&note(101)).bearer(&token).await.expect(403);
    server.delete(&note(3)).bearer(&token).await.expect(404);
    server.post(NOTES, json!({"id": 203})).await.expect(403);
    server
        .post("/t/rest/v1/publish", json!({}))
        .await
        .expect(403);
    assert_eq!(database.rows(everything).await, before);

    assert!(server.delete(&note(102)).bearer(&token).await.status < 300);
    let command = server.post("/t/rest/v1/publish", json!({}));
    command.bearer(&token).await.expect(200);
    let public = database.rows("SELECT id FROM notes WHERE public ORDER BY id");
    assert_eq!(public.await, ["2", "101", "200"]);
}

#[tokio::test]
async fn each_kind_of_caller_has_its_claims_and_only_an_allowed_role() {
    let database = database().await;
    let mut all = manifests_of(&login_url(&database), session());
    let key = |name, claims| {
        let from = json!({"secretKeyRef": {"name": "keys", "key": name}});
        json!({"name": name, "keyFrom": from, "tenant": "acme", "claims": claims})
    };
    capability(&mut all)["auth"]["apiKeys"] = json!([
        key("ci", json!({"role": "policy_auditor"})),
        key("bot", json!({"role": "policy_user", "sub": uid(5)})),
        key("bare", json!({"team": "build"})),
    ]);
    let keys = json!({"ci": "key-ci", "bot": "key-bot", "bare": "key-bare"});
    all.push(json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "keys"}, "stringData": keys}));
    let server = serve(&all).await;

    let expect = async |call: Call, role: &str, claims: Value, tenant: &str| {
        let expected = json!({"id": 1, "role": role, "claims": claims, "tenant": tenant});
        assert_eq!(call.await.data(), expected);
    };
    let whoami = || server.get(WHOAMI);
    let mut signed = claims(2, json!("policy_user"));
    signed["app"] = json!({"teams": ["a", "é"], "level": 3});
    let user = whoami().bearer(&jwt::sign(&signed, jwt::SECRET));
    expect(user, "policy_user", signed, "acme").await;
    expect(
        whoami(),
        "policy_anon",
        json!({"role": "policy_anon"}),
        "demo",
    )
    .await;
    let named = json!({"role": "policy_auditor", "sub": "ci"});
    expect(whoami().api_key("key-ci"), "policy_auditor", named, "acme").await;
    assert_eq!(
        ids(server.get(NOTES).api_key("key-bot")).await,
        json!([5, 101, 105])
    );

    whoami()
        .api_key("key-bare")
        .await
        .expect_error(403, "names no database role");
    for (role, cause) in [
        (json!("postgres"), "'postgres' is not allowed"),
        (json!("none"), "'none' is not allowed"),
        (json!("POLICY_USER"), "is not allowed"),
        (json!(["policy_user"]), "is not text"),
        (Value::Null, "is missing"),
    ] {
        let token = jwt::sign(&claims(2, role), jwt::SECRET);
        let native = server.get("/t/rest/v1/native");
        for call in [whoami(), native, server.post(NOTES, json!({"id": 200}))] {
            call.bearer(&token).await.expect_error(403, cause);
        }
    }
}

/// Sixteen callers of one tenant, in two roles, read and write at once. Refusals and other errors come in between.
async fn sixteen_callers(server: &Server, rounds: usize) {
    let mut no_uuid = claims(0, json!("policy_user"));
    no_uuid["sub"] = json!("nobody");
    let no_uuid = jwt::sign(&no_uuid, jwt::SECRET);
    join_all((1..=16).map(async |user| {
        let is_auditor = user % 4 == 1;
        let role = if is_auditor {
            "policy_auditor"
        } else {
            "policy_user"
        };
        let claims = claims(user, json!(role));
        let token = jwt::sign(&claims, jwt::SECRET);
        let get = |path: &str| server.get(path).bearer(&token);
        for round in 0..rounds {
            let seen = get(WHOAMI).await.data();
            assert_eq!((&seen["claims"], &seen["role"]), (&claims, &json!(role)));
            let expected = match is_auditor {
                true => Value::from_iter((1..=16).chain(101..=116)),
                false => json!([user, 101, 100 + user]),
            };
            assert_eq!(ids(get(NOTES)).await, expected);
            let status = if is_auditor { 403 } else { 200 };
            get("/t/rest/v1/folders/1").await.expect(status);
            if round % 10 == user % 10 {
                let change = server.patch(&format!("{NOTES}/{user}"), json!({"email": "new"}));
                change.bearer(&token).await.expect(status);
                assert_eq!(ids(get("/t/rest/v1/native")).await, expected);
                server.get(NOTES).bearer(&no_uuid).await.expect(400);
            }
        }
    }))
    .await;
}

#[tokio::test]
async fn sixteen_callers_on_shared_connections_keep_their_own_settings_and_leave_none() {
    let database = database().await;
    database
        .run(&format!(
            "GRANT CREATE ON SCHEMA public TO policy_login; {}",
            may_create_schemas(&database)
        ))
        .await;
    let mut all = manifests_of(&login_url(&database), session());
    capability(&mut all)["sources"][0]["postgres"]["maxConnections"] = json!(3);
    let documents = json!({"capability": "t", "documents": {"source": "main", "pattern": "chats"}});
    all.push(resource("Action", "chats", documents));
    push(
        &mut manifests::spec(&mut all, "Package", "all")["protocols"],
        json!("docs"),
    );
    let launch = Launch::new(&manifests::join(&all)).env("TOKIO_WORKER_THREADS", "2");
    let server = launch.start().await;

    // Documents are read as the login user, on the same connections. None of the roles may read their tables.
    let docs = |route: &str, body| {
        server
            .post(&format!("/t/docs/v1/{route}"), body)
            .bearer(&token(2))
    };
    let document = json!({"path": "chats/one", "data": {"text": "hello"}});
    docs("document/create", document).await.expect(201);
    let as_login_user = async || {
        for _ in 0..100 {
            let read = docs("document/get", json!({"path": "chats/one"})).await;
            assert_eq!(read.expect(200).json()["text"], "hello");
        }
    };
    tokio::join!(sixteen_callers(&server, 40), as_login_user());
    as_login_user().await;
    let open = "SELECT query FROM pg_stat_activity WHERE datname = current_database() AND state LIKE 'idle in%'";
    eventually("no transaction is open", async || {
        database.rows(open).await.is_empty()
    })
    .await;
}

/// Only a statement that has proved fast is pipelined. Reads that are held up behind a lock show that this one was.
#[tokio::test]
async fn reads_that_are_pipelined_keep_their_own_settings() {
    let database = database().await;
    let gated = "ALTER VIEW whoami RENAME TO ungated;
        CREATE VIEW whoami AS SELECT * FROM ungated WHERE pg_advisory_xact_lock_shared(1)::text = '';
        GRANT SELECT ON whoami TO PUBLIC";
    database.run(gated).await;
    let all = manifests::join(&manifests_of(&login_url(&database), session()));
    let launch = Launch::new(&all).env("RUST_LOG", "info,caprail_sources=debug");
    let server = launch.env("TOKIO_WORKER_THREADS", "2").start().await;
    let read = async |user: usize| {
        let claims = claims(user, json!(["policy_user", "policy_auditor"][user % 2]));
        let token = jwt::sign(&claims, jwt::SECRET);
        let seen = server.get(WHOAMI).bearer(&token).await.data();
        assert_eq!((&seen["claims"], &seen["role"]), (&claims, &claims["role"]));
    };
    let connected = tokio_postgres::connect(&database.url, tokio_postgres::NoTls);
    let (locker, socket) = connected.await.unwrap();
    tokio::spawn(socket);
    eventually("reads share a connection", async || {
        // After the short wait the results come from the shared connection, and after the long one the log says so.
        for seconds in [0.04, 0.3] {
            for user in 0..100 {
                read(user).await;
            }
            locker
                .batch_execute("SELECT pg_advisory_lock(1)")
                .await
                .unwrap();
            let unlock = format!("SELECT pg_sleep({seconds}); SELECT pg_advisory_unlock(1)");
            let reads = join_all((1..=16).map(&read));
            tokio::join!(reads, locker.batch_execute(&unlock))
                .1
                .unwrap();
        }
        server.log().contains("held up on a shared connection")
    })
    .await;
}

#[tokio::test]
async fn sixteen_callers_behind_pgbouncer_keep_their_own_settings_and_leave_none() {
    let database = database().await;
    let pooler = Pooler::start("policy_login").await;
    let url = login_url(&database.at_port(pooler.port));
    let mut all = manifests_of(&url, session());
    capability(&mut all)["sources"][0]["postgres"]["preparedStatements"] = json!(false);
    let server = serve(&all).await;

    // Another client of the pooler gets the one server connection, between Caprail's transactions.
    let (client, socket) = tokio_postgres::connect(&url, tokio_postgres::NoTls)
        .await
        .unwrap();
    tokio::spawn(socket);
    let nothing_is_left = async || {
        let left = "SELECT concat(current_user, current_setting('request.jwt.claims', true),
            current_setting('request.tenant', true))";
        for _ in 0..100 {
            let row = client.query_typed_one(left, &[]).await.unwrap();
            assert_eq!(row.get::<_, &str>(0), "policy_login");
        }
    };
    tokio::join!(sixteen_callers(&server, 10), nothing_is_left());
    nothing_is_left().await;
}

#[tokio::test]
async fn a_changed_session_takes_effect_on_reload_in_every_tenant_s_database() {
    let (shared, own) = (database().await, database().await);
    for database in [&shared, &own] {
        database
            .run("GRANT SELECT ON notes, folders, whoami TO policy_login")
            .await;
    }
    own.run("DELETE FROM notes WHERE id = 102").await;
    let mut all = manifests_of(&login_url(&shared), session());
    capability(&mut all)["sources"][0]["tenants"] =
        json!([{"tenant": "acme", "url": login_url(&own)}]);
    let server = serve(&all).await;
    let notes = || server.get(NOTES).bearer(&token(2));
    let create = || server.post(NOTES, json!({"id": 200})).bearer(&token(2));
    assert_eq!(ids(notes()).await, json!([2, 101]));

    let mut change = async |session: Value| {
        capability(&mut all)["sources"][0]["postgres"]["session"] = session;
        server.rewrite(&manifests::join(&all)).await;
        server.get(WHOAMI).bearer(&token(2)).await.data()
    };
    let seen =
        change(json!({"role": {"from": "caller.claims.role", "allowed": ["policy_user"]}})).await;
    assert_eq!(
        seen,
        json!({"id": 1, "role": "policy_user", "claims": null, "tenant": null})
    );
    server
        .get(WHOAMI)
        .await
        .expect_error(403, "anonymous callers have no database role");

    let seen = change(json!({"claims": true})).await;
    assert_eq!(
        (&seen["role"], &seen["tenant"]),
        (&json!("policy_login"), &json!("acme"))
    );
    assert_eq!(server.get(WHOAMI).await.data()["claims"], json!({}));
    assert_eq!(ids(notes()).await, json!([2, 101]));
    create().await.expect(403);

    let seen = change(json!({})).await;
    assert_eq!(
        seen,
        json!({"id": 1, "role": "policy_login", "claims": null, "tenant": null})
    );
    assert_eq!(ids(notes()).await, json!([101]));
    create().await.expect_error(403, "a policy or a grant");
}

#[tokio::test]
async fn a_role_that_cannot_be_taken_is_a_load_error_and_never_the_login_user() {
    let database = database().await;
    let mut all = manifests_of(&login_url(&database), session());
    let server = serve(&all).await;
    let mut allow = async |role: &str| {
        let session = &mut capability(&mut all)["sources"][0]["postgres"]["session"];
        session["role"]["allowed"] = json!(["policy_user", role]);
        server.rewrite(&manifests::join(&all)).await;
        jwt::sign(&claims(2, json!(role)), jwt::SECRET)
    };
    for (role, cause) in [
        ("policy_foreign", "GRANT policy_foreign TO policy_login"),
        ("policy_absent", "has no role 'policy_absent'"),
    ] {
        let refused = allow(role).await;
        server.expect_load_error("main", &[cause]).await;
        server.get(WHOAMI).bearer(&refused).await.expect(503);
        server
            .post(NOTES, json!({"id": 200}))
            .bearer(&refused)
            .await
            .expect(503);
        server.get(WHOAMI).bearer(&token(2)).await.expect(200);
    }
    let none = allow("none").await;
    server.wait_for_log("'none' is no role").await;
    server.get(WHOAMI).bearer(&none).await.expect(404);
}

#[tokio::test]
async fn no_stream_sends_what_a_policy_or_a_grant_would_hide() {
    let database = database().await;
    let grants = "GRANT ALL ON notes, folders, whoami TO policy_login";
    database
        .run(&format!("{grants}; {}", may_create_schemas(&database)))
        .await;
    database
        .run("ALTER TABLE folders OWNER TO policy_login")
        .await;
    let mut all = manifests_of(&login_url(&database), json!({"claims": true}));
    for entity in 0..2 {
        capability(&mut all)["entities"][entity]["changes"] = json!({});
    }
    push(
        &mut manifests::spec(&mut all, "Package", "all")["protocols"],
        json!("stream"),
    );
    let server = serve(&all).await;
    let stream = |entity: &str| {
        server
            .get(&format!("/t/stream/v1/{entity}"))
            .bearer(&token(2))
    };
    server
        .expect_load_error("notes", &["row-level security"])
        .await;
    stream("notes").await.expect(503);
    let mut folders = Subscriber::open(stream("folders")).await;
    database.run("INSERT INTO folders VALUES (2)").await;
    assert!(folders.next().await.data.contains(r#""id":2"#));

    capability(&mut all)["sources"][0]["postgres"]["session"] = session();
    server.rewrite(&manifests::join(&all)).await;
    server
        .expect_load_error("folders", &["session sets a role"])
        .await;
    stream("folders").await.expect(503);
    database.run("INSERT INTO folders VALUES (3)").await;
    while let Some(event) = folders.try_next().await {
        assert!(!event.data.contains(r#""id":3"#), "{event:?}");
    }
    let read = server.get("/t/rest/v1/folders").bearer(&token(2));
    assert_eq!(ids(read).await, json!([1, 2, 3]));
}

fn may_create_schemas(database: &Database) -> String {
    format!(
        "GRANT CREATE ON DATABASE {} TO policy_login",
        name(database)
    )
}

fn name(database: &Database) -> &str {
    database.url.rsplit('/').next().unwrap()
}

/// Whoever books a room first keeps it, which each of two concurrent bookings would find to be so.
async fn bookings(kind: Kind) -> (Database, Server) {
    let script = "CREATE TABLE rooms (id INTEGER PRIMARY KEY);
        INSERT INTO rooms VALUES (1), (2), (3), (4);
        CREATE TABLE bookings (id INTEGER PRIMARY KEY, room_id INTEGER NOT NULL, holder VARCHAR(40) NOT NULL)";
    let database = Database::with(kind, script).await;
    let mut source = database.source("main");
    if kind == Kind::Postgres {
        let stricter = "SET default_transaction_isolation = 'repeatable read'";
        database
            .run(&format!("ALTER DATABASE {} {stricter}", name(&database)))
            .await;
        source["postgres"]["session"] = json!({"claims": true});
    }
    let check = "holder eq @subject and room/bookings/all(b: b/holder eq @subject)";
    let entities = json!([
        {"name": "rooms", "source": "main", "table": "rooms",
         "relations": [{"name": "bookings", "entity": "bookings", "join": {"id": "room_id"}}]},
        {"name": "bookings", "source": "main", "table": "bookings",
         "relations": [{"name": "room", "entity": "rooms", "join": {"room_id": "id"}}],
         "rules": [{"operations": ["read"]}, {"operations": ["create"], "check": check}]},
    ]);
    let spec = json!({"sources": [source], "entities": entities, "auth": {"jwt": jwt::auth()}});
    let server = serve(&[manifests::open(spec, WRITES), vec![jwt::secret()]].concat()).await;
    (database, server)
}

fn booking(room: usize, user: usize) -> Value {
    json!({"id": room * 100 + user, "room_id": room, "holder": uid(user)})
}

async fn book(server: &Server, user: usize, body: Value) -> u16 {
    let call = server.post("/t/rest/v1/bookings", body);
    call.bearer(&token(user)).await.status
}

#[tokio::test]
async fn a_write_that_waited_for_the_lock_of_the_rules_sees_what_its_holder_committed() {
    for kind in Kind::ALL {
        let (database, server) = bookings(kind).await;
        for room in 1..=4 {
            let attempts = (1..=8).map(|user| book(&server, user, booking(room, user)));
            let mut statuses = join_all(attempts).await;
            statuses.sort_unstable();
            assert_eq!(
                statuses,
                [201, 403, 403, 403, 403, 403, 403, 403],
                "{kind:?}"
            );
        }
        assert_eq!(database.rows("SELECT count(*) FROM bookings").await, ["4"]);
    }
}

#[tokio::test]
async fn a_long_wait_for_the_lock_of_the_rules_is_a_conflict_and_spares_other_databases() {
    let postgres = (
        Kind::Postgres,
        "CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(8); RETURN NEW; END';
         CREATE TRIGGER slow BEFORE INSERT ON bookings FOR EACH ROW WHEN (NEW.id = 101) EXECUTE FUNCTION slow()",
        "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'",
    );
    let mariadb = (
        Kind::MariaDb,
        "CREATE TRIGGER slow BEFORE INSERT ON bookings FOR EACH ROW SET @slept = SLEEP(8 * (NEW.id = 101))",
        "SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND state = 'User sleep'",
    );
    join_all([postgres, mariadb].map(async |(kind, trigger, sleeping)| {
        let ((database, server), (_other, elsewhere)) =
            (bookings(kind).await, bookings(kind).await);
        database.run(trigger).await;
        let holder = book(&server, 1, json!([booking(1, 1), booking(2, 1)]));
        let others = async {
            eventually("the lock is held", async || {
                !database.rows(sleeping).await.is_empty()
            })
            .await;
            tokio::join!(
                book(&server, 2, booking(3, 2)),
                book(&elsewhere, 2, booking(3, 2))
            )
        };
        assert_eq!(tokio::join!(holder, others), (201, (409, 201)), "{kind:?}");
        assert_eq!(book(&server, 2, booking(3, 2)).await, 201, "{kind:?}");
    }))
    .await;
}
