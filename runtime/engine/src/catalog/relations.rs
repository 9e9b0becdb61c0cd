//! Resolves an entity's relations into joins.

use caprail_crds::Relation;
use caprail_model::{Error, Name, Result, Type};

use super::Tables;
use super::comparability::joins_periods;
use super::entity::ResolvedEntity;
use crate::RelationInfo;
use crate::dataset::Hop;

/// The most joins in one relation. It also ends a chain that leads back into itself.
const MAX_JOINS: usize = 16;

struct EntityJoin<'a> {
    from: &'a ResolvedEntity<'a>,
    to: &'a ResolvedEntity<'a>,
    on: Vec<(usize, usize)>,
}

impl EntityJoin<'_> {
    fn sources(&self) -> Vec<usize> {
        self.on.iter().map(|pair| pair.0).collect()
    }

    fn targets(&self) -> Vec<usize> {
        self.on.iter().map(|pair| pair.1).collect()
    }

    fn to_many(&self) -> bool {
        !self.to.is_identified_by(&self.targets()) && !self.follows_a_foreign_key()
    }

    /// A foreign key may refer to any unique columns, and so reaches one row without reaching the key.
    fn follows_a_foreign_key(&self) -> bool {
        let (from, to) = (&self.from.table, &self.to.table);
        let names = |(here, there): &(usize, usize)| {
            (&from.columns()[*here].name, &to.columns()[*there].name)
        };
        from.source == to.source
            && from.schema.foreign_keys.iter().any(|key| {
                let mut pairs = key.columns.iter().zip(&key.references);
                key.table == to.name
                    && to
                        .schema
                        .constraints
                        .iter()
                        .any(|unique| unique.columns == key.references)
                    && pairs.all(|pair| self.on.iter().map(names).any(|joined| joined == pair))
            })
    }
}

/// Those that lead through an entity which was not found are left out.
pub(super) fn of<'a>(
    resolved: &'a ResolvedEntity<'a>,
    tables: &'a Tables<'a>,
) -> Result<Vec<RelationInfo>> {
    let mut relations = Vec::new();
    for relation in &resolved.entity.relations {
        let invalid =
            |cause: &str| Error::bad_request(format!("relation '{}': {cause}", relation.name));
        if resolved
            .fields
            .iter()
            .any(|field| field.name == relation.name)
        {
            return Err(invalid("a field has the same name; rename one of them"));
        }
        let mut joins = Vec::new();
        match follow(resolved, relation, tables, &mut joins, 0) {
            Ok(Some(target)) => relations.push(describe(relation, target, &joins)),
            Ok(None) => {}
            // An error in a chain's link is its owner's to report.
            Err(_) if !relation.via.is_empty() => {}
            Err(error) => return Err(invalid(&error.message)),
        }
    }
    Ok(relations)
}

/// Adds a relation's joins to `joins`, and gives the entity that they reach.
fn follow<'a>(
    from: &'a ResolvedEntity<'a>,
    relation: &Relation,
    tables: &'a Tables<'a>,
    joins: &mut Vec<EntityJoin<'a>>,
    depth: usize,
) -> Result<Option<&'a ResolvedEntity<'a>>> {
    if joins.len().max(depth) >= MAX_JOINS {
        return Err(Error::bad_request(format!(
            "it has more than {MAX_JOINS} joins"
        )));
    }
    if let Some(entity) = &relation.entity {
        let Some(to) = tables.get(entity.as_str()) else {
            return Ok(None);
        };
        if joins_periods(from, to, relation) {
            return Ok(None);
        }
        joins.push(EntityJoin {
            from,
            to,
            on: columns(from, to, relation)?,
        });
        return Ok(Some(to));
    }
    let mut reached = from;
    for name in &relation.via {
        let link = reached
            .entity
            .relations
            .iter()
            .find(|link| link.name == *name);
        match link
            .map(|link| follow(reached, link, tables, joins, depth + 1))
            .transpose()?
            .flatten()
        {
            Some(next) => reached = next,
            None => return Ok(None),
        }
    }
    Ok((!joins.is_empty()).then_some(reached))
}

fn columns(
    from: &ResolvedEntity,
    to: &ResolvedEntity,
    relation: &Relation,
) -> Result<Vec<(usize, usize)>> {
    let mut on = Vec::new();
    for (here, there) in &relation.join {
        let pair = (from.join_column(here)?, to.join_column(there)?);
        let (ours, theirs) = (
            &from.table.columns()[pair.0].ty,
            &to.table.columns()[pair.1].ty,
        );
        if !joinable(ours, theirs) {
            return Err(Error::bad_request(format!(
                "'{here}' is {ours}, but '{there}' of {} is {theirs}",
                to.entity.name
            )));
        }
        // The tenant rule already makes the two tenant columns equal.
        if relation.join.len() == 1
            || (from.table.tenant_column, to.table.tenant_column) != (Some(pair.0), Some(pair.1))
        {
            on.push(pair);
        }
    }
    if on.is_empty() {
        Err(Error::bad_request(
            "join is empty; pair a field of this entity with one of the target",
        ))
    } else {
        Ok(on)
    }
}

pub(crate) fn joinable(ours: &Type, theirs: &Type) -> bool {
    let textual = |ty: &Type| matches!(ty, Type::Text | Type::Uuid);
    (ours == theirs && ours.is_ordered())
        || (ours.is_number() && theirs.is_number())
        || (textual(ours) && textual(theirs))
}

fn describe(relation: &Relation, target: &ResolvedEntity, joins: &[EntityJoin]) -> RelationInfo {
    let many = joins.iter().any(EntityJoin::to_many);
    let (join, local) = match joins {
        [only] => (
            field_pairs(only),
            only.to.writable && only.from.table.source == only.to.table.source,
        ),
        _ => (Vec::new(), false),
    };
    RelationInfo {
        name: relation.name.as_str().into(),
        target: target.entity.name.as_str().into(),
        many,
        creatable: many && local && !join.is_empty(),
        join,
        hops: joins
            .iter()
            .map(|join| Hop {
                table: join.to.table.clone(),
                on: join.on.clone(),
            })
            .collect(),
        repeats: repeats(joins),
    }
}

/// Empty if a column of the join is no field.
fn field_pairs(join: &EntityJoin) -> Vec<(Name, Name)> {
    let name = |resolved: &ResolvedEntity, column: usize| {
        Some(
            resolved
                .fields
                .iter()
                .find(|field| field.column == column)?
                .name
                .clone(),
        )
    };
    let pairs = join
        .on
        .iter()
        .map(|(here, there)| name(join.from, *here).zip(name(join.to, *there)));
    pairs.collect::<Option<_>>().unwrap_or_default()
}

/// Once the path has forked, two branches can meet again at a join that does not start from a key.
fn repeats(joins: &[EntityJoin]) -> bool {
    let Some(fork) = joins.iter().position(EntityJoin::to_many) else {
        return false;
    };
    joins.iter().enumerate().skip(fork + 1).any(|(at, join)| {
        let mut fixed = join.sources();
        // The rows of a link table that belong to one parent differ in what is left of its key.
        if at == fork + 1 {
            fixed.extend(joins[fork].targets());
        }
        !join.from.is_identified_by(&fixed)
    })
}
