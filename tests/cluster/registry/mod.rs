//! The registry, called with the tokens of real service accounts that hold the chart's roles.

mod authorization;
mod objects;
mod search;
mod transport;

use std::process::Stdio;

use caprail_tests::{Call, Response};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::kubernetes::{http, state, until};
use crate::operator::NAMESPACE;
use crate::sandbox::Sandbox;

/// A namespace, and the registry as the chart installs it by default: behind a port-forward.
struct Registry {
    sandbox: Sandbox,
    origin: String,
    _forward: Child,
}

/// A service account.
struct User {
    name: String,
    token: String,
    origin: String,
    namespace: String,
}

impl Registry {
    async fn new(name: &str) -> Self {
        Self::within(Sandbox::new(name).await).await
    }

    async fn within(sandbox: Sandbox) -> Self {
        let mut forward = Command::new("kubectl")
            .args([
                "--namespace",
                NAMESPACE,
                "port-forward",
                "--address=127.0.0.1",
            ])
            .args(["deployment/caprail-operator", ":8443"])
            .env("KUBECONFIG", state("kubeconfig"))
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .expect("kubectl starts");
        let mut line = String::new();
        let mut output = BufReader::new(forward.stdout.as_mut().expect("a pipe"));
        output.read_line(&mut line).await.expect("kubectl's output");
        // "Forwarding from 127.0.0.1:PORT -> 8443"
        let address = line.split(' ').nth(2).expect("a forwarded address");
        Self {
            sandbox,
            origin: format!("http://{address}"),
            _forward: forward,
        }
    }

    /// A user with one of the chart's roles in this namespace.
    async fn user(&self, account: &str, role: &str) -> User {
        self.bound(account, &format!("--clusterrole=caprail-{role}"))
            .await
    }

    /// A user with just these verbs on Capabilities.
    async fn user_with(&self, account: &str, verbs: &[&str]) -> User {
        let role = json!({
            "apiVersion": "rbac.authorization.k8s.io/v1",
            "kind": "Role",
            "metadata": {"name": account},
            "rules": [{"apiGroups": ["caprail.dev"], "resources": ["capabilities"], "verbs": verbs}],
        });
        self.sandbox.apply(&[role]).await;
        self.bound(account, &format!("--role={account}")).await
    }

    async fn bound(&self, account: &str, role: &str) -> User {
        let Self {
            sandbox, origin, ..
        } = self;
        let namespace = sandbox.namespace.clone();
        let subject = format!("--serviceaccount={namespace}:{account}");
        sandbox
            .kubectl(&["create", "serviceaccount", account])
            .await;
        sandbox
            .kubectl(&["create", "rolebinding", account, role, &subject])
            .await;
        let token = sandbox.kubectl(&["create", "token", account]).await;
        User {
            name: format!("system:serviceaccount:{namespace}:{account}"),
            token: token.trim().into(),
            origin: origin.clone(),
            namespace,
        }
    }
}

impl User {
    /// `path` lies in the user's namespace, unless it starts with a slash.
    fn call(&self, method: &str, path: &str) -> Call {
        let Self {
            origin, namespace, ..
        } = self;
        let url = match path.starts_with('/') {
            true => format!("{origin}{path}"),
            false => format!("{origin}/api/v1/namespaces/{namespace}/{path}"),
        };
        Call::new(http().request(method.parse().expect("a method"), url)).bearer(&self.token)
    }

    fn get(&self, path: &str) -> Call {
        self.call("GET", path)
    }

    fn create(&self, kind: &str, name: &str, spec: Value) -> Call {
        self.call("POST", kind)
            .json(json!({"metadata": {"name": name}, "spec": spec}))
    }

    fn put(&self, path: &str, body: Value) -> Call {
        self.call("PUT", path).json(body)
    }

    /// Waits for a search to find these names, since the cache follows a write in its own time.
    async fn finds(&self, search: &str, names: &[&str]) -> Response {
        until(&format!("{search} finds {names:?}"), async || {
            let response = self.get(search).await;
            let body = response.json();
            let rows = body["value"].as_array().into_iter().flatten();
            let found: Vec<_> = rows.map(|row| &row["metadata"]["name"]).collect();
            match response.status == 200 && json!(found) == json!(names) {
                true => Ok(response),
                false => Err(response.text),
            }
        })
        .await
    }
}
