//! A Capability's functions over time: their modules, and the record of their executions.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use caprail_crds::{AddedField, Component, Definition, ErrorClass, LoadError};
use caprail_engine::{Catalog, ExecutionLog, ExecutionStore};
use caprail_functions::{Function, Library, Unready};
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

/// What outlasts reloads.
#[derive(Default)]
pub struct Workshop {
    library: Library,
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

    /// What keeps an Action from running that calls these. It needs no edit of its own, so it merely waits.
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

impl Workshop {
    pub async fn prepare(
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
            let mut found = self.library.function(name, code, &declared.builder).await;
            // A load that only checks the definition has no later one to tell the outcome.
            while !declared.environment.installs() && self.library.is_compiling() {
                self.library.progressed().await;
                found = self.library.function(name, code, &declared.builder).await;
            }
            let callable = match found {
                Ok(function) => Ok(Callable {
                    function,
                    adds: code.adds.clone(),
                }),
                Err(Unready::Waiting(cause)) => Err(Error::new(ErrorKind::Unavailable, cause)),
                Err(Unready::Invalid(cause)) => Err(Error::bad_request(cause)),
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

    /// Ends a load: drops the modules that it did not need, and in a server looks after the executions. Gives the state's
    /// fault, unless one of `errors` already accounts for it.
    pub async fn settle(
        &mut self,
        served: &Functions,
        declared: &Declared,
        errors: &BTreeMap<Component, LoadError>,
    ) -> Option<LoadError> {
        self.library.tidy();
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
        self.library.awaited()
    }

    /// Returns when another load is worthwhile.
    pub async fn progressed(&mut self) {
        self.library.progressed().await;
    }
}

/// What makes it fail is a fault of the state or of its source, and is reported as that.
async fn sweep(executions: ExecutionLog) {
    if let Err(error) = executions.sweep().await {
        tracing::debug!(cause = error.diagnosis(), "the executions were not swept");
    }
}
