//! Tests conditions on one row that is given by its values, as a write's transaction sees the other rows.

use caprail_model::{Error, Name, Result, Type, Value};
use caprail_sources::plan::{Alias, Input, Output, Predicate, Rows, Scalar, Select, Term};
use caprail_sources::rewrite::NodeMut;
use caprail_sources::walk::Node;
use caprail_sources::{Row, RowPolicy, Secured, lineage};
use futures::future::BoxFuture;

use super::Writer;
use crate::TenantExecutor;
use crate::bind::parameter;
use crate::rules::{EntityRules, RuleCondition};

/// Conditions on the row at alias 0, with their parameters.
pub(super) struct RowTest<'a> {
    executor: &'a TenantExecutor,
    rules: &'a EntityRules,
    row: Input,
    values: Vec<Value>,
    aliases: Alias,
}

impl<'a> RowTest<'a> {
    pub fn new(executor: &'a TenantExecutor, rules: &'a EntityRules) -> Self {
        let rows = rules.dataset.0.rows.clone();
        Self {
            executor,
            rules,
            row: Input { alias: 0, rows },
            values: Vec::new(),
            aliases: 0,
        }
    }

    pub fn readable(&mut self) -> Result<Predicate> {
        let conditions = self
            .executor
            .conditions(&self.row, &mut self.values, &mut self.aliases);
        conditions.map(Predicate::And)
    }

    pub fn owned(&mut self) -> Result<Predicate> {
        let owned =
            (self.executor).ownership(self.rules, &self.row, &mut self.values, &mut self.aliases);
        Ok(Predicate::And(Vec::from_iter(owned?)))
    }

    pub fn rule(&mut self, condition: &RuleCondition) -> Result<Predicate> {
        (self.executor).rule_predicate(
            self.rules,
            condition,
            &self.row,
            &mut self.values,
            &mut self.aliases,
        )
    }

    /// Puts parameters in the place of the row's columns.
    fn substitute(&mut self, predicate: &mut Predicate, cells: &[Value]) -> Result<()> {
        NodeMut::Predicate(predicate).each_upward(&mut |node| {
            if let NodeMut::Scalar(scalar) = node
                && let Term::Column(0, at) = scalar.term
            {
                let ty =
                    lineage::column_of(&self.row.rows, at).and_then(|it| it.source_type.as_ref());
                *scalar = parameter(&mut self.values, cells[at].clone(), &scalar.ty).typed(ty);
            }
            Ok(())
        })
    }
}

impl Writer<'_> {
    /// Whether each condition holds. Without a subquery in another source, that is one statement.
    pub(super) async fn test_row(
        &mut self,
        mut test: RowTest<'_>,
        mut predicates: Vec<Predicate>,
        cells: &[Value],
    ) -> Result<Vec<bool>> {
        if predicates.iter().all(|it| *it == Predicate::constant(true)) {
            return Ok(vec![true; predicates.len()]);
        }
        for predicate in &mut predicates {
            test.substitute(predicate, cells)?;
            self.fold_other_sources(NodeMut::Predicate(predicate), &mut test.values)
                .await?;
        }
        let flag = |predicate| {
            let case = Term::Case(
                vec![(predicate, Scalar::integer(1))],
                Some(Scalar::integer(0).into()),
            );
            Output::Value(Scalar::new(Type::Integer, case))
        };
        let select = Select {
            output: predicates.into_iter().map(flag).collect(),
            ..Select::of(one_row(test.row))
        };
        let row = self.fetch_trusted(&select, &test.values).await?.concat();
        if row.len() != select.output.len() {
            return Err(Error::internal("the test of a rule gave no row"));
        }
        Ok(row.iter().map(|flag| *flag == Value::Integer(1)).collect())
    }

    /// Replaces each subquery that reaches another source with its result.
    fn fold_other_sources<'f>(
        &'f mut self,
        mut node: NodeMut<'f>,
        values: &'f mut Vec<Value>,
    ) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            match &mut node {
                NodeMut::Predicate(predicate) => {
                    if let Predicate::Exists(select) = &**predicate {
                        if self.reaches_another_source(select) {
                            let select = Select {
                                output: vec![Output::Value(Scalar::integer(1))],
                                limit: Some(Scalar::integer(1)),
                                ..(**select).clone()
                            };
                            let found = self.fetch_trusted(&select, values).await?;
                            **predicate = Predicate::constant(!found.is_empty());
                        }
                        return Ok(());
                    }
                }
                NodeMut::Scalar(scalar) => {
                    if let Term::Subquery(select) = &scalar.term {
                        if self.reaches_another_source(select) {
                            let value = self.fetch_trusted(select, values).await?.concat().pop();
                            **scalar = parameter(values, value.unwrap_or_default(), &scalar.ty);
                        }
                        return Ok(());
                    }
                }
                NodeMut::Select(_) => {}
            }
            for child in node.children() {
                self.fold_other_sources(child, values).await?;
            }
            Ok(())
        })
    }

    fn reaches_another_source(&self, select: &Select) -> bool {
        Node::Select(select)
            .sources()
            .iter()
            .any(|source| *source != self.source)
    }

    /// For a select that holds the conditions that it needs.
    pub(super) async fn fetch_trusted(
        &mut self,
        select: &Select,
        values: &[Value],
    ) -> Result<Vec<Row>> {
        self.fetch_secured(&Secured::trusted(select, self.executor.bindings(values)))
            .await
    }

    /// In the transaction, unless it reaches another source. Then it sees only what has been committed.
    pub(super) async fn fetch_secured(&mut self, plan: &Secured<'_>) -> Result<Vec<Row>> {
        let sources: Vec<Name> = Node::Select(plan.select()).sources();
        match sources.as_slice() {
            [only] if *only == self.source => self.transaction.fetch(plan).await,
            _ => {
                (self
                    .executor
                    .fetch_secured(plan, &self.executor.route(&sources)?))
                .await
            }
        }
    }
}

/// A plan has no select without a table, so this counts none of the table's rows.
fn one_row(table: Input) -> Input {
    let count = Select {
        filter: vec![Predicate::constant(false)],
        groups: Some(0),
        output: vec![Output::Value(Scalar::count())],
        ..Select::of(table)
    };
    Input {
        alias: 0,
        rows: Rows::Select(Box::new(count)),
    }
}
