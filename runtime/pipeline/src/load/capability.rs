//! One served Capability: its latest declaration, its current revision, and the task that reloads it.
//!
//! An edit's access and definition take effect together, unless its sources are slow to respond. Access is then
//! applied alone: a tenant's removal never waits for a database.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use caprail_crds::{CapabilityReport, Component, Definition, ErrorClass, LoadError};
use caprail_model::{Error, ErrorKind, Result};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::sleep;

use super::loader::{Loader, load_error};
use super::{CompiledDefinition, Declared};
use crate::admit::{AccessConfig, Revision};

/// How often the tables are introspected again, so that a schema change or a recovered source needs no restart.
const REFRESH_INTERVAL: Duration = Duration::from_secs(3);
/// How long new access waits for the definition that came with it.
const ACCESS_DELAY: Duration = Duration::from_millis(300);

/// A request that waits for the tables to be introspected again.
type Waiter = oneshot::Sender<()>;

/// Tells a stream or socket that it must close, and why.
pub type CloseSignal = watch::Receiver<Option<Error>>;

pub struct ServedCapability {
    declared: watch::Sender<Arc<Declared>>,
    revision: ArcSwapOption<Revision>,
    /// The declaration that the current access settings come from. The lock is held while a revision is published.
    access_source: Mutex<Option<Arc<Declared>>>,
    last_load: watch::Sender<Option<LoadResult>>,
    reload_requests: mpsc::UnboundedSender<Waiter>,
    closed: watch::Sender<Option<Error>>,
}

struct LoadResult {
    declared: Arc<Declared>,
    report: CapabilityReport,
}

impl ServedCapability {
    /// The Capability is served while the future runs, from the end of its first load.
    pub fn start(
        declared: Declared,
        last_good: Definition,
    ) -> (Arc<Self>, impl Future<Output = ()>) {
        let (reload_requests, waiters) = mpsc::unbounded_channel();
        let capability = Arc::new(Self {
            declared: watch::Sender::new(Arc::new(declared)),
            revision: ArcSwapOption::empty(),
            access_source: Mutex::default(),
            last_load: watch::Sender::new(None),
            reload_requests,
            closed: watch::Sender::new(None),
        });
        let loader = Loader::new(last_good);
        (capability.clone(), async move {
            tokio::join!(
                capability.reload_definition_loop(loader, waiters),
                capability.reload_access_loop(),
                capability.refresh_keys_loop()
            );
        })
    }

    pub fn declare(&self, declared: Declared) {
        self.declared.send_replace(Arc::new(declared));
    }

    pub fn revision(&self) -> Option<Arc<Revision>> {
        self.revision.load_full()
    }

    /// The revision for a stream or socket, or the reason why it must close.
    pub fn open_revision(&self) -> Result<Arc<Revision>> {
        let closed = self.closed.borrow().clone();
        let unloaded = || Error::internal("a caller was admitted before the first load");
        closed.map_or_else(|| self.revision().ok_or_else(unloaded), Err)
    }

    /// Ends every stream and socket with this error. Requests in flight continue.
    pub fn close(&self, error: Error) {
        self.closed.send_replace(Some(error));
    }

    pub fn close_signal(&self) -> CloseSignal {
        self.closed.subscribe()
    }

    /// Returns once no stream or socket is left.
    pub async fn drained(&self) {
        self.closed.closed().await;
    }

    pub fn report(&self) -> Option<CapabilityReport> {
        let (mut report, revision) = (self.load_report()?, self.revision()?);
        report
            .errors
            .extend(revision.access.authenticator.key_errors().map(auth_error));
        Some(report)
    }

    fn load_report(&self) -> Option<CapabilityReport> {
        self.last_load
            .borrow()
            .as_ref()
            .map(|load| load.report.clone())
    }

    pub async fn refresh_keys(&self) {
        if let Some(access) = self.revision().map(|revision| revision.access.clone()) {
            access.authenticator.refresh_keys().await;
        }
    }

    pub async fn loaded(&self) {
        let is_current = |load: &LoadResult| Arc::ptr_eq(&load.declared, &self.declared.borrow());
        let mut last_load = self.last_load.subscribe();
        // The sender is a part of `self`, so it cannot have gone.
        let _ = last_load
            .wait_for(|load| load.as_ref().is_some_and(is_current))
            .await;
    }

    /// The revision after a load that begins later than this call. Concurrent callers share one load.
    pub async fn reintrospect(&self) -> Result<Arc<Revision>> {
        let (waiter, loaded) = oneshot::channel();
        let served = self.reload_requests.send(waiter).is_ok() && loaded.await.is_ok();
        (self.revision().filter(|_| served))
            .ok_or_else(|| Error::new(ErrorKind::Unavailable, "the Capability is being removed"))
    }

    async fn reload_definition_loop(
        &self,
        mut loader: Loader,
        mut reload_requests: mpsc::UnboundedReceiver<Waiter>,
    ) {
        let mut declarations = self.declared.subscribe();
        let mut waiters = Vec::new();
        loop {
            let declared = declarations.borrow_and_update().clone();
            let (compiled, errors) = loader.load(&declared, !waiters.is_empty()).await;
            let warnings = compiled.catalog.warnings().clone();
            if let Some(access) = self.publish(Some(compiled)) {
                access
                    .packages
                    .iter()
                    .for_each(|package| package.forget_idle_tenants());
                let report = CapabilityReport {
                    revision: declared.resolved.revision.clone(),
                    errors,
                    awaited: loader.functions.awaited(),
                    warnings,
                };
                self.record(declared, report, &access);
            }
            for waiter in waiters.drain(..) {
                // Its caller may have disconnected.
                let _ = Waiter::send(waiter, ());
            }
            tokio::select! {
                _ = declarations.changed() => {}
                _ = reload_requests.recv_many(&mut waiters, usize::MAX) => {}
                () = loader.functions.compile_finished() => {}
                () = sleep(REFRESH_INTERVAL) => {}
            }
        }
    }

    async fn reload_access_loop(&self) {
        let mut declarations = self.declared.subscribe();
        while declarations.changed().await.is_ok() {
            sleep(ACCESS_DELAY).await;
            self.publish(None);
        }
    }

    /// It follows each load, and is no part of one: a load never waits for an issuer.
    async fn refresh_keys_loop(&self) {
        let mut loads = self.last_load.subscribe();
        loop {
            self.refresh_keys().await;
            // The sender is a part of `self`, so it cannot have gone.
            let _ = loads.changed().await;
        }
    }

    /// Serves the latest access, with this definition or else the current one. Returns the access settings, if there is
    /// a definition. The revision is kept, with all that was derived from it, if nothing has changed.
    fn publish(&self, compiled: Option<Arc<CompiledDefinition>>) -> Option<Arc<AccessConfig>> {
        let mut access_source = self
            .access_source
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let before = self.revision();
        let compiled = compiled.or_else(|| Some(before.as_ref()?.compiled.clone()))?;
        let declared = self.declared.borrow().clone();
        let same_access = access_source
            .as_ref()
            .is_some_and(|it| Arc::ptr_eq(it, &declared));
        let access = match &before {
            Some(before) if same_access && Arc::ptr_eq(&before.compiled, &compiled) => {
                return Some(before.access.clone());
            }
            Some(before) if same_access => before.access.clone(),
            _ => {
                let before = before.as_ref().map(|before| &*before.access);
                Arc::new(AccessConfig::new(
                    &declared.resolved,
                    &*declared.environment,
                    before,
                ))
            }
        };
        *access_source = Some(declared);
        self.revision
            .store(Some(Arc::new(Revision::new(access.clone(), compiled))));
        Some(access)
    }

    fn record(&self, declared: Arc<Declared>, mut report: CapabilityReport, access: &AccessConfig) {
        report
            .errors
            .extend(access.authenticator.errors.iter().cloned().map(auth_error));
        report.errors.extend(self.membership_error());
        log_changes(
            &access.name,
            &self.load_report().unwrap_or_default(),
            &report,
        );
        self.last_load
            .send_replace(Some(LoadResult { declared, report }));
    }

    fn membership_error(&self) -> Option<LoadError> {
        let revision = self.revision()?;
        let mut error = load_error(Component::Auth, revision.memberships.as_ref()?.error()?);
        error
            .message
            .insert_str(0, "auth.membership admits nobody: ");
        Some(error)
    }
}

fn auth_error(message: String) -> LoadError {
    LoadError {
        component: Component::Auth,
        class: ErrorClass::Missing,
        message,
    }
}

fn log_changes(capability: &str, before: &CapabilityReport, after: &CapabilityReport) {
    for error in after
        .errors
        .iter()
        .filter(|error| !before.errors.contains(error))
    {
        tracing::warn!(
            capability,
            "{} is not ready: {}",
            error.component,
            error.message
        );
    }
    if before.revision == after.revision {
        for component in before.failed().difference(&after.failed()) {
            tracing::info!(capability, "{component} is ready");
        }
    } else {
        tracing::info!(capability, revision = after.revision, "serving");
    }
}
