//! What DataFusion's planner can name: the entities and the functions, and no file, URL or setting.

use std::sync::{Arc, LazyLock};

use caprail_model::suggest::did_you_mean;
use caprail_model::{Aggregate, Error, Parameter};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::TableReference;
use datafusion::config::ConfigOptions;
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::planner::{ContextProvider, ExprPlanner};
use datafusion::logical_expr::{
    AggregateUDF, HigherOrderUDF, LogicalPlan, ScalarUDF, TableSource, WindowUDF,
};
use datafusion::sql::planner::{PlannerContext, SqlToRel};
use datafusion::sql::sqlparser::ast::Statement;

use super::EntityTable;
use super::leaf::Leaf;
use super::numbers::ExactArithmetic;
use crate::columns::sql_type;
use crate::compute::ExactAggregate;
use crate::error::to_datafusion;
use crate::memory;

/// For planning at load. Nothing runs in it.
pub(super) static SESSION: LazyLock<SessionState> = LazyLock::new(|| {
    let mut settings = memory::session_config();
    let options = settings.options_mut();
    options.sql_parser.enable_ident_normalization = false;
    options.sql_parser.parse_float_as_decimal = true;
    options.sql_parser.map_string_types_to_utf8view = false;
    options.sql_parser.default_null_ordering = "nulls_min".into();
    SessionStateBuilder::new()
        .with_config(settings)
        .with_runtime_env(memory::RUNTIME.clone())
        .with_default_features()
        .build()
});

/// The plan of a query, with every type conversion made explicit.
pub(super) fn plan(
    statement: Statement,
    parameters: &[Parameter],
    entities: &[EntityTable],
) -> Result<LogicalPlan> {
    let exact: Arc<dyn ExprPlanner> = Arc::new(ExactArithmetic);
    let catalog = Catalog {
        entities,
        planners: [exact]
            .into_iter()
            .chain(SESSION.expr_planners().iter().cloned())
            .collect(),
    };
    let types = parameters
        .iter()
        .map(|parameter| Some(Arc::new(Field::new("", sql_type(&parameter.ty), true))));
    let mut context = PlannerContext::new().with_prepare_param_data_types(types.collect());
    let plan =
        SqlToRel::new(&catalog).sql_statement_to_plan_with_context(statement, &mut context)?;
    SESSION
        .analyzer()
        .execute_and_check(plan, SESSION.config_options(), |_, _| {})
}

struct Catalog<'a> {
    entities: &'a [EntityTable],
    planners: Vec<Arc<dyn ExprPlanner>>,
}

impl ContextProvider for Catalog<'_> {
    fn get_table_source(&self, name: TableReference) -> Result<Arc<dyn TableSource>> {
        if let Some(entity) = self
            .entities
            .iter()
            .find(|entity| name.schema().is_none() && entity.name == name.table())
        {
            return Ok(provider_as_source(Arc::new(Leaf::of_entity(entity))));
        }
        let hint = match self
            .entities
            .iter()
            .find(|entity| entity.table.name.eq_ignore_ascii_case(name.table()))
        {
            Some(entity) => format!("; did you mean '{}'?", entity.name),
            None => did_you_mean(
                name.table(),
                self.entities.iter().map(|entity| entity.name.as_str()),
            ),
        };
        Err(to_datafusion(Error::bad_request(format!(
            "no entity '{name}'{hint}"
        ))))
    }

    fn get_expr_planners(&self) -> &[Arc<dyn ExprPlanner>] {
        &self.planners
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        SESSION.scalar_functions().get(name).cloned()
    }

    fn get_higher_order_meta(&self, name: &str) -> Option<Arc<HigherOrderUDF>> {
        SESSION.higher_order_functions().get(name).cloned()
    }

    fn get_aggregate_meta(&self, name: &str) -> Option<Arc<AggregateUDF>> {
        match name {
            "sum" => Some(ExactAggregate::function(Aggregate::Sum)),
            "avg" | "mean" => Some(ExactAggregate::function(Aggregate::Avg)),
            _ => SESSION.aggregate_functions().get(name).cloned(),
        }
    }

    fn get_window_meta(&self, name: &str) -> Option<Arc<WindowUDF>> {
        SESSION.window_functions().get(name).cloned()
    }

    fn get_variable_type(&self, _: &[String]) -> Option<DataType> {
        None
    }

    fn options(&self) -> &ConfigOptions {
        SESSION.config_options()
    }

    fn udf_names(&self) -> Vec<String> {
        SESSION.scalar_functions().keys().cloned().collect()
    }

    fn higher_order_function_names(&self) -> Vec<String> {
        SESSION.higher_order_functions().keys().cloned().collect()
    }

    fn udaf_names(&self) -> Vec<String> {
        SESSION.aggregate_functions().keys().cloned().collect()
    }

    fn udwf_names(&self) -> Vec<String> {
        SESSION.window_functions().keys().cloned().collect()
    }
}
