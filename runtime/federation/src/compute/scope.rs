//! What the columns of a DataFusion plan stand for.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use caprail_model::{Direction, Type};
use caprail_sources::plan::{Scalar, Select, Term};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, ident};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};

use super::TypedExpr;
use crate::columns::arrow_type;
use crate::memory;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Label {
    /// A column of an input, or something that an operator has computed.
    Value(Term),
    /// Whether this subquery has rows.
    Exists(Box<Select>),
    /// A key of the order that the rows are to be returned in.
    Order(Direction),
    /// Known only by its position.
    Unnamed,
}

impl Label {
    pub fn of(scalar: &Scalar) -> Self {
        Self::Value(scalar.term.clone())
    }
}

/// Expressions over the columns of a plan. A later label hides an earlier one, as a subquery's alias hides an outer one.
#[derive(Clone, Default)]
pub(crate) struct Scope(pub Vec<(Label, TypedExpr)>);

impl Scope {
    /// The scope of a new table with these columns, and its schema.
    pub fn of_table(columns: impl IntoIterator<Item = (Label, Type)>) -> (Self, SchemaRef) {
        let column = |(label, ty): (Label, Type)| {
            let field = Field::new(fresh_name(), arrow_type(&ty), true);
            let expr = ident(field.name());
            ((label, TypedExpr { expr, ty }), field)
        };
        let (scope, fields): (_, Vec<_>) = columns.into_iter().map(column).unzip();
        (Self(scope), Arc::new(Schema::new(fields)))
    }

    pub fn columns(&self) -> Vec<(Label, Type)> {
        let column = |(label, typed): &(Label, TypedExpr)| (label.clone(), typed.ty.clone());
        self.0.iter().map(column).collect()
    }

    pub fn find(&self, label: &Label) -> Option<&TypedExpr> {
        let (_, found) = self.0.iter().rfind(|(present, _)| present == label)?;
        Some(found)
    }

    pub fn value(&self, term: &Term) -> Option<&TypedExpr> {
        let is_term = |label: &Label| matches!(label, Label::Value(present) if present == term);
        let (_, found) = self.0.iter().rfind(|(label, _)| is_term(label))?;
        Some(found)
    }
}

/// A name that no other column has, so that any two plans can be joined.
pub(crate) fn fresh_name() -> String {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    format!("#{}", NEXT.fetch_add(1, Ordering::Relaxed))
}

/// An expression, ready to be evaluated on batches of `schema` outside a plan.
pub(crate) fn physical(expr: &Expr, schema: &DFSchema) -> Result<Arc<dyn PhysicalExpr>> {
    static PROPERTIES: LazyLock<ExecutionProps> = LazyLock::new(|| {
        let mut properties = ExecutionProps::new();
        properties.mark_start_execution(memory::session_config().options().clone());
        properties
    });
    create_physical_expr(
        expr,
        schema,
        &PROPERTIES,
        &PhysicalPlanningContext::default(),
    )
}
