//! Reading the executions of one function that a caller may see: its tenant's, or only its own.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use caprail_model::caller::Caller;
use caprail_model::execution::{DETAIL, SUMMARY, field};
use caprail_model::{Error, Page, Paging, Record, Result, Type, Value};
use caprail_sources::Row;
use chrono::DateTime;
use uuid::Uuid;

use super::{ExecutionLog, subject};

/// The columns are in the order of [`DETAIL`].
const GET: &str = "
    SELECT id, action, status, input, output, error, created_at, started_at, completed_at
    FROM caprail_executions
    WHERE id = :id AND capability = :capability AND tenant = :tenant AND action = :action";
/// The columns are in the order of [`SUMMARY`].
const LIST: &str = "
    SELECT id, action, status, created_at, started_at, completed_at
    FROM caprail_executions
    WHERE capability = :capability AND tenant = :tenant AND action = :action
      AND (created_at, id) < (:time, :id)
    ORDER BY created_at DESC, id DESC
    LIMIT :limit OFFSET :offset";
const GET_OWN: &str = "
    SELECT id, e.action, status, input, output, error, e.created_at, started_at, completed_at
    FROM caprail_execution_callers c JOIN caprail_executions e ON id = execution
    WHERE execution = :id
      AND c.capability = :capability AND c.tenant = :tenant AND c.action = :action AND subject = :subject";
const LIST_OWN: &str = "
    SELECT id, e.action, status, e.created_at, started_at, completed_at
    FROM caprail_execution_callers c JOIN caprail_executions e ON id = execution
    WHERE c.capability = :capability AND c.tenant = :tenant AND c.action = :action AND subject = :subject
      AND (c.created_at, execution) < (:time, :id)
    ORDER BY c.created_at DESC, execution DESC
    LIMIT :limit OFFSET :offset";
const CURSOR_FORMAT: &str = "1";

impl ExecutionLog {
    /// One that the caller may not see is not found.
    pub async fn get(&self, caller: &Caller, action: &str, id: &str) -> Result<Record> {
        let absent = || Error::not_found(format!("no execution '{id}' of {action}"));
        let id = Uuid::try_parse(id).map_err(|_| absent())?;
        let arguments = vec![("id", id.to_string().into()), ("action", action.into())];
        let found = self.read(caller, [GET, GET_OWN], arguments, DETAIL).await?;
        records(DETAIL, found).pop().ok_or_else(absent)
    }

    /// Newest first. The page must have a limit.
    pub async fn list(&self, caller: &Caller, action: &str, page: &Paging) -> Result<Page> {
        let (time, id) = match &page.after {
            Some(cursor) => position(cursor, action).ok_or_else(|| {
                Error::bad_request(format!(
                    "'after' is no cursor of the executions of {action}"
                ))
            })?,
            None => (i64::MAX, Uuid::max()),
        };
        let limit = page.limit.unwrap_or_default();
        let number = |count: u64| Value::Integer(count.try_into().unwrap_or(i64::MAX));
        let arguments = vec![
            ("action", action.into()),
            ("time", time.into()),
            ("id", id.to_string().into()),
            ("limit", number(limit.saturating_add(1))),
            ("offset", number(page.offset)),
        ];
        let mut rows = self
            .read(caller, [LIST, LIST_OWN], arguments, SUMMARY)
            .await?;
        let more = rows.len() as u64 > limit;
        rows.truncate(limit as usize);
        Ok(Page {
            next: rows.last().filter(|_| more).and_then(|row| cursor(row)),
            rows: records(SUMMARY, rows),
            limit,
            offset: page.offset,
            total: None,
        })
    }

    /// Runs whichever of the two statements fits the state's `visibleTo`.
    async fn read(
        &self,
        caller: &Caller,
        [of_tenant, of_caller]: [&str; 2],
        mut arguments: Vec<(&str, Value)>,
        columns: &[&str],
    ) -> Result<Vec<Row>> {
        let sql = match (self.state.is_per_caller(), subject(caller)) {
            (false, _) => of_tenant,
            (true, None) => return Ok(Vec::new()),
            (true, Some(subject)) => {
                arguments.push(("subject", subject.into()));
                of_caller
            }
        };
        let table = self.table(&caller.tenant).await?;
        Ok(table
            .run(sql, arguments, &stored_types(columns))
            .await?
            .rows)
    }
}

fn stored_types(names: &[&str]) -> Vec<Type> {
    let stored = |name: &&str| match field(name).ty {
        Type::Timestamp => Type::Integer,
        _ => Type::Text,
    };
    names.iter().map(stored).collect()
}

fn records(names: &[&str], rows: Vec<Row>) -> Vec<Record> {
    let shared = Arc::new(names.iter().map(|name| (*name).into()).collect());
    let shown = |(value, name): (Value, &&str)| match (value, field(name).ty) {
        (Value::Integer(micros), _) => {
            DateTime::from_timestamp_micros(micros).map(Value::Timestamp)
        }
        (Value::Text(json), Type::Json) => Value::json_document(&json),
        (value, _) => Some(value),
    };
    let record = |row: Row| {
        let values = row.into_iter().zip(names).map(shown).map(Value::from);
        Record::new(Arc::clone(&shared), values.collect())
    };
    rows.into_iter().map(record).collect()
}

fn cursor(summary: &[Value]) -> Option<String> {
    let [id, action, _, time, ..] = summary else {
        return None;
    };
    let parts = [
        CURSOR_FORMAT,
        &action.to_text(),
        &time.to_text(),
        &id.to_text(),
    ]
    .join(" ");
    Some(BASE64_URL_SAFE_NO_PAD.encode(parts))
}

fn position(cursor: &str, action: &str) -> Option<(i64, Uuid)> {
    let text = String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?).ok()?;
    match text.split(' ').collect::<Vec<_>>()[..] {
        [CURSOR_FORMAT, of, time, id] if of == action => time.parse().ok().zip(id.parse().ok()),
        _ => None,
    }
}
