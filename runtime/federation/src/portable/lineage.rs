//! Column lineage: which stored columns a column of a result passes on unchanged.

use caprail_model::Type;
use caprail_sources::walk::inputs;
use caprail_sources::{Column, lineage};
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan};

use super::leaf::Leaf;
use super::{EntityField, EntityTable};

/// A column of a leaf, or `None` for a value that is computed.
type Origin<'a> = Option<(&'a Leaf, usize)>;

/// The entities' fields that the column at `at` may hold. There are several in a union.
pub(super) fn fields(plan: &LogicalPlan, at: usize) -> Vec<(&EntityTable, &EntityField)> {
    let columns = origins(plan, at).into_iter().flatten();
    columns
        .filter_map(|(leaf, at)| {
            leaf.entity
                .as_ref()
                .map(|entity| (entity, &entity.fields[at]))
        })
        .collect()
}

/// The one type that the column at `at` has in every leaf, if nothing computes it.
pub(super) fn stored_type(plan: &LogicalPlan, at: usize) -> Option<&Type> {
    let mut types = origins(plan, at)
        .into_iter()
        .map(|origin| origin.map(|(leaf, at)| &leaf.relation.columns[at].ty));
    let first = types.next()?;
    first.filter(|_| types.all(|other| other == first))
}

/// The column of a table that the one at `at` passes on. In a union, all must be of one type in their source.
pub(super) fn stored_column(plan: &LogicalPlan, at: usize) -> Option<&Column> {
    let mut columns = origins(plan, at).into_iter().map(|origin| {
        let (Leaf { relation, .. }, at) = origin?;
        lineage::column(
            &relation.columns[at],
            &Vec::from_iter(inputs(&relation.select)),
        )
    });
    let first = columns.next()??;
    (columns.all(|other| other.is_some_and(|it| it.source_type == first.source_type)))
        .then_some(first)
}

fn origins(plan: &LogicalPlan, at: usize) -> Vec<Origin<'_>> {
    match plan {
        LogicalPlan::TableScan(scan) => vec![Leaf::of(scan).map(|leaf| (leaf, at))],
        LogicalPlan::Projection(projection) => {
            expression_origins(&projection.expr[at], &projection.input)
        }
        LogicalPlan::Distinct(Distinct::On(distinct)) => {
            expression_origins(&distinct.select_expr[at], &distinct.input)
        }
        LogicalPlan::Union(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Subquery(_) => plan
            .inputs()
            .into_iter()
            .flat_map(|input| origins(input, at))
            .collect(),
        _ => {
            let column = plan.schema().qualified_field(at).into();
            let holder = plan
                .inputs()
                .into_iter()
                .find_map(|input| Some((input, input.schema().maybe_index_of_column(&column)?)));
            holder.map_or(vec![None], |(input, at)| origins(input, at))
        }
    }
}

fn expression_origins<'a>(expr: &'a Expr, input: &'a LogicalPlan) -> Vec<Origin<'a>> {
    match expr {
        Expr::Alias(alias) => expression_origins(&alias.expr, input),
        // A cast shows the value, but in another type.
        Expr::Cast(cast) => [expression_origins(&cast.expr, input), vec![None]].concat(),
        Expr::Column(column) => input
            .schema()
            .maybe_index_of_column(column)
            .map_or(vec![None], |at| origins(input, at)),
        Expr::ScalarSubquery(subquery) => origins(&subquery.subquery, 0),
        _ => vec![None],
    }
}
