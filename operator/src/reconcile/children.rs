//! Creates, repairs and prunes a Capability's children.
//!
//! Nothing is written unless it differs, and nothing that belongs to someone else is touched.

use std::collections::BTreeMap;
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use caprail_crds::{Definition, Distributed};
use k8s_openapi::api::core::v1::{ConfigMap, PersistentVolumeClaim, Secret};
use kube::ResourceExt;
use kube::api::{ApiResource, DynamicObject, Patch, PatchParams};
use serde_json::{Value, json};

use super::context::Context;
use super::diff::contains;
use super::writer::Writer;
use crate::inputs::Inputs;
use crate::labels::is_child;
use crate::queue::Key;
use crate::readiness::Readiness;
use crate::render::{Child, LAST_GOOD, Renderer, Workers};
use crate::status::DesiredState;

pub struct Children<'a> {
    context: &'a Context,
    capability: &'a Key,
    uid: &'a str,
    /// The Capability's own children, kept up to date with this reconcile's writes.
    live: BTreeMap<Child, Arc<DynamicObject>>,
}

impl<'a> Children<'a> {
    pub fn cached(capability: &'a Key, uid: &'a str, context: &'a Context) -> Self {
        let mut children = Self {
            context,
            capability,
            uid,
            live: BTreeMap::new(),
        };
        for (child, cache) in &context.cluster.children {
            let object = cache
                .get(&capability.sibling(&children.name(*child)))
                .filter(|object| children.owns(object));
            children.live.extend(object.map(|object| (*child, object)));
        }
        children
    }

    pub fn get(&self, child: Child) -> Option<&DynamicObject> {
        self.live.get(&child).map(Arc::as_ref)
    }

    /// The definition that has served, if any has.
    pub async fn last_good(&mut self) -> kube::Result<Definition> {
        // A ConfigMap that lost its label has left the cache, but still holds the definition.
        if !self.live.is_empty() {
            self.look_up(Child::ConfigMap).await?;
        }
        let stored = self
            .get(Child::ConfigMap)
            .and_then(|map| map.data["data"][LAST_GOOD].as_str());
        let read = stored.map(Definition::from_json).transpose();
        let read = read.inspect_err(|error| {
            let config_map = self.name(Child::ConfigMap);
            tracing::warn!(config_map, %error, "the last good definition is unreadable");
        });
        Ok(read.ok().flatten().unwrap_or_default())
    }

    /// The data volume that the first pods would wait for in vain.
    pub async fn absent_volume(&self, inputs: &Inputs) -> kube::Result<Option<String>> {
        let data = inputs
            .resolved
            .hosting
            .as_ref()
            .and_then(|hosting| hosting.runtime.data.as_ref());
        let Some(data) = data.filter(|_| self.get(Child::Deployment).is_none()) else {
            return Ok(None);
        };
        let (resource, name) = match (&data.config_map, &data.persistent_volume_claim) {
            (Some(map), _) => (ApiResource::erase::<ConfigMap>(&()), &map.name),
            (_, Some(claim)) => (
                ApiResource::erase::<PersistentVolumeClaim>(&()),
                &claim.claim_name,
            ),
            (None, None) => return Ok(None),
        };
        let found = self
            .context
            .cluster
            .api(&resource, &self.capability.namespace)
            .get_metadata_opt(name)
            .await?;
        Ok(found.is_none().then(|| {
            format!(
                "spec.runtime.data: no {} '{name}'; create it",
                resource.kind
            )
        }))
    }

    /// Brings the children to the desired state, and returns the first thing that blocks one.
    pub async fn sync(
        &mut self,
        renderer: &Renderer<'_>,
        desired: &DesiredState,
    ) -> kube::Result<Option<Readiness>> {
        let runs = matches!(desired, DesiredState::Run);
        // Terminating pods read it too, and must stop admitting callers at once.
        if (runs || self.get(Child::ConfigMap).is_some())
            && let Some(blocker) = self.apply(Child::ConfigMap, renderer.config_map()).await?
            && runs
        {
            return Ok(Some(blocker));
        }
        let hosting = match &renderer.resolved.hosting {
            None if runs => return Ok(None),
            hosting => hosting.as_ref().filter(|_| runs),
        };
        let (mut workers, mut blocker) = (None, None);
        match hosting.and_then(|hosting| hosting.runtime.distributed.as_ref()) {
            Some(spec) => match self.provide_workers(renderer, spec).await? {
                Ok(provided) => workers = Some(provided),
                // Meanwhile each pod runs its queries alone.
                Err(rejection) => blocker = Some(rejection),
            },
            None => self.delete(Child::WorkerService).await?,
        }
        let mut wanted = hosting
            .map(|hosting| renderer.workload(hosting, workers.as_ref()))
            .unwrap_or_default();
        if wanted.contains_key(&Child::Autoscaler) && self.get(Child::Autoscaler).is_none() {
            self.hand_over_replicas().await?;
        }
        for child in Child::ALL
            .into_iter()
            .filter(|child| !matches!(child, Child::ConfigMap | Child::WorkerService))
        {
            // The rest would scale someone else's Deployment, or route to someone else's Service.
            let is_missing = |base: Child| base < child && self.get(base).is_none();
            let depends_on_unowned =
                blocker.is_some() && (is_missing(Child::Deployment) || is_missing(Child::Service));
            match wanted.remove(&child).filter(|_| !depends_on_unowned) {
                Some(body) => blocker = blocker.or(self.apply(child, body).await?),
                None => self.delete(child).await?,
            }
        }
        Ok(blocker)
    }

    /// Applies the workers' Service, and creates the Secret of their token.
    async fn provide_workers<'r>(
        &mut self,
        renderer: &'r Renderer<'r>,
        spec: &'r Distributed,
    ) -> kube::Result<Result<Workers<'r>, Readiness>> {
        let service = renderer.worker_service();
        if let Some(blocker) = self.apply(Child::WorkerService, service).await? {
            return Ok(Err(blocker));
        }
        let service_uid = self.get(Child::WorkerService).and_then(ResourceExt::uid);
        let workers = Workers {
            renderer,
            spec,
            service_uid: service_uid.unwrap_or_default(),
        };
        // The Secret cannot be read, but the Deployment names it only once it exists.
        let pod = json!({"spec": {"containers": [{"env": [workers.token_variable()]}]}});
        let deployment = self.get(Child::Deployment);
        if deployment.is_some_and(|live| contains(&live.data["spec"]["template"], &pod)) {
            return Ok(Ok(workers));
        }
        let token = BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>());
        let secrets = ApiResource::erase::<Secret>(&());
        let writer = Writer::new(self.context, &secrets, &self.capability.namespace);
        match writer.create(workers.secret(&token)).await {
            Err(kube::Error::Api(status)) if status.code == 409 => Ok(Ok(workers)),
            created => Ok(created?.map(|_| workers)),
        }
    }

    async fn apply(&mut self, child: Child, body: Value) -> kube::Result<Option<Readiness>> {
        let (kind, name) = (child.resource().kind, self.name(child));
        if !self.look_up(child).await? {
            let message = format!(
                "{kind} {name} exists and does not belong to this Capability; delete it, or rename the Capability"
            );
            return Ok(Some(Readiness::waiting("NameConflict", message)));
        }
        let live = self.get(child);
        if live.is_some_and(|live| contains(&json!(live), &body)) {
            return Ok(None);
        }
        match self.writer(child).apply(&name, live, body).await {
            Ok(Ok(object)) => {
                self.live.insert(child, Arc::new(object));
                Ok(None)
            }
            Ok(Err(rejection)) => Ok(Some(rejection)),
            Err(kube::Error::Api(status)) if status.code == 404 && child == Child::HttpRoute => {
                let message = "spec.route.httpRoute: this cluster has no HTTPRoute kind; \
                               install the Gateway API, or use route.ingress";
                Ok(Some(Readiness::waiting("RouteKindMissing", message)))
            }
            Err(error) => Err(error),
        }
    }

    /// Asks the API server for a child that the cache lacks. False if someone else's object has its name.
    async fn look_up(&mut self, child: Child) -> kube::Result<bool> {
        if self.get(child).is_some() {
            return Ok(true);
        }
        match self.writer(child).api.get(&self.name(child)).await {
            Ok(object) if !self.owns(&object) => return Ok(false),
            Ok(object) => drop(self.live.insert(child, Arc::new(object))),
            Err(kube::Error::Api(status)) if status.code == 404 => {}
            Err(error) => return Err(error),
        }
        Ok(true)
    }

    async fn delete(&mut self, child: Child) -> kube::Result<()> {
        match self.live.remove(&child) {
            Some(live) => self.writer(child).delete(&live).await,
            None => Ok(()),
        }
    }

    /// Shares `replicas` with a second manager. Otherwise leaving it to a new autoscaler would
    /// reset it to one.
    async fn hand_over_replicas(&mut self) -> kube::Result<()> {
        let Some(live) = self.get(Child::Deployment) else {
            return Ok(());
        };
        let replicas = json!({
            "apiVersion": "apps/v1",
            "kind": "Deployment",
            "metadata": {"resourceVersion": live.resource_version()},
            "spec": {"replicas": live.data["spec"]["replicas"]},
        });
        let params = PatchParams::apply("caprail-operator-handover");
        let shared = self
            .writer(Child::Deployment)
            .api
            .patch(
                &self.name(Child::Deployment),
                &params,
                &Patch::Apply(replicas),
            )
            .await?;
        self.live.insert(Child::Deployment, Arc::new(shared));
        Ok(())
    }

    fn name(&self, child: Child) -> String {
        child.name(&self.capability.name)
    }

    fn owns(&self, object: &DynamicObject) -> bool {
        is_child(object, self.capability, self.uid)
    }

    fn writer(&self, child: Child) -> Writer<'a> {
        Writer::new(self.context, &child.resource(), &self.capability.namespace)
    }
}
