//! Rows as resources. Reading one calls the tool that lists or gets it.
//!
//! `caprail://shop/orders` is a page of rows and `caprail://shop/orders/7` is one row. A composite key is comma
//! separated, and the query string holds the tool's other arguments.

use caprail_model::{Error, ErrorKind, Result, Value, Verb};
use serde_json::{Value as Json, json};

use super::call;
use super::context::Context;
use super::protocol_version::Lifecycle;
use super::rpc::{self, RpcError};
use super::tools::{Tool, ToolKind, Tools};
use crate::arguments::{Arguments, JsonWriter, NamedAction, Role};
use crate::http::{error, reply, url};

/// The resources, which can be read as they are, and the templates.
pub fn lists(capability: &str, tools: &Tools) -> (Json, Json) {
    let (mut resources, mut templates) = (Vec::new(), Vec::new());
    for tool in tools.listed().filter(|tool| is_readable(tools, tool)) {
        let action = tools.action(tool);
        let name = &action.identifier;
        let uri = format!("caprail://{capability}/{name}");
        let description = match (tool.kind, key_arguments(tool).count()) {
            (ToolKind::Rows(Verb::List), _) => format!("A page of {name}"),
            (_, 0) => format!("The row of {name}"),
            _ => format!("One of {name}, by its key"),
        };
        let own = action.view.description.iter();
        let description = own.fold(description, |description, own| {
            format!("{description}. {own}")
        });
        let entry = |name: &str, member: &str, address: &str| json!({member: address, "name": name, "description": description, "mimeType": reply::JSON});
        let mut parameters = action.parameters.iter();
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
    lifecycle: Lifecycle,
    uri: &str,
    writer: &mut JsonWriter,
) -> Result<(), RpcError> {
    let content = match locate(context, uri) {
        Ok((tool, arguments)) => call::run(context, tool, arguments).await,
        Err(error) => Err(error),
    };
    let text = content.map_err(|error| {
        error::log(context.exchange.request_id(), &error);
        let code = match lifecycle {
            Lifecycle::Handshake => rpc::RESOURCE_NOT_FOUND,
            Lifecycle::Stateless => rpc::INVALID_PARAMS,
        };
        match error.kind {
            ErrorKind::NotFound => RpcError::new(code, error.message).with(json!({"uri": uri})),
            _ => error.into(),
        }
    })?;
    let contents = json!([{"uri": uri, "mimeType": reply::JSON, "text": text}]);
    writer.member("contents", &contents.to_string());
    Ok(())
}

/// A URI cannot hold a filter, so rows that require one are not listed. Nor is a function: clients read resources
/// unasked.
fn is_readable(tools: &Tools, tool: &Tool) -> bool {
    let view = &tools.action(tool).view;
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

fn locate<'a>(context: &Context<'a>, uri: &str) -> Result<(&'a Tool, Arguments)> {
    let tools = context.tools;
    let unknown = || Error::not_found(format!("no resource '{uri}'; see resources/templates/list"));
    let root = format!("caprail://{}/", context.session.surface().capability);
    let address = uri.strip_prefix(&root).ok_or_else(unknown)?;
    let (path, query) = address.split_once('?').unwrap_or((address, ""));
    let (name, key): (_, Vec<_>) = match path.split_once('/') {
        Some((name, key)) => (name, key.split(',').collect()),
        None => (path, Vec::new()),
    };
    let is_named = |action: &NamedAction| action.identifier == name;
    let mut readers = tools.all().filter(|tool| is_readable(tools, tool));
    let tool = readers
        .find(|tool| is_named(tools.action(tool)) && key_arguments(tool).count() == key.len())
        .ok_or_else(unknown)?;
    let mut arguments = Vec::new();
    for (at, part) in key.into_iter().enumerate() {
        arguments.push((Role::Key(at), Value::from(&*url::decode(part)?)));
    }
    for (name, value) in url::pairs(query)? {
        let role = tool.signature.role(&name)?;
        if arguments.iter().any(|(known, _)| *known == role) {
            return Err(Error::bad_request(format!("'{name}' is given twice")));
        }
        arguments.push((role, Value::from(&*value)));
    }
    Ok((tool, arguments.into_iter().collect()))
}
