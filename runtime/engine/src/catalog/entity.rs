//! An entity's declaration, resolved against its table.

use std::collections::HashSet;

use caprail_crds::Entity;
use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, Name, Result, Type};
use caprail_sources::{Column, Shared, Table, TableSchema};

use crate::FieldInfo;
use crate::dataset::field;

pub(super) struct ResolvedEntity<'a> {
    pub entity: &'a Entity,
    pub table: Shared<Table>,
    pub fields: Vec<FieldInfo>,
    pub write_only: Vec<FieldInfo>,
    pub key: Vec<Name>,
    pub writable: bool,
}

impl<'a> ResolvedEntity<'a> {
    pub fn new(entity: &'a Entity, mut schema: TableSchema, writable: bool) -> Result<Self> {
        // A statement that reads the tenant column is refused by the database, and an insert only writes it.
        let is_tenant = |column: &mut Column| Some(&column.name) == entity.tenant_column.as_ref();
        for column in schema.writes.write_only.extract_if(.., is_tenant) {
            schema.columns.push(column);
            schema.returning = false;
        }
        let tenant_column = entity
            .tenant_column
            .as_deref()
            .map(|name| tenant_column(entity, &schema, name))
            .transpose()?;
        for declared in &entity.fields {
            column(entity, &schema, declared.column())?;
        }
        let (mut fields, mut names) = (Vec::new(), HashSet::new());
        for (at, column) in schema
            .all_columns()
            .enumerate()
            .filter(|(at, _)| Some(*at) != tenant_column)
        {
            for field in fields_of(entity, at, column, writable) {
                if !names.insert(field.name.clone()) {
                    return Err(Error::bad_request(format!(
                        "two columns of '{}' would both be the field '{}'; rename one",
                        entity.table, field.name
                    )));
                }
                fields.push(FieldInfo {
                    write_only: at >= schema.columns.len(),
                    required: field.required && !schema.writes.fills_inserts,
                    ..field
                });
            }
        }
        let (write_only, mut fields): (Vec<_>, Vec<_>) =
            fields.into_iter().partition(|field| field.write_only);
        let key = key(entity, &schema, &fields)?;
        // An outer join leaves a null even in a column whose domain allows none.
        for column in schema.columns.iter_mut().filter(|_| schema.view) {
            column.nullable = true;
        }
        // A key is never null, and saying so lets an index give the default order.
        for field in fields
            .iter_mut()
            .filter(|field| schema.view && key.contains(&field.name))
        {
            (field.nullable, schema.columns[field.column].nullable) = (false, false);
        }
        let table = Table {
            source: entity.source.as_str().into(),
            namespace: entity.schema.clone(),
            name: entity.table.clone(),
            schema,
            tenant_column,
            derived: None,
        };
        Ok(Self {
            entity,
            table: Shared::new(table),
            fields,
            write_only,
            key,
            writable,
        })
    }

    /// The column that a join means by `name`: a field's, or the tenant column.
    pub fn join_column(&self, name: &str) -> Result<usize> {
        match self.table.tenant_column {
            Some(at) if self.entity.tenant_column.as_deref() == Some(name) => Ok(at),
            _ => field(&self.entity.name, &self.fields, name).map(|field| field.column),
        }
    }

    /// Whether these columns single out a row.
    pub fn is_identified_by(&self, columns: &[usize]) -> bool {
        let key = self
            .fields
            .iter()
            .filter(|field| self.key.contains(&field.name));
        let own_row = || matches!(self.table.schema.primary_key.as_slice(), [only] if Some(only) == self.entity.tenant_column.as_ref());
        if self.key.is_empty() {
            own_row()
        } else {
            key.map(|field| field.column)
                .all(|column| columns.contains(&column))
        }
    }
}

fn column(entity: &Entity, schema: &TableSchema, name: &str) -> Result<usize> {
    let at = schema.all_columns().position(|column| column.name == name);
    at.ok_or_else(|| {
        let hint = did_you_mean(
            name,
            schema.columns.iter().map(|column| column.name.as_str()),
        );
        Error::bad_request(format!(
            "no column '{name}' in table '{}'{hint}",
            entity.table
        ))
    })
}

fn tenant_column(entity: &Entity, schema: &TableSchema, name: &str) -> Result<usize> {
    let at = column(entity, schema, name)?;
    match &schema.columns[at].ty {
        Type::Text | Type::Uuid | Type::Integer | Type::Decimal { scale: Some(0), .. } => Ok(at),
        other => Err(Error::bad_request(format!(
            "tenantColumn '{name}' is {other}; it must be text, an integer or a uuid"
        ))),
    }
}

impl FieldInfo {
    /// The column at `at`, under its own name.
    pub(crate) fn of(at: usize, column: &Column, writable: bool) -> Self {
        let writable = writable && !column.generated;
        Self {
            name: column.name.as_str().into(),
            ty: column.ty.clone(),
            nullable: column.nullable,
            hidden: false,
            read_only: false,
            write_only: false,
            as_string: false,
            description: None,
            searchable: column.is_free_text,
            writable,
            required: writable && !column.nullable && !column.has_default,
            labels: column.labels(),
            column: at,
        }
    }
}

/// The fields that are declared for a column, or else one under its own name.
fn fields_of(entity: &Entity, at: usize, column: &Column, writable: bool) -> Vec<FieldInfo> {
    let plain = FieldInfo::of(at, column, writable);
    let declared = entity
        .fields
        .iter()
        .filter(|field| field.column() == column.name);
    let declared: Vec<_> = declared
        .map(|field| FieldInfo {
            name: field.name.as_str().into(),
            description: field.description.clone(),
            hidden: field.hidden,
            read_only: field.read_only,
            as_string: field.as_string,
            ..plain.clone()
        })
        .collect();
    if declared.is_empty() {
        vec![plain]
    } else {
        declared
    }
}

/// The tenant column is never part of a key: a tenant sees only one value of it.
fn key(entity: &Entity, schema: &TableSchema, fields: &[FieldInfo]) -> Result<Vec<Name>> {
    if entity.key.is_empty() {
        let own = schema
            .primary_key
            .iter()
            .filter(|name| Some(*name) != entity.tenant_column.as_ref());
        let key = own.map(|name| {
            fields
                .iter()
                .find(|field| schema.columns[field.column].name == *name)
        });
        let key = key.map(|field| {
            field
                .filter(|field| field.ty.is_ordered())
                .map(|field| field.name.clone())
        });
        return Ok(key.collect::<Option<_>>().unwrap_or_default());
    }
    let declared = entity
        .key
        .iter()
        .filter(|name| Some(*name) != entity.tenant_column.as_ref());
    let key_field = |name: &String| match field(&entity.name, fields, name) {
        Ok(field) if field.ty.is_ordered() => Ok(field.name.clone()),
        Ok(field) => Err(Error::bad_request(format!(
            "key: field '{name}' is {}, which cannot be compared",
            field.ty
        ))),
        Err(error) => Err(Error::bad_request(format!("key: {error}"))),
    };
    declared.map(key_field).collect()
}
