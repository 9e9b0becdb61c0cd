//! The objects of one kind, as last seen, and the watch that keeps them so.
//!
//! Unlike kube's reflector store, a cache joins the watches of several namespaces, finds a
//! Capability's objects without a scan, and tells whom an object belonged to before it changed.
//! Objects stay untyped, so one that is malformed never stops the watch.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use futures::StreamExt;
use kube::api::{ApiResource, DynamicObject, TypeMeta};
use kube::runtime::WatchStreamExt;
use kube::runtime::watcher::{self, Event};
use kube::{Api, Client, ResourceExt};

use crate::labels::{CAPABILITY_LABEL, LAST_APPLIED, MANAGED_BY};
use crate::queue::{Key, Queue};

/// A page of a list is in memory whole, and many times as large as what is kept of it.
const PAGE_SIZE: u32 = 50;

/// How the objects of a kind relate to a Capability.
#[derive(Clone, Copy, PartialEq)]
pub enum Relationship {
    Capability,
    /// An Action or a Package, which names its Capability.
    Member,
    /// An object that the operator made, labelled with its Capability.
    Child,
    /// A child's pod, or a compile Job. Its spec is large and never read, so it is not kept.
    Pod,
}

pub struct Cache {
    pub resource: ApiResource,
    relationship: Relationship,
    contents: RwLock<Contents>,
}

#[derive(Default)]
struct Contents {
    objects: BTreeMap<Key, Entry>,
    /// The objects' names, under the Capability that they belong to or extend.
    by_parent: BTreeMap<Key, BTreeSet<String>>,
    /// The watches that have listed their objects; `None` is all namespaces.
    listed: BTreeSet<Option<String>>,
}

struct Entry {
    parent: Key,
    stored: Stored,
}

enum Stored {
    Parsed(Arc<DynamicObject>),
    /// JSON, which takes a tenth of the memory. Children are most of a cluster, and no search reads them.
    Text(Box<str>),
}

impl Entry {
    fn object(&self) -> Option<Arc<DynamicObject>> {
        match &self.stored {
            Stored::Parsed(object) => Some(object.clone()),
            Stored::Text(json) => serde_json::from_str(json).ok(),
        }
    }
}

impl Cache {
    pub fn new(resource: ApiResource, relationship: Relationship) -> Self {
        Self {
            resource,
            relationship,
            contents: RwLock::default(),
        }
    }

    pub fn get(&self, key: &Key) -> Option<Arc<DynamicObject>> {
        self.read().objects.get(key)?.object()
    }

    /// Every object, in order of namespace and name.
    pub fn all(&self) -> Vec<Arc<DynamicObject>> {
        let contents = self.read();
        contents
            .objects
            .values()
            .filter_map(Entry::object)
            .collect()
    }

    /// The objects that belong to a Capability. Of Capabilities, those that extend it directly.
    pub fn of(&self, capability: &Key) -> Vec<Arc<DynamicObject>> {
        let contents = self.read();
        let names = contents.by_parent.get(capability).into_iter().flatten();
        names
            .filter_map(|name| contents.objects.get(&capability.sibling(name))?.object())
            .collect()
    }

    /// How many watches have listed their objects.
    pub fn listed(&self) -> usize {
        self.read().listed.len()
    }

    /// Enqueues every Capability that one of the objects affects.
    pub fn enqueue_all(&self, queue: &Queue) {
        for (key, entry) in &self.read().objects {
            queue.enqueue(self.affected_capability(key, entry));
        }
    }

    /// Follows one namespace, or all, for ever.
    pub async fn watch(
        self: Arc<Self>,
        client: Client,
        namespace: Option<String>,
        queue: Arc<Queue>,
    ) {
        let api: Api<DynamicObject> = match &namespace {
            Some(namespace) => Api::namespaced_with(client, namespace, &self.resource),
            None => Api::all_with(client, &self.resource),
        };
        let mut config = watcher::Config::default().page_size(PAGE_SIZE);
        if matches!(self.relationship, Relationship::Child | Relationship::Pod) {
            config = config.labels(&MANAGED_BY.join("="));
        }
        let mut events = watcher::watcher(api, config).default_backoff().boxed();
        let mut listing = BTreeMap::new();
        while let Some(event) = events.next().await {
            match event {
                Ok(Event::Apply(object)) => {
                    self.put(Key::of(&object), Some(self.entry(object)), &queue)
                }
                Ok(Event::Delete(object)) => self.put(Key::of(&object), None, &queue),
                Ok(Event::Init) => listing.clear(),
                Ok(Event::InitApply(object)) => {
                    drop(listing.insert(Key::of(&object), self.entry(object)))
                }
                Ok(Event::InitDone) => {
                    self.replace(&namespace, std::mem::take(&mut listing), &queue)
                }
                // A cluster may lack a child's kind, as most lack HTTPRoute, and gain it later.
                Err(watcher::Error::InitialListFailed(kube::Error::Api(status)))
                    if status.code == 404 && self.relationship == Relationship::Child =>
                {
                    self.replace(&namespace, BTreeMap::new(), &queue);
                }
                Err(error) => {
                    let kind = &self.resource.kind;
                    tracing::warn!(kind, %error, "a watch failed, and will be retried");
                }
            }
        }
    }

    fn replace(&self, namespace: &Option<String>, listing: BTreeMap<Key, Entry>, queue: &Queue) {
        let watched = |key: &&Key| {
            namespace
                .as_ref()
                .is_none_or(|namespace| *namespace == key.namespace)
        };
        let known: Vec<_> = self
            .read()
            .objects
            .keys()
            .filter(watched)
            .cloned()
            .collect();
        for gone in known.into_iter().filter(|key| !listing.contains_key(key)) {
            self.put(gone, None, queue);
        }
        for (key, entry) in listing {
            self.put(key, Some(entry), queue);
        }
        self.write().listed.insert(namespace.clone());
    }

    fn put(&self, key: Key, entry: Option<Entry>, queue: &Queue) {
        let mut contents = self.write();
        if let Some(old) = contents.objects.remove(&key) {
            let siblings = contents.by_parent.get_mut(&old.parent);
            if siblings.is_some_and(|names| names.remove(&key.name) && names.is_empty()) {
                contents.by_parent.remove(&old.parent);
            }
            queue.enqueue(self.affected_capability(&key, &old));
        }
        if let Some(new) = entry {
            let siblings = contents.by_parent.entry(new.parent.clone()).or_default();
            siblings.insert(key.name.clone());
            queue.enqueue(self.affected_capability(&key, &new));
            contents.objects.insert(key, new);
        }
    }

    /// The Capability that a change to the object affects.
    fn affected_capability(&self, key: &Key, entry: &Entry) -> Key {
        match self.relationship {
            Relationship::Capability => key.clone(),
            _ => entry.parent.clone(),
        }
    }

    fn parent(&self, object: &DynamicObject) -> Key {
        let name = match self.relationship {
            Relationship::Capability => object.data["spec"]["extends"].as_str(),
            Relationship::Member => object.data["spec"]["capability"].as_str(),
            Relationship::Child | Relationship::Pod => {
                object.labels().get(CAPABILITY_LABEL).map(String::as_str)
            }
        };
        Key::of(object).sibling(name.unwrap_or_default())
    }

    fn entry(&self, object: DynamicObject) -> Entry {
        let mut object = trimmed(object);
        // The items of a list come without their type.
        object.types = Some(TypeMeta {
            api_version: self.resource.api_version.clone(),
            kind: self.resource.kind.clone(),
        });
        if self.relationship == Relationship::Pod {
            object.data["spec"].take();
        }
        let parent = self.parent(&object);
        let stored = match self.relationship {
            Relationship::Child => Stored::Text(serde_json::json!(object).to_string().into()),
            _ => Stored::Parsed(Arc::new(object)),
        };
        Entry { parent, stored }
    }

    fn write(&self) -> RwLockWriteGuard<'_, Contents> {
        self.contents
            .write()
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn read(&self) -> RwLockReadGuard<'_, Contents> {
        self.contents.read().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The object without the bookkeeping of those who wrote it.
pub fn trimmed(mut object: DynamicObject) -> DynamicObject {
    object.metadata.managed_fields = None;
    if let Some(annotations) = &mut object.metadata.annotations {
        annotations.remove(LAST_APPLIED);
    }
    object
}
