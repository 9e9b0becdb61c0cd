//! Finds the rows of a response that have function steps, related ones included, and runs those.
//!
//! Each step is one call for all the rows at one position in the response, however many parents they have.

use caprail_model::{Error, Page, Record, Response, Result, Value};
use futures::FutureExt;
use futures::future::BoxFuture;

use super::{Output, Projection, shown_rows};
use crate::restrict::AuthorizedRequest;

/// A stream's rows are processed later, batch by batch.
pub async fn run_function_steps(
    request: &AuthorizedRequest<'_>,
    response: &mut Response,
) -> Result<()> {
    if let Response::Text(text) = response {
        for step in &request.context.action().schema.post_functions {
            Box::pin(step.run_on_prompt(text)).await?;
        }
    }
    let Some(projection) = request.projection.as_ref().filter(|it| it.has_functions()) else {
        return Ok(());
    };
    let rows = match response {
        Response::Page(Page { rows, .. }) | Response::Outcome { rows, .. } => {
            rows.iter_mut().collect()
        }
        other => Vec::from_iter(shown_rows(other).map(|row| &mut row.record)),
    };
    let result = projection.run_functions(rows).await;
    result.map_err(|error| match request.operation.writes() {
        // The error must not invite the caller to retry the write.
        true => Error {
            message: format!("the write was made, but {}", error.message),
            ..Error::internal(error.diagnosis())
        },
        false => error,
    })
}

impl Projection {
    pub(super) fn has_functions(&self) -> bool {
        let is_nested =
            |output: &Output| matches!(output, Output::Related(_, it) if it.has_functions());
        !self.functions.is_empty() || self.outputs.iter().any(is_nested)
    }

    pub(super) fn run_functions<'a>(
        &'a self,
        mut rows: Vec<&'a mut Record>,
    ) -> BoxFuture<'a, Result<()>> {
        async move {
            if rows.is_empty() {
                return Ok(());
            }
            for step in &self.functions {
                step.run(&mut rows).await?;
            }
            for output in &self.outputs {
                if let Output::Related(at, projection) = output
                    && projection.has_functions()
                {
                    projection.run_functions(related(&mut rows, *at)).await?;
                }
            }
            Ok(())
        }
        .boxed()
    }
}

/// The records in the member at this position, of all the rows.
fn related<'a>(rows: &'a mut [&mut Record], at: usize) -> Vec<&'a mut Record> {
    let members = rows
        .iter_mut()
        .filter_map(|row| row.values_mut().get_mut(at));
    let values = members.flat_map(|member| match member {
        Value::List(items) => items.as_mut_slice(),
        one => std::slice::from_mut(one),
    });
    let records = values.filter_map(|value| match value {
        Value::Record(record) => Some(&mut **record),
        _ => None,
    });
    records.collect()
}
