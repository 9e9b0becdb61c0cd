//! An identity provider on loopback, with keys that OpenSSL makes for the test.

use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};
use tokio::net::TcpListener;

pub struct KeyPair {
    pub public_pem: String,
    private: EncodingKey,
    header: Header,
}

impl KeyPair {
    pub fn new(algorithm: Algorithm, id: &str) -> Self {
        let (options, read): (_, fn(&[u8]) -> _) = match algorithm {
            Algorithm::ES256 => (
                "EC -pkeyopt ec_paramgen_curve:P-256",
                EncodingKey::from_ec_pem,
            ),
            Algorithm::EdDSA => ("ED25519", EncodingKey::from_ed_pem),
            _ => ("RSA", EncodingKey::from_rsa_pem),
        };
        let private = openssl(&format!("genpkey -algorithm {options}"), "");
        let mut header = Header::new(algorithm);
        header.kid = Some(id.into());
        Self {
            public_pem: openssl("pkey -pubout", &private),
            private: read(private.as_bytes()).unwrap(),
            header,
        }
    }

    pub fn sign(&self, claims: &Value) -> String {
        jsonwebtoken::encode(&self.header, claims, &self.private).unwrap()
    }

    pub fn jwk(&self) -> Value {
        let mut jwk = Jwk::from_encoding_key(&self.private, self.header.alg).unwrap();
        jwk.common.key_id = self.header.kid.clone();
        json!(jwk)
    }
}

/// A key for ES512, which OpenSSL signs with too.
pub struct P521Key {
    pub public_pem: String,
    private: tempfile::NamedTempFile,
}

impl P521Key {
    /// The length of a coordinate, and of each half of a signature.
    const BYTES: usize = 66;

    pub fn generate() -> Self {
        let pem = openssl("genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-521", "");
        let private = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&private, &pem).unwrap();
        Self {
            public_pem: openssl("pkey -pubout", &pem),
            private,
        }
    }

    pub fn sign(&self, claims: &Value) -> String {
        let parts = [&json!({"alg": "ES512"}), claims];
        let signed = parts
            .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()))
            .join(".");
        let der = openssl_bytes(
            &format!("dgst -sha512 -sign {}", self.private.path().display()),
            &signed,
        );
        // A sequence of two integers, each a tag, a length and its bytes.
        let (mut rest, mut signature) = (&der[3..], Vec::new());
        while let [2, length, after @ ..] = rest {
            let (integer, next) = after.split_at((*length).into());
            signature.extend(vec![0; Self::BYTES - integer.len()]);
            signature.extend(integer);
            rest = next;
        }
        format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature))
    }

    pub fn jwk(&self) -> Value {
        let lines = self
            .public_pem
            .lines()
            .filter(|line| !line.starts_with('-'));
        let der = BASE64_STANDARD.decode(lines.collect::<String>()).unwrap();
        let (x, y) = der[der.len() - 2 * Self::BYTES..].split_at(Self::BYTES);
        let [x, y] = [x, y].map(|coordinate| BASE64_URL_SAFE_NO_PAD.encode(coordinate));
        json!({"kty": "EC", "crv": "P-521", "alg": "ES512", "use": "sig", "x": x, "y": y})
    }
}

pub fn openssl(arguments: &str, input: &str) -> String {
    String::from_utf8(openssl_bytes(arguments, input)).unwrap()
}

fn openssl_bytes(arguments: &str, input: &str) -> Vec<u8> {
    let mut command = Command::new("openssl");
    command.args(arguments.split(' '));
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().expect("openssl is installed");
    child
        .stdin
        .take()
        .unwrap()
        .write_all(input.as_bytes())
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{output:?}");
    output.stdout
}

pub struct Issuer {
    /// Its `iss`, below which its discovery document is.
    pub name: String,
    /// Of its keys.
    pub url: String,
    state: Arc<Mutex<Published>>,
}

#[derive(Default)]
struct Published {
    /// `None` while the issuer is down.
    keys: Option<Vec<Value>>,
    max_age: u32,
    fetches: usize,
}

impl Issuer {
    /// It is down until it publishes keys, which it then says to keep for `max_age` seconds.
    pub async fn start(max_age: u32) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let name = format!("http://{}", listener.local_addr().unwrap());
        let url = format!("{name}/jwks");
        let discovery = Json(json!({"issuer": name, "jwks_uri": url}));
        let state = Arc::new(Mutex::new(Published {
            max_age,
            ..Published::default()
        }));
        let router = Router::new()
            .route("/.well-known/openid-configuration", get(discovery))
            .route("/jwks", get(respond))
            .with_state(state.clone());
        tokio::spawn(axum::serve(listener, router).into_future());
        Self { name, url, state }
    }

    pub fn publish(&self, keys: &[&KeyPair]) {
        self.publish_jwks(keys.iter().map(|key| key.jwk()).collect());
    }

    pub fn publish_jwks(&self, keys: Vec<Value>) {
        self.state.lock().unwrap().keys = Some(keys);
    }

    pub fn go_down(&self) {
        self.state.lock().unwrap().keys = None;
    }

    pub fn fetches(&self) -> usize {
        self.state.lock().unwrap().fetches
    }
}

async fn respond(
    State(state): State<Arc<Mutex<Published>>>,
) -> Result<impl IntoResponse, StatusCode> {
    let mut state = state.lock().unwrap();
    state.fetches += 1;
    let keys = state.keys.as_ref().ok_or(StatusCode::BAD_GATEWAY)?;
    let lifetime = [(
        "cache-control",
        format!("public, max-age={}", state.max_age),
    )];
    Ok((lifetime, Json(json!({"keys": keys}))))
}
