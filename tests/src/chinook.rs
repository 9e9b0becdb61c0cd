//! The Chinook example, served from any store.
//!
//! Its rows are the example's own, or the real Chinook's when `$CAPRAIL_CHINOOK_DIR` names the folder of its SQLite
//! file. So a test takes its expected values from the oracle.

use std::ops::Deref;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::{Dataset, Oracle, Server, Store, manifests};

const REAL_FILE: &str = "Chinook_Sqlite_AutoIncrementPKs.sqlite";

/// A server of the Capability `chinook` on its own copy of the data. It can be called as a [`Server`].
pub struct Chinook {
    pub server: Server,
    /// The data as it was at the start.
    pub sql: Oracle,
    pub dataset: Dataset,
}

impl Chinook {
    pub async fn serve(store: Store) -> Self {
        Self::serve_with(store, example()).await
    }

    /// Serves other manifests over the same tables, such as an edited [`example`].
    pub async fn serve_with(store: Store, mut manifests: Vec<Value>) -> Self {
        let sql = oracle();
        let dataset = Dataset::new(&sql, store).await;
        dataset.apply(&mut manifests);
        Self {
            server: Server::start(&manifests::join(&manifests)).await,
            sql,
            dataset,
        }
    }
}

impl Deref for Chinook {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

/// The real Chinook's SQLite file, if the environment names its folder.
pub fn real_file() -> Option<PathBuf> {
    std::env::var_os("CAPRAIL_CHINOOK_DIR").map(|folder| Path::new(&folder).join(REAL_FILE))
}

pub fn oracle() -> Oracle {
    match real_file() {
        Some(file) => Oracle::open(&file),
        None => Oracle::new(&script()),
    }
}

/// The SQL that creates the example's own data.
pub fn script() -> String {
    manifests::example_file("chinook/chinook.sql")
}

/// The manifests of `examples/chinook`.
pub fn example() -> Vec<Value> {
    manifests::example("chinook")
}
