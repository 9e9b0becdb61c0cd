//! `GET /openapi.json`: OpenAPI 3.1 for what this caller may use.

mod functions;
mod operations;
mod parameters;
mod paths;
mod schemas;

use caprail_model::{CapabilityInfo, Surface};
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::routes;
use crate::http::Exchange;
use schemas::described_as;

/// What follows from the surface alone.
struct SurfaceDescription {
    tags: Vec<Value>,
    paths: Map<String, Value>,
    schemas: Map<String, Value>,
}

#[derive(Serialize)]
struct OpenApi<'a> {
    openapi: &'static str,
    info: Value,
    servers: Value,
    security: Vec<Value>,
    tags: &'a [Value],
    paths: &'a Map<String, Value>,
    components: Components<'a>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Components<'a> {
    schemas: &'a Map<String, Value>,
    responses: Value,
    security_schemes: Map<String, Value>,
}

pub fn document(exchange: &Exchange, surface: &Surface) -> Vec<u8> {
    let described = surface.derived(describe);
    let schemes = security_schemes(exchange.info());
    let anonymous = exchange.info().accepts_anonymous.then(|| json!({}));
    let document = OpenApi {
        openapi: "3.1.0",
        info: described_as(
            json!({"title": surface.capability, "version": surface.version}),
            surface.description.as_deref(),
        ),
        servers: json!([{"url": exchange.base_url()}]),
        security: (schemes
            .keys()
            .map(|name| json!({name: []}))
            .chain(anonymous))
        .collect(),
        tags: &described.tags,
        paths: &described.paths,
        components: Components {
            schemas: &described.schemas,
            responses: json!({"Problem": operations::problem()}),
            security_schemes: schemes,
        },
    };
    serde_json::to_vec(&document).expect("maps with text keys can always be written to memory")
}

fn describe(surface: &Surface) -> SurfaceDescription {
    let mut described = SurfaceDescription {
        tags: Vec::new(),
        paths: Map::new(),
        schemas: schemas::shared(),
    };
    for action in surface.actions.iter().filter(|it| routes::has_path(it)) {
        let tag = json!({"name": action.name});
        described
            .tags
            .push(described_as(tag, action.description.as_deref()));
        described.paths.extend(paths::of(surface, action));
        described.schemas.extend(schemas::of(surface, action));
    }
    described
}

fn security_schemes(info: &CapabilityInfo) -> Map<String, Value> {
    let mut schemes = Map::new();
    if let Some(issuer) = &info.jwt_issuer {
        let scheme = json!({"type": "http", "scheme": "bearer", "bearerFormat": "JWT"});
        let issued = (!issuer.is_empty()).then(|| format!("A token issued by {issuer}"));
        schemes.insert("jwt".into(), described_as(scheme, issued.as_deref()));
    }
    if info.accepts_api_keys {
        let scheme = json!({
            "type": "apiKey",
            "in": "header",
            "name": "X-API-Key",
            "description": "The key may also be sent as a Bearer token, or as a Basic password",
        });
        schemes.insert("apiKey".into(), scheme);
    }
    schemes
}
