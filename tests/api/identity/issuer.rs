//! An identity provider on loopback, with keys that OpenSSL makes for the test.

use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::{Json, Router};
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

    fn jwk(&self) -> Jwk {
        let mut jwk = Jwk::from_encoding_key(&self.private, self.header.alg).unwrap();
        jwk.common.key_id = self.header.kid.clone();
        jwk
    }
}

fn openssl(arguments: &str, input: &str) -> String {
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
    String::from_utf8(output.stdout).unwrap()
}

pub struct Issuer {
    pub url: String,
    state: Arc<Mutex<Published>>,
}

#[derive(Default)]
struct Published {
    /// `None` while the issuer is down.
    keys: Option<Vec<Jwk>>,
    max_age: u32,
    fetches: usize,
}

impl Issuer {
    /// It is down until it publishes keys, which it then says to keep for `max_age` seconds.
    pub async fn start(max_age: u32) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/jwks", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new(Published {
            max_age,
            ..Published::default()
        }));
        let router = Router::new().fallback(respond).with_state(state.clone());
        tokio::spawn(axum::serve(listener, router).into_future());
        Self { url, state }
    }

    pub fn publish(&self, keys: &[&KeyPair]) {
        self.state.lock().unwrap().keys = Some(keys.iter().map(|key| key.jwk()).collect());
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
