//! Compiles SQL Actions, once, when they are loaded.

use std::sync::Arc;

use caprail_crds::SqlAction;
use caprail_federation::{EntityField, EntityTable};
use caprail_model::{Error, Name, Parameter, Result, Type};
use caprail_sources::plan::{Input, Rows, Select};
use caprail_sources::walk::Node;
use caprail_sources::{Column, Native, Shared, lineage};

use crate::dataset::{DatasetDefinition, DefaultOrder};
use crate::{Catalog, Dataset, FieldInfo};

pub enum Compiled {
    Rows(Dataset),
    Command(Command),
}

/// A native statement that writes.
#[derive(Clone)]
pub struct Command(pub(crate) Arc<Native>);

impl Command {
    pub fn source(&self) -> &Name {
        &self.0.source
    }

    /// The fields of the rows that it returns, if it returns any.
    pub fn fields(&self) -> Vec<FieldInfo> {
        self.0
            .columns
            .iter()
            .enumerate()
            .map(|(at, column)| FieldInfo {
                labels: column.labels(),
                ..result_field(column.name.as_str().into(), at, column.ty.clone())
            })
            .collect()
    }
}

impl Catalog {
    /// An error's [`Error::diagnosis`] is for the Action's status.
    pub async fn compile(
        &self,
        action: &str,
        sql: &SqlAction,
        parameters: &[Parameter],
    ) -> Result<Compiled> {
        let definition = match (&sql.query, &sql.source, &sql.native) {
            (Some(query), ..) => self.portable(action, query, parameters).await?,
            (None, Some(source), Some(statement)) => {
                let native = self.native(source, statement, sql, parameters).await?;
                if sql.writes {
                    return Ok(Compiled::Command(Command(native)));
                }
                DatasetDefinition {
                    sources: vec![native.source.clone()],
                    order: DefaultOrder::Opaque,
                    ..result(
                        action,
                        Rows::Native(Shared(native.clone())),
                        Command(native).fields(),
                    )
                }
            }
            _ => return Err(Error::bad_request("set either query, or source and native")),
        };
        for (at, field) in definition.fields.iter().enumerate() {
            if definition.fields[..at]
                .iter()
                .any(|earlier| earlier.name == field.name)
            {
                return Err(Error::bad_request(format!(
                    "two columns are named '{}'; rename one with AS",
                    field.name
                )));
            }
        }
        Ok(Compiled::Rows(Dataset(Arc::new(definition))))
    }

    async fn portable(
        &self,
        action: &str,
        query: &str,
        parameters: &[Parameter],
    ) -> Result<DatasetDefinition> {
        let entities: Vec<_> = self
            .entities()
            .filter_map(|(_, dataset)| entity_table(dataset.as_ref().ok()?))
            .collect();
        let compiled = caprail_federation::compile(query, parameters, &entities).await;
        let portable = compiled.map_err(|error| self.unserved_entity_in(query).unwrap_or(error))?;
        let input = Input {
            alias: 0,
            rows: portable.rows,
        };
        let fields = portable
            .columns
            .into_iter()
            .enumerate()
            .map(|(at, column)| FieldInfo {
                as_string: column.as_string,
                labels: lineage::column_of(&input.rows, at).map_or_else(Vec::new, Column::labels),
                ..result_field(column.name, at, input.column(at).ty)
            });
        let fields = fields.collect();
        let mut sources = portable.sources;
        for table in Node::Select(&Select::of(input.clone())).tables() {
            self.add_rule_sources(&table, &mut sources);
        }
        Ok(DatasetDefinition {
            sources,
            order: DefaultOrder::Columns(portable.order),
            constants: portable.constants,
            ..result(action, input.rows, fields)
        })
    }

    /// A query over an entity that is not served fails for that reason, and not for a wrong name.
    fn unserved_entity_in(&self, query: &str) -> Option<Error> {
        let words: Vec<_> = query
            .split(|character: char| !character.is_alphanumeric() && character != '_')
            .collect();
        self.entities().find_map(|(name, dataset)| {
            let error = dataset
                .as_ref()
                .err()
                .filter(|_| words.contains(&sql_name(name).as_str()))?;
            Some(
                error
                    .clone()
                    .caused_by(format!("entity '{name}': {}", error.diagnosis())),
            )
        })
    }

    async fn native(
        &self,
        source: &str,
        statement: &str,
        sql: &SqlAction,
        parameters: &[Parameter],
    ) -> Result<Arc<Native>> {
        let Some(database) = &self.source(source)?.representative()?.database else {
            return Err(Error::bad_request(format!(
                "source '{source}' holds files, which have no SQL of their own; use sql.query"
            )));
        };
        let native = database
            .compile(source.into(), statement, parameters, sql.writes)
            .await?;
        // Only the source's own reading of the statement can tell a :tenant in a comment or a string from a real one.
        if self.has_tenant_columns(source) && !native.sql.uses_tenant() && !sql.all_tenants {
            return Err(Error::bad_request(format!(
                "source '{source}' has tenant columns, but the statement does not use :tenant; use it, or set allTenants: true"
            )));
        }
        Ok(Arc::new(native))
    }
}

fn sql_name(entity: &str) -> String {
    entity.replace('-', "_")
}

fn entity_table(dataset: &Dataset) -> Option<EntityTable> {
    let field = |field: &FieldInfo| EntityField {
        name: field.name.clone(),
        column: field.column,
        hidden: field.hidden,
        as_string: field.as_string,
    };
    Some(EntityTable {
        name: sql_name(dataset.name()),
        table: dataset.table()?.clone(),
        fields: dataset.fields().iter().map(field).collect(),
    })
}

fn result_field(name: Name, column: usize, ty: Type) -> FieldInfo {
    FieldInfo {
        name,
        description: None,
        searchable: ty == Type::Text,
        ty,
        nullable: true,
        hidden: false,
        read_only: false,
        write_only: false,
        as_string: false,
        writable: false,
        required: false,
        labels: Vec::new(),
        column,
    }
}

fn result(action: &str, rows: Rows, fields: Vec<FieldInfo>) -> DatasetDefinition {
    DatasetDefinition {
        name: action.into(),
        rows,
        sources: Vec::new(),
        fields,
        key: Vec::new(),
        relations: Vec::new(),
        references: Vec::new(),
        unchecked_references: Vec::new(),
        write_only: Vec::new(),
        order: DefaultOrder::Columns(Vec::new()),
        constants: Vec::new(),
        may_hide_writes: false,
        positions: Default::default(),
    }
}
