//! `caprail ddl`: prints what `caprail serve` would install in a database, for a source whose user may not.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use caprail_crds::Definition;
use caprail_engine::{Engine, Script};

use crate::manifests::{Directories, LoadMode, ManifestSet, Resolution};

#[derive(clap::Args)]
pub struct Settings {
    /// Manifest files, or folders that hold them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The Capability, if the files hold several
    #[arg(long, value_name = "NAME")]
    capability: Option<String>,
    /// The source, if several have change logs or documents
    #[arg(long, value_name = "NAME")]
    source: Option<String>,
    /// Print the script that removes the database's change log and all its triggers. Documents stay
    #[arg(long)]
    remove: bool,
    #[command(flatten)]
    directories: Directories,
}

pub async fn script(settings: Settings) -> Result<String> {
    let manifest_set = ManifestSet::read(&settings.paths, &ManifestSet::default());
    let resolution = Resolution::of(&manifest_set, settings.capability.as_deref());
    if let Some(diagnostic) = resolution.diagnostics.first() {
        bail!("{diagnostic}");
    }
    let all = resolution.declared(&manifest_set, &settings.directories, LoadMode::Inspect);
    let names = all.iter().map(|it| it.resolved.name.as_str()).collect();
    let name = choose("capability", settings.capability.as_deref(), names)?;
    let declared = all.iter().find(|it| it.resolved.name == name);
    let declared = declared.with_context(|| format!("no Capability '{name}'"))?;
    let definition = &declared.resolved.definition;
    let candidates = sources(definition, settings.remove);
    let name = choose("source", settings.source.as_deref(), candidates)?;
    let source = definition.sources.get(name);
    let source = source.with_context(|| format!("no source '{name}'"))?;

    let entities: Vec<_> = definition.entities.values().cloned().collect();
    let actions = definition.actions.values();
    let collections: Vec<_> = actions
        .filter_map(|it| it.spec.documents.as_ref())
        .collect();
    let purpose = match settings.remove {
        true => Script::Remove,
        false => Script::Install,
    };
    let (engine, environment) = (Engine::default(), &*declared.environment);
    let script = engine.script(purpose, source, &entities, &collections, environment);
    script.await.map_err(|it| anyhow!("{}", it.diagnosis()))
}

/// Those with something to install. A log that is to be removed may be one that nothing declares any more.
fn sources(definition: &Definition, removing: bool) -> Vec<&str> {
    let is_used = |name: &&String| {
        let (mut entities, actions) = (definition.entities.values(), definition.actions.values());
        let mut documents = actions.filter_map(|action| action.spec.documents.as_ref());
        entities.any(|entity| entity.source == **name && entity.changes.is_some())
            || documents.any(|documents| documents.source == **name)
    };
    let names = definition
        .sources
        .keys()
        .filter(|name| removing || is_used(name));
    names.map(String::as_str).collect()
}

fn choose<'a>(kind: &str, chosen: Option<&'a str>, known: Vec<&'a str>) -> Result<&'a str> {
    match (chosen, known.as_slice()) {
        (Some(chosen), _) | (None, &[chosen]) => Ok(chosen),
        (None, []) => bail!("the manifests have no {kind} with a change log or documents"),
        (None, several) => bail!("choose one of {} with --{kind}", several.join(", ")),
    }
}
