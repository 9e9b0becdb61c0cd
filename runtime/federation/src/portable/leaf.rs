//! A select as a table of a DataFusion plan. Filters, the projection and the limit are pushed down into it.

use std::sync::Arc;

use async_trait::async_trait;
use caprail_sources::plan::{Input, Predicate, Rows, Scalar};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, DFSchemaRef, internal_datafusion_err};
use datafusion::datasource::{DefaultTableSource, provider_as_source};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown, TableScan, TableType, ident,
};
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, TryStreamExt, stream};

use super::relation::Relation;
use super::translate::Translator;
use super::{EntityField, EntityTable};
use crate::backend::QueryContext;
use crate::columns::{self, recast, sql_type};
use crate::execute::{RecordBatches, execute, plan_of};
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

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let positions = projection
            .cloned()
            .unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        let schema = Arc::new(self.schema.project(&positions)?);
        // A plan is also built when it is checked, with nothing to run on.
        let Some(context) = session.config().get_extension::<QueryContext>() else {
            return plan_of(schema, || stream::empty().boxed());
        };
        let (mut context, mut relation) = ((*context).clone(), self.relation.clone());
        let mut translator = Translator::new(context.values.len());
        for filter in filters {
            let condition = self
                .condition(filter, &mut translator)
                .ok_or_else(|| internal_datafusion_err!("{filter} no longer translates"))?;
            relation.select.filter.extend(conjuncts(vec![condition]));
        }
        Arc::make_mut(&mut context.values).extend(translator.constants);
        relation.columns = positions
            .iter()
            .map(|at| self.relation.columns[*at].clone())
            .collect();
        relation.select.limit = limit
            .and_then(|rows| rows.try_into().ok())
            .map(Scalar::integer);
        plan_of(schema.clone(), move || {
            read(relation.clone(), context.clone(), schema.clone())
        })
    }
}

fn read(relation: Relation, context: QueryContext, schema: SchemaRef) -> RecordBatches {
    let types: Vec<_> = relation
        .columns
        .iter()
        .map(|column| column.ty.clone())
        .collect();
    let rows = async move {
        let (select, context) = context.secure(&relation.into_select())?;
        execute(select, context).await
    };
    let batches = stream::once(rows)
        .map_ok(|stream| stream.batches)
        .try_flatten();
    let converted = batches.map(move |batch| {
        let batch = batch?;
        let columns = batch.columns().iter().zip(&types).zip(schema.fields());
        let arrays = columns
            .map(|((array, ty), field)| recast(array, ty, field.data_type()))
            .collect::<Result<_>>()?;
        columns::batch(&schema, arrays, batch.num_rows())
    });
    converted.boxed()
}
