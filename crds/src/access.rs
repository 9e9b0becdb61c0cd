//! Who may call a Capability. Unlike the definition, it never falls back. A broken part of it admits nobody.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::{ActionDefinition, Auth, Cors, PackageSpec};

/// Tenants, credentials and Packages, always as they are written now.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Access {
    /// Sorted, and empty while the Capability is soft-deleted.
    pub enabled_for: Vec<String>,
    pub auth: Auth,
    pub cors: Option<Cors>,
    pub console: bool,
    /// The Packages in force, by name.
    pub packages: Vec<ActivePackage>,
}

/// A Package in force.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ActivePackage {
    /// The Package's `metadata.name`.
    pub name: String,
    pub spec: PackageSpec,
    /// The Actions whose present labels its selector matches, by `metadata.name`.
    pub(crate) selected: BTreeSet<String>,
}

impl Access {
    /// Whether the Capability is enabled for a tenant.
    pub fn enables(&self, tenant: &str) -> bool {
        self.enabled_for
            .iter()
            .any(|enabled| enabled == "*" || enabled == tenant)
    }
}

impl ActivePackage {
    /// Whether the Package offers an Action, be that its current version or its last good one.
    pub fn offers(&self, action: &ActionDefinition) -> bool {
        let mut named = self.spec.actions.iter().flatten();
        self.selected.contains(&action.object)
            || named.any(|name| name == "*" || *name == action.name)
    }
}
