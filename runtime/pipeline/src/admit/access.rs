//! A Capability's access settings, ready for use. They always come from the current manifests, and never fall back.

use std::collections::HashSet;
use std::sync::Arc;

use caprail_crds::{Membership, Resolved};
use caprail_engine::Environment;
use caprail_model::{CapabilityInfo, Cors, Name, Tenant};

use super::Package;
use crate::identify::Authenticator;

pub struct AccessConfig {
    pub name: Name,
    pub info: Arc<CapabilityInfo>,
    pub authenticator: Authenticator,
    pub membership: Option<Membership>,
    pub packages: Vec<Arc<Package>>,
    enabled_for: HashSet<String>,
    enabled_for_all: bool,
}

impl AccessConfig {
    /// Keeps the verified tokens and the rate limiters of `before` wherever their settings are the same.
    pub fn new(resolved: &Resolved, environment: &dyn Environment, before: Option<&Self>) -> Self {
        let access = &resolved.access;
        let packages = access.packages.iter().map(|definition| {
            let mut earlier = before.iter().flat_map(|before| &before.packages);
            let earlier = earlier.find(|package| package.name() == definition.name);
            Arc::new(Package::new(definition, earlier.map(Arc::as_ref)))
        });
        let authenticator = before.map(|before| &before.authenticator);
        Self {
            name: resolved.name.as_str().into(),
            info: Arc::new(capability_info(resolved)),
            authenticator: Authenticator::new(&access.auth, environment, authenticator),
            membership: access.auth.membership.clone(),
            packages: packages.collect(),
            enabled_for: access.enabled_for.iter().cloned().collect(),
            enabled_for_all: access.enabled_for.iter().any(|tenant| tenant == "*"),
        }
    }

    pub fn enables(&self, tenant: &Tenant) -> bool {
        self.enabled_for_all || self.enabled_for.contains(tenant.as_str())
    }
}

fn capability_info(resolved: &Resolved) -> CapabilityInfo {
    let access = &resolved.access;
    let route = resolved
        .hosting
        .as_ref()
        .and_then(|hosting| hosting.route.as_ref());
    let ingress = route.and_then(|route| route.ingress.as_ref());
    let gateway = route.and_then(|route| route.http_route.as_ref());
    let hosts = (ingress.iter().flat_map(|ingress| &ingress.host))
        .chain(gateway.iter().flat_map(|gateway| &gateway.hostnames));
    let mut seen = HashSet::new();
    let issuers = access.auth.all_issuers().map(|jwt| &jwt.issuer);
    let mut issuers = issuers.filter(|issuer| seen.insert(*issuer)).cloned();
    CapabilityInfo {
        cors: access.cors.as_ref().map(|cors| Cors {
            origins: cors.origins.clone(),
            max_age_seconds: cors.max_age.and_then(|seconds| seconds.try_into().ok()),
        }),
        console: access.console,
        jwt_issuer: issuers.next(),
        further_issuers: issuers.collect(),
        has_membership: access.auth.membership.is_some(),
        accepts_api_keys: !access.auth.api_keys.is_empty(),
        accepts_anonymous: access.auth.anonymous.is_some(),
        hosts: hosts.cloned().collect(),
        tls: ingress.is_some_and(|ingress| ingress.tls_secret_name.is_some()),
    }
}
