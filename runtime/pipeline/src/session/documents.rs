//! A request to documents: its collection's path finds the Action, and one of the caller's Packages must allow it.
//! Every operation passes through here, a watch again whenever its caller or the policy changes.

use caprail_crds::{CallerAttribute, DocumentsAction};
use caprail_model::caller::Caller;
use caprail_model::documents::{Operation, Query, Request, Response};
use caprail_model::limits::{DEFAULT_PAGE, QUERY_TIME, ROW_TIME};
use caprail_model::{Error, ErrorKind, Result, Value};

use super::reauthorize::Topic;
use super::{CallerSession, is_stale};
use crate::action::{Action, Body};
use crate::admit::{EffectivePolicy, Package};
use crate::audit::AuditedOperation;
use crate::execute::with_timeout;

impl CallerSession {
    pub(super) async fn serve_documents(&self, request: Request) -> Result<Response> {
        let collections = &self.policy.surface.collections;
        let action = collections.iter().find(|it| it.holds(&request.collection));
        let action = action.map_or("", |it| &it.action);
        let entry = self.audit().open([AuditedOperation {
            action,
            name: request.operation.name(),
            writes: request.operation.writes(),
        }]);
        if let Operation::Watch { .. } = request.operation {
            return entry.close(
                self.stream(Topic::Documents(request))
                    .await
                    .map(Response::Events),
            );
        }
        let mut result = self.execute_documents(&self.policy, &request).await;
        if is_stale(&result) {
            result = async {
                self.execute_documents(&*self.readmitted().await?, &request)
                    .await
            }
            .await;
        }
        entry.close(result)
    }

    pub(super) async fn execute_documents(
        &self,
        policy: &EffectivePolicy,
        request: &Request,
    ) -> Result<Response> {
        let action = policy.collections(&request.collection)?;
        let (Body::Documents(collections), Some(spec)) =
            (&action.body, &action.definition.spec.documents)
        else {
            return Err(Error::internal("a collection's Action keeps no documents"));
        };
        let mut request = request.clone();
        let packages = policy.packages.iter().map(|it| &it.package);
        let mut allowed = Err(policy.surface.missing(action.name()));
        for package in packages.filter(|package| package.offers(&action.definition)) {
            allowed = authorize(action, package, &mut request.operation)
                .and_then(|()| self.charge(package));
            if allowed.is_ok() {
                break;
            }
        }
        allowed?;
        check_bindings(spec, &request.collection, &self.caller)?;
        let timeout = match request.operation {
            Operation::Get(..) | Operation::Create(..) | Operation::Write(..) => ROW_TIME,
            _ => QUERY_TIME,
        };
        let executor = policy.catalog.executor(&self.caller);
        with_timeout(timeout, Box::pin(executor.documents(collections, &request))).await
    }
}

/// The collection matches the pattern. It is compared segment by segment, so a value with a slash equals none.
fn check_bindings(spec: &DocumentsAction, collection: &str, caller: &Caller) -> Result<()> {
    for (segment, given) in spec.pattern.split('/').zip(collection.split('/')) {
        let variable = segment
            .strip_prefix('{')
            .and_then(|it| it.strip_suffix('}'));
        let Some(binding) = variable.and_then(|name| spec.bind.get(name)) else {
            continue;
        };
        let is_own = match CallerAttribute::parse(&binding.from) {
            Some(CallerAttribute::Subject) => caller.subject.as_deref() == Some(given),
            Some(CallerAttribute::Tenant) => caller.tenant.as_str() == given,
            Some(CallerAttribute::Claim(path)) => caller.dotted_claim(path).is_some_and(|claim| {
                matches!(claim, Value::Text(_) | Value::Integer(_)) && claim.to_text() == given
            }),
            None => false,
        };
        if !is_own {
            let message = format!(
                "in {}, {segment} must be this caller's own {}",
                spec.pattern, binding.from
            );
            return Err(Error::new(ErrorKind::Forbidden, message));
        }
    }
    Ok(())
}

/// Also sets the default page size, if the caller chose none.
fn authorize(action: &Action, package: &Package, operation: &mut Operation) -> Result<()> {
    if operation.writes() && !package.spec().allow_writes {
        let message = format!("no Package lets this caller write to {}", action.name());
        return Err(Error::new(ErrorKind::Forbidden, message));
    }
    let (Operation::Query(Query { limit, .. }) | Operation::Pull { limit, .. }) = operation else {
        return Ok(());
    };
    let max = (action
        .restrictions
        .narrowed_by(&package.spec().restrictions))
    .largest_page();
    match *limit.get_or_insert(max.min(DEFAULT_PAGE)) {
        0 => Err(Error::bad_request("limit must be at least 1")),
        top if top > max => {
            let violation = format!("Top value {top} exceeds maximum {max}");
            Err(Error::violations(ErrorKind::Restriction, vec![violation]))
        }
        _ => Ok(()),
    }
}
