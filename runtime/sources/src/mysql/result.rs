//! The result of a statement, whether that was prepared or sent as text.

use mysql_async::{BinaryProtocol, QueryResult, Row, TextProtocol};

use crate::Failure;

pub(super) struct ResultSet<'a> {
    pub rows: Rows<'a>,
    /// The connection's flag, which is cleared once the server has sent its last row or an error.
    pub busy: &'a mut bool,
}

pub(super) enum Rows<'a> {
    Binary(QueryResult<'a, 'static, BinaryProtocol>),
    Text(QueryResult<'a, 'static, TextProtocol>),
}

impl ResultSet<'_> {
    pub async fn next(&mut self) -> Result<Option<Row>, Failure> {
        let row = match &mut self.rows {
            Rows::Binary(rows) => rows.next().await,
            Rows::Text(rows) => rows.next().await,
        };
        *self.busy = matches!(row, Ok(Some(_)));
        Ok(row?)
    }

    pub fn affected_rows(&self) -> u64 {
        match &self.rows {
            Rows::Binary(rows) => rows.affected_rows(),
            Rows::Text(rows) => rows.affected_rows(),
        }
    }

    pub fn last_insert_id(&self) -> Option<u64> {
        match &self.rows {
            Rows::Binary(rows) => rows.last_insert_id(),
            Rows::Text(rows) => rows.last_insert_id(),
        }
    }

    /// Skips a procedure's further results.
    pub async fn drop_result(self) -> Result<(), Failure> {
        match self.rows {
            Rows::Binary(rows) => Ok(while_busy(self.busy, rows.drop_result()).await?),
            Rows::Text(rows) => Ok(while_busy(self.busy, rows.drop_result()).await?),
        }
    }
}

/// Leaves the flag set if the work is dropped before it ends.
pub(super) async fn while_busy<T>(busy: &mut bool, work: impl Future<Output = T>) -> T {
    *busy = true;
    let done = work.await;
    *busy = false;
    done
}
