//! The Action: what can be run.

use std::collections::BTreeMap;
use std::time::Duration;

use caprail_model::{Restrictions, Type};
use kube::{CustomResource, ResourceExt};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::rules::{self, DNS_LABEL, DURATION, IDENTIFIER, NAME, PATH, any_json, keyed_by};
use super::values::{duration, is_default};
use super::{ActionStatus, PipelineSpec};

/// One thing that callers can run, on every protocol that a Package offers it on.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[kube(
    group = "caprail.dev",
    version = "v1alpha1",
    kind = "Action",
    category = "caprail",
    namespaced,
    status = "ActionStatus",
    derive = "PartialEq",
    selectable = ".spec.capability",
    doc = "An Action says what can be run in a Capability: an entity's operations, a SQL query, a function or a prompt."
)]
#[schemars(transform = rules::ACTION_KIND.enforced())]
pub struct ActionSpec {
    /// The Capability that the Action belongs to.
    #[schemars(length(max = 50), pattern(DNS_LABEL))]
    pub capability: String,
    /// The Action's name inside the Capability. The default is metadata.name.
    #[schemars(length(max = 63), pattern(NAME))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// What the Action does. Callers and models see it in discovery documents.
    #[schemars(length(max = 4096))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// The REST path, which may hold {parameters}. The default is the name.
    #[schemars(length(max = 256), pattern(PATH))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// The values that a caller passes.
    #[schemars(length(max = 64), transform = keyed_by("name"))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parameters: Vec<Parameter>,
    /// Reads and writes the rows of an entity.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entity: Option<EntityAction>,
    /// Runs a SQL statement.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sql: Option<SqlAction>,
    /// Runs a WebAssembly function.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub function: Option<FunctionAction>,
    /// Offers an MCP prompt.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prompt: Option<PromptAction>,
    /// Keeps collections of JSON documents.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub documents: Option<DocumentsAction>,
    /// Steps that run before and after the Action.
    #[serde(default, skip_serializing_if = "is_default")]
    pub pipeline: PipelineSpec,
    /// Limits on queries, merged over the Capability's.
    #[serde(default, skip_serializing_if = "is_default")]
    pub restrictions: Restrictions,
}

/// The one kind that an [`ActionSpec`] sets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ActionKind<'a> {
    Entity(&'a EntityAction),
    Sql(&'a SqlAction),
    Function(&'a FunctionAction),
    Prompt(&'a PromptAction),
    Documents(&'a DocumentsAction),
}

/// A value that a caller passes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Parameter {
    /// The name: :name in SQL, {name} in a path, {{ name }} in a prompt.
    #[schemars(length(max = 63), pattern(IDENTIFIER))]
    pub name: String,
    /// The value's type.
    pub r#type: ParameterType,
    /// Whether a call without it is refused. A parameter in the path is always required.
    #[serde(default, skip_serializing_if = "is_default")]
    pub required: bool,
    /// The value of a call without it. The default is null.
    #[schemars(transform = any_json)]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub default: Option<Value>,
    /// What the value means. Callers see it in discovery documents.
    #[schemars(length(max = 4096))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
}

/// The type of a parameter.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "camelCase")]
pub enum ParameterType {
    String,
    Integer,
    Number,
    Boolean,
    Date,
    Timestamp,
}

/// The operations on one entity.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct EntityAction {
    /// The entity's name in the Capability.
    #[schemars(length(max = 63), pattern(NAME))]
    pub name: String,
    /// What callers may do. The default is [list, get].
    #[schemars(length(min = 1, max = 5))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub operations: Option<Vec<EntityOperation>>,
}

/// Something to do with an entity's rows.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "camelCase")]
pub enum EntityOperation {
    List,
    Get,
    Create,
    Update,
    Delete,
}

/// A SQL statement.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rules::SQL_FORM.enforced())]
#[schemars(transform = rules::NATIVE_SOURCE.enforced())]
pub struct SqlAction {
    /// A query over entities, in DataFusion's SQL. It runs on any mix of sources, and sees only the caller's rows.
    #[schemars(length(min = 1, max = 65_536))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub query: Option<String>,
    /// Returns one object, or 404, in place of a list.
    #[serde(default, skip_serializing_if = "is_default")]
    pub single: bool,
    /// The source that a native statement runs on.
    #[schemars(length(max = 63), pattern(NAME))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// A statement in the source's own dialect. Parameters are bound, and :tenant is the caller's tenant.
    #[schemars(length(min = 1, max = 65_536))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub native: Option<String>,
    /// Whether the native statement may write. Otherwise its transaction is read-only.
    #[serde(default, skip_serializing_if = "is_default")]
    pub writes: bool,
    /// Allows a native statement without :tenant on a source that has tenant columns.
    #[serde(default, skip_serializing_if = "is_default")]
    pub all_tenants: bool,
}

/// A WebAssembly function.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rules::FUNCTION_CODE.enforced())]
pub struct FunctionAction {
    /// What the function is written in.
    pub language: Language,
    /// For assemblyscript: the source text.
    #[schemars(length(max = 262_144))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// For wasm: the module, in base64.
    #[schemars(length(max = 786_432))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub module: Option<String>,
    /// How long one call may run, up to 5m. The default is 10s.
    #[schemars(length(max = 32), pattern(DURATION))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub timeout: Option<String>,
    /// The fields that it adds to a row as a post step. Protocols with a schema show only those that are declared.
    #[schemars(length(max = 64), transform = keyed_by("name"))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub adds: Vec<AddedField>,
}

/// A field that a function adds to a row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct AddedField {
    /// The field's name.
    #[schemars(length(max = 63), pattern(IDENTIFIER))]
    pub name: String,
    /// The type of its values. Without one, they are any JSON.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub r#type: Option<ParameterType>,
}

/// What a function is written in.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "camelCase")]
pub enum Language {
    Assemblyscript,
    Wasm,
}

/// An MCP prompt.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct PromptAction {
    /// The text, with {{ name }} where a parameter goes.
    #[schemars(length(min = 1, max = 65_536))]
    pub template: String,
}

/// Collections of JSON documents.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct DocumentsAction {
    /// The source that keeps them.
    #[schemars(length(max = 63), pattern(NAME))]
    pub source: String,
    /// The collections' paths, such as users/{uid}/chats.
    #[schemars(length(min = 1, max = 256))]
    pub pattern: String,
    /// Variables of the pattern, each with its source. A caller reaches only the collections with its own value there.
    #[schemars(extend("maxProperties" = 16))]
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub bind: BTreeMap<String, Binding>,
    /// The indexes that queries use.
    #[schemars(length(max = 32))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub indexes: Vec<DocumentIndex>,
    /// How long a deleted document's tombstone is kept, and so how long a replica may be offline. The default is 30d.
    #[schemars(length(max = 32), pattern(DURATION))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retention: Option<String>,
}

impl DocumentsAction {
    /// How long a tombstone is kept.
    pub fn retention(&self) -> std::time::Duration {
        duration(self.retention.as_deref().unwrap_or("30d"))
    }
}

/// The value that a variable of a pattern must have.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Binding {
    /// One of caller.subject, caller.tenant and caller.claims.NAME.
    #[schemars(length(min = 1, max = 256))]
    pub from: String,
}

/// What a `from` can take from the caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallerAttribute<'a> {
    Subject,
    Tenant,
    /// By its dotted path.
    Claim(&'a str),
}

impl<'a> CallerAttribute<'a> {
    pub fn parse(from: &'a str) -> Option<Self> {
        match from.strip_prefix("caller.")? {
            "subject" => Some(Self::Subject),
            "tenant" => Some(Self::Tenant),
            other => (other.strip_prefix("claims."))
                .filter(|path| !path.is_empty())
                .map(Self::Claim),
        }
    }
}

/// An index over documents.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct DocumentIndex {
    /// The indexed fields, most significant first.
    #[schemars(length(min = 1, max = 16))]
    pub fields: Vec<IndexField>,
}

/// One field of an index.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct IndexField {
    /// The field's name.
    #[schemars(length(min = 1, max = 256))]
    pub field: String,
    /// Its direction. The default is asc.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub order: Option<IndexOrder>,
}

/// The direction of an indexed field.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "camelCase")]
pub enum IndexOrder {
    Asc,
    Desc,
}

impl Action {
    /// The Action's name inside its Capability.
    pub fn short_name(&self) -> String {
        self.spec.name.clone().unwrap_or_else(|| self.name_any())
    }
}

impl ActionSpec {
    /// The Action's kind. Every Action of a resolved definition has one.
    pub fn kind(&self) -> Option<ActionKind<'_>> {
        (self.entity.as_ref().map(ActionKind::Entity))
            .or(self.sql.as_ref().map(ActionKind::Sql))
            .or(self.function.as_ref().map(ActionKind::Function))
            .or(self.prompt.as_ref().map(ActionKind::Prompt))
            .or(self.documents.as_ref().map(ActionKind::Documents))
    }
}

impl EntityAction {
    /// What callers may do.
    pub fn operations(&self) -> &[EntityOperation] {
        self.operations
            .as_deref()
            .unwrap_or(&[EntityOperation::List, EntityOperation::Get])
    }
}

impl FunctionAction {
    /// How long one call may run.
    pub fn timeout(&self) -> Duration {
        (self.timeout.as_deref()).map_or(Duration::from_secs(10), duration)
    }
}

impl From<ParameterType> for Type {
    fn from(declared: ParameterType) -> Self {
        match declared {
            ParameterType::String => Self::Text,
            ParameterType::Integer => Self::Integer,
            ParameterType::Number => Self::DECIMAL,
            ParameterType::Boolean => Self::Boolean,
            ParameterType::Date => Self::Date,
            ParameterType::Timestamp => Self::Timestamp,
        }
    }
}
