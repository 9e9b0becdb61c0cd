//! One object's lifecycle in the registry: created, changed, enabled, deleted and restored.
//!
//! Each rule is checked on the very version that a write replaces, so no race can slip between the two.

use std::collections::BTreeSet;

use caprail_crds::{DELETED_AT, Kind};
use caprail_model::time::format_timestamp;
use chrono::{SubsecRound, Utc};
use kube::api::{DeleteParams, DynamicObject, ListParams, PostParams, Preconditions};
use kube::{Api, ResourceExt};
use serde_json::Value;

use super::caller::{Caller, Target};
use super::problem::{Problem, Result};
use crate::labels::{CREATED_BY, LAST_APPLIED};

/// A write that loses a race, if only to a change of status, starts over this many times.
const ATTEMPTS: usize = 16;

pub struct ObjectClient<'a> {
    caller: &'a Caller,
    target: &'a Target,
    api: Api<DynamicObject>,
}

enum Change<'a> {
    Replace(&'a DynamicObject),
    Enable(Value),
    Delete,
    Restore,
}

pub fn is_deleted(kind: Kind, object: &DynamicObject) -> bool {
    kind == Kind::Capability && object.annotations().contains_key(DELETED_AT)
}

impl<'a> ObjectClient<'a> {
    pub fn new(caller: &'a Caller, target: &'a Target) -> Result<Self> {
        let api = caller.api(target)?;
        Ok(Self {
            caller,
            target,
            api,
        })
    }

    pub async fn read(&self) -> Result<DynamicObject> {
        let object = self.api.get(&self.target.name).await?;
        self.check_present(&object)?;
        Ok(object)
    }

    pub async fn create(&self, mut object: DynamicObject) -> Result<DynamicObject> {
        if !tenants(&object).is_empty() {
            self.may_enable().await?;
        }
        object.metadata.resource_version = None;
        let annotations = object.annotations_mut();
        annotations.insert(CREATED_BY.into(), self.caller.name().into());
        match self.api.create(&write_params(), &object).await {
            Err(kube::Error::Api(status)) if status.is_already_exists() => {
                let existing = self.api.get(&self.target.name).await;
                let state = match existing.is_ok_and(|it| is_deleted(self.target.kind, &it)) {
                    true => "is deleted and keeps its name; restore it",
                    false => "exists already; change it with PUT",
                };
                Err(Problem::conflict(format!("{} {state}", self.title())))
            }
            created => Ok(created?),
        }
    }

    pub async fn update(&self, submitted: DynamicObject) -> Result<DynamicObject> {
        self.write(Change::Replace(&submitted)).await
    }

    pub async fn enable(&self, tenants: Value) -> Result<DynamicObject> {
        self.may_enable().await?;
        self.write(Change::Enable(tenants)).await
    }

    pub async fn restore(&self) -> Result<DynamicObject> {
        self.write(Change::Restore).await
    }

    pub async fn delete(&self) -> Result<()> {
        // A soft delete reaches the API server as an update, so it would not ask for this verb.
        self.caller
            .require("delete", self.target, "deleting")
            .await?;
        if self.target.kind == Kind::Capability {
            return self.write(Change::Delete).await.map(drop);
        }
        let object = self.read().await?;
        self.check_owner(&object).await?;
        let same = Preconditions {
            uid: object.uid(),
            resource_version: None,
        };
        let params = DeleteParams::default().preconditions(same);
        self.api.delete(&self.target.name, &params).await?;
        Ok(())
    }

    async fn write(&self, change: Change<'_>) -> Result<DynamicObject> {
        for _ in 0..ATTEMPTS {
            let mut object = self.api.get(&self.target.name).await?;
            self.apply(&change, &mut object).await?;
            match self
                .api
                .replace(&self.target.name, &write_params(), &object)
                .await
            {
                Err(kube::Error::Api(status)) if status.is_conflict() => {}
                written => return Ok(written?),
            }
        }
        Err(Problem::conflict(format!(
            "{} keeps changing; try again",
            self.title()
        )))
    }

    async fn apply(&self, change: &Change<'_>, object: &mut DynamicObject) -> Result<()> {
        if !matches!(change, Change::Restore) {
            self.check_present(object)?;
        }
        // Enabling is the platform's decision, whoever the author is.
        if !matches!(change, Change::Enable(_)) {
            self.check_owner(object).await?;
        }
        match change {
            Change::Replace(submitted) => self.replace(object, submitted).await?,
            Change::Enable(tenants) => object.data["spec"]["enabledFor"] = tenants.clone(),
            Change::Delete => {
                self.check_unused().await?;
                let now = format_timestamp(&Utc::now().trunc_subsecs(0));
                object.annotations_mut().insert(DELETED_AT.into(), now);
            }
            Change::Restore => {
                let removed = object.annotations_mut().remove(DELETED_AT);
                removed
                    .ok_or_else(|| Problem::conflict(format!("{} is not deleted", self.title())))?;
            }
        }
        Ok(())
    }

    async fn replace(&self, object: &mut DynamicObject, submitted: &DynamicObject) -> Result<()> {
        let given = submitted.metadata.clone();
        if let Some(version) = given.resource_version
            && Some(&version) != object.metadata.resource_version.as_ref()
        {
            return Err(Problem::conflict(format!(
                "{} has changed since resourceVersion {version}; read it again and repeat the edit",
                self.title()
            )));
        }
        if tenants(object) != tenants(submitted) {
            self.may_enable().await?;
        }
        let mut annotations = given.annotations.unwrap_or_default();
        for kept in [CREATED_BY, LAST_APPLIED] {
            annotations.remove(kept);
            annotations.extend(object.annotations_mut().remove_entry(kept));
        }
        let metadata = &mut object.metadata;
        metadata.annotations = Some(annotations);
        metadata.labels = given.labels;
        metadata.finalizers = given.finalizers.or(metadata.finalizers.take());
        metadata.owner_references = given.owner_references.or(metadata.owner_references.take());
        object.data["spec"] = submitted.data["spec"].clone();
        Ok(())
    }

    fn check_present(&self, object: &DynamicObject) -> Result<()> {
        match is_deleted(self.target.kind, object) {
            true => Err(Problem::not_found(format!(
                "{} is deleted; it can be restored",
                self.title()
            ))),
            false => Ok(()),
        }
    }

    /// An object that was not created here has no owner, and RBAC alone decides.
    async fn check_owner(&self, object: &DynamicObject) -> Result<()> {
        match object.annotations().get(CREATED_BY) {
            Some(creator) if creator != self.caller.name() => {
                let purpose = format!("{} was created by {creator}, so changing it", self.title());
                self.caller
                    .require("administer", self.target, &purpose)
                    .await
            }
            _ => Ok(()),
        }
    }

    async fn may_enable(&self) -> Result<()> {
        self.caller
            .require("enable", self.target, "changing enabledFor")
            .await
    }

    /// Asks the API server, since the cache may not yet hold a Capability that was created a moment ago.
    async fn check_unused(&self) -> Result<()> {
        let Target {
            kind,
            namespace,
            name,
        } = self.target;
        let cluster = &self.caller.registry.cluster;
        let api = cluster.api(&cluster.cache(*kind).resource, namespace);
        let all = api
            .list(&ListParams::default())
            .await
            .map_err(Problem::unavailable)?;
        let derived = all
            .iter()
            .filter(|other| other.data["spec"]["extends"] == *name && !is_deleted(*kind, other));
        let derived: Vec<_> = derived
            .map(ResourceExt::name_any)
            .filter(|other| other != name)
            .collect();
        if derived.is_empty() {
            return Ok(());
        }
        let siblings = Target {
            name: String::new(),
            ..self.target.clone()
        };
        let users = match self.caller.may("list", &siblings).await? {
            true => derived.join(", "),
            false => "another".into(),
        };
        Err(Problem::conflict(format!(
            "{} is extended by {users}; delete or change what extends it first",
            self.title()
        )))
    }

    fn title(&self) -> String {
        format!("{} {}", self.target.kind, self.target.name)
    }
}

fn tenants(object: &DynamicObject) -> BTreeSet<&str> {
    let listed = object.data["spec"]["enabledFor"].as_array();
    listed
        .into_iter()
        .flatten()
        .filter_map(Value::as_str)
        .collect()
}

fn write_params() -> PostParams {
    PostParams {
        dry_run: false,
        field_manager: Some("caprail-registry".into()),
    }
}
