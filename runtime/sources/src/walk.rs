//! Walks over a plan, to learn what it reads.

use std::collections::HashSet;

use caprail_model::Name;

use crate::plan::{Alias, Input, Order, Output, Predicate, Rows, Scalar, Select, Term};
use crate::{Shared, Table};

/// Any node of a plan.
#[derive(Clone, Copy)]
pub enum Node<'a> {
    Scalar(&'a Scalar),
    Predicate(&'a Predicate),
    Select(&'a Select),
}

impl<'a> Node<'a> {
    pub fn children(self) -> Vec<Self> {
        match self {
            Self::Scalar(scalar) => match &scalar.term {
                Term::Column(..)
                | Term::Parameter(_)
                | Term::Integer(_)
                | Term::Aggregate(_, None) => Vec::new(),
                Term::Arithmetic(left, _, right) => vec![Self::Scalar(left), Self::Scalar(right)],
                Term::Call(_, operands) | Term::Coalesce(operands) => {
                    operands.iter().map(Self::Scalar).collect()
                }
                Term::Aggregate(_, Some(inner))
                | Term::Widen(inner)
                | Term::Exact(inner)
                | Term::Typed(inner, _) => {
                    vec![Self::Scalar(inner)]
                }
                Term::Case(branches, otherwise) => {
                    let branches = branches
                        .iter()
                        .flat_map(|(when, then)| [Self::Predicate(when), Self::Scalar(then)]);
                    branches
                        .chain(otherwise.as_deref().map(Self::Scalar))
                        .collect()
                }
                Term::Subquery(select) => vec![Self::Select(select)],
                Term::RowNumber {
                    partition_by,
                    order,
                } => partition_by
                    .iter()
                    .map(Self::Scalar)
                    .chain(sort_keys(order))
                    .collect(),
            },
            Self::Predicate(predicate) => match predicate {
                Predicate::And(terms) | Predicate::Or(terms) => {
                    terms.iter().map(Self::Predicate).collect()
                }
                Predicate::Not(inner) | Predicate::NotTrue(inner) => vec![Self::Predicate(inner)],
                Predicate::Compare(left, _, right)
                | Predicate::KeysetBound(left, _, right)
                | Predicate::CollationEqual(left, right) => {
                    vec![Self::Scalar(left), Self::Scalar(right)]
                }
                Predicate::IsNull(scalar) | Predicate::Matches(scalar, ..) => {
                    vec![Self::Scalar(scalar)]
                }
                Predicate::In(scalar, items) => [scalar]
                    .into_iter()
                    .chain(items)
                    .map(Self::Scalar)
                    .collect(),
                Predicate::Exists(select) => vec![Self::Select(select)],
            },
            Self::Select(select) => {
                let derived = inputs(select).filter_map(|input| match &input.rows {
                    Rows::Select(inner) => Some(Self::Select(inner)),
                    _ => None,
                });
                let conditions = conditions(select).map(Self::Predicate);
                derived
                    .chain(conditions)
                    .chain(select.output.iter().map(|output| match output {
                        Output::Value(scalar) => Self::Scalar(scalar),
                        Output::One(nested) | Output::Many(nested) => Self::Select(nested),
                    }))
                    .chain(sort_keys(&select.order))
                    .collect()
            }
        }
    }

    /// Whether `test` holds for this node or one within it, subqueries included.
    pub fn any(self, test: &mut impl FnMut(Self) -> bool) -> bool {
        test(self) || self.children().into_iter().any(|child| child.any(test))
    }

    /// The outermost scalars that meet `test`, not looking into subqueries.
    pub fn find(self, test: &impl Fn(&Term) -> bool, found: &mut Vec<Scalar>) {
        match self {
            Self::Scalar(scalar) if test(&scalar.term) => add(found, scalar),
            Self::Select(_) => {}
            _ => self
                .children()
                .into_iter()
                .for_each(|child| child.find(test, found)),
        }
    }

    /// Its free columns: those that it takes from outside itself.
    pub fn columns(self) -> Vec<Scalar> {
        if let Self::Scalar(
            column @ Scalar {
                term: Term::Column(..),
                ..
            },
        ) = self
        {
            return vec![column.clone()];
        }
        let mut columns = columns_of(self.children());
        if let Self::Select(select) = self {
            columns.retain(|column| !owns_column(select, column));
        }
        columns
    }

    /// Whether `select`'s inputs have every column that this takes from outside.
    pub fn is_bound_by(self, select: &Select) -> bool {
        self.columns()
            .iter()
            .all(|column| owns_column(select, column))
    }

    pub fn references(self, select: &Select) -> bool {
        self.columns()
            .iter()
            .any(|column| owns_column(select, column))
    }

    pub fn has_subquery(self) -> bool {
        self.any(&mut |node| matches!(node, Self::Select(_)))
    }

    /// Every input within it.
    pub fn inputs(self) -> Vec<&'a Input> {
        let mut all = Vec::new();
        self.any(&mut |node| {
            if let Self::Select(select) = node {
                all.extend(inputs(select));
            }
            false
        });
        all
    }

    /// Every table that it reads.
    pub fn tables(self) -> Vec<Shared<Table>> {
        let tables = |input: &Input| match &input.rows {
            Rows::Table(table) => vec![table.clone()],
            Rows::Extension(extension) => extension.tables(),
            Rows::Select(_) | Rows::Native(_) => Vec::new(),
        };
        self.inputs().into_iter().flat_map(tables).collect()
    }

    /// The source of each table that it reads.
    pub fn table_sources(self) -> Vec<Name> {
        let mut sources = Vec::new();
        for input in self.inputs() {
            match &input.rows {
                Rows::Table(table) => sources.push(table.source.clone()),
                Rows::Native(native) => sources.push(native.source.clone()),
                Rows::Extension(extension) => sources.extend_from_slice(extension.sources()),
                Rows::Select(_) => {}
            }
        }
        sources
    }

    pub fn sources(self) -> Vec<Name> {
        let mut sources = self.table_sources();
        sources.sort();
        sources.dedup();
        sources
    }

    /// The one source that has all of its rows.
    pub fn sole_source(self) -> Option<Name> {
        let extension = self
            .inputs()
            .iter()
            .any(|input| matches!(input.rows, Rows::Extension(_)));
        <[Name; 1]>::try_from(self.sources())
            .ok()
            .filter(|_| !extension)
            .map(|[source]| source)
    }

    /// An alias that shadows none of those that it uses.
    pub fn fresh_alias(self) -> Alias {
        let outer = self
            .columns()
            .into_iter()
            .filter_map(|column| alias_of(&column));
        self.inputs()
            .iter()
            .map(|input| input.alias)
            .chain(outer)
            .max()
            .map_or(0, |last| last + 1)
    }
}

/// The columns that any of `nodes` takes from outside itself, each once.
pub fn columns_of<'a>(nodes: impl IntoIterator<Item = Node<'a>>) -> Vec<Scalar> {
    let mut seen = HashSet::new();
    let columns = nodes.into_iter().flat_map(Node::columns);
    columns
        .filter(|column| seen.insert(column.term.clone()))
        .collect()
}

pub fn inputs(select: &Select) -> impl Iterator<Item = &Input> {
    [&select.from]
        .into_iter()
        .chain(select.joins.iter().map(|join| &join.input))
}

/// The conditions of a select's joins, and its filter.
pub fn conditions(select: &Select) -> impl Iterator<Item = &Predicate> {
    (select.joins.iter().flat_map(|join| &join.on)).chain(&select.filter)
}

/// A select's outputs, apart from nested rows.
pub fn outputs(select: &Select) -> impl Iterator<Item = &Scalar> {
    select.output.iter().filter_map(|output| match output {
        Output::Value(scalar) => Some(scalar),
        Output::One(_) | Output::Many(_) => None,
    })
}

pub fn sort_keys(order: &[Order]) -> impl Iterator<Item = Node<'_>> {
    order.iter().map(|key| Node::Scalar(&key.by))
}

/// The scalars of a kind that a select's outputs and order hold.
pub fn find_scalars(select: &Select, test: impl Fn(&Term) -> bool) -> Vec<Scalar> {
    let mut found = Vec::new();
    outputs(select)
        .map(Node::Scalar)
        .chain(sort_keys(&select.order))
        .for_each(|node| node.find(&test, &mut found));
    found
}

pub fn aggregates(select: &Select) -> Vec<Scalar> {
    find_scalars(select, |term| matches!(term, Term::Aggregate(..)))
}

pub fn row_numbers(select: &Select) -> Vec<Scalar> {
    find_scalars(select, |term| matches!(term, Term::RowNumber { .. }))
}

/// Whether `column` belongs to one of `select`'s own inputs.
pub fn owns_column(select: &Select, column: &Scalar) -> bool {
    inputs(select).any(|input| Some(input.alias) == alias_of(column))
}

/// The conditions that must all hold, with nested `And`s flattened.
pub fn conjuncts(predicates: Vec<Predicate>) -> Vec<Predicate> {
    let flatten = |predicate| match predicate {
        Predicate::And(terms) => conjuncts(terms),
        Predicate::Or(terms) if terms.len() == 1 => conjuncts(terms),
        single => vec![single],
    };
    predicates.into_iter().flat_map(flatten).collect()
}

fn alias_of(column: &Scalar) -> Option<Alias> {
    match column.term {
        Term::Column(alias, _) => Some(alias),
        _ => None,
    }
}

fn add(scalars: &mut Vec<Scalar>, scalar: &Scalar) {
    if !scalars.iter().any(|present| present.term == scalar.term) {
        scalars.push(scalar.clone());
    }
}
