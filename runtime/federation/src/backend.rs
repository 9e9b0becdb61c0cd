//! The backend that holds each source's rows, and the context in which one query runs.

use std::sync::Arc;

use caprail_model::{Name, Tenant, Value};
use caprail_sources::plan::{Scalar, Select, Term};
use caprail_sources::{Bindings, Database, RowPolicy, Secured};
use datafusion::error::Result;

use crate::Folder;
use crate::error::to_datafusion;
use crate::optimizer::{Node, mark_source_types};

#[derive(Clone)]
pub enum Backend {
    Database(Arc<Database>),
    Folder(Arc<Folder>),
}

/// Finds each source's backend, already chosen for the caller's tenant.
pub trait Backends: RowPolicy + Send + Sync {
    fn backend(&self, source: &str) -> caprail_model::Result<Backend>;
}

/// What one execution of a plan reads from, and the values of its parameters.
#[derive(Clone)]
pub(crate) struct QueryContext {
    pub values: Arc<Vec<Value>>,
    backends: Arc<dyn Backends>,
}

impl QueryContext {
    pub fn new(plan: &Secured, backends: Arc<dyn Backends>) -> Self {
        let values = Arc::new(plan.bindings().values.to_vec());
        Self { values, backends }
    }

    pub fn tenant(&self) -> &Tenant {
        &self.backends.caller().tenant
    }

    /// A part of the secured plan that is being run.
    pub fn part<'a>(&'a self, select: &'a Select) -> Secured<'a> {
        Secured::trusted(select, Bindings::of(self.backends.caller(), &self.values))
    }

    /// Secures a select that lay inside an extension node, where the pass over the whole plan could not see it.
    pub fn secure(&self, select: &Select) -> Result<(Select, Self)> {
        let secured = Secured::new(select, &self.values, &*self.backends).map_err(to_datafusion)?;
        let context = Self::new(&secured, self.backends.clone());
        Ok((mark_source_types(secured.select().clone()), context))
    }

    /// Adds a parameter that has the type of `like`.
    pub fn bind(&mut self, value: Value, like: &Scalar) -> Scalar {
        Arc::make_mut(&mut self.values).push(value);
        Scalar::new(like.ty.clone(), Term::Parameter(self.values.len() - 1))
    }

    pub fn backend(&self, source: &str) -> Result<Backend> {
        self.backends.backend(source).map_err(to_datafusion)
    }

    /// The database that can run the whole of `select`, if there is one.
    pub fn pushdown_target(&self, select: &Select) -> Result<Option<(Name, Arc<Database>)>> {
        let Some(source) = Node::Select(select).sole_source() else {
            return Ok(None);
        };
        Ok(match self.backend(&source)? {
            Backend::Database(database) => Some((source, database)),
            Backend::Folder(_) => None,
        })
    }
}
