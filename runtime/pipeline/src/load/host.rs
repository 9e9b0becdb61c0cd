//! One Capability over time: what is declared, what is served, and the task that brings one to the other.
//!
//! An edit's access and definition take effect together, unless its sources are slow to answer. Access then goes
//! ahead alone: a tenant's removal never waits for a database.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use caprail_crds::{CapabilityReport, Component, Definition, ErrorClass, LoadError};
use caprail_model::{Error, ErrorKind, Result};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::sleep;

use super::loader::Loader;
use super::{Declared, Offering};
use crate::admit::{Gate, Revision};

/// How often the tables are looked at again, so that a schema change or a returning source needs no restart.
const REFRESH: Duration = Duration::from_secs(3);
/// How long new access waits for the definition that came with it.
const ACCESS_DELAY: Duration = Duration::from_millis(300);

/// A request that waits for the tables to be looked at again.
type Waiter = oneshot::Sender<()>;

/// Tells a caller who stays that it must leave, and why.
pub type Closing = watch::Receiver<Option<Error>>;

pub struct Host {
    declared: watch::Sender<Arc<Declared>>,
    revision: ArcSwapOption<Revision>,
    /// What the gate in force was made from. Held while a revision is published.
    gated: Mutex<Option<Arc<Declared>>>,
    tried: watch::Sender<Option<Tried>>,
    stale: mpsc::UnboundedSender<Waiter>,
    closed: watch::Sender<Option<Error>>,
}

struct Tried {
    declared: Arc<Declared>,
    report: CapabilityReport,
}

impl Host {
    /// The Capability is served while the future runs, from the end of its first load.
    pub fn start(
        declared: Declared,
        last_good: Definition,
    ) -> (Arc<Self>, impl Future<Output = ()>) {
        let (stale, waiters) = mpsc::unbounded_channel();
        let host = Arc::new(Self {
            declared: watch::Sender::new(Arc::new(declared)),
            revision: ArcSwapOption::empty(),
            gated: Mutex::default(),
            tried: watch::Sender::new(None),
            stale,
            closed: watch::Sender::new(None),
        });
        let loader = Loader::new(last_good);
        (host.clone(), async move {
            tokio::join!(
                host.follow_definition(loader, waiters),
                host.follow_access()
            );
        })
    }

    pub fn declare(&self, declared: Declared) {
        self.declared.send_replace(Arc::new(declared));
    }

    pub fn revision(&self) -> Option<Arc<Revision>> {
        self.revision.load_full()
    }

    /// The revision for a caller who stays, or why it must leave.
    pub fn open_revision(&self) -> Result<Arc<Revision>> {
        let closed = self.closed.borrow().clone();
        let unloaded = || Error::internal("a caller was admitted before the first load");
        closed.map_or_else(|| self.revision().ok_or_else(unloaded), Err)
    }

    /// Ends every stream and socket with this error. Requests under way go on.
    pub fn close(&self, why: Error) {
        self.closed.send_replace(Some(why));
    }

    pub fn closing(&self) -> Closing {
        self.closed.subscribe()
    }

    /// Returns once no stream or socket is left.
    pub async fn drained(&self) {
        self.closed.closed().await;
    }

    pub fn report(&self) -> Option<CapabilityReport> {
        self.tried
            .borrow()
            .as_ref()
            .map(|tried| tried.report.clone())
    }

    pub async fn settled(&self) {
        let is_current = |tried: &Tried| Arc::ptr_eq(&tried.declared, &self.declared.borrow());
        let mut tried = self.tried.subscribe();
        // The sender is a part of `self`, so it cannot have gone.
        let _ = tried
            .wait_for(|tried| tried.as_ref().is_some_and(is_current))
            .await;
    }

    /// The revision after a load that begins later than this call. Callers that come together share one.
    pub async fn reintrospected(&self) -> Result<Arc<Revision>> {
        let (waiter, loaded) = oneshot::channel();
        let served = self.stale.send(waiter).is_ok() && loaded.await.is_ok();
        (self.revision().filter(|_| served))
            .ok_or_else(|| Error::new(ErrorKind::Unavailable, "the Capability is being removed"))
    }

    async fn follow_definition(
        &self,
        mut loader: Loader,
        mut stale: mpsc::UnboundedReceiver<Waiter>,
    ) {
        let mut declarations = self.declared.subscribe();
        let mut waiters = Vec::new();
        loop {
            let declared = declarations.borrow_and_update().clone();
            let (offering, errors) = loader.load(&declared, !waiters.is_empty()).await;
            if let Some(gate) = self.publish(Some(offering)) {
                gate.packages
                    .iter()
                    .for_each(|package| package.forget_idle_tenants());
                let report = CapabilityReport {
                    revision: declared.resolved.revision.clone(),
                    errors,
                    awaited: loader.workshop.awaited(),
                };
                self.record(declared, report, &gate);
            }
            for waiter in waiters.drain(..) {
                // Its caller may have left.
                let _ = Waiter::send(waiter, ());
            }
            tokio::select! {
                _ = declarations.changed() => {}
                _ = stale.recv_many(&mut waiters, usize::MAX) => {}
                () = loader.workshop.progressed() => {}
                () = sleep(REFRESH) => {}
            }
        }
    }

    async fn follow_access(&self) {
        let mut declarations = self.declared.subscribe();
        while declarations.changed().await.is_ok() {
            sleep(ACCESS_DELAY).await;
            self.publish(None);
        }
    }

    /// Serves the latest access, with this offering or else the one in force. Returns the gate, if there is an
    /// offering. The revision stays, with all that was derived from it, if nothing has changed.
    fn publish(&self, offering: Option<Arc<Offering>>) -> Option<Arc<Gate>> {
        let mut gated = self.gated.lock().unwrap_or_else(PoisonError::into_inner);
        let before = self.revision();
        let offering = offering.or_else(|| Some(before.as_ref()?.offering.clone()))?;
        let declared = self.declared.borrow().clone();
        let same_access = gated
            .as_ref()
            .is_some_and(|gated| Arc::ptr_eq(gated, &declared));
        let gate = match &before {
            Some(before) if same_access && Arc::ptr_eq(&before.offering, &offering) => {
                return Some(before.gate.clone());
            }
            Some(before) if same_access => before.gate.clone(),
            _ => {
                let before = before.as_ref().map(|before| &*before.gate);
                Arc::new(Gate::new(
                    &declared.resolved,
                    &*declared.environment,
                    before,
                ))
            }
        };
        *gated = Some(declared);
        self.revision
            .store(Some(Arc::new(Revision::new(gate.clone(), offering))));
        Some(gate)
    }

    fn record(&self, declared: Arc<Declared>, mut report: CapabilityReport, gate: &Gate) {
        report
            .errors
            .extend(gate.identities.errors.iter().map(|message| LoadError {
                component: Component::Auth,
                class: ErrorClass::Missing,
                message: message.clone(),
            }));
        log_changes(&gate.name, &self.report().unwrap_or_default(), &report);
        self.tried.send_replace(Some(Tried { declared, report }));
    }
}

fn log_changes(capability: &str, before: &CapabilityReport, now: &CapabilityReport) {
    for fault in now
        .errors
        .iter()
        .filter(|fault| !before.errors.contains(fault))
    {
        tracing::warn!(
            capability,
            "{} is not ready: {}",
            fault.component,
            fault.message
        );
    }
    if before.revision == now.revision {
        for component in before.failed().difference(&now.failed()) {
            tracing::info!(capability, "{component} is ready");
        }
    } else {
        tracing::info!(capability, revision = now.revision, "serving");
    }
}
