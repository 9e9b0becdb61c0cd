//! `caprail validate`: the operator's checks, without a cluster.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use caprail_crds::{Component, Definition, ErrorClass, Kind, LoadError, Resolved, ValidationError};
use caprail_pipeline::Supervisor;
use serde_json::json;

use crate::manifests::{Diagnostic, Directories, LoadMode, ManifestSet, Resolution};

#[derive(clap::Args)]
pub struct Settings {
    /// Manifest files, or folders that hold them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Also read the Secrets, fetch the issuers' keys, find the tables and compile the Actions, against the real sources
    #[arg(long)]
    live: bool,
    #[arg(long, short, value_enum, default_value_t)]
    output: Output,
    #[command(flatten)]
    directories: Directories,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Output {
    /// One line for each error and warning: FILE:LINE: MESSAGE
    #[default]
    Text,
    /// One object, with `valid`, `faults` and `warnings`
    Json,
}

pub async fn run(settings: Settings) -> Result<()> {
    let manifest_set = ManifestSet::read(&settings.paths, &ManifestSet::default());
    let mut resolution = Resolution::of(&manifest_set, None);
    if resolution.capabilities.is_empty() && resolution.diagnostics.is_empty() {
        let message =
            "no Capability; of a folder, only the YAML and JSON files directly in it are read";
        resolution.diagnostics.extend(
            settings
                .paths
                .iter()
                .map(|path| Diagnostic::new(path, None, message)),
        );
    }
    if settings.live {
        load(&manifest_set, &mut resolution, &settings.directories).await?;
    }
    let Resolution {
        capabilities,
        diagnostics,
        warnings,
    } = &resolution;
    if matches!(settings.output, Output::Text) {
        for warning in warnings {
            println!("{}", warning.as_warning());
        }
    }
    match settings.output {
        Output::Text if diagnostics.is_empty() => capabilities
            .iter()
            .for_each(|resolved| println!("{}", summary(resolved))),
        Output::Text => diagnostics
            .iter()
            .for_each(|diagnostic| println!("{diagnostic}")),
        Output::Json => println!(
            "{:#}",
            json!({"valid": diagnostics.is_empty(), "faults": diagnostics, "warnings": warnings})
        ),
    }
    ensure!(
        diagnostics.is_empty(),
        "{} error{} found",
        diagnostics.len(),
        if diagnostics.len() == 1 { "" } else { "s" }
    );
    Ok(())
}

fn summary(
    Resolved {
        name,
        definition,
        access,
        ..
    }: &Resolved,
) -> String {
    let (entities, actions, packages) = (
        definition.entities.len(),
        definition.actions.len(),
        access.packages.len(),
    );
    format!("{name} is valid (entities: {entities}, Actions: {actions}, Packages: {packages})")
}

/// Loads the Capabilities as a pod would, and adds what is in the report that the operator would get.
async fn load(
    manifest_set: &ManifestSet,
    resolution: &mut Resolution,
    directories: &Directories,
) -> Result<()> {
    let mut supervisor = Supervisor::default();
    supervisor.declare(
        resolution.declared(manifest_set, directories, LoadMode::Inspect),
        &Definition::default(),
    );
    let pipeline = Arc::clone(supervisor.pipeline());
    tokio::select! {
        () = pipeline.settled() => {}
        panic = supervisor.panicked() => bail!("loading a Capability failed: {panic}"),
    }
    pipeline.fetch_issuer_keys().await;
    let mut report = pipeline.report();
    for resolved in &resolution.capabilities {
        let report = report.capabilities.remove(&resolved.name);
        let report = report.unwrap_or_default();
        let locate = |error| manifest_set.locate(&in_manifest(error, resolved, manifest_set));
        let warnings = report.warnings.into_iter().map(|warning| LoadError {
            component: warning.component,
            class: ErrorClass::Invalid,
            message: warning.message,
        });
        resolution.warnings.extend(warnings.map(locate));
        (resolution.diagnostics).extend(report.errors.into_iter().map(locate));
    }
    Ok(())
}

/// Attributes a component's load error to the object that declares the component.
fn in_manifest(
    LoadError {
        component,
        class,
        message,
    }: LoadError,
    resolved: &Resolved,
    manifest_set: &ManifestSet,
) -> ValidationError {
    let listed = |list: &str, name: &str| {
        let declares = |capability: &&String| {
            let items = manifest_set
                .capability(capability)
                .and_then(|(manifest, _)| manifest.spec[list].as_array());
            items.is_some_and(|items| items.iter().any(|item| item["name"] == name))
        };
        let declarer = resolved
            .extends_chain
            .iter()
            .find(declares)
            .unwrap_or(&resolved.name);
        (
            Kind::Capability,
            declarer.clone(),
            format!("spec.{list}[{name}]"),
        )
    };
    let own = |field: &str| (Kind::Capability, resolved.name.clone(), field.to_owned());
    let (kind, object, field) = match component {
        Component::Source(name) => listed("sources", &name),
        Component::Entity(name) => listed("entities", &name),
        Component::Restrictions => own("spec.restrictions"),
        Component::State => own("spec.state"),
        Component::Auth => own("spec.auth"),
        Component::Package(name) => (Kind::Package, name, "spec".into()),
        Component::Action(name) => {
            let object = resolved
                .definition
                .actions
                .get(&name)
                .map_or(name, |action| action.object.clone());
            (Kind::Action, object, "spec".into())
        }
    };
    ValidationError {
        kind,
        object,
        class,
        field,
        message,
    }
}
