//! The statements that a select would send to each source. A join is shown sending one key, though it may send many,
//! or none.

use std::sync::Arc;

use caprail_model::PlanStep;
use caprail_sources::Secured;
use caprail_sources::plan::{Predicate, Rows, Scalar, Select, Term};
use datafusion::error::Result;

use super::fragment::Fragment;
use super::fragmented_plan::FragmentedPlan;
use super::lookup::with_sample_key;
use super::subquery::body;
use crate::backend::{Backends, QueryContext};
use crate::error::{from_datafusion, to_datafusion};
use crate::optimizer::{Node, columns_of, outputs, push_down, sort_keys};
use crate::portable::LocalPlan;

pub async fn explain(
    plan: &Secured<'_>,
    backends: Arc<dyn Backends>,
) -> caprail_model::Result<Vec<PlanStep>> {
    let mut explainer = Explainer {
        context: QueryContext::new(plan, backends),
        steps: Vec::new(),
    };
    explainer.select(plan.select()).map_err(from_datafusion)?;
    Ok(explainer.steps)
}

struct Explainer {
    context: QueryContext,
    steps: Vec<PlanStep>,
}

impl Explainer {
    fn select(&mut self, select: &Select) -> Result<()> {
        match self.context.pushdown_target(select)? {
            Some(_) => self.fragment(Fragment::new(select.clone(), &self.context)?),
            None => self.plan(select, FragmentedPlan::of(select, &self.context)?),
        }
    }

    fn plan(&mut self, select: &Select, plan: FragmentedPlan) -> Result<()> {
        for stage in plan.stages {
            self.fragment(with_sample_key(stage.fragment, &stage.keys))?;
            stage
                .on
                .iter()
                .chain(&stage.post_filter)
                .try_for_each(|predicate| self.subqueries(Node::Predicate(predicate)))?;
        }
        let order = sort_keys(&select.order).filter(|_| !plan.presorted);
        outputs(select)
            .map(Node::Scalar)
            .chain(order)
            .try_for_each(|node| self.subqueries(node))
    }

    fn subqueries(&mut self, node: Node) -> Result<()> {
        let body = match node {
            Node::Predicate(Predicate::Exists(select)) => body(select, true)?,
            Node::Scalar(Scalar {
                term: Term::Subquery(select),
                ..
            }) => body(select, false)?,
            _ => {
                return node
                    .children()
                    .into_iter()
                    .try_for_each(|child| self.subqueries(child));
            }
        };
        self.plan(&body, FragmentedPlan::correlated(&body, &self.context)?)
    }

    fn fragment(&mut self, fragment: Fragment) -> Result<()> {
        let select = push_down(fragment.select);
        let (source, statement) = match (fragment.database, &select.from.rows) {
            (Some((source, database)), _) => (
                source,
                database
                    .sql(&self.context.part(&select))
                    .map_err(to_datafusion)?,
            ),
            (None, Rows::Table(table)) => {
                let used = columns_of(Node::Select(&select).children());
                let is_used = |at: &usize| {
                    used.iter()
                        .any(|column| column.term == Term::Column(select.from.alias, *at))
                };
                let names: Vec<_> = (0..table.columns().len())
                    .filter(is_used)
                    .map(|at| table.columns()[at].name.as_str())
                    .collect();
                (
                    table.source.clone(),
                    format!("SCAN {} ({})", table.name, names.join(", ")),
                )
            }
            (None, Rows::Select(inner)) => return self.select(inner),
            (None, Rows::Extension(extension)) => {
                return LocalPlan::of(extension)?
                    .leaves
                    .iter()
                    .try_for_each(|leaf| {
                        let secured;
                        (secured, self.context) = self.context.secure(leaf)?;
                        self.select(&secured)
                    });
            }
            (None, Rows::Native(_)) => return Ok(()),
        };
        let step = PlanStep {
            source,
            statement: Some(statement),
            rules: Vec::new(),
        };
        if !self.steps.contains(&step) {
            self.steps.push(step);
        }
        Ok(())
    }
}
