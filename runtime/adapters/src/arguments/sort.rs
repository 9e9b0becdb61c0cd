//! Sorts: `[{Total: DESC}, {customer: {Country: ASC}}]`, or as text, `["-Total", "customer.Country"]`.

use caprail_model::{Direction, Error, Result, Sort, Value};

use super::{Member, MemberKind, Scope, items};

pub fn read(scope: &Scope, sort: Value) -> Result<Vec<Sort>> {
    let scope = scope.reset_depth();
    let mut sorts = Vec::new();
    for item in items(sort) {
        match item {
            Value::Text(paths) => {
                for path in paths.split(',') {
                    sorts.push(from_text(&scope, path.trim())?);
                }
            }
            object => sorts.push(from_object(&scope, object)?),
        }
    }
    Ok(sorts)
}

fn from_text(scope: &Scope, text: &str) -> Result<Sort> {
    let (path, direction) = match text.strip_prefix('-') {
        Some(path) => (path, Direction::Descending),
        None => (text, Direction::Ascending),
    };
    let (scope, member) = scope.follow(path)?;
    by(&scope, member, direction)
}

/// One member alone, since clients do not keep the order of an object's members.
fn from_object(scope: &Scope, object: Value) -> Result<Sort> {
    let only = match object {
        Value::Record(members) if members.values().len() == 1 => members.into_iter().next(),
        _ => None,
    };
    let (name, value) = only.ok_or_else(|| {
        Error::bad_request("each item of 'sort' names one field; for several, give a list of them")
    })?;
    let member = scope.member(&name)?;
    match (&member.kind, value.as_str()) {
        (_, Some("ASC" | "asc")) => by(scope, member, Direction::Ascending),
        (_, Some("DESC" | "desc")) => by(scope, member, Direction::Descending),
        (MemberKind::Relation(_, target), None) => {
            from_object(&scope.through(member, *target)?, value)
        }
        _ => Err(Error::bad_request(format!(
            "the sort by '{name}' takes ASC or DESC"
        ))),
    }
}

fn by(scope: &Scope, member: &Member, direction: Direction) -> Result<Sort> {
    if let MemberKind::Relation(..) = member.kind {
        return Err(Error::bad_request(format!(
            "'{}' is a relation; sort by one of its fields",
            member.identifier
        )));
    }
    let by = scope.expression(member);
    Ok(Sort { by, direction })
}
