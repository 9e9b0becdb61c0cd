//! The second stage: from a caller to the Packages that admit it, and so to what it may use.

mod access;
mod package;
mod policy;
mod view;

use std::sync::Arc;

use caprail_crds::AuthKind;
use caprail_model::{Error, ErrorKind, Name, Protocol, Result, Verb};
use quick_cache::sync::Cache;

pub use access::AccessConfig;
pub use package::Package;
pub use policy::{ActionPolicy, EffectivePolicy, ExposedAction, ExposedRelation, PackagePolicy};

use crate::identify::{Caller, Memberships, credential_needed};
use crate::load::CompiledDefinition;

/// How many different sets of Packages have their effective policy cached.
const CACHED_POLICIES: usize = 256;

/// A Capability as it is served at one moment. It never changes; a reload makes another.
pub struct Revision {
    pub access: Arc<AccessConfig>,
    pub compiled: Arc<CompiledDefinition>,
    pub memberships: Option<Memberships>,
    policies: Cache<PolicyKey, Arc<EffectivePolicy>>,
}

/// The positions of the Packages in `access`, and the operations that no row rule can allow.
type PolicyKey = (Vec<usize>, Vec<(Name, Verb)>);

impl Revision {
    pub fn new(access: Arc<AccessConfig>, compiled: Arc<CompiledDefinition>) -> Self {
        Self {
            memberships: (access.membership.as_ref())
                .map(|it| Memberships::new(it, &compiled.catalog)),
            access,
            compiled,
            policies: Cache::new(CACHED_POLICIES),
        }
    }

    pub fn admit(
        &self,
        caller: &Caller,
        protocol: Protocol,
        version: &str,
    ) -> Result<Arc<EffectivePolicy>> {
        let access = &self.access;
        if !access.enables(&caller.tenant) {
            let message = format!(
                "{} is not enabled for the tenant '{}'",
                access.name, caller.tenant
            );
            return Err(Error::new(ErrorKind::Forbidden, message));
        }
        let admitting: Vec<_> = (access.packages.iter().enumerate())
            .filter(|(_, package)| package.serves(protocol, version) && package.admits(caller))
            .map(|(at, _)| at)
            .collect();
        if admitting.is_empty() {
            return Err(self.rejection(caller, protocol, version));
        }
        let key = (
            admitting,
            self.compiled.catalog.impossible_operations(caller),
        );
        let policy = self.policies.get(&key).unwrap_or_else(|| {
            let policy = Arc::new(EffectivePolicy::new(
                access,
                &key.0,
                &key.1,
                version,
                &self.compiled,
            ));
            self.policies.insert(key, policy.clone());
            policy
        });
        policy.check_serving()?;
        Ok(policy)
    }

    fn rejection(&self, caller: &Caller, protocol: Protocol, version: &str) -> Error {
        let access = &self.access;
        let endpoint = format!("{protocol}/{version} of {}", access.name);
        let mut serving = access
            .packages
            .iter()
            .filter(|package| package.serves(protocol, version))
            .peekable();
        if serving.peek().is_none() {
            return Error::not_found(format!("no Package offers {endpoint}"));
        }
        if caller.kind == AuthKind::Anonymous && access.authenticator.takes_credentials() {
            return credential_needed();
        }
        let missing = serving
            .filter_map(|package| package.missing_scopes(caller))
            .min_by_key(Vec::len);
        let message = match missing {
            Some(scopes) => format!("{endpoint} needs the scope '{}'", scopes.join("' and '")),
            None => {
                format!("no Package offers {endpoint} to this tenant with this kind of credential")
            }
        };
        Error::new(ErrorKind::Forbidden, message)
    }
}
