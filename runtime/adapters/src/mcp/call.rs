//! Calling a tool: from its arguments to one canonical request, and from the response to `{"data": ...}`.

use caprail_model::{
    Error, ErrorKind, Operation, Page, Record, Request, Response, Result, Row, Value,
};

use super::context::Context;
use super::selection;
use super::tools::{Tool, ToolKind};
use crate::arguments::{Arguments, Entry, JsonWriter, NamedAction, Oversized, Role, Scope};

/// The bytes of a result's data: about 25,000 tokens, past which clients cut it or refuse it.
const RESULT_BYTES: usize = 80_000;

/// The structured content of the result.
pub async fn call(context: &Context<'_>, tool: &Tool, arguments: Value) -> Result<String> {
    let arguments = tool.signature.read(object(arguments)?)?;
    run(context, tool, arguments).await
}

/// The members of `arguments`, which may be left out.
pub fn object(arguments: Value) -> Result<Record> {
    match arguments {
        Value::Record(members) => Ok(*members),
        Value::Null => Ok(Record::default()),
        _ => Err(Error::bad_request("the arguments must be a JSON object")),
    }
}

pub async fn run(context: &Context<'_>, tool: &Tool, arguments: Arguments) -> Result<String> {
    let (request, entries) = to_request(context, tool, arguments)?;
    let mut result = StructuredContent::new(context, tool, &entries);
    if tool.lists() {
        list(context, request, &mut result).await?;
        return result.finish();
    }
    match context.session.execute(request).await? {
        Response::Row(row) if tool.kind == ToolKind::Function => result.execution(&row)?,
        Response::Row(row) => result.row(&row)?,
        Response::Created(rows) if rows.len() == 1 => result.row(&rows[0])?,
        Response::Outcome { affected, rows } => result.outcome(affected, &rows),
        _ => return Err(Error::internal("the response does not fit the tool")),
    }
    result.finish()
}

fn to_request(
    context: &Context,
    tool: &Tool,
    mut arguments: Arguments,
) -> Result<(Request, Vec<Entry>)> {
    let scope = Scope::new(&context.tools.symbols, tool.action);
    let action = scope.action;
    if tool.lists() {
        let (query, entries) = selection::list(&scope, &mut arguments)?;
        return Ok((arguments.request(action, Operation::List(query)), entries));
    }
    let (select, entries) = selection::rows(&scope, &mut arguments)?;
    let operation = match tool.kind {
        ToolKind::Rows(verb) => arguments.row_operation(&scope, verb, select)?,
        ToolKind::Command => Operation::Run,
        ToolKind::Function => Operation::Execute,
    };
    Ok((arguments.request(action, operation), entries))
}

/// A page that is too large is asked for again with the rows that fit, since only the service can make its cursor.
async fn list(
    context: &Context<'_>,
    mut request: Request,
    result: &mut StructuredContent<'_>,
) -> Result<()> {
    let mut shortened = false;
    loop {
        let page = context
            .session
            .execute(request.clone())
            .await?
            .into_page()?;
        let Err(fitting) = result.page(&page, shortened) else {
            return Ok(());
        };
        match &mut request.operation {
            Operation::List(query) if fitting > 0 && Role::Limit.is_permitted(result.action) => {
                query.page.limit = Some(fitting);
                shortened = true;
            }
            _ => return Err(too_large()),
        }
    }
}

fn too_large() -> Error {
    let message = format!("the result is larger than the limit of {RESULT_BYTES} bytes");
    Error::new(ErrorKind::TooLarge, message)
}

struct StructuredContent<'a> {
    writer: JsonWriter,
    action: &'a NamedAction,
    writes: bool,
    entries: &'a [Entry],
}

impl<'a> StructuredContent<'a> {
    fn new(context: &Context<'a>, tool: &Tool, entries: &'a [Entry]) -> Self {
        Self {
            writer: JsonWriter::new(context.numbers(), RESULT_BYTES),
            action: context.tools.action(tool),
            writes: tool.writes(),
            entries,
        }
    }

    fn start(&mut self) {
        self.writer.out.clear();
        self.writer.raw(r#"{"data":"#);
    }

    fn note(&mut self, note: &str) {
        self.writer.key("note");
        self.writer.text(note);
    }

    /// An `Err` is the number of rows that fit.
    fn page(&mut self, page: &Page, shortened: bool) -> Result<(), u64> {
        self.start();
        self.writer.raw("[");
        for (fitting, row) in (0_u64..).zip(&page.rows) {
            self.writer.separate();
            (self.writer.object(row, self.entries)).map_err(|Oversized| fitting)?;
        }
        self.writer.raw("]");
        if let Some(total) = page.total {
            self.writer.member("total", &total.to_string());
        }
        if let Some(next) = &page.next {
            self.writer.key("next");
            self.writer.text(next);
            self.note(if shortened { SHORTENED } else { MORE });
        }
        Ok(())
    }

    /// A write that was made is never reported as a failure, or the model would make it again.
    fn row(&mut self, row: &Row) -> Result<()> {
        self.start();
        if row.is_unreadable() {
            self.writer.raw("null");
            self.note("Done. The row was written, but this caller may not read it.");
            return Ok(());
        }
        match self.writer.object(&row.record, self.entries) {
            Ok(()) => {}
            Err(Oversized) if self.writes => {
                let names = self
                    .action
                    .key()
                    .map(|(member, _)| member.identifier.clone());
                let key: Record = names.zip(row.key.iter().cloned()).collect();
                self.start();
                key.write_json(&mut self.writer.out, self.writer.numbers);
                self.note("Done. The row is too large to return, so this is its key alone.");
            }
            Err(Oversized) => return Err(too_large()),
        }
        Ok(())
    }

    /// To a model, a function that failed is a tool that failed.
    fn execution(&mut self, row: &Row) -> Result<()> {
        match row.record.get("errorMessage").and_then(Value::as_str) {
            Some(message) => Err(Error::unprocessable(message)),
            None => self.row(row),
        }
    }

    fn outcome(&mut self, affected: u64, rows: &[Record]) {
        self.start();
        self.writer
            .raw(&format!(r#"{{"affected":{affected},"rows":["#));
        let fit = rows.iter().all(|row| {
            let before = self.writer.out.len();
            self.writer.separate();
            row.write_json(&mut self.writer.out, self.writer.numbers);
            let fits = self.writer.out.len() <= RESULT_BYTES;
            if !fits {
                self.writer.out.truncate(before);
            }
            fits
        });
        self.writer.raw("]}");
        if !fit {
            self.note("Done. It returned more rows than fit here; these are the first.");
        }
    }

    fn finish(mut self) -> Result<String> {
        self.writer.raw("}");
        String::from_utf8(self.writer.out).map_err(Error::internal)
    }
}

const MORE: &str = "There are more rows: repeat the call with 'after' set to 'next'.";
const SHORTENED: &str = "The page was shortened to fit. For the rest, repeat the call with 'after' set to \
    'next'. With fewer 'fields', more rows fit.";
