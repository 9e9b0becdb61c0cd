//! The canonical model: what a request means, whatever protocol carried it and whatever source serves it.
//!
//! An adapter opens a [`Session`] on a [`Service`], reads what the caller may use from its [`Surface`], and sends
//! [`Request`]s. Nothing here knows of HTTP, SQL or Kubernetes.

pub mod calendar;
pub mod caller;
mod coerce;
mod condition;
mod decimal;
pub mod documents;
mod error;
pub mod execution;
pub mod fair_share;
pub mod fingerprint;
mod json;
pub mod limits;
mod pattern;
mod query;
mod request;
mod response;
mod restrictions;
pub mod scalar;
mod service;
pub mod size;
pub mod sql_lexer;
pub mod suggest;
mod surface;
mod tenant;
pub mod time;
mod types;
mod value;
mod version;
mod watch;
pub mod wire;

pub use coerce::Mismatch;
pub use condition::{Arithmetic, Comparison, Condition, Expr, Function, Path};
pub use decimal::Decimal;
pub use error::{Error, ErrorKind, Result};
pub use json::{Numbers, write_json_string};
pub use pattern::{Case, Pattern, PatternToken};
pub use query::{
    Aggregate, Aggregation, Direction, Expansion, Metric, Paging, Query, Selection, Sort,
};
pub use request::{Operation, Request, Update};
pub use response::{AppliedRule, Page, PlanStep, Response, Row, RowStream};
pub use restrictions::{FILTER_FUNCTIONS, Restrictions, SearchRestrictions, permits};
pub use service::{CapabilityInfo, Cors, Protocol, Service, Session, SessionRequest, not_a_member};
pub use surface::{ActionKind, ActionView, Field, Parameter, Relation, Surface, Verb, Withheld};
pub use tenant::Tenant;
pub use types::Type;
pub use value::{Record, Value};
pub use version::{Precondition, Version};
pub use watch::{Event, EventKind, Events, Watch};

// Released names. The client's users have them in their code, and so does its released contract suite.
#[doc(hidden)]
pub use {
    CapabilityInfo as About, PatternToken as Piece, PlanStep as Step, SessionRequest as Visit,
};

/// The name of an Action, a field, a relation or a parameter. Short ones need no allocation.
pub type Name = compact_str::CompactString;
