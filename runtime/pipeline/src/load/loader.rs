//! Tries each piece of a definition against the live sources, and falls back piece by piece.
//!
//! Sources are settled first, then entities, functions and the other Actions. So a piece is blamed only for a fault of its own, and
//! is tried on top of whatever stands in for a broken one beneath it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use caprail_crds::{Component, Definition, ErrorClass, LoadError};
use caprail_engine::{Catalog, Engine, Environment};
use caprail_model::{Error, ErrorKind};

use super::functions::Workshop;
use super::{Declared, Offering};

pub struct Loader {
    engine: Engine,
    pub workshop: Workshop,
    last_good: Definition,
    served: Option<Arc<Offering>>,
}

/// The first fault of each piece, and the pieces that their last good version stands in for.
#[derive(Default)]
struct Trial {
    errors: BTreeMap<Component, LoadError>,
    replaced: BTreeSet<Component>,
}

impl Loader {
    pub fn new(last_good: Definition) -> Self {
        Self {
            engine: Engine::default(),
            workshop: Workshop::default(),
            last_good,
            served: None,
        }
    }

    /// Returns the very same offering as before if nothing has changed, unless it is to start `afresh`.
    pub async fn load(
        &mut self,
        declared: &Declared,
        afresh: bool,
    ) -> (Arc<Offering>, Vec<LoadError>) {
        let resolved = &declared.resolved;
        let before = self.served.clone().filter(|_| !afresh);
        let mut trial = Trial::default();
        let offering = loop {
            let definition = resolved.fall_back(&self.last_good, &trial.replaced);
            let catalog = self
                .catalog(&definition, &*declared.environment, before.as_deref())
                .await;
            let (sources, entities) = catalog_faults(&catalog, &definition);
            if trial.note(sources, &definition, &self.last_good)
                || trial.note(entities, &definition, &self.last_good)
            {
                continue;
            }
            let functions = self.workshop.prepare(&definition, &catalog, declared).await;
            if trial.note(
                action_faults(functions.failures()),
                &definition,
                &self.last_good,
            ) {
                continue;
            }
            let offering = Offering::compile(definition, catalog, functions, before.as_ref()).await;
            let failures = action_faults(offering.failures());
            if !trial.note(failures, &offering.definition, &self.last_good) {
                break offering;
            }
        };
        trial.note_left_out(&resolved.definition, &offering.definition);
        self.last_good =
            resolved.fall_back(&self.last_good, &trial.errors.keys().cloned().collect());
        self.served = Some(offering.clone());
        let state = self
            .workshop
            .settle(&offering.functions, declared, &trial.errors)
            .await;
        (offering, trial.errors.into_values().chain(state).collect())
    }

    async fn catalog(
        &self,
        definition: &Definition,
        environment: &dyn Environment,
        before: Option<&Offering>,
    ) -> Arc<Catalog> {
        let sources: Vec<_> = definition.sources.values().cloned().collect();
        let entities: Vec<_> = definition.entities.values().cloned().collect();
        let catalog = self.engine.load(&sources, &entities, environment).await;
        let is_same = |before: &&Offering| {
            before.definition.sources == definition.sources
                && before.definition.entities == definition.entities
                && before.catalog.same_as(&catalog)
        };
        before
            .filter(is_same)
            .map_or(catalog.clone(), |before| before.catalog.clone())
    }
}

impl Trial {
    /// Returns whether one of the faulty pieces has another version to try. One that has none stays in the
    /// definition, so that what rests on it fails with its cause.
    fn note(&mut self, errors: Vec<LoadError>, tried: &Definition, last_good: &Definition) -> bool {
        let mut again = false;
        for fault in errors {
            if has_other_version(&fault.component, tried, last_good) {
                again |= self.replaced.insert(fault.component.clone());
            }
            self.errors.entry(fault.component.clone()).or_insert(fault);
        }
        again
    }

    /// A piece that is not listed would count as good, though it was never tried.
    fn note_left_out(&mut self, declared: &Definition, served: &Definition) {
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
                message: "it waits for a fault in its Capability to be mended".into(),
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

/// The faults of the sources, and those of the entities.
fn catalog_faults(catalog: &Catalog, definition: &Definition) -> (Vec<LoadError>, Vec<LoadError>) {
    let reported = catalog.errors().iter().map(|fault| LoadError {
        component: fault.component.clone(),
        class: if fault.passing {
            ErrorClass::Missing
        } else {
            ErrorClass::Invalid
        },
        message: fault.message.clone(),
    });
    let untried = definition.entities.keys().filter_map(|name| {
        let error = catalog.entity(name).err()?;
        Some(fault(Component::Entity(name.clone()), &error))
    });
    reported
        .chain(untried)
        .partition(|fault| matches!(fault.component, Component::Source(_)))
}

fn action_faults<'a>(failures: impl Iterator<Item = (&'a str, &'a Error)>) -> Vec<LoadError> {
    let errors = failures.map(|(name, error)| fault(Component::Action(name.into()), error));
    errors.collect()
}

fn fault(component: Component, error: &Error) -> LoadError {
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
