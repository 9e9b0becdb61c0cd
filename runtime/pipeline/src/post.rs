//! The last stage: turns the engine's rows and errors into the caller's.
//!
//! Where no Action that a request reaches has `post` steps there is no [`Projection`], and rows pass untouched.

mod batch;
mod function;

use std::collections::HashMap;
use std::sync::Arc;

use caprail_model::size::{self, ResponseSize};
use caprail_model::{
    Error, Expansion, Name, Page, Record, Response, Result, Row, RowStream, Value,
};
use futures::{StreamExt, TryStreamExt};

pub use function::{Member, MemberInput, PostFunction, synthetic_name};

use crate::action::{Column, Origin, OutputSchema};
use crate::formula::Formula;
use crate::restrict::AuthorizedRequest;

/// Where each member of a response's record comes from in a fetched one.
pub struct Projection {
    names: Arc<Vec<Name>>,
    outputs: Vec<Output>,
    /// The functions that a fetched record passes through first.
    functions: Vec<Arc<PostFunction>>,
    /// Whether the members that they add without declaring them follow the others.
    keeps_undeclared: bool,
}

enum Output {
    /// The fetched member at this position.
    Fetched(usize),
    /// The same, with rows inside that have a projection of their own.
    Related(usize, Projection),
    Masked(Value),
    Computed(Arc<Formula>),
}

impl Projection {
    /// Adds to `fetched` the declared fields that it needs and lacks. The expansions follow them in a record.
    pub fn new<'c>(
        schema: &OutputSchema,
        fetched: &mut Vec<Name>,
        columns: impl Iterator<Item = &'c Column> + Clone,
        expansions: impl Iterator<Item = (&'c Expansion, Option<Projection>)>,
    ) -> Self {
        schema
            .post_functions
            .iter()
            .for_each(|step| step.reads(fetched));
        let mut names: Vec<_> = columns.clone().map(|column| column.name.clone()).collect();
        let mut positions = HashMap::new();
        let output = |column| Output::of(column, fetched, &mut positions);
        let mut outputs: Vec<_> = columns.map(output).collect();
        let mut next = fetched.len();
        for (expansion, projection) in expansions {
            names.push(expansion.alias.clone());
            outputs.push(projection.map_or(Output::Fetched(next), |it| Output::Related(next, it)));
            next += 1;
            if expansion.query.page.count {
                names.push(expansion.count_name());
                outputs.push(Output::Fetched(next));
                next += 1;
            }
        }
        Self {
            names: Arc::new(names),
            outputs,
            functions: schema.post_functions.clone(),
            keeps_undeclared: false,
        }
    }

    /// For a request that chooses no fields, where no restriction does either.
    pub fn with_undeclared(self, wanted: bool) -> Self {
        let keeps_undeclared = wanted && !self.functions.is_empty();
        Self {
            keeps_undeclared,
            ..self
        }
    }

    /// Gives the members other names, and changes nothing else.
    pub fn renaming(names: Vec<Name>) -> Self {
        Self {
            outputs: (0..names.len()).map(Output::Fetched).collect(),
            names: Arc::new(names),
            functions: Vec::new(),
            keeps_undeclared: false,
        }
    }

    /// Turns fetched records into the caller's.
    pub async fn project(&self, mut records: Vec<&mut Record>) -> Result<()> {
        if self.has_functions() {
            let rows = records.iter_mut().map(|record| &mut **record);
            self.run_functions(rows.collect()).await?;
        }
        records.into_iter().for_each(|record| self.apply(record));
        Ok(())
    }

    fn apply(&self, record: &mut Record) {
        // Formulas read the fetched values before any is moved.
        let mut values: Vec<_> = self
            .outputs
            .iter()
            .map(|output| output.evaluate(record))
            .collect();
        for (value, output) in values.iter_mut().zip(&self.outputs) {
            if let Output::Fetched(at) | Output::Related(at, _) = output {
                *value = record
                    .values_mut()
                    .get_mut(*at)
                    .map(std::mem::take)
                    .unwrap_or_default();
            }
            if let Output::Related(_, projection) = output {
                projection.apply_within(value);
            }
        }
        let mut fetched = std::mem::replace(record, Record::new(self.names.clone(), values));
        if self.keeps_undeclared {
            function::move_undeclared(&mut fetched, record);
        }
    }

    fn apply_within(&self, related: &mut Value) {
        match related {
            Value::Record(record) => self.apply(record),
            Value::List(records) => records
                .iter_mut()
                .for_each(|record| self.apply_within(record)),
            _ => {}
        }
    }

    fn stream(self, rows: RowStream) -> RowStream {
        let names = self.names.clone();
        let projection = Arc::new(self);
        let batches = rows.batches.and_then(move |mut batch| {
            let projection = projection.clone();
            async move {
                projection.project(batch.iter_mut().collect()).await?;
                Ok(batch)
            }
        });
        let batches = batches.boxed();
        RowStream { names, batches }
    }
}

impl Output {
    /// `positions` has those of the first of `fetched`.
    fn of(column: &Column, fetched: &mut Vec<Name>, positions: &mut HashMap<Name, usize>) -> Self {
        match &column.origin {
            _ if column.masked => Self::Masked(column.mask()),
            Origin::Computed(formula) => {
                function::fetch_for(formula, fetched);
                Self::Computed(formula.clone())
            }
            Origin::Stored(field) => {
                let known = positions.len();
                positions.extend(fetched[known..].iter().cloned().zip(known..));
                Self::Fetched(positions.get(&field.name).copied().unwrap_or_else(|| {
                    fetched.push(field.name.clone());
                    fetched.len() - 1
                }))
            }
        }
    }

    fn evaluate(&self, record: &Record) -> Value {
        match self {
            Self::Masked(mask) => mask.clone(),
            Self::Computed(formula) => formula.evaluate(record),
            Self::Fetched(_) | Self::Related(..) => Value::Null,
        }
    }
}

pub async fn process(request: AuthorizedRequest<'_>, mut response: Response) -> Result<Response> {
    batch::run_function_steps(&request, &mut response).await?;
    let (projection, shows_key) = (&request.projection, request.context.policy.shows_key);
    match &mut response {
        Response::Page(Page { rows, .. }) | Response::Outcome { rows, .. } => {
            if let Some(projection) = projection {
                let mut size = ResponseSize::default();
                for record in rows {
                    projection.apply(record);
                    // A write has been committed by now.
                    if !request.operation.writes() {
                        size.add(size::of_record(record))?;
                    }
                }
            }
        }
        other => {
            for row in shown_rows(other) {
                projection.iter().for_each(|it| it.apply(&mut row.record));
                if !shows_key {
                    row.key.clear();
                }
            }
        }
    }
    Ok(match (response, request.projection) {
        (Response::Stream(rows), Some(projection)) => Response::Stream(projection.stream(rows)),
        (response, _) => response,
    })
}

/// The rows of a get or a write, without those that the caller has written and may not read.
fn shown_rows(response: &mut Response) -> impl Iterator<Item = &mut Row> {
    let rows = match response {
        Response::Row(row) => std::slice::from_mut(row),
        Response::Created(rows) => rows.as_mut_slice(),
        _ => &mut [],
    };
    rows.iter_mut().filter(|row| !row.is_unreadable())
}

/// The engine quotes declared names. This gives renamed fields the caller's names, and hidden ones none.
pub fn translate_error(schema: &OutputSchema, mut error: Error) -> Error {
    let mut public = HashMap::new();
    let shown = schema.columns.iter().map(|it| (it, it.name.as_str()));
    for (column, name) in shown.chain(schema.hidden.iter().map(|it| (it, "(hidden)"))) {
        if let Some(field) = column.stored() {
            public.entry(field.name.as_str()).or_insert(name);
        }
    }
    for text in error.violations.iter_mut().chain([&mut error.message]) {
        let parts = text
            .split('\'')
            .map(|part| public.get(part).copied().unwrap_or(part));
        *text = parts.collect::<Vec<_>>().join("'");
    }
    error
}
