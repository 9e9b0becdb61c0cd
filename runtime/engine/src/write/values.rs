//! Types and checks the values of a write.

use std::collections::{BTreeMap, BTreeSet};

use caprail_model::{Error, ErrorKind, Name, Record, Result, Value};
use caprail_sources::{Column, TableSchema};

use super::fit::fit;
use super::table;
use crate::{Dataset, FieldInfo};

/// Values by column, in the order of the columns, so that equal writes share a statement.
pub(super) type Assignments = BTreeMap<usize, Value>;

/// The member of a written row that lists the fields which steps have set. No field can have this name.
const ASSIGNED: &str = "\0assigned";

/// Says that a step, and not the caller, has given this field of a written row its value.
pub fn mark_assigned(row: &mut Record, field: &str) {
    match row.get_mut(ASSIGNED) {
        Some(Value::List(fields)) => fields.push(field.into()),
        _ => row.set(ASSIGNED, Value::List(vec![field.into()])),
    }
}

/// Collects every error in one row's values, to report them in one response.
pub(super) struct Checker<'a> {
    dataset: &'a Dataset,
    schema: &'a TableSchema,
    pub assignments: Assignments,
    errors: Vec<String>,
    /// The columns whose values were refused.
    refused: BTreeSet<usize>,
    /// How many of the errors are of required fields that were left out.
    missing: usize,
    /// The fields that steps have set.
    assigned: Vec<Value>,
    /// The columns that the caller itself has given.
    written: Vec<usize>,
}

impl<'a> Checker<'a> {
    /// Takes the marks of [`mark_assigned`] out of the row.
    pub fn new(dataset: &'a Dataset, row: &mut Record) -> Result<Self> {
        Ok(Self {
            assigned: match row.remove(ASSIGNED) {
                Some(Value::List(fields)) => fields,
                _ => Vec::new(),
            },
            written: Vec::new(),
            dataset,
            schema: &table(dataset)?.schema,
            assignments: Assignments::new(),
            errors: Vec::new(),
            refused: BTreeSet::new(),
            missing: 0,
        })
    }

    /// `is_kept` tells a value that the field has anyway, which is not written, from one that it cannot be given.
    pub fn assign(
        &mut self,
        name: &Name,
        value: &Value,
        is_kept: impl Fn(&FieldInfo) -> Option<bool>,
    ) -> Result<()> {
        let field = self.dataset.written_field(name)?;
        let by_caller = !self.assigned.iter().any(|it| it.as_str() == Some(name));
        let checked = match (is_kept(field), value.coerce(&field.ty)) {
            (Some(true), _) => Ok(None),
            (_, Err(mismatch)) => Err(mismatch.to_string()),
            (Some(false), _) => Err(
                "is fixed by the row's key or its parent, and cannot be given another value".into(),
            ),
            _ if !field.writable => Err("is set by the data source, and cannot be written".into()),
            _ if field.read_only && by_caller => Err("is read-only".into()),
            (None, Ok(Value::Null)) if !self.may_be_given_null(field) => {
                Err("cannot be null".into())
            }
            (None, Ok(value)) => {
                fit(&value, self.schema.column(field.column)).map(|()| Some(value))
            }
        };
        match checked {
            Ok(None) => {}
            Ok(Some(value)) => {
                self.written.extend(by_caller.then_some(field.column));
                self.assignments.insert(field.column, value);
            }
            Err(problem) => self.refuse(field, &problem),
        }
        Ok(())
    }

    /// Refuses a field that has no value and no default.
    pub fn require(&mut self, field: &FieldInfo) {
        if field.required
            && !self.assignments.contains_key(&field.column)
            && !self.refused.contains(&field.column)
        {
            self.refuse(field, "is required");
            self.missing += 1;
        }
    }

    /// The values, and the columns of those that the caller itself has given.
    pub fn finish(self) -> Result<(Assignments, Vec<usize>)> {
        // A trigger that cannot be seen may fill them, so the database decides.
        let left_to_database = if self.schema.writes.hides_triggers {
            self.missing
        } else {
            0
        };
        if self.errors.len() == left_to_database {
            Ok((self.assignments, self.written))
        } else {
            Err(Error::violations(ErrorKind::Unprocessable, self.errors))
        }
    }

    /// A trigger may replace a null. SQLite would store one in a key.
    fn may_be_given_null(&self, field: &FieldInfo) -> bool {
        let (column, writes) = (self.schema.column(field.column), &self.schema.writes);
        let is_key = self.schema.primary_key.contains(&column.name)
            || self.dataset.key().contains(&field.name);
        let may_be_filled = writes.intercepts || writes.hides_triggers && !column.has_default;
        column.nullable || writes.fills_inserts || may_be_filled && !is_key
    }

    fn refuse(&mut self, field: &FieldInfo, problem: &str) {
        self.refused.insert(field.column);
        let subject = match field.hidden {
            true => subject(self.dataset, &[field.column]),
            false => format!("field '{}'", field.name),
        };
        self.errors.push(format!("{subject} {problem}"));
    }
}

/// A row as it will be stored, as far as its assignments tell, and the columns that only the database can fill.
pub(super) fn predicted(columns: &[Column], known: &Assignments) -> (Vec<Value>, Vec<usize>) {
    let cells = (0..columns.len()).map(|at| known.get(&at).cloned().unwrap_or_default());
    // A trigger may fill even a column that has no default.
    let is_unknown = |at: &usize| columns[*at].generated || !known.contains_key(at);
    (
        cells.collect(),
        (0..columns.len()).filter(is_unknown).collect(),
    )
}

/// How a message names columns: by their fields, unless those are hidden.
pub(super) fn subject(dataset: &Dataset, columns: &[usize]) -> String {
    let visible = dataset
        .all_fields()
        .filter(|field| !field.hidden && columns.contains(&field.column));
    match visible
        .map(|field| format!("'{}'", field.name))
        .collect::<Vec<_>>()
        .as_slice()
    {
        [] => format!("a field of {}", dataset.name()),
        [only] => format!("field {only}"),
        several => format!("the combination of {}", several.join(" and ")),
    }
}
