//! Loading Capabilities, and keeping them loaded as their manifests, Secrets and tables change.
//!
//! Each Capability has a task of its own, so a source that hangs blocks no other.

mod capability;
mod compiled;
mod functions;
mod loader;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use caprail_crds::{Definition, Resolved};
use caprail_engine::Environment;
use caprail_functions::Builder;
use caprail_model::Error;
use tokio::task::{AbortHandle, JoinError, JoinSet};

pub use capability::{CloseSignal, ServedCapability};
pub use compiled::CompiledDefinition;
pub use functions::Functions;

use crate::Pipeline;

/// A Capability as it is declared now.
pub struct Declared {
    pub resolved: Resolved,
    pub environment: Arc<dyn Environment>,
    pub builder: Builder,
}

/// Owns the tasks that load Capabilities. Dropping it ends them.
#[derive(Default)]
pub struct Supervisor {
    pipeline: Arc<Pipeline>,
    tasks: JoinSet<()>,
    handles: HashMap<String, AbortHandle>,
}

impl Supervisor {
    pub fn pipeline(&self) -> &Arc<Pipeline> {
        &self.pipeline
    }

    /// Makes these the Capabilities that are served, and returns at once. A new one falls back to `last_good`
    /// until it has served components of its own.
    pub fn declare(&mut self, declarations: Vec<Declared>, last_good: &Definition) {
        let before = self.pipeline.capabilities.load_full();
        let mut capabilities = BTreeMap::new();
        for declared in declarations {
            let name = declared.resolved.name.clone();
            let capability = if let Some(capability) = before.get(&name) {
                capability.declare(declared);
                capability.clone()
            } else {
                let (capability, task) = ServedCapability::start(declared, last_good.clone());
                self.handles.insert(name.clone(), self.tasks.spawn(task));
                capability
            };
            capabilities.insert(name, capability);
        }
        for (_, task) in self
            .handles
            .extract_if(|name, _| !capabilities.contains_key(name))
        {
            task.abort();
        }
        for (name, capability) in before
            .iter()
            .filter(|(name, _)| !capabilities.contains_key(*name))
        {
            capability.close(Error::not_found(format!(
                "the Capability '{name}' has been removed"
            )));
        }
        self.pipeline.capabilities.store(Arc::new(capabilities));
    }

    /// Returns only if a task has panicked. Its Capability would never reload again, so the process should end.
    pub async fn panicked(&mut self) -> JoinError {
        loop {
            match self.tasks.join_next().await {
                Some(Err(error)) if error.is_panic() => return error,
                Some(_) => {}
                None => std::future::pending().await,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;

    use caprail_crds::{API_VERSION, Manifest, resolve};
    use serde_json::json;

    use super::*;

    struct Panicking;

    impl Environment for Panicking {
        fn secret(&self, _: &str, _: &str) -> Result<String, String> {
            panic!("a bug in reading a Secret")
        }

        fn path(&self, _: &str) -> PathBuf {
            panic!("a bug in resolving a path")
        }
    }

    #[tokio::test]
    async fn a_panic_while_loading_reaches_the_supervisor() {
        let manifest = Manifest::from_json(json!({
            "apiVersion": API_VERSION,
            "kind": "Capability",
            "metadata": {"name": "t"},
            "spec": {"sources": [{"name": "main", "sqlite": {"script": "t.sql"}}]},
        }));
        let declared = Declared {
            resolved: resolve(&[manifest.unwrap()], "t").unwrap(),
            environment: Arc::new(Panicking),
            builder: Builder::Local(None),
        };
        let mut supervisor = Supervisor::default();
        supervisor.declare(vec![declared], &Definition::default());
        let panic = supervisor.panicked().await.to_string();
        assert!(panic.contains("a bug in resolving a path"), "{panic}");
    }
}
