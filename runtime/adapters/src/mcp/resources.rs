//! Rows as resources. Reading one calls the tool that lists or gets it.
//!
//! `caprail://shop/orders` is a page of rows and `caprail://shop/orders/7` is one row. A composite key is comma
//! separated, and the query string holds the tool's other arguments.

use caprail_model::{Error, ErrorKind, Result, Value, Verb};
use serde_json::{Value as Json, json};

use super::call;
use super::context::Context;
use super::revision::Era;
use super::rpc::{self, Failure};
use super::tools::{Tool, ToolKind, Tools};
use crate::shape::{Given, Role, Subject, Writer};
use crate::shell::{error, reply, url};

/// The resources, which can be read as they are, and the templates.
pub fn lists(capability: &str, tools: &Tools) -> (Json, Json) {
    let (mut resources, mut templates) = (Vec::new(), Vec::new());
    for tool in tools.all.iter().filter(|tool| is_readable(tools, tool)) {
        let subject = tools.subject(tool);
        let name = &subject.identifier;
        let uri = format!("caprail://{capability}/{name}");
        let about = match (tool.kind, key_arguments(tool).count()) {
            (ToolKind::Rows(Verb::List), _) => format!("A page of {name}"),
            (_, 0) => format!("The row of {name}"),
            _ => format!("One of {name}, by its key"),
        };
        let own = subject.view.description.iter();
        let about = own.fold(about, |about, own| format!("{about}. {own}"));
        let entry = |name: &str, member: &str, address: &str| json!({member: address, "name": name, "description": about, "mimeType": reply::JSON});
        let mut parameters = subject.parameters.iter();
        if key_arguments(tool).count() == 0 && !parameters.any(|(_, known)| known.required) {
            resources.push(entry(name, "uri", &uri));
        }
        let variables = variables(tool);
        if !variables.is_empty() {
            templates.push(entry(&tool.name, "uriTemplate", &(uri + &variables)));
        }
    }
    (resources.into(), templates.into())
}

pub async fn read(
    context: &Context<'_>,
    era: Era,
    uri: &str,
    writer: &mut Writer,
) -> Result<(), Failure> {
    let content = match locate(context, uri) {
        Ok((tool, given)) => call::run(context, tool, given).await,
        Err(error) => Err(error),
    };
    let text = content.map_err(|error| {
        error::log(context.exchange.request_id(), &error);
        let code = match era {
            Era::Handshake => rpc::RESOURCE_NOT_FOUND,
            Era::Envelope => rpc::INVALID_PARAMS,
        };
        match error.kind {
            ErrorKind::NotFound => Failure::new(code, error.message).with(json!({"uri": uri})),
            _ => error.into(),
        }
    })?;
    let contents = json!([{"uri": uri, "mimeType": reply::JSON, "text": text}]);
    writer.member("contents", &contents.to_string());
    Ok(())
}

/// A URI cannot hold a filter, so rows that require one are not listed. Nor is a function: clients read resources unasked.
fn is_readable(tools: &Tools, tool: &Tool) -> bool {
    let view = &tools.subject(tool).view;
    let required = &view.restrictions.required_filters;
    match tool.kind {
        ToolKind::Rows(Verb::List) => required.iter().flatten().next().is_none(),
        kind => kind == ToolKind::Rows(Verb::Get),
    }
}

fn key_arguments(tool: &Tool) -> impl Iterator<Item = &str> {
    let arguments = tool.signature.arguments();
    let key = arguments.filter(|(_, role)| matches!(role, Role::Key(_)));
    key.map(|(name, _)| name.as_str())
}

/// The end of an RFC 6570 template: `/{a},{b}{?c,d}`.
fn variables(tool: &Tool) -> String {
    let key: Vec<_> = key_arguments(tool)
        .map(|name| format!("{{{name}}}"))
        .collect();
    let query: Vec<_> = (tool.signature.arguments())
        .filter(|(_, role)| matches!(role, Role::Parameter(_) | Role::After))
        .map(|(name, _)| name.as_str())
        .collect();
    let key = (!key.is_empty()).then(|| format!("/{}", key.join(",")));
    let query = (!query.is_empty()).then(|| format!("{{?{}}}", query.join(",")));
    key.into_iter().chain(query).collect()
}

fn locate<'a>(context: &Context<'a>, uri: &str) -> Result<(&'a Tool, Given)> {
    let tools = context.tools;
    let unknown = || Error::not_found(format!("no resource '{uri}'; see resources/templates/list"));
    let root = format!("caprail://{}/", context.session.surface().capability);
    let address = uri.strip_prefix(&root).ok_or_else(unknown)?;
    let (path, query) = address.split_once('?').unwrap_or((address, ""));
    let (name, key): (_, Vec<_>) = match path.split_once('/') {
        Some((name, key)) => (name, key.split(',').collect()),
        None => (path, Vec::new()),
    };
    let is_named = |subject: &Subject| subject.identifier == name;
    let mut readers = tools.all.iter().filter(|tool| is_readable(tools, tool));
    let tool = readers
        .find(|tool| is_named(tools.subject(tool)) && key_arguments(tool).count() == key.len())
        .ok_or_else(unknown)?;
    let mut given = Vec::new();
    for (at, part) in key.into_iter().enumerate() {
        given.push((Role::Key(at), Value::from(&*url::decode(part)?)));
    }
    for (name, value) in url::pairs(query)? {
        let role = tool.signature.role(&name)?;
        if given.iter().any(|(known, _)| *known == role) {
            return Err(Error::bad_request(format!("'{name}' is given twice")));
        }
        given.push((role, Value::from(&*value)));
    }
    Ok((tool, given.into_iter().collect()))
}
