//! Writes inserts, updates and deletes. An insert takes the tenant, and the others reach only the tenant's rows.

use caprail_model::{Error, Result};

use super::{Writer, clause};
use crate::dialect::Dialect;
use crate::plan::{Mutation, MutationKind};
use crate::statement::{Layout, Slot, Statement};
use crate::{Column, Shared, Table};

pub(crate) fn mutation(
    dialect: &dyn Dialect,
    Mutation {
        table,
        kind,
        returning,
    }: &Mutation,
) -> Result<Statement> {
    let mut writer = Writer::new(dialect);
    let text = match kind {
        MutationKind::Insert { values } => {
            refuse_tenant_column(table, values.iter().map(|(column, _)| *column))?;
            writer.insert(table, values)
        }
        MutationKind::Update { values, row } => {
            refuse_tenant_column(table, values.iter().map(|(column, _)| *column))?;
            let (name, filter) = writer.row(table, row)?;
            let assignments: Vec<_> = values
                .iter()
                .map(|(column, value)| writer.assignment(table, *column, *value))
                .collect();
            format!(
                "UPDATE {name} SET {} WHERE {filter}",
                assignments.join(", ")
            )
        }
        MutationKind::Delete { row } => {
            let (name, filter) = writer.row(table, row)?;
            format!("DELETE FROM {name} WHERE {filter}")
        }
    };
    let columns = if *returning { table.columns() } else { &[] };
    let returned = columns.iter().map(|column| {
        let value = dialect.column(&dialect.quote(&column.name), column);
        dialect.in_write_zone(value, column, true)
    });
    let text = text + &clause(" RETURNING ", &Vec::from_iter(returned));
    Ok(Statement {
        mutates: true,
        ..writer.finish(&text, Layout::of_columns(columns))
    })
}

fn refuse_tenant_column(table: &Table, mut written: impl Iterator<Item = usize>) -> Result<()> {
    if written.any(|column| Some(column) == table.tenant_column) {
        return Err(Error::internal("a change names the tenant column"));
    }
    Ok(())
}

impl Writer<'_> {
    fn insert(&mut self, table: &Shared<Table>, values: &[(usize, usize)]) -> String {
        let given = values
            .iter()
            .map(|(column, value)| (*column, Slot::Value(*value)));
        let owner = table
            .tenant_column
            .map(|column| (column, Slot::TenantOf(table.clone(), column)));
        let (mut names, mut markers) = (Vec::new(), Vec::new());
        for (column, slot) in given.chain(owner) {
            let column = table.schema.column(column);
            let marker = self.marker_for(slot, column);
            names.push(self.dialect.quote(&column.name));
            markers.push(self.dialect.assigned(&marker, column));
        }
        let values = match names.as_slice() {
            [] => self.dialect.all_defaults().into(),
            _ => format!("({}) VALUES ({})", names.join(", "), markers.join(", ")),
        };
        format!("INSERT INTO {} {values}", self.table_name(table))
    }

    fn marker_for(&mut self, slot: Slot, column: &Column) -> String {
        let marker = self.marker(slot);
        self.dialect.in_write_zone(marker, column, false)
    }

    fn assignment(&mut self, table: &Table, column: usize, value: Option<usize>) -> String {
        let column = table.schema.column(column);
        let value = match value {
            Some(at) => self
                .dialect
                .reassigned(&self.marker_for(Slot::Value(at), column), column),
            None => self.dialect.default_of(column),
        };
        format!("{} = {value}", self.dialect.quote(&column.name))
    }

    /// The table's name, and the condition that finds the row. MariaDB allows no alias in a delete.
    fn row(&mut self, table: &Shared<Table>, row: &[(usize, usize)]) -> Result<(String, String)> {
        if row.is_empty() {
            return Err(Error::internal("a change names no row"));
        }
        let alias = self.dialect.quote(&table.name);
        let (name, rule) = self.table(table, &alias);
        let mut terms = Vec::from_iter(rule);
        for (column, value) in row {
            let column = &table.columns()[*column];
            let marker = self.marker_for(Slot::Value(*value), column);
            terms.push(self.column_equals(&alias, column, &marker));
        }
        Ok((name, terms.join(" AND ")))
    }
}
