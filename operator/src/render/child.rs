//! The kinds of a Capability's children, and their names.

use kube::api::{ApiResource, GroupVersionKind};

/// The files in the ConfigMap that pods read.
pub const MANIFESTS: &str = "manifests.yaml";
pub const LAST_GOOD: &str = "last-good.json";

/// A kind of child. They are applied in this order, so that access changes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Child {
    ConfigMap,
    WorkerService,
    NetworkPolicy,
    Deployment,
    Service,
    Autoscaler,
    DisruptionBudget,
    Ingress,
    HttpRoute,
}

impl Child {
    pub const ALL: [Self; 9] = [
        Self::ConfigMap,
        Self::WorkerService,
        Self::NetworkPolicy,
        Self::Deployment,
        Self::Service,
        Self::Autoscaler,
        Self::DisruptionBudget,
        Self::Ingress,
        Self::HttpRoute,
    ];

    pub fn resource(self) -> ApiResource {
        let (group, version, kind) = match self {
            Self::ConfigMap => ("", "v1", "ConfigMap"),
            Self::NetworkPolicy => ("networking.k8s.io", "v1", "NetworkPolicy"),
            Self::Deployment => ("apps", "v1", "Deployment"),
            Self::Service | Self::WorkerService => ("", "v1", "Service"),
            Self::Autoscaler => ("autoscaling", "v2", "HorizontalPodAutoscaler"),
            Self::DisruptionBudget => ("policy", "v1", "PodDisruptionBudget"),
            Self::Ingress => ("networking.k8s.io", "v1", "Ingress"),
            Self::HttpRoute => ("gateway.networking.k8s.io", "v1", "HTTPRoute"),
        };
        ApiResource::from_gvk(&GroupVersionKind::gvk(group, version, kind))
    }

    pub fn name(self, capability: &str) -> String {
        match self {
            Self::WorkerService => format!("{capability}-workers"),
            _ => child_name(capability),
        }
    }
}

/// The name of most children of a Capability.
pub fn child_name(capability: &str) -> String {
    format!("{capability}-runtime")
}

/// The name of the ConfigMap of a Capability's compiled functions.
pub fn modules_name(capability: &str) -> String {
    format!("{capability}-modules")
}
