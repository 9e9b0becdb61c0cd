//! Subscriptions to the changes of an entity's rows.

use futures::stream::BoxStream;
use serde::{Deserialize, Serialize};

use crate::{Condition, Name, Record, Result, Selection};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Watch {
    #[serde(rename = "action")]
    pub action: Name,
    /// Related rows are expanded as they are when the change is read.
    #[serde(rename = "select", default)]
    pub select: Selection,
    /// Means what it means in a list. It may not pass through a relation.
    #[serde(rename = "filter", default)]
    pub filter: Option<Condition>,
    /// The position of the last event that was received. Without it, the stream starts now.
    #[serde(rename = "after", default)]
    pub after: Option<Name>,
    /// Sends the present rows first, unless the stream resumes, and again after each reset.
    #[serde(rename = "snapshot", default)]
    pub snapshot: bool,
}

/// Events in batches, without end. An error is the last item. Dropping the stream unsubscribes.
pub type Events = BoxStream<'static, Result<Vec<Event>>>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    #[serde(rename = "kind")]
    pub kind: EventKind,
    /// Where to resume so as to get all that follows this event. Opaque, safe in a URL, and good on any replica.
    #[serde(rename = "position")]
    pub position: Name,
    /// The row's key fields. Empty for an event that is about no row.
    #[serde(rename = "key", default)]
    pub key: Record,
    /// The row as the change left it. Empty for a deleted row of an entity.
    #[serde(rename = "row", default)]
    pub row: Record,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventKind {
    /// A row is new, has entered the filter, or is a part of the snapshot.
    Create,
    Update,
    /// A row is gone, or has left the filter.
    Delete,
    /// Changes were missed, so whatever was built from earlier events must be discarded.
    Reset,
    /// The snapshot is whole.
    Ready,
    /// Nothing has happened up to this position.
    Heartbeat,
}

impl Event {
    /// An event that is about no row.
    pub fn signal(kind: EventKind, position: Name) -> Self {
        Self {
            kind,
            position,
            key: Record::default(),
            row: Record::default(),
        }
    }

    /// What a protocol with room for one record sends.
    pub fn data(&self) -> &Record {
        match self.kind {
            EventKind::Delete => &self.key,
            _ => &self.row,
        }
    }
}

impl EventKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Create => "create",
            Self::Update => "update",
            Self::Delete => "delete",
            Self::Reset => "reset",
            Self::Ready => "ready",
            Self::Heartbeat => "heartbeat",
        }
    }
}
