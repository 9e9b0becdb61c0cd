//! Who is calling, and what RBAC lets them do. The API server decides both, each time.

use std::sync::Arc;

use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderMap, StatusCode};
use caprail_crds::Kind;
use k8s_openapi::api::authentication::v1::{TokenReview, TokenReviewSpec, UserInfo};
use k8s_openapi::api::authorization::v1::{
    ResourceAttributes, SubjectAccessReview, SubjectAccessReviewSpec,
};
use kube::api::{DynamicObject, PostParams};
use kube::{Api, Client};

use super::problem::{Problem, Result};
use super::state::Registry;

/// Not `Debug`, so that no log can show its token.
#[derive(Clone)]
pub struct Caller {
    pub registry: Arc<Registry>,
    user: UserInfo,
    token: String,
}

/// The objects that a request is about. No namespace is all of them, and no name is all in it.
#[derive(Clone)]
pub struct Target {
    pub kind: Kind,
    pub namespace: String,
    pub name: String,
}

impl Caller {
    pub async fn identify(registry: Arc<Registry>, headers: &HeaderMap) -> Result<Self> {
        let unauthorized = |detail| Problem::new(StatusCode::UNAUTHORIZED, detail);
        let token = bearer(headers).ok_or_else(|| {
            unauthorized("send a Kubernetes token as Authorization: Bearer TOKEN")
        })?;
        let review = TokenReview {
            spec: TokenReviewSpec {
                token: Some(token.into()),
                audiences: None,
            },
            ..Default::default()
        };
        let reviewed = {
            let _permit = registry.reviews.acquire().await;
            let api = Api::all(registry.cluster.client.clone());
            api.create(&PostParams::default(), &review).await
        };
        let status = reviewed
            .map_err(Problem::unavailable)?
            .status
            .unwrap_or_default();
        match status.user {
            Some(user) if status.authenticated == Some(true) => Ok(Self {
                registry,
                user,
                token: token.into(),
            }),
            _ => Err(unauthorized(
                "the cluster does not accept this token; it may have expired",
            )),
        }
    }

    pub fn name(&self) -> &str {
        self.user.username.as_deref().unwrap_or_default()
    }

    /// The target's kind and namespace at the API server, under the caller's token alone.
    pub fn api(&self, target: &Target) -> Result<Api<DynamicObject>> {
        let mut config = self.registry.api_server.clone();
        config.auth_info.token = Some(self.token.clone().into());
        let client = Client::try_from(config).map_err(Problem::unavailable)?;
        let resource = &self.registry.cluster.cache(target.kind).resource;
        Ok(Api::namespaced_with(client, &target.namespace, resource))
    }

    pub async fn may(&self, verb: &str, target: &Target) -> Result<bool> {
        let cluster = &self.registry.cluster;
        let resource = &cluster.cache(target.kind).resource;
        let user = self.user.clone();
        let review = SubjectAccessReview {
            spec: SubjectAccessReviewSpec {
                user: user.username,
                uid: user.uid,
                groups: user.groups,
                extra: user.extra,
                resource_attributes: Some(ResourceAttributes {
                    verb: Some(verb.into()),
                    group: Some(resource.group.clone()),
                    version: Some(resource.version.clone()),
                    resource: Some(resource.plural.clone()),
                    namespace: Some(target.namespace.clone()),
                    name: Some(target.name.clone()),
                    ..Default::default()
                }),
                non_resource_attributes: None,
            },
            ..Default::default()
        };
        let api = Api::all(cluster.client.clone());
        let reviewed = api.create(&PostParams::default(), &review).await;
        let status = reviewed.map_err(Problem::unavailable)?.status;
        Ok(status.is_some_and(|status| status.allowed))
    }

    /// Refuses unless the caller has the verb, which `purpose` needs.
    pub async fn require(&self, verb: &str, target: &Target, purpose: &str) -> Result<()> {
        if self.may(verb, target).await? {
            return Ok(());
        }
        let plural = &self.registry.cluster.cache(target.kind).resource.plural;
        let location = match target.namespace.as_str() {
            "" => "across the cluster".into(),
            namespace => format!("in the namespace {namespace}"),
        };
        let user = self.name();
        let detail =
            format!("{purpose} needs the verb '{verb}' on {plural} {location}, which {user} lacks");
        Err(Problem::new(StatusCode::FORBIDDEN, detail))
    }
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    Some(token.trim()).filter(|token| scheme.eq_ignore_ascii_case("bearer") && !token.is_empty())
}
