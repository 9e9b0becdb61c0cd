//! Statements on the tables that Caprail keeps for itself in a source.

use std::sync::Arc;

use caprail_model::{Parameter, Result, Tenant, Type, Value};
use futures::FutureExt;

use super::{Database, Transaction};
use crate::statement::{Layout, Statement};
use crate::{Bindings, NativeSql, Outcome, Row, writer};

impl Database {
    /// Opens a transaction for Caprail's own maintenance.
    pub(crate) async fn begin_internal(&self) -> Result<Transaction<'_>> {
        self.transaction(None, None, true).await
    }

    /// Runs one of Caprail's own queries, whose result has these types.
    pub(crate) async fn query_internal(&self, sql: &str, types: &[Type]) -> Result<Vec<Row>> {
        self.query_internal_with(sql, types, Vec::new()).await
    }

    pub(crate) async fn query_internal_with(
        &self,
        sql: &str,
        types: &[Type],
        values: Vec<Value>,
    ) -> Result<Vec<Row>> {
        self.run_idempotent(None, |connection| {
            connection.query_internal(Statement::fixed(sql, types.to_vec()), values.clone())
        })
        .await
    }

    /// PostgreSQL's name for the user, quoted.
    pub(crate) async fn current_user(&self) -> Result<String> {
        let rows = self
            .query_internal("SELECT quote_ident(current_user)", &[Type::Text])
            .await?;
        Ok(rows.concat().iter().map(Value::to_text).collect())
    }

    /// Runs Caprail's own statements in one transaction.
    pub(crate) async fn run_script(&self, sql: &str) -> Result<()> {
        let mut transaction = self.begin_internal().await?;
        transaction.run_script(sql).await?;
        transaction.commit().await
    }

    /// Runs one statement outside any transaction. It must be safe to repeat, and take only text and integers for
    /// its `:name` parameters. Its rows have the types in `returns`.
    pub async fn run_internal(
        &self,
        sql: &str,
        tenant: &Tenant,
        arguments: &[(&str, Value)],
        returns: &[Type],
    ) -> Result<Outcome> {
        let declare = |(name, value): &(&str, Value)| Parameter {
            name: (*name).into(),
            ty: match value {
                Value::Integer(_) => Type::Integer,
                _ => Type::Text,
            },
            required: true,
            default: None,
            description: None,
        };
        let parameters: Vec<_> = arguments.iter().map(declare).collect();
        let sql = NativeSql::parse(sql, &parameters, self.driver.product().syntax())?;
        let mut statement = writer::native(self.driver.dialect(), &sql, &[]);
        statement.layout = returns.iter().cloned().map(Layout::Value).collect();
        let values: Vec<_> = arguments.iter().map(|(_, value)| value.clone()).collect();
        let bindings = Bindings {
            caller: None,
            tenant,
            values: &values,
        };
        let values = statement.bind(self.driver.dialect(), bindings)?;
        let statement = Arc::new(statement);
        self.run_idempotent(Some(tenant), |connection| {
            let (statement, values) = (statement.clone(), values.clone());
            async move { connection.run(&statement, values).await }.boxed()
        })
        .await
    }
}
