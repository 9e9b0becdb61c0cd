//! The parameters of a PostgreSQL URL, which are libpq's.

use std::time::Duration;

use caprail_tests::manifests;
use caprail_tests::{Database, DatabaseOptions, DatabaseServer, Kind, Launch, eventually};
use serde_json::json;

use super::relay::Relay;
use super::{ITEM, ITEMS, items, serve_items, source};

const ACCESS: &str = "
    local all all trust
    host all scram 127.0.0.1/32 scram-sha-256
    host all clear 127.0.0.1/32 password
    host all all 127.0.0.1/32 trust";
const SCRIPT: &str = "
    SET password_encryption = 'scram-sha-256';
    CREATE USER scram SUPERUSER PASSWORD 'p:w@d'; CREATE USER clear SUPERUSER PASSWORD 'p:w@d';
    CREATE VIEW items AS
        SELECT 1 AS id, concat_ws(' ', current_user, current_setting('application_name'), 'é') AS seen";

#[tokio::test]
async fn what_psql_takes_works_and_what_cannot_be_kept_is_named() {
    let options = DatabaseOptions {
        arguments: [
            "--hba_file={folder}/access",
            "--unix_socket_directories={folder}",
        ]
        .map(String::from)
        .into(),
        files: vec![("access".into(), ACCESS.into())],
        ..DatabaseOptions::default()
    };
    let database_server = DatabaseServer::dedicated(Kind::Postgres, options).await;
    let (database, port) = (database_server.database().await, database_server.port());
    database.run(SCRIPT).await;
    let folder = database.rows("SHOW unix_socket_directories").await.concat();
    let with = |query: &str| format!("{}?{query}", database.url);
    let bare = |query: &str| format!("postgresql:///test_0?user=postgres&port={port}&{query}");
    let usual = Ok("postgres caprail é");

    for (url, expected) in [
        (
            with("gssencmode=disable&krbsrvname=postgres&gsslib=gssapi&gssdelegation=0"),
            usual,
        ),
        (
            with("keepalives=1&keepalives_idle=5&keepalives_interval=2&keepalives_count=3"),
            usual,
        ),
        (
            with("connect_timeout=10&tcp_user_timeout=9000&load_balance_hosts=random"),
            usual,
        ),
        (
            with("client_encoding=LATIN1&sslcompression=0&sslsni=0&replication=false"),
            usual,
        ),
        (
            with("sslmode=allow&sslcertmode=disable&max_protocol_version=latest&sslcert="),
            usual,
        ),
        (with("fallback_application_name=a"), Ok("postgres a é")),
        (
            with("application_name=b@c&fallback_application_name=a"),
            Ok("postgres b@c é"),
        ),
        (with("options=-c%20role%3Dscram"), Ok("scram caprail é")),
        (bare("hostaddr=127.0.0.1"), usual),
        (bare("host=db.invalid&hostaddr=127.0.0.1"), usual),
        (bare(&format!("host={folder}")), usual),
        (
            "postgres://?service=shop".into(),
            Ok("postgres from-file é"),
        ),
        (
            with("user=scram&password=p%3Aw%40d&require_auth=scram-sha-256"),
            Ok("scram caprail é"),
        ),
        (
            database.url.replace("postgres@", "scram:p%3Aw%40d@"),
            Ok("scram caprail é"),
        ),
        (
            with("user=clear&passfile=passwords&require_auth=!none,!md5"),
            Ok("clear caprail é"),
        ),
        (
            with("user=clear&passfile=passwords&require_auth=scram-sha-256"),
            Err("'password'"),
        ),
        (with("require_auth=!none"), Err("'none'")),
        (
            with("user=scram&passfile=passwords&channel_binding=require"),
            Err("channel binding"),
        ),
        (with("ssl=true"), Err("does not support TLS")),
        (with("sslnegotiation=direct"), Err("needs sslmode=require")),
        (with("gssencmode=require"), Err("gssencmode asks for")),
        (
            with("target_session_attrs=master"),
            Err("must be one of any, read-write"),
        ),
        (
            with("keepalives_count=many"),
            Err("keepalives_count has an invalid value"),
        ),
        (with("pasword=hunter2"), Err("pasword is not a parameter")),
    ] {
        let secret = json!({"secretKeyRef": {"name": "db", "key": "url"}});
        let source = json!({"name": "main", "postgres": {"urlFrom": secret}});
        let services = format!(
            "[other]\nport=1\n[shop]\n# ours\nhost=127.0.0.1\nport={port}\ndbname=test_0\n\
             user=postgres\napplication_name=from-file\n[last]\nport=2\n"
        );
        let passwords = format!("*:*:*:other:no\n127.0.0.1:{port}:test_0:*:p\\:w@d\n");
        let server = Launch::new(&manifests::join(&items(source)))
            .env("CAPRAIL_SECRET_DB_URL", &url)
            .env("PGSERVICEFILE", "services")
            .file("services", services)
            .file("passwords", passwords)
            .start()
            .await;
        let error = server.load_error("main").await.unwrap_or_default();
        match expected {
            Ok(seen) => {
                assert_eq!(error, "", "{url}");
                assert_eq!(server.get(ITEM).await.data()["seen"], seen, "{url}");
            }
            Err(cause) => assert!(
                error.contains(cause) && !error.contains("hunter2"),
                "{url}: {error}"
            ),
        }
    }
}

#[tokio::test]
async fn connect_timeout_lets_a_slow_server_be_reached() {
    let database = Database::with(Kind::Postgres, ITEMS).await;
    let relay = Relay::to(DatabaseServer::shared(Kind::Postgres).await.port()).await;
    relay.delay(Duration::from_millis(4_200));
    let url = format!("{}?connect_timeout=25", database.url_at(&relay.address));
    let server = serve_items(source(Kind::Postgres, &url)).await;
    eventually("it serves", async || server.get(ITEM).await.status == 200).await;
}
