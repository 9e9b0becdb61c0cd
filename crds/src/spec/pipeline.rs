//! The steps that run before and after an Action.

use std::collections::BTreeMap;

use schemars::{JsonSchema, Schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::rules::any_json;

/// Steps that run in the order given.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct PipelineSpec {
    /// Steps on what the caller sends.
    #[schemars(length(max = 32))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pre: Vec<PreStep>,
    /// Steps on each row of the response.
    #[schemars(length(max = 32))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub post: Vec<PostStep>,
}

/// One of validate, set and function.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub enum PreStep {
    /// Refuses input that does not meet a JSON Schema.
    Validate(Validate),
    /// Gives fields a value, whatever the caller sent.
    Set(BTreeMap<String, Assignment>),
    /// Runs the function Action of this name.
    Function(String),
}

/// One of rename, compute, mask and function.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub enum PostStep {
    /// Each field, and its new name.
    Rename(BTreeMap<String, String>),
    /// Each new field, and the expression that gives its value.
    Compute(BTreeMap<String, String>),
    /// The fields whose values callers may not see, filter by or sort by.
    Mask(Vec<String>),
    /// Runs the function Action of this name.
    Function(String),
}

/// A check of the caller's input.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Validate {
    /// A JSON Schema.
    #[schemars(transform = any_json)]
    pub schema: Value,
}

/// One of from and value, and the operations that it applies on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(transform = accept_bare_on)]
pub struct Assignment {
    #[serde(flatten)]
    pub value: SetValue,
    /// The operations of an entity that set the field. Callers cannot write it on the others either. The default is both.
    #[schemars(length(min = 1, max = 2))]
    #[serde(default, alias = "true", skip_serializing_if = "Option::is_none")]
    pub on: Option<Vec<SetOperation>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum SetValue {
    /// A fact of the request, such as caller.subject, caller.tenant or caller.claims.NAME.
    From(String),
    /// A constant.
    Value(#[schemars(transform = any_json)] Value),
}

/// An operation that writes a row's fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum SetOperation {
    Create,
    Update,
}

/// kubectl reads YAML 1.1, where a bare `on` is a boolean, and so sends that key as "true".
fn accept_bare_on(schema: &mut Schema) {
    if let Some(Value::Object(properties)) = schema.get_mut("properties")
        && let Some(mut alias) = properties.get("on").cloned()
    {
        alias["description"] = "What kubectl makes of an unquoted on. It means the same.".into();
        properties.insert("true".into(), alias);
    }
}

impl PipelineSpec {
    /// The names of the functions that its steps call.
    pub fn functions(&self) -> impl Iterator<Item = &str> {
        let pre = self.pre.iter().filter_map(|step| match step {
            PreStep::Function(name) => Some(name.as_str()),
            _ => None,
        });
        pre.chain(self.post.iter().filter_map(|step| match step {
            PostStep::Function(name) => Some(name.as_str()),
            _ => None,
        }))
    }
}
