//! The query engine: canonical queries and writes in, records out.
//!
//! An [`Engine`] loads a [`Catalog`] of what its sources hold. Rows are reached only through a [`TenantExecutor`],
//! which belongs to one caller. A query is bound to a plan; a plan over one database goes to it as one prepared
//! statement, and any other goes to the federation layer.
//!
//! The engine keeps a caller to its rows, and checks no other access. It reads and writes hidden fields if told to, and its messages may name them.

mod actions;
mod backends;
mod bind;
mod catalog;
mod dataset;
mod ddl;
mod discovery;
mod documents;
mod executions;
mod executor;
mod membership;
mod read;
mod rules;
mod streams;
mod write;

use std::path::PathBuf;
use std::sync::Arc;

use caprail_crds::{Entity, Source};

pub use actions::{Command, Compiled};
pub use caprail_federation::data_file_stem;
pub use caprail_sources::{FairSemaphore, Permit};
pub use catalog::{Catalog, CatalogError};
pub use dataset::{Dataset, FieldInfo, RelationInfo};
pub use ddl::Script;
pub use discovery::{DiscoveredForeignKey, DiscoveredTable};
pub use documents::Collections;
pub use executions::{Execution, ExecutionLog, ExecutionStore};
pub use executor::TenantExecutor;
pub use membership::{MembershipRow, MembershipTable};
pub use read::{Cursors, Read, RowProjection};
pub use streams::Subscription;
pub use write::{Write, mark_assigned};

/// Where the references in a source's settings lead.
pub trait Environment: Send + Sync {
    /// The value, or why there is none.
    fn secret(&self, name: &str, key: &str) -> Result<String, String>;

    fn path(&self, written: &str) -> PathBuf;

    /// Whether a load may install change logs and the tables of documents. Only a server's does.
    fn installs(&self) -> bool {
        false
    }
}

/// One for each Capability, kept across reloads: a source whose settings are unchanged keeps its connections, and a
/// scratch database its rows, for as long as some catalog holds it.
#[derive(Default)]
pub struct Engine {
    opened: backends::BackendCache,
}

impl Engine {
    /// Introspects the sources. What is wrong with one component is a [`CatalogError`], and stops no other.
    pub async fn load(
        &self,
        sources: &[Source],
        entities: &[Entity],
        environment: &dyn Environment,
    ) -> Arc<Catalog> {
        let sources = sources
            .iter()
            .map(|source| self.opened.open(source, environment));
        let mut catalog = Catalog::load(futures::future::join_all(sources).await, entities).await;
        catalog.compile_rules();
        catalog.installs = environment.installs();
        catalog.install_logs().await;
        Arc::new(catalog)
    }
}
