//! OTLP traces, set up by OpenTelemetry's standard variables. Without an endpoint no span is made.

use std::time::Duration;

use anyhow::{Context, Result};
use async_trait::async_trait;
use opentelemetry::trace::TracerProvider;
use opentelemetry_http::{Bytes, HttpClient, HttpError, Request, Response};
use opentelemetry_otlp::{SpanExporter, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tokio::runtime::Handle;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::{Layer, Registry};

const ENDPOINTS: [&str; 2] = [
    "OTEL_EXPORTER_OTLP_ENDPOINT",
    "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT",
];
/// The target of the spans that are exported.
const TARGET: &str = "traces";
const EXPORT_TIMEOUT: Duration = Duration::from_secs(10);

/// Dropping it sends the last spans, for which the runtime must still run.
pub struct Traces(SdkTracerProvider);

impl Traces {
    pub fn from_environment(runtime: &Handle) -> Result<Option<Self>> {
        let given = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let disabled = given("OTEL_SDK_DISABLED").is_some_and(|it| it.eq_ignore_ascii_case("true"));
        if disabled || ENDPOINTS.into_iter().all(|name| given(name).is_none()) {
            return Ok(None);
        }
        let client = ExportClient {
            client: reqwest::Client::builder().timeout(EXPORT_TIMEOUT).build()?,
            runtime: runtime.clone(),
        };
        let exporter = SpanExporter::builder()
            .with_http()
            .with_http_client(client)
            .build()
            .context("the OTEL_EXPORTER_OTLP variables must describe OTLP over HTTP")?;
        let mut resource = Resource::builder();
        if given("OTEL_SERVICE_NAME").is_none() {
            resource = resource.with_service_name("caprail");
        }
        let provider = SdkTracerProvider::builder()
            .with_resource(resource.build())
            .with_batch_exporter(exporter);
        Ok(Some(Self(provider.build())))
    }

    pub fn layer(&self) -> impl Layer<Registry> + use<> {
        tracing_opentelemetry::layer()
            .with_tracer(self.0.tracer("caprail"))
            .with_location(false)
            .with_threads(false)
            .with_target(false)
            .with_tracked_inactivity(false)
            .with_filter(Targets::new().with_target(TARGET, Level::DEBUG))
    }
}

impl Drop for Traces {
    fn drop(&mut self) {
        if let Err(cause) = self.0.shutdown() {
            tracing::warn!("the last spans were not sent: {cause}");
        }
    }
}

/// The exporter has a thread of its own, outside the runtime that the client needs.
#[derive(Debug)]
struct ExportClient {
    client: reqwest::Client,
    runtime: Handle,
}

#[async_trait]
impl HttpClient for ExportClient {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let (client, request) = (self.client.clone(), request.try_into()?);
        let sending = self.runtime.spawn(async move {
            let response = client.execute(request).await;
            let response = response.and_then(reqwest::Response::error_for_status);
            let response = response.map_err(reqwest::Error::without_url);
            let response =
                response.inspect_err(|cause| tracing::warn!("spans were not sent: {cause}"))?;
            Ok(Response::new(response.bytes().await?))
        });
        sending.await?
    }
}
