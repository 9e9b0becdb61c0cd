//! Lowers a select to a DataFusion plan.
//!
//! What one database can run becomes a table of that plan, and so does each table of files. Every conversion is
//! explicit, so DataFusion's analyzer is not run, and its optimizer is given joins in the place of subqueries.

mod chunks;
mod estimate;
mod fragment;
mod join;
mod join_order;
mod lookup;
mod relation;
mod stages;
mod subquery;

use caprail_model::{Aggregate, Direction, Error, Value};
use caprail_sources::plan::{Order, Scalar, Select, Term, row_count};
use datafusion::error::Result;
use futures::FutureExt;
use futures::future::BoxFuture;

use crate::columns::is_text_decimal;
use crate::compute::{Aggregates, Label, Scope, TypedExpr};
use crate::context::QueryContext;
use crate::error::to_datafusion;
use crate::optimizer::{Node, aggregates, outputs, row_numbers, sort_keys};
use fragment::Fragment;
use stages::Stages;

pub(crate) use relation::{Relation, sort_options};

/// A relation whose scope is the select's outputs. It may read the small side of a join, to send its keys to the other.
pub(crate) fn lower(select: Select, context: QueryContext) -> BoxFuture<'static, Result<Relation>> {
    async move {
        if context.pushdown_target(&select)?.is_some() {
            return Fragment::new(select, &context)?.lower().await;
        }
        let skip = count_of(select.offset.as_ref(), &context.values)?.unwrap_or(0);
        let limit = count_of(select.limit.as_ref(), &context.values)?;
        let (stages, numbers) = (Stages::of(&select, &context)?, row_numbers(&select));
        let order = match stages.is_presorted() {
            true => &[],
            false => select.order.as_slice(),
        };
        let can_stop = order.is_empty() && select.groups.is_none() && numbers.is_empty();
        let fetch = limit.filter(|_| can_stop).map(|it| it.saturating_add(skip));

        let mut relation = stages.join(fetch).await?;
        if let Some(groups) = select.groups {
            let keys: Vec<_> = outputs(&select).take(groups).cloned().collect();
            relation = relation.grouped(&keys, &aggregates(&select)).await?;
        }
        for number in &numbers {
            relation = relation.with_row_number(number).await?;
        }
        relation = relation.with_subqueries(sort_keys(order).collect()).await?;
        relation = relation.sorted_by(order)?.limit(skip, limit)?;

        let results = outputs(&select).map(Node::Scalar).collect();
        relation = relation.with_subqueries(results).await?.in_order()?;
        relation.scope = relation.outputs(&select)?;
        Ok(relation)
    }
    .boxed()
}

impl Relation {
    fn outputs(&self, select: &Select) -> Result<Scope> {
        let output = |output| Ok((Label::of(output), self.compiler().declared(output)?));
        outputs(select)
            .map(output)
            .collect::<Result<_>>()
            .map(Scope)
    }

    fn sort_keys(&self, order: &[Order]) -> Result<Vec<(TypedExpr, Direction)>> {
        let key = |key: &Order| Ok((self.compiler().value(&key.by)?.comparable()?, key.direction));
        order.iter().map(key).collect()
    }

    /// One row for each combination of `keys`. With no key there is always one.
    async fn grouped(self, keys: &[Scalar], aggregates: &[Scalar]) -> Result<Self> {
        let scalars = keys.iter().chain(aggregates).map(Node::Scalar).collect();
        let relation = self.with_subqueries(scalars).await?;
        let (compiler, mut calls) = (relation.compiler(), Aggregates::default());
        let (mut by, mut results) = (Vec::new(), Vec::new());
        for key in keys {
            let value = compiler.value(key)?;
            // Equal decimals may be written with different scales, and the group shows one of them.
            if is_text_decimal(&value.ty) {
                results.push((Label::of(key), calls.of(Aggregate::Min, value.clone())?));
            }
            by.push((Label::of(key), value.comparable()?));
        }
        for aggregate in aggregates {
            results.push((Label::of(aggregate), calls.of_scalar(aggregate, compiler)?));
        }
        relation.aggregate(Scope(by), calls, results)
    }

    async fn with_row_number(self, number: &Scalar) -> Result<Self> {
        let Term::RowNumber {
            partition_by,
            order,
        } = &number.term
        else {
            return Ok(self);
        };
        let relation = self.with_subqueries(vec![Node::Scalar(number)]).await?;
        let among = (partition_by.iter()).map(|key| relation.compiler().value(key)?.comparable());
        let (among, order) = (among.collect::<Result<_>>()?, relation.sort_keys(order)?);
        let (mut relation, position) = relation.numbered(among, order)?;
        relation.scope.0.push((Label::of(number), position));
        Ok(relation)
    }
}

/// The value of a limit or an offset. Null is none.
pub(crate) fn count_of(scalar: Option<&Scalar>, values: &[Value]) -> Result<Option<usize>> {
    let number = match scalar.map(|scalar| &scalar.term) {
        Some(Term::Integer(number)) => *number,
        Some(Term::Parameter(at)) => match values.get(*at) {
            Some(Value::Integer(number)) => *number,
            _ => return Ok(None),
        },
        Some(_) => return Err(to_datafusion(Error::internal("a limit is computed"))),
        None => return Ok(None),
    };
    row_count(number).map(Some).map_err(to_datafusion)
}
