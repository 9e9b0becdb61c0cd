//! Holds a write to its entity's rules.
//!
//! The rules are tested on a row's values, before the write and again as the row is stored, in the write's own
//! transaction. One and the same rule must pass every test.

use caprail_crds::RuleOperation;
use caprail_model::{Error, ErrorKind, Result, Value};
use caprail_sources::Table;
use caprail_sources::plan::{Input, Predicate, Rows, Term};
use caprail_sources::walk::{Node, conjuncts};

use super::row_test::RowTest;
use super::values::subject;
use super::{Writer, table};
use crate::Dataset;
use crate::rules::{EntityRules, Rule};

const WITH_THESE_VALUES: &str = "such a row";

/// The rules that may still allow one write of one row.
pub(super) struct Authorization<'a> {
    rules: &'a EntityRules,
    operation: RuleOperation,
    /// `None` if the entity has no rules, and only `tenantVia`.
    candidates: Option<Vec<&'a Rule>>,
}

impl Authorization<'_> {
    /// For a new row, of which nothing has been tested yet.
    pub fn require_a_rule(&mut self) -> Result<()> {
        self.retain(&vec![true; self.candidates().count()], "a row")
    }

    /// Keeps to the rules under which the caller may write these columns.
    pub fn allow_columns(&mut self, written: &[usize]) -> Result<()> {
        let Some(candidates) = &mut self.candidates else {
            return Ok(());
        };
        let is_refused = |column: &usize| !candidates.iter().any(|rule| rule.may_write(&[*column]));
        let refused: Vec<_> = written.iter().copied().filter(is_refused).collect();
        candidates.retain(|rule| rule.may_write(written));
        if !candidates.is_empty() {
            return Ok(());
        }
        let dataset = &self.rules.dataset;
        let fields = subject(
            dataset,
            if refused.is_empty() {
                written
            } else {
                &refused
            },
        );
        Err(forbidden(format!(
            "no rule lets this caller write {fields} in this row of {}",
            dataset.name()
        )))
    }

    /// Keeps the rules whose test has passed.
    fn retain(&mut self, passed: &[bool], which: &str) -> Result<()> {
        let Some(candidates) = &mut self.candidates else {
            return Ok(());
        };
        let mut passed = passed.iter();
        candidates.retain(|_| passed.next() == Some(&true));
        if !candidates.is_empty() {
            return Ok(());
        }
        let verb = match self.operation {
            RuleOperation::Create => "create",
            RuleOperation::Delete => "delete",
            RuleOperation::Read | RuleOperation::Update => "update",
        };
        let entity = self.rules.dataset.name();
        Err(forbidden(format!(
            "no rule lets this caller {verb} {which} of {entity}"
        )))
    }

    fn candidates(&self) -> impl Iterator<Item = &Rule> {
        self.candidates.iter().flatten().copied()
    }
}

impl<'a> Writer<'a> {
    /// `None` for an entity that only its tenant column restricts.
    pub(super) fn authorization(
        &self,
        dataset: &Dataset,
        operation: RuleOperation,
    ) -> Result<Option<Authorization<'a>>> {
        let executor = self.executor;
        Ok(executor
            .catalog
            .rules_of(table(dataset)?)?
            .map(|rules| Authorization {
                rules,
                operation,
                candidates: (rules.rules.as_ref())
                    .map(|_| rules.applicable(operation, &executor.caller).collect()),
            }))
    }

    /// For the row as it is. False if the caller may not read it, and an error if it may only read it.
    pub(super) async fn allow_stored_row(
        &mut self,
        authorization: &mut Authorization<'_>,
        cells: &[Value],
    ) -> Result<bool> {
        let mut test = RowTest::new(self.executor, authorization.rules);
        let mut predicates = vec![test.readable()?];
        for rule in authorization.candidates() {
            predicates.push(test.rule(&rule.filter)?);
        }
        let passed = self.test_row(test, predicates, cells).await?;
        if passed[0] {
            authorization.retain(&passed[1..], "this row")?;
        }
        Ok(passed[0])
    }

    /// Tests `check` before the write, so that a row cannot be its own justification, and so that a refused write
    /// learns nothing from the table's constraints. `unknown` are the columns that the database is yet to fill.
    pub(super) async fn check_before(
        &mut self,
        authorization: &mut Authorization<'_>,
        cells: &[Value],
        unknown: &[usize],
    ) -> Result<()> {
        let mut test = RowTest::new(self.executor, authorization.rules);
        let own = table(&authorization.rules.dataset)?;
        let can_wait = |predicate: &Predicate| {
            let node = Node::Predicate(predicate);
            let is_unknown =
                |term: &Term| matches!(term, Term::Column(_, at) if unknown.contains(at));
            node.columns().iter().any(|column| is_unknown(&column.term))
                && !node.inputs().into_iter().any(|input| reads(input, own))
        };
        let mut predicates = Vec::new();
        for rule in authorization.candidates() {
            let mut terms = conjuncts(vec![test.rule(&rule.check)?]);
            terms.retain(|term| !can_wait(term));
            predicates.push(Predicate::And(terms));
        }
        let passed = self.test_row(test, predicates, cells).await?;
        authorization.retain(&passed, WITH_THESE_VALUES)
    }

    /// Tests `check` on the row as it has been stored, and tells whether the caller may read it.
    pub(super) async fn check_after(
        &mut self,
        authorization: &mut Authorization<'_>,
        cells: &[Value],
    ) -> Result<bool> {
        let rules = authorization.rules;
        let mut test = RowTest::new(self.executor, rules);
        let mut predicates = vec![test.readable()?, test.owned()?];
        for rule in authorization.candidates() {
            predicates.push(test.rule(&rule.check)?);
        }
        let passed = self.test_row(test, predicates, cells).await?;
        if let (false, Some(via)) = (passed[1], &rules.tenant_via) {
            let entity = rules.dataset.name();
            return Err(Error::unprocessable(format!(
                "a row of {entity} must refer to a '{via}' that exists"
            )));
        }
        authorization
            .retain(&passed[2..], WITH_THESE_VALUES)
            .map(|()| passed[0])
    }
}

/// Two entities may stand on one table.
fn reads(input: &Input, own: &Table) -> bool {
    matches!(&input.rows, Rows::Table(table) if (&table.source, &table.name) == (&own.source, &own.name))
}

pub(super) fn forbidden(message: String) -> Error {
    Error::new(ErrorKind::Forbidden, message)
}
