//! Installing the log, and removing it. What Caprail runs is what it prints for an administrator.

use caprail_model::{Error, ErrorKind, Result, Type};

use super::tracked::untrackable;
use super::{ChangeLog, LogState, TrackedTable, postgres};
use crate::driver::{Product, RowExt};

impl ChangeLog<'_> {
    /// Ensures that a table's changes are recorded. It only reads if they already are.
    pub async fn ensure_installed(self, tracked: &TrackedTable) -> Result<()> {
        if self.database.driver().product() == Product::Postgres
            && self.query_flag(&postgres::row_security(tracked)).await?
        {
            let reason = "row-level security hides rows from this source's user, and would not hide their changes";
            return Err(untrackable(&tracked.table, reason));
        }
        let state = self.installed().await?;
        let registered = state.tables.get(&tracked.name);
        let recording = registered.is_some()
            && self
                .query_flag(&self.log_dialect.triggers_exist(tracked))
                .await?;
        let script = match registered.filter(|_| recording) {
            Some(known) if known.definition == tracked.definition() => return Ok(()),
            Some(_) if !self.log_dialect.names_columns() => self.registration(tracked),
            _ => self.installation(&[tracked]),
        };
        let installed = self.database.run_script(&script).await;
        let what = format!("the change log of table '{}'", tracked.table.name);
        installed.map_err(|error| install_error(&what, &error))
    }

    /// The script that starts to record these tables' changes, and that lets the source's user read them.
    pub async fn installation_script(self, tables: &[&TrackedTable]) -> Result<String> {
        let mut script = self.installation(tables);
        if self.database.driver().product() == Product::Postgres {
            script += &postgres::grants(&self.database.current_user().await?);
        }
        Ok(script)
    }

    /// The script that removes the log, with the triggers of these tables and of all others that write to it.
    pub async fn removal_script(self, tables: &[&TrackedTable]) -> Result<String> {
        let state = self.installed().await?;
        let declared = tables.iter().map(|tracked| &tracked.name);
        let names = state.tables.keys().chain(declared);
        let mut names: Vec<_> = names.map(String::as_str).collect();
        names.retain(|name| {
            name.bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        });
        names.sort_unstable();
        names.dedup();
        Ok(self.log_dialect.drop_all(&names))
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
