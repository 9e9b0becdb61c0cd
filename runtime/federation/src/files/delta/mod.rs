//! Delta Lake. `delta_kernel` replays the log, and what it says of each data file becomes a part of a [`ParquetFile`]:
//! its deleted rows, the names of its columns, its partition and its statistics. A scan knows nothing of Delta.

mod columns;
mod engine;
mod log;
mod replay;

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, PoisonError};

use caprail_model::{Error, Result};
use caprail_sources::FileOptions;
use delta_kernel::Engine;
use futures::{StreamExt, TryStreamExt, stream};

use super::parquet_file::ParquetFile;
use super::parquet_footer::ArrowHints;
use super::parquet_schema::CONCURRENT_FETCHES;
use super::snapshot::{Content, Snapshot};
use columns::Columns;
use engine::ConfinedEngine;
pub(super) use log::Log;
use replay::DataFile;

impl Log {
    /// The latest version in the log, as it was listed.
    pub async fn read(self, options: FileOptions) -> Result<Snapshot> {
        let engine = Arc::new(ConfinedEngine::new(self.clone()));
        let (table, listed) = engine.run(replay::latest).await?;
        let columns = Columns::of(&table, &options).map_err(|why| self.refusal(why))?;
        let opened: Vec<_> = stream::iter(listed)
            .map(|data| async {
                let file = self.open(&engine, &data).await?;
                Ok::<_, Error>((data, file))
            })
            .buffered(CONCURRENT_FETCHES)
            .try_collect()
            .await?;
        let by_identity = opened
            .iter()
            .map(|(data, it)| (data.identity(), it.clone()));
        *self.opened.lock().unwrap_or_else(PoisonError::into_inner) =
            HashMap::from_iter(by_identity);
        let files = opened.into_iter().map(|(data, file)| {
            let name = file.name.clone();
            (columns.bind(file, &data)).map_err(|why| self.refusal(format!("in '{name}', {why}")))
        });
        let files = files.collect::<Result<_>>()?;
        let content = Content::of(&columns.served, files).await?;
        let mut version = DefaultHasher::new();
        (table.table_configuration().metadata().id(), table.version()).hash(&mut version);
        Ok(Snapshot::new(
            columns.served,
            content,
            options,
            version.finish(),
        ))
    }

    /// A data file's footer and deleted rows. Neither ever changes, so they are kept from one version to the next.
    async fn open(&self, engine: &Arc<ConfinedEngine>, data: &DataFile) -> Result<ParquetFile> {
        let known = {
            let opened = self.opened.lock().unwrap_or_else(PoisonError::into_inner);
            opened.get(&data.identity()).cloned()
        };
        if let Some(file) = known {
            return Ok(file);
        }
        let location = self.url.join(&data.path);
        let location = location.map_err(|_| self.refusal(format!("'{}' is no path", data.path)))?;
        let stored = self.file(&location).await?;
        if stored.meta.size != data.size {
            return Err(self.incomplete(format!(
                "'{}' has {} bytes, but the log says {}",
                stored.name, stored.meta.size, data.size
            )));
        }
        let mut file = ParquetFile::open(stored, ArrowHints::Ignore).await?;
        if let Some(vector) = data.deletion_vector.clone() {
            let cardinality = vector.cardinality.unsigned_abs();
            let read = engine.run(move |it| vector.read(it.storage_handler(), &it.log.url));
            let deleted = read.await?;
            if deleted.len() != cardinality || deleted.max() >= Some(file.rows()) {
                let name = &file.name;
                return Err(
                    self.refusal(format!("the deletion vector of '{name}' does not fit it"))
                );
            }
            file.deleted = Arc::new(deleted);
        }
        Ok(file)
    }
}
