//! Joins a fragment to the rows before it.

use caprail_model::Type;
use caprail_sources::plan::{Join, Predicate, Select};
use datafusion::common::JoinType;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, ident};
use futures::FutureExt;
use futures::future::BoxFuture;

use super::Relation;
use super::fragment::{Fragment, remote_columns};
use crate::compute::{Label, TypedExpr, fresh_name};
use crate::context::QueryContext;
use crate::optimizer::Node;

/// A fragment, and how it joins the rows before it.
#[derive(Clone)]
pub(super) struct JoinStage {
    pub fragment: Fragment,
    /// An inner join, or one of those that keep the left side.
    pub kind: JoinType,
    pub on: Vec<Predicate>,
    /// The fragment's rows, if they have been read already.
    pub rows: Option<Relation>,
}

impl JoinStage {
    pub fn new(join: Join, context: &QueryContext) -> Result<Self> {
        let kind = if join.optional {
            JoinType::Left
        } else {
            JoinType::Inner
        };
        Self::of(Select::of(join.input), kind, join.on, context)
    }

    pub fn of(
        rows: Select,
        kind: JoinType,
        on: Vec<Predicate>,
        context: &QueryContext,
    ) -> Result<Self> {
        Ok(Self {
            fragment: Fragment::new(rows, context)?,
            kind,
            on,
            rows: None,
        })
    }

    pub fn is_optional(&self) -> bool {
        self.kind == JoinType::Left
    }

    /// What it adds to the scope of the rows before it.
    pub fn added_columns(&self) -> Vec<(Label, Type)> {
        match self.kind {
            JoinType::Inner | JoinType::Left => remote_columns(&self.fragment.select),
            JoinType::LeftMark => vec![(Label::Unnamed, Type::Boolean)],
            _ => Vec::new(),
        }
    }
}

impl Relation {
    pub(super) fn join(self, mut stage: JoinStage) -> BoxFuture<'static, Result<Self>> {
        async move {
            if stage
                .on
                .iter()
                .any(|term| Node::Predicate(term).has_subquery())
            {
                stage.fragment.select.filter.append(&mut stage.on);
                return self.lateral_join(stage.fragment.select).await;
            }
            match stage.rows.take() {
                Some(rows) => self.join_rows(rows, &stage),
                None => self.join_by_keys_if_cheaper(stage).await,
            }
        }
        .boxed()
    }

    /// `right` has at least those rows of the stage's fragment that match.
    pub(super) fn join_rows(mut self, right: Self, stage: &JoinStage) -> Result<Self> {
        let (width, right) = (self.scope.0.len(), right.materialized()?);
        self.scope.0.extend(right.scope.0.iter().cloned());
        let on = self.compiler().conjunction(&stage.on)?;
        if stage.kind == JoinType::Inner {
            self.estimate = self.estimate.joined(right.estimate);
        }
        let mut joined = self.then(|plan| plan.join_on(right.plan, stage.kind, [on]))?;
        if !matches!(stage.kind, JoinType::Inner | JoinType::Left) {
            joined.scope.0.truncate(width);
            joined.estimate.filtered |= stage.kind != JoinType::LeftMark;
        }
        if stage.kind != JoinType::LeftMark {
            return Ok(joined);
        }
        // Every mark has the same name, and is the last column.
        let mut columns: Vec<_> =
            (joined.plan.schema().columns().into_iter().map(Expr::Column)).collect();
        let (name, mark) = (fresh_name(), columns.pop());
        columns.extend(mark.map(|mark| mark.alias(&name)));
        let (expr, ty) = (ident(name), Type::Boolean);
        joined
            .scope
            .0
            .push((Label::Unnamed, TypedExpr { expr, ty }));
        joined.then(|plan| plan.project(columns))
    }
}
