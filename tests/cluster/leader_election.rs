//! Of the operator's replicas, one writes.

use std::time::Duration;

use caprail_tests::manifests::resource;
use serde_json::{Value, json};

use crate::kubernetes::{address, clean_up, harness, kill, name, run, until, until_equal};
use crate::operator::{self, LEASE, NAMESPACE};
use crate::sandbox::Sandbox;

const LEADS: &str = "caprail_operator_leader";

/// Waits until one of two replicas holds the Lease and says that it leads, and the other that it does not.
async fn leader_and_standby(sandbox: &Sandbox) -> [Value; 2] {
    until("one replica leads", async || {
        let mut pods = <[Value; 2]>::try_from(operator::await_replicas().await).unwrap();
        let lease = sandbox.api.get(NAMESPACE, LEASE).await;
        let holder = &lease["spec"]["holderIdentity"];
        pods.sort_by_key(|pod| holder != name(pod));
        let claims = [
            operator::metric(&pods[0], LEADS).await,
            operator::metric(&pods[1], LEADS).await,
        ];
        match holder == name(&pods[0]) && claims == [Some(1.0), Some(0.0)] {
            true => Ok(pods),
            false => Err(format!("{holder} holds the Lease; they say {claims:?}")),
        }
    })
    .await
}

/// Creates a Capability, and gives the replica that reconciled it, by its Event.
async fn reconciler_of(sandbox: &Sandbox, capability: &str) -> String {
    sandbox
        .apply(&[resource("Capability", capability, json!({}))])
        .await;
    let events = format!("events?fieldSelector=involvedObject.name={capability}");
    let events = sandbox
        .wait(&events, "are some", |events| events["items"][0].is_object())
        .await;
    events["items"][0]["reportingInstance"]
        .as_str()
        .unwrap()
        .into()
}

/// Drops what a pod sends to the API server, until this is dropped.
struct Partition;

impl Partition {
    async fn of(pod: &Value) -> Self {
        let rules = format!(
            "add table ip partition
             add chain ip partition input {{ type filter hook input priority 0; }}
             add rule ip partition input ip saddr {} tcp dport 6443 drop",
            address(pod)
        );
        harness(&["exec", "nft", &rules]).await;
        Self
    }
}

impl Drop for Partition {
    fn drop(&mut self) {
        clean_up(|| harness(&["exec", "nft", "delete table ip partition"]));
    }
}

/// Revokes the operator's permission to use its Lease, until this is dropped.
struct Revocation;

impl Revocation {
    async fn of_the_lease() -> Self {
        Self::allow_only("another").await;
        Self
    }

    /// As Helm's field manager, or its next upgrade would meet a conflict.
    async fn allow_only(lease: &str) {
        let patch = json!([{"op": "replace", "path": "/rules/1/resourceNames", "value": [lease]}]);
        let patch = format!("--patch={patch}");
        let role = "role/caprail-operator-lease";
        run(
            "kubectl",
            &[
                "patch",
                role,
                "--namespace",
                NAMESPACE,
                "--field-manager=helm",
                "--type=json",
                &patch,
            ],
        )
        .await;
    }
}

impl Drop for Revocation {
    fn drop(&mut self) {
        clean_up(|| Self::allow_only("caprail-operator"));
    }
}

#[tokio::test]
async fn leadership_moves_when_a_leader_is_stopped_cut_off_or_killed() {
    let sandbox = Sandbox::exclusive("election").await;
    operator::upgrade(&["--set=replicas=2"]).await;

    let [stopped, _] = leader_and_standby(&sandbox).await;
    sandbox
        .api
        .delete(NAMESPACE, &format!("pods/{}", name(&stopped)))
        .await;
    let [cut_off, standby] = leader_and_standby(&sandbox).await;
    assert_eq!(reconciler_of(&sandbox, "first").await, name(&cut_off));

    let partition = Partition::of(&cut_off).await;
    assert_eq!(reconciler_of(&sandbox, "second").await, name(&standby));
    assert_eq!(
        operator::metric(&cut_off, LEADS).await,
        Some(0.0),
        "two replicas lead"
    );
    drop(partition);
    assert_eq!(reconciler_of(&sandbox, "third").await, name(&standby));

    kill(&standby).await;
    // Either may lead next: the kubelet restarts the container, under the name that is in the Lease.
    let next = reconciler_of(&sandbox, "fourth").await;
    assert_eq!(name(&leader_and_standby(&sandbox).await[0]), next);

    let series = r#"caprail_operator_resources{kind="Capability",state="Ready"}"#;
    for pod in [cut_off, standby] {
        until_equal("each replica's cache has the four", true, async || {
            operator::metric(&pod, series).await >= Some(4.0)
        })
        .await;
    }
}

/// It keeps its other permissions, so only its own check of the Lease stops its writes.
#[tokio::test]
async fn a_leader_that_cannot_renew_its_lease_stops_writing_until_it_can() {
    let sandbox = Sandbox::exclusive("lease").await;
    let pod = &operator::pods().await[0];
    reconciler_of(&sandbox, "before").await;
    let revocation = Revocation::of_the_lease().await;
    until_equal("it stops leading", Some(0.0), async || {
        operator::metric(pod, LEADS).await
    })
    .await;

    let writes = operator::writes(&sandbox.namespace);
    sandbox
        .apply(&[resource("Capability", "after", json!({}))])
        .await;
    let series = r#"caprail_operator_resources{kind="Capability",state="Reconciling"}"#;
    until_equal("it has seen the Capability", true, async || {
        operator::metric(pod, series).await >= Some(1.0)
    })
    .await;
    tokio::time::sleep(Duration::from_secs(2)).await;
    assert_eq!(operator::writes(&sandbox.namespace), writes);

    drop(revocation);
    sandbox.ready("capabilities/after").await;
}
