//! What the manifests say at one time, resolved.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use caprail_crds::{Resolved, capability_names, orphans, resolve};
use caprail_pipeline::{Builder, Declared};

use super::surroundings::Surroundings;
use super::{Library, Problem, Secrets};

/// Where the manifests' references lead, if not to the usual places.
#[derive(clap::Args, Clone)]
pub struct Places {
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
pub enum Purpose<'a> {
    /// Their databases are only read.
    Inspect,
    /// Their databases are set up. With a folder of `modules`, no function is compiled here.
    Serve { modules: Option<&'a Path> },
}

#[derive(Default)]
pub struct Reading {
    pub capabilities: Vec<Resolved>,
    /// The faults that show without a source.
    pub problems: BTreeSet<Problem>,
}

impl Reading {
    /// Every Capability, or `only` one. A soft-deleted one is left out, though others may still extend it.
    pub fn of(library: &Library, only: Option<&str>) -> Self {
        let manifests = library.manifests();
        let is_served = |name: &&str| {
            only.is_none_or(|only| only == *name)
                && library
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
        let located = errors.map(|fault| library.locate(fault));
        Self {
            problems: located.chain(library.problems.iter().cloned()).collect(),
            capabilities,
        }
    }

    /// The Capabilities, each with its Secrets and its folder.
    pub fn declared(&self, library: &Library, places: &Places, purpose: Purpose) -> Vec<Declared> {
        let secrets = Arc::new(Secrets {
            folder: places.secrets_dir.clone(),
            declared: library.secrets(),
        });
        let builder = match purpose {
            Purpose::Serve {
                modules: Some(folder),
            } => Builder::Operator(folder.into()),
            _ => Builder::Local(places.compiler_dir.clone()),
        };
        let declare = |resolved: &Resolved| Declared {
            environment: Arc::new(Surroundings::new(
                resolved,
                library,
                secrets.clone(),
                places.data_dir.as_deref(),
                matches!(purpose, Purpose::Serve { .. }),
            )),
            resolved: resolved.clone(),
            builder: builder.clone(),
        };
        self.capabilities.iter().map(declare).collect()
    }
}
