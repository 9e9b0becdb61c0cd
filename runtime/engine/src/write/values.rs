//! Types and checks the values of a write. What a source would round or cut short is refused here.

use caprail_model::calendar::beyond_common_years;
use caprail_model::{Decimal, Error, ErrorKind, Name, Record, Result, Type, Value};
use caprail_sources::Column;

use super::table;
use crate::{Dataset, FieldInfo};

/// Values by column, in the order of the columns, so that equal writes share a statement.
pub(super) type Assignments = std::collections::BTreeMap<usize, Value>;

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
    columns: &'a [Column],
    pub assignments: Assignments,
    errors: Vec<String>,
    /// The columns whose values were refused.
    refused: Vec<usize>,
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
            columns: table(dataset)?.columns(),
            assignments: Assignments::new(),
            errors: Vec::new(),
            refused: Vec::new(),
        })
    }

    /// `unchanged` tells the values that a field keeps anyway, which may be sent back even if it cannot be written.
    pub fn assign(
        &mut self,
        name: &Name,
        value: &Value,
        unchanged: impl Fn(&FieldInfo, &Value) -> Option<bool>,
    ) -> Result<()> {
        let field = self.dataset.field(name)?;
        let by_caller = !self.assigned.iter().any(|it| it.as_str() == Some(name));
        let checked = value
            .coerce(&field.ty)
            .map_err(|mismatch| mismatch.to_string())
            .and_then(|value| match unchanged(field, &value) {
                Some(true) => Ok(None),
                Some(false) => Err(
                    "is fixed by the row's key or its parent, and cannot be given another value"
                        .into(),
                ),
                None if !field.writable => {
                    Err("is set by the data source, and cannot be written".into())
                }
                None if field.read_only && by_caller => Err("is read-only".into()),
                None => fit(value, &self.columns[field.column]).map(Some),
            });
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
        }
    }

    /// The values, and the columns of those that the caller itself has given.
    pub fn finish(self) -> Result<(Assignments, Vec<usize>)> {
        if self.errors.is_empty() {
            Ok((self.assignments, self.written))
        } else {
            Err(Error::violations(ErrorKind::Unprocessable, self.errors))
        }
    }

    fn refuse(&mut self, field: &FieldInfo, problem: &str) {
        self.refused.push(field.column);
        self.errors.push(format!(
            "{} {problem}",
            subject(self.dataset, &[field.column])
        ));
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
        .fields()
        .iter()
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

fn fit(value: Value, column: &Column) -> Result<Value, String> {
    match (&value, &column.ty) {
        (Value::Null, _) if !column.nullable => Err("cannot be null".into()),
        (_, ty) if !column.holds_far_dates && beyond_common_years(&value, ty).is_some() => {
            Err("takes only dates of the years 0 to 9999 in this data source".into())
        }
        (Value::Text(text), _) => match column.max_length {
            Some(most) if text.chars().count() > most => {
                Err(format!("takes at most {most} characters"))
            }
            _ => Ok(value),
        },
        (Value::Float(number), _) if !number.is_finite() => Err("takes only finite numbers".into()),
        (Value::Decimal(number), Type::Decimal { precision, scale }) => {
            fit_decimal(number, *precision, *scale, column).map(|()| value)
        }
        // A document that is only a number may be stored as one.
        (Value::Json(json), _) => match Decimal::parse(json) {
            Some(number) => fit_decimal(&number, None, None, column).map(|()| value),
            None => Ok(value),
        },
        _ => Ok(value),
    }
}

fn fit_decimal(
    number: &Decimal,
    precision: Option<u16>,
    scale: Option<u16>,
    column: &Column,
) -> Result<(), String> {
    let number = number.clone().trimmed();
    let whole_digits = number
        .as_str()
        .trim_start_matches(['-', '0'])
        .split('.')
        .next()
        .map_or(0, str::len);
    let survives_a_float = || {
        number.to_integer().is_some()
            || Decimal::from_float(number.to_float()).as_ref() == Some(&number)
    };
    match (precision, scale, column.exact_digits) {
        (_, Some(scale), _) if number.scale() > scale.into() => {
            Err(format!("takes at most {scale} decimal places"))
        }
        (Some(precision), Some(scale), _)
            if whole_digits > precision.saturating_sub(scale).into() =>
        {
            Err(format!(
                "takes at most {} digits before the decimal point",
                precision.saturating_sub(scale)
            ))
        }
        (.., Some(digits)) if !survives_a_float() => Err(format!(
            "keeps only {digits} significant digits in this data source"
        )),
        _ => Ok(()),
    }
}
