//! What decides a table's rows: the files under its name, or a Delta log.

use std::sync::Arc;

use caprail_model::Result;
use caprail_sources::FileOptions;

use super::delta::Log;
use super::listing::Listing;
use super::snapshot::Snapshot;
use super::store::Store;
use super::table_format;

#[derive(Clone)]
pub(super) enum TableFiles {
    Plain(Listing),
    Delta(Log),
}

impl TableFiles {
    /// It looks first for what the table was `earlier`, so that a check takes few requests.
    pub async fn list(store: &Arc<Store>, table: &str, earlier: Option<&Self>) -> Result<Self> {
        if let Some(Self::Delta(earlier)) = earlier
            && let Some(log) = Log::of(store, table).await?
        {
            return Ok(Self::Delta(log.following(earlier)));
        }
        // A listing refuses a folder that has a log.
        let refusal = match Listing::of(store, table).await {
            Err(refusal) if refusal.retry_after.is_none() => refusal,
            listed => return listed.map(Self::Plain),
        };
        if let Some(log) = Log::of(store, table).await? {
            return Ok(Self::Delta(log));
        }
        table_format::check_enclosing(store, table).await?;
        Err(refusal)
    }

    pub fn same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Plain(this), Self::Plain(other)) => this.same_as(other),
            (Self::Delta(this), Self::Delta(other)) => this.same_as(other),
            _ => false,
        }
    }

    pub async fn read(
        self,
        store: Arc<Store>,
        table: String,
        options: FileOptions,
    ) -> Result<Snapshot> {
        let listing = match self {
            Self::Plain(listing) => listing,
            Self::Delta(log) => return log.read(options).await,
        };
        let is_folder = listing.files[0].name != table.trim_start_matches("./");
        if is_folder {
            table_format::check_enclosing(&store, &table).await?;
        }
        let version = store.digest(&listing.files);
        Snapshot::read(listing, options, version).await
    }
}
