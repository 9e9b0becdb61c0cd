//! Two replicas behind the ingress controller, overloaded and killed.

use std::cell::{Cell, RefCell};

use caprail_tests::manifests::spec;
use caprail_tests::{eventually, jwt};
use futures::StreamExt;
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use serde_json::json;

use crate::kubernetes::kill;
use crate::sandbox::Sandbox;
use crate::shop::{self, Postgres, SHOP, TEAS};

/// The shop on PostgreSQL, for any tenant. Its teas can be written, and its pots take ten minutes to list.
async fn open(sandbox: &Sandbox) -> Postgres {
    let postgres = Postgres::start().await;
    postgres.create_role(sandbox, "clerk").await;
    let script = "GRANT INSERT ON tea TO clerk; DROP TABLE pot;
        CREATE VIEW pot AS SELECT 1 AS id, pg_sleep(600)::text AS name";
    postgres.database.run(script).await;
    let mut all = shop::manifests(sandbox, |spec| {
        spec["sources"] = json!([Postgres::source()]);
        // Few, since a debug build takes long over each password.
        spec["sources"][0]["postgres"]["maxConnections"] = 4.into();
        spec["runtime"]["replicas"] = 2.into();
        spec["auth"]["jwt"] = jwt::auth();
        spec["enabledFor"] = json!(["*"]);
    });
    spec(&mut all, "Package", "all")["allowWrites"] = true.into();
    spec(&mut all, "Action", "teas")["entity"]["operations"] = json!(["list", "create"]);
    all.insert(0, jwt::secret());
    all.insert(1, shop::action("pots", json!({"entity": {"name": "pots"}})));
    sandbox.apply(&all).await;
    for path in ["actions/teas", "actions/pots", SHOP] {
        sandbox.ready(path).await;
    }
    sandbox.routed(TEAS, 200).await;
    postgres
}

#[tokio::test]
async fn one_tenant_s_flood_of_slow_queries_is_shed_while_another_is_served() {
    let sandbox = Sandbox::new("flood").await;
    let _postgres = open(&sandbox).await;
    let pods = sandbox.pod_identities().await;

    // A tenant gets 3 of each pod's 4 connections.
    let request = |_| sandbox.call("/shop/rest/v1/pots").into_future();
    let mut flood: FuturesUnordered<_> = (0..40).map(request).collect();
    let mut errors = String::new();
    while flood.len() > 6 {
        let response = flood.next().await.unwrap();
        assert_eq!(response.expect(503).header("retry-after"), Some("1"));
        errors += &response.text;
    }
    assert!(errors.contains("limit of 4 connections"), "{errors}");
    for _ in 0..10 {
        let response = sandbox.call(TEAS).bearer(&jwt::token("other", "")).await;
        assert_eq!(response.column("id"), json!([1, 2]));
    }

    drop(flood);
    sandbox.routed(TEAS, 200).await;
    assert_eq!(sandbox.pod_identities().await, pods);
}

#[tokio::test]
async fn killing_every_pod_during_writes_loses_none_that_was_acknowledged() {
    let sandbox = Sandbox::new("sigkill").await;
    let postgres = open(&sandbox).await;
    let (next, over, acknowledged) = (Cell::new(10), Cell::new(false), RefCell::new(Vec::new()));

    let writer = async || {
        while !over.get() {
            let id = next.replace(next.get() + 1);
            let response = sandbox
                .post(TEAS, json!({"id": id, "name": "Pu-erh"}))
                .await;
            match response.status {
                201 => acknowledged.borrow_mut().push(id.to_string()),
                // From the ingress controller, which has lost the pod.
                500..=504 => tokio::time::sleep(std::time::Duration::from_millis(100)).await,
                _ => panic!("{response:?}"),
            }
        }
    };
    let more_are_written = async || {
        let wanted = acknowledged.borrow().len() + 40;
        eventually("writes succeed", async || {
            acknowledged.borrow().len() >= wanted
        })
        .await;
    };
    tokio::join!(join_all((0..4).map(|_| writer())), async {
        let pods = sandbox.pods().await;
        more_are_written().await;
        join_all(pods.iter().map(kill)).await;
        let restarted = async || {
            sandbox
                .pod_identities()
                .await
                .iter()
                .all(|(_, restarts)| restarts == 1)
        };
        eventually("both have restarted", restarted).await;
        more_are_written().await;
        over.set(true);
    });

    let stored = postgres.database.rows("SELECT id FROM tea").await;
    let mut lost = acknowledged.into_inner();
    lost.retain(|id| !stored.contains(id));
    assert_eq!(lost, [""; 0]);
}
