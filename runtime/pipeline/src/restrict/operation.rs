//! Whether an Action has an operation, and whether the caller may write what it sent.

use caprail_model::{Error, ErrorKind, Operation, Record, Result, Value, Verb, limits, size};

use super::query::PagingMode;
use super::{ActionContext, Authorizer, check_limit};
use crate::action::Body;
use crate::post::Projection;

impl<'a> Authorizer<'a> {
    pub(super) fn operation(
        &mut self,
        context: ActionContext<'a>,
        requested: &Operation,
    ) -> Result<(Operation, Option<Projection>)> {
        self.check_allowed(context, requested)?;
        let mut query = |query, mode, operation: fn(_) -> _| {
            let (query, projection) = self.query(context, query, mode)?;
            Ok((operation(query), projection))
        };
        let mut operation = match requested {
            Operation::List(it) => {
                return query(it, PagingMode::Page, Operation::List);
            }
            Operation::Explain(it) => {
                return query(it, PagingMode::Page, Operation::Explain);
            }
            Operation::Export(it) => {
                return query(it, PagingMode::Export, Operation::Export);
            }
            Operation::Executions(requested) => {
                Operation::Executions(self.paging(context, requested, PagingMode::Page))
            }
            Operation::Create { rows, .. } => {
                rows.iter()
                    .try_for_each(|row| self.check_written(context, row, Some(0)))?;
                requested.clone()
            }
            other => other.clone(),
        };
        let select = match &mut operation {
            Operation::Get { select, .. }
            | Operation::Delete { select, .. }
            | Operation::Create { select, .. } => select,
            Operation::Update { values, select, .. } => {
                self.check_written(context, values, None)?;
                select
            }
            Operation::Run => return Ok((operation, command_projection(context))),
            _ => return Ok((operation, None)),
        };
        let projection;
        (*select, projection) = self.selection(context, select, 0)?;
        Ok((operation, projection))
    }

    fn check_allowed(&self, context: ActionContext<'_>, operation: &Operation) -> Result<()> {
        let action = context.action();
        let verb = verb(operation);
        let supported = match (&action.body, operation) {
            (Body::Entity { verbs, .. }, _) => verb.is_some_and(|verb| verbs.contains(&verb)),
            (Body::Rows(_), _) => verb == Some(Verb::List),
            (Body::Single(_), Operation::Get { .. })
            | (
                Body::Function(_),
                Operation::Execute | Operation::Executions(_) | Operation::Execution(_),
            )
            | (Body::Command(_), Operation::Run)
            | (Body::Prompt(_), Operation::Render) => true,
            _ => false,
        };
        if !supported {
            let message = format!("{} has no operation '{}'", action.name(), operation.name());
            return Err(Error::new(ErrorKind::MethodNotAllowed, message));
        }
        if operation.writes() && !self.package_policy.package.spec().allow_writes {
            let message = format!("no Package lets this caller write to {}", action.name());
            return Err(Error::new(ErrorKind::Forbidden, message));
        }
        Ok(())
    }

    /// `depth` is that of a new row among its ancestors. An update takes no children.
    fn check_written(
        &mut self,
        context: ActionContext<'a>,
        row: &Record,
        depth: Option<usize>,
    ) -> Result<()> {
        self.new_rows += usize::from(depth.is_some());
        size::check_new_rows(self.new_rows)?;
        for (name, value) in row.iter() {
            let Some(exposed) = context.relation(name) else {
                let at = context.column(name)?;
                let column = &context.action().schema.columns[at];
                // A row that is sent back as it was read repeats what cannot be written. The engine checks
                // that it is the same, which must not reveal to the caller a value that it cannot read.
                let sent_back = depth.is_none()
                    && context.policy.selects(at)
                    && (!column.masked || *value == column.mask());
                if !(context.view.fields[at].writable || context.action().sets(name) || sent_back) {
                    let message = format!(
                        "'{name}' of {} cannot be written; leave it out",
                        context.view.name
                    );
                    return Err(Error::unprocessable(message));
                }
                continue;
            };
            let relation = &context.exposed.compiled(exposed).info;
            if depth.is_some() && relation.many && !relation.creatable && !relation.join.is_empty()
            {
                return Err(Error::unprocessable(format!(
                    "'{name}' cannot be written with its parent: its rows are read-only, or the write \
                     would span sources; send one request for each source"
                )));
            }
            let depth = depth.filter(|_| relation.creatable).ok_or_else(|| {
                Error::bad_request(format!(
                    "'{name}' is a relation; only a new row can bring related rows, and only its own children"
                ))
            })?;
            check_limit(depth + 1, limits::EXPANSION_DEPTH, "levels of children")?;
            let target = self.context(exposed.target, true)?;
            if !target.view.accepts(Verb::Create) {
                let message = format!(
                    "'{name}' cannot be written: {} has no operation 'create'",
                    target.view.name
                );
                return Err(Error::new(ErrorKind::Forbidden, message));
            }
            for child in children(name, value)? {
                self.check_written(target, child, Some(depth + 1))?;
            }
        }
        Ok(())
    }
}

/// A statement returns all its fields, whatever the caller may select.
fn command_projection(context: ActionContext<'_>) -> Option<Projection> {
    let (schema, selectable) = (&context.action().schema, &context.policy.selectable);
    let fields = schema.columns.iter().filter_map(|column| column.stored());
    let mut fields = fields.map(|field| field.name.clone()).collect();
    let columns = selectable.iter().map(|&at| &schema.columns[at]);
    let differs = !schema.passthrough || selectable.len() < schema.columns.len();
    differs.then(|| {
        Projection::new(schema, &mut fields, columns, std::iter::empty())
            .with_undeclared(context.shows_all())
    })
}

fn children<'v>(name: &str, value: &'v Value) -> Result<Vec<&'v Record>> {
    let record = |item: &'v Value| match item {
        Value::Record(record) => Some(&**record),
        _ => None,
    };
    let children = match value {
        Value::Null => Some(Vec::new()),
        Value::List(items) => items.iter().map(record).collect(),
        _ => None,
    };
    children.ok_or_else(|| Error::bad_request(format!("'{name}' takes a list of objects")))
}

fn verb(operation: &Operation) -> Option<Verb> {
    match operation {
        Operation::List(_) | Operation::Export(_) | Operation::Explain(_) => Some(Verb::List),
        Operation::Get { .. } => Some(Verb::Get),
        Operation::Create { .. } => Some(Verb::Create),
        Operation::Update { .. } => Some(Verb::Update),
        Operation::Delete { .. } => Some(Verb::Delete),
        Operation::Run
        | Operation::Render
        | Operation::Execute
        | Operation::Executions(_)
        | Operation::Execution(_) => None,
    }
}
