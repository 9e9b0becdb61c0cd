//! A request's whole way: identify, admit, restrict, pre, execute, post.

mod documents;
mod standing;
mod watch;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use caprail_engine::{FairSemaphore, Permit};
use caprail_model::limits::{QUERY_TIME, REQUESTS};
use caprail_model::{
    Error, ErrorKind, Events, Name, Protocol, Request, Response, Result, Session, SessionRequest,
    Surface, Tenant, Watch,
};

use crate::action::Body;
use crate::admit::{Audience, Package, Revision};
use crate::audit::{Asked, Asker};
use crate::call::Call;
use crate::identify::Caller;
use crate::load::{Closing, Host};
use crate::pre::{Facts, Input};
use crate::restrict::Plan;
use crate::{execute, post, pre, restrict};

static REQUEST_PERMITS: LazyLock<FairSemaphore> =
    LazyLock::new(|| FairSemaphore::new("requests at once", REQUESTS, Duration::ZERO));

/// A caller that has been identified and admitted.
pub struct Admitted {
    host: Arc<Host>,
    audience: Arc<Audience>,
    caller: Arc<Caller>,
    /// For callers who stay, and must be identified again.
    credential: Option<Arc<str>>,
    protocol: Protocol,
    request_id: Name,
    /// Whether the next request was counted on admission.
    prepaid: AtomicBool,
    /// Its place among the requests under way, until it begins to wait for events.
    permit: Mutex<Option<Permit>>,
    /// Held by a session that waits for its lapse, so that a server which stops waits for it in turn.
    closing: OnceLock<Closing>,
}

impl Admitted {
    pub async fn open(
        host: Arc<Host>,
        revision: &Revision,
        visit: SessionRequest<'_>,
    ) -> Result<Self> {
        let refused = |caller: Option<&Caller>, error: &Error| {
            let asker = Asker {
                capability: visit.capability,
                protocol: visit.protocol.name(),
                request_id: visit.request_id,
                caller,
            };
            asker.refused(error);
        };
        let caller = revision.gate.identities.identify(visit.credential).await;
        let caller = caller.inspect_err(|error| refused(None, error))?;
        let (audience, prepaid) = (revision.admit(&caller, visit.protocol, visit.version))
            .and_then(|audience| Ok((audience.clone(), prepay(&audience, &caller.tenant)?)))
            .inspect_err(|error| refused(Some(&caller), error))?;
        let permit = REQUEST_PERMITS.take(Some(&caller.tenant)).await?;
        Ok(Self {
            permit: Mutex::new(Some(permit)),
            host,
            audience,
            caller,
            credential: visit.credential.map(Arc::from),
            protocol: visit.protocol,
            request_id: visit.request_id.into(),
            closing: OnceLock::new(),
            prepaid: prepaid.into(),
        })
    }

    async fn read(&self, audience: &Audience, request: &Request) -> Result<Response> {
        let (plan, input) = self.prepare(audience, request).await?;
        if let Body::Function(function) = &plan.place.action().body {
            let call = Call {
                action: plan.place.action(),
                function,
                executions: &audience.executions,
                tenant: &self.caller.tenant,
            };
            return Box::pin(call.answer(&plan.operation, request, input)).await;
        }
        let executor = audience.catalog.executor(&self.caller.tenant);
        match execute::read(&executor, &plan, &input, &self.caller).await {
            Ok(response) => post::present(plan, response).await,
            Err(error) => Err(post::reword(&plan.place.action().shape, error)),
        }
    }

    /// Commits the writes. Their `post` steps are yet to run.
    async fn write<'a>(
        &self,
        audience: &'a Audience,
        requests: &[Request],
    ) -> Result<Vec<(Plan<'a>, Response)>> {
        let mut planned = self.prepare_all(audience, requests).await?;
        let executor = audience.catalog.executor(&self.caller.tenant);
        let responses = execute::write(&executor, &mut planned).await;
        let plans = planned.into_iter().map(|(plan, _)| plan);
        match responses {
            Ok(responses) => Ok(plans.zip(responses).collect()),
            Err(error) => Err(plans.fold(error, |error, plan| {
                post::reword(&plan.place.action().shape, error)
            })),
        }
    }

    /// A function's timeout is for one row, so the steps of all the rows share a limit besides.
    async fn prepare_all<'a>(
        &self,
        audience: &'a Audience,
        requests: &[Request],
    ) -> Result<Vec<(Plan<'a>, Input)>> {
        let all = async {
            let mut planned = Vec::with_capacity(requests.len());
            for request in requests {
                planned.push(self.prepare(audience, request).await?);
            }
            Ok(planned)
        };
        tokio::time::timeout(QUERY_TIME, all)
            .await
            .unwrap_or_else(|_| {
                let message = format!("the pre steps took longer than the limit of {QUERY_TIME:?}");
                Err(Error::new(ErrorKind::Timeout, message))
            })
    }

    async fn prepare<'a>(
        &self,
        audience: &'a Audience,
        request: &Request,
    ) -> Result<(Plan<'a>, Input)> {
        let mut plan = restrict::plan(audience, request, |package| self.charge(package))?;
        let facts = Facts {
            caller: &self.caller,
            request_id: &self.request_id,
        };
        let input = pre::prepare(audience, &mut plan, &request.arguments, facts).await?;
        Ok((plan, input))
    }

    fn charge(&self, package: &Package) -> Result<()> {
        match self.prepaid.swap(false, Ordering::Relaxed) {
            true => Ok(()),
            false => package.charge(&self.caller.tenant),
        }
    }

    /// The caller's audience once the tables have been looked at again.
    async fn readmitted(&self) -> Result<Arc<Audience>> {
        let revision = self.host.reintrospected().await?;
        self.prepaid.store(true, Ordering::Relaxed);
        revision.admit(&self.caller, self.protocol, &self.audience.surface.version)
    }

    fn asker(&self) -> Asker<'_> {
        Asker {
            capability: &self.audience.surface.capability,
            protocol: self.protocol.name(),
            request_id: &self.request_id,
            caller: Some(&self.caller),
        }
    }
}

/// With one Package there is no doubt whose rate an exchange counts against. Counting it at once covers
/// discovery too, and lets every protocol refuse with HTTP's own 429.
fn prepay(audience: &Audience, tenant: &Tenant) -> Result<bool> {
    match audience.grants.as_slice() {
        [only] => only.package.charge(tenant).map(|()| true),
        _ => Ok(false),
    }
}

fn is_stale<T>(outcome: &Result<T>) -> bool {
    matches!(outcome, Err(error) if error.kind == ErrorKind::SchemaChanged)
}

#[async_trait]
impl Session for Admitted {
    fn tenant(&self) -> &Tenant {
        &self.caller.tenant
    }

    fn surface(&self) -> &Arc<Surface> {
        &self.audience.surface
    }

    async fn execute(&self, request: Request) -> Result<Response> {
        if request.operation.writes() {
            let response = self.transact(vec![request]).await?.pop();
            return response.ok_or_else(|| Error::internal("a write gave no response"));
        }
        let mut outcome = self.read(&self.audience, &request).await;
        if is_stale(&outcome) {
            outcome =
                Box::pin(async { self.read(&*self.readmitted().await?, &request).await }).await;
        }
        outcome.inspect_err(|error| self.asker().failed_read((&request).into(), error))
    }

    async fn watch(&self, watch: Watch) -> Result<Events> {
        let action = watch.action.clone();
        let asked = Asked {
            action: &action,
            operation: "watch",
            writes: false,
        };
        let events = self.follow(standing::Topic::Rows(watch)).await;
        events.inspect_err(|error| self.asker().failed_read(asked, error))
    }

    async fn documents(
        &self,
        request: caprail_model::documents::Request,
    ) -> Result<caprail_model::documents::Response> {
        self.serve_documents(request).await
    }

    async fn lapsed(&self) -> Error {
        self.await_lapse().await
    }

    async fn transact(&self, requests: Vec<Request>) -> Result<Vec<Response>> {
        if !requests.iter().all(|request| request.operation.writes()) {
            return Err(Error::bad_request("a transaction can hold only writes"));
        }
        let entry = self.asker().open(&requests);
        let readmitted;
        let mut outcome = self.write(&self.audience, &requests).await;
        if is_stale(&outcome) {
            readmitted = Box::pin(self.readmitted()).await;
            outcome = match &readmitted {
                Ok(audience) => Box::pin(self.write(audience, &requests)).await,
                Err(error) => Err(error.clone()),
            };
        }
        let mut presented = Vec::with_capacity(requests.len());
        for (plan, response) in entry.close(outcome)? {
            presented.push(post::present(plan, response).await?);
        }
        Ok(presented)
    }
}
