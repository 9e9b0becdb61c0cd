//! Follows relations: a to-one as a left join, and any as a subquery.

use std::borrow::Cow;
use std::mem;

use caprail_model::{Aggregate, Error, ErrorKind, Name, Path, Result, Type, limits};
use caprail_sources::plan::{Input, Join, Output, Predicate, Rows, Scalar, Select, Term};

use super::expr::unify;
use super::{Binder, Frame};
use crate::dataset::Hop;
use crate::{Dataset, RelationInfo};

/// Relations in a row.
pub(super) struct Chain<'a> {
    pub relations: Vec<&'a RelationInfo>,
    pub target: &'a Dataset,
}

impl Chain<'_> {
    pub fn hops(&self) -> impl Iterator<Item = &Hop> {
        self.relations.iter().flat_map(|relation| &relation.hops)
    }

    /// Whether its joins may reach one row by several paths.
    pub fn repeats(&self) -> bool {
        let mut after_fork = self.relations.iter().skip_while(|relation| !relation.many);
        after_fork.next().is_some_and(|fork| fork.repeats) || after_fork.next().is_some()
    }
}

impl<'a> Binder<'a> {
    /// A field of the current rows or of their to-one relations, and whether it is sent as text.
    pub(super) fn field(&mut self, path: &Path) -> Result<(Scalar, bool)> {
        if let Some(columns) = &self.frame.columns {
            let at = columns
                .iter()
                .position(|(name, _)| name == path || name.to_string() == path.to_string());
            let at = at.ok_or_else(|| {
                Error::bad_request(format!("'{path}' is neither a group nor a metric"))
            })?;
            return Ok((self.frame.row.column(at), columns[at].1));
        }
        let (name, relations) = path
            .0
            .split_last()
            .ok_or_else(|| Error::bad_request("a field's name is empty"))?;
        let chain = self.chain(relations)?;
        if self.rule.is_some() && !relations.is_empty() && !chain.relations.iter().any(|it| it.many)
        {
            return Ok((self.related_field(relations, name)?, false));
        }
        let mut row = self.frame.row.clone();
        for relation in chain.relations {
            if relation.many {
                return Err(Error::bad_request(format!(
                    "'{path}' has many values for one row, because '{}' is a to-many relation",
                    relation.name
                )));
            }
            row = self.join(&row, relation)?;
        }
        let field = match self.rule {
            Some(_) => chain.target.rule_field(name)?,
            None => Cow::Borrowed(chain.target.field(name)?),
        };
        let column = row.column(field.column);
        Ok((
            Scalar {
                nullable: column.nullable || !relations.is_empty(),
                ..column
            },
            field.as_string,
        ))
    }

    /// A field of the rows `levels` subqueries further out.
    pub(super) fn outer_field(&mut self, levels: usize, path: &Path) -> Result<Scalar> {
        let at = self.outer.len().checked_sub(levels).filter(|_| levels > 0);
        let at = at.ok_or_else(|| {
            Error::bad_request(format!("'{path}' refers to a row outside the query"))
        })?;
        mem::swap(&mut self.frame, &mut self.outer[at]);
        let field = self.field(path);
        mem::swap(&mut self.frame, &mut self.outer[at]);
        Ok(field?.0)
    }

    /// The relations of these names, from the current rows.
    pub(super) fn chain(&self, names: &[Name]) -> Result<Chain<'a>> {
        if names.len() > limits::EXPANSION_DEPTH {
            return Err(Error::bad_request(format!(
                "a path passes through more relations than the limit of {}",
                limits::EXPANSION_DEPTH
            )));
        }
        if let (Some(name), Some(_)) = (names.first(), &self.frame.columns) {
            return Err(Error::bad_request(format!(
                "'{name}' is neither a group nor a metric"
            )));
        }
        let mut chain = Chain {
            relations: Vec::new(),
            target: self.frame.dataset,
        };
        for name in names {
            let relation = chain.target.relation(name)?;
            chain.relations.push(relation);
            chain.target = self.catalog.dataset(&relation.target)?;
        }
        Ok(chain)
    }

    /// A select of the rows that a chain reaches from each current row. `build` sees those as the current rows.
    pub(super) fn subquery<T>(
        &mut self,
        chain: &Chain<'a>,
        build: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(Select, T)> {
        let (mut frame, first) = self.join_chain(chain)?;
        frame.select.filter = join_conditions(&self.frame.row, first, &frame.select.from)?;
        self.outer.push(mem::replace(&mut self.frame, frame));
        let built = build(self);
        let outer = self
            .outer
            .pop()
            .ok_or_else(|| Error::internal("a subquery has no parent"))?;
        Ok((mem::replace(&mut self.frame, outer).select, built?))
    }

    /// A select that joins a chain's tables, and the first hop, by which it remains to be joined to a parent.
    pub(super) fn join_chain<'c>(&mut self, chain: &'c Chain<'a>) -> Result<(Frame<'a>, &'c Hop)> {
        let mut hops = chain.hops();
        let first = hops
            .next()
            .ok_or_else(|| Error::bad_request("a relation's name is empty"))?;
        let mut row = self.input(Rows::Table(first.table.clone()));
        let mut select = Select::of(row.clone());
        for hop in hops {
            row = self.add_join(&mut select.joins, &row, hop, false)?;
        }
        Ok((Frame::new(select, row, chain.target), first))
    }

    /// The number of different rows that a chain reaches, among those that `filter` leaves.
    pub(super) fn count(
        &mut self,
        chain: &Chain<'a>,
        filter: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Scalar> {
        let (select, count) = self.subquery(chain, |binder| {
            filter(binder)?;
            match chain.target.key_fields().collect::<Vec<_>>().as_slice() {
                [key] if chain.repeats() => {
                    let key = Box::new(binder.frame.row.column(key.column));
                    Ok(Scalar { term: Term::Aggregate(Aggregate::CountDistinct, Some(key)), ..Scalar::count() })
                }
                [_, _, ..] if chain.repeats() => Err(Error::new(
                    ErrorKind::NotImplemented,
                    format!("rows of {} cannot be counted through this chain of relations, since their key has several fields", chain.target.name()),
                )),
                _ => Ok(Scalar::count()),
            }
        })?;
        let select = Select {
            groups: Some(0),
            output: vec![Output::Value(count)],
            ..select
        };
        Ok(Scalar {
            ty: Type::Integer,
            nullable: false,
            term: Term::Subquery(Box::new(select)),
        })
    }

    fn join(&mut self, from: &Input, relation: &'a RelationInfo) -> Result<Input> {
        if let Some((.., joined)) = self
            .frame
            .joined
            .iter()
            .find(|(alias, name, _)| *alias == from.alias && **name == relation.name)
        {
            return Ok(joined.clone());
        }
        let (mut row, mut joins) = (from.clone(), Vec::new());
        for hop in &relation.hops {
            row = self.add_join(&mut joins, &row, hop, true)?;
        }
        self.frame.select.joins.extend(joins);
        self.frame
            .joined
            .push((from.alias, &relation.name, row.clone()));
        Ok(row)
    }

    fn add_join(
        &mut self,
        joins: &mut Vec<Join>,
        from: &Input,
        hop: &Hop,
        optional: bool,
    ) -> Result<Input> {
        let input = self.input(Rows::Table(hop.table.clone()));
        joins.push(Join {
            on: join_conditions(from, hop, &input)?,
            input: input.clone(),
            optional,
        });
        Ok(input)
    }
}

fn join_conditions(from: &Input, hop: &Hop, to: &Input) -> Result<Vec<Predicate>> {
    let equal = |(here, there): &(usize, usize)| {
        unify(to.column(*there), from.column(*here))
            .map(|(there, here)| Predicate::CollationEqual(there, here))
    };
    hop.on.iter().map(equal).collect()
}
