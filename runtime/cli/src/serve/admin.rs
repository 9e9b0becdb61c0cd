//! The admin port: probes, metrics and status. It takes no credential, so it is never routed.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use caprail_crds::Report;
use caprail_pipeline::Pipeline;
use serde::Serialize;
use tokio::sync::watch;

use super::metrics::{self, Metrics};
use crate::manifests::{Diagnostic, Resolution};

#[derive(Clone, Copy)]
pub enum Phase {
    Starting,
    /// Every Capability has been tried. One whose source is down still counts: it responds, with 503.
    Serving,
    Stopping,
}

pub struct Admin {
    pub pipeline: Arc<Pipeline>,
    pub metrics: Metrics,
    phase: watch::Sender<Phase>,
    declared: watch::Receiver<Arc<Resolution>>,
    /// The last resolution that the pipeline has caught up with, so that status never runs ahead of the responses.
    served: watch::Sender<Arc<Resolution>>,
}

#[derive(Serialize)]
struct Status {
    #[serde(flatten)]
    report: Report,
    /// The errors in the manifests themselves, with their files and lines.
    #[serde(rename = "problems")]
    diagnostics: Vec<String>,
    warnings: Vec<String>,
}

impl Admin {
    pub fn new(pipeline: Arc<Pipeline>, declared: watch::Receiver<Arc<Resolution>>) -> Self {
        let first = declared.borrow().clone();
        Self {
            pipeline,
            metrics: Metrics::default(),
            phase: watch::Sender::new(Phase::Starting),
            served: watch::Sender::new(first),
            declared,
        }
    }

    pub fn enter(&self, phase: Phase) {
        self.phase.send_replace(phase);
    }

    pub fn resolution(&self) -> Arc<Resolution> {
        self.served.borrow().clone()
    }

    pub async fn follow_resolutions(&self) {
        let mut declared = self.declared.clone();
        while declared.changed().await.is_ok() {
            let resolution = declared.borrow_and_update().clone();
            self.pipeline.settled().await;
            self.served.send_replace(resolution);
        }
    }
}

pub fn router(admin: Arc<Admin>) -> Router {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .route("/status", get(status))
        .route("/metrics", get(scrape))
        .fallback(async || {
            (
                StatusCode::NOT_FOUND,
                "try /healthz, /readyz, /metrics or /status\n",
            )
        })
        .with_state(admin)
}

async fn readiness(State(admin): State<Arc<Admin>>) -> (StatusCode, &'static str) {
    match *admin.phase.borrow() {
        Phase::Serving => (StatusCode::OK, "ok\n"),
        Phase::Starting => (StatusCode::SERVICE_UNAVAILABLE, "starting\n"),
        Phase::Stopping => (StatusCode::SERVICE_UNAVAILABLE, "stopping\n"),
    }
}

async fn status(State(admin): State<Arc<Admin>>) -> Json<Status> {
    let report = admin.pipeline.report();
    let declared = admin.declared.borrow().clone();
    // The report may be of a load that has only just ended, and its errors must come with it.
    let resolution = tokio::select! {
        biased;
        () = admin.pipeline.settled() => declared,
        () = std::future::ready(()) => admin.resolution(),
    };
    let lines = |all: &BTreeSet<Diagnostic>| Vec::from_iter(all.iter().map(ToString::to_string));
    let mut warnings = lines(&resolution.warnings);
    for (name, capability) in &report.capabilities {
        warnings.extend((capability.warnings.iter()).map(|warning| format!("{name}: {warning}")));
    }
    Json(Status {
        report,
        diagnostics: lines(&resolution.diagnostics),
        warnings,
    })
}

async fn scrape(State(admin): State<Arc<Admin>>) -> impl IntoResponse {
    let text = admin
        .metrics
        .encode(&admin.pipeline.report(), &admin.resolution());
    ([(CONTENT_TYPE, metrics::MEDIA_TYPE)], text)
}
