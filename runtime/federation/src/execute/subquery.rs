//! Subqueries, however they are nested and correlated.
//!
//! For a chunk of outer rows, the distinct values that the subquery takes from them are joined to its fragments, and
//! the result for each becomes a column. Those values stay with the joined rows, so a nested subquery finds them too.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use async_stream::try_stream;
use caprail_model::{Aggregate, Error, ErrorKind, Type, Value};
use caprail_sources::plan::{Output, Predicate, Scalar, Select, Term};
use datafusion::arrow::array::{ArrayRef, BooleanArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{take, take_arrays};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::error::Result;
use futures::TryStreamExt;

use super::batch_stream::{BatchStream, Chunks};
use super::fragmented_plan::FragmentedPlan;
use super::group::group;
use super::join::{CHUNK_ROWS, JoinOperator, with_row_indices};
use super::lookup::MAX_KEYS;
use super::sort::{keys, sort};
use crate::backend::QueryContext;
use crate::columns::{self, batch_of_rows};
use crate::compute::{BatchSchema, ExprCompiler, Label};
use crate::error::to_datafusion;
use crate::optimizer::{Decorrelated, Node, aggregates, decorrelated, outputs, sort_keys};

/// Evaluates expressions on streams. It keeps each subquery, with whatever that has fetched, for the next stream.
pub(super) struct Evaluator {
    context: QueryContext,
    subqueries: Mutex<HashMap<Label, Arc<Subquery>>>,
}

impl Evaluator {
    pub fn new(context: QueryContext) -> Self {
        Self {
            context,
            subqueries: Mutex::default(),
        }
    }

    pub fn compiler<'a>(&'a self, schema: &'a BatchSchema) -> ExprCompiler<'a> {
        ExprCompiler {
            schema,
            values: &self.context.values,
        }
    }

    pub fn filter(&self, mut stream: BatchStream, predicates: &[Predicate]) -> Result<BatchStream> {
        let (costly, cheap): (Vec<_>, Vec<_>) = predicates
            .iter()
            .cloned()
            .partition(|term| Node::Predicate(term).has_subquery());
        if !cheap.is_empty() {
            let condition = self.compiler(&stream.schema).conjunction(&cheap)?;
            stream = stream.filter(condition);
        }
        for predicate in &costly {
            let width = stream.schema.width();
            stream = self.attach_subqueries(stream, [Node::Predicate(predicate)])?;
            let condition = self.compiler(&stream.schema).condition(predicate)?;
            stream = stream.filter(condition).keep_columns(0..width);
        }
        Ok(stream)
    }

    /// Adds a column for each subquery that `nodes` need and the stream lacks. The rows keep their order.
    pub fn attach_subqueries<'n>(
        &self,
        mut stream: BatchStream,
        nodes: impl IntoIterator<Item = Node<'n>>,
    ) -> Result<BatchStream> {
        for node in nodes {
            let (label, select, ty) = match node {
                Node::Scalar(scalar) if stream.schema.position_of_term(&scalar.term).is_some() => {
                    continue;
                }
                Node::Scalar(Scalar {
                    term: term @ Term::Subquery(select),
                    ty,
                    ..
                }) => (Label::Value(term.clone()), select, ty),
                Node::Predicate(Predicate::Exists(select)) => {
                    (Label::Exists(select.clone()), select, &Type::Boolean)
                }
                _ => {
                    stream = self.attach_subqueries(stream, node.children())?;
                    continue;
                }
            };
            if stream.schema.position(&label).is_none() {
                stream = self
                    .subquery(&label, select)?
                    .attach(stream, label, ty.clone());
            }
        }
        Ok(stream)
    }

    /// Groups a stream. Each of `keys` becomes a column under its own term.
    pub fn group(
        &self,
        stream: BatchStream,
        outer: bool,
        keys: &[Scalar],
        aggregates: &[Scalar],
    ) -> Result<BatchStream> {
        let stream =
            self.attach_subqueries(stream, keys.iter().chain(aggregates).map(Node::Scalar))?;
        let compiler = self.compiler(&stream.schema);
        let outer = stream
            .schema
            .position(&Label::Outer)
            .filter(|_| outer)
            .map(|at| Ok(stream.schema.labelled(at)));
        let keys = keys
            .iter()
            .map(|key| Ok((Label::Value(key.term.clone()), compiler.value(key)?)));
        let keys = outer.into_iter().chain(keys).collect::<Result<_>>()?;
        group(stream, &self.context.values, keys, aggregates)
    }

    fn subquery(&self, label: &Label, select: &Select) -> Result<Arc<Subquery>> {
        let mut known = self
            .subqueries
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if let Some(subquery) = known.get(label) {
            return Ok(subquery.clone());
        }
        let subquery = Arc::new(Subquery::new(
            select,
            matches!(label, Label::Exists(_)),
            &self.context,
        )?);
        known.insert(label.clone(), subquery.clone());
        Ok(subquery)
    }
}

/// Whether a subquery has a row exactly if its inputs have one that meets its filter.
pub(super) fn is_simple(select: &Select) -> bool {
    select.groups.is_none()
        && select.offset.is_none()
        && select
            .limit
            .as_ref()
            .is_none_or(|limit| *limit == Scalar::integer(1))
}

/// The select that gives a subquery's rows for all outer rows at once. Its outputs are the subquery's aggregates, if it
/// has any, and it has groups if they are still to be computed.
pub(super) fn body(select: &Select, exists: bool) -> Result<Select> {
    let aggregated = !exists && select.groups == Some(0);
    if !aggregated && !is_simple(select) {
        let message =
            "a subquery across sources cannot have groups, a limit or an offset of its own";
        return Err(to_datafusion(Error::new(
            ErrorKind::NotImplemented,
            message,
        )));
    }
    if !exists && !aggregated {
        return Ok(select.clone());
    }
    let aggregates = if exists {
        Vec::new()
    } else {
        aggregates(select)
    };
    let values = |scalars: Vec<Scalar>| scalars.into_iter().map(Output::Value).collect();
    Ok(
        match decorrelated(select, &aggregates, Node::Select(select).fresh_alias()) {
            Some(Decorrelated {
                input,
                on,
                aggregates,
            }) => Select {
                filter: on,
                output: values(aggregates),
                ..Select::of(input)
            },
            None => Select {
                output: values(aggregates),
                order: Vec::new(),
                ..select.clone()
            },
        },
    )
}

struct Subquery {
    /// The outer columns that it reads.
    outer: Vec<Scalar>,
    body: Select,
    joins: Vec<Arc<JoinOperator>>,
    /// What the body's outputs stand for.
    computed: Vec<Scalar>,
    /// Computed from those, or none for an `EXISTS`.
    result: Option<Scalar>,
    evaluator: Evaluator,
}

impl Subquery {
    fn new(select: &Select, exists: bool, context: &QueryContext) -> Result<Self> {
        let body = body(select, exists)?;
        let joins = FragmentedPlan::correlated(&body, context)?
            .stages
            .into_iter()
            .map(|stage| JoinOperator::new(stage, false))
            .collect();
        let result = outputs(select).next().filter(|_| !exists).cloned();
        let computed = if select.groups.is_some() {
            aggregates(select)
        } else {
            Vec::from_iter(result.clone())
        };
        Ok(Self {
            outer: Node::Select(select).columns(),
            body,
            joins,
            computed,
            result,
            evaluator: Evaluator::new(context.clone()),
        })
    }

    fn attach(self: Arc<Self>, stream: BatchStream, label: Label, ty: Type) -> BatchStream {
        let (outer, schema) = (
            stream.schema.clone(),
            stream.schema.extended([(label, ty.clone())]),
        );
        let (arrow_schema, mut chunks) = (schema.arrow.clone(), Chunks::new(stream));
        BatchStream::new(
            schema,
            try_stream! {
                let mut rows = MAX_KEYS / 2;
                while let Some(chunk) = chunks.next(rows).await? {
                    let (outer_keys, key_of_row) = self.outer_keys(&chunk, &outer)?;
                    let results = take(&self.results(outer_keys, &ty).await?, &key_of_row, None)?;
                    let arrays = chunk.columns().iter().cloned().chain([results]).collect();
                    yield columns::batch(&arrow_schema, arrays, chunk.num_rows())?;
                    rows = (rows * 8).min(CHUNK_ROWS / 4);
                }
            },
        )
    }

    /// The outer keys, which are the distinct combinations of the outer columns, and which of them each row has.
    fn outer_keys(
        &self,
        chunk: &RecordBatch,
        schema: &BatchSchema,
    ) -> Result<(RecordBatch, UInt32Array)> {
        let (compiler, arrow_schema) = (
            self.evaluator.compiler(schema),
            &BatchSchema::of(&self.outer).arrow,
        );
        let arrays = self
            .outer
            .iter()
            .map(|column| compiler.declared(column)?.evaluate(chunk))
            .collect::<Result<Vec<_>>>()?;
        if arrays.is_empty() {
            return Ok((
                columns::batch(arrow_schema, arrays, 1)?,
                vec![0; chunk.num_rows()].into(),
            ));
        }
        let converter = RowConverter::new(
            arrays
                .iter()
                .map(|array| SortField::new(array.data_type().clone()))
                .collect(),
        )?;
        let rows = converter.convert_columns(&arrays)?;
        let (mut outer_keys, mut first_rows) = (HashMap::new(), Vec::new());
        let key_of_row = UInt32Array::from_iter_values(rows.iter().enumerate().map(|(at, row)| {
            *outer_keys.entry(row).or_insert_with(|| {
                first_rows.push(at as u32);
                first_rows.len() as u32 - 1
            })
        }));
        let first_rows = UInt32Array::from(first_rows);
        Ok((
            columns::batch(
                arrow_schema,
                take_arrays(&arrays, &first_rows, None)?,
                first_rows.len(),
            )?,
            key_of_row,
        ))
    }

    async fn results(&self, outer_keys: RecordBatch, ty: &Type) -> Result<ArrayRef> {
        let mut first_rows: Vec<Option<Vec<Value>>> = vec![None; outer_keys.num_rows()];
        let BatchStream {
            schema,
            mut batches,
        } = self.rows(&outer_keys)?;
        while let Some(batch) = batches.try_next().await? {
            for mut row in columns::rows(&batch, &schema.types())? {
                if let Some(Value::Integer(key_index)) = row.pop() {
                    first_rows[key_index as usize].get_or_insert(row);
                }
            }
        }
        let Some(result) = &self.result else {
            return Ok(Arc::new(BooleanArray::from_iter(
                first_rows.iter().map(|row| Some(row.is_some())),
            )));
        };
        let over_no_rows = |scalar: &Scalar| match scalar.term {
            Term::Aggregate(Aggregate::Count | Aggregate::CountDistinct, _) => Value::Integer(0),
            _ => Value::Null,
        };
        let rows: Vec<_> = first_rows
            .into_iter()
            .map(|row| row.unwrap_or_else(|| self.computed.iter().map(over_no_rows).collect()))
            .collect();
        let computed = batch_of_rows(&BatchSchema::of(&self.computed).arrow, &rows)?;
        let schema = BatchSchema::of(self.computed.iter().chain(&self.outer));
        let both = columns::batch(
            &schema.arrow,
            [computed.columns(), outer_keys.columns()].concat(),
            rows.len(),
        )?;
        self.evaluator
            .compiler(&schema)
            .value(result)?
            .convert(ty)?
            .evaluate(&both)
    }

    /// The body's outputs, and last the index of the outer key that each row is for.
    fn rows(&self, outer_keys: &RecordBatch) -> Result<BatchStream> {
        let schema = BatchSchema::of(&self.outer).extended([(Label::Outer, Type::Integer)]);
        let mut stream = BatchStream::of(schema.clone(), with_row_indices(&schema, outer_keys)?);
        for join in &self.joins {
            stream = join.apply(stream)?;
        }
        let results: Vec<_> = outputs(&self.body).cloned().collect();
        if self.body.groups.is_some() {
            stream = self.evaluator.group(stream, true, &[], &results)?;
        }
        stream = self.evaluator.attach_subqueries(
            stream,
            results
                .iter()
                .map(Node::Scalar)
                .chain(sort_keys(&self.body.order)),
        )?;
        let schema = stream.schema.clone();
        let compiler = self.evaluator.compiler(&schema);
        let results = results
            .iter()
            .map(|result| Ok((Label::Unnamed, compiler.declared(result)?)));
        let key_index = schema
            .position(&Label::Outer)
            .map(|at| Ok(schema.labelled(at)));
        Ok(sort(stream, keys(compiler, &self.body.order)?, None)
            .project(results.chain(key_index).collect::<Result<_>>()?))
    }
}
