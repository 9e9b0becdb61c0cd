//! Tries each component of a definition against the live sources, and falls back one component at a time.
//!
//! Sources are loaded first, then entities, functions and the other Actions. So a component is reported only for an
//! error of its own, and is tried against the fallback of any broken component that it depends on.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use caprail_crds::{Component, Definition, ErrorClass, LoadError};
use caprail_engine::{Catalog, Engine, Environment};
use caprail_model::{Error, ErrorKind};

use super::functions::FunctionLoader;
use super::{CompiledDefinition, Declared};

pub struct Loader {
    engine: Engine,
    pub functions: FunctionLoader,
    last_good: Definition,
    served: Option<Arc<CompiledDefinition>>,
}

/// The first load error of each component, and the components that are replaced by their last good version.
#[derive(Default)]
struct FallbackState {
    errors: BTreeMap<Component, LoadError>,
    replaced: BTreeSet<Component>,
}

impl Loader {
    pub fn new(last_good: Definition) -> Self {
        Self {
            engine: Engine::default(),
            functions: FunctionLoader::default(),
            last_good,
            served: None,
        }
    }

    /// Returns the same `Arc` as before if nothing has changed, unless `force` is set.
    pub async fn load(
        &mut self,
        declared: &Declared,
        force: bool,
    ) -> (Arc<CompiledDefinition>, Vec<LoadError>) {
        let resolved = &declared.resolved;
        let before = self.served.clone().filter(|_| !force);
        let mut fallback = FallbackState::default();
        let compiled = loop {
            let definition = resolved.fall_back(&self.last_good, &fallback.replaced);
            let catalog = self
                .catalog(&definition, &*declared.environment, before.as_deref())
                .await;
            let (sources, entities) = catalog_errors(&catalog, &definition);
            if fallback.record(sources, &definition, &self.last_good)
                || fallback.record(entities, &definition, &self.last_good)
            {
                continue;
            }
            let functions = self.functions.load(&definition, &catalog, declared).await;
            if fallback.record(
                action_errors(functions.failures()),
                &definition,
                &self.last_good,
            ) {
                continue;
            }
            let compiled =
                CompiledDefinition::compile(definition, catalog, functions, before.as_ref()).await;
            let failures = action_errors(compiled.failures());
            if !fallback.record(failures, &compiled.definition, &self.last_good) {
                break compiled;
            }
        };
        fallback.record_omitted(&resolved.definition, &compiled.definition);
        self.last_good =
            resolved.fall_back(&self.last_good, &fallback.errors.keys().cloned().collect());
        self.served = Some(compiled.clone());
        let state = self
            .functions
            .finish_load(&compiled.functions, declared, &fallback.errors)
            .await;
        (
            compiled,
            fallback.errors.into_values().chain(state).collect(),
        )
    }

    async fn catalog(
        &self,
        definition: &Definition,
        environment: &dyn Environment,
        before: Option<&CompiledDefinition>,
    ) -> Arc<Catalog> {
        let sources: Vec<_> = definition.sources.values().cloned().collect();
        let entities: Vec<_> = definition.entities.values().cloned().collect();
        let catalog = self.engine.load(&sources, &entities, environment).await;
        let is_same = |before: &&CompiledDefinition| {
            before.definition.sources == definition.sources
                && before.definition.entities == definition.entities
                && before.catalog.same_as(&catalog)
        };
        before
            .filter(is_same)
            .map_or(catalog.clone(), |before| before.catalog.clone())
    }
}

impl FallbackState {
    /// Returns whether one of the failed components has another version to try. One that has none stays in the
    /// definition, so that what depends on it fails with its cause.
    fn record(
        &mut self,
        errors: Vec<LoadError>,
        tried: &Definition,
        last_good: &Definition,
    ) -> bool {
        let mut again = false;
        for error in errors {
            if has_other_version(&error.component, tried, last_good) {
                again |= self.replaced.insert(error.component.clone());
            }
            self.errors.entry(error.component.clone()).or_insert(error);
        }
        again
    }

    /// A component that is not listed would count as good, though it was never tried.
    fn record_omitted(&mut self, declared: &Definition, served: &Definition) {
        let entities = declared
            .entities
            .keys()
            .filter(|name| !served.entities.contains_key(*name));
        let actions = declared
            .actions
            .keys()
            .filter(|name| !served.actions.contains_key(*name));
        for component in entities
            .cloned()
            .map(Component::Entity)
            .chain(actions.cloned().map(Component::Action))
        {
            self.errors.entry(component.clone()).or_insert(LoadError {
                component,
                class: ErrorClass::Missing,
                message: "it waits for an error in its Capability to be fixed".into(),
            });
        }
    }
}

fn has_other_version(component: &Component, tried: &Definition, last_good: &Definition) -> bool {
    fn differs<T: PartialEq>(
        name: &str,
        tried: &BTreeMap<String, T>,
        good: &BTreeMap<String, T>,
    ) -> bool {
        good.get(name)
            .is_some_and(|good| tried.get(name) != Some(good))
    }
    match component {
        Component::Source(name) => differs(name, &tried.sources, &last_good.sources),
        Component::Entity(name) => differs(name, &tried.entities, &last_good.entities),
        // The edit may have given it another name.
        Component::Action(name) => tried.actions.get(name).is_some_and(|action| {
            (last_good.actions.values()).any(|good| good.object == action.object && good != action)
        }),
        _ => false,
    }
}

/// The load errors of the sources, and those of the entities.
fn catalog_errors(catalog: &Catalog, definition: &Definition) -> (Vec<LoadError>, Vec<LoadError>) {
    let reported = catalog.errors().iter().map(|error| LoadError {
        component: error.component.clone(),
        class: if error.transient {
            ErrorClass::Missing
        } else {
            ErrorClass::Invalid
        },
        message: error.message.clone(),
    });
    let untried = definition.entities.keys().filter_map(|name| {
        let error = catalog.entity(name).err()?;
        Some(load_error(Component::Entity(name.clone()), &error))
    });
    reported
        .chain(untried)
        .partition(|error| matches!(error.component, Component::Source(_)))
}

fn action_errors<'a>(failures: impl Iterator<Item = (&'a str, &'a Error)>) -> Vec<LoadError> {
    let errors = failures.map(|(name, error)| load_error(Component::Action(name.into()), error));
    errors.collect()
}

pub fn load_error(component: Component, error: &Error) -> LoadError {
    let class = match error.kind {
        ErrorKind::Unavailable | ErrorKind::Timeout => ErrorClass::Missing,
        _ => ErrorClass::Invalid,
    };
    let message = error.diagnosis().into();
    LoadError {
        component,
        class,
        message,
    }
}
