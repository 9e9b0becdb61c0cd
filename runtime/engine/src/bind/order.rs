//! Binds a sort, completes it so that no two rows tie, and resumes it after a given row.

use caprail_model::{Comparison, Direction, Error, Result, Sort, Type, Value};
use caprail_sources::plan::{Order, Predicate, Rows, Scalar, Term};
use caprail_sources::{Column, Shared, Table};

use super::Binder;
use super::expr::describe;
use crate::dataset::DefaultOrder;

impl Binder<'_> {
    /// Orders the rows, and tells whether the order's values single out a row.
    ///
    /// Rows without a key are ordered by all their fields, which makes pages stable. That costs a whole sort, so it is
    /// done only if they are `paged`.
    pub fn sort(&mut self, sorts: &[Sort], paged: bool) -> Result<bool> {
        for Sort { by, direction } in sorts {
            let scalar = self.expr(by)?;
            if !scalar.ty.is_ordered() {
                return Err(Error::bad_request(format!(
                    "{} is {}, which has no order",
                    describe(by),
                    scalar.ty
                )));
            }
            self.order_by(scalar, *direction);
        }
        let (row, dataset) = (self.frame.row.clone(), self.frame.dataset);
        if let (Some(_), Rows::Select(grouping)) = (&self.frame.columns, &row.rows) {
            self.break_ties((0..grouping.groups.unwrap_or(0)).map(|at| row.column(at)));
            return Ok(true);
        }
        if !dataset.key().is_empty() {
            for field in dataset.key_fields() {
                self.break_tie(row.column(field.column));
            }
            // SQLite lets a primary key hold nulls, and those single out no row.
            let holds_nulls = |table: &Shared<Table>| {
                let is_key = |column: &&Column| table.schema.primary_key.contains(&column.name);
                table.columns().iter().filter(is_key).any(|it| it.nullable)
            };
            return Ok(!dataset.table().is_some_and(holds_nulls));
        }
        match &dataset.0.order {
            DefaultOrder::Opaque if sorts.is_empty() => return Ok(false),
            DefaultOrder::Opaque => {}
            DefaultOrder::Columns(own) => own
                .iter()
                .for_each(|(at, direction)| self.order_by(row.column(*at), *direction)),
        }
        if paged || !self.frame.select.order.is_empty() {
            let fields = dataset
                .fields()
                .iter()
                .filter(|field| !field.hidden && field.ty.is_ordered());
            self.break_ties(fields.map(|field| row.column(field.column)));
        }
        Ok(false)
    }

    /// Keeps the rows that follow the one with these values of the order. `None` if they do not fit it.
    pub fn after(&mut self, last: &[Value]) -> Option<()> {
        let order = self.frame.select.order.clone();
        let values = order
            .iter()
            .zip(last)
            .map(|(key, value)| value.coerce(&key.by.ty).ok())
            .collect::<Option<Vec<_>>>()?;
        if last.len() != order.len() || order.is_empty() {
            return None;
        }
        let bounds: Vec<_> = order
            .iter()
            .zip(values)
            .map(|(key, value)| self.bound(key, value))
            .collect();
        // The first key's bound, on its own, is what lets an index start at the right row.
        if let ([first, _, ..], Some(bound)) = (order.as_slice(), &bounds[0]) {
            self.frame
                .select
                .filter
                .push(beyond(first, Some(bound), true));
        }
        let alternatives = (0..order.len()).map(|at| {
            let tied = order
                .iter()
                .zip(&bounds)
                .take(at)
                .map(|(key, bound)| match bound {
                    Some(bound) => {
                        Predicate::KeysetBound(key.by.clone(), Comparison::Eq, bound.clone())
                    }
                    None => Predicate::IsNull(key.by.clone()),
                });
            Predicate::And(
                tied.chain([beyond(&order[at], bounds[at].as_ref(), false)])
                    .collect(),
            )
        });
        self.frame
            .select
            .filter
            .push(Predicate::Or(alternatives.collect()));
        Some(())
    }

    fn bound(&mut self, key: &Order, value: Value) -> Option<Scalar> {
        let bound = (!value.is_null()).then(|| self.parameter(value, &key.by.ty))?;
        Some(if let Term::Exact(_) = key.by.term {
            exactly(bound)
        } else {
            bound
        })
    }

    /// Texts that a collation takes for equal are told apart last, so that the collation's order stands.
    fn break_ties(&mut self, columns: impl Iterator<Item = Scalar>) {
        let columns: Vec<_> = columns.collect();
        // A database groups `1 day` with `24:00:00`, and may show the group as either on each page.
        let is_grouped = self.frame.columns.is_some() && !self.is_federated();
        let has_one_text = |column: &Scalar| {
            !is_grouped || !self.source_type(column).is_some_and(|ty| ty.has_synonyms())
        };
        let texts: Vec<_> = columns
            .iter()
            .filter(|column| column.ty == Type::Text && has_one_text(column))
            .cloned()
            .map(exactly)
            .collect();
        for scalar in columns.into_iter().chain(texts) {
            self.break_tie(scalar);
        }
    }

    /// Any order will do for this, so a federated plan takes that of text where only a database knows the type's.
    fn break_tie(&mut self, by: Scalar) {
        let as_text =
            self.is_federated() && self.source_type(&by).is_some_and(|ty| !ty.has_sort_keys());
        self.order_by(if as_text { exactly(by) } else { by }, Direction::Ascending);
    }

    fn is_federated(&self) -> bool {
        self.federated || self.sources.len() > 1
    }

    fn order_by(&mut self, by: Scalar, direction: Direction) {
        let order = &mut self.frame.select.order;
        if !order.iter().any(|earlier| earlier.by == by) {
            order.push(Order { by, direction });
        }
    }
}

fn exactly(text: Scalar) -> Scalar {
    Scalar {
        ty: Type::Text,
        nullable: text.nullable,
        term: Term::Exact(Box::new(text)),
    }
}

/// The key's value comes after `bound`, which is null if absent, or is tied with it if `inclusive`.
fn beyond(key: &Order, bound: Option<&Scalar>, inclusive: bool) -> Predicate {
    let is_null = Predicate::IsNull(key.by.clone());
    let comparison = if inclusive {
        Comparison::Ge
    } else {
        Comparison::Gt
    };
    let compare = |comparison, bound: &Scalar| {
        Predicate::KeysetBound(key.by.clone(), comparison, bound.clone())
    };
    match (key.direction, bound) {
        (Direction::Ascending, None) => Predicate::NotTrue(Box::new(is_null)),
        (Direction::Descending, None) => Predicate::constant(false),
        (Direction::Ascending, Some(bound)) => compare(comparison, bound),
        (Direction::Descending, Some(bound)) => {
            let smaller = compare(comparison.mirrored(), bound);
            Predicate::Or(
                [smaller]
                    .into_iter()
                    .chain(key.by.nullable.then_some(is_null))
                    .collect(),
            )
        }
    }
}
