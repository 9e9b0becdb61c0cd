//! The third stage: finds a Package that allows all of a request, and translates the request for the engine.
//!
//! Names are resolved against the caller's surface alone, so no error or suggestion can reveal a hidden one. A
//! wrong name ends the check; a violated restriction is recorded, and the check goes on to find the others.

mod aggregation;
mod filter;
mod operation;
mod path;
mod query;
mod required;

use std::fmt::Display;

use caprail_engine::Cursors;
use caprail_model::{
    ActionView, Error, ErrorKind, Operation, Request, Restrictions, Result, limits,
};

use crate::action::Action;
use crate::admit::{ActionPolicy, EffectivePolicy, ExposedAction, Package, PackagePolicy};
use crate::post::Projection;

/// A request that may run.
pub struct AuthorizedRequest<'a> {
    pub context: ActionContext<'a>,
    /// With declared field names and every default filled in. Written rows are still as they were sent.
    pub operation: Operation,
    /// How the engine's rows become the caller's, unless they are the same.
    pub projection: Option<Projection>,
    pub cursors: Cursors,
    /// The rows that it creates, children included.
    pub new_rows: usize,
}

/// An Action that a request has reached, under one Package's policy.
#[derive(Clone, Copy)]
pub struct ActionContext<'a> {
    pub exposed: &'a ExposedAction,
    pub policy: &'a ActionPolicy,
    pub view: &'a ActionView,
    /// Whether it was reached through a relation.
    related: bool,
}

impl<'a> ActionContext<'a> {
    pub fn action(&self) -> &'a Action {
        &self.exposed.action
    }

    /// Whether no list says which properties are selectable.
    fn shows_all(&self) -> bool {
        self.restrictions().selectable_properties.is_none()
    }

    fn restrictions(&self) -> &'a Restrictions {
        &self.policy.restrictions
    }
}

/// `charge` is called for each Package that allows the request, until one is within its rate limit.
pub fn authorize<'a>(
    policy: &'a EffectivePolicy,
    request: &Request,
    charge: impl Fn(&Package) -> Result<()>,
) -> Result<AuthorizedRequest<'a>> {
    let action = policy.find(&request.action)?;
    let mut errors = Vec::new();
    for &at in &policy.actions[action].offered_by {
        let package_policy = &policy.packages[at];
        let result = Authorizer::new(policy, package_policy).authorize(action, &request.operation);
        match result.and_then(|authorized| charge(&package_policy.package).map(|()| authorized)) {
            Ok(authorized) => return Ok(authorized),
            Err(error) => errors.push(error),
        }
    }
    let nearest = errors.into_iter().min_by_key(distance);
    Err(nearest.unwrap_or_else(|| policy.surface.missing(&request.action)))
}

/// How far a Package was from allowing a request. The nearest one's error is the most useful.
fn distance(error: &Error) -> (u8, usize) {
    match error.kind {
        ErrorKind::RateLimited => (0, 0),
        ErrorKind::Restriction => (2, error.violations.len()),
        ErrorKind::Forbidden => (3, 0),
        _ => (1, 0),
    }
}

/// One pass over a request, under one Package.
struct Authorizer<'a> {
    policy: &'a EffectivePolicy,
    package_policy: &'a PackagePolicy,
    violations: Vec<String>,
    /// The conditions, expansions and other terms met so far.
    terms: usize,
    new_rows: usize,
    /// Whether the order depends on a value that the caller may not read.
    sorts_on_unreadable: bool,
    /// The Actions with `filterFunctions` that paths have ended in, since the enclosing condition began.
    filtered: Vec<ActionContext<'a>>,
}

impl<'a> Authorizer<'a> {
    fn new(policy: &'a EffectivePolicy, package_policy: &'a PackagePolicy) -> Self {
        Self {
            policy,
            package_policy,
            violations: Vec::new(),
            terms: 0,
            new_rows: 0,
            sorts_on_unreadable: false,
            filtered: Vec::new(),
        }
    }

    fn authorize(mut self, action: usize, operation: &Operation) -> Result<AuthorizedRequest<'a>> {
        let context = self.context(action, false)?;
        let (operation, projection) = self.operation(context, operation)?;
        if !self.violations.is_empty() {
            return Err(Error::violations(ErrorKind::Restriction, self.violations));
        }
        let cursors = match context.policy.shows_key && !self.sorts_on_unreadable {
            true => Cursors::Keyset,
            false => Cursors::Offset,
        };
        Ok(AuthorizedRequest {
            context,
            operation,
            projection,
            cursors,
            new_rows: self.new_rows,
        })
    }

    fn context(&self, action: usize, related: bool) -> Result<ActionContext<'a>> {
        let view = &self.policy.surface.actions[action];
        let policy = self.package_policy.actions[action]
            .as_ref()
            .ok_or_else(|| {
                let message = format!(
                    "no one Package offers {} with the rest of this request",
                    view.name
                );
                Error::new(ErrorKind::Forbidden, message)
            })?;
        Ok(ActionContext {
            exposed: &self.policy.actions[action],
            policy,
            view,
            related,
        })
    }

    fn add_violation(&mut self, context: ActionContext<'_>, violation: impl Display) {
        let violation = match context.related {
            true => format!("{violation} in {}", context.view.name),
            false => violation.to_string(),
        };
        if !self.violations.contains(&violation) {
            self.violations.push(violation);
        }
    }

    /// Counts one more term of the request.
    fn count(&mut self) -> Result<()> {
        self.terms += 1;
        check_limit(
            self.terms,
            limits::LIST_ITEMS,
            "conditions, sorts and expansions in the query",
        )
    }
}

fn check_limit(count: usize, limit: usize, what: &str) -> Result<()> {
    match count > limit {
        true => Err(Error::bad_request(format!(
            "there are more {what} than the limit of {limit}"
        ))),
        false => Ok(()),
    }
}
