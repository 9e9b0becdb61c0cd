//! The schema of a batch: the type of each column, and the part of the plan that it holds.

use std::sync::Arc;

use caprail_model::Type;
use caprail_sources::plan::{Scalar, Select, Term};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::physical_expr::expressions::Column;

use super::TypedExpr;
use crate::columns;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Label {
    /// A column of an input, or something that an operator has computed.
    Value(Term),
    /// Whether this subquery has rows.
    Exists(Box<Select>),
    /// Which outer row a subquery's row is for.
    Outer,
    /// Known only by its position.
    Unnamed,
}

#[derive(Debug)]
pub(crate) struct BatchSchema {
    pub columns: Vec<(Label, Type)>,
    pub arrow: SchemaRef,
}

impl BatchSchema {
    pub fn new(columns: impl IntoIterator<Item = (Label, Type)>) -> Arc<Self> {
        let columns = Vec::from_iter(columns);
        Arc::new(Self {
            arrow: columns::schema(columns.iter().map(|(_, ty)| ty)),
            columns,
        })
    }

    pub fn of<'a>(scalars: impl IntoIterator<Item = &'a Scalar>) -> Arc<Self> {
        Self::new(
            scalars
                .into_iter()
                .map(|scalar| (Label::Value(scalar.term.clone()), scalar.ty.clone())),
        )
    }

    pub fn extended(&self, more: impl IntoIterator<Item = (Label, Type)>) -> Arc<Self> {
        Self::new(self.columns.iter().cloned().chain(more))
    }

    pub fn width(&self) -> usize {
        self.columns.len()
    }

    pub fn types(&self) -> Vec<Type> {
        self.columns.iter().map(|(_, ty)| ty.clone()).collect()
    }

    pub fn position(&self, label: &Label) -> Option<usize> {
        self.columns
            .iter()
            .position(|(present, _)| present == label)
    }

    pub fn position_of_term(&self, term: &Term) -> Option<usize> {
        self.columns
            .iter()
            .position(|(label, _)| matches!(label, Label::Value(present) if present == term))
    }

    pub fn column(&self, at: usize) -> TypedExpr {
        TypedExpr {
            expr: Arc::new(Column::new(self.arrow.field(at).name(), at)),
            ty: self.columns[at].1.clone(),
        }
    }

    /// The column at `at`, with its label.
    pub fn labelled(&self, at: usize) -> (Label, TypedExpr) {
        (self.columns[at].0.clone(), self.column(at))
    }
}
