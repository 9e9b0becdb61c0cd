//! Encrypted connections, how far each mode trusts the server, and client certificates.

use std::process::Command;

use caprail_tests::manifests;
use caprail_tests::{Database, DatabaseOptions, DatabaseServer, Kind, Launch};
use serde_json::json;
use tempfile::TempDir;

use super::{ITEM, SERVERS, items};

const NEW_KEY: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
const BY_CA: &str = "-CA ca.pem -CAkey ca.key";
const ENCRYPTED: Expected = Ok(true);
const WRONG_NAME: Expected = Err("not valid for name");
const UNTRUSTED: Expected = Err("invalid peer certificate");

/// Whether the connection is encrypted, or part of the source's error.
type Expected = Result<bool, &'static str>;

/// Each `{name}.pem` with its `{name}.key`.
struct Certificates(TempDir);

impl Certificates {
    fn new() -> Self {
        let all = Self(tempfile::tempdir().unwrap());
        let leaf = format!("{BY_CA} -addext basicConstraints=CA:FALSE");
        for (name, subject, arguments) in [
            ("ca", "ca", String::new()),
            ("impostor", "ca", String::new()),
            ("self", "localhost", String::new()),
            (
                "modern",
                "db",
                format!("{leaf} -addext subjectAltName=DNS:localhost"),
            ),
            (
                "elsewhere",
                "localhost",
                format!("{leaf} -addext subjectAltName=DNS:db.invalid"),
            ),
            ("client", "certified", leaf),
        ] {
            all.openssl(&format!(
                "req -x509 {NEW_KEY} -days 2 -subj /CN={subject} -keyout {name}.key -out {name}.pem {arguments}"
            ));
        }
        // As the manuals of PostgreSQL and MySQL have it, which gives version 1.
        for (name, subject, key, days) in [
            ("v1", "localhost", "-newkey rsa:2048 -nodes", 2),
            ("expired", "localhost", NEW_KEY, -1),
            ("client-v1", "certified", NEW_KEY, 2),
        ] {
            all.openssl(&format!(
                "req -new {key} -subj /CN={subject} -keyout {name}.key -out request"
            ));
            all.openssl(&format!(
                "x509 -req -in request {BY_CA} -days {days} -out {name}.pem"
            ));
        }
        all
    }

    /// Writes `before.crl`, revokes the certificate, and writes `after.crl`.
    fn revoke(&self, name: &str) {
        let settings = "[ca]\ndefault_ca = own\n[own]\ndatabase = index\ncrlnumber = number\ndefault_md = sha256\n";
        for (file, text) in [("ca.cnf", settings), ("index", ""), ("number", "01\n")] {
            std::fs::write(self.path(file), text).unwrap();
        }
        let ca = "ca -config ca.cnf -cert ca.pem -keyfile ca.key -crldays 2";
        self.openssl(&format!("{ca} -gencrl -out before.crl"));
        self.openssl(&format!("{ca} -revoke {name}.pem"));
        self.openssl(&format!("{ca} -gencrl -out after.crl"));
    }

    fn openssl(&self, arguments: &str) {
        let output = Command::new("openssl")
            .args(arguments.split_whitespace())
            .current_dir(self.0.path())
            .output()
            .expect("openssl is installed");
        assert!(output.status.success(), "{output:?}");
    }

    fn path(&self, file: &str) -> String {
        format!("{}/{file}", self.0.path().display())
    }

    fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.path(file)).unwrap()
    }
}

/// A server whose user `certified` needs a client certificate, and a password.
struct Fixture {
    certificates: Certificates,
    server: DatabaseServer,
    database: Database,
}

impl Fixture {
    async fn new(kind: Kind, postgres_version: Option<u8>) -> Self {
        let certificates = Certificates::new();
        let (arguments, script) = match kind {
            Kind::Postgres => (
                "--ssl=on --ssl_cert_file={folder}/server.pem --ssl_key_file={folder}/server.key \
                 --ssl_ca_file={folder}/ca.pem --hba_file={folder}/access",
                "SET password_encryption = 'scram-sha-256';
                 CREATE USER certified SUPERUSER PASSWORD 'pw'; CREATE USER plain SUPERUSER;
                 CREATE VIEW items AS SELECT 1 AS id, ssl::int AS encrypted FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
                    .to_owned(),
            ),
            _ => (
                "--ssl-cert={folder}/server.pem --ssl-key={folder}/server.key --ssl-ca={folder}/ca.pem",
                format!(
                    "CREATE USER certified@'127.0.0.1' IDENTIFIED BY 'pw' REQUIRE X509;
                     GRANT SELECT ON *.* TO certified@'127.0.0.1';
                     CREATE VIEW items AS SELECT 1 AS id, variable_value <> '' AS encrypted
                     FROM {}_schema.session_status WHERE variable_name = 'Ssl_cipher'",
                    if kind == Kind::Mysql { "performance" } else { "information" }
                ),
            ),
        };
        let access = "hostssl all certified all scram-sha-256 clientcert=verify-full
            hostssl all plain all reject
            host all postgres,plain all trust";
        let files = [
            ("server.pem", certificates.read("modern.pem")),
            ("server.key", certificates.read("modern.key")),
            ("ca.pem", certificates.read("ca.pem")),
            ("access", access.into()),
        ];
        let options = DatabaseOptions {
            arguments: arguments.split_whitespace().map(String::from).collect(),
            files: files.map(|(name, text)| (name.into(), text.into())).into(),
            postgres_version,
        };
        let server = DatabaseServer::dedicated(kind, options).await;
        let database = server.database().await;
        database.run(&script).await;
        Self {
            certificates,
            server,
            database,
        }
    }

    /// Restarts the server with another certificate.
    async fn present(&mut self, name: &str) {
        let query = match self.database.kind {
            Kind::Postgres => "SHOW ssl_cert_file",
            _ => "SELECT @@ssl_cert",
        };
        let path = self.database.rows(query).await.concat();
        for extension in ["pem", "key"] {
            let text = self.certificates.read(&format!("{name}.{extension}"));
            std::fs::write(std::path::Path::new(&path).with_extension(extension), text).unwrap();
        }
        self.server.stop();
        self.server.start().await;
    }

    /// `at` is a host, after any credentials. Each of `secrets` is a field of the source, and the file that it gets.
    async fn expect(&self, at: &str, query: &str, secrets: &[(&str, &str)], expected: Expected) {
        let (kind, scheme, user) = match self.database.kind {
            Kind::Postgres => (Kind::Postgres, "postgres", "postgres@"),
            kind => (kind, "mysql", "root@"),
        };
        let user = if at.contains('@') { "" } else { user };
        let query = query.replace("{folder}", &self.certificates.path(""));
        let url = format!(
            "{scheme}://{user}{at}:{}/test_0?{query}",
            self.server.port()
        );
        let mut values = vec![("urlFrom", url.clone())];
        values.extend(
            secrets
                .iter()
                .map(|(field, file)| (*field, self.certificates.read(file))),
        );
        let mut settings = json!({});
        for (at, (field, _)) in values.iter().enumerate() {
            settings[*field] = json!({"secretKeyRef": {"name": "db", "key": at.to_string()}});
        }
        let mut launch = Launch::new(&manifests::join(&items(
            json!({"name": "main", scheme: settings}),
        )));
        for (at, (_, value)) in values.iter().enumerate() {
            launch = launch.env(&format!("CAPRAIL_SECRET_DB_{at}"), value);
        }
        let server = launch.start().await;
        let error = server.load_error("main").await.unwrap_or_default();
        let case = format!("{kind:?} {url} {secrets:?}: {error}");
        match expected {
            Ok(encrypted) => {
                let row = json!({"id": 1, "encrypted": u8::from(encrypted)});
                assert_eq!(server.get(ITEM).await.json()["data"], row, "{case}");
            }
            Err(cause) => assert!(error.contains(cause), "{case}"),
        }
    }

    async fn modes(&self, cases: &[(&str, &str, Option<&str>, Expected)]) {
        for (host, mode, roots, expected) in cases {
            let secrets = Vec::from_iter(roots.map(|file| ("caFrom", file)));
            self.expect(host, &format!("sslmode={mode}"), &secrets, *expected)
                .await;
        }
    }
}

#[tokio::test]
async fn a_server_is_trusted_as_far_as_the_mode_says() {
    let (ca, impostor, own) = (Some("ca.pem"), Some("impostor.pem"), Some("self.pem"));
    for kind in SERVERS {
        let mut fixture = Fixture::new(kind, None).await;
        let cases = [
            ("127.0.0.1", "disable", None, Ok(false)),
            ("127.0.0.1", "prefer", None, ENCRYPTED),
            ("127.0.0.1", "require", None, ENCRYPTED),
            ("127.0.0.1", "verify-ca", ca, ENCRYPTED),
            ("localhost", "verify-full", ca, ENCRYPTED),
            ("127.0.0.1", "verify-full", ca, WRONG_NAME),
            ("localhost", "verify-full", None, UNTRUSTED),
            ("localhost", "require", impostor, UNTRUSTED),
        ];
        fixture.modes(&cases).await;
        fixture.present("v1").await;
        fixture.modes(&cases[1..]).await;
        fixture.present("self").await;
        let cases = [
            ("localhost", "verify-full", own, ENCRYPTED),
            ("127.0.0.1", "verify-ca", own, ENCRYPTED),
            ("127.0.0.1", "verify-full", own, WRONG_NAME),
            ("localhost", "verify-ca", ca, UNTRUSTED),
        ];
        fixture.modes(&cases).await;
    }
}

#[tokio::test]
async fn a_client_certificate_comes_from_secrets_or_files_and_a_revoked_server_is_refused() {
    for kind in SERVERS {
        let fixture = Fixture::new(kind, None).await;
        let at = "certified:pw@localhost";
        for name in ["client-v1", "client"] {
            let (certificate, key) = (format!("{name}.pem"), format!("{name}.key"));
            let secrets = [
                ("clientCertFrom", &*certificate),
                ("clientKeyFrom", &*key),
                ("caFrom", "ca.pem"),
            ];
            fixture.expect(at, "", &secrets, ENCRYPTED).await;
            let files = format!("sslcert={{folder}}{certificate}&ssl-key={{folder}}{key}");
            fixture.expect(at, &files, &[], ENCRYPTED).await;
        }
        let refusal = if kind == Kind::Postgres {
            "client certificate"
        } else {
            "Access denied"
        };
        fixture
            .expect(at, "sslmode=require", &[], Err(refusal))
            .await;
        let keyless = [("clientCertFrom", "client.pem")];
        fixture
            .expect(at, "", &keyless, Err("needs an RSA, ECDSA or Ed25519 key"))
            .await;

        fixture.certificates.revoke("modern");
        for (list, expected) in [("before", ENCRYPTED), ("after", Err("Revoked"))] {
            let query = format!("sslrootcert={{folder}}ca.pem&sslcrl={{folder}}{list}.crl");
            fixture.expect("localhost", &query, &[], expected).await;
        }
    }
}

#[tokio::test]
async fn postgres_takes_libpq_s_ways_to_negotiate() {
    let mut fixture = Fixture::new(Kind::Postgres, Some(18)).await;
    let ca = [("caFrom", "ca.pem")];
    fixture
        .expect("localhost", "sslnegotiation=direct", &ca, ENCRYPTED)
        .await;
    fixture
        .expect(
            "localhost",
            "host=localhost&hostaddr=127.0.0.1",
            &ca,
            ENCRYPTED,
        )
        .await;
    fixture
        .expect("plain@localhost", "sslmode=prefer", &[], Ok(false))
        .await;
    fixture
        .expect("plain@localhost", "sslmode=require", &[], Err("rejects"))
        .await;
    let bound = "channel_binding=require&sslcert={folder}client.pem&sslkey={folder}client.key";
    fixture
        .expect("certified:pw@localhost", bound, &ca, ENCRYPTED)
        .await;

    for (certificate, query, expected) in [
        ("v1", "ssl_max_protocol_version=TLSv1.2", ENCRYPTED),
        ("expired", "", UNTRUSTED),
        // A common name counts only where there is no alternative name.
        ("elsewhere", "", Err("not valid for name")),
    ] {
        fixture.present(certificate).await;
        fixture.expect("localhost", query, &ca, expected).await;
    }
}
