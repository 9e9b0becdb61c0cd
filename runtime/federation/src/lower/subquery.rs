//! Subqueries as joins, however they are nested and correlated. DataFusion's own rewrites take only the usual shapes.

use async_stream::try_stream;
use caprail_model::{Aggregate, Error, ErrorKind, Type, Value};
use caprail_sources::plan::{Input, Output, Predicate, Rows, Scalar, Select, Term};
use datafusion::common::JoinType;
use datafusion::error::Result;
use datafusion::logical_expr::{Operator, binary_expr, lit};
use futures::FutureExt;
use futures::future::BoxFuture;

use super::Relation;
use super::chunks::{Chunks, FIRST_ROWS};
use super::fragment::remote_columns;
use super::join::JoinStage;
use super::stages::Stages;
use crate::compute::{Aggregates, ExprCompiler, Label, Scope, TypedExpr, choose};
use crate::context::QueryContext;
use crate::error::to_datafusion;
use crate::optimizer::{
    Node, aggregates, columns_of, decorrelated, outputs, owns_column, sort_keys,
    without_correlation,
};

impl Relation {
    /// Brings into scope each subquery that `nodes` need.
    pub(super) fn with_subqueries(mut self, nodes: Vec<Node<'_>>) -> BoxFuture<'_, Result<Self>> {
        async move {
            for node in nodes.into_iter().filter(|node| node.has_subquery()) {
                self = match node {
                    Node::Scalar(scalar) if self.scope.value(&scalar.term).is_some() => self,
                    Node::Scalar(
                        scalar @ Scalar {
                            term: Term::Subquery(select),
                            ..
                        },
                    ) => self.with_value(scalar, select).await?,
                    Node::Predicate(Predicate::Exists(select)) => self.with_exists(select).await?,
                    _ => self.with_subqueries(node.children()).await?,
                };
            }
            Ok(self)
        }
        .boxed()
    }

    async fn with_exists(self, select: &Select) -> Result<Self> {
        let label = Label::Exists(Box::new(select.clone()));
        if self.scope.find(&label).is_some() {
            return Ok(self);
        }
        let join = semi_join(select, JoinType::LeftMark, &self.context)?;
        let is_marked = join.is_some();
        let mut joined = match join {
            Some(join) => self.join(join).await?,
            None => {
                self.lateral_join(computing(select, &[Scalar::count()], true))
                    .await?
            }
        };
        if let Some((_, found)) = joined.scope.0.pop() {
            let expr = if is_marked {
                found.expr
            } else {
                found.expr.is_not_null()
            };
            joined.scope.0.push((
                label,
                TypedExpr {
                    expr,
                    ty: Type::Boolean,
                },
            ));
        }
        Ok(joined)
    }

    async fn with_value(self, subquery: &Scalar, select: &Select) -> Result<Self> {
        let result = outputs(select).next();
        let result =
            result.ok_or_else(|| to_datafusion(Error::internal("a subquery has no value")))?;
        let is_aggregated = select.groups == Some(0);
        let computed = match is_aggregated {
            true => aggregates(select),
            false => vec![require_simple(select).map(|()| result.clone())?],
        };
        let body = computing(select, &computed, is_aggregated);
        let alias = Node::Select(select).fresh_alias();
        let derived = match is_aggregated {
            true => decorrelated(select, &computed, alias),
            false => Node::Select(select).columns().is_empty().then(|| {
                let rows = Rows::Select(Box::new(body.clone()));
                (Input { alias, rows }, Vec::new())
            }),
        };
        let width = self.scope.0.len();
        let mut joined = match derived {
            Some((input, on)) => {
                let join = JoinStage::of(all_of(input), JoinType::Left, on, &self.context)?;
                self.join(join).await?
            }
            None => self.lateral_join(body).await?,
        };
        let mut scope = Scope(joined.scope.0[..width].to_vec());
        let found = joined
            .scope
            .0
            .split_off(joined.scope.0.len() - computed.len());
        for (scalar, (_, mut value)) in computed.iter().zip(found) {
            // A row that nothing matches has no group.
            if let Term::Aggregate(Aggregate::Count | Aggregate::CountDistinct, _) = scalar.term {
                let zero = TypedExpr::constant(&Value::Integer(0), &Type::Integer)?;
                let counted = (value.expr.clone().is_not_null(), value.expr);
                value = choose(vec![counted], Some(zero), &Type::Integer)?;
            }
            scope.0.push((Label::of(scalar), value));
        }
        let values = &joined.context.values;
        let value = ExprCompiler {
            scope: &scope,
            values,
        }
        .value(result)?;
        joined.scope.0.truncate(width);
        joined
            .scope
            .0
            .push((Label::of(subquery), value.convert(&subquery.ty)?));
        Ok(joined)
    }

    /// A left join to the rows of a select that refers to these rows in any way. Its outputs are added to the scope.
    pub(super) async fn lateral_join(self, select: Select) -> Result<Self> {
        if self.context.explanation.is_some() {
            return self.join_through_domain(&select).await;
        }
        self.in_chunks(remote_columns(&select), move |mut chunks: Chunks| {
            let (select, mut rows) = (select.clone(), FIRST_ROWS);
            Box::pin(try_stream! {
                while let Some(chunk) = chunks.next(rows).await? {
                    let left = chunks.relation(chunk)?;
                    let joined = left.join_through_domain(&select).await?;
                    for await batch in chunks.run(joined).await? {
                        yield batch?;
                    }
                    rows = rows.saturating_mul(8);
                }
            })
        })
    }

    /// Runs `select` once, on the distinct values that it takes from these rows, which are thus read twice. Those
    /// values stay with its rows, so a nested subquery finds them too.
    fn join_through_domain(mut self, select: &Select) -> BoxFuture<'_, Result<Self>> {
        async move {
            let key = |column: &Scalar| {
                let value = self.compiler().value(column)?;
                let key = if value.ty == Type::Float {
                    value.comparable()?
                } else {
                    value
                };
                Ok((Label::of(column), key))
            };
            let outer = Node::Select(select).columns();
            let mut keys = outer.iter().map(key).collect::<Result<Vec<_>>>()?;
            if keys.is_empty() {
                keys.push((
                    Label::Unnamed,
                    TypedExpr::constant(&true.into(), &Type::Boolean)?,
                ));
            }
            let domain =
                (self.clone()).aggregate(Scope(keys.clone()), Aggregates::default(), Vec::new())?;
            let rows = Stages::correlated(select, &self.context)?
                .join_to(domain)
                .await?;
            let mut rows = rows
                .results_for_each(keys.len(), select)
                .await?
                .materialized()?;

            let pairs = keys
                .into_iter()
                .zip(rows.scope.0.drain(..outer.len().max(1)));
            let same = pairs
                .map(|((_, a), (_, b))| binary_expr(a.expr, Operator::IsNotDistinctFrom, b.expr));
            let on: Vec<_> = same.collect();
            self.scope.0.append(&mut rows.scope.0);
            self.then(|plan| plan.join_on(rows.plan, JoinType::Left, on))
        }
        .boxed()
    }

    /// The first `keys` of the scope, followed by the outputs that `select` has for each combination of them.
    async fn results_for_each(self, keys: usize, select: &Select) -> Result<Self> {
        let needed = outputs(select)
            .map(Node::Scalar)
            .chain(sort_keys(&select.order));
        let mut rows = self.with_subqueries(needed.collect()).await?;
        let mut scope = Scope(rows.scope.0[..keys].to_vec());
        if select.groups.is_some() {
            let mut calls = Aggregates::default();
            let result = |it| Ok((Label::of(it), calls.of_scalar(it, rows.compiler())?));
            let results = outputs(select).map(result).collect::<Result<_>>()?;
            return rows.aggregate(scope, calls, results);
        }
        if select.limit.is_some() {
            let among = scope.0.iter().map(|(_, key)| key.clone()).collect();
            let order = rows.sort_keys(&select.order)?;
            let (numbered, position) = rows.numbered(among, order)?;
            rows = numbered.then(|plan| plan.filter(position.expr.eq(lit(1_i64))))?;
        }
        scope.0.extend(rows.outputs(select)?.0);
        rows.scope = scope;
        Ok(rows)
    }
}

/// The join that tells whether `select` has rows, if no subquery or outer join of its own refers to the outer rows.
pub(super) fn semi_join(
    select: &Select,
    kind: JoinType,
    context: &QueryContext,
) -> Result<Option<JoinStage>> {
    require_simple(select)?;
    let Some((mut rows, on)) = without_correlation(select) else {
        return Ok(None);
    };
    // A database sends each key once, and one row answers a question about no key.
    if (on.is_empty() || context.pushdown_target(&rows)?.is_some())
        && let Some((keys, on)) = decorrelated(select, &[], Node::Select(select).fresh_alias())
    {
        return JoinStage::of(all_of(keys), kind, on, context).map(Some);
    }
    let mut needed = columns_of(on.iter().map(Node::Predicate));
    needed.retain(|column| owns_column(&rows, column));
    rows.output = needed.into_iter().map(Output::Value).collect();
    JoinStage::of(rows, kind, on, context).map(Some)
}

/// A subquery has a row exactly if its inputs have one that meets its filter.
fn require_simple(select: &Select) -> Result<()> {
    let takes_first = (select.limit.as_ref()).is_none_or(|limit| *limit == Scalar::integer(1));
    if select.groups.is_none() && select.offset.is_none() && takes_first {
        return Ok(());
    }
    let message = "a subquery across sources cannot have groups, a limit or an offset of its own";
    Err(to_datafusion(Error::new(
        ErrorKind::NotImplemented,
        message,
    )))
}

/// The select of these aggregates over the rows of `select`, or else of these values of its first row.
fn computing(select: &Select, scalars: &[Scalar], are_aggregates: bool) -> Select {
    Select {
        groups: are_aggregates.then_some(0),
        output: scalars.iter().cloned().map(Output::Value).collect(),
        order: if are_aggregates {
            Vec::new()
        } else {
            select.order.clone()
        },
        limit: (!are_aggregates).then(|| Scalar::integer(1)),
        ..select.clone()
    }
}

/// Every column of a select that is read from.
fn all_of(input: Input) -> Select {
    let width = match &input.rows {
        Rows::Select(select) => select.output.len(),
        _ => 0,
    };
    Select {
        output: (0..width)
            .map(|at| Output::Value(input.column(at)))
            .collect(),
        ..Select::of(input)
    }
}
