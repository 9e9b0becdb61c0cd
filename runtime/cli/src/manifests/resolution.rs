//! The Capabilities that a set of manifests resolves to, and the directories that their references lead to.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use caprail_crds::{Resolved, capability_names, orphans, resolve};
use caprail_pipeline::{Builder, Declared};

use super::diagnostic::Diagnostic;
use super::environment::LocalEnvironment;
use super::secrets::Secrets;
use super::set::ManifestSet;

/// Where the manifests' references lead, if not to the default directories.
#[derive(clap::Args, Clone)]
pub struct Directories {
    /// A folder of Secrets, with each key in the file NAME/KEY
    #[arg(long, value_name = "DIR")]
    pub secrets_dir: Option<PathBuf>,
    /// Where relative paths resolve [default: beside the manifest]
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
    /// A folder whose node_modules holds assemblyscript and json-as [default: that of the asc on the PATH]
    #[arg(long, value_name = "DIR", env = "CAPRAIL_COMPILER_DIR")]
    pub compiler_dir: Option<PathBuf>,
}

/// What Capabilities are loaded for.
#[derive(Clone, Copy)]
pub enum LoadMode<'a> {
    /// Their databases are only read.
    Inspect,
    /// Their databases are set up. With a folder of `modules`, no function is compiled here.
    Serve { modules: Option<&'a Path> },
}

#[derive(Default)]
pub struct Resolution {
    pub capabilities: Vec<Resolved>,
    /// The errors that show without a source.
    pub diagnostics: BTreeSet<Diagnostic>,
    pub warnings: BTreeSet<Diagnostic>,
}

impl Resolution {
    /// Every Capability, or `only` one. A soft-deleted one is left out, though others may still extend it.
    pub fn of(manifest_set: &ManifestSet, only: Option<&str>) -> Self {
        let manifests = manifest_set.manifests();
        let is_served = |name: &&str| {
            only.is_none_or(|only| only == *name)
                && manifest_set
                    .capability(name)
                    .is_some_and(|(manifest, _)| manifest.deleted_at.is_none())
        };
        let names = capability_names(&manifests).into_iter().filter(is_served);
        let capabilities: Vec<_> = names.filter_map(|name| resolve(&manifests, name)).collect();
        let orphans = orphans(&manifests);
        let errors = capabilities
            .iter()
            .flat_map(|resolved| &resolved.errors)
            .chain(&orphans);
        let located = errors.map(|error| manifest_set.locate(error));
        let warnings = capabilities.iter().flat_map(|resolved| &resolved.warnings);
        Self {
            warnings: warnings.map(|it| manifest_set.locate(it)).collect(),
            diagnostics: located
                .chain(manifest_set.diagnostics.iter().cloned())
                .collect(),
            capabilities,
        }
    }

    /// The Capabilities, each with its Secrets and its folder.
    pub fn declared(
        &self,
        manifest_set: &ManifestSet,
        directories: &Directories,
        mode: LoadMode,
    ) -> Vec<Declared> {
        let secrets = Arc::new(Secrets {
            folder: directories.secrets_dir.clone(),
            declared: manifest_set.secrets(),
        });
        let builder = match mode {
            LoadMode::Serve {
                modules: Some(folder),
            } => Builder::Operator(folder.into()),
            _ => Builder::Local(directories.compiler_dir.clone()),
        };
        let declare = |resolved: &Resolved| Declared {
            environment: Arc::new(LocalEnvironment::new(
                resolved,
                manifest_set,
                secrets.clone(),
                directories.data_dir.as_deref(),
                matches!(mode, LoadMode::Serve { .. }),
            )),
            resolved: resolved.clone(),
            builder: builder.clone(),
        };
        self.capabilities.iter().map(declare).collect()
    }
}
