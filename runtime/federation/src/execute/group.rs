//! Groups and their aggregates.

use std::sync::Arc;

use caprail_model::{Aggregate, Arithmetic, Decimal, Error, Type, Value};
use caprail_sources::plan::{Scalar, Term};
use datafusion::error::Result;
use datafusion::functions_aggregate::average::avg_udaf;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::AggregateUDF;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};

use super::batch_stream::BatchStream;
use crate::columns::{DECIMAL128_DIGITS, is_text_decimal};
use crate::compute::{
    BatchSchema, ExactAggregate, ExprCompiler, Label, TypedExpr, arithmetic, ordered_digits,
};
use crate::error::to_datafusion;
use crate::memory;

/// One row for each combination of `keys`, with the keys and then the `aggregates`. With no key there is always one.
pub(super) fn group(
    stream: BatchStream,
    values: &[Value],
    keys: Vec<(Label, TypedExpr)>,
    aggregates: &[Scalar],
) -> Result<BatchStream> {
    let schema = stream.schema.clone();
    let by = keys
        .iter()
        .map(|(_, key)| key.clone().comparable())
        .collect::<Result<Vec<_>>>()?;
    let types = by.iter().map(|key| key.ty.clone()).collect();
    let mut grouping = Grouping {
        compiler: ExprCompiler {
            schema: &schema,
            values,
        },
        types,
        functions: Vec::new(),
    };
    let mut results = Vec::new();
    for (at, (label, key)) in keys.into_iter().enumerate() {
        // Equal decimals may be written with different scales, and the group shows one of them.
        let shown = if is_text_decimal(&key.ty) {
            grouping.add(min_udaf(), key.clone(), key.ty, false)?
        } else {
            grouping.column(at)
        };
        results.push((label, shown));
    }
    for aggregate in aggregates {
        results.push((
            Label::Value(aggregate.term.clone()),
            grouping.aggregate(aggregate)?,
        ));
    }
    let by = PhysicalGroupBy::new_single(
        by.into_iter()
            .enumerate()
            .map(|(at, key)| (key.expr, at.to_string()))
            .collect(),
    );
    let Grouping {
        types, functions, ..
    } = grouping;
    let filters = vec![None; functions.len()];
    let operator = AggregateExec::try_new(
        AggregateMode::Single,
        by,
        functions,
        filters,
        stream.into_plan()?,
        schema.arrow.clone(),
    )?;
    let grouped = BatchSchema::new(types.into_iter().map(|ty| (Label::Unnamed, ty)));
    Ok(
        BatchStream::renamed(grouped, operator.execute(0, memory::POOLED.clone())?)
            .project(results),
    )
}

/// The columns that DataFusion's operator is to produce.
struct Grouping<'a> {
    compiler: ExprCompiler<'a>,
    types: Vec<Type>,
    functions: Vec<Arc<AggregateFunctionExpr>>,
}

impl Grouping<'_> {
    /// The aggregate, as an expression over the operator's columns.
    fn aggregate(&mut self, aggregate: &Scalar) -> Result<TypedExpr> {
        if let Term::Aggregate(function, Some(of)) = &aggregate.term
            && let Term::Typed(text, _) = &of.term
        {
            return self.extreme_by_key(*function, of, text);
        }
        let (function, of) = match &aggregate.term {
            Term::Aggregate(function, Some(of)) => (*function, self.compiler.value(of)?),
            Term::Aggregate(function, None) => (
                *function,
                TypedExpr::constant(&Value::Integer(1), &Type::Integer)?,
            ),
            _ => {
                return Err(to_datafusion(Error::internal(
                    "a scalar is taken for an aggregate",
                )));
            }
        };
        match function {
            Aggregate::Count => self.add(count_udaf(), of, Type::Integer, false),
            Aggregate::CountDistinct => {
                self.add(count_udaf(), of.comparable()?, Type::Integer, true)
            }
            Aggregate::Sum => self.sum(of),
            Aggregate::Avg if of.ty == Type::Float => self.add(avg_udaf(), of, Type::Float, false),
            Aggregate::Avg => {
                let (sum, count) = (
                    self.sum(of.clone())?,
                    self.add(count_udaf(), of, Type::Integer, false)?,
                );
                arithmetic(sum, Arithmetic::DivBy, count, &Type::DECIMAL)
            }
            Aggregate::Min => self.min_or_max(min_udaf(), of),
            Aggregate::Max => self.min_or_max(max_udaf(), of),
        }
    }

    /// Adds in a type so much wider than the values that no number of rows can overflow it.
    fn sum(&mut self, of: TypedExpr) -> Result<TypedExpr> {
        let (function, ty) = match of.ty {
            Type::Float => (sum_udaf(), Type::Float),
            Type::Integer => (
                sum_udaf(),
                Type::Decimal {
                    precision: Some(DECIMAL128_DIGITS),
                    scale: Some(0),
                },
            ),
            Type::Decimal { scale, .. } if !is_text_decimal(&of.ty) => (
                sum_udaf(),
                Type::Decimal {
                    precision: None,
                    scale,
                },
            ),
            _ => (ExactAggregate::function(Aggregate::Sum), Type::DECIMAL),
        };
        self.add(function, of.convert(&ty)?, ty, false)
    }

    fn min_or_max(&mut self, function: Arc<AggregateUDF>, of: TypedExpr) -> Result<TypedExpr> {
        let ty = of.ty.clone();
        if !is_text_decimal(&ty) {
            return self.add(function, of, ty, false);
        }
        // Each number's own digits follow its sort key.
        let keyed = TypedExpr::each_row(vec![of], &Type::Bytes, |number| {
            Ok(Value::Bytes(
                [
                    &ordered_digits(&number[0]),
                    b" ".as_slice(),
                    number[0].to_text().as_bytes(),
                ]
                .concat(),
            ))
        })?;
        let min_or_max = self.add(function, keyed, Type::Bytes, false)?;
        TypedExpr::each_row(vec![min_or_max], &ty, |keyed| {
            let Value::Bytes(keyed) = &keyed[0] else {
                return Ok(Value::Null);
            };
            let digits = String::from_utf8_lossy(
                keyed
                    .rsplit(|byte| *byte == b' ')
                    .next()
                    .unwrap_or_default(),
            );
            Ok(Decimal::parse(&digits).map_or_else(|| digits.as_ref().into(), Value::Decimal))
        })
    }

    /// The text that has the least or the greatest key. Each follows its key, and a space, which no key has.
    fn extreme_by_key(
        &mut self,
        function: Aggregate,
        key: &Scalar,
        text: &Scalar,
    ) -> Result<TypedExpr> {
        let parts = vec![self.compiler.value(key)?, self.compiler.value(text)?];
        let keyed = TypedExpr::each_row(parts, &Type::Text, |parts| {
            Ok(format!("{} {}", parts[0].to_text(), parts[1].to_text()).into())
        })?;
        let function = if function == Aggregate::Min {
            min_udaf()
        } else {
            max_udaf()
        };
        let extreme = self.add(function, keyed, Type::Text, false)?;
        TypedExpr::each_row(vec![extreme], &Type::Text, |keyed| {
            Ok(keyed[0]
                .to_text()
                .split_once(' ')
                .map(|(_, text)| text)
                .into())
        })
    }

    fn add(
        &mut self,
        function: Arc<AggregateUDF>,
        of: TypedExpr,
        ty: Type,
        distinct: bool,
    ) -> Result<TypedExpr> {
        let at = self.types.len();
        let call = AggregateExprBuilder::new(function, vec![of.expr])
            .schema(self.compiler.schema.arrow.clone());
        self.functions.push(Arc::new(
            call.alias(at.to_string()).with_distinct(distinct).build()?,
        ));
        self.types.push(ty);
        Ok(self.column(at))
    }

    fn column(&self, at: usize) -> TypedExpr {
        TypedExpr {
            expr: Arc::new(Column::new(&at.to_string(), at)),
            ty: self.types[at].clone(),
        }
    }
}
