//! A tool's failure, for a model: what was wrong, and what to try next.

use caprail_model::{Error, ErrorKind, Verb};

use super::descriptions;
use super::tools::{Tool, ToolKind, Tools};

/// The service's own message, and then advice on a line of its own.
pub fn explain(tools: &Tools, tool: &Tool, error: &Error) -> String {
    let action = tools.action(tool);
    let unchanged = if tool.writes() {
        "Nothing was changed. "
    } else {
        ""
    };
    let hint = match error.kind {
        _ if tool.kind == ToolKind::Function && error.retry_after.is_none() => {
            format!("Check the arguments before you call {} again.", tool.name)
        }
        ErrorKind::BadRequest
        | ErrorKind::Restriction
        | ErrorKind::UnknownRelation
        | ErrorKind::Unprocessable => format!(
            "{unchanged}Correct the arguments and call {} again. {}",
            tool.name,
            descriptions::describe_rows(tools, action, tool.lists())
        ),
        ErrorKind::NotFound => match tools.find(tool.action, Verb::List) {
            Some(list) => format!("{unchanged}Find the row's key with {}.", list.name),
            None => format!("{unchanged}Check the arguments."),
        },
        ErrorKind::Conflict | ErrorKind::PreconditionFailed => {
            format!("{unchanged}Read the rows concerned before you try again.")
        }
        ErrorKind::Forbidden if tool.writes() => {
            format!("{unchanged}This caller may not make that change; tell the user.")
        }
        ErrorKind::TooLarge | ErrorKind::Timeout if !tool.writes() => {
            "Ask for less: fewer 'fields', a narrower 'filter', or no 'expand'. \
             Related rows can be paged with their own list tool."
                .to_owned()
        }
        _ if tool.writes() && error.kind != ErrorKind::RateLimited => {
            "Read the row to see whether it was written, before you try again.".to_owned()
        }
        _ => match error.retry_after {
            Some(seconds) => format!("The same call may succeed in {seconds} s."),
            None => "Other arguments will not help; tell the user.".to_owned(),
        },
    };
    format!("{}\n{}", error.message, hint.trim_end())
}
