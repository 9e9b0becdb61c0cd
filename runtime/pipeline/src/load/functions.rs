//! Loads a Capability's functions: their modules, and the log of their executions.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use caprail_crds::{AddedField, Component, Definition, ErrorClass, LoadError};
use caprail_engine::{Catalog, ExecutionLog, ExecutionStore};
use caprail_functions::{Function, ModuleCache, NotReady};
use caprail_model::{Error, ErrorKind, Result};
use tokio::task::JoinSet;

use super::Declared;

/// The function Actions of one definition, ready or not.
pub struct Functions {
    by_name: BTreeMap<String, Result<Callable>>,
    pub executions: ExecutionLog,
}

#[derive(PartialEq)]
pub struct Callable {
    pub function: Function,
    pub adds: Vec<AddedField>,
}

/// Holds the state that outlasts reloads.
#[derive(Default)]
pub struct FunctionLoader {
    modules: ModuleCache,
    execution_store: Arc<ExecutionStore>,
    sweep: JoinSet<()>,
}

impl Functions {
    pub fn get(&self, name: &str) -> Result<&Callable> {
        let absent = || Error::bad_request(format!("the function '{name}' is not served"));
        let found = self.by_name.get(name).ok_or_else(absent)?;
        found.as_ref().map_err(Clone::clone)
    }

    pub fn failures(&self) -> impl Iterator<Item = (&str, &Error)> {
        (self.by_name.iter())
            .filter_map(|(name, found)| Some((name.as_str(), found.as_ref().err()?)))
    }

    /// Fails unless all these functions are ready. The error is transient, since the calling Action needs no edit.
    pub fn check_ready<'a>(&self, mut names: impl Iterator<Item = &'a str>) -> Result<()> {
        match names.find(|name| self.get(name).is_err()) {
            Some(name) => Err(Error::new(
                ErrorKind::Unavailable,
                format!("pipeline: the function '{name}' is not ready; see its status"),
            )),
            None => Ok(()),
        }
    }

    pub fn same_as(&self, other: &Self) -> bool {
        self.by_name == other.by_name
    }
}

impl FunctionLoader {
    pub async fn load(
        &mut self,
        definition: &Definition,
        catalog: &Arc<Catalog>,
        declared: &Declared,
    ) -> Functions {
        let mut by_name = BTreeMap::new();
        for (name, action) in &definition.actions {
            let Some(code) = &action.spec.function else {
                continue;
            };
            let mut found = self.modules.function(name, code, &declared.builder).await;
            // A load that only checks the definition has no later one to report the outcome.
            while !declared.environment.installs() && self.modules.is_compiling() {
                self.modules.compile_finished().await;
                found = self.modules.function(name, code, &declared.builder).await;
            }
            let callable = match found {
                Ok(function) => Ok(Callable {
                    function,
                    adds: code.adds.clone(),
                }),
                Err(NotReady::Pending(cause)) => Err(Error::new(ErrorKind::Unavailable, cause)),
                Err(NotReady::Invalid(cause)) => Err(Error::bad_request(cause)),
            };
            by_name.insert(name.clone(), callable);
        }
        let executions = ExecutionLog {
            execution_store: self.execution_store.clone(),
            catalog: catalog.clone(),
            capability: declared.resolved.name.as_str().into(),
            state: definition.state.clone().unwrap_or_default(),
        };
        Functions {
            by_name,
            executions,
        }
    }

    /// Ends a load: drops the modules that it did not need, and in a server sweeps the executions. Returns the
    /// state's load error, unless one of `errors` already accounts for it.
    pub async fn finish_load(
        &mut self,
        served: &Functions,
        declared: &Declared,
        errors: &BTreeMap<Component, LoadError>,
    ) -> Option<LoadError> {
        self.modules.prune();
        if !declared.environment.installs() {
            return None;
        }
        let executions = &served.executions;
        self.sweep.try_join_next();
        if self.sweep.is_empty() {
            self.sweep.spawn(sweep(executions.clone()));
        }
        let source = Component::Source(executions.state.source.clone()?);
        if errors.contains_key(&source) {
            return None;
        }
        executions.check().await.err().map(|error| LoadError {
            component: Component::State,
            class: ErrorClass::Missing,
            message: error.diagnosis().into(),
        })
    }

    pub fn awaited(&self) -> BTreeSet<String> {
        self.modules.awaited()
    }

    /// Returns when a compilation has ended, which makes another load worthwhile.
    pub async fn compile_finished(&mut self) {
        self.modules.compile_finished().await;
    }
}

/// Whatever makes it fail is a load error of the state or of its source, and is reported as that.
async fn sweep(executions: ExecutionLog) {
    if let Err(error) = executions.sweep().await {
        tracing::debug!(cause = error.diagnosis(), "the executions were not swept");
    }
}
