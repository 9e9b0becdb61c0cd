//! The work queue: the Capabilities that need a reconcile. A standby replica's queue does not grow with time.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use kube::ResourceExt;
use kube::api::DynamicObject;
use tokio::sync::Notify;

/// The namespace and name of an object, which need not exist.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub namespace: String,
    pub name: String,
}

impl Key {
    pub fn of(object: &DynamicObject) -> Self {
        Self {
            namespace: object.namespace().unwrap_or_default(),
            name: object.name_any(),
        }
    }

    /// Another name in the same namespace.
    pub fn sibling(&self, name: &str) -> Self {
        Self {
            namespace: self.namespace.clone(),
            name: name.into(),
        }
    }
}

#[derive(Default)]
pub struct Queue {
    keys: Mutex<BTreeSet<Key>>,
    notify: Notify,
}

impl Queue {
    pub fn enqueue(&self, key: Key) {
        self.keys
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(key);
        self.notify.notify_one();
    }

    /// Waits for keys, and takes them all.
    pub async fn take(&self) -> BTreeSet<Key> {
        self.notify.notified().await;
        std::mem::take(&mut self.keys.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
