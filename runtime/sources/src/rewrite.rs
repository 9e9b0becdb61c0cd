//! Walks over a plan, to change it.

use crate::plan::{Order, Output, Predicate, Rows, Scalar, Select, Term};

/// Any node of a plan. Its children are those of a [`crate::walk::Node`].
pub enum NodeMut<'a> {
    Scalar(&'a mut Scalar),
    Predicate(&'a mut Predicate),
    Select(&'a mut Select),
}

impl NodeMut<'_> {
    pub fn children(&mut self) -> Vec<NodeMut<'_>> {
        match self {
            Self::Scalar(scalar) => of_term(&mut scalar.term),
            Self::Predicate(predicate) => of_predicate(predicate),
            Self::Select(select) => of_select(select),
        }
    }

    /// Visits the nodes within it and then itself, so `visit` never meets what it has added.
    pub fn each_upward<E>(
        mut self,
        visit: &mut impl FnMut(NodeMut) -> Result<(), E>,
    ) -> Result<(), E> {
        for child in self.children() {
            child.each_upward(visit)?;
        }
        visit(self)
    }
}

fn scalars<'a>(all: impl IntoIterator<Item = &'a mut Scalar>) -> Vec<NodeMut<'a>> {
    all.into_iter().map(NodeMut::Scalar).collect()
}

fn sort_keys(order: &mut [Order]) -> impl Iterator<Item = &mut Scalar> {
    order.iter_mut().map(|key| &mut key.by)
}

fn of_term(term: &mut Term) -> Vec<NodeMut<'_>> {
    match term {
        Term::Column(..) | Term::Parameter(_) | Term::Integer(_) | Term::Aggregate(_, None) => {
            Vec::new()
        }
        Term::Arithmetic(left, _, right) => scalars([&mut **left, &mut **right]),
        Term::Call(_, operands) | Term::Coalesce(operands) => scalars(operands),
        Term::Aggregate(_, Some(inner))
        | Term::Widen(inner)
        | Term::Exact(inner)
        | Term::Typed(inner, _) => scalars([&mut **inner]),
        Term::Case(branches, otherwise) => (branches.iter_mut())
            .flat_map(|(when, then)| [NodeMut::Predicate(when), NodeMut::Scalar(then)])
            .chain(otherwise.as_deref_mut().map(NodeMut::Scalar))
            .collect(),
        Term::Subquery(select) => vec![NodeMut::Select(select)],
        Term::RowNumber {
            partition_by,
            order,
        } => scalars(partition_by.iter_mut().chain(sort_keys(order))),
    }
}

fn of_predicate(predicate: &mut Predicate) -> Vec<NodeMut<'_>> {
    match predicate {
        Predicate::And(terms) | Predicate::Or(terms) => {
            terms.iter_mut().map(NodeMut::Predicate).collect()
        }
        Predicate::Not(inner) | Predicate::NotTrue(inner) => vec![NodeMut::Predicate(inner)],
        Predicate::Compare(left, _, right)
        | Predicate::KeysetBound(left, _, right)
        | Predicate::CollationEqual(left, right) => scalars([left, right]),
        Predicate::IsNull(scalar) | Predicate::Matches(scalar, ..) => scalars([scalar]),
        Predicate::In(scalar, items) => scalars([scalar].into_iter().chain(items)),
        Predicate::Exists(select) => vec![NodeMut::Select(select)],
    }
}

fn of_select(select: &mut Select) -> Vec<NodeMut<'_>> {
    let (mut children, mut inputs) = (Vec::new(), vec![&mut select.from]);
    for join in &mut select.joins {
        inputs.push(&mut join.input);
        children.extend(join.on.iter_mut().map(NodeMut::Predicate));
    }
    children.extend(
        inputs
            .into_iter()
            .filter_map(|input| match &mut input.rows {
                Rows::Select(inner) => Some(NodeMut::Select(inner)),
                _ => None,
            }),
    );
    children.extend(select.filter.iter_mut().map(NodeMut::Predicate));
    children.extend(select.output.iter_mut().map(|output| match output {
        Output::Value(scalar) => NodeMut::Scalar(scalar),
        Output::One(nested) | Output::Many(nested) => NodeMut::Select(nested),
    }));
    children.extend(scalars(sort_keys(&mut select.order)));
    children
}
