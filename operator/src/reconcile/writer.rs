//! Every write to an object that a Capability owns.
//!
//! A write names the version that it was decided on, so a cache that is behind causes only a conflict, and a retry.

use kube::api::{ApiResource, DeleteParams, DynamicObject, Patch, PatchParams, Preconditions};
use kube::{Api, ResourceExt};
use serde_json::Value;

use super::context::Context;
use crate::readiness::Readiness;

const FIELD_MANAGER: &str = "caprail-operator";

/// The object as it was stored, or the rejection that a person has to deal with.
pub type WriteResult = Result<DynamicObject, Readiness>;

/// Writes the objects of one kind, in one namespace.
pub struct Writer<'a> {
    context: &'a Context,
    kind: String,
    pub api: Api<DynamicObject>,
}

impl<'a> Writer<'a> {
    pub fn new(context: &'a Context, resource: &ApiResource, namespace: &str) -> Self {
        Self {
            context,
            kind: resource.kind.clone(),
            api: context.cluster.api(resource, namespace),
        }
    }

    /// Applies `body` over `live`, which is the object of that name if there is one.
    pub async fn apply(
        &self,
        name: &str,
        live: Option<&DynamicObject>,
        mut body: Value,
    ) -> kube::Result<WriteResult> {
        if let Some(live) = live {
            body["metadata"]["resourceVersion"] = live.resource_version().into();
        }
        self.context.metrics.wrote(&self.kind);
        let params = PatchParams::apply(FIELD_MANAGER).force();
        self.classify(self.api.patch(name, &params, &Patch::Apply(body)).await)
    }

    pub async fn create(&self, body: Value) -> kube::Result<WriteResult> {
        let object = serde_json::from_value(body).map_err(kube::Error::SerdeError)?;
        self.context.metrics.wrote(&self.kind);
        self.classify(self.api.create(&Default::default(), &object).await)
    }

    /// Deletes that very object, and not a later one of its name.
    pub async fn delete(&self, object: &DynamicObject) -> kube::Result<()> {
        if object.metadata.deletion_timestamp.is_some() {
            return Ok(());
        }
        let params = DeleteParams::background().preconditions(Preconditions {
            uid: object.uid(),
            resource_version: None,
        });
        self.context.metrics.wrote(&self.kind);
        let deleted = self.api.delete_opt(&object.name_any(), &params).await;
        deleted.map(drop)
    }

    fn classify(&self, result: kube::Result<DynamicObject>) -> kube::Result<WriteResult> {
        let Err(kube::Error::Api(rejection)) = result else {
            return result.map(Ok);
        };
        let message = format!(
            "the cluster refused the {}: {}",
            self.kind, rejection.message
        );
        match rejection.code {
            400 | 413 | 422 => Ok(Err(Readiness::stalled("ChildRefused", message))),
            // A quota or a policy, which may be lifted.
            403 => Ok(Err(Readiness::waiting("ChildRefused", message))),
            _ => Err(kube::Error::Api(rejection)),
        }
    }
}
