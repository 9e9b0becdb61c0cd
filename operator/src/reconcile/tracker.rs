//! What the operator keeps between reconciles: how old each revision is, and the readiness of inherited Actions.
//! Losing it costs a moment, and nothing else.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::inputs::Inputs;
use crate::queue::{Key, Queue};
use crate::status::InheritedReadiness;

#[derive(Default)]
pub struct RevisionTracker(Mutex<BTreeMap<Key, Tracked>>);

struct Tracked {
    revision: String,
    /// The version of the compiled functions, which pods must be given too.
    modules: Option<String>,
    since: Instant,
    bases: Vec<String>,
    inherited: InheritedReadiness,
}

impl RevisionTracker {
    /// How long the present revision has been the wanted one.
    pub fn revision_age(&self, key: &Key, inputs: &Inputs) -> Duration {
        let resolved = &inputs.resolved;
        let mut entries = self.lock();
        let entry = entries.entry(key.clone()).or_insert_with(|| Tracked {
            revision: String::new(),
            modules: None,
            since: Instant::now(),
            bases: Vec::new(),
            inherited: InheritedReadiness::new(),
        });
        if entry.revision != resolved.revision {
            (entry.revision, entry.since) = (resolved.revision.clone(), Instant::now());
            entry.bases = resolved.extends_chain.iter().skip(1).cloned().collect();
        }
        if entry.modules != inputs.builds.version() {
            (entry.modules, entry.since) = (inputs.builds.version(), Instant::now());
        }
        entry.since.elapsed()
    }

    /// Tells a Capability's bases whether their Actions are ready in its pods, since a base may have none.
    /// While its pods are between revisions, their last report is kept.
    pub fn record_inherited(
        &self,
        key: &Key,
        inherited: Option<InheritedReadiness>,
        runs: bool,
        queue: &Queue,
    ) {
        let mut entries = self.lock();
        let latest = inherited.or((!runs).then(InheritedReadiness::new));
        if let (Some(entry), Some(latest)) = (entries.get_mut(key), latest)
            && !entry.bases.is_empty()
            && entry.inherited != latest
        {
            entry.inherited = latest;
            entry.enqueue_bases(key, queue);
        }
    }

    /// The readiness of the Actions that these Capabilities inherit, in their pods. Success wins.
    pub fn inherited_in(&self, capabilities: BTreeSet<Key>) -> InheritedReadiness {
        let entries = self.lock();
        let mut all: Vec<_> = capabilities
            .iter()
            .filter_map(|key| entries.get(key))
            .flat_map(|entry| entry.inherited.clone())
            .collect();
        all.sort_by_key(|(_, readiness)| readiness.is_ready());
        let mut inherited = InheritedReadiness::new();
        inherited.extend(all);
        inherited
    }

    pub fn forget(&self, key: &Key, queue: &Queue) {
        if let Some(entry) = self.lock().remove(key) {
            entry.enqueue_bases(key, queue);
        }
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<Key, Tracked>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Tracked {
    fn enqueue_bases(&self, key: &Key, queue: &Queue) {
        self.bases
            .iter()
            .for_each(|base| queue.enqueue(key.sibling(base)));
    }
}
