//! Follows a scalar back to the column whose values it passes on, to learn how its database compares them.

use std::sync::Arc;

use caprail_model::Aggregate;

use crate::plan::{Input, Output, Rows, Scalar, Select, Term};
use crate::walk::inputs;
use crate::{Column, SourceType};

/// `scope` has the inputs that the scalar may refer to, innermost last.
pub fn source_type<'a>(scalar: &'a Scalar, scope: &[&'a Input]) -> Option<&'a Arc<SourceType>> {
    match &scalar.term {
        Term::Typed(_, ty) => Some(ty),
        _ => column(scalar, scope)?.source_type.as_ref(),
    }
}

/// The column whose values the scalar passes on unchanged.
pub fn column<'a>(scalar: &'a Scalar, scope: &[&'a Input]) -> Option<&'a Column> {
    match &scalar.term {
        Term::Column(alias, at) => {
            let input = scope.iter().rev().find(|input| input.alias == *alias)?;
            column_of(&input.rows, *at)
        }
        Term::Typed(inner, _) | Term::Aggregate(Aggregate::Min | Aggregate::Max, Some(inner)) => {
            column(inner, scope)
        }
        Term::Subquery(select) => output(select, 0, scope),
        Term::Coalesce(choices) => of_one_type(choices.iter(), scope),
        Term::Case(branches, otherwise) => {
            let choices = branches.iter().map(|(_, choice)| choice);
            of_one_type(choices.chain(otherwise.as_deref()), scope)
        }
        _ => None,
    }
}

/// The same, for the column at this position of some rows.
pub fn column_of(rows: &Rows, at: usize) -> Option<&Column> {
    match rows {
        Rows::Table(table) => table.columns().get(at),
        Rows::Native(native) => native.columns.get(at),
        Rows::Select(select) => output(select, at, &[]),
        Rows::Extension(extension) => extension.stored_column(at),
    }
}

fn output<'a>(select: &'a Select, at: usize, outer: &[&'a Input]) -> Option<&'a Column> {
    let Output::Value(scalar) = select.output.get(at)? else {
        return None;
    };
    let scope: Vec<_> = outer.iter().copied().chain(inputs(select)).collect();
    column(scalar, &scope)
}

fn of_one_type<'a>(
    mut choices: impl Iterator<Item = &'a Scalar>,
    scope: &[&'a Input],
) -> Option<&'a Column> {
    let first = column(choices.next()?, scope)?;
    let ty = first.source_type.as_ref()?;
    (choices.all(|choice| source_type(choice, scope) == Some(ty))).then_some(first)
}
