//! The backend that holds each source's rows, and the context in which one query runs.

use std::sync::{Arc, Mutex, PoisonError};

use caprail_model::{Name, PlanStep, Value};
use caprail_sources::plan::{Rows, Scalar, Select, Term};
use caprail_sources::{Backend, Bindings, RowPolicy, Secured};
use datafusion::error::Result;

use crate::Folder;
use crate::error::to_datafusion;
use crate::execute::Attempt;
use crate::optimizer::{Node, mark_source_types};

/// Finds each source's backend, already chosen for the caller's tenant.
pub trait Backends: RowPolicy + Send + Sync {
    fn backend(&self, source: &str) -> caprail_model::Result<Arc<dyn Backend>>;
}

/// What one execution of a plan reads from, and the values of its parameters.
#[derive(Clone)]
pub(crate) struct QueryContext {
    pub values: Arc<Vec<Value>>,
    pub attempt: Arc<Attempt>,
    /// Present if the query is only explained, and so must read nothing.
    pub explanation: Option<Arc<Mutex<Vec<PlanStep>>>>,
    backends: Arc<dyn Backends>,
    /// The source of each table that the query reads, unless rules may add more as it runs.
    reads: Option<Arc<[Name]>>,
}

impl QueryContext {
    pub fn new(plan: &Secured, backends: Arc<dyn Backends>) -> Self {
        let select = Node::Select(plan.select());
        let is_whole =
            !(select.inputs().iter()).any(|input| matches!(input.rows, Rows::Extension(_)));
        Self {
            values: Arc::new(plan.bindings().values.to_vec()),
            attempt: Arc::new(Attempt::first()),
            explanation: None,
            backends,
            reads: is_whole.then(|| select.table_sources().into()),
        }
    }

    pub fn bindings(&self) -> Bindings<'_> {
        Bindings::of(self.backends.caller(), &self.values)
    }

    /// A part of the secured plan that is being run.
    pub fn part<'a>(&'a self, select: &'a Select) -> Secured<'a> {
        Secured::trusted(select, self.bindings())
    }

    /// Secures a select that lay inside an extension node, where the pass over the whole plan could not see it.
    pub fn secure(&self, select: &Select) -> Result<(Select, Self)> {
        let secured = Secured::new(select, &self.values, &*self.backends).map_err(to_datafusion)?;
        let (select, values) = secured.into_parts();
        let context = Self {
            values: Arc::new(values),
            ..self.clone()
        };
        Ok((mark_source_types(select), context))
    }

    /// Adds a parameter that has the type of `like`.
    pub fn bind(&mut self, value: Value, like: &Scalar) -> Scalar {
        Arc::make_mut(&mut self.values).push(value);
        Scalar::new(like.ty.clone(), Term::Parameter(self.values.len() - 1))
    }

    pub fn backend(&self, source: &str) -> Result<Arc<dyn Backend>> {
        self.backends.backend(source).map_err(to_datafusion)
    }

    /// A source's backend, unless it is a folder, whose files DataFusion reads itself.
    pub fn remote(&self, source: &str) -> Result<Option<Arc<dyn Backend>>> {
        Ok(Some(self.backend(source)?).filter(|backend| Folder::of(backend).is_none()))
    }

    /// The remote source that can run the whole of `select`, if there is one.
    pub fn pushdown_target(&self, select: &Select) -> Result<Option<(Name, Arc<dyn Backend>)>> {
        let Some(source) = Node::Select(select).sole_source() else {
            return Ok(None);
        };
        let backend = self.remote(&source)?;
        let backend = backend.filter(|backend| backend.evaluates(Node::Select(select)));
        Ok(backend.map(|backend| (source, backend)))
    }

    /// Whether the query reads `source` nowhere but in `select`.
    pub fn reads_only_in(&self, select: &Select, source: &Name) -> bool {
        let times = |reads: &[Name]| reads.iter().filter(|read| *read == source).count();
        (self.reads.as_ref())
            .is_some_and(|all| times(all) <= times(&Node::Select(select).table_sources()))
    }

    /// If the query is only explained, notes what `backend` would be asked and returns true.
    pub fn explains(&self, source: &Name, backend: &dyn Backend, select: &Select) -> Result<bool> {
        let Some(steps) = &self.explanation else {
            return Ok(false);
        };
        let step = PlanStep {
            source: source.clone(),
            statement: Some(backend.explain(&self.part(select)).map_err(to_datafusion)?),
            rules: Vec::new(),
        };
        let mut steps = steps.lock().unwrap_or_else(PoisonError::into_inner);
        if !steps.contains(&step) {
            steps.push(step);
        }
        Ok(true)
    }
}
