//! Checks an entity's source, fields and relations.

use std::collections::BTreeMap;

use super::{Scope, identifier, rules, suggestion, tenancy};
use crate::error::Finding;
use crate::{Entity, Relation};

/// How many joins one relation may stand for, with chains inside chains written out.
const MAX_JOINS: usize = 6;

pub fn check(entity: &Entity, scope: Scope) -> Vec<Finding> {
    let mut findings = Vec::new();
    findings.extend(
        scope
            .unknown_source(&entity.source)
            .map(|message| Finding::invalid("source", message)),
    );
    findings.extend(
        spelling_conflict(&entity.name, scope.definition.entities.keys())
            .map(|message| Finding::invalid("name", message)),
    );
    findings.extend(check_kind(entity, scope));
    findings.extend(check_fields(entity));
    findings.extend(tenancy::check(entity, scope));
    findings.extend(rules::check(entity));
    for relation in &entity.relations {
        let field = format!("relations[{}]", relation.name);
        findings
            .extend(check_relation(entity, relation, scope).map(|finding| finding.under(&field)));
    }
    findings
}

fn spelling_conflict<'a>(
    name: &str,
    mut others: impl Iterator<Item = &'a String>,
) -> Option<String> {
    let spelled = identifier(name);
    let other = others.find(|other| {
        *other != name && other.len() == name.len() && identifier(other) == spelled
    })?;
    Some(format!(
        "'{name}' and '{other}' are both spelled {spelled} where '-' is not allowed; rename one"
    ))
}

/// What only files can have, and what only a database can.
fn check_kind(entity: &Entity, scope: Scope) -> Vec<Finding> {
    let Some(source) = scope.definition.sources.get(&entity.source) else {
        return Vec::new();
    };
    let present = |field: &str, is_set: bool| is_set.then(|| field.to_owned());
    let (fields, only): (Vec<_>, _) = if source.files.is_some() {
        let fields = [
            present("schema", entity.schema.is_some()),
            present("changes", entity.changes.is_some()),
        ];
        (fields.into_iter().flatten().collect(), "a database")
    } else {
        let typed = entity.fields.iter().filter(|field| field.r#type.is_some());
        let typed = typed.map(|field| format!("fields[{}].type", field.name));
        (
            present("csv", entity.csv.is_some())
                .into_iter()
                .chain(present("sheet", entity.sheet.is_some()))
                .chain(typed)
                .collect(),
            "a files source",
        )
    };
    let refuse = |field| Finding::invalid(field, format!("applies only in {only}; remove it"));
    fields.into_iter().map(refuse).collect()
}

fn check_fields(entity: &Entity) -> Vec<Finding> {
    let mut by_column = BTreeMap::new();
    let repeats = entity.fields.iter().filter_map(|field| {
        let first = by_column.insert(field.column(), &field.name)?;
        let message = format!(
            "column '{}' is already the field '{first}'; list it once",
            field.column()
        );
        Some(Finding::invalid(format!("fields[{}]", field.name), message))
    });
    repeats.collect()
}

fn check_relation(entity: &Entity, relation: &Relation, scope: Scope) -> Option<Finding> {
    if entity
        .fields
        .iter()
        .any(|field| field.name == relation.name)
    {
        return Some(Finding::invalid(
            "name",
            "is also the name of a field; rename one",
        ));
    }
    if let Some(message) = spelling_conflict(
        &relation.name,
        entity.relations.iter().map(|other| &other.name),
    ) {
        return Some(Finding::invalid("name", message));
    }
    match &relation.entity {
        Some(target) => scope
            .unknown_entity(target)
            .map(|message| Finding::invalid("entity", message)),
        None => follow(entity, relation, &scope.definition.entities)
            .err()
            .and_then(|error| match error {
                // If that is an error, it is reported on the relation that names the entity.
                RelationError::UnknownEntity => None,
                RelationError::Invalid(message) => Some(Finding::invalid("via", message)),
            }),
    }
}

/// Why a relation cannot be followed.
pub enum RelationError {
    UnknownEntity,
    Invalid(String),
}

/// The entity that a relation ends at.
pub fn follow<'a>(
    from: &'a Entity,
    relation: &'a Relation,
    entities: &'a BTreeMap<String, Entity>,
) -> Result<&'a Entity, RelationError> {
    let mut current = from;
    let mut pending = vec![&relation.name];
    let mut joins = 0;
    // A chain that holds itself may never reach a join, so the iterations are counted too.
    for _ in 0..=MAX_JOINS * MAX_JOINS {
        let Some(name) = pending.pop() else {
            return Ok(current);
        };
        let Some(hop) = current.relations.iter().find(|hop| hop.name == *name) else {
            let names = current.relations.iter().map(|hop| hop.name.as_str());
            let fix = suggestion(name, names, "declare it there");
            return Err(RelationError::Invalid(format!(
                "no relation '{name}' in {}{fix}",
                current.name
            )));
        };
        pending.extend(hop.via.iter().rev());
        if let Some(target) = &hop.entity {
            current = entities.get(target).ok_or(RelationError::UnknownEntity)?;
            joins += 1;
        }
        if joins > MAX_JOINS {
            break;
        }
    }
    Err(RelationError::Invalid(format!(
        "the chain goes through itself, or takes more than {MAX_JOINS} joins; shorten it"
    )))
}
