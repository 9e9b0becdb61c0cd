//! Everything that the operator watches, and the client that it writes with.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use caprail_crds::{Action, Capability, Kind, Package};
use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::Pod;
use kube::api::{ApiResource, DynamicObject};
use kube::{Api, Client};
use tokio::task::JoinSet;

use crate::cache::{Cache, Relationship};
use crate::queue::{Key, Queue};
use crate::render::Child;

pub struct Cluster {
    pub client: Client,
    pub capabilities: Arc<Cache>,
    pub actions: Arc<Cache>,
    pub packages: Arc<Cache>,
    pub children: BTreeMap<Child, Arc<Cache>>,
    pub pods: Arc<Cache>,
    pub jobs: Arc<Cache>,
    /// The Capabilities that the watches have seen a change to.
    pub queue: Arc<Queue>,
    watches_per_kind: usize,
}

impl Cluster {
    /// Starts the watches as `tasks`, in the given namespaces or else in all.
    pub fn watch(client: Client, namespaces: &[String], tasks: &mut JoinSet<()>) -> Arc<Self> {
        let mut watched: BTreeSet<_> = namespaces.iter().cloned().map(Some).collect();
        if watched.is_empty() {
            watched.insert(None);
        }
        let queue = Arc::new(Queue::default());
        let mut watch = |resource, relationship| {
            let cache = Arc::new(Cache::new(resource, relationship));
            for namespace in &watched {
                tasks.spawn(
                    cache
                        .clone()
                        .watch(client.clone(), namespace.clone(), queue.clone()),
                );
            }
            cache
        };
        let mut by_kind = BTreeMap::new();
        let children = Child::ALL.map(|child| {
            let cache = by_kind
                .entry(child.resource().kind)
                .or_insert_with(|| watch(child.resource(), Relationship::Child));
            (child, Arc::clone(cache))
        });
        Arc::new(Self {
            capabilities: watch(
                ApiResource::erase::<Capability>(&()),
                Relationship::Capability,
            ),
            actions: watch(ApiResource::erase::<Action>(&()), Relationship::Member),
            packages: watch(ApiResource::erase::<Package>(&()), Relationship::Member),
            children: children.into(),
            pods: watch(ApiResource::erase::<Pod>(&()), Relationship::Pod),
            jobs: watch(ApiResource::erase::<Job>(&()), Relationship::Pod),
            watches_per_kind: watched.len(),
            client,
            queue,
        })
    }

    pub fn cache(&self, kind: Kind) -> &Cache {
        match kind {
            Kind::Capability => &self.capabilities,
            Kind::Action => &self.actions,
            Kind::Package => &self.packages,
        }
    }

    pub fn api(&self, resource: &ApiResource, namespace: &str) -> Api<DynamicObject> {
        Api::namespaced_with(self.client.clone(), namespace, resource)
    }

    /// Whether every cache is complete. Until then an absent object proves nothing.
    pub fn is_synced(&self) -> bool {
        let own = [
            &self.capabilities,
            &self.actions,
            &self.packages,
            &self.pods,
            &self.jobs,
        ];
        own.into_iter()
            .chain(self.children.values())
            .all(|cache| cache.listed() == self.watches_per_kind)
    }

    /// Whether a Capability of this name exists, or an Action or a Package waits for one.
    pub fn is_referenced(&self, key: &Key) -> bool {
        self.capabilities.get(key).is_some()
            || !self.actions.of(key).is_empty()
            || !self.packages.of(key).is_empty()
    }

    /// A Capability and then its bases, as far as they exist and form no cycle.
    pub fn extends_chain(&self, capability: Arc<DynamicObject>) -> Vec<Arc<DynamicObject>> {
        let key = Key::of(&capability);
        let mut seen = BTreeSet::from([key.name.clone()]);
        let base_of = |derived: &Arc<DynamicObject>| {
            let base = derived.data["spec"]["extends"].as_str()?;
            let is_new = seen.insert(base.into());
            self.capabilities.get(&key.sibling(base)).filter(|_| is_new)
        };
        std::iter::successors(Some(capability), base_of).collect()
    }

    /// A Capability's key, and those of all that extend it, directly or not.
    pub fn with_descendants(&self, key: &Key) -> BTreeSet<Key> {
        let mut keys = BTreeSet::new();
        let mut pending = vec![key.clone()];
        while let Some(key) = pending.pop() {
            if keys.insert(key.clone()) && !key.name.is_empty() {
                pending.extend(
                    self.capabilities
                        .of(&key)
                        .iter()
                        .map(|derived| Key::of(derived)),
                );
            }
        }
        keys
    }
}
