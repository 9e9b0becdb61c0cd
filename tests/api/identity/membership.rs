//! A user that belongs to several tenants, and names one.

use std::time::{Duration, Instant};

use caprail_client::Client;
use caprail_client::model::{
    ErrorKind, Operation, Protocol, Query, Request, Service, SessionRequest, Tenant,
};
use caprail_tests::manifests::{self, READS, resource};
use caprail_tests::{
    Call, Database, DatabaseOptions, DatabaseServer, Kind, Launch, Server, Socket, Subscriber,
    eventually, jwt,
};
use serde_json::{Value, json};

/// Ann is in two tenants, and has two rows in one of them. Bob is in one.
const TABLES: &str = "
    CREATE TABLE member (id INTEGER PRIMARY KEY, login VARCHAR(20), badge INTEGER, org VARCHAR(20), role VARCHAR(20));
    INSERT INTO member VALUES
        (1, 'ann', 7, 'acme', 'edit'), (2, 'ann', 7, 'acme', 'audit bill'), (3, 'ann', 7, 'globex', NULL),
        (4, 'bob', 8, 'globex', 'edit');
    CREATE TABLE note (id INTEGER PRIMARY KEY, org VARCHAR(20) NOT NULL, body VARCHAR(20));
    INSERT INTO note VALUES (1, 'acme', 'of acme'), (2, 'globex', 'of globex'), (3, 'demo', 'of demo');";

/// The key of the tenant `acme` whose name is that of the user Bob.
const KEY: &str = "a-key-named-bob";

/// `subject` is the field that holds it. The rules of `members` let nobody read them.
async fn serve(database: &Database, subject: &str) -> Server {
    let key = json!({"name": "bob", "tenant": "acme", "keyFrom": {"secretKeyRef": {"name": "keys", "key": "bob"}}});
    let spec = json!({
        "sources": [database.source("main")],
        "entities": [
            {"name": "notes", "source": "main", "table": "note", "tenantColumn": "org", "changes": {}},
            {
                "name": "members", "source": "main", "table": "member", "tenantColumn": "org",
                "fields": [{"name": "role", "hidden": true}],
                "rules": [{"operations": ["read"], "where": "id lt 0"}],
            },
        ],
        "auth": {
            "jwt": jwt::auth(),
            "apiKeys": [key],
            "membership": {"entity": "members", "subject": subject, "tenant": "org", "scopes": "role"},
        },
        "cors": {"origins": ["*"]},
    });
    let mut all = manifests::open(spec, READS);
    manifests::spec(&mut all, "Package", "all")["protocols"] =
        Protocol::ALL.map(Protocol::name).into();
    let documents = json!({"capability": "t", "documents": {"source": "main", "pattern": "memos"}});
    all.extend((!database.kind.is_mysql_family()).then(|| resource("Action", "memos", documents)));
    let scoped = json!({
        "capability": "t", "version": "v2", "protocols": ["rest"], "actions": ["notes"],
        "scopes": ["edit", "audit", "bill", "signed-in"],
    });
    all.extend([resource("Package", "scoped", scoped), jwt::secret()]);
    Launch::new(&manifests::join(&all))
        .env("CAPRAIL_SECRET_KEYS_BOB", KEY)
        .start()
        .await
}

fn token(subject: &str) -> String {
    jwt::sign(&jwt::member_claims(subject), jwt::SECRET)
}

fn token_with(subject: &str, claim: &str, value: Value) -> String {
    let mut claims = jwt::member_claims(subject);
    claims[claim] = value;
    jwt::sign(&claims, jwt::SECRET)
}

/// The notes, in the tenant that is named unless it is empty.
fn notes(server: &Server, credential: &str, tenant: &str) -> Call {
    let call = server.get("/t/rest/v1/notes").bearer(credential);
    match tenant {
        "" => call,
        tenant => call.header("x-tenant", tenant),
    }
}

/// A socket that has sent its first frame.
async fn socket(server: &Server, payload: Value) -> Socket {
    let mut socket = Socket::connect(&server.url("/t/ws/v1"), &[]).await.unwrap();
    socket
        .send(json!({"id": 0, "type": "auth", "payload": payload}))
        .await;
    socket
}

async fn graphql_socket(
    server: &Server,
    headers: &[(&'static str, &str)],
    payload: Value,
) -> Socket {
    let headers = [
        headers,
        &[("sec-websocket-protocol", "graphql-transport-ws")],
    ]
    .concat();
    let mut socket = Socket::connect(&server.url("/t/gql/v1"), &headers)
        .await
        .unwrap();
    socket
        .send(json!({"type": "connection_init", "payload": payload}))
        .await;
    socket
}

/// The body of the one note that a call on the socket lists.
async fn listed_on(socket: &mut Socket) -> Value {
    socket
        .send(json!({"id": 1, "type": "call", "payload": {"action": "notes", "operation": "list"}}))
        .await;
    let mut rows = socket.next().await;
    assert_eq!(socket.next().await["type"], "complete", "{rows}");
    rows["payload"][0]["body"].take()
}

#[tokio::test]
async fn a_member_names_one_of_its_tenants_and_has_the_scopes_of_its_rows_there() {
    for kind in Kind::ALL {
        let database = Database::with(kind, TABLES).await;
        let server = serve(&database, "login").await;
        for (subject, tenant, id) in [("ann", "acme", 1), ("ann", "globex", 2), ("bob", "", 2)] {
            assert_eq!(
                notes(&server, &token(subject), tenant).await.column("id"),
                json!([id])
            );
        }
        for (subject, tenant, status, cause) in [
            ("ann", "", 400, "name one in X-Tenant: 'acme', 'globex'"),
            ("ann", "*", 400, "must be a tenant's name"),
            ("ann", "ACME", 403, "does not belong to the tenant 'ACME'"),
            ("bob", "acme", 403, "does not belong to the tenant 'acme'"),
            ("Bob", "", 403, "belongs to no tenant"),
            ("bob ", "", 403, "belongs to no tenant"),
            ("bob\0", "", 403, "belongs to no tenant"),
            ("", "", 401, "no valid 'sub'"),
        ] {
            notes(&server, &token(subject), tenant)
                .await
                .expect_error(status, cause);
        }
        let both = notes(&server, &token("ann"), "acme").header("x-tenant", "globex");
        both.await.expect_error(400, "two different tenants");

        let signed_in = token_with("ann", "scope", json!("signed-in"));
        let scoped = |token: &str, tenant| {
            server
                .get("/t/rest/v2/notes")
                .bearer(token)
                .header("x-tenant", tenant)
        };
        scoped(&signed_in, "acme").await.expect(200);
        scoped(&signed_in, "globex")
            .await
            .expect_error(403, "needs the scope 'edit'");
        scoped(&token("ann"), "acme")
            .await
            .expect_error(403, "needs the scope 'signed-in'");
    }
}

#[tokio::test]
async fn only_one_spelling_of_a_number_is_a_member() {
    for kind in Kind::ALL {
        let database = Database::with(kind, TABLES).await;
        let server = serve(&database, "badge").await;
        assert_eq!(
            notes(&server, &token("8"), "").await.column("id"),
            json!([2])
        );
        for subject in [
            "008",
            "8.0",
            "+8",
            "8 ",
            "8x",
            "bob",
            "4294967304",
            "18446744073709551624",
        ] {
            notes(&server, &token(subject), "")
                .await
                .expect_error(403, "belongs to no tenant");
        }
    }
}

#[tokio::test]
async fn postgres_may_hold_subjects_as_uuids_tenants_as_numbers_and_scopes_as_a_list() {
    const ANN: &str = "6f1c2a9e-0b7d-4c3a-9e55-0a1b2c3d4e5f";
    for (ty, scopes) in [
        ("text[]", "{edit,audit,bill}"),
        ("jsonb", r#"["edit", "audit", "bill"]"#),
    ] {
        let script = format!(
            "CREATE TABLE member (id int PRIMARY KEY, login uuid, org int, role {ty});
             INSERT INTO member VALUES (1, '{ANN}', 7, '{scopes}');
             CREATE TABLE note (id int PRIMARY KEY, org int NOT NULL);
             INSERT INTO note VALUES (1, 7), (2, 8);"
        );
        let database = Database::with(Kind::Postgres, &script).await;
        let server = serve(&database, "login").await;
        let signed_in = token_with(ANN, "scope", json!("signed-in"));
        assert_eq!(
            server
                .get("/t/rest/v2/notes")
                .bearer(&signed_in)
                .await
                .column("id"),
            json!([1])
        );
        notes(&server, &token(ANN), "7").await.expect(200);
        for (subject, tenant) in [
            (ANN, "007"),
            (ANN, "acme"),
            ("ann", "7"),
            (&ANN.to_uppercase(), "7"),
        ] {
            notes(&server, &token(subject), tenant)
                .await
                .expect_error(403, "does not belong");
        }
    }
}

#[tokio::test]
async fn a_tenant_claim_narrows_the_memberships_and_a_key_or_no_credential_has_none() {
    let database = Database::with(Kind::Sqlite, TABLES).await;
    let server = serve(&database, "login").await;
    let for_acme = |subject| token_with(subject, "tenant", json!("acme"));
    let listing = token_with("ann", "tenant", json!(["globex", "initech"]));
    for (credential, tenant, id) in [
        (for_acme("ann").as_str(), "", 1),
        (&listing, "", 2),
        (KEY, "", 1),
        (KEY, "acme", 1),
    ] {
        assert_eq!(
            notes(&server, credential, tenant).await.column("id"),
            json!([id])
        );
    }
    for (credential, tenant, cause) in [
        (
            for_acme("ann").as_str(),
            "globex",
            "not for the tenant 'globex'",
        ),
        (&for_acme("bob"), "", "does not belong to the tenant 'acme'"),
        (
            &listing,
            "initech",
            "does not belong to the tenant 'initech'",
        ),
        (KEY, "globex", "does not belong to the tenant 'globex'"),
    ] {
        notes(&server, credential, tenant)
            .await
            .expect_error(403, cause);
    }
    let anonymous = |tenant| server.get("/t/rest/v1/notes").header("x-tenant", tenant);
    assert_eq!(anonymous("demo").await.column("id"), json!([3]));
    anonymous("acme")
        .await
        .expect_error(401, "a credential is needed");
}

#[tokio::test]
async fn every_protocol_takes_the_tenant() {
    let database = Database::with(Kind::Sqlite, TABLES).await;
    let server = serve(&database, "login").await;
    let ann = token("ann");
    let tool = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "list_notes"}});
    for (tenant, other) in [("acme", "globex"), ("globex", "acme")] {
        let (own, other) = (format!("of {tenant}"), format!("of {other}"));
        let named = |call: Call| call.bearer(&ann).header("x-tenant", tenant);
        let memo = json!({"path": "memos/first", "data": {"body": own}});
        named(server.post("/t/docs/v1/document/create", memo))
            .await
            .expect(201);
        for call in [
            server.get("/t/odata/v1/notes"),
            server.post("/t/gql/v1", json!({"query": "{ notes { body } }"})),
            server
                .post("/t/mcp/v1", tool.clone())
                .header("mcp-protocol-version", "2025-11-25"),
            server.post("/t/query/v1/find", json!({"rootType": "notes"})),
            server.post("/t/docs/v1/document/get", json!({"path": "memos/first"})),
        ] {
            let response = named(call).await;
            let text = &response.expect(200).text;
            assert!(
                text.contains(&own) && !text.contains(&other),
                "{}: {text}",
                response.url
            );
        }

        let bearer = format!("Bearer {ann}");
        let headers = [("authorization", bearer.as_str()), ("x-tenant", tenant)];
        let mut by_header = Socket::connect(&server.url("/t/ws/v1"), &headers)
            .await
            .unwrap();
        assert_eq!(listed_on(&mut by_header).await, own);
        let mut by_frame = socket(&server, json!({"token": ann, "tenant": tenant})).await;
        assert_eq!(by_frame.next().await["type"], "complete");
        assert_eq!(listed_on(&mut by_frame).await, own);
        for (headers, payload) in [
            (&headers[..], Value::Null),
            (&[], json!({"token": ann, "tenant": tenant})),
            (
                &[],
                json!({"headers": {"Authorization": bearer, "X-Tenant": tenant}}),
            ),
        ] {
            let mut socket = graphql_socket(&server, headers, payload).await;
            assert_eq!(socket.next().await["type"], "connection_ack");
            let query = json!({"query": "{ notes { body } }"});
            socket
                .send(json!({"id": "1", "type": "subscribe", "payload": query}))
                .await;
            let result = socket.next().await;
            assert_eq!(
                result["payload"]["data"]["notes"],
                json!([{"body": own}]),
                "{result}"
            );
        }
    }
    let stranger = json!({"token": token("bob"), "tenant": "acme"});
    for mut socket in [
        socket(&server, stranger.clone()).await,
        graphql_socket(&server, &[], stranger).await,
    ] {
        assert_eq!(socket.try_next().await.unwrap_err().0, 4403);
    }
    let preflight = (server
        .call("OPTIONS", "/t/rest/v1/notes")
        .header("origin", "https://app.example.com"))
    .header("access-control-request-method", "GET")
    .header("access-control-request-headers", "authorization,x-tenant");
    assert_eq!(
        preflight.await.header("access-control-allow-headers"),
        Some("authorization,x-tenant")
    );
}

#[tokio::test]
async fn the_rust_client_opens_a_session_in_a_tenant() {
    let database = Database::with(Kind::Sqlite, TABLES).await;
    let server = serve(&database, "login").await;
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    let client = Client::with(&server.url(""), http, Default::default()).unwrap();
    let ann = token("ann");
    let request = SessionRequest {
        capability: "t",
        protocol: Protocol::Ws,
        version: "v1",
        credential: Some(&ann),
        request_id: "test",
    };
    let open_in = async |tenant| client.open_in(request, &Tenant::new(tenant).unwrap()).await;
    let session = open_in("globex").await.unwrap();
    let list = Request::new("notes", Operation::List(Query::default()));
    let rows = session
        .execute(list)
        .await
        .unwrap()
        .into_page()
        .unwrap()
        .rows;
    let bodies = Vec::from_iter(rows.iter().map(|row| row.get("body").unwrap().to_text()));
    assert_eq!(bodies, ["of globex"]);
    assert_eq!(
        open_in("demo").await.err().unwrap().kind,
        ErrorKind::Forbidden
    );
    assert_eq!(
        client.open(request).await.err().unwrap().kind,
        ErrorKind::BadRequest
    );
}

#[tokio::test]
async fn streams_and_sockets_outlast_a_new_membership_and_end_within_5_seconds_of_their_own() {
    let database = Database::with(Kind::Sqlite, TABLES).await;
    let server = serve(&database, "login").await;
    let bob = token("bob");
    let mut stream = Subscriber::open(server.get("/t/stream/v1/notes").bearer(&bob)).await;
    let mut sockets = [
        socket(&server, json!({"token": bob})).await,
        graphql_socket(&server, &[], json!({"token": bob})).await,
    ];
    for (socket, response) in sockets.iter_mut().zip(["complete", "connection_ack"]) {
        assert_eq!(socket.next().await["type"], response);
    }

    database
        .run("INSERT INTO member VALUES (5, 'bob', 8, 'acme', NULL)")
        .await;
    eventually("Bob must name a tenant", async || {
        notes(&server, &bob, "").await.status == 400
    })
    .await;
    database
        .run("INSERT INTO note VALUES (4, 'acme', 'new'), (5, 'globex', 'new')")
        .await;
    stream.expect(&[r#"create {"id":5,"body":"new"}"#]).await;
    assert_eq!(listed_on(&mut sockets[0]).await, "of globex");

    database.run("DELETE FROM member WHERE id = 4").await;
    let deleted = Instant::now();
    let last = stream.next().await;
    assert_eq!(
        (last.event.as_str(), &last.json()["code"]),
        ("error", &json!("FORBIDDEN"))
    );
    assert_eq!(stream.try_next().await, None);
    for socket in &mut sockets {
        let cause = "the caller does not belong to the tenant 'globex'";
        assert_eq!(socket.try_next().await, Err((4403, cause.into())));
    }
    notes(&server, &bob, "globex").await.expect(403);
    assert!(
        deleted.elapsed() < Duration::from_secs(5),
        "{:?}",
        deleted.elapsed()
    );
}

#[tokio::test]
async fn no_member_is_admitted_while_the_database_is_unreachable() {
    let mut postgres = DatabaseServer::dedicated(Kind::Postgres, DatabaseOptions::default()).await;
    let database = postgres.database().await;
    database.run(TABLES).await;
    let server = serve(&database, "login").await;
    // Discovery reads no other table.
    let bob = token("bob");
    let discover = |server: &Server| server.get("/t/rest/v1/").bearer(&bob);
    discover(&server).await.expect(200);

    postgres.stop();
    eventually("the look-up has expired", async || {
        discover(&server).await.status != 200
    })
    .await;
    let late = serve(&database, "login").await;
    for server in [&server, &late] {
        discover(server)
            .await
            .expect_error(503, "memberships cannot be read");
    }
    postgres.start().await;
    for server in [&server, &late] {
        eventually("Bob is admitted again", async || {
            discover(server).await.status == 200
        })
        .await;
    }
}
