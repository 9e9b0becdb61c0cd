//! What the callers that the same Packages admit may use, worked out once for all their requests.

use std::cmp::Reverse;
use std::sync::Arc;

use caprail_engine::{Catalog, ExecutionLog};
use caprail_model::documents::Collections;
use caprail_model::{
    Error, ErrorKind, Name, Restrictions, Result, Surface, Verb, Withheld, permits,
};

use super::{Gate, Package, view};
use crate::action::{Action, Body, Column, Link};
use crate::load::Offering;

pub struct Audience {
    pub surface: Arc<Surface>,
    pub catalog: Arc<Catalog>,
    pub executions: ExecutionLog,
    outage: Option<Error>,
    /// In the order of the surface's Actions.
    pub offers: Vec<Offer>,
    pub grants: Vec<Grant>,
    /// The `documents` Actions that are ready. They have no fields, and so are no offers.
    documents: Vec<Arc<Action>>,
}

/// An Action that at least one of the Packages offers.
pub struct Offer {
    pub action: Arc<Action>,
    /// In the order of the view's relations.
    pub routes: Vec<Route>,
    /// The positions of the grants that offer it, the one that shows most first.
    pub grants: Vec<usize>,
    /// The declared fields that a row's version is made of. They do not depend on the Package, so a version read
    /// through one is good for a write through another.
    pub versioned: Vec<Name>,
}

/// A relation, and the offer through which its rows are seen.
#[derive(Clone, Copy)]
pub struct Route {
    /// The position among the Action's links.
    pub link: usize,
    pub target: usize,
}

/// One Package's terms.
pub struct Grant {
    pub package: Arc<Package>,
    /// One for each offer; `None` where the Package lacks it.
    pub permits: Vec<Option<Permit>>,
}

/// What one Package allows of one Action.
pub struct Permit {
    pub restrictions: Restrictions,
    /// The positions of the columns that are returned by default.
    pub selectable: Vec<usize>,
    /// The declared fields that a search looks in.
    pub searched: Vec<Name>,
    /// Whether the key's values may show, in a cursor or as a new row's location.
    pub shows_key: bool,
}

impl Audience {
    /// `admitting` holds positions among the gate's Packages.
    pub fn new(gate: &Gate, admitting: &[usize], version: &str, offering: &Offering) -> Self {
        let packages: Vec<_> = admitting.iter().map(|&at| &gate.packages[at]).collect();
        let offered = |action| packages.iter().any(|package| package.offers(action));
        let (documents, actions): (Vec<_>, Vec<_>) = offering
            .actions()
            .filter(|action| offered(&action.definition))
            .partition(|action| matches!(action.body, Body::Documents(_)));
        let grants: Vec<_> = packages
            .iter()
            .map(|package| Grant::new(package, &actions))
            .collect();
        let offers: Vec<_> = (0..actions.len())
            .map(|at| Offer::new(at, &actions, &grants))
            .collect();

        let views = (0..offers.len())
            .map(|at| view::of(at, &offers, &grants))
            .collect();
        let description = offering.definition.description.clone();
        let mut surface = Surface::new(gate.name.clone(), version.into(), description, views);
        surface.withheld = (offering.withheld())
            .filter(|(action, _)| offered(action))
            .map(|(action, error)| Withheld {
                name: action.name.as_str().into(),
                path: action.path().into(),
                error,
            })
            .collect();
        surface.collections = (offering.definition.actions.values())
            .filter(|action| offered(action))
            .filter_map(|action| {
                let mut offering = packages.iter().filter(|package| package.offers(action));
                Some(Collections {
                    action: action.name.as_str().into(),
                    pattern: action.spec.documents.as_ref()?.pattern.as_str().into(),
                    writable: offering.any(|package| package.spec().allow_writes),
                })
            })
            .collect();
        let outage = (offering.withheld())
            .filter(|(action, _)| offered(action) && !offering.waits_for_a_function(action))
            .map(|(_, error)| error)
            .find(|error| error.kind == ErrorKind::Unavailable);
        Self {
            outage: outage.filter(|_| offers.is_empty() && documents.is_empty()),
            documents: documents.into_iter().cloned().collect(),
            surface: Arc::new(surface),
            catalog: offering.catalog.clone(),
            executions: offering.functions.executions.clone(),
            offers,
            grants,
        }
    }

    /// The position of the offer of this name.
    pub fn find(&self, name: &str) -> Result<usize> {
        let found = self
            .offers
            .binary_search_by(|offer| offer.action.name().cmp(name));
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

    /// While all that they may use waits for a source, callers are told so, and not shown an empty API.
    pub fn check_serving(&self) -> Result<()> {
        self.outage.clone().map_or(Ok(()), Err)
    }
}

impl Offer {
    fn new(at: usize, actions: &[&Arc<Action>], grants: &[Grant]) -> Self {
        let action = actions[at];
        let mut offering: Vec<_> = (0..grants.len())
            .filter(|&grant| grants[grant].permits[at].is_some())
            .collect();
        offering.sort_by_cached_key(|&grant| Reverse(grants[grant].generosity(at)));

        let beside = |other: usize| {
            offering
                .iter()
                .any(|&grant| grants[grant].permits[other].is_some())
        };
        let routes = action
            .links
            .iter()
            .enumerate()
            .filter_map(|(position, link)| {
                let readers = (0..actions.len())
                    .filter(|&other| beside(other) && reads(actions[other], link));
                let target = readers.min_by_key(|&other| {
                    (other != at, actions[other].name() != link.relation.target)
                })?;
                // A related row would show the masked value that joins it.
                let masks = |action: &Action, fields: &[Name]| {
                    fields.iter().any(|field| action.shape.masks(field))
                };
                let betrays = masks(action, &link.near) || masks(actions[target], &link.far);
                (!betrays).then_some(Route {
                    link: position,
                    target,
                })
            });

        let permits = || grants.iter().filter_map(|grant| grant.permits[at].as_ref());
        let readable = (action.shape.columns.iter().enumerate())
            .filter(|(column, _)| permits().any(|permit| permit.selectable.contains(column)));
        Self {
            action: action.clone(),
            routes: routes.collect(),
            versioned: readable
                .filter_map(|(_, column)| Some(column.queryable()?.name.clone()))
                .collect(),
            grants: offering,
        }
    }

    pub fn link(&self, route: Route) -> &Link {
        &self.action.links[route.link]
    }
}

/// Whether an Action gives read access to what a relation leads to. Many rows take `list`.
fn reads(action: &Action, link: &Link) -> bool {
    let Body::Entity { name, verbs, .. } = &action.body else {
        return false;
    };
    *name == link.relation.target
        && (verbs.contains(&Verb::List) || !link.relation.many && verbs.contains(&Verb::Get))
}

impl Grant {
    fn new(package: &Arc<Package>, actions: &[&Arc<Action>]) -> Self {
        let permit = |action: &&Arc<Action>| {
            (package.offers(&action.definition)).then(|| Permit::new(action, package))
        };
        Self {
            package: package.clone(),
            permits: actions.iter().map(permit).collect(),
        }
    }

    /// Orders the Packages that allow a request, so that it gets the fullest answer of any.
    fn generosity(&self, offer: usize) -> impl Ord + use<> {
        let shown = |permit: &Permit| permit.selectable.len();
        let own = self.permits[offer].as_ref();
        let rate = self.package.spec().rate_limit.as_ref();
        (
            own.map(shown),
            self.permits.iter().flatten().map(shown).sum::<usize>(),
            own.and_then(|permit| permit.restrictions.max_top)
                .unwrap_or(i32::MAX),
            rate.map_or(i32::MAX, |limit| limit.requests_per_second),
        )
    }
}

impl Permit {
    fn new(action: &Action, package: &Package) -> Self {
        let restrictions = action
            .restrictions
            .narrowed_by(&package.spec().restrictions);
        let columns = &action.shape.columns;
        let is_selectable =
            |column: &Column| permits(&restrictions.selectable_properties, &column.name);
        let search = restrictions.search_restrictions.clone().unwrap_or_default();
        // A search tells what a field holds, so one that cannot be read is searched only if it is listed.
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
                    .shape
                    .showing(field)
                    .is_some_and(|at| selectable.contains(&at))
            }),
            selectable,
            restrictions,
        }
    }
}
