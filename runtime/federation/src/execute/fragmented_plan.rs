//! Splits a select into the largest fragments that single sources can read, and pushes down to each every condition
//! that it can evaluate. It reads no row.

use caprail_model::Type;
use caprail_sources::plan::{Alias, Join, Output, Predicate, Rows, Scalar, Select};
use datafusion::error::Result;

use super::fragment::Fragment;
use super::join_order::order_joins;
use crate::backend::QueryContext;
use crate::optimizer::{
    Node, columns_of, decorrelated, equijoin_key, outputs, owns_column, row_numbers, sort_keys,
};

/// A fragment, and how it joins the rows before it.
pub(super) struct JoinStage {
    pub fragment: Fragment,
    pub optional: bool,
    /// Scalars that must be equal: one of the rows before, and one of the fragment.
    pub keys: Vec<(Scalar, Scalar)>,
    /// The rest of the join's condition.
    pub on: Vec<Predicate>,
    /// The conditions that can be evaluated once it is joined.
    pub post_filter: Vec<Predicate>,
}

pub(super) struct FragmentedPlan {
    /// Never empty. Unless the select is a subquery, the first joins nothing.
    pub stages: Vec<JoinStage>,
    /// The first fragment gives the select's order, which the joins must keep.
    pub presorted: bool,
}

impl FragmentedPlan {
    pub fn of(select: &Select, context: &QueryContext) -> Result<Self> {
        let mut plan = Self {
            stages: order_joins(select, context)?,
            presorted: false,
        };
        let head = &mut plan.stages[0].fragment;
        // Sorting at the source uses its collation, and lets a page stop reading once it is full.
        plan.presorted = head.database.is_some()
            && !select.order.is_empty()
            && select.groups.is_none()
            && row_numbers(select).is_empty()
            && sort_keys(&select.order).all(|key| head.can_evaluate(key));
        let local_sort_keys = if plan.presorted {
            head.select.order.clone_from(&select.order);
            Vec::new()
        } else {
            columns_of(sort_keys(&select.order))
        };
        plan.distribute(select, &local_sort_keys, context)?;
        Ok(plan)
    }

    /// For a subquery, each of whose fragments joins the outer rows.
    pub fn correlated(select: &Select, context: &QueryContext) -> Result<Self> {
        let mut plan = Self {
            stages: order_joins(select, context)?,
            presorted: false,
        };
        plan.distribute(select, &[], context)?;
        Ok(plan)
    }

    fn distribute(
        &mut self,
        select: &Select,
        local_sort_keys: &[Scalar],
        context: &QueryContext,
    ) -> Result<()> {
        let mut next_alias = Node::Select(select).fresh_alias();
        let mut at = 0;
        while let Some(stage) = self.stages.get_mut(at) {
            stage.classify_conditions(local_sort_keys);
            let semi_joins = stage.take_semi_joins(&mut next_alias);
            for join in semi_joins {
                self.stages.push(JoinStage::new(join, context)?);
            }
            at += 1;
        }
        let conditions = self
            .stages
            .iter()
            .flat_map(|stage| stage.on.iter().chain(&stage.post_filter))
            .map(Node::Predicate);
        let keys = self
            .stages
            .iter()
            .flat_map(|stage| &stage.keys)
            .flat_map(|(left, right)| [left, right]);
        let order = sort_keys(&select.order).filter(|_| !self.presorted);
        let needed = columns_of(
            conditions
                .chain(keys.chain(outputs(select)).map(Node::Scalar))
                .chain(order),
        );
        for JoinStage { fragment, .. } in &mut self.stages {
            let own = needed
                .iter()
                .filter(|column| owns_column(&fragment.select, column));
            fragment.select.output = own.cloned().map(Output::Value).collect();
        }
        Ok(())
    }
}

impl JoinStage {
    pub fn new(join: Join, context: &QueryContext) -> Result<Self> {
        let fragment = Fragment::new(Select::of(join.input), context)?;
        Ok(Self {
            fragment,
            optional: join.optional,
            keys: Vec::new(),
            on: join.on,
            post_filter: Vec::new(),
        })
    }

    /// Classifies the join's conditions into the fragment's own filter, keys, and the rest.
    fn classify_conditions(&mut self, local_sort_keys: &[Scalar]) {
        let file = self.fragment.database.is_none()
            && matches!(self.fragment.select.from.rows, Rows::Table(_));
        for predicate in std::mem::take(&mut self.on) {
            let node = Node::Predicate(&predicate);
            if self.fragment.can_evaluate(node) && (file || !bounds_text(node, local_sort_keys)) {
                self.fragment.select.filter.push(predicate);
            } else if let Some(key) = equijoin_key(&predicate, &self.fragment.select) {
                self.keys.push(key);
            } else {
                self.on.push(predicate);
            }
        }
    }

    /// An `EXISTS` that every row must meet is an inner join to the distinct keys, and so can filter its other side.
    fn take_semi_joins(&mut self, next_alias: &mut Alias) -> Vec<Join> {
        let mut joins = Vec::new();
        let required = if self.optional {
            &mut self.post_filter
        } else {
            &mut self.on
        };
        required.retain(|predicate| {
            let keys = match predicate {
                Predicate::Exists(select) if super::subquery::is_simple(select) => {
                    decorrelated(select, &[], *next_alias)
                }
                _ => None,
            };
            let Some(keys) = keys else { return true };
            joins.push(Join {
                input: keys.input,
                optional: false,
                on: keys.on,
            });
            *next_alias += 1;
            false
        });
        joins
    }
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
