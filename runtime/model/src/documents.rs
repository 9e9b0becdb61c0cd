//! Requests to collections of JSON documents.
//!
//! A document is a record: the [`RESERVED`] fields, and then its own.

use serde::{Deserialize, Serialize};

use crate::{Comparison, Direction, Error, Events, Name, Record, Result, Value};

/// The fields that the server keeps. Their values in written data are ignored.
pub const RESERVED: [&str; 6] = [
    "id",
    "collection",
    "version",
    "createdAt",
    "updatedAt",
    "deleted",
];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Request {
    /// A path that some Action's pattern matches, such as `users/ada/chats`.
    #[serde(rename = "collection")]
    pub collection: Name,
    #[serde(rename = "operation")]
    pub operation: Operation,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Operation {
    Get(Name, Vec<Filter>),
    /// Without an id, the server chooses one.
    Create(Option<Name>, Record),
    /// Changes the document with this id, if it meets every one of the filters.
    Write(Name, Edit, Vec<Filter>),
    Query(Query),
    /// The documents that changed after a checkpoint, or from the start, in the order of their commits.
    Pull {
        checkpoint: Option<Name>,
        limit: Option<u64>,
    },
    /// Makes, in one transaction, each of the changes that was based on the present version.
    Push(Vec<Pushed>),
    Watch {
        filters: Vec<Filter>,
        after: Option<Name>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Edit {
    /// Creates the document if it is absent.
    Replace(Record),
    /// Sets the fields that it names.
    Patch(Record),
    Delete,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Query {
    #[serde(rename = "filters")]
    pub filters: Vec<Filter>,
    /// The id breaks ties, and is the default order.
    #[serde(rename = "order")]
    pub order: Vec<(Name, Direction)>,
    #[serde(rename = "limit")]
    pub limit: Option<u64>,
    /// The `next` of an earlier page of the same query.
    #[serde(rename = "after")]
    pub after: Option<Name>,
    #[serde(rename = "show_deleted")]
    pub show_deleted: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    #[serde(rename = "field")]
    pub field: Name,
    #[serde(rename = "test")]
    pub test: Test,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Test {
    /// Only values of one type are ordered. A missing field meets `Ne` alone.
    Compare(Comparison, Value),
    In(Vec<Value>),
    Exists(bool),
}

/// A change that a replica made on its own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pushed {
    #[serde(rename = "id")]
    pub id: Name,
    /// `None` deletes the document, so on the wire it cannot be left out.
    #[serde(rename = "data", deserialize_with = "Option::deserialize")]
    pub data: Option<Record>,
    /// The version that the replica changed, or 0 if it knew of none.
    #[serde(rename = "base_version", default)]
    pub base_version: u64,
}

pub enum Response {
    /// A deleted one is its tombstone.
    Document { document: Record, created: bool },
    /// `next` is a query's cursor, if another page follows, or a pull's checkpoint.
    Page {
        documents: Vec<Record>,
        next: Option<Name>,
    },
    /// The server's copy for each pushed change that was refused.
    Conflicts(Vec<Record>),
    /// Each event's row is the whole document.
    Events(Events),
}

/// A `documents` Action, as a caller sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Collections {
    #[serde(rename = "action")]
    pub action: Name,
    /// Such as `users/{uid}/chats`.
    #[serde(rename = "pattern")]
    pub pattern: Name,
    #[serde(rename = "writable", default)]
    pub writable: bool,
}

impl Collections {
    pub fn holds(&self, collection: &str) -> bool {
        let (wanted, given) = (self.pattern.split('/'), collection.split('/'));
        let fits = |(wanted, given): (&str, &str)| {
            wanted == given || wanted.starts_with('{') && !given.is_empty()
        };
        wanted.clone().count() == given.clone().count() && wanted.zip(given).all(fits)
    }
}

impl Operation {
    /// Its name in messages and in the audit log.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Get(..) => "get",
            Self::Create(..) => "create",
            Self::Write(_, Edit::Replace(_), _) => "replace",
            Self::Write(_, Edit::Patch(_), _) => "patch",
            Self::Write(_, Edit::Delete, _) => "delete",
            Self::Query(_) => "query",
            Self::Pull { .. } => "pull",
            Self::Push(_) => "push",
            Self::Watch { .. } => "watch",
        }
    }

    pub fn writes(&self) -> bool {
        matches!(self, Self::Create(..) | Self::Write(..) | Self::Push(_))
    }
}

impl Response {
    /// For a caller that asked for a watch.
    pub fn into_events(self) -> Result<Events> {
        match self {
            Self::Events(events) => Ok(events),
            _ => Err(Error::internal("the response is not Events")),
        }
    }
}
