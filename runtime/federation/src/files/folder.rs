//! A source's tables, each cached as it was last read until its files change.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use caprail_model::{Error, ErrorKind, Result};
use caprail_sources::{FileOptions, Table, TableSchema};
use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use tokio::time::{Instant, timeout_at};

use super::listing::Listing;
use super::snapshot::Snapshot;
use super::store::{Location, Store};
use super::table_files::TableFiles;

/// How long a check waits for files that have never been read, and for a new version of ones that have. The read
/// goes on, but a large file must not hold up a change of access.
const FIRST_READ_TIMEOUT: Duration = Duration::from_secs(20);
const REFRESH_TIMEOUT: Duration = Duration::from_secs(2);

/// A table that nobody has checked for this long is in no catalog.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);

pub struct Folder {
    store: Arc<Store>,
    tables: Mutex<HashMap<TableKey, Arc<Mutex<TableState>>>>,
}

/// A table's name, and how its files are read.
type TableKey = (String, FileOptions);

/// The state of one table, as it is read with one set of options.
struct TableState {
    /// The files as they were last listed, and the result of reading them.
    last: Option<(TableFiles, Result<Arc<Snapshot>>)>,
    /// The check that is under way, or else the last one.
    check: Option<Shared<BoxFuture<'static, Result<Arc<Snapshot>>>>>,
    running: bool,
    started: Instant,
}

impl Folder {
    /// Does no I/O.
    pub fn open(location: Location) -> Result<Self> {
        Ok(Self {
            store: Arc::new(Store::open(location)?),
            tables: Mutex::default(),
        })
    }

    /// Looks at the table's files, and reads them if they have changed. From then on queries see that version.
    ///
    /// It is [`ErrorKind::Unavailable`] if the store is unreachable. Any other error names the files it is about.
    pub async fn table(&self, name: &str, options: &FileOptions) -> Result<TableSchema> {
        Ok(self.check(name, options).await?.schema.clone())
    }

    /// Settings for a table that is refused without any, where they leave no choice. A workbook has some for each sheet.
    pub async fn settings(&self, name: &str) -> Result<Vec<FileOptions>> {
        super::text::settings(Listing::of(&self.store, name).await?).await
    }

    /// The version that the last check found. No error names a file.
    pub(crate) async fn snapshot(&self, table: &Table) -> Result<Arc<Snapshot>> {
        let read = match self.loaded(table) {
            Some(read) => read,
            None => self.check(&table.name, &options_of(table)).await,
        };
        let snapshot = read.map_err(|error| Error::unavailable(error.diagnosis()))?;
        if snapshot.schema.columns != table.schema.columns {
            return Err(Error::new(
                ErrorKind::SchemaChanged,
                "the data source's schema has changed; try again shortly",
            ));
        }
        Ok(snapshot)
    }

    /// The same, unless the table has yet to be read.
    pub(super) fn loaded(&self, table: &Table) -> Option<Result<Arc<Snapshot>>> {
        let state = self.state(&table.name, &options_of(table));
        lock(&state).last.as_ref().map(|(_, read)| read.clone())
    }

    async fn check(&self, name: &str, options: &FileOptions) -> Result<Arc<Snapshot>> {
        let shared = self.state(name, options);
        let (check, started, earlier) = {
            let mut state = lock(&shared);
            let check = match state.check.clone().filter(|_| state.running) {
                Some(check) => check,
                None => {
                    let task = tokio::spawn(refresh(
                        self.store.clone(),
                        shared.clone(),
                        name.to_owned(),
                        options.clone(),
                    ));
                    (state.running, state.started) = (true, Instant::now());
                    state
                        .check
                        .insert(
                            task.map(|ended| ended.map_err(Error::internal)?)
                                .boxed()
                                .shared(),
                        )
                        .clone()
                }
            };
            (
                check,
                state.started,
                state.last.as_ref().map(|(_, read)| read.clone()),
            )
        };
        lock(&self.tables).retain(|_, state| {
            let state = lock(state);
            state.running || state.started.elapsed() < IDLE_TIMEOUT
        });
        let timeout = if earlier.is_some() {
            REFRESH_TIMEOUT
        } else {
            FIRST_READ_TIMEOUT
        };
        let checked = timeout_at(started + timeout, check).await.ok();
        checked
            .or(earlier)
            .unwrap_or_else(|| Err(Error::unavailable(format!("'{name}' is still being read"))))
    }

    fn state(&self, name: &str, options: &FileOptions) -> Arc<Mutex<TableState>> {
        let unread = || {
            Arc::new(Mutex::new(TableState {
                last: None,
                check: None,
                running: false,
                started: Instant::now(),
            }))
        };
        lock(&self.tables)
            .entry((name.to_owned(), options.clone()))
            .or_insert_with(unread)
            .clone()
    }
}

async fn refresh(
    store: Arc<Store>,
    state: Arc<Mutex<TableState>>,
    name: String,
    options: FileOptions,
) -> Result<Arc<Snapshot>> {
    let last = lock(&state).last.clone();
    let listed = TableFiles::list(&store, &name, last.as_ref().map(|(files, _)| files)).await;
    // A file that a Delta log names may yet arrive, and the log does not change when it does.
    let last =
        last.filter(|(_, read)| !matches!(read, Err(error) if error.kind == ErrorKind::NotFound));
    let (listing, read) = match (listed, last) {
        (Ok(listing), Some((earlier, read))) if listing.same_as(&earlier) => (Some(listing), read),
        (Ok(listing), _) => {
            // On a task of its own, so that even a panic in a reader ends the check.
            let read = tokio::spawn(listing.clone().read(store, name.clone(), options)).await;
            if let Ok(Ok(Snapshot { version, rows, .. })) = &read {
                tracing::debug!(table = name, version, rows, "a table's files were read");
            }
            let read = read.map_err(Error::internal).flatten().map(Arc::new);
            (Some(listing), read.inspect(crate::workers::offer))
        }
        (Err(error), _) => (None, Err(error)),
    };
    // A transient error is not cached, so that the next check tries again.
    let transient = read
        .as_ref()
        .err()
        .filter(|error| error.retry_after.is_some())
        .map(|error| Error::unavailable(error.diagnosis()));
    let mut state = lock(&state);
    state.running = false;
    state.last = listing
        .filter(|_| transient.is_none())
        .map(|listing| (listing, read.clone()));
    transient.map_or(read, Err)
}

fn options_of(table: &Table) -> FileOptions {
    table.schema.file.clone().unwrap_or_default()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
