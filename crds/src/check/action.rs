//! Checks one Action against the Capability that it is a part of.

use caprail_model::Value;

use caprail_model::sql_lexer::{Syntax, TENANT, uses_tenant};

use super::{Scope, function, restrictions, suggestion};
use crate::error::Finding;
use crate::{
    ActionDefinition, ActionKind, EntityAction, EntityOperation, Parameter, PreStep, SourceKind,
    SqlAction,
};

pub fn check(action: &ActionDefinition, scope: Scope) -> Vec<Finding> {
    let spec = &action.spec;
    let mut findings = match spec.kind() {
        Some(ActionKind::Entity(entity)) => check_entity(action, entity, scope),
        Some(ActionKind::Sql(sql)) => check_sql(sql, &spec.parameters, scope)
            .into_iter()
            .collect(),
        Some(ActionKind::Prompt(prompt)) => {
            undeclared(placeholders(&prompt.template), "prompt.template", action)
        }
        Some(ActionKind::Function(code)) => function::check(code, spec),
        Some(ActionKind::Documents(documents)) => super::documents::check(action, documents, scope),
        None => Vec::new(),
    };
    findings.extend(check_path(action));
    findings.extend(check_set_operations(action));
    findings.extend(spec.parameters.iter().filter_map(check_default));
    // A contradiction in the Capability's own restrictions is reported once, there.
    let merged = match restrictions::contradictions(&scope.definition.restrictions).is_empty() {
        true => scope.definition.restrictions_of(action),
        false => spec.restrictions.clone(),
    };
    findings.extend(restrictions::check(&spec.restrictions, &merged));
    findings
}

fn check_entity(action: &ActionDefinition, entity: &EntityAction, scope: Scope) -> Vec<Finding> {
    let mut findings = Vec::new();
    findings.extend(
        scope
            .unknown_entity(&entity.name)
            .map(|message| Finding::missing("entity.name", message)),
    );
    if !action.spec.parameters.is_empty() {
        findings.push(Finding::invalid(
            "parameters",
            "an entity Action takes none; callers filter it by its fields",
        ));
    }
    let on_files = scope
        .definition
        .entities
        .get(&entity.name)
        .is_some_and(|entity| scope.is_files(&entity.source));
    let reads = |operation: &EntityOperation| {
        matches!(operation, EntityOperation::List | EntityOperation::Get)
    };
    if on_files && !entity.operations().iter().all(reads) {
        findings.push(Finding::invalid(
            "entity.operations",
            "files cannot be written; keep to list and get",
        ));
    }
    findings
}

fn check_sql(sql: &SqlAction, parameters: &[Parameter], scope: Scope) -> Option<Finding> {
    let (Some(statement), Some(name)) = (&sql.native, &sql.source) else {
        let field =
            (sql.writes.then_some("sql.writes")).or(sql.all_tenants.then_some("sql.allTenants"))?;
        return Some(Finding::invalid(
            field,
            "applies only to a native statement; remove it, or use source and native",
        ));
    };
    if sql.writes && sql.single {
        return Some(Finding::invalid(
            "sql.single",
            "a statement that writes returns what it did, not one row; remove it",
        ));
    }
    if let Some(message) = scope.unknown_source(name) {
        return Some(Finding::missing("sql.source", message));
    }
    if scope.is_files(name) {
        return Some(Finding::invalid(
            "sql.source",
            "files have no dialect of their own; use sql.query",
        ));
    }
    if parameters.iter().any(|parameter| parameter.name == TENANT) {
        return Some(Finding::invalid(
            "parameters[tenant]",
            ":tenant is always the caller's tenant; rename the parameter",
        ));
    }
    let syntax = match scope.definition.sources.get(name)?.kind()? {
        SourceKind::Postgres(_) => Syntax::Postgres,
        SourceKind::Mysql(_) => Syntax::Mysql,
        SourceKind::Sqlite(_) => Syntax::Sqlite,
        SourceKind::Files(_) => return None,
    };
    let mut entities = scope.definition.entities.values();
    let shared = entities.find(|entity| {
        entity.source == *name && (entity.tenant_column.is_some() || entity.tenant_via.is_some())
    })?;
    (!sql.all_tenants && !uses_tenant(statement, syntax)).then(|| {
        let message = format!(
            "does not use :tenant, though {} in source {name} holds the rows of many tenants; \
             filter by :tenant, or set allTenants: true",
            shared.name
        );
        Finding::invalid("sql.native", message)
    })
}

fn check_set_operations(action: &ActionDefinition) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (at, step) in action.spec.pipeline.pre.iter().enumerate() {
        let (PreStep::Set(assignments), None) = (step, &action.spec.entity) else {
            continue;
        };
        let limited = assignments.iter().filter(|(_, it)| it.on.is_some());
        findings.extend(limited.map(|(name, _)| {
            Finding::invalid(
                format!("pipeline.pre[{at}].set.{name}.on"),
                "only an entity Action creates and updates; remove it",
            )
        }));
    }
    findings
}

fn check_path(action: &ActionDefinition) -> Vec<Finding> {
    let mut findings = undeclared(action.path_parameters(), "path", action);
    let names: Vec<_> = action.path_parameters().collect();
    if let Some(name) =
        (1..names.len()).find_map(|at| names[..at].contains(&names[at]).then_some(names[at]))
    {
        findings.push(Finding::invalid(
            "path",
            format!("holds {{{name}}} twice; keep one"),
        ));
    }
    if action.path() == "openapi.json" {
        findings.push(Finding::invalid(
            "path",
            "is where the OpenAPI document is served; choose another",
        ));
    }
    findings
}

fn undeclared<'a>(
    used: impl Iterator<Item = &'a str>,
    field: &str,
    action: &ActionDefinition,
) -> Vec<Finding> {
    let declared = || {
        action
            .spec
            .parameters
            .iter()
            .map(|parameter| parameter.name.as_str())
    };
    let refuse = |name| {
        let fix = suggestion(name, declared(), "declare it in spec.parameters");
        Finding::invalid(field, format!("no parameter '{name}'{fix}"))
    };
    used.filter(|name| declared().all(|known| known != *name))
        .map(refuse)
        .collect()
}

fn placeholders(template: &str) -> impl Iterator<Item = &str> {
    template
        .split("{{")
        .skip(1)
        .filter_map(|rest| Some(rest.split_once("}}")?.0.trim()))
}

fn check_default(parameter: &Parameter) -> Option<Finding> {
    let default = parameter.default.as_ref()?.to_string();
    let message = match Value::from_json(default.as_bytes()) {
        Ok(value) => format!(
            "the parameter {}",
            value.coerce(&parameter.r#type.into()).err()?
        ),
        Err(error) => error.to_string(),
    };
    Some(Finding::invalid(
        format!("parameters[{}].default", parameter.name),
        message,
    ))
}
