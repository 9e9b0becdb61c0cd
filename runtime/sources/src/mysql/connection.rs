//! One connection to MySQL.

use std::sync::Arc;

use async_stream::try_stream;
use async_trait::async_trait;
use caprail_model::{Result, Value};
use futures::FutureExt;
use futures::stream::BoxStream;
use mysql_async::Conn;
use mysql_async::prelude::Queryable;

use super::connector::Endpoint;
use super::kill::SessionLock;
use super::result::{ResultSet, Rows, while_busy};
use super::unprepared::{self, PreparedLimit};
use super::write_zone::WriteZone;
use super::{introspect, values};
use crate::driver::{Cancellation, Connection, LOCK_TIME, RowBuffer};
use crate::statement::Statement;
use crate::{Column, Failure, Outcome, Row, TableSchema};

pub(super) struct MysqlConnection {
    conn: Conn,
    endpoint: Endpoint,
    session_lock: SessionLock,
    /// A statement has been sent, and nobody has seen its last row or error.
    busy: bool,
    limit: Arc<PreparedLimit>,
    has_prepared: bool,
    /// A named lock belongs to the connection, so a commit does not release it.
    holds_locks: bool,
    zone: WriteZone,
}

impl MysqlConnection {
    pub async fn new(
        mut conn: Conn,
        endpoint: Endpoint,
        limit: Arc<PreparedLimit>,
    ) -> Result<Self, Failure> {
        Ok(Self {
            session_lock: SessionLock::take(&mut conn).await?,
            conn,
            endpoint,
            busy: false,
            limit,
            has_prepared: false,
            holds_locks: false,
            zone: WriteZone::default(),
        })
    }

    async fn query(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
    ) -> Result<ResultSet<'_>, Failure> {
        self.zone.select(&mut self.conn, statement.mutates).await?;
        let parameters: Vec<_> = parameters.iter().map(values::encode).collect();
        let prepared = self.prepare(&statement.text).await?;
        let (conn, busy) = (&mut self.conn, &mut self.busy);
        let rows = match prepared {
            Some(prepared) => {
                Rows::Binary(while_busy(busy, conn.exec_iter(prepared, parameters)).await?)
            }
            None => {
                let text = unprepared::inline(&statement.text, &parameters)?;
                Rows::Text(while_busy(busy, conn.query_iter(text)).await?)
            }
        };
        *busy = true;
        Ok(ResultSet { rows, busy })
    }

    /// `None` while the server has no room for it.
    async fn prepare(&mut self, text: &str) -> Result<Option<mysql_async::Statement>, Failure> {
        if self.limit.is_reached() {
            return Ok(None);
        }
        match while_busy(&mut self.busy, self.conn.prep(text)).await {
            Err(error) if self.limit.notice(&error) => Ok(None),
            prepared => {
                self.has_prepared = true;
                Ok(Some(prepared?))
            }
        }
    }
}

#[async_trait]
impl Connection for MysqlConnection {
    /// Closing it frees its prepared statements.
    fn is_open(&self) -> bool {
        !(self.has_prepared && self.limit.is_reached())
    }

    async fn execute_batch(&mut self, sql: &str) -> Result<(), Failure> {
        Ok(while_busy(&mut self.busy, self.conn.query_drop(sql)).await?)
    }

    /// All of a server's databases share the names of locks, which have at most 64 characters. The snapshot is taken
    /// at the first read of a table, and so after the wait.
    async fn lock(&mut self, key: i64) -> Result<(), Failure> {
        let sql = format!(
            "SELECT GET_LOCK(SHA2(CONCAT_WS('.', 'caprail', DATABASE(), '{key}'), 256), {})",
            LOCK_TIME.as_secs()
        );
        self.holds_locks = true;
        let locked = self.conn.query_first::<Option<i64>, _>(sql);
        match while_busy(&mut self.busy, locked).await? {
            Some(Some(1)) => Ok(()),
            _ => Err(Failure::contended(format!("no lock within {LOCK_TIME:?}"))),
        }
    }

    async fn after_transaction(&mut self) -> Result<(), Failure> {
        if std::mem::take(&mut self.holds_locks) {
            let sql = format!("DO RELEASE_ALL_LOCKS(), {}", self.session_lock.expression());
            self.execute_batch(&sql).await?;
        }
        self.zone.select(&mut self.conn, false).await
    }

    async fn run(
        &mut self,
        statement: &Arc<Statement>,
        parameters: Vec<Value>,
    ) -> Result<Outcome, Failure> {
        let mut result = self.query(statement, &parameters).await?;
        let mut buffer = RowBuffer::default();
        while let Some(row) = result.next().await? {
            values::decode(row, &statement.layout, &mut buffer)?;
        }
        let (affected, generated) = (result.affected_rows(), result.last_insert_id());
        result.drop_result().await?;
        // A statement that returns its rows does not count them.
        Ok(Outcome {
            affected: affected.max(buffer.rows.len() as u64),
            rows: buffer.rows,
            generated,
        })
    }

    fn stream(
        &mut self,
        statement: Arc<Statement>,
        parameters: Vec<Value>,
    ) -> BoxStream<'_, Result<Vec<Row>, Failure>> {
        Box::pin(try_stream! {
            let mut result = self.query(&statement, &parameters).await?;
            let mut buffer = RowBuffer::default();
            while let Some(row) = result.next().await? {
                values::decode(row, &statement.layout, &mut buffer)?;
                if let Some(batch) = buffer.take_batch() {
                    yield batch;
                }
            }
            yield buffer.rows;
        })
    }

    async fn describe(&mut self, statement: &Arc<Statement>) -> Result<Vec<Column>, Failure> {
        // A read-only transaction refuses even to prepare a write. Preparing runs nothing.
        // Without a character set for results, each column shows its own collation.
        (self.execute_batch("ROLLBACK; SET character_set_results = NULL")).await?;
        let prepare = self.conn.prep(statement.text.as_str());
        let prepared = while_busy(&mut self.busy, prepare).await;
        (self.execute_batch("SET character_set_results = utf8mb4")).await?;
        let prepared = prepared?;
        let described = prepared.columns().to_vec();
        self.conn.close(prepared).await?;
        introspect::described(self, &described).await
    }

    async fn table(
        &mut self,
        namespace: Option<&str>,
        name: &str,
    ) -> Result<Option<TableSchema>, Failure> {
        introspect::table(self, namespace, name).await
    }

    async fn table_names(&mut self, namespace: Option<&str>) -> Result<Vec<String>, Failure> {
        introspect::table_names(self, namespace).await
    }

    fn abandon(self: Box<Self>) -> Option<Cancellation> {
        let Self {
            conn,
            endpoint,
            session_lock,
            busy,
            ..
        } = *self;
        let conn = busy.then(|| HangUp(Some(conn)))?;
        Some(Box::pin(async move {
            let _until_it_is_killed = conn;
            session_lock.kill_holder(&endpoint).await
        }))
    }
}

/// Closes the socket when dropped. The driver alone would first read all the remaining rows.
struct HangUp(Option<Conn>);

impl Drop for HangUp {
    fn drop(&mut self) {
        if let Some(conn) = self.0.take() {
            drop(conn.disconnect().now_or_never());
        }
    }
}
