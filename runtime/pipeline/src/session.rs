//! The whole path of a request: identify, admit, restrict, pre, execute, post.

mod documents;
mod reauthorize;
mod watch;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use caprail_engine::{FairSemaphore, Permit};
use caprail_model::limits::{QUERY_TIME, REQUESTS};
use caprail_model::{
    Error, ErrorKind, Events, Name, Protocol, Request, Response, Result, Session, SessionRequest,
    Surface, Tenant, Watch, size,
};

use crate::action::Body;
use crate::admit::{EffectivePolicy, Package, Revision};
use crate::audit::{AuditContext, AuditedOperation};
use crate::function_action::FunctionCall;
use crate::identify::Caller;
use crate::load::{CloseSignal, ServedCapability};
use crate::pre::{Input, RequestInfo};
use crate::restrict::AuthorizedRequest;
use crate::{execute, post, pre, restrict};

static REQUEST_PERMITS: LazyLock<FairSemaphore> =
    LazyLock::new(|| FairSemaphore::new("requests at once", REQUESTS, Duration::ZERO));

/// The session of a caller that has been identified and admitted.
pub struct CallerSession {
    capability: Arc<ServedCapability>,
    policy: Arc<EffectivePolicy>,
    caller: Arc<Caller>,
    /// Kept so that a long-lived stream or socket can be re-authorized.
    credential: Option<Arc<str>>,
    protocol: Protocol,
    request_id: Name,
    /// Whether the next request has already been counted against the rate limit.
    precharged: AtomicBool,
    /// Counts the session among the requests in flight, until it begins to wait for events.
    permit: Mutex<Option<Permit>>,
    /// Held by a session that waits for its revocation, so that a draining server waits for the session to end.
    close_signal: OnceLock<CloseSignal>,
}

impl CallerSession {
    pub async fn open(
        capability: Arc<ServedCapability>,
        revision: &Revision,
        request: SessionRequest<'_>,
        tenant: Option<&Tenant>,
    ) -> Result<Self> {
        let refused = |caller: Option<&Caller>, error: &Error| {
            let audit = AuditContext {
                capability: request.capability,
                protocol: request.protocol.name(),
                request_id: request.request_id,
                caller,
            };
            audit.refused(error);
        };
        let caller = revision
            .access
            .authenticator
            .identify(request.credential, tenant, revision.memberships.as_ref())
            .await;
        let caller = caller.inspect_err(|error| refused(None, error))?;
        let (policy, precharged) = (revision.admit(&caller, request.protocol, request.version))
            .and_then(|policy| Ok((policy.clone(), precharge(&policy, &caller.tenant)?)))
            .inspect_err(|error| refused(Some(&caller), error))?;
        let permit = REQUEST_PERMITS.acquire(Some(&caller.tenant)).await?;
        Ok(Self {
            permit: Mutex::new(Some(permit)),
            capability,
            policy,
            caller,
            credential: request.credential.map(Arc::from),
            protocol: request.protocol,
            request_id: request.request_id.into(),
            close_signal: OnceLock::new(),
            precharged: precharged.into(),
        })
    }

    async fn read(&self, policy: &EffectivePolicy, request: &Request) -> Result<Response> {
        let mut authorized = self.authorize(policy, request)?;
        let input = self.prepare(policy, &mut authorized, request).await?;
        let action = authorized.context.action();
        if let Body::Function(function) = &action.body {
            let call = FunctionCall {
                action,
                function,
                executions: &policy.executions,
                caller: &self.caller,
            };
            return Box::pin(call.respond(&authorized.operation, request, input)).await;
        }
        let executor = policy.catalog.executor(&self.caller);
        match execute::read(&executor, &authorized, &input, &self.caller).await {
            Ok(response) => post::process(authorized, response).await,
            Err(error) => Err(post::translate_error(&action.schema, error)),
        }
    }

    /// Commits the writes. Their `post` steps are yet to run.
    async fn write<'a>(
        &self,
        policy: &'a EffectivePolicy,
        requests: &[Request],
    ) -> Result<Vec<(AuthorizedRequest<'a>, Response)>> {
        let mut prepared = self.prepare_all(policy, requests).await?;
        let executor = policy.catalog.executor(&self.caller);
        let responses = execute::write(&executor, &mut prepared).await;
        let writes = prepared.into_iter().map(|(write, _)| write);
        match responses {
            Ok(responses) => Ok(writes.zip(responses).collect()),
            Err(error) => Err(writes.fold(error, |error, write| {
                post::translate_error(&write.context.action().schema, error)
            })),
        }
    }

    /// A function's timeout is for one row, so the steps of all the rows share a limit besides.
    async fn prepare_all<'a>(
        &self,
        policy: &'a EffectivePolicy,
        requests: &[Request],
    ) -> Result<Vec<(AuthorizedRequest<'a>, Input)>> {
        let authorized = requests.iter().map(|it| self.authorize(policy, it));
        let authorized = authorized.collect::<Result<Vec<_>>>()?;
        size::check_new_rows(authorized.iter().map(|it| it.new_rows).sum())?;
        let all = async {
            let mut prepared = Vec::with_capacity(requests.len());
            for (mut authorized, request) in authorized.into_iter().zip(requests) {
                let input = self.prepare(policy, &mut authorized, request).await?;
                prepared.push((authorized, input));
            }
            Ok(prepared)
        };
        tokio::time::timeout(QUERY_TIME, all)
            .await
            .unwrap_or_else(|_| {
                let message = format!("the pre steps took longer than the limit of {QUERY_TIME:?}");
                Err(Error::new(ErrorKind::Timeout, message))
            })
    }

    fn authorize<'a>(
        &self,
        policy: &'a EffectivePolicy,
        request: &Request,
    ) -> Result<AuthorizedRequest<'a>> {
        restrict::authorize(policy, request, |package| self.charge(package))
    }

    async fn prepare(
        &self,
        policy: &EffectivePolicy,
        authorized: &mut AuthorizedRequest<'_>,
        request: &Request,
    ) -> Result<Input> {
        let info = RequestInfo {
            caller: &self.caller,
            request_id: &self.request_id,
        };
        pre::prepare(policy, authorized, &request.arguments, info).await
    }

    fn charge(&self, package: &Package) -> Result<()> {
        match self.precharged.swap(false, Ordering::Relaxed) {
            true => Ok(()),
            false => package.charge_rate_limit(&self.caller.tenant),
        }
    }

    /// The caller's policy after the tables have been introspected again.
    async fn readmitted(&self) -> Result<Arc<EffectivePolicy>> {
        let revision = self.capability.reintrospect().await?;
        self.precharged.store(true, Ordering::Relaxed);
        revision.admit(&self.caller, self.protocol, &self.policy.surface.version)
    }

    fn audit(&self) -> AuditContext<'_> {
        AuditContext {
            capability: &self.policy.surface.capability,
            protocol: self.protocol.name(),
            request_id: &self.request_id,
            caller: Some(&self.caller),
        }
    }
}

/// With one Package there is no doubt whose rate limit an exchange counts against. Counting it at once covers
/// discovery too, and lets every protocol refuse with HTTP's own 429.
fn precharge(policy: &EffectivePolicy, tenant: &Tenant) -> Result<bool> {
    match policy.packages.as_slice() {
        [only] => only.package.charge_rate_limit(tenant).map(|()| true),
        _ => Ok(false),
    }
}

fn is_stale<T>(result: &Result<T>) -> bool {
    matches!(result, Err(error) if error.kind == ErrorKind::SchemaChanged)
}

#[async_trait]
impl Session for CallerSession {
    fn tenant(&self) -> &Tenant {
        &self.caller.tenant
    }

    fn surface(&self) -> &Arc<Surface> {
        &self.policy.surface
    }

    async fn execute(&self, request: Request) -> Result<Response> {
        if request.operation.writes() {
            let response = self.transact(vec![request]).await?.pop();
            return response.ok_or_else(|| Error::internal("a write gave no response"));
        }
        let mut result = self.read(&self.policy, &request).await;
        if is_stale(&result) {
            result =
                Box::pin(async { self.read(&*self.readmitted().await?, &request).await }).await;
        }
        result.inspect_err(|error| self.audit().record((&request).into(), Some(error)))
    }

    async fn watch(&self, watch: Watch) -> Result<Events> {
        let action = watch.action.clone();
        let operation = AuditedOperation {
            action: &action,
            name: "watch",
            writes: false,
        };
        let events = self.stream(reauthorize::Topic::Rows(watch)).await;
        events.inspect_err(|error| self.audit().record(operation, Some(error)))
    }

    async fn documents(
        &self,
        request: caprail_model::documents::Request,
    ) -> Result<caprail_model::documents::Response> {
        self.serve_documents(request).await
    }

    async fn lapsed(&self) -> Error {
        self.wait_for_revocation().await
    }

    async fn transact(&self, requests: Vec<Request>) -> Result<Vec<Response>> {
        if !requests.iter().all(|request| request.operation.writes()) {
            return Err(Error::bad_request("a transaction can hold only writes"));
        }
        let entry = self.audit().open(&requests);
        let readmitted;
        let mut result = self.write(&self.policy, &requests).await;
        if is_stale(&result) {
            readmitted = Box::pin(self.readmitted()).await;
            result = match &readmitted {
                Ok(policy) => Box::pin(self.write(policy, &requests)).await,
                Err(error) => Err(error.clone()),
            };
        }
        let mut processed = Vec::with_capacity(requests.len());
        for (authorized, response) in entry.close(result)? {
            processed.push(post::process(authorized, response).await?);
        }
        Ok(processed)
    }
}
