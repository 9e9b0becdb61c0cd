//! Checking a native statement against its database, when its Action is loaded.

use std::sync::Arc;

use caprail_model::{Error, ErrorKind, Name, Parameter, Result};

use super::Database;
use crate::statement::Statement;
use crate::{Column, Native, NativeSql, writer};

impl Database {
    /// Has the database check a native statement. One that does not write must be a query that can be selected from.
    pub async fn compile(
        &self,
        source: Name,
        sql: &str,
        parameters: &[Parameter],
        writes: bool,
    ) -> Result<Native> {
        let dialect = self.driver.dialect();
        let mut sql = NativeSql::parse(sql, parameters, self.driver.product().syntax())?;
        let columns = self.describe(writer::native(dialect, &sql, &[])).await?;
        if writes {
            return Ok(Native {
                source,
                sql,
                columns,
            });
        }
        if columns.is_empty() {
            return Err(Error::bad_request(
                "the statement returns no rows; if it changes data, set writes: true",
            ));
        }
        // MySQL overlooks the order of a derived table that has no limit. One that has a limit refuses a second.
        if !dialect.supports_nested_limit() {
            let limited = sql.followed_by(&format!("\nLIMIT {}", dialect.no_limit()));
            if self
                .describe(writer::native(dialect, &limited, &[]))
                .await
                .is_ok()
            {
                sql = limited;
            }
        }
        let mut derived = writer::native(dialect, &sql, &[]);
        derived.text = format!("SELECT 1 FROM ({}\n) AS t", derived.text);
        self.describe(derived)
            .await
            .map_err(|error| match error.retry_after {
                Some(_) => error,
                None => Error::bad_request(format!(
                    "the statement is not a plain query ({}); if it changes data, set writes: true",
                    error.diagnosis()
                )),
            })?;
        Ok(Native {
            source,
            sql,
            columns,
        })
    }

    async fn describe(&self, statement: Statement) -> Result<Vec<Column>> {
        let mut transaction = self.transaction(None, None, false).await?;
        let columns = transaction
            .lease
            .connection()
            .describe(&Arc::new(statement))
            .await;
        transaction.rollback().await;
        columns.map_err(|failure| match Error::from(failure) {
            error if error.kind == ErrorKind::Unavailable => error,
            error => Error::bad_request(error.diagnosis()),
        })
    }
}
