//! Computes an operator's subqueries in the leaf beneath it, which runs kinds of them that DataFusion cannot.

use caprail_model::Type;
use caprail_sources::plan::{Scalar, Term};
use datafusion::arrow::datatypes::Field;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Operator, ident,
};

use super::leaf::Leaf;
use super::translate::Translator;
use crate::compute::fresh_name;

/// The subqueries that become further columns of an operator's input.
struct Hoisted<'a> {
    translator: &'a mut Translator,
    input: &'a DFSchema,
    columns: Vec<(Field, Scalar)>,
}

impl Translator {
    /// `None` if `operator` has no subquery that translates.
    pub(super) fn with_hoisted_subqueries(
        &mut self,
        operator: &LogicalPlan,
    ) -> Option<Result<LogicalPlan>> {
        use LogicalPlan::{Aggregate, Filter, Projection, Sort, Window};
        let is_subquery = |expr: &Expr| {
            Ok(matches!(
                expr,
                Expr::ScalarSubquery(_) | Expr::Exists(_) | Expr::InSubquery(_)
            ))
        };
        let has_subquery = |expr: &Expr| expr.exists(is_subquery).unwrap_or(false);
        if !matches!(
            operator,
            Projection(_) | Filter(_) | Aggregate(_) | Sort(_) | Window(_)
        ) || !operator.expressions().iter().any(has_subquery)
        {
            return None;
        }
        let input = operator.inputs()[0];
        let mut rows = self.extensible_input(input)?;
        let (exprs, columns) = self.over(input.schema(), &rows.columns, |translator| {
            let mut hoisted = Hoisted {
                translator,
                input: input.schema(),
                columns: Vec::new(),
            };
            let names = NamePreserver::new(operator);
            let exprs = operator.expressions().into_iter().map(|expr| {
                let name = names.save(&expr);
                Ok(name.restore(match operator {
                    Filter(_) => hoisted.condition(expr)?,
                    _ => hoisted.value(expr)?,
                }))
            });
            let exprs = exprs.collect::<Result<Vec<_>>>().ok()?;
            (!hoisted.columns.is_empty()).then_some((exprs, hoisted.columns))
        })?;
        let (fields, scalars): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        rows.columns.extend(scalars);
        let rebuild = || {
            let added = DFSchema::from_unqualified_fields(fields.into(), Default::default())?;
            let leaf = Leaf::plan(rows, &input.schema().join(&added)?.into())?;
            let columns = operator.schema().columns().into_iter().map(Expr::Column);
            LogicalPlanBuilder::new(operator.with_new_exprs(exprs, vec![leaf])?)
                .project(columns)?
                .build()
        };
        Some(rebuild())
    }
}

impl Hoisted<'_> {
    /// Only whether it is true matters, which lets `IN` translate.
    fn condition(&mut self, expr: Expr) -> Result<Expr> {
        match expr {
            Expr::BinaryExpr(BinaryExpr {
                left,
                op: op @ (Operator::And | Operator::Or),
                right,
            }) => {
                let (left, right) = (
                    self.condition(*left)?.into(),
                    self.condition(*right)?.into(),
                );
                Ok(Expr::BinaryExpr(BinaryExpr::new(left, op, right)))
            }
            Expr::InSubquery(_) => match self.translator.filter_condition(&expr) {
                Some(holds) => {
                    let yes = self.translator.constant(true.into(), Type::Boolean);
                    self.column(
                        &expr,
                        Scalar::new(Type::Boolean, Term::Case(vec![(holds, yes)], None)),
                    )
                }
                None => Ok(expr),
            },
            _ => self.value(expr),
        }
    }

    fn value(&mut self, expr: Expr) -> Result<Expr> {
        let replaced = expr.transform_down(|expr| {
            let is_subquery = matches!(expr, Expr::ScalarSubquery(_) | Expr::Exists(_));
            Ok(
                match is_subquery.then(|| self.translator.scalar(&expr)).flatten() {
                    Some(scalar) => {
                        Transformed::new(self.column(&expr, scalar)?, true, TreeNodeRecursion::Jump)
                    }
                    None => Transformed::no(expr),
                },
            )
        });
        Ok(replaced?.data)
    }

    fn column(&mut self, expr: &Expr, scalar: Scalar) -> Result<Expr> {
        let field = Field::new(fresh_name(), expr.get_type(self.input)?, true);
        let column = ident(field.name());
        self.columns.push((field, scalar));
        Ok(column)
    }
}
