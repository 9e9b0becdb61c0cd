//! The registry's HTTP: its routes, and what happens around each of them.

use std::collections::HashMap;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{FromRequestParts, Path, RawQuery, Request, State};
use axum::http::header::{ALLOW, LOCATION};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, Uri};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use axum::{Extension, Json, Router};
use caprail_crds::Kind;
use caprail_model::limits;
use caprail_model::suggest::did_you_mean;
use kube::ResourceExt;
use kube::api::DynamicObject;
use serde_json::Value;

use super::caller::{Caller, Target};
use super::objects::ObjectClient;
use super::problem::{Problem, Result};
use super::state::Registry;
use super::{search, submission};
use crate::cache::trimmed;

const COLLECTION: &str = "/api/v1/namespaces/{namespace}/{plural}";

pub fn router(registry: Arc<Registry>) -> Router {
    let one = |rest: &str| format!("{COLLECTION}/{{name}}{rest}");
    let unrouted =
        async || Problem::not_found(format!("the registry's routes start with {COLLECTION}"));
    let wrong_method = async |method: Method| {
        Problem::new(
            StatusCode::METHOD_NOT_ALLOWED,
            format!("{method} is not allowed here"),
        )
    };
    Router::new()
        .route("/api/v1/{plural}", get(find))
        .route(COLLECTION, get(find).post(create))
        .route(&one(""), get(read).put(update).delete(delete))
        .route(&one("/enablement"), put(enable))
        .route(&one("/restore"), post(restore))
        .method_not_allowed_fallback(wrong_method)
        .fallback(unrouted)
        .layer(middleware::from_fn_with_state(
            registry.clone(),
            authenticate_and_audit,
        ))
        .with_state(registry)
}

/// Identifies the caller before anything else is read, bounds the time, and logs each write and each error.
async fn authenticate_and_audit(
    State(registry): State<Arc<Registry>>,
    mut request: Request,
    next: Next,
) -> Response {
    let (method, path) = (request.method().clone(), request.uri().path().to_owned());
    let mut user = String::new();
    let handling = async {
        let caller = Caller::identify(registry, request.headers()).await?;
        user = caller.name().into();
        // An option such as dryRun, passed over in silence, would change what a write does.
        if !method.is_safe() && request.uri().query().is_some_and(|query| !query.is_empty()) {
            return Err(Problem::malformed("a write takes no options in its URL"));
        }
        request.extensions_mut().insert(caller);
        Ok(next.run(request).await)
    };
    let result = tokio::time::timeout(limits::QUERY_TIME, handling).await;
    let mut response = result
        .unwrap_or_else(|_| Err(search::too_slow().into()))
        .into_response();
    let (status, problem) = (
        response.status().as_u16(),
        response.extensions_mut().remove::<Problem>(),
    );
    if !method.is_safe() || problem.is_some() {
        let detail = problem.as_ref().map(|problem| problem.detail.as_str());
        tracing::info!(target: "audit", user, %method, path, status, detail, "the registry answered");
    }
    let Some(problem) = problem else {
        return response;
    };
    let mut rendered = problem.render(&path);
    let allowed = response.headers_mut().remove(ALLOW);
    rendered
        .headers_mut()
        .extend(allowed.map(|methods| (ALLOW, methods)));
    rendered
}

impl FromRequestParts<Arc<Registry>> for Target {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, registry: &Arc<Registry>) -> Result<Self> {
        let path = Path::<HashMap<String, String>>::from_request_parts(parts, registry).await;
        let Path(mut path) = path.map_err(|rejection| Problem::malformed(rejection.body_text()))?;
        // They become parts of the API server's URLs.
        if let Some(invalid) = path.values().find(|name| !submission::is_name(name)) {
            return Err(Problem::not_found(format!(
                "nothing in Kubernetes can be named '{invalid}'"
            )));
        }
        let mut part = |name| path.remove(name).unwrap_or_default();
        let (plural, namespace, name) = (part("plural"), part("namespace"), part("name"));
        let plural_of = |kind| registry.cluster.cache(kind).resource.plural.as_str();
        let kind = Kind::ALL
            .into_iter()
            .find(|kind| plural_of(*kind) == plural);
        let kind = kind.ok_or_else(|| {
            let hint = did_you_mean(&plural, Kind::ALL.map(plural_of));
            Problem::not_found(format!("the registry holds no '{plural}'{hint}"))
        })?;
        let watched = &registry.namespaces;
        if !(watched.is_empty() || namespace.is_empty() || watched.contains(&namespace)) {
            return Err(Problem::not_found(format!(
                "this operator does not watch the namespace {namespace}"
            )));
        }
        Ok(Self {
            kind,
            namespace,
            name,
        })
    }
}

async fn find(
    Extension(caller): Extension<Caller>,
    target: Target,
    RawQuery(query): RawQuery,
) -> Result<Json<Value>> {
    caller.require("list", &target, "a search").await?;
    let cluster = &caller.registry.cluster;
    if !cluster.is_synced() {
        return Err(Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "the operator's caches are not filled yet",
        ));
    }
    let mut objects = cluster.cache(target.kind).all();
    if !target.namespace.is_empty() {
        objects.retain(|object| object.metadata.namespace.as_ref() == Some(&target.namespace));
    }
    let searching = move || search::search(target.kind, &objects, &query.unwrap_or_default());
    let found = tokio::task::spawn_blocking(searching).await;
    Ok(Json(found.map_err(Problem::unavailable)??))
}

async fn create(
    Extension(caller): Extension<Caller>,
    mut target: Target,
    uri: Uri,
    body: Body,
) -> Result<Response> {
    let submitted = submission::object(&target, json(body).await?)?;
    target.name = submitted.name_any();
    let location = [(LOCATION, format!("{}/{}", uri.path(), target.name))];
    let created = ObjectClient::new(&caller, &target)?
        .create(submitted)
        .await?;
    Ok((StatusCode::CREATED, location, show(&target, created)).into_response())
}

async fn read(
    Extension(caller): Extension<Caller>,
    target: Target,
    RawQuery(query): RawQuery,
) -> Result<Json<Value>> {
    let object = ObjectClient::new(&caller, &target)?.read().await?;
    Ok(Json(search::select(
        target.kind,
        &trimmed(object),
        &query.unwrap_or_default(),
    )?))
}

async fn update(
    Extension(caller): Extension<Caller>,
    target: Target,
    body: Body,
) -> Result<Json<Value>> {
    let submitted = submission::object(&target, json(body).await?)?;
    let updated = ObjectClient::new(&caller, &target)?
        .update(submitted)
        .await?;
    Ok(show(&target, updated))
}

async fn delete(Extension(caller): Extension<Caller>, target: Target) -> Result<StatusCode> {
    ObjectClient::new(&caller, &target)?.delete().await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn enable(
    Extension(caller): Extension<Caller>,
    target: Target,
    body: Body,
) -> Result<Json<Value>> {
    only_for_capabilities(&target, "enabled")?;
    let tenants = submission::tenants(json(body).await?)?;
    let enabled = ObjectClient::new(&caller, &target)?.enable(tenants).await?;
    Ok(show(&target, enabled))
}

async fn restore(Extension(caller): Extension<Caller>, target: Target) -> Result<Json<Value>> {
    only_for_capabilities(&target, "restored")?;
    let restored = ObjectClient::new(&caller, &target)?.restore().await?;
    Ok(show(&target, restored))
}

fn only_for_capabilities(target: &Target, done: &str) -> Result<()> {
    match target.kind {
        Kind::Capability => Ok(()),
        _ => Err(Problem::not_found(format!(
            "only a Capability can be {done}"
        ))),
    }
}

fn show(target: &Target, object: DynamicObject) -> Json<Value> {
    Json(search::document(target.kind, &trimmed(object)))
}

async fn json(body: Body) -> Result<Value> {
    let bytes = axum::body::to_bytes(body, limits::BODY_BYTES)
        .await
        .map_err(|_| {
            let detail = format!(
                "the body is larger than the limit of {} MiB, or broke off",
                limits::BODY_BYTES >> 20
            );
            Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail)
        })?;
    // The model's reader is the strict one: it refuses a repeated member, and bounds the nesting.
    let text = caprail_model::Value::from_json(&bytes)?.to_json();
    serde_json::from_str(&text)
        .map_err(|cause| Problem::malformed(format!("the JSON is malformed: {cause}")))
}
