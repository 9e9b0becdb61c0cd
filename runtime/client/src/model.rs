//! The types that the client speaks in. What is listed here is public API, and nothing else of Caprail's crates is.
//!
//! `docs/client.md` says how it may grow.

pub use caprail_model::{
    ActionKind, ActionView, Aggregate, Aggregation, AppliedRule, Arithmetic, CapabilityInfo, Case,
    Comparison, Condition, Cors, Decimal, Direction, Error, ErrorKind, Event, EventKind, Events,
    Expansion, Expr, FILTER_FUNCTIONS, Field, Function, Metric, Mismatch, Name, Numbers, Operation,
    Page, Paging, Parameter, Path, Pattern, PatternToken, PlanStep, Precondition, Protocol, Query,
    Record, Relation, Request, Response, Restrictions, Result, Row, RowStream, SearchRestrictions,
    Selection, Service, Session, SessionRequest, Sort, Surface, Tenant, Type, Update, Value, Verb,
    Version, Watch, Withheld, documents, execution, limits, time,
};

// Release 0.1.0 has these too, so they stay. New code has no use for them.
#[doc(hidden)]
pub use caprail_model::{About, Piece, Step, Visit, permits, suggest, wire, write_json_string};

/// It compiles only while every name of release 0.1.0 is here.
#[cfg(test)]
#[expect(unused_imports)]
mod released {
    use super::{
        About, ActionKind, ActionView, Aggregate, Aggregation, Arithmetic, Case, Comparison,
        Condition, Cors, Decimal, Direction, Error, ErrorKind, Event, EventKind, Events, Expansion,
        Expr, FILTER_FUNCTIONS, Field, Function, Metric, Mismatch, Name, Numbers, Operation, Page,
        Paging, Parameter, Path, Pattern, Piece, Precondition, Protocol, Query, Record, Relation,
        Request, Response, Restrictions, Result, Row, RowStream, SearchRestrictions, Selection,
        Service, Session, Sort, Step, Surface, Tenant, Type, Update, Value, Verb, Version, Visit,
        Watch, Withheld, documents, execution, limits, permits, suggest, time, wire,
        write_json_string,
    };
}
