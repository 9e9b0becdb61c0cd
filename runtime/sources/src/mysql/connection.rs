//! One connection to MySQL.

use std::sync::Arc;

use async_stream::try_stream;
use async_trait::async_trait;
use caprail_model::{Result, Value};
use futures::stream::BoxStream;
use mysql_async::prelude::Queryable;
use mysql_async::{BinaryProtocol, Conn, QueryResult};

use super::{introspect, values};
use crate::driver::{CONNECT_TIME, Connection, RowBuffer};
use crate::statement::Statement;
use crate::{Column, Failure, Outcome, Row, TableSchema};

pub(super) struct MysqlConnection(pub Conn);

impl MysqlConnection {
    async fn query(
        &mut self,
        statement: &Statement,
        parameters: &[Value],
    ) -> Result<QueryResult<'_, 'static, BinaryProtocol>, Failure> {
        let prepared = self.0.prep(statement.text.as_str()).await?;
        Ok(self
            .0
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
        Ok(self.0.query_drop(sql).await?)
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
        let prepared = self.0.prep(statement.text.as_str()).await?;
        let columns = prepared
            .columns()
            .iter()
            .map(introspect::described)
            .collect();
        self.0.close(prepared).await?;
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
        if self.0.is_disconnected() {
            return;
        }
        tokio::spawn(async move {
            let kill = async {
                let mut other = Conn::new(self.0.opts().clone()).await?;
                other
                    .query_drop(format!("KILL CONNECTION {}", self.0.id()))
                    .await?;
                other.disconnect().await
            };
            if let Ok(Err(cause)) = tokio::time::timeout(CONNECT_TIME, kill).await {
                tracing::debug!(%cause, "a query was not cancelled");
            }
        });
    }
}
