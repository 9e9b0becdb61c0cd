//! Metrics, logs, the pods' variables and network policies, with the values that `docs/operations.md` shows.

use std::collections::BTreeSet;
use std::fs;

use caprail_tests::manifests::parse;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::kubernetes::{
    NODE, address, container, harness, http, items, name, repository, run, state, try_run,
};
use crate::manual;
use crate::operator::{self, NAMESPACE};
use crate::sandbox::Sandbox;
use crate::shop::{self, SHOP, TEAS};

const POLICY: &str = "networkpolicies/shop-runtime";

fn values() -> String {
    manual::blocks("operations.md", "yaml").remove(0)
}

/// The objects of a kind that match a label selector, as the API server evaluates it.
async fn selected(sandbox: &Sandbox, namespace: &str, kind: &str, selector: &Value) -> Vec<Value> {
    let labels = selector["matchLabels"].as_object().expect("labels");
    let terms = labels
        .iter()
        .map(|(label, value)| format!("{label}={}", value.as_str().unwrap()));
    let path = format!("{kind}?labelSelector={}", Vec::from_iter(terms).join(","));
    items(&sandbox.api.get(namespace, &path).await).to_vec()
}

fn names(objects: &[Value]) -> Vec<&str> {
    objects.iter().map(name).collect()
}

/// The entry with that name in a list of ports.
fn named<'a>(ports: &'a Value, name: &Value) -> &'a Value {
    let mut ports = ports.as_array().unwrap().iter();
    ports
        .find(|port| port["name"] == *name)
        .unwrap_or_else(|| panic!("no port {name}"))
}

fn port_number<'a>(pod: &'a Value, name: &Value) -> &'a Value {
    &named(&pod["spec"]["containers"][0]["ports"], name)["containerPort"]
}

async fn scrape(pod: &Value, port: &Value) -> String {
    let url = format!("http://{}:{}/metrics", address(pod), port_number(pod, port));
    let response = http().get(url).send().await.unwrap();
    response.error_for_status().unwrap().text().await.unwrap()
}

#[tokio::test]
async fn the_monitors_lead_to_the_metrics_of_both_programs() {
    let sandbox = Sandbox::new("monitors").await;
    shop::open(&sandbox, |_| ()).await;
    let template = [
        "template",
        "caprail",
        &repository("charts/caprail"),
        "--values=-",
    ];
    let rendered = parse(&try_run("helm", &template, &values()).await.unwrap());
    let spec = |kind: &str| {
        &rendered
            .iter()
            .find(|object| object["kind"] == kind)
            .unwrap()["spec"]
    };

    let monitor = spec("PodMonitor");
    assert_eq!(monitor["namespaceSelector"], json!({"any": true}));
    let pods = selected(&sandbox, &sandbox.namespace, "pods", &monitor["selector"]).await;
    let text = scrape(&pods[0], &monitor["podMetricsEndpoints"][0]["port"]).await;
    assert!(
        text.contains(r#"caprail_faults{capability="shop"} 0"#),
        "{text}"
    );

    let monitor = spec("ServiceMonitor");
    let service = &selected(&sandbox, NAMESPACE, "services", &monitor["selector"]).await[0]["spec"];
    let pods = selected(
        &sandbox,
        NAMESPACE,
        "pods",
        &json!({"matchLabels": service["selector"]}),
    )
    .await;
    let port = &named(&service["ports"], &monitor["endpoints"][0]["port"])["targetPort"];
    let text = scrape(&pods[0], port).await;
    // A label that named an object would grow with the cluster.
    assert!(
        !text.contains("shop") && !text.contains(&sandbox.namespace),
        "{text}"
    );

    let page = fs::read_to_string(repository("docs/operations.md")).unwrap();
    let listed = page
        .lines()
        .filter_map(|row| row.strip_prefix("| `caprail_operator_")?.split('`').next());
    let served = text.lines().filter_map(|line| {
        line.strip_prefix("# TYPE caprail_operator_")?
            .split(' ')
            .next()
    });
    assert_eq!(
        BTreeSet::from_iter(listed.map(|metric| metric.trim_end_matches("_total"))),
        BTreeSet::from_iter(served)
    );
}

#[tokio::test]
async fn both_programs_log_json() {
    let sandbox = Sandbox::new("logs").await;
    shop::open(&sandbox, |spec| spec["enabledFor"] = json!(["other"])).await;
    sandbox.routed(TEAS, 403).await;
    let entries = |log: String| -> Vec<Value> {
        // The runtime announces its two addresses on standard output.
        let lines = log
            .lines()
            .filter(|line| !line.contains(" on http://0.0.0.0:"));
        lines
            .map(|line| serde_json::from_str(line).expect(line))
            .collect()
    };

    let log = entries(sandbox.kubectl(&["logs", "deployment/shop-runtime"]).await);
    assert!(
        log.iter().any(|entry| entry["target"] == "audit"),
        "{log:?}"
    );

    let logs = [
        "logs",
        "deployment/caprail-operator",
        "--namespace",
        NAMESPACE,
    ];
    let log = entries(run("kubectl", &logs).await);
    assert!(
        log.iter()
            .any(|entry| entry["namespace"] == sandbox.namespace && entry["name"] == "shop")
    );
}

/// The variables of a pod's process, as the kernel has them.
async fn environment(pod: &Value) -> String {
    let container = container(pod);
    let file = format!("/run/containerd/io.containerd.runtime.v2.task/k8s.io/{container}/init.pid");
    let process = harness(&["enter", "cat", &file]).await;
    harness(&["enter", "cat", &format!("/proc/{process}/environ")]).await
}

#[tokio::test]
async fn variables_and_network_policies_come_and_go_with_the_chart_s_values() {
    let sandbox = Sandbox::exclusive("operations").await;
    let collector = TcpListener::bind((NODE, 0)).await.unwrap();
    let endpoint = collector.local_addr().unwrap().to_string();
    let file = state("operations.yaml");
    fs::write(
        &file,
        values().replace("collector.monitoring:4318", &endpoint),
    )
    .unwrap();
    // The cluster lacks the monitors' kinds.
    let flags = [
        "--values",
        file.to_str().unwrap(),
        "--set=serviceMonitor.enabled=false,replicas=1",
    ];
    operator::upgrade(&flags).await;
    shop::open(&sandbox, |_| ()).await;
    let (pods, operators) = (sandbox.pods().await, operator::pods().await);

    let environment = environment(&pods[0]).await;
    for variable in [
        "OTEL_TRACES_SAMPLER_ARG=0.01",
        "OTEL_SERVICE_NAME=caprail-shop",
    ] {
        assert!(
            environment.split('\0').any(|entry| entry == variable),
            "{environment:?}"
        );
    }

    let from = |namespace: &str| {
        let labels = json!({"kubernetes.io/metadata.name": namespace});
        json!({"namespaceSelector": {"matchLabels": labels}})
    };
    let port =
        |pods: &[Value], rule: &Value| port_number(&pods[0], &rule["ports"][0]["port"]).clone();
    let policy = &sandbox.get(POLICY).await["spec"];
    let guarded = selected(&sandbox, &sandbox.namespace, "pods", &policy["podSelector"]).await;
    assert_eq!(names(&guarded), names(&pods));
    let [api, admin] = &policy["ingress"].as_array().unwrap()[..] else {
        panic!("{policy:#}");
    };
    assert_eq!([port(&pods, api), port(&pods, admin)], [8080, 9090]);
    assert_eq!(api["from"], json!([from("ingress")]));
    let mut the_operator = from(NAMESPACE);
    the_operator["podSelector"] = admin["from"][0]["podSelector"].clone();
    assert_eq!(admin["from"], json!([the_operator, from("monitoring")]));
    let admitted = selected(&sandbox, NAMESPACE, "pods", &the_operator["podSelector"]).await;
    assert_eq!(names(&admitted), names(&operators));

    let policy = &sandbox
        .api
        .get(NAMESPACE, "networkpolicies/caprail-operator")
        .await["spec"];
    let guarded = selected(&sandbox, NAMESPACE, "pods", &policy["podSelector"]).await;
    assert_eq!(names(&guarded), names(&operators));
    let [metrics] = &policy["ingress"].as_array().unwrap()[..] else {
        panic!("{policy:#}");
    };
    assert_eq!(port(&operators, metrics), 9090);
    assert_eq!(metrics["from"], json!([from("monitoring")]));

    let mut wider = api.clone();
    wider["ports"] = json!([api["ports"][0], {"port": 9090}]);
    for (edits, rules) in (1..).zip([json!([{}]), json!([wider, admin])]) {
        sandbox.edit(POLICY, json!({"ingress": rules})).await;
        sandbox
            .wait(POLICY, "is repaired", |policy| {
                policy["spec"]["ingress"][0] == *api
            })
            .await;
        sandbox.ready(SHOP).await;
        let repairs = operator::count_writes(&sandbox.namespace, "networkpolicies", 200);
        assert!(repairs <= edits, "{repairs} repairs for {edits} edits");
    }

    operator::restore().await;
    sandbox.wait(POLICY, "is pruned", Value::is_null).await;
}
