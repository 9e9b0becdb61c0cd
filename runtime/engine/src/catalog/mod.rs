//! What a Capability's sources hold, at one moment.

mod comparability;
mod entity;
mod introspect;
mod references;
mod relations;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use caprail_crds::{Component, Entity, LoadWarning};
use caprail_model::caller::Caller;
use caprail_model::{Error, ErrorKind, Name, Result};
use caprail_sources::plan::Rows;
use caprail_sources::{Shared, Table};

use crate::backends::OpenSource;
use crate::dataset::{DatasetDefinition, DefaultOrder};
use crate::rules::EntityRules;
use crate::streams::DatasetLog;
use crate::{Dataset, RelationInfo, TenantExecutor};
use entity::ResolvedEntity;

pub(crate) use introspect::with_timeout;
pub(crate) use relations::joinable;

const NO_TRANSACTIONS: &str = "its storage engine has no transactions, so a write of several rows, or under rules, \
    is refused, and If-Match cannot stop a concurrent write; convert the table to InnoDB";

pub struct Catalog {
    sources: Vec<OpenSource>,
    declared: Vec<Entity>,
    entities: BTreeMap<Name, Result<Dataset>>,
    /// By the names of the entities that declare `changes`.
    pub(crate) logs: BTreeMap<Name, Result<Arc<DatasetLog>>>,
    /// By the tables of the restricted entities, and by those of their change logs.
    pub(crate) rules: HashMap<Shared<Table>, Result<Arc<EntityRules>>>,
    /// See [`crate::Environment::installs`].
    pub(crate) installs: bool,
    /// The sources that were unreachable in this load.
    pub(crate) unreachable: Vec<Name>,
    errors: Vec<CatalogError>,
    warnings: BTreeSet<LoadWarning>,
}

/// What keeps a source or an entity from serving. Its message is for those who run the server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CatalogError {
    pub component: Component,
    pub message: String,
    /// It is transient, and needs no edit: the source is unreachable, or a Secret is missing.
    pub transient: bool,
}

impl CatalogError {
    fn new(component: Component, error: &Error) -> Self {
        Self {
            component,
            message: error.diagnosis().into(),
            transient: error.kind == ErrorKind::Unavailable,
        }
    }
}

/// The entities whose tables were found, by name.
type Tables<'a> = BTreeMap<&'a str, ResolvedEntity<'a>>;

impl Catalog {
    pub(crate) async fn load(sources: Vec<OpenSource>, declared: &[Entity]) -> Self {
        let found = sources
            .iter()
            .map(|source| introspect::source(source, declared));
        let mut catalog = Self {
            sources: Vec::new(),
            declared: declared.to_vec(),
            entities: BTreeMap::new(),
            logs: BTreeMap::new(),
            rules: HashMap::new(),
            installs: false,
            unreachable: Vec::new(),
            errors: Vec::new(),
            warnings: BTreeSet::new(),
        };
        let mut tables = Tables::new();
        for (source, found) in sources.iter().zip(futures::future::join_all(found).await) {
            catalog.errors.extend(
                found.error.iter().map(|error| {
                    CatalogError::new(Component::Source(source.name.to_string()), error)
                }),
            );
            if !found.reason.is_empty() {
                catalog.unreachable.push(source.name.clone());
            }
            for (entity, schema) in found.schemas {
                match schema.map(|schema| ResolvedEntity::new(entity, schema?, found.writable)) {
                    Some(Ok(resolved)) => drop(tables.insert(&entity.name, resolved)),
                    Some(Err(error)) => catalog.refuse(entity, error),
                    None => drop(catalog.entities.insert(
                        entity.name.as_str().into(),
                        Err(Error::unavailable(&found.reason)),
                    )),
                }
            }
        }
        for (name, resolved) in &tables {
            if resolved.table.schema.writes.non_transactional {
                catalog.warn(name, NO_TRANSACTIONS);
            }
            for warning in &resolved.table.schema.warnings {
                catalog.warn(name, warning);
            }
        }
        catalog.relate(&tables);
        Self { sources, ..catalog }
    }

    /// Makes a dataset of each table whose relations hold. A relation to an entity that is not served is left out.
    fn relate(&mut self, tables: &Tables) {
        let mut related: BTreeMap<&str, Vec<RelationInfo>> = BTreeMap::new();
        for (name, resolved) in tables {
            for warning in comparability::warnings(resolved, tables) {
                self.warn(name, warning);
            }
            match relations::of(resolved, tables) {
                Ok(relations) => drop(related.insert(name, relations)),
                Err(error) => {
                    // A chain of relations or a foreign key may still lead through its table.
                    if resolved.entity.is_restricted() {
                        self.rules.insert(
                            resolved.table.clone(),
                            Err(Error::unavailable(error.diagnosis())),
                        );
                    }
                    self.refuse(resolved.entity, error);
                }
            }
        }
        let unserved = (self.declared.iter()).filter(|it| !related.contains_key(it.name.as_str()));
        let unserved: Vec<_> = unserved.collect();
        for (name, relations) in &related {
            let resolved = &tables[name];
            let definition = DatasetDefinition {
                name: (*name).into(),
                rows: Rows::Table(resolved.table.clone()),
                sources: vec![resolved.table.source.clone()],
                fields: resolved.fields.clone(),
                write_only: resolved.write_only.clone(),
                key: resolved.key.clone(),
                relations: relations
                    .iter()
                    .filter(|relation| related.contains_key(relation.target.as_str()))
                    .cloned()
                    .collect(),
                references: references::of(resolved, tables, &related),
                unchecked_references: references::unchecked_references(resolved, &unserved),
                order: DefaultOrder::Columns(Vec::new()),
                constants: Vec::new(),
                may_hide_writes: resolved.entity.rules.is_some()
                    || resolved.table.schema.writes.per_caller
                    || resolved.fields.is_empty(),
                positions: Default::default(),
            };
            self.entities
                .insert((*name).into(), Ok(Dataset(Arc::new(definition))));
        }
    }

    pub(crate) fn refuse(&mut self, entity: &Entity, error: Error) {
        self.record_entity_error(entity.name.clone(), &error);
        self.entities
            .insert(entity.name.as_str().into(), Err(error));
    }

    pub(crate) fn record_entity_error(&mut self, entity: String, error: &Error) {
        self.errors
            .push(CatalogError::new(Component::Entity(entity), error));
    }

    /// Tells `validate --live` and the status of a limit of an entity that is served.
    pub(crate) fn warn(&mut self, entity: &str, message: impl Into<String>) {
        self.warnings.insert(LoadWarning {
            component: Component::Entity(entity.into()),
            message: message.into(),
        });
    }

    pub fn warnings(&self) -> &BTreeSet<LoadWarning> {
        &self.warnings
    }

    pub(crate) fn declared(&self) -> &[Entity] {
        &self.declared
    }

    pub fn errors(&self) -> &[CatalogError] {
        &self.errors
    }

    /// Whether nothing has changed: the same entities over the same connections and tables, with the same errors.
    pub fn same_as(&self, other: &Self) -> bool {
        fn tables(catalog: &Catalog) -> impl Iterator<Item = Option<&Table>> {
            catalog
                .entities
                .values()
                .map(|dataset| dataset.as_ref().ok()?.table().map(|table| &**table))
        }
        (&self.declared, &self.errors, self.sources.len())
            == (&other.declared, &other.errors, other.sources.len())
            && self.warnings == other.warnings
            && self
                .sources
                .iter()
                .zip(&other.sources)
                .all(|(ours, theirs)| ours.same_as(theirs))
            && tables(self).eq(tables(other))
    }

    /// The error is [`ErrorKind::Unavailable`] if the entity's source has never responded.
    pub fn entity(&self, name: &str) -> Result<Dataset> {
        self.dataset(name).cloned()
    }

    /// The only way to rows.
    pub fn executor(self: &Arc<Self>, caller: &Arc<Caller>) -> TenantExecutor {
        TenantExecutor {
            catalog: self.clone(),
            caller: caller.clone(),
        }
    }

    pub(crate) fn dataset(&self, name: &str) -> Result<&Dataset> {
        let entity = self
            .entities
            .get(name)
            .ok_or_else(|| Error::bad_request(format!("no entity '{name}' is declared")))?;
        entity.as_ref().map_err(Clone::clone)
    }

    pub(crate) fn entities(&self) -> impl Iterator<Item = (&Name, &Result<Dataset>)> {
        self.entities.iter()
    }

    pub(crate) fn has_tenant_columns(&self, source: &str) -> bool {
        self.declared.iter().any(|entity| {
            entity.source == source
                && (entity.tenant_column.is_some() || entity.tenant_via.is_some())
        })
    }

    /// Whether these sources all read infinity, and dates outside the years 0 to 9999. Files do.
    pub fn holds_far_dates(&self, sources: &[Name]) -> bool {
        let opened = (self.sources.iter().filter(|it| sources.contains(&it.name)))
            .flat_map(OpenSource::opened);
        let mut databases = opened.filter_map(|opened| opened.database().ok());
        databases.all(|database| database.holds_far_dates())
    }

    /// Whether some database's own policies tell callers apart.
    pub(crate) fn applies_policies(&self) -> bool {
        let mut backends = self.sources.iter().flat_map(OpenSource::opened);
        backends.any(|opened| opened.database().is_ok_and(|it| it.applies_policies()))
    }

    pub(crate) fn source(&self, name: &str) -> Result<&OpenSource> {
        let source = self.sources.iter().find(|source| source.name == name);
        source.ok_or_else(|| Error::bad_request(format!("no source '{name}' is declared")))
    }
}
