//! Rows with named fields: an entity, or the result of a SQL Action.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use caprail_model::suggest::did_you_mean;
use caprail_model::{Direction, Error, ErrorKind, Name, Result, Type, Value};
use caprail_sources::plan::Rows;
use caprail_sources::{Shared, Table};

#[derive(Clone)]
pub struct Dataset(pub(crate) Arc<DatasetDefinition>);

pub(crate) struct DatasetDefinition {
    pub name: Name,
    pub rows: Rows,
    pub sources: Vec<Name>,
    pub fields: Vec<FieldInfo>,
    /// The fields that the source lets be written and not read.
    pub write_only: Vec<FieldInfo>,
    pub key: Vec<Name>,
    pub relations: Vec<RelationInfo>,
    /// Columns whose values must be found in other tables.
    pub references: Vec<Reference>,
    /// Columns that refer to tenants' rows of an entity that is not served, and so cannot be checked.
    pub unchecked_references: Vec<usize>,
    pub order: DefaultOrder,
    /// The parameters of `rows` that follow the Action's own.
    pub constants: Vec<Value>,
    pub may_hide_writes: bool,
    /// The position of each field among [`Dataset::all_fields`], from the first look-up on.
    pub positions: OnceLock<HashMap<Name, usize>>,
}

/// The order of a SQL Action's result.
pub(crate) enum DefaultOrder {
    Columns(Vec<(usize, Direction)>),
    /// It is inside a native statement, and holds only if no other is asked for.
    Opaque,
}

#[derive(Clone, Debug, PartialEq)]
pub struct FieldInfo {
    pub name: Name,
    pub description: Option<String>,
    pub ty: Type,
    pub nullable: bool,
    pub hidden: bool,
    /// Only a step may write it.
    pub read_only: bool,
    /// The source does not let it be read.
    pub write_only: bool,
    pub as_string: bool,
    pub searchable: bool,
    pub writable: bool,
    /// A new row must give it a value.
    pub required: bool,
    /// An enum's labels, in their order.
    pub labels: Vec<String>,
    pub(crate) column: usize,
}

#[derive(Clone, Debug)]
pub struct RelationInfo {
    pub name: Name,
    /// The entity that it leads to.
    pub target: Name,
    pub many: bool,
    /// A new row may bring its children under this name.
    pub creatable: bool,
    /// Pairs of this entity's field and the target's. Empty for a chain.
    pub join: Vec<(Name, Name)>,
    /// At least one.
    pub(crate) hops: Vec<Hop>,
    /// Its joins may reach one row by several paths.
    pub(crate) repeats: bool,
}

/// One join.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Hop {
    pub table: Shared<Table>,
    /// Pairs of a column here and a column of `table`.
    pub on: Vec<(usize, usize)>,
}

/// A foreign key, declared in the database or as a relation.
pub(crate) struct Reference {
    pub to: Hop,
    /// What callers know the target as.
    pub target: Option<Name>,
}

impl Dataset {
    /// Never the tenant column.
    pub fn fields(&self) -> &[FieldInfo] {
        &self.0.fields
    }

    /// With those that can only be written.
    pub fn all_fields(&self) -> impl Iterator<Item = &FieldInfo> {
        self.fields().iter().chain(&self.0.write_only)
    }

    pub fn key(&self) -> &[Name] {
        &self.0.key
    }

    pub fn relations(&self) -> &[RelationInfo] {
        &self.0.relations
    }

    /// Whether a caller may be able to write a row of it that it may not read.
    pub fn may_hide_writes(&self) -> bool {
        self.0.may_hide_writes
    }

    /// Those that its rows and their rules are read from.
    pub fn sources(&self) -> &[Name] {
        &self.0.sources
    }

    pub fn name(&self) -> &Name {
        &self.0.name
    }

    /// A rule may name the tenant column too, which is no field.
    pub(crate) fn rule_field(&self, name: &str) -> Result<Cow<'_, FieldInfo>> {
        self.field(name).map(Cow::Borrowed).or_else(|error| {
            let tenant_column = self.table().and_then(|table| {
                let at = table.tenant_column?;
                Some(FieldInfo::of(at, &table.columns()[at], false))
            });
            tenant_column
                .filter(|it| it.name == name)
                .map(Cow::Owned)
                .ok_or(error)
        })
    }

    pub(crate) fn field(&self, name: &str) -> Result<&FieldInfo> {
        let found = self.position(name).and_then(|at| self.fields().get(at));
        found.ok_or_else(|| no_field(self.name(), self.fields(), name))
    }

    /// A field that a write names.
    pub(crate) fn written_field(&self, name: &str) -> Result<&FieldInfo> {
        let found = self.position(name).and_then(|at| self.all_fields().nth(at));
        found.ok_or_else(|| no_field(self.name(), self.fields(), name))
    }

    fn position(&self, name: &str) -> Option<usize> {
        let names = || self.all_fields().map(|field| field.name.clone());
        let positions = self.0.positions.get_or_init(|| names().zip(0..).collect());
        positions.get(name).copied()
    }

    pub(crate) fn key_fields(&self) -> impl Iterator<Item = &FieldInfo> {
        (self.key().iter()).filter_map(|name| self.fields().get(self.position(name)?))
    }

    pub(crate) fn relation(&self, name: &str) -> Result<&RelationInfo> {
        let relation = self
            .relations()
            .iter()
            .find(|relation| relation.name == name);
        relation.ok_or_else(|| {
            Error::new(
                ErrorKind::UnknownRelation,
                format!("no relation '{name}' in {}", self.name()),
            )
        })
    }

    pub(crate) fn table(&self) -> Option<&Shared<Table>> {
        match &self.0.rows {
            Rows::Table(table) => Some(table),
            _ => None,
        }
    }

    /// A caller's key, with the types of the key's fields.
    pub(crate) fn typed_key(&self, key: &[Value]) -> Result<Vec<Value>> {
        if key.len() != self.key().len() {
            return Err(Error::bad_request(match self.key() {
                [] => format!("{} has no key, so its rows can only be listed", self.name()),
                names => format!(
                    "the key of {} is {}, but {} values were given",
                    self.name(),
                    names.join(","),
                    key.len()
                ),
            }));
        }
        let typed = |(field, value): (&FieldInfo, &Value)| {
            value
                .coerce(&field.ty)
                .map_err(|mismatch| Error::bad_request(format!("key '{}' {mismatch}", field.name)))
        };
        self.key_fields().zip(key).map(typed).collect()
    }

    /// The same error for a row that does not exist and for another tenant's.
    pub(crate) fn no_row(&self, key: &[Value]) -> Error {
        let key: Vec<_> = key.iter().map(Value::to_text).collect();
        Error::not_found(match key.as_slice() {
            [] => format!("{} has no row for these parameters", self.name()),
            _ => format!("no row of {} has the key {}", self.name(), key.join(",")),
        })
    }
}

pub(crate) fn field<'a>(owner: &str, fields: &'a [FieldInfo], name: &str) -> Result<&'a FieldInfo> {
    let found = fields.iter().find(|field| field.name == name);
    found.ok_or_else(|| no_field(owner, fields, name))
}

fn no_field(owner: &str, fields: &[FieldInfo], name: &str) -> Error {
    let visible = fields.iter().filter(|field| !field.hidden);
    let hint = did_you_mean(name, visible.map(|field| field.name.as_str()));
    Error::bad_request(format!("no field '{name}' in {owner}{hint}"))
}
