//! One caller's conditions on the rows of each table.

use std::sync::Arc;

use caprail_crds::RuleOperation;
use caprail_model::caller::Caller;
use caprail_model::{AppliedRule, Condition, Name, Path, Result, Value, Verb};
use caprail_sources::plan::{Alias, Input, Predicate, Rows, Select};
use caprail_sources::rewrite::NodeMut;
use caprail_sources::walk::{Node, conjuncts};
use caprail_sources::{RowPolicy, Shared, Table};

use super::{EntityRules, RuleCondition};
use crate::bind::Binder;
use crate::{Catalog, Dataset, TenantExecutor};

impl Catalog {
    /// `None` for a table that only its tenant column restricts.
    pub(crate) fn rules_of(&self, table: &Shared<Table>) -> Result<Option<&EntityRules>> {
        let rules = self
            .rules
            .get(table)
            .map(|rules| rules.as_deref().map_err(Clone::clone));
        rules.transpose()
    }

    pub fn has_rules(&self) -> bool {
        !self.rules.is_empty()
    }

    /// The operations that no rule can allow this caller, whatever the row, each with its entity.
    pub fn impossible_operations(&self, caller: &Caller) -> Vec<(Name, Verb)> {
        const VERBS: [(RuleOperation, &[Verb]); 4] = [
            (RuleOperation::Read, &[Verb::List, Verb::Get]),
            (RuleOperation::Create, &[Verb::Create]),
            (RuleOperation::Update, &[Verb::Update]),
            (RuleOperation::Delete, &[Verb::Delete]),
        ];
        let mut impossible = Vec::new();
        for (table, rules) in &self.rules {
            let Some(rules) = rules
                .as_ref()
                .ok()
                .filter(|it| it.dataset.table() == Some(table))
            else {
                continue;
            };
            for (_, verbs) in VERBS.iter().filter(|(it, _)| !rules.may_allow(*it, caller)) {
                impossible.extend(
                    verbs
                        .iter()
                        .map(|verb| (rules.dataset.name().clone(), *verb)),
                );
            }
        }
        impossible.sort();
        impossible
    }

    /// Adds the sources that deciding a read of this table looks into, since they bear on where a plan runs.
    pub(crate) fn add_rule_sources(&self, table: &Shared<Table>, sources: &mut Vec<Name>) {
        let rules = self.rules_of(table).ok().flatten().into_iter();
        for table in rules.flat_map(|rules| &rules.read_tables) {
            if !sources.contains(&table.source) {
                sources.push(table.source.clone());
            }
        }
    }
}

impl TenantExecutor {
    /// A rule's condition on `row`. The tables that it reads are kept to the tenant, and to nothing else.
    pub(crate) fn rule_predicate(
        &self,
        rules: &EntityRules,
        condition: &RuleCondition,
        row: &Input,
        values: &mut Vec<Value>,
        aliases: &mut Alias,
    ) -> Result<Predicate> {
        let condition = condition.current(&self.catalog, &rules.dataset)?;
        self.bind_rule(&rules.dataset, &condition, row, values, aliases)
    }

    /// That the row belongs to the tenant, if its table has no column to say so.
    pub(crate) fn ownership(
        &self,
        rules: &EntityRules,
        row: &Input,
        values: &mut Vec<Value>,
        aliases: &mut Alias,
    ) -> Result<Option<Predicate>> {
        let has_owner = |via: &Name| {
            let condition = Condition::Any(Path::of(via), Condition::And(Vec::new()).into());
            self.bind_rule(&rules.dataset, &condition, row, values, aliases)
        };
        rules.tenant_via.as_ref().map(has_owner).transpose()
    }

    fn bind_rule(
        &self,
        dataset: &Dataset,
        condition: &Condition,
        row: &Input,
        values: &mut Vec<Value>,
        aliases: &mut Alias,
    ) -> Result<Predicate> {
        let binder = Binder::for_rule(&self.catalog, Some(&self.caller), dataset, row);
        let mut predicate = binder.rule(condition, values, aliases)?;
        let mut owned = |input: &Input| match &input.rows {
            Rows::Table(table) => match self.catalog.rules_of(table)? {
                Some(rules) => self.ownership(rules, input, values, aliases),
                None => Ok(None),
            },
            _ => Ok(None),
        };
        NodeMut::Predicate(&mut predicate).each_upward(&mut |node| -> Result<()> {
            if let NodeMut::Select(select) = node {
                select.filter.extend(owned(&select.from)?);
                for join in &mut select.joins {
                    join.on.extend(owned(&join.input)?);
                }
            }
            Ok(())
        })?;
        Ok(predicate)
    }

    /// The read rules of the entities that a select reads, by their source.
    pub(crate) fn applied_rules(&self, select: &Select, source: &str) -> Vec<AppliedRule> {
        let mut applied = Vec::new();
        let tables = Node::Select(select).tables().into_iter();
        for table in tables.filter(|table| table.source == source) {
            let Some(rules) = self.catalog.rules_of(&table).ok().flatten() else {
                continue;
            };
            let entity = rules.dataset.name();
            if rules.rules.is_none() || applied.iter().any(|it: &AppliedRule| it.entity == entity) {
                continue;
            }
            let (before, entity) = (applied.len(), || entity.clone());
            let readable = rules.applicable(RuleOperation::Read, &self.caller);
            let readable =
                readable.filter(|rule| rule.may_allow(RuleOperation::Read, &self.caller));
            applied.extend(readable.map(|rule| AppliedRule {
                entity: entity(),
                position: Some(rule.position),
                condition: rule.filter.text.clone(),
            }));
            if applied.len() == before {
                applied.push(AppliedRule {
                    entity: entity(),
                    position: None,
                    condition: None,
                });
            }
        }
        applied
    }
}

impl RowPolicy for TenantExecutor {
    fn caller(&self) -> &Arc<Caller> {
        &self.caller
    }

    fn restricts_any(&self) -> bool {
        self.catalog.has_rules()
    }

    fn restricts(&self, table: &Shared<Table>) -> bool {
        self.catalog.rules.contains_key(table)
    }

    fn conditions(
        &self,
        row: &Input,
        values: &mut Vec<Value>,
        aliases: &mut Alias,
    ) -> Result<Vec<Predicate>> {
        let Rows::Table(table) = &row.rows else {
            return Ok(Vec::new());
        };
        let Some(rules) = self.catalog.rules_of(table)? else {
            return Ok(Vec::new());
        };
        let mut conditions = Vec::from_iter(self.ownership(rules, row, values, aliases)?);
        let readable = Vec::from_iter(rules.applicable(RuleOperation::Read, &self.caller));
        if rules.rules.is_some() && readable.iter().all(|rule| rule.filter.text.is_some()) {
            let mut ways = Vec::with_capacity(readable.len());
            for rule in readable {
                ways.push(self.rule_predicate(rules, &rule.filter, row, values, aliases)?);
            }
            ways.retain(|way| *way != Predicate::constant(false));
            conditions.push(Predicate::Or(ways));
        }
        Ok(conjuncts(conditions))
    }
}
