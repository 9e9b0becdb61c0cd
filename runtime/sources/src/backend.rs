//! What every kind of source offers.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use caprail_model::Result;

use crate::walk::Node;
use crate::{Batches, Database, FileOptions, Secured, Table, TableSchema};

/// The open database or folder behind a source. It is given plans, so it needs no query language of text.
#[async_trait]
pub trait Backend: Any + Send + Sync {
    /// `None` if there is no such table.
    async fn describe(
        &self,
        namespace: Option<&str>,
        name: &str,
        options: &FileOptions,
    ) -> Result<Option<TableSchema>>;

    /// About how many rows a table has, if that is known without reading it.
    async fn estimate(&self, table: &Table) -> Result<Option<u64>>;

    /// Whether it computes this part of a plan over its own tables exactly as the plan means it. Whatever it does not
    /// is computed from its rows.
    fn evaluates(&self, node: Node) -> bool;

    /// The rows of a select that it [evaluates](Self::evaluates), with each table held to its tenant. Dropping the
    /// stream cancels the work.
    fn scan(self: Arc<Self>, plan: &Secured) -> Result<Batches>;

    /// What [`Self::scan`] would do, for a person to read.
    fn explain(&self, plan: &Secured) -> Result<String>;

    /// What takes its writes and follows its changes, unless it is only read.
    fn database(self: Arc<Self>) -> Option<Arc<Database>> {
        None
    }
}

#[async_trait]
impl Backend for Database {
    async fn describe(
        &self,
        namespace: Option<&str>,
        name: &str,
        _: &FileOptions,
    ) -> Result<Option<TableSchema>> {
        self.table(namespace, name).await
    }

    async fn estimate(&self, table: &Table) -> Result<Option<u64>> {
        self.estimated_rows(table).await
    }

    /// Every dialect writes every plan.
    fn evaluates(&self, _: Node) -> bool {
        true
    }

    fn scan(self: Arc<Self>, plan: &Secured) -> Result<Batches> {
        self.stream(plan)
    }

    fn explain(&self, plan: &Secured) -> Result<String> {
        self.sql(plan)
    }

    fn database(self: Arc<Self>) -> Option<Arc<Database>> {
        Some(self)
    }
}
