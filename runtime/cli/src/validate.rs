//! `caprail validate`: the operator's verdict, without a cluster.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use caprail_crds::{Component, Definition, Kind, LoadError, Resolved, ValidationError};
use caprail_pipeline::Supervisor;
use serde_json::json;

use crate::manifests::{Library, Places, Problem, Purpose, Reading};

#[derive(clap::Args)]
pub struct Settings {
    /// Manifest files, or folders that hold them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Also read the Secrets, find the tables and compile the Actions, against the real sources
    #[arg(long)]
    live: bool,
    #[arg(long, short, value_enum, default_value_t)]
    output: Output,
    #[command(flatten)]
    places: Places,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Output {
    /// One line for each fault: FILE:LINE: MESSAGE
    #[default]
    Text,
    /// One object, with `valid` and `errors`
    Json,
}

pub async fn run(settings: Settings) -> Result<()> {
    let library = Library::read(&settings.paths, &Library::default());
    let mut reading = Reading::of(&library, None);
    if reading.capabilities.is_empty() && reading.problems.is_empty() {
        let message =
            "no Capability; of a folder, only the YAML and JSON files directly in it are read";
        reading.problems.extend(
            settings
                .paths
                .iter()
                .map(|path| Problem::new(path, None, message)),
        );
    }
    if settings.live {
        reading
            .problems
            .extend(live_problems(&library, &reading, &settings.places).await?);
    }
    let Reading {
        capabilities,
        problems,
    } = &reading;
    match settings.output {
        Output::Text if problems.is_empty() => capabilities
            .iter()
            .for_each(|resolved| println!("{}", summary(resolved))),
        Output::Text => problems.iter().for_each(|problem| println!("{problem}")),
        Output::Json => println!(
            "{:#}",
            json!({"valid": problems.is_empty(), "faults": problems})
        ),
    }
    ensure!(
        problems.is_empty(),
        "{} fault{} found",
        problems.len(),
        if problems.len() == 1 { "" } else { "s" }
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

/// Loads the Capabilities as a pod would, and takes the report that the operator would get.
async fn live_problems(
    library: &Library,
    reading: &Reading,
    places: &Places,
) -> Result<BTreeSet<Problem>> {
    let mut supervisor = Supervisor::default();
    supervisor.declare(
        reading.declared(library, places, Purpose::Inspect),
        &Definition::default(),
    );
    let pipeline = Arc::clone(supervisor.pipeline());
    tokio::select! {
        () = pipeline.settled() => {}
        panic = supervisor.panicked() => bail!("loading a Capability failed: {panic}"),
    }
    let mut report = pipeline.report();
    let errors = reading.capabilities.iter().flat_map(|resolved| {
        let live = report
            .capabilities
            .remove(&resolved.name)
            .unwrap_or_default()
            .errors;
        live.into_iter()
            .map(|fault| library.locate(&in_manifest(fault, resolved, library)))
    });
    Ok(errors.collect())
}

/// Lays a piece's fault at the door of the object that declares the piece.
fn in_manifest(
    LoadError {
        component,
        class,
        message,
    }: LoadError,
    resolved: &Resolved,
    library: &Library,
) -> ValidationError {
    let listed = |list: &str, name: &str| {
        let declares = |capability: &&String| {
            let items = library
                .capability(capability)
                .and_then(|(manifest, _)| manifest.spec[list].as_array());
            items.is_some_and(|items| items.iter().any(|item| item["name"] == name))
        };
        let declarer = resolved
            .lineage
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
