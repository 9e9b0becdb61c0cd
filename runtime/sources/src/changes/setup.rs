//! Installing the log, and removing it. What Caprail runs is what it prints for an administrator.

use caprail_model::{Error, ErrorKind, Result, Type};

use super::storage::StorageVersion;
use super::{ChangeLog, LogState, TrackedTable, postgres};
use crate::driver::{Product, RowExt};

/// What is done with the statements that a database lacks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Setup {
    Install,
    /// Finds out whether they would succeed, and leaves the database as it is.
    DryRun,
}

/// What a database's catalog says of a table that can be logged.
#[derive(Default)]
pub(super) struct Findings {
    /// Each names changes that a stream would miss or misreport.
    pub warnings: Vec<String>,
    pub storage: Option<StorageVersion>,
}

/// Triggers that depend on more than a table's columns. Replacing them leaves no gap in the log.
#[derive(Default)]
pub(super) struct FurtherTriggers {
    pub script: String,
    pub are_outdated: bool,
}

impl ChangeLog<'_> {
    /// Ensures that a table's changes are recorded, and returns a warning for each kind that cannot be. It only reads
    /// if nothing has changed since the last call.
    pub async fn ensure_installed(
        self,
        tracked: &TrackedTable,
        setup: Setup,
    ) -> Result<Vec<String>> {
        let (database, dialect) = (self.database, self.log_dialect);
        let what = format!("the change log of table '{}'", tracked.table.name);
        let mut findings = dialect.inspect(database, tracked).await?;
        let state = self.installed().await?;
        let registration = self.missing_registration(tracked, &state).await?;
        let registers = !registration.is_empty();
        let further = dialect.further_triggers(database, tracked).await?;
        if registers || further.are_outdated {
            let script = dialect.with_lock_timeout(&(registration + &further.script));
            let installed = async {
                dialect.check_privileges(database, tracked).await?;
                match setup {
                    Setup::DryRun if !dialect.has_transactional_ddl() => Ok(()),
                    _ => self.apply(&script, setup).await,
                }
            };
            (installed.await).map_err(|error| install_error(&what, &error))?;
            if setup == Setup::DryRun {
                return Ok(findings.warnings);
            }
            findings = dialect.inspect(database, tracked).await?;
        }
        let Some(storage) = findings.storage.filter(|_| !tracked.is_internal()) else {
            return Ok(findings.warnings);
        };
        let is_recorded = storage.is_recorded(tracked, &state);
        if is_recorded != Some(true) {
            // A registration has logged a gap already.
            let script = self.storage_update(tracked, &storage, !registers);
            match self.apply(&script, setup).await {
                Err(error) if is_recorded.is_none() && error.kind != ErrorKind::Unavailable => {
                    findings.warnings.push(format!(
                        "streams miss the changes that fire no trigger, such as TRUNCATE, \
                         until the source's user may insert into the change log's tables ({})",
                        error.diagnosis()
                    ))
                }
                stored => stored.map_err(|error| install_error(&what, &error))?,
            }
        }
        Ok(findings.warnings)
    }

    /// The script that starts to record these tables' changes, and that lets the source's user read them.
    pub async fn installation_script(self, tables: &[&TrackedTable]) -> Result<String> {
        let mut script = self.installation(tables);
        for tracked in tables {
            let further = self.log_dialect.further_triggers(self.database, tracked);
            script += &further.await?.script;
        }
        if self.database.driver().product() == Product::Postgres {
            script += &postgres::grants(&self.database.current_user().await?);
        }
        Ok(self.log_dialect.with_lock_timeout(&script))
    }

    /// The script that removes the log, with the triggers of these tables and of all others that write to it.
    pub async fn removal_script(self, tables: &[&TrackedTable]) -> Result<String> {
        let state = self.installed().await?;
        let declared = tables.iter().map(|tracked| &tracked.name);
        let names = state.tables.keys().chain(declared);
        let mut names: Vec<_> = names.map(String::as_str).collect();
        names.sort_unstable();
        names.dedup();
        let script = self.log_dialect.drop_all(&names);
        Ok(self.log_dialect.with_lock_timeout(&script))
    }

    /// Finds out whether a table could be made by `creation` and then logged, and leaves the database as it is.
    pub(crate) async fn dry_run_after(self, creation: &str, tracked: &TrackedTable) -> Result<()> {
        let script = creation.to_owned() + &self.installation(&[tracked]);
        let script = self.log_dialect.with_lock_timeout(&script);
        self.apply(&script, Setup::DryRun).await
    }

    async fn apply(self, script: &str, setup: Setup) -> Result<()> {
        let mut transaction = self.database.begin_internal().await?;
        transaction.run_script(script).await?;
        if setup == Setup::Install {
            return transaction.commit().await;
        }
        transaction.rollback().await;
        Ok(())
    }

    /// The statements that a table needs for its present columns to be logged. Empty if they are.
    async fn missing_registration(
        self,
        tracked: &TrackedTable,
        state: &LogState,
    ) -> Result<String> {
        let registered = state.tables.get(&tracked.name);
        let recording = registered.is_some()
            && self
                .query_flag(&self.log_dialect.triggers_exist(tracked))
                .await?;
        Ok(match registered.filter(|_| recording) {
            Some(known) if known.definition == tracked.definition() => String::new(),
            Some(_) if !self.log_dialect.names_columns() => self.registration(tracked),
            _ => self.installation(&[tracked]),
        })
    }

    /// A log that is not there has no tables.
    async fn installed(self) -> Result<LogState> {
        match self.state().await {
            Err(error) if error.kind == ErrorKind::SchemaChanged => Ok(LogState::default()),
            state => state,
        }
    }

    async fn query_flag(self, query: &str) -> Result<bool> {
        let rows = self
            .database
            .query_internal(query, &[Type::Integer])
            .await?;
        Ok(rows.first().is_some_and(|row| row.flag(0)))
    }

    fn installation(self, tables: &[&TrackedTable]) -> String {
        let each = tables.iter().map(|tracked| {
            let (triggers, registration) = (
                self.log_dialect.create_triggers(tracked),
                self.registration(tracked),
            );
            format!("\n{triggers}{registration}")
        });
        self.log_dialect.create_tables().to_owned() + &each.collect::<String>()
    }

    /// Ends with an entry that has no image, since earlier changes are missing or have other columns.
    fn registration(self, tracked: &TrackedTable) -> String {
        let (prefix, now) = (self.log_dialect.prefix(), self.log_dialect.now());
        let (name, definition) = (&tracked.name, tracked.definition());
        format!(
            "DELETE FROM {prefix}tracked WHERE name = '{name}';\n\
             INSERT INTO {prefix}tracked (name, definition, pruned) VALUES ('{name}', '{definition}', 0);\n\
             INSERT INTO {prefix}changes (tracked, logged_at) VALUES ('{name}', {now});\n"
        )
    }
}

/// It may be fixed with no edit of a manifest, so it counts as transient.
pub(crate) fn install_error(what: &str, error: &Error) -> Error {
    let message = "the data source is not set up for this yet; try again shortly";
    Error::new(ErrorKind::Unavailable, message).caused_by(format!(
        "cannot install {what} ({}); \
         have an administrator run the script that 'caprail ddl' prints",
        error.diagnosis()
    ))
}
