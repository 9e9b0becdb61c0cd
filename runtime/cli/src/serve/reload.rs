//! Reads the manifests, hands them to the pipeline, and does so again whenever they or a Secret change.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Error, Result, anyhow, bail};
use caprail_crds::{Definition, capability_names};
use caprail_model::suggest::did_you_mean;
use caprail_pipeline::{Pipeline, Supervisor};
use tokio::sync::watch;
use tokio::time::sleep;

use super::settings::Settings;
use crate::manifests::{Diagnostic, Fingerprint, LoadMode, ManifestSet, Resolution};

const POLL_INTERVAL: Duration = Duration::from_millis(150);
/// Files that stay the same for this long are taken to be written out.
const DEBOUNCE: Duration = Duration::from_millis(40);

pub struct Reloader {
    settings: Settings,
    supervisor: Supervisor,
    fingerprint: Fingerprint,
    manifest_set: ManifestSet,
    resolutions: watch::Sender<Arc<Resolution>>,
}

impl Reloader {
    /// Fails if the files cannot be read, or hold nothing that could be served. Later errors only go to the log.
    pub fn start(settings: Settings) -> Result<Self> {
        let fingerprint = fingerprint(&settings);
        let manifest_set = ManifestSet::read(&settings.paths, &ManifestSet::default());
        if !manifest_set.diagnostics.is_empty() {
            return Err(listing(
                "the manifests cannot be read",
                &manifest_set.diagnostics,
            ));
        }
        let last_good = settings
            .last_good
            .as_deref()
            .map(read_last_good)
            .unwrap_or_default();
        let resolution = read(&settings, &manifest_set);
        check_servable(&settings, &manifest_set, &resolution)?;
        let mut reloader = Self {
            settings,
            supervisor: Supervisor::default(),
            fingerprint,
            manifest_set,
            resolutions: watch::Sender::default(),
        };
        reloader.declare(resolution, &last_good);
        Ok(reloader)
    }

    pub fn pipeline(&self) -> Arc<Pipeline> {
        self.supervisor.pipeline().clone()
    }

    /// Each is sent once it has been declared to the pipeline.
    pub fn resolutions(&self) -> watch::Receiver<Arc<Resolution>> {
        self.resolutions.subscribe()
    }

    /// Returns only if reloading cannot go on.
    pub async fn run(mut self) -> Error {
        loop {
            tokio::select! {
                panic = self.supervisor.panicked() => return anyhow!("loading a Capability failed: {panic}"),
                () = sleep(POLL_INTERVAL) => self.reload_if_changed().await,
            }
        }
    }

    async fn reload_if_changed(&mut self) {
        let seen = fingerprint(&self.settings);
        if seen == self.fingerprint {
            return;
        }
        let manifest_set = ManifestSet::read(&self.settings.paths, &self.manifest_set);
        sleep(DEBOUNCE).await;
        // What was read during a write is dropped, and the next poll tries again.
        if fingerprint(&self.settings) == seen {
            (self.fingerprint, self.manifest_set) = (seen, manifest_set);
            self.declare(
                read(&self.settings, &self.manifest_set),
                &Definition::default(),
            );
        }
    }

    fn declare(&mut self, resolution: Resolution, last_good: &Definition) {
        for diagnostic in resolution
            .diagnostics
            .difference(&self.resolutions.borrow().diagnostics)
        {
            tracing::error!("{diagnostic}");
        }
        for warning in (resolution.warnings).difference(&self.resolutions.borrow().warnings) {
            tracing::warn!("{warning}");
        }
        let modules = self.settings.modules_dir.as_deref();
        let mode = LoadMode::Serve { modules };
        let declared = resolution.declared(&self.manifest_set, &self.settings.directories, mode);
        // In one step, so that the status never has the load of one without the other.
        self.resolutions.send_modify(|current| {
            self.supervisor.declare(declared, last_good);
            *current = Arc::new(resolution);
        });
    }
}

fn fingerprint(settings: &Settings) -> Fingerprint {
    Fingerprint::take(
        &settings.paths,
        settings.directories.secrets_dir.as_deref(),
        settings.modules_dir.as_deref(),
    )
}

fn read(settings: &Settings, manifest_set: &ManifestSet) -> Resolution {
    Resolution::of(manifest_set, settings.capability.as_deref())
}

/// A pod starts whatever its manifests say, since the operator needs its report.
fn check_servable(
    settings: &Settings,
    manifest_set: &ManifestSet,
    resolution: &Resolution,
) -> Result<()> {
    let never_served = Definition::default();
    if settings.last_good.is_some()
        || resolution
            .capabilities
            .iter()
            .any(|resolved| !resolved.is_draft(&never_served))
    {
        return Ok(());
    }
    if !resolution.capabilities.is_empty() {
        return Err(listing(
            "no Capability can be served",
            &resolution.diagnostics,
        ));
    }
    let paths: Vec<_> = settings
        .paths
        .iter()
        .map(|path| path.display().to_string())
        .collect();
    let paths = paths.join(", ");
    match &settings.capability {
        Some(name) => {
            let manifests = manifest_set.manifests();
            bail!(
                "no Capability '{name}' to serve in {paths}{}",
                did_you_mean(name, capability_names(&manifests))
            )
        }
        None => bail!(
            "no Capability to serve in {paths}; of a folder, only the YAML and JSON files directly in it are read"
        ),
    }
}

fn listing<'a>(title: &str, diagnostics: impl IntoIterator<Item = &'a Diagnostic>) -> Error {
    let lines: Vec<_> = diagnostics
        .into_iter()
        .map(|diagnostic| format!("  {diagnostic}"))
        .collect();
    anyhow!("{title}\n{}", lines.join("\n"))
}

/// The present manifests may well serve without it, so a bad file is no reason to stop.
fn read_last_good(file: &Path) -> Definition {
    let text = std::fs::read_to_string(file).map_err(Error::from);
    text.and_then(|text| Ok(Definition::from_json(&text)?))
        .unwrap_or_else(|cause| {
            tracing::warn!(
                "{}: {cause}; there is nothing to fall back on",
                file.display()
            );
            Definition::default()
        })
}
