//! A Capability's access, ready for use. It is always made from the present manifests, and never falls back.

use std::collections::HashSet;
use std::sync::Arc;

use caprail_crds::Resolved;
use caprail_engine::Environment;
use caprail_model::{CapabilityInfo, Cors, Name, Tenant};

use super::Package;
use crate::identify::Identities;

pub struct Gate {
    pub name: Name,
    pub about: Arc<CapabilityInfo>,
    pub identities: Identities,
    pub packages: Vec<Arc<Package>>,
    enabled_for: HashSet<String>,
    enabled_for_all: bool,
}

impl Gate {
    /// What `before` has learned, of tokens and of rates, carries over wherever its settings are the same.
    pub fn new(resolved: &Resolved, environment: &dyn Environment, before: Option<&Self>) -> Self {
        let access = &resolved.access;
        let packages = access.packages.iter().map(|grant| {
            let mut earlier = before.iter().flat_map(|before| &before.packages);
            let earlier = earlier.find(|package| package.name() == grant.name);
            Arc::new(Package::new(grant, earlier.map(Arc::as_ref)))
        });
        let identities = before.map(|before| &before.identities);
        Self {
            name: resolved.name.as_str().into(),
            about: Arc::new(about(resolved)),
            identities: Identities::new(&access.auth, environment, identities),
            packages: packages.collect(),
            enabled_for: access.enabled_for.iter().cloned().collect(),
            enabled_for_all: access.enabled_for.iter().any(|tenant| tenant == "*"),
        }
    }

    pub fn enables(&self, tenant: &Tenant) -> bool {
        self.enabled_for_all || self.enabled_for.contains(tenant.as_str())
    }
}

fn about(resolved: &Resolved) -> CapabilityInfo {
    let access = &resolved.access;
    let route = resolved
        .hosting
        .as_ref()
        .and_then(|hosting| hosting.route.as_ref());
    let ingress = route.and_then(|route| route.ingress.as_ref());
    let gateway = route.and_then(|route| route.http_route.as_ref());
    let hosts = (ingress.iter().flat_map(|ingress| &ingress.host))
        .chain(gateway.iter().flat_map(|gateway| &gateway.hostnames));
    CapabilityInfo {
        cors: access.cors.as_ref().map(|cors| Cors {
            origins: cors.origins.clone(),
            max_age_seconds: cors.max_age.and_then(|seconds| seconds.try_into().ok()),
        }),
        console: access.console,
        jwt_issuer: access.auth.jwt.as_ref().map(|jwt| jwt.issuer.clone()),
        accepts_api_keys: !access.auth.api_keys.is_empty(),
        accepts_anonymous: access.auth.anonymous.is_some(),
        hosts: hosts.cloned().collect(),
        tls: ingress.is_some_and(|ingress| ingress.tls_secret_name.is_some()),
    }
}
