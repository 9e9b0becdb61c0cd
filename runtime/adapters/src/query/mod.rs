//! The query gateway: `POST /find` runs a query written as one line of text, and `POST /plan` says how it would.

mod body;
mod language;
mod predicate;
mod scanner;

use caprail_model::{
    AppliedRule, Error, ErrorKind, Numbers, Operation, Page, PlanStep, Request, Result, Session,
    limits,
};
use http::Method;
use serde_json::json;

use crate::http::{Exchange, Reply, accept, error_reply, reply};

pub async fn serve(exchange: &Exchange) -> Result<Reply> {
    run(exchange).await.map_err(|error| match error.kind {
        ErrorKind::UnknownRelation => Error::unprocessable(error.message),
        _ => error,
    })
}

async fn run(exchange: &Exchange) -> Result<Reply> {
    let session = exchange.open().await?;
    let explains = match exchange.raw_segments().collect::<Vec<_>>()[..] {
        ["plan"] => true,
        ["find"] => false,
        _ => {
            return Err(Error::not_found(
                "the query gateway has POST /find and POST /plan",
            ));
        }
    };
    if exchange.method() != Method::POST {
        return Ok(error_reply::method_not_allowed(exchange, "POST"));
    }
    if let Some((name, _)) = exchange.query()?.first() {
        let message = format!("no parameter '{name}'; the query gateway reads only the body");
        return Err(Error::bad_request(message));
    }
    let body = exchange.json(limits::BODY_BYTES).await?;
    let parsed = body::read(&body, &session)?;
    let request = Request {
        action: parsed.action.into(),
        arguments: parsed.arguments,
        operation: if explains {
            Operation::Explain(parsed.query)
        } else {
            Operation::List(parsed.query)
        },
    };
    let response = session.execute(request).await?;
    Ok(if explains {
        plan(&parsed.expand_paths, &response.into_steps()?)
    } else {
        let numbers = accept::numbers(exchange.headers());
        collection(parsed.text, &response.into_page()?, numbers)
    })
}

fn plan(expand_paths: &[String], steps: &[PlanStep]) -> Reply {
    let plan = json!({
        "mode": if expand_paths.is_empty() { "FILTER" } else { "AGGREGATION" },
        "expandPaths": expand_paths,
        "steps": steps.iter().map(step).collect::<Vec<_>>(),
    });
    reply::json(plan.to_string())
}

fn step(step: &PlanStep) -> serde_json::Value {
    let mut members = json!({"source": step.source});
    if let Some(statement) = &step.statement {
        members["statement"] = json!(statement);
    }
    if !step.rules.is_empty() {
        members["rules"] = step.rules.iter().map(rule).collect();
    }
    members
}

fn rule(rule: &AppliedRule) -> serde_json::Value {
    let mut members = json!({"entity": rule.entity, "position": rule.position});
    if let Some(condition) = &rule.condition {
        members["where"] = json!(condition);
    }
    members
}

fn collection(filter: &str, page: &Page, numbers: Numbers) -> Reply {
    let mut members = json!({
        "offset": page.offset,
        "limit": page.limit,
        "rowCount": page.rows.len(),
        "filter": filter,
        "next": page.next,
    });
    if let Some(total) = page.total {
        members["totalCount"] = total.into();
    }
    // The rows go in as bytes, in place of the closing brace, so that no number passes through a float.
    let mut out = members.to_string().into_bytes();
    out.pop();
    out.extend_from_slice(br#","rows":"#);
    reply::write_rows(&mut out, &page.rows, numbers);
    out.push(b'}');
    reply::json(out)
}
