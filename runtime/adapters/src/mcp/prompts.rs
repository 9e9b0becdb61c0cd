//! Prompt Actions as prompts.

use caprail_model::suggest::did_you_mean;
use caprail_model::{ActionKind, Error, Operation, Record, Result};
use serde_json::{Value as Json, json};

use super::call;
use super::context::Context;
use super::rpc::{self, Failure};
use crate::shape::{Signature, Subject, Vocabulary, Writer};
use crate::shell::error;

pub fn list(vocabulary: &Vocabulary) -> Json {
    let prompt = |subject: &Subject| {
        let arguments = subject.parameters.iter().map(|(name, parameter)| {
            let about = parameter.description.clone();
            let about = about.unwrap_or_else(|| format!("Of type {}", parameter.ty));
            json!({"name": name, "description": about, "required": parameter.required})
        });
        json!({
            "name": subject.identifier,
            "description": subject.view.description.as_deref().unwrap_or(&subject.view.name),
            "arguments": arguments.collect::<Json>(),
        })
    };
    prompts(vocabulary).map(prompt).collect()
}

pub async fn get(
    context: &Context<'_>,
    params: &mut Record,
    writer: &mut Writer,
) -> Result<(), Failure> {
    let subject = named(&context.tools.vocabulary, rpc::text(params, "name")?)?;
    let arguments = call::object(params.remove("arguments").unwrap_or_default())?;
    let given = Signature::new(subject, false, &[]).read(arguments)?;
    let response = context
        .session
        .execute(given.request(subject, Operation::Render));
    let log = |error: &Error| error::log(context.exchange.request_id(), error);
    let text = response.await.inspect_err(log)?.into_text()?;
    let messages = json!([{"role": "user", "content": {"type": "text", "text": text}}]);
    writer.member("messages", &messages.to_string());
    Ok(())
}

fn prompts(vocabulary: &Vocabulary) -> impl Iterator<Item = &Subject> {
    let subjects = vocabulary.subjects.iter();
    subjects.filter(|subject| subject.view.kind == ActionKind::Prompt)
}

fn named<'a>(vocabulary: &'a Vocabulary, name: &str) -> Result<&'a Subject> {
    let found = prompts(vocabulary).find(|subject| subject.identifier == name);
    found.ok_or_else(|| {
        let hint = did_you_mean(
            name,
            prompts(vocabulary).map(|known| known.identifier.as_str()),
        );
        Error::not_found(format!("no prompt '{name}'{hint}"))
    })
}
