//! Prometheus metrics. No label names an object, so their number does not grow with the cluster.

use std::time::Duration;

use caprail_crds::Kind;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::cluster::Cluster;
use crate::readiness::Readiness;

type Labels = Vec<(&'static str, String)>;

pub struct Metrics {
    registry: Registry,
    pub leader: Gauge,
    reconciles: Family<Labels, Counter>,
    durations: Histogram,
    writes: Family<Labels, Counter>,
    resources: Family<Labels, Gauge>,
}

impl Default for Metrics {
    fn default() -> Self {
        let mut metrics = Self {
            registry: Registry::with_prefix("caprail_operator"),
            leader: Gauge::default(),
            reconciles: Family::default(),
            durations: Histogram::new(exponential_buckets(0.001, 4.0, 8)),
            writes: Family::default(),
            resources: Family::default(),
        };
        let registry = &mut metrics.registry;
        registry.register(
            "leader",
            "Whether this replica is the one that writes",
            metrics.leader.clone(),
        );
        registry.register(
            "reconciles",
            "Reconciles of a Capability",
            metrics.reconciles.clone(),
        );
        registry.register(
            "reconcile_duration_seconds",
            "How long a reconcile takes",
            metrics.durations.clone(),
        );
        registry.register(
            "writes",
            "Writes to children, pods and statuses",
            metrics.writes.clone(),
        );
        registry.register(
            "resources",
            "Capabilities, Actions and Packages, by their state",
            metrics.resources.clone(),
        );
        metrics
    }
}

impl Metrics {
    pub fn reconciled(&self, succeeded: bool, took: Duration) {
        let result = if succeeded { "ok" } else { "error" };
        self.reconciles
            .get_or_create(&vec![("result", result.into())])
            .inc();
        self.durations.observe(took.as_secs_f64());
    }

    pub fn wrote(&self, kind: &str) {
        self.writes
            .get_or_create(&vec![("kind", kind.into())])
            .inc();
    }

    pub fn encode(&self, cluster: &Cluster) -> Result<String, std::fmt::Error> {
        for kind in Kind::ALL {
            let objects = cluster.cache(kind).all();
            let stored = objects.iter().map(|object| Readiness::from_status(object));
            let states: Vec<_> = stored
                .map(|stored| stored.map_or("Reconciling", |it| it.state.condition()))
                .collect();
            for state in ["Ready", "Reconciling", "Stalled"] {
                let count = states.iter().filter(|other| **other == state).count();
                let labels = vec![("kind", kind.to_string()), ("state", state.into())];
                self.resources.get_or_create(&labels).set(count as i64);
            }
        }
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry)?;
        Ok(text)
    }
}
