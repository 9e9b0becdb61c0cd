//! What is recorded of each request: its metrics, its span, and a line in the log for those who ask for it.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::Request;
use axum::response::Response;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry_http::HeaderExtractor;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tracing::field::Empty;
use tracing::{Instrument, Span};
use tracing_opentelemetry::OpenTelemetrySpanExt;

use super::admin::Admin;
use super::metrics::RouteLabels;

pub async fn handle(admin: Arc<Admin>, request: Request) -> Response {
    let route = RouteLabels::of(request.uri().path(), &*admin.pipeline).unwrap_or_default();
    let (span, method) = (span(&request, &route), request.method().clone());
    let began = Instant::now();
    let response = caprail_adapters::handle(admin.pipeline.clone(), request);
    let response = response.instrument(span.clone()).await;
    let (status, took) = (response.status(), began.elapsed());
    let request_id = || response.headers().get("x-request-id")?.to_str().ok();
    if !span.is_disabled() {
        span.record("http.response.status_code", i64::from(status.as_u16()));
        span.record("caprail.request_id", request_id());
        span.record(
            "otel.status_code",
            status.is_server_error().then_some("error"),
        );
    }
    tracing::debug!(
        target: "access",
        method = method.as_str(),
        capability = route.capability,
        protocol = route.protocol,
        status = status.as_u16(),
        seconds = took.as_secs_f64(),
        request_id = request_id(),
        "answered"
    );
    admin.metrics.count(route, status.as_u16(), took);
    response
}

/// It continues the caller's `traceparent`. Keys and filters are the caller's data, so it holds no URL.
fn span(request: &Request, route: &RouteLabels) -> Span {
    let method = request.method().as_str();
    let span = tracing::debug_span!(
        target: "traces",
        "request",
        otel.name = format!("{method} /{}/{}", route.capability, route.protocol).trim_end_matches([' ', '/']),
        otel.kind = "server",
        otel.status_code = Empty,
        http.request.method = method,
        http.response.status_code = Empty,
        caprail.capability = route.capability,
        caprail.protocol = route.protocol,
        caprail.request_id = Empty,
    );
    if !span.is_disabled() {
        let parent = TraceContextPropagator::new().extract(&HeaderExtractor(request.headers()));
        // It fails if the span is only for the log.
        drop(span.set_parent(parent));
    }
    span
}
