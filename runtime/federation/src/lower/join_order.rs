//! Orders a select's inputs so that each joins those before it, and merges those that one database can join.

use caprail_sources::plan::{Join, Predicate, Select};
use datafusion::error::Result;

use super::join::JoinStage;
use crate::context::QueryContext;
use crate::optimizer::{
    Node, equijoin_key, inputs, owns_column, rejects_nulls, simplify_outer_joins,
};

/// Each condition is assigned to the first stage that has all of its columns. If that is an outer join, the condition
/// must hold after it, and is returned apart.
pub(super) fn order_joins(
    select: &Select,
    context: &QueryContext,
) -> Result<(Vec<JoinStage>, Vec<Predicate>)> {
    let Select {
        from,
        joins,
        filter: mut required,
        ..
    } = simplify_outer_joins(select.clone());
    let mut stages = vec![JoinStage::new(
        Join {
            input: from,
            optional: false,
            on: Vec::new(),
        },
        context,
    )?];
    let mut pending = Vec::new();
    for mut join in joins {
        if !join.optional {
            required.append(&mut join.on);
        }
        pending.push(JoinStage::new(join, context)?);
    }
    while !pending.is_empty() {
        let mut stage = pending.remove(
            (0..pending.len())
                .find(|at| is_ready(*at, &pending, &required))
                .unwrap_or(0),
        );
        let Some(earlier) = stages
            .iter_mut()
            .find(|earlier| can_merge(earlier, &stage, &required))
        else {
            stages.push(stage);
            continue;
        };
        if !stage.is_optional() {
            stage.on = required
                .extract_if(.., |predicate| connects(predicate, earlier, &stage))
                .collect();
        }
        earlier.fragment.select.joins.push(Join {
            optional: stage.is_optional(),
            input: stage.fragment.select.from,
            on: stage.on,
        });
    }
    let mut later = Vec::new();
    for predicate in required {
        let last = stages
            .iter()
            .rposition(|stage| Node::Predicate(&predicate).references(&stage.fragment.select));
        let stage = &mut stages[last.unwrap_or(0)];
        if stage.is_optional() {
            later.push(predicate)
        } else {
            stage.on.push(predicate)
        }
    }
    Ok((stages, later))
}

/// Whether an input can be joined now, and without a cross join.
fn is_ready(at: usize, pending: &[JoinStage], required: &[Predicate]) -> bool {
    let stage = &pending[at];
    let is_available = |predicate: &Predicate| {
        let mut others = pending[..at].iter().chain(&pending[at + 1..]);
        !others.any(|other| Node::Predicate(predicate).references(&other.fragment.select))
    };
    if stage.is_optional() {
        return stage.on.iter().all(is_available);
    }
    required.iter().any(|predicate| {
        equijoin_key(predicate, &stage.fragment.select).is_some() && is_available(predicate)
    })
}

/// Whether joining `later` inside the fragment of `earlier` gives the same rows as joining it in its own stage.
fn can_merge(earlier: &JoinStage, later: &JoinStage, required: &[Predicate]) -> bool {
    let [source, other] =
        [earlier, later].map(|stage| stage.fragment.target.as_ref().map(|(source, _)| source));
    if source.is_none() || source != other || !runs_joined(earlier, later) {
        return false;
    }
    if !later.is_optional() {
        return !earlier.is_optional()
            && required
                .iter()
                .any(|predicate| connects(predicate, earlier, later));
    }
    let is_local = |predicate| {
        let node = Node::Predicate(predicate);
        let within = node.columns().iter().all(|column| {
            owns_column(&earlier.fragment.select, column)
                || owns_column(&later.fragment.select, column)
        });
        within && (!node.has_subquery() || node.sole_source().as_ref() == source)
    };
    let needs_earlier = |predicate| {
        inputs(&earlier.fragment.select).any(|input| rejects_nulls(predicate, input.alias))
    };
    later.on.iter().all(is_local) && later.on.iter().any(needs_earlier)
}

fn connects(predicate: &Predicate, earlier: &JoinStage, later: &JoinStage) -> bool {
    equijoin_key(predicate, &later.fragment.select)
        .is_some_and(|(left, _)| Node::Scalar(&left).is_bound_by(&earlier.fragment.select))
}

fn runs_joined(earlier: &JoinStage, later: &JoinStage) -> bool {
    let mut joined = earlier.fragment.select.clone();
    joined.joins.push(Join {
        input: later.fragment.select.from.clone(),
        optional: later.is_optional(),
        on: later.on.clone(),
    });
    let target = earlier.fragment.target.as_ref();
    target.is_some_and(|(_, backend)| backend.evaluates(Node::Select(&joined)))
}
