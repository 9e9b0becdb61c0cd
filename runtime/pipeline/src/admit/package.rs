//! One Package: whom it admits, and its rate limit.

use std::collections::HashSet;
use std::num::NonZeroU32;
use std::sync::Arc;

use caprail_crds::{ActionDefinition, PackageSpec, RateLimit};
use caprail_model::{Error, ErrorKind, Protocol, Result, Tenant};
use governor::clock::Clock;
use governor::{DefaultKeyedRateLimiter, Quota};

use crate::identify::Caller;

pub struct Package {
    definition: caprail_crds::ActivePackage,
    tenants: Option<HashSet<String>>,
    /// It has one bucket for each tenant, over all protocols.
    rate_limiter: Option<Arc<DefaultKeyedRateLimiter<Tenant>>>,
}

impl Package {
    /// A reload does not refill the buckets, unless it changes the limit.
    pub fn new(definition: &caprail_crds::ActivePackage, before: Option<&Self>) -> Self {
        let spec = &definition.spec;
        let rate_limiter = match before.filter(|before| before.spec().rate_limit == spec.rate_limit)
        {
            Some(before) => before.rate_limiter.clone(),
            None => spec.rate_limit.as_ref().map(rate_limiter),
        };
        let tenants = spec
            .tenants
            .as_ref()
            .filter(|tenants| tenants.iter().all(|name| name != "*"));
        Self {
            definition: definition.clone(),
            tenants: tenants.map(|tenants| tenants.iter().cloned().collect()),
            rate_limiter,
        }
    }

    pub fn name(&self) -> &str {
        &self.definition.name
    }

    pub fn spec(&self) -> &PackageSpec {
        &self.definition.spec
    }

    pub fn offers(&self, action: &ActionDefinition) -> bool {
        self.definition.offers(action)
    }

    pub fn serves(&self, protocol: Protocol, version: &str) -> bool {
        self.spec().protocols.contains(&protocol) && self.spec().version() == version
    }

    pub fn admits(&self, caller: &Caller) -> bool {
        self.is_for(caller)
            && self
                .spec()
                .scopes
                .iter()
                .all(|scope| caller.has_scope(scope))
    }

    /// The scopes that would admit the caller, if nothing else excludes it.
    pub fn missing_scopes(&self, caller: &Caller) -> Option<Vec<&str>> {
        let scopes = self.spec().scopes.iter().map(String::as_str);
        (self.is_for(caller)).then(|| scopes.filter(|scope| !caller.has_scope(scope)).collect())
    }

    fn is_for(&self, caller: &Caller) -> bool {
        let (kinds, tenants) = (self.spec().auth.as_ref(), self.tenants.as_ref());
        kinds.is_none_or(|kinds| kinds.contains(&caller.kind))
            && tenants.is_none_or(|tenants| tenants.contains(caller.tenant.as_str()))
    }

    /// Counts one request against the tenant's rate limit.
    pub fn charge_rate_limit(&self, tenant: &Tenant) -> Result<()> {
        let (Some(rate_limiter), Some(limit)) = (&self.rate_limiter, &self.spec().rate_limit)
        else {
            return Ok(());
        };
        rate_limiter.check_key(tenant).map_err(|exceeded| {
            let wait = exceeded.wait_time_from(rate_limiter.clock().now());
            let message = format!(
                "the tenant is over its limit of {} requests a second; try again shortly",
                limit.requests_per_second
            );
            Error {
                retry_after: Some((wait.as_secs_f32().ceil() as u32).max(1)),
                ..Error::new(ErrorKind::RateLimited, message)
            }
        })
    }

    /// Drops the buckets that are full again, so that memory use is proportional to the active tenants.
    pub fn forget_idle_tenants(&self) {
        if let Some(rate_limiter) = &self.rate_limiter {
            rate_limiter.retain_recent();
        }
    }
}

fn rate_limiter(limit: &RateLimit) -> Arc<DefaultKeyedRateLimiter<Tenant>> {
    let positive = |count: i32| count.try_into().ok().and_then(NonZeroU32::new);
    let rate = positive(limit.requests_per_second).unwrap_or(NonZeroU32::MIN);
    let burst = limit.burst.and_then(positive).unwrap_or(rate);
    Arc::new(DefaultKeyedRateLimiter::keyed(
        Quota::per_second(rate).allow_burst(burst),
    ))
}
