//! Resolves the names in each entity's rules, and checks their types, when a catalog loads.

use std::borrow::Cow;
use std::sync::Arc;

use caprail_crds::{Entity, RowRule, RuleOperation};
use caprail_filter::{Member, Node, Resolver};
use caprail_model::suggest::did_you_mean;
use caprail_model::{Condition, Error, ErrorKind, Name, Path, Result};
use caprail_sources::plan::{Input, Predicate, Rows};
use caprail_sources::walk;
use caprail_sources::{Shared, Table};
use chrono::Utc;

use super::{EntityRules, Rule, RuleCondition};
use crate::bind::Binder;
use crate::{Catalog, Dataset};

impl Catalog {
    /// An entity whose rules do not compile is not served, and no plan can read its table.
    pub(crate) fn compile_rules(&mut self) {
        let declared = self.declared().iter().filter(|it| it.is_restricted());
        let compiled = declared.filter_map(|entity| {
            let dataset = self.dataset(&entity.name).ok()?;
            let rules = self.entity_rules(entity, dataset);
            let rules = rules.and_then(|rules| Ok((rules, self.check_keys(entity, dataset)?)));
            Some((entity.clone(), dataset.table()?.clone(), rules))
        });
        for (entity, table, rules) in Vec::from_iter(compiled) {
            if let Ok((_, Some(warning))) = &rules {
                self.warn(&entity.name, warning);
            }
            let unserved = |error: Error| {
                self.refuse(&entity, error.clone());
                Error::unavailable(format!("entity '{}': {}", entity.name, error.diagnosis()))
            };
            let rules = rules.map(|(rules, _)| Arc::new(rules)).map_err(unserved);
            self.rules.insert(table, rules);
        }
    }

    fn entity_rules(&self, entity: &Entity, dataset: &Dataset) -> Result<EntityRules> {
        let rule = |(position, declared)| self.rule(dataset, position, declared);
        let rules = entity.rules.as_ref();
        let rules = rules.map(|rules| {
            rules
                .iter()
                .enumerate()
                .map(rule)
                .collect::<Result<Vec<_>>>()
        });
        let rules = rules.transpose()?;
        let owner = self.owner_tables(entity, 0).map_err(within("tenantVia"))?;
        let (mut read_tables, mut write_tables) = (owner, Vec::new());
        for rule in rules.iter().flatten() {
            if rule.operations.contains(&RuleOperation::Read) {
                read_tables.extend_from_slice(&rule.filter.tables);
            }
            if rule.operations.iter().any(|it| *it != RuleOperation::Read) {
                write_tables.extend(rule.filter.tables.iter().chain(&rule.check.tables).cloned());
            }
        }
        Ok(EntityRules {
            dataset: dataset.clone(),
            tenant_via: entity.tenant_via.as_deref().map(Name::from),
            rules,
            read_tables,
            write_tables,
        })
    }

    fn rule(&self, dataset: &Dataset, position: usize, declared: &RowRule) -> Result<Rule> {
        let at = |field: &str| format!("rules[{position}].{field}");
        let filter = self.rule_condition(dataset, declared.r#where.as_deref(), &at("where"))?;
        let check = match &declared.check {
            Some(text) => self.rule_condition(dataset, Some(text), &at("check"))?,
            None => filter.clone(),
        };
        let column = |name: &String| Ok(dataset.written_field(name)?.column);
        let columns =
            (declared.fields.as_ref()).map(|names| names.iter().map(column).collect::<Result<_>>());
        Ok(Rule {
            position,
            operations: declared.operations.clone(),
            scopes: declared.scopes.clone(),
            columns: columns.transpose().map_err(within(&at("fields")))?,
            filter,
            check,
        })
    }

    /// The tables that lie between an entity and the tenant column that says whose its rows are.
    fn owner_tables(&self, entity: &Entity, depth: usize) -> Result<Vec<Shared<Table>>> {
        let Some(name) = &entity.tenant_via else {
            return Ok(Vec::new());
        };
        let relation = self.served_relation(self.dataset(&entity.name)?, name)?;
        let owner = self.declared().iter().find(|it| it.name == relation.target);
        let owner = owner.filter(|it| it.tenant_column.is_some() || it.tenant_via.is_some());
        let cause = match owner {
            _ if relation.many => {
                format!("'{name}' is a to-many relation; name one that leads to a single row")
            }
            _ if depth > self.declared().len() => format!("'{name}' leads back to where it starts"),
            None => format!(
                "{} has neither a tenantColumn nor a tenantVia",
                relation.target
            ),
            Some(owner) => {
                let own = relation.hops.iter().map(|hop| hop.table.clone());
                return Ok(own.chain(self.owner_tables(owner, depth + 1)?).collect());
            }
        };
        Err(Error::bad_request(cause))
    }

    fn rule_condition(
        &self,
        dataset: &Dataset,
        text: Option<&str>,
        field: &str,
    ) -> Result<RuleCondition> {
        let (condition, uses_clock) = self.parse_condition(dataset, text, field)?;
        let row = Input {
            alias: 0,
            rows: dataset.0.rows.clone(),
        };
        let binder = Binder::for_rule(self, None, dataset, &row);
        let (predicate, variables) = binder.describe_rule(&condition).map_err(within(field))?;
        Ok(RuleCondition {
            text: text.map(String::from),
            condition,
            variables,
            tables: self.tables_of(&predicate).map_err(within(field))?,
            uses_clock,
        })
    }

    /// Also tells whether it calls `now()`.
    fn parse_condition(
        &self,
        dataset: &Dataset,
        text: Option<&str>,
        field: &str,
    ) -> Result<(Condition, bool)> {
        let needs_an_edit = |error: Error| match error.kind {
            ErrorKind::Unavailable => error,
            _ => Error::bad_request(error.diagnosis()),
        };
        let node = Node::parse(field, text.unwrap_or("true")).map_err(needs_an_edit)?;
        let mut binder = caprail_filter::Binder::for_rule(Utc::now());
        let members = Members {
            catalog: self,
            dataset,
        };
        let condition = binder.condition(&node, &members).map_err(needs_an_edit)?;
        Ok((condition, binder.clock().is_some()))
    }

    fn tables_of(&self, predicate: &Predicate) -> Result<Vec<Shared<Table>>> {
        let mut tables = Vec::new();
        for input in walk::Node::Predicate(predicate).inputs() {
            let Rows::Table(table) = &input.rows else {
                continue;
            };
            tables.push(table.clone());
            let mut entities = self.declared().iter();
            let is_its = |it: &&Entity| {
                self.dataset(&it.name)
                    .is_ok_and(|it| it.table() == Some(table))
            };
            if let Some(entity) = entities.find(is_its) {
                tables.extend(self.owner_tables(entity, 0)?);
            }
        }
        Ok(tables)
    }

    /// A relation to an entity that is not served is left out of its dataset, which is no error of the rule's.
    fn served_relation<'a>(
        &self,
        dataset: &'a Dataset,
        name: &str,
    ) -> Result<&'a crate::RelationInfo> {
        let entity = self.declared().iter().find(|it| it.name == dataset.name());
        let is_declared = entity.is_some_and(|it| it.relations.iter().any(|it| it.name == name));
        dataset.relation(name).map_err(|error| match is_declared {
            true => Error::unavailable(format!(
                "relation '{name}' leads to an entity that is not served"
            )),
            false => error,
        })
    }
}

/// Says where in the entity an error lies. One that is not transient needs an edit.
fn within(field: &str) -> impl Fn(Error) -> Error {
    move |error| {
        let message = format!("{field}: {}", error.diagnosis());
        match error.kind {
            ErrorKind::Unavailable => Error::unavailable(message),
            _ => Error::bad_request(message),
        }
    }
}

impl RuleCondition {
    /// As of this moment.
    pub fn current(&self, catalog: &Catalog, dataset: &Dataset) -> Result<Cow<'_, Condition>> {
        match self.uses_clock {
            true => Ok(Cow::Owned(
                catalog
                    .parse_condition(dataset, self.text.as_deref(), "where")?
                    .0,
            )),
            false => Ok(Cow::Borrowed(&self.condition)),
        }
    }
}

/// All of an entity's fields and relations, whatever callers are shown.
#[derive(Clone, Copy)]
struct Members<'a> {
    catalog: &'a Catalog,
    dataset: &'a Dataset,
}

impl Resolver for Members<'_> {
    fn member(&self, name: &str) -> Result<Member<Self>> {
        if let Ok(field) = self.dataset.rule_field(name) {
            return Ok(Member::Field(Path::of(name), field.ty.clone()));
        }
        // OData's names have no hyphen.
        let relations = self.dataset.relations().iter().map(|it| it.name.as_str());
        let hyphenated = relations.clone().find(|it| it.replace('-', "_") == name);
        let relation = self
            .catalog
            .served_relation(self.dataset, hyphenated.unwrap_or(name));
        let relation = relation.map_err(|error| match error.kind {
            ErrorKind::Unavailable => error,
            _ => {
                let fields = self.dataset.fields().iter().map(|it| it.name.as_str());
                let (entity, hint) = (
                    self.dataset.name(),
                    did_you_mean(name, fields.chain(relations)),
                );
                Error::bad_request(format!("no field or relation '{name}' in {entity}{hint}"))
            }
        })?;
        let (path, dataset) = (
            Path::of(&relation.name),
            self.catalog.dataset(&relation.target)?,
        );
        Ok(match relation.many {
            true => Member::Many(path, Self { dataset, ..*self }),
            false => Member::One(path, Self { dataset, ..*self }),
        })
    }
}
