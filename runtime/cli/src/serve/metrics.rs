//! Prometheus metrics. No label takes a value that a caller chose, so their number is bounded.

use std::time::Duration;

use caprail_crds::Report;
use caprail_model::{Protocol, Service};
use prometheus_client::encoding::{EncodeLabelSet, text};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::manifests::Resolution;

pub const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub struct Metrics {
    requests: Family<RequestLabels, Counter>,
    durations: Family<RouteLabels, Histogram>,
}

/// Both are empty for a path that names nothing served.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct RouteLabels {
    pub capability: String,
    pub protocol: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct RequestLabels {
    status: u16,
    #[prometheus(flatten)]
    route: RouteLabels,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            requests: Family::default(),
            // From a quarter of a millisecond to past the longest time limit.
            durations: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.00025, 2.0, 18))
            }),
        }
    }
}

impl Metrics {
    pub fn count(&self, route: RouteLabels, status: u16, took: Duration) {
        let seconds = took.as_secs_f64();
        self.durations.get_or_create(&route).observe(seconds);
        let labels = RequestLabels { status, route };
        self.requests.get_or_create(&labels).inc();
    }

    pub fn encode(&self, report: &Report, resolution: &Resolution) -> String {
        let errors = Family::<[(&str, String); 1], Gauge>::default();
        for resolved in &resolution.capabilities {
            let load_errors = report
                .capabilities
                .get(&resolved.name)
                .map_or(0, |report| report.errors.len());
            let gauge = errors.get_or_create(&[("capability", resolved.name.clone())]);
            gauge.set(
                (load_errors + resolved.errors.len())
                    .try_into()
                    .unwrap_or(i64::MAX),
            );
        }
        let mut registry = Registry::with_prefix("caprail");
        registry.register("requests", "Requests served", self.requests.clone());
        registry.register(
            "request_duration_seconds",
            "Time to the start of the response",
            self.durations.clone(),
        );
        registry.register(
            "faults",
            "Errors in a Capability's manifests, sources and Actions",
            errors,
        );
        let scanned = Counter::<u64>::default();
        scanned.inc_by(caprail_federation::workers::scanned_rows());
        registry.register(
            "worker_scanned_rows",
            "Rows read from files for distributed queries",
            scanned,
        );
        let mut encoded = String::new();
        text::encode(&mut encoded, &registry).expect("writing to a string cannot fail");
        encoded
    }
}

impl RouteLabels {
    pub fn of(path: &str, service: &dyn Service) -> Option<Self> {
        let mut segments = path.split('/').skip(1);
        let (capability, protocol) = (segments.next()?, Protocol::named(segments.next()?)?);
        service.about(capability).map(|_| Self {
            capability: capability.into(),
            protocol: protocol.name(),
        })
    }
}
