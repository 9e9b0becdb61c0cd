//! The canonical request: one operation of one Action.

use serde::{Deserialize, Serialize};

use crate::{Name, Paging, Precondition, Query, Record, Selection, Value};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Request {
    /// The Action's name inside its Capability.
    #[serde(rename = "action")]
    pub action: Name,
    /// Values for the Action's parameters.
    #[serde(rename = "arguments", default)]
    pub arguments: Record,
    #[serde(rename = "operation")]
    pub operation: Operation,
}

impl Request {
    /// A request without arguments.
    pub fn new(action: &str, operation: Operation) -> Self {
        Self {
            action: action.into(),
            arguments: Record::default(),
            operation,
        }
    }
}

/// What is asked, and the [`crate::Response`] that it gets. A key holds a value for each of the Action's key fields.
#[derive(Clone, Debug, PartialEq)]
pub enum Operation {
    /// Returns a page.
    List(Query),
    /// Returns a stream of every row, unless a limit or a declared `maxTop` bounds it.
    Export(Query),
    /// Returns the steps that a list would take. Runs nothing.
    Explain(Query),
    /// Returns a row, with its version if `versioned`. A SQL Action with a single row takes an empty key.
    Get {
        key: Vec<Value>,
        select: Selection,
        versioned: bool,
    },
    /// Returns the created rows. A member named as a to-many relation holds the row's children.
    Create {
        rows: Vec<Record>,
        select: Selection,
    },
    /// Returns the row as it then is.
    Update {
        key: Vec<Value>,
        values: Record,
        mode: Update,
        precondition: Precondition,
        select: Selection,
    },
    /// Returns the row as it was.
    Delete {
        key: Vec<Value>,
        precondition: Precondition,
        select: Selection,
    },
    /// Runs a native statement that writes. Returns its outcome.
    Run,
    /// Fills a prompt's template. Returns text.
    Render,
    /// Calls a function. Returns a row with the [`crate::execution::OUTCOME`], also if the function failed.
    Execute,
    /// Returns a page of a function's executions, newest first, each a [`crate::execution::SUMMARY`].
    Executions(Paging),
    /// Returns a row with the [`crate::execution::DETAIL`] of the execution that has this id.
    Execution(Name),
}

impl Operation {
    /// Its name in messages and in the audit log.
    pub fn name(&self) -> &'static str {
        match self {
            Self::List(_) => "list",
            Self::Export(_) => "export",
            Self::Explain(_) => "explain",
            Self::Get { .. } => "get",
            Self::Create { .. } => "create",
            Self::Update { .. } => "update",
            Self::Delete { .. } => "delete",
            Self::Run => "run",
            Self::Render => "render",
            Self::Execute => "execute",
            Self::Executions(_) => "executions",
            Self::Execution(_) => "execution",
        }
    }

    pub fn writes(&self) -> bool {
        matches!(
            self,
            Self::Create { .. } | Self::Update { .. } | Self::Delete { .. } | Self::Run
        )
    }

    /// Whether it writes, or calls a function, whose execution is recorded.
    pub fn has_side_effects(&self) -> bool {
        self.writes() || matches!(self, Self::Execute)
    }
}

/// What becomes of the writable fields that an update does not name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Update {
    /// They take their defaults.
    Replace,
    /// They stay.
    Patch,
}
