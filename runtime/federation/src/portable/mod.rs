//! Portable SQL: DataFusion's dialect, over entities.
//!
//! A query is planned once. Whatever a select can express exactly becomes one, so that a database runs it prepared. The
//! rest stays a DataFusion plan, a [`LocalPlan`], whose leaves are again such selects.

mod catalog;
mod condition;
mod diagnostics;
mod expression;
mod hoist;
mod leaf;
mod lineage;
mod local_plan;
mod numbers;
mod relation;
mod rewrite;
mod size;
mod source_types;
mod syntax;
mod translate;

use caprail_model::{Direction, Error, Name, Parameter, Result, Type, Value};
use caprail_sources::plan::Rows;
use caprail_sources::{Shared, Table};
use datafusion::logical_expr::LogicalPlan;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use crate::optimizer::Node;
use translate::Translator;

pub(crate) use local_plan::LocalPlan;

/// The parser makes a chain of operators as deep as it is long, before any limit can be checked. Only what is used
/// of a stack takes memory.
const PLANNER_STACK_BYTES: usize = 256 << 20;

/// An entity, as SQL sees it.
#[derive(Clone, Debug)]
pub struct EntityTable {
    /// Such as `order_lines`.
    pub name: String,
    pub table: Shared<Table>,
    /// Never the tenant column.
    pub fields: Vec<EntityField>,
}

#[derive(Clone, Debug)]
pub struct EntityField {
    pub name: Name,
    pub column: usize,
    pub hidden: bool,
    pub as_string: bool,
}

pub struct Portable {
    pub rows: Rows,
    /// The first columns of `rows`. More may follow, for `order`.
    pub columns: Vec<PortableColumn>,
    /// The query's own `ORDER BY`, which whoever selects from `rows` must apply.
    pub order: Vec<(usize, Direction)>,
    /// The parameters of `rows` are the Action's, and then these.
    pub constants: Vec<Value>,
    pub sources: Vec<Name>,
}

pub struct PortableColumn {
    pub name: Name,
    pub as_string: bool,
}

/// An error's message is for the Action's status. It reads no source.
pub async fn compile(
    sql: &str,
    parameters: &[Parameter],
    entities: &[EntityTable],
) -> Result<Portable> {
    let (sql, parameters, entities) = (sql.to_owned(), parameters.to_vec(), entities.to_vec());
    // Planning takes milliseconds of CPU, and a panic in it must fail this Action alone.
    let (runtime, (sender, planned)) = (Handle::current(), oneshot::channel());
    let planner = std::thread::Builder::new().stack_size(PLANNER_STACK_BYTES);
    let started = planner.spawn(move || {
        let _entered = runtime.enter();
        sender.send(plan(&sql, &parameters, &entities)).ok()
    });
    started.map_err(Error::internal)?;
    planned.await.map_err(Error::internal)?
}

fn plan(sql: &str, parameters: &[Parameter], entities: &[EntityTable]) -> Result<Portable> {
    let statement = syntax::parse(sql, parameters, entities)?;
    let tables = syntax::tables(&statement, entities);
    let aliases = syntax::aliases(&statement);
    let diagnose = |failure| diagnostics::of(failure, &tables);
    let plan = catalog::plan(statement, parameters, entities).map_err(diagnose)?;
    let columns = columns(&plan, &aliases)?;
    let mut translator = Translator::new(parameters.len());
    let mut stored = tables.iter().flat_map(|(_, entity)| entity.table.columns());
    translator.knows_infinity =
        stored.all(|it| it.holds_far_dates || !matches!(it.ty, Type::Date | Type::Timestamp));
    let (select, order) = translator.translate(&plan).map_err(diagnose)?.into_result();
    for input in Node::Select(&select).inputs() {
        if let Rows::Extension(extension) = &input.rows {
            LocalPlan::of(extension)
                .and_then(|local_plan| Handle::current().block_on(local_plan.check()))
                .map_err(diagnose)?;
        }
    }
    let sources = Node::Select(&select).sources();
    Ok(Portable {
        rows: Rows::Select(Box::new(select)),
        columns,
        order,
        constants: translator.constants,
        sources,
    })
}

fn columns(plan: &LogicalPlan, aliases: &[String]) -> Result<Vec<PortableColumn>> {
    let column = |(at, name): (usize, &String)| {
        let fields = lineage::fields(plan, at);
        if let Some((entity, field)) = fields.iter().find(|(_, field)| field.hidden) {
            let (entity, field) = (&entity.name, &field.name);
            return Err(Error::bad_request(format!(
                "field '{field}' of {entity} is hidden, so a query cannot return it; leave it out of the result"
            )));
        }
        let name = if aliases.contains(name) || fields.iter().any(|(_, field)| field.name == name) {
            Some(name.as_str())
        } else {
            computed_name(name)
        };
        let name = name.ok_or_else(|| {
            Error::bad_request(format!(
                "column {} of the result has no name; give it one with AS",
                at + 1
            ))
        })?;
        Ok(PortableColumn {
            name: name.into(),
            as_string: fields.iter().any(|(_, field)| field.as_string),
        })
    };
    plan.schema()
        .fields()
        .iter()
        .map(|field| field.name())
        .enumerate()
        .map(column)
        .collect()
}

/// DataFusion names an expression by its text. As in PostgreSQL, a function's result takes the function's name.
fn computed_name(name: &str) -> Option<&str> {
    let is_function = |word: &str| {
        !word.is_empty()
            && word
                .bytes()
                .all(|byte| byte.is_ascii_lowercase() || byte == b'_')
    };
    match name.split_once('(') {
        None => (!name.starts_with('$')).then_some(name),
        Some((function, _)) => {
            (is_function(function) && name.ends_with(')')).then(|| sql_name(function))
        }
    }
}

/// Our own `sum` and `avg` are told from DataFusion's by a prefix.
fn sql_name(function: &str) -> &str {
    function.strip_prefix("exact_").unwrap_or(function)
}
