//! Rows to write, with their children.

use caprail_model::{Error, Record, Result, Value};

use super::{MemberKind, Scope, items};

/// The row under its declared names. Its values are left for the service to type.
pub fn read(scope: &Scope, row: Value) -> Result<Record> {
    let Value::Record(members) = row else {
        return Err(Error::bad_request(format!(
            "a row of {} is an object of its fields' values",
            scope.action.view.name
        )));
    };
    let declared = members.into_iter().map(|(identifier, value)| {
        let member = scope.member(&identifier)?;
        let value = match &member.kind {
            MemberKind::Field(_) => value,
            MemberKind::Relation(relation, target) if relation.many => {
                let children = read_all(&scope.enter(*target)?, value)?;
                Value::List(children.into_iter().map(Value::from).collect())
            }
            _ => {
                return Err(Error::bad_request(format!(
                    "'{identifier}' cannot be written; set the fields that it comes from"
                )));
            }
        };
        Ok((member.name.clone(), value))
    });
    declared.collect()
}

pub fn read_all(scope: &Scope, rows: Value) -> Result<Vec<Record>> {
    let rows = items(rows).into_iter();
    rows.map(|row| read(scope, row)).collect()
}
