//! Prompt Actions as prompts.

use caprail_model::suggest::did_you_mean;
use caprail_model::{ActionKind, Error, Operation, Record, Result};
use serde_json::{Value as Json, json};

use super::call;
use super::context::Context;
use super::rpc::{self, RpcError};
use crate::arguments::{JsonWriter, NamedAction, Signature, SymbolTable};
use crate::http::error;

pub fn list(symbols: &SymbolTable) -> Json {
    let prompt = |action: &NamedAction| {
        let arguments = action.parameters.iter().map(|(name, parameter)| {
            let description = parameter.description.clone();
            let description = description.unwrap_or_else(|| format!("Of type {}", parameter.ty));
            json!({"name": name, "description": description, "required": parameter.required})
        });
        json!({
            "name": action.identifier,
            "description": action.view.description.as_deref().unwrap_or(&action.view.name),
            "arguments": arguments.collect::<Json>(),
        })
    };
    prompts(symbols).map(prompt).collect()
}

pub async fn get(
    context: &Context<'_>,
    params: &mut Record,
    writer: &mut JsonWriter,
) -> Result<(), RpcError> {
    let action = named(&context.tools.symbols, rpc::text(params, "name")?)?;
    let arguments = call::object(params.remove("arguments").unwrap_or_default())?;
    let arguments = Signature::new(action, false, &[]).read(arguments)?;
    let response = context
        .session
        .execute(arguments.request(action, Operation::Render));
    let log = |error: &Error| error::log(context.exchange.request_id(), error);
    let text = response.await.inspect_err(log)?.into_text()?;
    let messages = json!([{"role": "user", "content": {"type": "text", "text": text}}]);
    writer.member("messages", &messages.to_string());
    Ok(())
}

fn prompts(symbols: &SymbolTable) -> impl Iterator<Item = &NamedAction> {
    let actions = symbols.actions.iter();
    actions.filter(|action| action.view.kind == ActionKind::Prompt)
}

fn named<'a>(symbols: &'a SymbolTable, name: &str) -> Result<&'a NamedAction> {
    let found = prompts(symbols).find(|action| action.identifier == name);
    found.ok_or_else(|| {
        let hint = did_you_mean(
            name,
            prompts(symbols).map(|known| known.identifier.as_str()),
        );
        Error::not_found(format!("no prompt '{name}'{hint}"))
    })
}
