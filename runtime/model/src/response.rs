//! The canonical response.

use std::sync::Arc;

use futures::stream::BoxStream;
use serde::{Deserialize, Serialize};

use crate::{Error, Name, Record, Result, Value, Version};

/// The response to a [`crate::Request`]. Each [`crate::Operation`] says which kind it gets.
pub enum Response {
    Page(Page),
    Stream(RowStream),
    Steps(Vec<PlanStep>),
    Row(Row),
    Created(Vec<Row>),
    /// What a native statement did, and the rows that it returned, if any.
    Outcome {
        affected: u64,
        rows: Vec<Record>,
    },
    Text(String),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Page {
    #[serde(rename = "rows")]
    pub rows: Vec<Record>,
    /// The size that applied, chosen or not.
    #[serde(rename = "limit")]
    pub limit: u64,
    #[serde(rename = "offset")]
    pub offset: u64,
    /// The cursor of the following page, if there is one. It is safe in a URL.
    #[serde(rename = "next")]
    pub next: Option<String>,
    #[serde(rename = "total")]
    pub total: Option<u64>,
}

/// Rows in batches, read from the source as they are taken. Dropping it cancels the query.
#[derive(Serialize, Deserialize)]
pub struct RowStream {
    /// The members of every record, known even if there is none.
    #[serde(rename = "names")]
    pub names: Arc<Vec<Name>>,
    #[serde(rename = "batches", with = "crate::wire::detached")]
    pub batches: BoxStream<'static, Result<Vec<Record>>>,
}

/// One row that was read or written.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Row {
    #[serde(rename = "record")]
    pub record: Record,
    /// Its key, whatever was selected. Empty if it has none.
    #[serde(rename = "key", default, with = "crate::wire::typed")]
    pub key: Vec<Value>,
    #[serde(rename = "version", default)]
    pub version: Option<Version>,
}

impl Row {
    /// Stands for a row that the caller has written and cannot read. Its version is empty, as no other's is.
    pub fn unreadable() -> Self {
        Self {
            record: Record::default(),
            key: Vec::new(),
            version: Some(Version(String::new())),
        }
    }

    pub fn is_unreadable(&self) -> bool {
        self.version.as_ref().is_some_and(|it| it.0.is_empty())
    }
}

/// One source that a query touches.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PlanStep {
    #[serde(rename = "source")]
    pub source: Name,
    /// What is sent to it. Shown only to a caller with the scope `caprail:explain`.
    #[serde(rename = "statement", default)]
    pub statement: Option<String>,
    /// The rules under which the caller reads this source's entities.
    #[serde(rename = "rules", default, skip_serializing_if = "Vec::is_empty")]
    pub rules: Vec<AppliedRule>,
}

/// One rule that lets the caller read rows. An entity whose rules allow it nothing has one, with no `position`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AppliedRule {
    #[serde(rename = "entity")]
    pub entity: Name,
    /// Among the entity's `rules`, from 0.
    #[serde(rename = "position", default)]
    pub position: Option<usize>,
    /// Its `where`, which may name hidden fields. Shown only to a caller with the scope `caprail:explain`.
    #[serde(rename = "condition", default)]
    pub condition: Option<String>,
}

macro_rules! expect {
    ($($method:ident: $variant:ident -> $content:ty),*) => {
        /// For a caller that knows what it asked. Another kind is an internal error.
        impl Response {$(
            pub fn $method(self) -> Result<$content> {
                match self {
                    Self::$variant(content) => Ok(content),
                    _ => Err(Error::internal(concat!("the response is not ", stringify!($variant)))),
                }
            }
        )*}
    };
}

expect!(
    into_page: Page -> Page,
    into_stream: Stream -> RowStream,
    into_steps: Steps -> Vec<PlanStep>,
    into_row: Row -> Row,
    into_created: Created -> Vec<Row>,
    into_text: Text -> String
);
