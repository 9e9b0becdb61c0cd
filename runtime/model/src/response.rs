//! The canonical response.

use std::sync::Arc;

use futures::stream::BoxStream;

use crate::{Error, Name, Record, Result, Value, Version};

/// The answer to a [`crate::Request`]. Each [`crate::Operation`] says which kind it gets.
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

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Page {
    pub rows: Vec<Record>,
    /// The size that applied, chosen or not.
    pub limit: u64,
    pub offset: u64,
    /// The cursor of the following page, if there is one. It is safe in a URL.
    pub next: Option<String>,
    pub total: Option<u64>,
}

/// Rows in batches, read from the source as they are taken. Dropping it cancels the query.
pub struct RowStream {
    /// The members of every record, known even if there is none.
    pub names: Arc<Vec<Name>>,
    pub batches: BoxStream<'static, Result<Vec<Record>>>,
}

/// One row that was read or written.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub record: Record,
    /// Its key, whatever was selected. Empty if it has none.
    pub key: Vec<Value>,
    pub version: Option<Version>,
}

/// One source that a query touches.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PlanStep {
    pub source: Name,
    /// What is sent to it. Shown only to a caller with the scope `caprail:explain`.
    pub statement: Option<String>,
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
