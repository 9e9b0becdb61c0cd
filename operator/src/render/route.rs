//! How requests reach the pods: the Service, an Ingress or an HTTPRoute, and the NetworkPolicy that lets them in.
//! No route leads to the admin port, or to the workers' port.

use caprail_crds::{HttpRoute, IngressRoute, Route};
use serde_json::{Value, json};

use super::child::child_name;
use super::renderer::{Renderer, unless_empty};
use super::workers::Workers;
use crate::queue::Key;

const PORT: u16 = 80;

pub fn service(renderer: &Renderer) -> Value {
    json!({"spec": {
        "selector": renderer.selector(),
        "ports": [{"name": "http", "port": PORT, "targetPort": "http"}],
    }})
}

/// It leaves egress open, since where a source or an issuer lies may be known only to a Secret.
pub fn network_policy(renderer: &Renderer, workers: Option<&Workers>) -> Option<Value> {
    let allowed = &renderer.settings.allowed;
    (!allowed.is_empty()).then(|| {
        let rules = allowed.iter().map(|rule| json!(rule));
        json!({"spec": {
            "podSelector": {"matchLabels": renderer.selector()},
            "policyTypes": ["Ingress"],
            "ingress": Value::from_iter(rules.chain(workers.map(Workers::ingress_rule))),
        }})
    })
}

pub fn ingress(renderer: &Renderer, route: &IngressRoute) -> Value {
    let backend = json!({"service": {"name": renderer.name(), "port": {"number": PORT}}});
    let paths = prefixes(renderer)
        .map(|path| json!({"path": path, "pathType": "Prefix", "backend": backend}));
    let tls = route.tls_secret_name.as_ref().map(
        |secret| json!([{"secretName": secret, "hosts": route.host.as_ref().map(|host| [host])}]),
    );
    json!({
        "metadata": {"annotations": route.annotations},
        "spec": {
            "ingressClassName": route.class_name,
            "tls": tls,
            "rules": [{"host": route.host, "http": {"paths": Value::from_iter(paths)}}],
        },
    })
}

pub fn http_route(renderer: &Renderer, route: &HttpRoute) -> Value {
    let matches =
        prefixes(renderer).map(|path| json!({"path": {"type": "PathPrefix", "value": path}}));
    json!({
        "metadata": {"annotations": route.annotations},
        "spec": {
            "parentRefs": route.parent_refs,
            "hostnames": unless_empty(&route.hostnames),
            "rules": [{
                "matches": Value::from_iter(matches),
                "backendRefs": [{"name": renderer.name(), "port": PORT}],
            }],
        },
    })
}

/// The Capability's own path, and with JWT auth the path of its RFC 9728 metadata.
fn prefixes(renderer: &Renderer) -> impl Iterator<Item = String> + use<> {
    let name = &renderer.key.name;
    let jwt = renderer.resolved.access.auth.all_issuers().next();
    let metadata = jwt.map(|_| format!("/.well-known/oauth-protected-resource/{name}"));
    [format!("/{name}")].into_iter().chain(metadata)
}

/// Where a Capability is served: at its route if that names one host, else inside the cluster.
pub fn url(key: &Key, route: Option<&Route>) -> String {
    let exact = |host: &&String| !host.starts_with('*');
    let public = match route {
        Some(Route {
            ingress: Some(ingress),
            ..
        }) => ingress
            .host
            .iter()
            .find(exact)
            .map(|host| (host, ingress.tls_secret_name.is_some())),
        Some(Route {
            http_route: Some(route),
            ..
        }) => {
            // The Gateway decides, and the operator has no right to read it.
            let plain = route.parent_refs.iter().all(|parent| {
                parent.port == Some(80) || parent.section_name.as_deref() == Some("http")
            });
            route
                .hostnames
                .iter()
                .find(exact)
                .map(|host| (host, !plain))
        }
        _ => None,
    };
    match public {
        Some((host, true)) => format!("https://{host}/{}", key.name),
        Some((host, false)) => format!("http://{host}/{}", key.name),
        None => format!(
            "http://{}.{}.svc/{}",
            child_name(&key.name),
            key.namespace,
            key.name
        ),
    }
}
