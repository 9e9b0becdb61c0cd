//! The effective policy of a set of Packages: what the callers that they admit may use, computed once for all requests.

use std::cmp::Reverse;
use std::sync::Arc;

use caprail_engine::{Catalog, ExecutionLog};
use caprail_model::documents::Collections;
use caprail_model::{
    Error, ErrorKind, Name, Restrictions, Result, Surface, Verb, Withheld, permits,
};

use super::{AccessConfig, Package, view};
use crate::action::{Action, Body, Column, CompiledRelation};
use crate::load::CompiledDefinition;

pub struct EffectivePolicy {
    pub surface: Arc<Surface>,
    pub catalog: Arc<Catalog>,
    pub executions: ExecutionLog,
    outage: Option<Error>,
    /// In the order of the surface's Actions.
    pub actions: Vec<ExposedAction>,
    pub packages: Vec<PackagePolicy>,
    /// The `documents` Actions that are ready. They have no fields, and so are not among `actions`.
    documents: Vec<Arc<Action>>,
}

/// An Action that at least one of the Packages offers.
pub struct ExposedAction {
    pub action: Arc<Action>,
    /// In the order of the view's relations.
    pub relations: Vec<ExposedRelation>,
    /// The positions of the Packages that offer it, the most permissive first.
    pub offered_by: Vec<usize>,
    /// The declared fields that a row's version is made of. They do not depend on the Package, so a version read
    /// through one is good for a write through another.
    pub versioned: Vec<Name>,
}

/// A relation, and the exposed Action through which its rows are seen.
#[derive(Clone, Copy)]
pub struct ExposedRelation {
    /// The position among the Action's relations.
    pub position: usize,
    pub target: usize,
}

/// What one Package allows.
pub struct PackagePolicy {
    pub package: Arc<Package>,
    /// One for each exposed Action; `None` where the Package does not offer it.
    pub actions: Vec<Option<ActionPolicy>>,
}

/// What one Package allows of one Action.
pub struct ActionPolicy {
    pub restrictions: Restrictions,
    /// The positions of the columns that are returned by default, in order.
    pub selectable: Vec<usize>,
    /// The declared fields that a search looks in.
    pub searched: Vec<Name>,
    /// Whether the key's values may show, in a cursor or as a new row's location.
    pub shows_key: bool,
}

impl EffectivePolicy {
    /// `admitting` holds positions among the Packages of `access`. Discovery leaves out what is `impossible`.
    pub fn new(
        access: &AccessConfig,
        admitting: &[usize],
        impossible: &[(Name, Verb)],
        version: &str,
        compiled: &CompiledDefinition,
    ) -> Self {
        let packages: Vec<_> = admitting.iter().map(|&at| &access.packages[at]).collect();
        let offered = |action| packages.iter().any(|package| package.offers(action));
        let (documents, actions): (Vec<_>, Vec<_>) = compiled
            .actions()
            .filter(|action| offered(&action.definition))
            .partition(|action| matches!(action.body, Body::Documents(_)));
        let policies: Vec<_> = packages
            .iter()
            .map(|package| PackagePolicy::new(package, &actions))
            .collect();
        let exposed: Vec<_> = (0..actions.len())
            .map(|at| ExposedAction::new(at, &actions, &policies))
            .collect();

        let views = (0..exposed.len())
            .map(|at| view::of(at, &exposed, &policies, impossible))
            .collect();
        let description = compiled.definition.description.clone();
        let mut surface = Surface::new(access.name.clone(), version.into(), description, views);
        surface.withheld = (compiled.withheld())
            .filter(|(action, _)| offered(action))
            .map(|(action, error)| Withheld {
                name: action.name.as_str().into(),
                path: action.path().into(),
                error,
            })
            .collect();
        surface.collections = (compiled.definition.actions.values())
            .filter(|action| offered(action))
            .filter_map(|action| {
                let mut offered_by = packages.iter().filter(|package| package.offers(action));
                Some(Collections {
                    action: action.name.as_str().into(),
                    pattern: action.spec.documents.as_ref()?.pattern.as_str().into(),
                    writable: offered_by.any(|package| package.spec().allow_writes),
                })
            })
            .collect();
        let outage = (compiled.withheld())
            .filter(|(action, _)| offered(action) && !compiled.waits_for_a_function(action))
            .map(|(_, error)| error)
            .find(|error| error.kind == ErrorKind::Unavailable);
        Self {
            outage: outage.filter(|_| exposed.is_empty() && documents.is_empty()),
            documents: documents.into_iter().cloned().collect(),
            surface: Arc::new(surface),
            catalog: compiled.catalog.clone(),
            executions: compiled.functions.executions.clone(),
            actions: exposed,
            packages: policies,
        }
    }

    /// The position of the exposed Action of this name.
    pub fn find(&self, name: &str) -> Result<usize> {
        let found = self
            .actions
            .binary_search_by(|exposed| exposed.action.name().cmp(name));
        found.map_err(|_| self.surface.missing(name))
    }

    /// The Action whose pattern matches a collection's path.
    pub fn collections(&self, path: &str) -> Result<&Action> {
        let known = &self.surface.collections;
        let Some(found) = known.iter().find(|collections| collections.holds(path)) else {
            let patterns: Vec<_> = known.iter().map(|known| known.pattern.as_str()).collect();
            return Err(Error::not_found(format!(
                "no collection '{path:.200}'; the patterns are [{}]",
                patterns.join(", ")
            )));
        };
        let ready = self
            .documents
            .iter()
            .find(|action| action.name() == found.action);
        ready
            .map(Arc::as_ref)
            .ok_or_else(|| self.surface.missing(&found.action))
    }

    /// While all that callers may use waits for a source, they get that error rather than an empty API.
    pub fn check_serving(&self) -> Result<()> {
        self.outage.clone().map_or(Ok(()), Err)
    }
}

impl ExposedAction {
    fn new(at: usize, actions: &[&Arc<Action>], packages: &[PackagePolicy]) -> Self {
        let action = actions[at];
        let mut offered_by: Vec<_> = (0..packages.len())
            .filter(|&package| packages[package].actions[at].is_some())
            .collect();
        offered_by.sort_by_cached_key(|&package| Reverse(packages[package].permissiveness(at)));

        let shares_a_package = |other: usize| {
            offered_by
                .iter()
                .any(|&package| packages[package].actions[other].is_some())
        };
        let relations = action
            .relations
            .iter()
            .enumerate()
            .filter_map(|(position, relation)| {
                let readers = (0..actions.len())
                    .filter(|&other| shares_a_package(other) && can_read(actions[other], relation));
                let target = readers.min_by_key(|&other| {
                    (other != at, actions[other].name() != relation.info.target)
                })?;
                // A related row would show the masked value that joins it.
                let masks = |action: &Action, fields: &[Name]| {
                    fields.iter().any(|field| action.schema.masks(field))
                };
                let leaks = masks(action, &relation.local_fields)
                    || masks(actions[target], &relation.target_fields);
                (!leaks).then_some(ExposedRelation { position, target })
            });

        let policies = || {
            packages
                .iter()
                .filter_map(|package| package.actions[at].as_ref())
        };
        let readable = (action.schema.columns.iter().enumerate())
            .filter(|(column, _)| policies().any(|policy| policy.selects(*column)));
        Self {
            action: action.clone(),
            relations: relations.collect(),
            versioned: readable
                .filter_map(|(_, column)| Some(column.queryable()?.name.clone()))
                .collect(),
            offered_by,
        }
    }

    pub fn compiled(&self, relation: ExposedRelation) -> &CompiledRelation {
        &self.action.relations[relation.position]
    }
}

/// Whether an Action gives read access to what a relation leads to. A to-many relation needs `list`.
fn can_read(action: &Action, relation: &CompiledRelation) -> bool {
    let Body::Entity { name, verbs, .. } = &action.body else {
        return false;
    };
    *name == relation.info.target
        && (verbs.contains(&Verb::List) || !relation.info.many && verbs.contains(&Verb::Get))
}

impl PackagePolicy {
    fn new(package: &Arc<Package>, actions: &[&Arc<Action>]) -> Self {
        let policy = |action: &&Arc<Action>| {
            (package.offers(&action.definition)).then(|| ActionPolicy::new(action, package))
        };
        Self {
            package: package.clone(),
            actions: actions.iter().map(policy).collect(),
        }
    }

    /// Orders the Packages that allow a request, so that it gets the fullest response of any.
    fn permissiveness(&self, action: usize) -> impl Ord + use<> {
        let shown = |policy: &ActionPolicy| policy.selectable.len();
        let own = self.actions[action].as_ref();
        let rate = self.package.spec().rate_limit.as_ref();
        (
            own.map(shown),
            self.actions.iter().flatten().map(shown).sum::<usize>(),
            own.and_then(|policy| policy.restrictions.max_top)
                .unwrap_or(i32::MAX),
            rate.map_or(i32::MAX, |limit| limit.requests_per_second),
        )
    }
}

impl ActionPolicy {
    pub fn selects(&self, column: usize) -> bool {
        self.selectable.binary_search(&column).is_ok()
    }

    fn new(action: &Action, package: &Package) -> Self {
        let restrictions = action
            .restrictions
            .narrowed_by(&package.spec().restrictions);
        let columns = &action.schema.columns;
        let is_selectable = |column: &Column| {
            !column.is_write_only() && permits(&restrictions.selectable_properties, &column.name)
        };
        let search = restrictions.search_restrictions.clone().unwrap_or_default();
        // A search reveals what a field holds, so one that cannot be read is searched only if it is listed.
        let is_searched = |column: &&Column| match &search.searchable_properties {
            _ if search.searchable == Some(false) => false,
            None => is_selectable(column),
            listed => permits(listed, &column.name),
        };
        let searched = columns
            .iter()
            .filter(is_searched)
            .filter_map(Column::queryable);
        let selectable: Vec<_> = (0..columns.len())
            .filter(|&at| is_selectable(&columns[at]))
            .collect();
        let mut key = action
            .body
            .dataset()
            .into_iter()
            .flat_map(|dataset| dataset.key());
        Self {
            searched: searched
                .filter(|field| field.searchable)
                .map(|field| field.name.clone())
                .collect(),
            shows_key: key.all(|field| {
                action
                    .schema
                    .unmasked_position(field)
                    .is_some_and(|at| selectable.contains(&at))
            }),
            selectable,
            restrictions,
        }
    }
}
