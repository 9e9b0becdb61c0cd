//! The tables, views and files of a Capability, and how they relate.

use std::collections::BTreeMap;

use caprail_model::Type;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::rules::{self, DURATION, NAME, keyed_by};
use super::values::{duration, is_default};

/// A table, a view or a file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Entity {
    /// The entity's name. A '-' is spelled '_' in SQL, GraphQL, OData and MCP.
    #[schemars(length(max = 63), pattern(NAME))]
    pub name: String,
    /// The source that holds it.
    #[schemars(length(max = 63), pattern(NAME))]
    pub source: String,
    /// The table or view; in a files source, a file or a folder.
    #[schemars(length(min = 1, max = 1024))]
    pub table: String,
    /// The schema that holds the table, if not the connection's default.
    #[schemars(length(min = 1, max = 256))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schema: Option<String>,
    /// What a row is. Callers see it in discovery documents.
    #[schemars(length(max = 4096))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// The fields that identify a row. The default is the primary key.
    #[schemars(length(max = 32))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub key: Vec<String>,
    /// The column that names each row's tenant. It is set on writes, and never shown or accepted.
    #[schemars(length(min = 1, max = 256))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tenant_column: Option<String>,
    /// For a table with no tenant column: a row belongs to the tenant of the row that this to-one relation leads to.
    #[schemars(length(max = 63), pattern(NAME))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tenant_via: Option<String>,
    /// Says that the rows belong to no tenant on purpose.
    #[serde(default, skip_serializing_if = "is_default")]
    pub shared: bool,
    /// Who may read and change which of the tenant's rows. With rules, an operation needs one that allows it, so an empty list allows nothing.
    #[schemars(length(max = 64))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rules: Option<Vec<RowRule>>,
    /// Every column is a field under its own name, unless it is listed here.
    #[schemars(length(max = 1024), transform = keyed_by("name"))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<Field>,
    /// The ways from a row to rows of other entities, in any source.
    #[schemars(length(max = 128), transform = keyed_by("name"))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub relations: Vec<Relation>,
    /// Keeps a log of changes, for streams.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub changes: Option<Changes>,
    /// The sheet of a workbook. The default is its only visible one that holds anything.
    #[schemars(length(min = 1, max = 256))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sheet: Option<String>,
    /// How to read a CSV file or a sheet that is ambiguous. Whatever is absent is detected.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub csv: Option<Csv>,
}

impl Entity {
    /// Whether more than its tenant column decides which rows a caller reaches.
    pub fn is_restricted(&self) -> bool {
        self.rules.is_some() || self.tenant_via.is_some()
    }
}

/// Allows operations on some rows, to some callers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RowRule {
    /// What it allows. An update or a delete also needs a rule that lets the caller read the row.
    #[schemars(length(min = 1, max = 4))]
    pub operations: Vec<RuleOperation>,
    /// The caller needs all of these.
    #[schemars(length(max = 64))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scopes: Vec<String>,
    /// The rows that it applies to, as an OData filter with @subject, @tenant and @claims/NAME. The default is all of the tenant's.
    #[schemars(length(min = 1, max = 4096))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub r#where: Option<String>,
    /// What must hold of a created or updated row, as it is stored. The default is where.
    #[schemars(length(min = 1, max = 4096))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub check: Option<String>,
    /// The fields that the caller may write under this rule. The default is all.
    #[schemars(length(max = 1024))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fields: Option<Vec<String>>,
}

/// What a rule can allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum RuleOperation {
    Read,
    Create,
    Update,
    Delete,
}

/// A column that is renamed, hidden or retyped.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Field {
    /// The name that callers use.
    #[schemars(length(min = 1, max = 256))]
    pub name: String,
    /// The column, if its name differs.
    #[schemars(length(min = 1, max = 256))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub column: Option<String>,
    /// What the field means. Callers see it in discovery documents.
    #[schemars(length(max = 4096))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// Callers cannot read, filter, sort, search or write the field.
    #[serde(default, skip_serializing_if = "is_default")]
    pub hidden: bool,
    /// No caller may write the field. A set step may.
    #[serde(default, skip_serializing_if = "is_default")]
    pub read_only: bool,
    /// Numbers are sent as strings, for clients that round large ones.
    #[serde(default, skip_serializing_if = "is_default")]
    pub as_string: bool,
    /// In a file: the field's type, in place of the detected one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub r#type: Option<FieldType>,
}

/// The type of a field in a file.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "camelCase")]
pub enum FieldType {
    String,
    Integer,
    Decimal,
    Number,
    Boolean,
    Date,
    Timestamp,
}

/// A way from a row to related rows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rules::Rule::RelationForm.enforced())]
pub struct Relation {
    /// The name that callers expand, filter and sort by.
    #[schemars(length(max = 63), pattern(NAME))]
    pub name: String,
    /// The entity that it leads to. The relation is to-one where the join reaches that entity's key.
    #[schemars(length(max = 63), pattern(NAME))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entity: Option<String>,
    /// Each field of this entity, and the field of the target that it must equal.
    #[schemars(extend("minProperties" = 1, "maxProperties" = 32))]
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub join: BTreeMap<String, String>,
    /// A chain of relations, starting from this entity. It also gives many-to-many relations.
    #[schemars(length(min = 1, max = 6), inner(length(max = 63)))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub via: Vec<String>,
}

/// A log of an entity's changes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Changes {
    /// How long a change is kept, and so how long a subscriber may be disconnected. The default is 24h.
    #[schemars(length(max = 32), pattern(DURATION))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retention: Option<String>,
}

impl Changes {
    /// How long a change is kept.
    pub fn retention(&self) -> std::time::Duration {
        duration(self.retention.as_deref().unwrap_or("24h"))
    }
}

/// How to read a CSV file. The settings for rows, numbers and dates apply to a sheet too.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Csv {
    /// The character between fields.
    #[schemars(length(min = 1, max = 1))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delimiter: Option<String>,
    /// The character before a number's fraction: "." or ",".
    #[schemars(extend("enum" = [".", ","]))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub decimal_separator: Option<String>,
    /// The text encoding, such as utf-8, utf-16le or windows-1252.
    #[schemars(length(min = 1, max = 32))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub encoding: Option<String>,
    /// The line that holds the column names, counted from 1.
    #[schemars(range(min = 1, max = 10_000))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub header_row: Option<i32>,
    /// The names of the columns, in order. The file is then taken to have no header, unless headerRow names one that they replace.
    #[schemars(length(max = 2000), inner(length(max = 256)))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<String>,
    /// How many rows at the end are totals or notes, and are skipped. 0 says that the last row is data.
    #[schemars(range(min = 0, max = 100))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub footer_rows: Option<i32>,
    /// What is written for a missing value, in any column, such as "-".
    #[schemars(length(max = 16), inner(length(max = 64)))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub null_values: Vec<String>,
    /// A row may end early, and its other columns are null. A file that is cut off is then not noticed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub null_padding: bool,
    /// The character around a cell that holds a delimiter or a line end. Empty if quotes are ordinary text.
    #[schemars(length(max = 1))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub quote: Option<String>,
    /// The character before a quote inside quotes, such as Spark's backslash. The default is a second quote.
    #[schemars(length(min = 1, max = 1))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub escape: Option<String>,
    /// Lines that start with this, such as #, are skipped.
    #[schemars(length(min = 1, max = 8))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
    /// How dates are written, such as %d/%m/%Y.
    #[schemars(length(min = 1, max = 64))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub date_format: Option<String>,
}

impl Field {
    /// The column that the field reads.
    pub fn column(&self) -> &str {
        self.column.as_deref().unwrap_or(&self.name)
    }
}

impl From<FieldType> for Type {
    fn from(declared: FieldType) -> Self {
        match declared {
            FieldType::String => Self::Text,
            FieldType::Integer => Self::Integer,
            FieldType::Decimal => Self::DECIMAL,
            FieldType::Number => Self::Float,
            FieldType::Boolean => Self::Boolean,
            FieldType::Date => Self::Date,
            FieldType::Timestamp => Self::Timestamp,
        }
    }
}
