//! How a token reaches the registry.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;

use reqwest::{Certificate, Client};
use serde_json::json;
use tempfile::TempDir;
use tokio::net::TcpStream;

use super::{Registry, User};
use crate::kubernetes::{Api, http, run, try_run, until};
use crate::operator::{self, NAMESPACE};
use crate::sandbox::Sandbox;

const SERVICE: &str = "services/caprail-registry";
const SECRET: &str = "registry-tls";
const HOST: &str = "registry.test";

async fn service_address() -> SocketAddr {
    let spec = &Api::connect().get(NAMESPACE, SERVICE).await["spec"];
    let address = format!(
        "{}:{}",
        spec["clusterIP"].as_str().unwrap(),
        spec["ports"][0]["port"]
    );
    address.parse().unwrap()
}

/// Puts a new certificate in the Secret, and gives a client that trusts only that one.
async fn issue(folder: &Path, address: SocketAddr) -> Client {
    let [certificate, key] = ["crt", "key"].map(|name| folder.join(name).display().to_string());
    let name = format!("subjectAltName=DNS:{HOST}");
    let mut request = vec![
        "req",
        "-x509",
        "-noenc",
        "-newkey",
        "rsa:2048",
        "-subj",
        "/CN=registry",
    ];
    request.extend([
        "-addext",
        &name,
        "-addext",
        "basicConstraints=critical,CA:FALSE",
    ]);
    request.extend(["-out", &certificate, "-keyout", &key]);
    run("openssl", &request).await;

    let [certificate, key] = [certificate, key].map(|file| fs::read_to_string(file).unwrap());
    let secret = json!({
        "apiVersion": "v1",
        "kind": "Secret",
        "type": "kubernetes.io/tls",
        "metadata": {"name": SECRET, "namespace": NAMESPACE},
        "stringData": {"tls.crt": certificate, "tls.key": key},
    });
    try_run("kubectl", &["apply", "--filename=-"], &secret.to_string())
        .await
        .unwrap();
    // A change to a pod makes the kubelet refresh its volumes at once.
    let touch = format!("nudge={}", rand::random::<u32>());
    run(
        "kubectl",
        &[
            "--namespace",
            NAMESPACE,
            "annotate",
            "--overwrite",
            "pods",
            "--all",
            &touch,
        ],
    )
    .await;

    let trusted = Certificate::from_pem(certificate.as_bytes()).unwrap();
    let builder = Client::builder().no_proxy().tls_built_in_root_certs(false);
    builder
        .add_root_certificate(trusted)
        .resolve(HOST, address)
        .build()
        .unwrap()
}

async fn reach(client: &Client, origin: &str, user: &User) {
    let url = format!("{origin}/api/v1/namespaces/{}/capabilities", user.namespace);
    until(&format!("{origin} responds"), async || {
        let sent = client.get(&url).bearer_auth(&user.token).send().await;
        sent.and_then(|response| response.error_for_status())
            .map_err(|cause| format!("{cause:?}"))
    })
    .await;
}

#[tokio::test]
async fn by_default_the_registry_is_not_on_the_network() {
    let registry = Registry::new("registry-closed").await;
    registry
        .user("vi", "viewer")
        .await
        .get("capabilities")
        .await
        .expect(200);
    assert!(Api::connect().get(NAMESPACE, SERVICE).await.is_null());
    let pod = &operator::pods().await[0];
    let error = TcpStream::connect((pod["status"]["podIP"].as_str().unwrap(), 8443)).await;
    assert_eq!(
        error.unwrap_err().kind(),
        std::io::ErrorKind::ConnectionRefused
    );
}

#[tokio::test]
async fn its_service_speaks_tls_with_the_newest_certificate_or_plain_http_if_told_to() {
    let registry = Registry::within(Sandbox::exclusive("registry-tls").await).await;
    let viewer = registry.user("vi", "viewer").await;
    let folder = TempDir::new().unwrap();

    // The Secret does not exist yet, and the operator starts all the same.
    operator::upgrade(&[&format!("--set=registry.tls.secretName={SECRET}")]).await;
    let (address, before) = (service_address().await, operator::pods().await);
    for _renewal in 0..2 {
        let client = issue(folder.path(), address).await;
        let _silent = TcpStream::connect(address).await;
        reach(&client, &format!("https://{HOST}"), &viewer).await;
    }
    let after = operator::pods().await;
    assert_eq!(
        before[0]["status"]["containerStatuses"],
        after[0]["status"]["containerStatuses"]
    );
    assert!(
        http()
            .get(format!("http://{address}/"))
            .send()
            .await
            .is_err()
    );

    let confined = format!("--set=namespaces={{{}}}", viewer.namespace);
    operator::upgrade(&["--set=registry.allowPlaintext=true", &confined]).await;
    let origin = format!("http://{}", service_address().await);
    reach(&http(), &origin, &viewer).await;
    let outside = User { origin, ..viewer }.get("/api/v1/namespaces/default/capabilities");
    outside.await.expect_error(404, "does not watch");

    Api::connect()
        .delete(NAMESPACE, &format!("secrets/{SECRET}"))
        .await;
}
