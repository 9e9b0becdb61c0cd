//! A definition with its Actions compiled, before any caller's policy applies.

use std::collections::BTreeMap;
use std::sync::Arc;

use caprail_crds::{ActionDefinition, Definition};
use caprail_engine::Catalog;
use caprail_model::{Error, ErrorKind, Result};

use super::Functions;
use crate::action::Action;

pub struct CompiledDefinition {
    pub definition: Definition,
    pub catalog: Arc<Catalog>,
    pub functions: Functions,
    actions: BTreeMap<String, Result<Arc<Action>>>,
}

impl CompiledDefinition {
    /// Compiles only what failed `before`, or has changed since. Returns `before` itself if all is as it was.
    pub async fn compile(
        definition: Definition,
        catalog: Arc<Catalog>,
        functions: Functions,
        before: Option<&Arc<Self>>,
    ) -> Arc<Self> {
        let before = before.filter(|before| {
            Arc::ptr_eq(&before.catalog, &catalog)
                && before.functions.same_as(&functions)
                && before.definition.restrictions == definition.restrictions
        });
        let mut actions = BTreeMap::new();
        for (name, action) in &definition.actions {
            let kept = before.and_then(|before| before.actions.get(name)?.as_ref().ok());
            let action = match kept.filter(|kept| kept.definition == *action) {
                Some(kept) => Ok(kept.clone()),
                None => Action::compile(action, &definition, &catalog, &functions)
                    .await
                    .map(Arc::new),
            };
            actions.insert(name.clone(), action);
        }
        let after = Self {
            definition,
            catalog,
            functions,
            actions,
        };
        match before {
            Some(before)
                if before.definition == after.definition
                    && before.failures().eq(after.failures()) =>
            {
                before.clone()
            }
            _ => Arc::new(after),
        }
    }

    /// In the order of their names.
    pub fn actions(&self) -> impl Iterator<Item = &Arc<Action>> {
        self.actions.values().flatten()
    }

    pub fn failures(&self) -> impl Iterator<Item = (&str, &Error)> {
        (self.actions.iter())
            .filter_map(|(name, compiled)| Some((name.as_str(), compiled.as_ref().err()?)))
    }

    pub fn waits_for_a_function(&self, action: &ActionDefinition) -> bool {
        let steps = action.spec.pipeline.functions();
        self.functions.check_ready(steps).is_err()
    }

    /// The Actions that are not ready, each with the error that its callers get. The cause is for its status alone.
    pub fn withheld(&self) -> impl Iterator<Item = (&ActionDefinition, Error)> {
        self.failures().filter_map(|(name, failure)| {
            let action = self.definition.actions.get(name)?;
            let error = match failure.kind {
                _ if action.spec.function.is_some() => Error::bad_request(format!(
                    "the function '{name}' is not READY; its status has the cause"
                )),
                _ if self.waits_for_a_function(action) => Error::new(
                    ErrorKind::Unavailable,
                    format!("a function in the pipeline of {name} is not ready"),
                ),
                ErrorKind::Unavailable | ErrorKind::Timeout => Error::new(
                    ErrorKind::Unavailable,
                    format!("the source of {name} is unavailable"),
                ),
                _ => Error::not_found(format!(
                    "the action '{name}' is not ready; its status has the cause"
                )),
            };
            Some((action, error))
        })
    }
}
