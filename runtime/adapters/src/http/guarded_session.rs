//! The session of an HTTP exchange, which admits its side effects under the budget of [`super::unread`] responses.

use std::sync::Arc;

use caprail_model::{
    Error, Events, Request, Response, Result, Session, Surface, Tenant, Watch, documents,
};
use futures::future::{self, BoxFuture};

use super::unread::SideEffects;

pub struct GuardedSession<'e> {
    inner: Box<dyn Session>,
    side_effects: &'e SideEffects,
}

impl<'e> GuardedSession<'e> {
    pub fn new(inner: Box<dyn Session>, side_effects: &'e SideEffects) -> Self {
        Self {
            inner,
            side_effects,
        }
    }

    /// For a stream that outlives the exchange, and has no side effects.
    pub fn into_inner(self) -> Box<dyn Session> {
        self.inner
    }

    fn guard<'f, T: Send + 'f>(
        &self,
        has_side_effects: bool,
        call: impl FnOnce() -> BoxFuture<'f, Result<T>>,
    ) -> BoxFuture<'f, Result<T>> {
        if has_side_effects && let Err(error) = self.side_effects.admit(self.tenant()) {
            return Box::pin(future::err(error));
        }
        call()
    }
}

/// Written without `async_trait`, which would box each future a second time.
impl Session for GuardedSession<'_> {
    fn tenant(&self) -> &Tenant {
        self.inner.tenant()
    }

    fn surface(&self) -> &Arc<Surface> {
        self.inner.surface()
    }

    fn execute<'s: 'f, 'f>(&'s self, request: Request) -> BoxFuture<'f, Result<Response>> {
        let has_side_effects = request.operation.has_side_effects();
        self.guard(has_side_effects, || self.inner.execute(request))
    }

    fn transact<'s: 'f, 'f>(
        &'s self,
        requests: Vec<Request>,
    ) -> BoxFuture<'f, Result<Vec<Response>>> {
        self.guard(true, || self.inner.transact(requests))
    }

    fn watch<'s: 'f, 'f>(&'s self, watch: Watch) -> BoxFuture<'f, Result<Events>> {
        self.inner.watch(watch)
    }

    fn documents<'s: 'f, 'f>(
        &'s self,
        request: documents::Request,
    ) -> BoxFuture<'f, Result<documents::Response>> {
        self.guard(request.operation.writes(), || self.inner.documents(request))
    }

    fn lapsed<'s: 'f, 'f>(&'s self) -> BoxFuture<'f, Error> {
        self.inner.revoked()
    }
}
