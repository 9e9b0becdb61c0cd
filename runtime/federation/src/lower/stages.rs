//! Splits a select into the largest fragments that single sources can read, and pushes down to each every condition
//! that it can evaluate.

use caprail_model::Type;
use caprail_sources::plan::{Output, Predicate, Rows, Scalar, Select};
use datafusion::common::JoinType;
use datafusion::error::Result;

use super::Relation;
use super::join::JoinStage;
use super::join_order::order_joins;
use super::lookup::reduce_by_keys;
use super::subquery::semi_join;
use crate::context::QueryContext;
use crate::optimizer::{Node, columns_of, outputs, owns_column, row_numbers, sort_keys};

pub(super) struct Stages {
    /// Never empty. Unless the select is a subquery, the first joins nothing.
    stages: Vec<JoinStage>,
    /// The conditions that are left once all are joined.
    filter: Vec<Predicate>,
}

impl Stages {
    pub fn of(select: &Select, context: &QueryContext) -> Result<Self> {
        let (mut stages, filter) = order_joins(select, context)?;
        let head = &mut stages[0].fragment;
        // Sorting at the source uses its collation, and lets a page stop reading once it is full.
        head.gives_order = head.target.is_some()
            && !select.order.is_empty()
            && select.groups.is_none()
            && row_numbers(select).is_empty()
            && sort_keys(&select.order).all(|key| head.can_evaluate(key));
        if head.gives_order {
            head.select.order.clone_from(&select.order);
        }
        Self { stages, filter }.distributed(select, context)
    }

    /// For a subquery, each of whose fragments joins the outer rows.
    pub fn correlated(select: &Select, context: &QueryContext) -> Result<Self> {
        let (stages, filter) = order_joins(select, context)?;
        Self { stages, filter }.distributed(select, context)
    }

    pub fn is_presorted(&self) -> bool {
        self.stages[0].fragment.gives_order
    }

    /// Gives each fragment its conditions and its outputs.
    fn distributed(mut self, select: &Select, context: &QueryContext) -> Result<Self> {
        let order = sort_keys(&select.order).filter(|_| !self.is_presorted());
        let local_sort_keys = columns_of(order);
        for stage in &mut self.stages {
            self.filter.extend(push_conditions(stage, &local_sort_keys));
        }
        let conditions = (self.stages.iter().flat_map(|stage| &stage.on)).chain(&self.filter);
        let results = outputs(select).chain(&local_sort_keys).map(Node::Scalar);
        let needed = columns_of(conditions.map(Node::Predicate).chain(results));
        for JoinStage { fragment, .. } in &mut self.stages {
            let own = needed.iter().filter(|it| owns_column(&fragment.select, it));
            fragment.select.output = own.cloned().map(Output::Value).collect();
        }
        for predicate in std::mem::take(&mut self.filter) {
            let join = match &predicate {
                Predicate::Exists(rows) => semi_join(rows, JoinType::LeftSemi, context)?,
                Predicate::Not(inner) | Predicate::NotTrue(inner) => match &**inner {
                    Predicate::Exists(rows) => semi_join(rows, JoinType::LeftAnti, context)?,
                    _ => None,
                },
                _ => None,
            };
            match join {
                Some(join) => self.stages.push(join),
                None => self.filter.push(predicate),
            }
        }
        Ok(self)
    }

    /// The rows that meet the select's conditions. At most `fetch` of them will be read.
    pub async fn join(mut self, fetch: Option<usize>) -> Result<Relation> {
        let drops_no_row = self.filter.is_empty()
            && self.stages[0].on.is_empty()
            && self.stages[1..].iter().all(JoinStage::is_optional);
        if let Some(rows) = fetch.filter(|_| drops_no_row) {
            let rows = rows.try_into().unwrap_or(i64::MAX);
            self.stages[0].fragment.select.limit = Some(Scalar::integer(rows));
        }
        for at in (1..self.stages.len()).rev() {
            reduce_by_keys(&mut self.stages[..=at]).await?;
        }
        let head = self.stages.remove(0);
        let mut relation = head.fragment.lower().await?;
        relation.estimate.paged = fetch.is_some();
        self.join_to(relation.keep(&head.on)?).await
    }

    pub async fn join_to(self, mut relation: Relation) -> Result<Relation> {
        for stage in self.stages {
            relation = relation.join(stage).await?;
        }
        let (costly, cheap): (Vec<_>, Vec<_>) =
            (self.filter.into_iter()).partition(|term| Node::Predicate(term).has_subquery());
        relation = relation.keep(&cheap)?;
        for predicate in costly {
            relation = (relation
                .with_subqueries(vec![Node::Predicate(&predicate)])
                .await?)
                .keep(&[predicate])?;
        }
        Ok(relation)
    }
}

/// Moves into a stage's fragment the conditions that it can evaluate. Returns those with a subquery that may wait until
/// every stage is joined, when the fewest rows are left.
fn push_conditions(stage: &mut JoinStage, local_sort_keys: &[Scalar]) -> Vec<Predicate> {
    let (is_optional, mut later) = (stage.is_optional(), Vec::new());
    let fragment = &mut stage.fragment;
    let is_file = fragment.target.is_none() && matches!(fragment.select.from.rows, Rows::Table(_));
    for predicate in std::mem::take(&mut stage.on) {
        let node = Node::Predicate(&predicate);
        let keeps_order = is_file || !bounds_text(node, local_sort_keys);
        if fragment.can_evaluate(node) && keeps_order {
            fragment.select.filter.push(predicate);
        } else if node.has_subquery() && !is_optional {
            later.push(predicate);
        } else if node.has_subquery() && node.is_bound_by(&fragment.select) {
            fragment.target = None;
            fragment.select.filter.push(predicate);
        } else {
            stage.on.push(predicate);
        }
    }
    later
}

/// Whether `node` bounds text that is sorted locally. A database would do so in its own collation, and a cursor's bound
/// that disagrees with the order loses rows.
fn bounds_text(node: Node, local_sort_keys: &[Scalar]) -> bool {
    node.any(&mut |node| match node {
        Node::Predicate(Predicate::KeysetBound(key, ..))
            if matches!(key.ty, Type::Text | Type::Uuid) =>
        {
            let sorted =
                |column: &Scalar| local_sort_keys.iter().any(|key| key.term == column.term);
            node.columns().iter().any(sorted)
        }
        _ => false,
    })
}
