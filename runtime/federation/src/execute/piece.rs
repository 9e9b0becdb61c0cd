//! A part of a query that is read in one go: any select of one database, or the filtered rows of one other input.

use std::sync::Arc;

use caprail_model::{Comparison, Error, Name, Type, Value};
use caprail_sources::plan::{Output, Predicate, Rows, Scalar, Select, Term};
use caprail_sources::{Database, Table};
use datafusion::error::Result;
use futures::StreamExt;

use super::flow::Flow;
use crate::backend::{Backend, Run};
use crate::columns::batch_of_rows;
use crate::compute::{Heading, Label, Scope};
use crate::failure::carry;
use crate::portable::Residue;
use crate::shape::{Hint, Node, columns_of, narrowed, outputs};

#[derive(Clone)]
pub(super) struct Piece {
    pub select: Select,
    pub run: Run,
    pub home: Option<(Name, Arc<Database>)>,
}

impl Piece {
    pub fn new(select: Select, run: &Run) -> Result<Self> {
        Ok(Self {
            home: run.home(&select)?,
            select,
            run: run.clone(),
        })
    }

    /// Whether it could evaluate `node` itself.
    pub fn takes(&self, node: Node) -> bool {
        let at_home = || {
            self.home
                .as_ref()
                .is_some_and(|(source, _)| node.sole_source().as_ref() == Some(source))
        };
        node.lies_in(&self.select) && (!node.has_subquery() || at_home())
    }

    pub fn heading(&self) -> Arc<Heading> {
        Heading::of(outputs(&self.select))
    }

    /// Keeps only the rows in which `key` is one of `values`, which have its type.
    pub fn restrict(&mut self, key: &Scalar, mut values: Vec<Value>) {
        let Some(last) = values.last().cloned() else {
            return self.select.filter.push(Predicate::constant(false));
        };
        // A few lengths of list mean a few prepared statements.
        if self.home.is_some() {
            values.resize(values.len().next_power_of_two(), last);
        }
        let items = values
            .into_iter()
            .map(|value| self.run.bind(value, key))
            .collect();
        self.select.filter.push(Predicate::In(key.clone(), items));
    }

    pub async fn read(self) -> Result<Flow> {
        let heading = self.heading();
        if self.select.groups.is_none() && self.select.filter.contains(&Predicate::constant(false))
        {
            return Ok(Flow::new(heading, futures::stream::empty()));
        }
        let (mut select, mut run) = (narrowed(self.select), self.run);
        if let Some((_, database)) = self.home {
            // A statement needs a column, even if only its rows are counted.
            if select.output.is_empty() {
                select.output.push(Output::Value(Scalar::integer(1)));
            }
            let (schema, rows) = (
                heading.schema.clone(),
                database.stream(&select, run.bindings()).map_err(carry)?,
            );
            return Ok(Flow::new(
                heading,
                rows.map(move |rows| batch_of_rows(&schema, &rows.map_err(carry)?)),
            ));
        }
        let mut flow = match select.from.rows.clone() {
            Rows::Table(table) => file(&table, &mut select, &mut run).await?,
            Rows::Select(inner) => {
                let columns: Vec<_> = (0..inner.output.len())
                    .map(|at| select.from.column(at))
                    .collect();
                Flow::adopt(
                    Heading::of(&columns),
                    super::execute(*inner, run.clone()).await?.batches,
                )
            }
            Rows::Extension(extension) => {
                let (columns, positions) = needed(&select);
                let hints = Hint::all(&select.filter, &run.values);
                Flow::adopt(
                    columns,
                    Residue::of(&extension)?
                        .read(&run, &positions, &hints)
                        .await?,
                )
            }
            Rows::Native(_) => {
                return Err(carry(Error::internal("a native statement has no database")));
            }
        };
        let columns = flow.heading.clone();
        let scope = Scope {
            heading: &columns,
            values: &run.values,
        };
        if !select.filter.is_empty() {
            flow = flow.filter(scope.all(&select.filter)?);
        }
        let results = outputs(&select)
            .map(|output| Ok((Label::Value(output.term.clone()), scope.declared(output)?)));
        Ok(flow
            .project(results.collect::<Result<_>>()?)
            .window(0, super::count(select.limit.as_ref(), &run)?))
    }
}

/// The one way to the rows of a file, and so the one place where it gets the tenant rule, which joins `select`'s filter.
async fn file(table: &Table, select: &mut Select, run: &mut Run) -> Result<Flow> {
    let Backend::Folder(folder) = run.backend(&table.source)? else {
        return Err(carry(Error::internal(
            "a table of a database is read as a file",
        )));
    };
    if let Some(at) = table.tenant_column {
        let (column, tenant) = (
            select.from.column(at),
            table.columns()[at]
                .tenant_value(&run.tenant)
                .map_err(carry)?,
        );
        let tenant = run.bind(tenant, &column);
        select
            .filter
            .push(Predicate::Compare(column, Comparison::Eq, tenant));
    }
    let (heading, positions) = needed(select);
    let snapshot = folder.snapshot(table).await.map_err(carry)?;
    Ok(Flow::adopt(
        heading,
        snapshot.scan(positions, Hint::all(&select.filter, &run.values)),
    )
    .cooperative())
}

/// The columns of its only input that a select reads, and their positions.
fn needed(select: &Select) -> (Arc<Heading>, Vec<usize>) {
    let position = |column: &Scalar| match column.term {
        Term::Column(_, at) => Some(at),
        _ => None,
    };
    let positions: Vec<_> = columns_of(Node::Select(select).children())
        .iter()
        .filter_map(position)
        .collect();
    (
        Heading::of(&Vec::from_iter(
            positions.iter().map(|at| select.from.column(*at)),
        )),
        positions,
    )
}

/// What to restrict so that `key` equals one of some values of type `other`, if they can be converted exactly.
pub(super) fn restrictable<'k>(key: &'k Scalar, other: &Type) -> Option<&'k Scalar> {
    if let Term::Widen(narrow) = &key.term
        && let Some(stored) = restrictable(narrow, other)
    {
        return Some(stored);
    }
    let exact = |ty: &Type| matches!(ty, Type::Integer | Type::Decimal { .. });
    let textual = |ty: &Type| matches!(ty, Type::Text | Type::Uuid);
    let same = key.ty == *other && other.is_ordered() && *other != Type::Float;
    (same || exact(&key.ty) && exact(other) || textual(&key.ty) && textual(other)).then_some(key)
}
