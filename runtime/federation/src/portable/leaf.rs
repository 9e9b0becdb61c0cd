//! A select as a table of a DataFusion plan. Filters, the projection and the limit are pushed down into it.

use std::sync::Arc;

use async_trait::async_trait;
use caprail_sources::plan::{Input, Predicate, Rows, Scalar};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, DFSchemaRef, internal_datafusion_err, project_schema};
use datafusion::datasource::{DefaultTableSource, provider_as_source};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown, TableScan, TableType, ident,
};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;

use super::relation::Relation;
use super::translate::Translator;
use super::{EntityField, EntityTable};
use crate::columns::sql_type;
use crate::context::QueryContext;
use crate::lower::lower;
use crate::optimizer::{Node, conjuncts};

#[derive(Debug)]
pub(super) struct Leaf {
    /// Further clauses can be added to it.
    pub relation: Relation,
    schema: SchemaRef,
    pub entity: Option<EntityTable>,
}

impl Leaf {
    pub fn of_entity(entity: &EntityTable) -> Self {
        let input = Input {
            alias: 0,
            rows: Rows::Table(entity.table.clone()),
        };
        let relation = Relation::of(input, entity.fields.iter().map(|field| field.column));
        let field = |(field, column): (&EntityField, &Scalar)| {
            Field::new(field.name.as_str(), sql_type(&column.ty), true)
        };
        let schema = Arc::new(Schema::new(Vec::from_iter(
            entity.fields.iter().zip(&relation.columns).map(field),
        )));
        Self {
            relation,
            schema,
            entity: Some(entity.clone()),
        }
    }

    pub fn of(scan: &TableScan) -> Option<&Self> {
        scan.source
            .downcast_ref::<DefaultTableSource>()?
            .table_provider
            .downcast_ref()
    }

    /// A plan that gives the rows of `relation` under the names and types of `schema`.
    pub fn plan(mut relation: Relation, schema: &DFSchemaRef) -> Result<LogicalPlan> {
        if !relation.is_extensible() {
            relation = relation.nested(0);
        }
        relation.select.order.clear();
        let name = |at: usize| format!("c{at}");
        let fields = schema
            .fields()
            .iter()
            .enumerate()
            .map(|(at, field)| Field::new(name(at), field.data_type().clone(), true));
        let leaf = Self {
            relation,
            schema: Arc::new(Schema::new(Vec::from_iter(fields))),
            entity: None,
        };
        let names = schema.iter().enumerate().map(|(at, (table, field))| {
            ident(name(at)).alias_qualified(table.cloned(), field.name())
        });
        LogicalPlanBuilder::scan("\0leaf", provider_as_source(Arc::new(leaf)), None)?
            .project(names)?
            .build()
    }

    /// The plan that reads what `scan` asks of a leaf, for the caller of `context`.
    pub async fn lower(scan: &TableScan, context: &QueryContext) -> Result<LogicalPlan> {
        let leaf = Self::of(scan).ok_or_else(|| internal_datafusion_err!("a table is no leaf"))?;
        let (mut context, mut relation) = (context.clone(), leaf.relation.clone());
        let mut translator = Translator::new(context.values.len());
        for filter in &scan.filters {
            let condition = (leaf.condition(filter, &mut translator))
                .ok_or_else(|| internal_datafusion_err!("{filter} no longer translates"))?;
            relation.select.filter.extend(conjuncts(vec![condition]));
        }
        Arc::make_mut(&mut context.values).extend(translator.constants);
        if let Some(kept) = &scan.projection {
            relation.columns = kept
                .iter()
                .map(|at| leaf.relation.columns[*at].clone())
                .collect();
        }
        relation.select.limit =
            (scan.fetch.and_then(|rows| rows.try_into().ok())).map(Scalar::integer);
        let (select, context) = context.secure(&relation.into_select())?;
        let rows = lower(select, context).await?;
        let columns = rows.scope.0.into_iter().zip(scan.projected_schema.iter());
        let columns = columns.map(|((_, typed), (table, field))| {
            Ok(typed
                .into_sql(field.data_type())?
                .alias_qualified(table.cloned(), field.name()))
        });
        LogicalPlanBuilder::new(rows.plan)
            .project(columns.collect::<Result<Vec<_>>>()?)?
            .build()
    }

    fn condition(&self, filter: &Expr, translator: &mut Translator) -> Option<Predicate> {
        let schema = Arc::new(DFSchema::try_from(self.schema.clone()).ok()?);
        let predicate = translator.over(&schema, &self.relation.columns, |translator| {
            translator.filter_condition(&unnormalize_col(filter.clone()))
        })?;
        (!Node::Predicate(&predicate).has_subquery()).then_some(predicate)
    }
}

#[async_trait]
impl TableProvider for Leaf {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match self.condition(filter, &mut Translator::new(0)) {
            Some(_) => TableProviderFilterPushDown::Exact,
            None => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    /// Only the check at load gets here. A request has put the leaf's own plan in its place.
    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(EmptyExec::new(project_schema(
            &self.schema,
            projection,
        )?)))
    }
}
