//! Row rules: which of its tenant's rows a caller may read and change.
//!
//! A catalog compiles each entity's rules once. [`caprail_sources::Secured`] asks the executor for a caller's read
//! conditions, table by table, and `write::authorize` tests the rows that are written.

mod compile;
mod keys;
mod policy;
mod variables;

use caprail_crds::RuleOperation;
use caprail_model::caller::Caller;
use caprail_model::{Condition, Name, Value};
use caprail_sources::{Shared, Table};

use crate::Dataset;

pub(crate) use variables::{VariableUse, list_of, value_of};

/// What restricts one entity beyond its tenant column.
pub(crate) struct EntityRules {
    pub dataset: Dataset,
    /// The to-one relation whose row says which tenant a row belongs to.
    pub tenant_via: Option<Name>,
    /// `None` leaves the rows open to the whole tenant.
    pub rules: Option<Vec<Rule>>,
    /// The tables that deciding a read looks into, and those that deciding a write does.
    pub read_tables: Vec<Shared<Table>>,
    pub write_tables: Vec<Shared<Table>>,
}

pub(crate) struct Rule {
    /// Among the entity's `rules`.
    pub position: usize,
    operations: Vec<RuleOperation>,
    scopes: Vec<String>,
    pub filter: RuleCondition,
    pub check: RuleCondition,
    /// The columns that the caller may write. `None` is all.
    pub columns: Option<Vec<usize>>,
}

/// A `where` or a `check`. The default holds for every row.
#[derive(Clone)]
pub(crate) struct RuleCondition {
    pub text: Option<String>,
    condition: Condition,
    variables: Vec<VariableUse>,
    /// The tables that it looks into.
    tables: Vec<Shared<Table>>,
    /// It calls `now()`, so it is read again for each use.
    uses_clock: bool,
}

impl EntityRules {
    /// Those that are for this operation, and whose scopes and variables the caller has.
    pub fn applicable<'a>(
        &'a self,
        operation: RuleOperation,
        caller: &'a Caller,
    ) -> impl Iterator<Item = &'a Rule> {
        self.rules.iter().flatten().filter(move |rule| {
            rule.operations.contains(&operation)
                && rule.scopes.iter().all(|scope| caller.has_scope(scope))
                && (rule.filter.variables.iter().chain(&rule.check.variables))
                    .all(|it| it.is_met_by(caller))
        })
    }

    /// All that decides which rows a caller may read, but for the rows themselves.
    pub fn read_rights(&self, caller: &Caller) -> Value {
        let mut parts = vec![
            self.tenant_via.as_deref().into(),
            self.rules.is_some().into(),
        ];
        for Rule { filter, .. } in self.applicable(RuleOperation::Read, caller) {
            parts.push(filter.text.as_deref().into());
            let values = filter.variables.iter();
            parts.extend(values.map(|it| Value::from(variables::untyped(&it.variable, caller))));
        }
        Value::List(parts)
    }

    /// False if it is certain, without looking at a row, that no rule allows it.
    pub fn may_allow(&self, operation: RuleOperation, caller: &Caller) -> bool {
        let is_possible = |rule: &Rule| rule.may_allow(operation, caller);
        let on_stored_row = matches!(operation, RuleOperation::Update | RuleOperation::Delete);
        self.rules.is_none()
            || self.applicable(operation, caller).any(is_possible)
                && (!on_stored_row || self.may_allow(RuleOperation::Read, caller))
    }
}

impl Rule {
    fn may_allow(&self, operation: RuleOperation, caller: &Caller) -> bool {
        let may_hold = |it: &RuleCondition| variables::may_hold(&it.condition, caller);
        match operation {
            RuleOperation::Read | RuleOperation::Delete => may_hold(&self.filter),
            RuleOperation::Create => may_hold(&self.check),
            RuleOperation::Update => may_hold(&self.filter) && may_hold(&self.check),
        }
    }

    pub fn may_write(&self, written: &[usize]) -> bool {
        let allowed = self.columns.as_ref();
        allowed.is_none_or(|allowed| written.iter().all(|column| allowed.contains(column)))
    }
}
