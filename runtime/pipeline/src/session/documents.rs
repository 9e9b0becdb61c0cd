//! A request to documents: its collection's path finds the Action, and one of the caller's Packages must allow it.

use caprail_model::documents::{Operation, Query, Request, Response};
use caprail_model::limits::{DEFAULT_PAGE, QUERY_TIME, ROW_TIME};
use caprail_model::{Error, ErrorKind, Result};

use super::standing::Topic;
use super::{Admitted, is_stale};
use crate::action::{Action, Body};
use crate::admit::{Audience, Package};
use crate::audit::Asked;
use crate::execute::within;

impl Admitted {
    pub(super) async fn serve_documents(&self, request: Request) -> Result<Response> {
        let collections = &self.audience.surface.collections;
        let action = collections.iter().find(|it| it.holds(&request.collection));
        let action = action.map_or("", |it| &it.action);
        let entry = self.asker().open([Asked {
            action,
            operation: request.operation.name(),
            writes: request.operation.writes(),
        }]);
        if let Operation::Watch { .. } = request.operation {
            return entry.close(
                self.follow(Topic::Documents(request))
                    .await
                    .map(Response::Events),
            );
        }
        let mut outcome = self.on_documents(&self.audience, &request).await;
        if is_stale(&outcome) {
            outcome = async {
                self.on_documents(&*self.readmitted().await?, &request)
                    .await
            }
            .await;
        }
        entry.close(outcome)
    }

    pub(super) async fn on_documents(
        &self,
        audience: &Audience,
        request: &Request,
    ) -> Result<Response> {
        let action = audience.collections(&request.collection)?;
        let Body::Documents(collections) = &action.body else {
            return Err(Error::internal("a collection's Action keeps no documents"));
        };
        let mut request = request.clone();
        let packages = audience.grants.iter().map(|grant| &grant.package);
        let mut verdict = Err(audience.surface.missing(action.name()));
        for package in packages.filter(|package| package.offers(&action.definition)) {
            verdict =
                allow(action, package, &mut request.operation).and_then(|()| self.charge(package));
            if verdict.is_ok() {
                break;
            }
        }
        verdict?;
        let limit = match request.operation {
            Operation::Get(..) | Operation::Create(..) | Operation::Write(..) => ROW_TIME,
            _ => QUERY_TIME,
        };
        let executor = audience.catalog.executor(&self.caller.tenant);
        within(limit, Box::pin(executor.documents(collections, &request))).await
    }
}

/// Gives a page its size, if the caller chose none.
fn allow(action: &Action, package: &Package, operation: &mut Operation) -> Result<()> {
    if operation.writes() && !package.spec().allow_writes {
        let message = format!("no Package lets this caller write to {}", action.name());
        return Err(Error::new(ErrorKind::Forbidden, message));
    }
    let (Operation::Query(Query { limit, .. }) | Operation::Pull { limit, .. }) = operation else {
        return Ok(());
    };
    let most = (action
        .restrictions
        .narrowed_by(&package.spec().restrictions))
    .largest_page();
    match *limit.get_or_insert(most.min(DEFAULT_PAGE)) {
        0 => Err(Error::bad_request("limit must be at least 1")),
        top if top > most => {
            let violation = format!("Top value {top} exceeds maximum {most}");
            Err(Error::violations(ErrorKind::Restriction, vec![violation]))
        }
        _ => Ok(()),
    }
}
