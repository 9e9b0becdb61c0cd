//! One connection to MySQL.

use std::sync::Arc;

use async_stream::try_stream;
use async_trait::async_trait;
use caprail_model::{Result, Value};
use futures::stream::BoxStream;
use mysql_async::prelude::Queryable;
use mysql_async::{BinaryProtocol, Conn, QueryResult};

use super::write_zone::WriteZone;
use super::{introspect, values};
use crate::driver::{CONNECT_TIME, Connection, LOCK_TIME, RowBuffer};
use crate::statement::Statement;
use crate::{Column, Failure, Outcome, Row, TableSchema};

pub(super) struct MysqlConnection {
    conn: Conn,
    /// A named lock belongs to the connection, so a commit does not release it.
    holds_locks: bool,
    zone: WriteZone,
}

impl MysqlConnection {
    pub fn new(conn: Conn) -> Self {
        Self {
            conn,
            holds_locks: false,
            zone: WriteZone::default(),
        }
    }

    async fn query(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
    ) -> Result<QueryResult<'_, 'static, BinaryProtocol>, Failure> {
        self.zone.select(&mut self.conn, statement.mutates).await?;
        let prepared = self.conn.prep(statement.text.as_str()).await?;
        Ok(self
            .conn
            .exec_iter(
                prepared,
                parameters.iter().map(values::encode).collect::<Vec<_>>(),
            )
            .await?)
    }
}

#[async_trait]
impl Connection for MysqlConnection {
    async fn execute_batch(&mut self, sql: &str) -> Result<(), Failure> {
        Ok(self.conn.query_drop(sql).await?)
    }

    /// All of a server's databases share the names of locks, which have at most 64 characters. The snapshot is taken
    /// at the first read of a table, and so after the wait.
    async fn lock(&mut self, key: i64) -> Result<(), Failure> {
        let sql = format!(
            "SELECT GET_LOCK(SHA2(CONCAT_WS('.', 'caprail', DATABASE(), '{key}'), 256), {})",
            LOCK_TIME.as_secs()
        );
        self.holds_locks = true;
        match self.conn.query_first::<Option<i64>, _>(sql).await? {
            Some(Some(1)) => Ok(()),
            _ => Err(Failure::contended(format!("no lock within {LOCK_TIME:?}"))),
        }
    }

    async fn after_transaction(&mut self) -> Result<(), Failure> {
        if std::mem::take(&mut self.holds_locks) {
            self.execute_batch("DO RELEASE_ALL_LOCKS()").await?;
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
            let (row, bytes) = values::decode(row, &statement.layout)?;
            buffer.push(row, bytes)?;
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
                let (row, bytes) = values::decode(row, &statement.layout)?;
                buffer.push(row, bytes)?;
                if let Some(batch) = buffer.take_batch() {
                    yield batch;
                }
            }
            yield buffer.rows;
        })
    }

    async fn describe(&mut self, statement: &Arc<Statement>) -> Result<Vec<Column>, Failure> {
        // A read-only transaction refuses even to prepare a write. Preparing runs nothing.
        self.execute_batch("ROLLBACK").await?;
        let prepared = self.conn.prep(statement.text.as_str()).await?;
        let columns = prepared
            .columns()
            .iter()
            .map(introspect::described)
            .collect();
        self.conn.close(prepared).await?;
        Ok(columns)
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

    fn abandon(self: Box<Self>) {
        // After a restart of the server the same id may be another's connection, so a dead one is left alone.
        if self.conn.is_disconnected() {
            return;
        }
        tokio::spawn(async move {
            let kill = async {
                let mut other = Conn::new(self.conn.opts().clone()).await?;
                other
                    .query_drop(format!("KILL CONNECTION {}", self.conn.id()))
                    .await?;
                other.disconnect().await
            };
            if let Ok(Err(cause)) = tokio::time::timeout(CONNECT_TIME, kill).await {
                tracing::debug!(%cause, "a query was not cancelled");
            }
        });
    }
}
