//! Encrypted connections, and how far each mode trusts the server.

use std::path::Path;
use std::process::Command;

use caprail_tests::manifests;
use caprail_tests::{DatabaseOptions, DatabaseServer, Kind, Launch};
use serde_json::json;

use super::{ITEMS, items};

/// Writes `{name}.pem` and `{name}.key`.
fn certificate(folder: &Path, name: &str, arguments: &str) -> Vec<u8> {
    let new = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
         -subj /CN={name} -keyout {name}.key -out {name}.pem {arguments}"
    );
    let output = Command::new("openssl")
        .args(new.split_whitespace())
        .current_dir(folder)
        .output()
        .expect("openssl is installed");
    assert!(output.status.success(), "{output:?}");
    std::fs::read(folder.join(format!("{name}.pem"))).unwrap()
}

#[tokio::test]
async fn postgres_is_trusted_as_far_as_the_mode_says() {
    let arguments = [
        "--ssl=on",
        "--ssl_cert_file={folder}/server.pem",
        "--ssl_key_file={folder}/server.key",
    ];
    let encrypted = "CREATE VIEW link AS SELECT 1 AS id, ssl::int AS encrypted FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
    modes(Kind::Postgres, "postgres", &arguments, encrypted).await;
}

#[tokio::test]
async fn mariadb_is_trusted_as_far_as_the_mode_says() {
    let arguments = [
        "--ssl-cert={folder}/server.pem",
        "--ssl-key={folder}/server.key",
    ];
    let encrypted = "CREATE VIEW link AS SELECT 1 AS id, variable_value <> '' AS encrypted
                     FROM information_schema.session_status WHERE variable_name = 'Ssl_cipher'";
    modes(Kind::MariaDb, "mysql", &arguments, encrypted).await;
}

/// The server's certificate names `localhost`, and not its address.
async fn modes(kind: Kind, source_kind: &str, arguments: &[&str], link_view: &str) {
    let folder = tempfile::tempdir().unwrap();
    let (authority, stranger) = (
        certificate(folder.path(), "ca", ""),
        certificate(folder.path(), "stranger", ""),
    );
    let signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost";
    let files = vec![
        (
            "server.pem".into(),
            certificate(folder.path(), "server", signed),
        ),
        (
            "server.key".into(),
            std::fs::read(folder.path().join("server.key")).unwrap(),
        ),
    ];
    let database_server = DatabaseServer::dedicated(
        kind,
        DatabaseOptions {
            arguments: arguments.iter().map(|text| text.to_string()).collect(),
            files,
            ..DatabaseOptions::default()
        },
    )
    .await;
    let database = database_server.database().await;
    database.run(&format!("{ITEMS}; {link_view}")).await;

    let wrong_name = Err("not valid for name");
    let chain_alone = if kind == Kind::Postgres {
        Ok(1)
    } else {
        wrong_name
    };
    for (host, mode, roots, expected) in [
        ("127.0.0.1", "disable", None, Ok(0)),
        ("127.0.0.1", "prefer", None, Ok(1)),
        ("127.0.0.1", "require", None, Ok(1)),
        ("127.0.0.1", "verify-ca", Some(&authority), chain_alone),
        ("localhost", "verify-full", Some(&authority), Ok(1)),
        ("127.0.0.1", "verify-full", Some(&authority), wrong_name),
        ("localhost", "verify-full", None, Err("UnknownIssuer")),
        (
            "localhost",
            "require",
            Some(&stranger),
            Err("UnknownIssuer"),
        ),
    ] {
        let mut settings =
            json!({"url": format!("{}?sslmode={mode}", database.url.replace("127.0.0.1", host))});
        if roots.is_some() {
            settings["caFrom"] = json!({"secretKeyRef": {"name": "db", "key": "ca"}});
        }
        let mut all = items(json!({"name": "main", source_kind: settings}));
        manifests::spec(&mut all, "Capability", "t")["entities"][0]["table"] = json!("link");
        let roots = String::from_utf8(roots.cloned().unwrap_or_default()).unwrap();
        let server = Launch::new(&manifests::join(&all))
            .env("CAPRAIL_SECRET_DB_CA", &roots)
            .start()
            .await;

        let (response, status) = (
            server.get("/t/rest/v1/items").await,
            server.admin("/status").await.text,
        );
        match expected {
            Ok(encrypted) => assert_eq!(
                response.json()["data"],
                json!([{"id": 1, "encrypted": encrypted}]),
                "{host} {mode}: {status}"
            ),
            Err(cause) => assert!(
                response.status == 503 && status.contains(cause),
                "{host} {mode}: {status}"
            ),
        }
    }
}
