//! From a Capability to its children. Pure, and byte for byte the same for the same resources.

mod child;
mod compiler;
mod deployment;
mod renderer;
mod route;
mod scaling;
mod workers;

use std::collections::BTreeMap;

use caprail_crds::Hosting;
use serde_json::{Value, json};

pub use child::{Child, LAST_GOOD, MANIFESTS, child_name, modules_name};
pub use compiler::COMPILER;
pub use deployment::ADMIN_PORT;
pub use renderer::Renderer;
pub use route::url;
pub use workers::Workers;

impl Renderer<'_> {
    /// What pods read. It outlives them, since it holds the last good definition.
    pub fn config_map(&self) -> Value {
        let data = json!({MANIFESTS: self.manifests, LAST_GOOD: self.last_good.to_json()});
        self.complete(Child::ConfigMap, json!({"data": data}))
    }

    /// The other children of a Capability that runs, but for the Service of its `workers`.
    pub fn workload(&self, hosting: &Hosting, workers: Option<&Workers>) -> BTreeMap<Child, Value> {
        let route = hosting.route.as_ref();
        let children = [
            (Child::NetworkPolicy, route::network_policy(self, workers)),
            (
                Child::Deployment,
                Some(deployment::deployment(self, &hosting.runtime, workers)),
            ),
            (Child::Service, Some(route::service(self))),
            (
                Child::Autoscaler,
                scaling::autoscaler(self, &hosting.runtime),
            ),
            (
                Child::DisruptionBudget,
                scaling::disruption_budget(self, &hosting.runtime),
            ),
            (
                Child::Ingress,
                route.and_then(|route| Some(route::ingress(self, route.ingress.as_ref()?))),
            ),
            (
                Child::HttpRoute,
                route.and_then(|route| Some(route::http_route(self, route.http_route.as_ref()?))),
            ),
        ];
        children
            .into_iter()
            .filter_map(|(child, body)| Some((child, self.complete(child, body?))))
            .collect()
    }
}

#[cfg(test)]
mod tests;
