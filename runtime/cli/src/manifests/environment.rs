//! What a Capability's Secret references and relative paths mean on this machine.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use caprail_crds::Resolved;
use caprail_pipeline::Environment;
use serde_json::Value;

use super::secrets::Secrets;
use super::set::ManifestSet;

pub struct LocalEnvironment {
    secrets: Arc<Secrets>,
    /// The declared sources and the folder of each Capability in the `extends` chain, nearest first.
    declarers: Vec<(Value, PathBuf)>,
    installs: bool,
}

impl LocalEnvironment {
    /// `data` replaces every manifest's folder.
    pub fn new(
        resolved: &Resolved,
        manifest_set: &ManifestSet,
        secrets: Arc<Secrets>,
        data: Option<&Path>,
        installs: bool,
    ) -> Self {
        let chain = resolved
            .extends_chain
            .iter()
            .filter_map(|name| manifest_set.capability(name));
        let declarers = chain.map(|(manifest, folder)| {
            (
                manifest.spec["sources"].clone(),
                data.unwrap_or(folder).into(),
            )
        });
        Self {
            secrets,
            declarers: declarers.collect(),
            installs,
        }
    }
}

impl Environment for LocalEnvironment {
    fn installs(&self) -> bool {
        self.installs
    }

    fn secret(&self, name: &str, key: &str) -> Result<String, String> {
        self.secrets.value(name, key)
    }

    /// An inherited source's path lies beside the manifest that declares it.
    fn path(&self, written: &str) -> PathBuf {
        let declarer = self
            .declarers
            .iter()
            .find(|(sources, _)| mentions(sources, written));
        match declarer.or(self.declarers.first()) {
            Some((_, folder)) => folder.join(written),
            None => written.into(),
        }
    }
}

fn mentions(value: &Value, text: &str) -> bool {
    match value {
        Value::Array(items) => items.iter().any(|item| mentions(item, text)),
        Value::Object(members) => members.values().any(|member| mentions(member, text)),
        scalar => scalar == text,
    }
}
