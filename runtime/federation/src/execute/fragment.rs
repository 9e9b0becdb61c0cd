//! A fragment of a plan, which is read as a unit: any select of one database, or the filtered rows of one other input.

use std::sync::Arc;

use caprail_model::{Comparison, Error, Name, Type, Value};
use caprail_sources::plan::{Output, Predicate, Rows, Scalar, Select, Term};
use caprail_sources::{Database, Table};
use datafusion::error::Result;
use futures::StreamExt;

use super::batch_stream::BatchStream;
use crate::backend::{Backend, QueryContext};
use crate::columns::batch_of_rows;
use crate::compute::{BatchSchema, ExprCompiler, Label};
use crate::error::to_datafusion;
use crate::optimizer::{Node, PruningHint, columns_of, outputs, push_down};
use crate::portable::LocalPlan;

#[derive(Clone)]
pub(super) struct Fragment {
    pub select: Select,
    pub context: QueryContext,
    /// The pushdown target, if one database can run all of `select`.
    pub database: Option<(Name, Arc<Database>)>,
}

impl Fragment {
    pub fn new(select: Select, context: &QueryContext) -> Result<Self> {
        Ok(Self {
            database: context.pushdown_target(&select)?,
            select,
            context: context.clone(),
        })
    }

    /// Whether it could evaluate `node` itself.
    pub fn can_evaluate(&self, node: Node) -> bool {
        let in_same_database = || {
            self.database
                .as_ref()
                .is_some_and(|(source, _)| node.sole_source().as_ref() == Some(source))
        };
        node.is_bound_by(&self.select) && (!node.has_subquery() || in_same_database())
    }

    pub fn schema(&self) -> Arc<BatchSchema> {
        BatchSchema::of(outputs(&self.select))
    }

    /// Keeps only the rows in which `key` is one of `values`, which have its type.
    pub fn restrict(&mut self, key: &Scalar, mut values: Vec<Value>) {
        let Some(last) = values.last().cloned() else {
            return self.select.filter.push(Predicate::constant(false));
        };
        // A few lengths of list mean a few prepared statements.
        if self.database.is_some() {
            values.resize(values.len().next_power_of_two(), last);
        }
        let items = values
            .into_iter()
            .map(|value| self.context.bind(value, key))
            .collect();
        self.select.filter.push(Predicate::In(key.clone(), items));
    }

    pub async fn read(self) -> Result<BatchStream> {
        let schema = self.schema();
        if self.select.groups.is_none() && self.select.filter.contains(&Predicate::constant(false))
        {
            return Ok(BatchStream::new(schema, futures::stream::empty()));
        }
        let (mut select, mut context) = (push_down(self.select), self.context);
        if let Some((_, database)) = self.database {
            // A statement needs a column, even if only its rows are counted.
            if select.output.is_empty() {
                select.output.push(Output::Value(Scalar::integer(1)));
            }
            let (arrow_schema, rows) = (
                schema.arrow.clone(),
                database
                    .stream(&context.part(&select))
                    .map_err(to_datafusion)?,
            );
            return Ok(BatchStream::new(
                schema,
                rows.map(move |rows| batch_of_rows(&arrow_schema, &rows.map_err(to_datafusion)?)),
            ));
        }
        let mut stream = match select.from.rows.clone() {
            Rows::Table(table) => scan_file(&table, &mut select, &mut context).await?,
            Rows::Select(inner) => {
                let columns: Vec<_> = (0..inner.output.len())
                    .map(|at| select.from.column(at))
                    .collect();
                BatchStream::renamed(
                    BatchSchema::of(&columns),
                    super::execute(*inner, context.clone()).await?.batches,
                )
            }
            Rows::Extension(extension) => {
                let (columns, positions) = needed_columns(&select);
                let hints = PruningHint::all(&select.filter, &context.values);
                BatchStream::renamed(
                    columns,
                    LocalPlan::of(&extension)?
                        .read(&context, &positions, &hints)
                        .await?,
                )
            }
            Rows::Native(_) => {
                return Err(to_datafusion(Error::internal(
                    "a native statement has no database",
                )));
            }
        };
        let columns = stream.schema.clone();
        let compiler = ExprCompiler {
            schema: &columns,
            values: &context.values,
        };
        if !select.filter.is_empty() {
            stream = stream.filter(compiler.conjunction(&select.filter)?);
        }
        let results = outputs(&select).map(|output| {
            Ok((
                Label::Value(output.term.clone()),
                compiler.declared(output)?,
            ))
        });
        Ok(stream
            .project(results.collect::<Result<_>>()?)
            .limit(0, super::count(select.limit.as_ref(), &context)?))
    }
}

/// The only way to read a file's rows, so only this applies the tenant rule to them, by adding it to `select`'s filter.
async fn scan_file(
    table: &Table,
    select: &mut Select,
    context: &mut QueryContext,
) -> Result<BatchStream> {
    let Backend::Folder(folder) = context.backend(&table.source)? else {
        return Err(to_datafusion(Error::internal(
            "a table of a database is read as a file",
        )));
    };
    if let Some(at) = table.tenant_column {
        let (column, tenant) = (
            select.from.column(at),
            table.columns()[at]
                .tenant_value(context.tenant())
                .map_err(to_datafusion)?,
        );
        let tenant = context.bind(tenant, &column);
        select
            .filter
            .push(Predicate::Compare(column, Comparison::Eq, tenant));
    }
    let (schema, positions) = needed_columns(select);
    let snapshot = folder.snapshot(table).await.map_err(to_datafusion)?;
    Ok(BatchStream::renamed(
        schema,
        snapshot.scan(positions, PruningHint::all(&select.filter, &context.values)),
    )
    .cooperative())
}

/// The columns of its only input that a select reads, and their positions.
fn needed_columns(select: &Select) -> (Arc<BatchSchema>, Vec<usize>) {
    let position = |column: &Scalar| match column.term {
        Term::Column(_, at) => Some(at),
        _ => None,
    };
    let positions: Vec<_> = columns_of(Node::Select(select).children())
        .iter()
        .filter_map(position)
        .collect();
    (
        BatchSchema::of(&Vec::from_iter(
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
