//! The parameters of operations. An option that the restrictions rule out is not listed.

use caprail_model::{ActionView, Comparison, Field, Parameter, Restrictions, Type, permits};
use serde_json::{Map, Value, json};

use super::schemas::{self, described_as};
use crate::rest::filter::{OPERATORS, Operator};

const RANGE: &str = "a,b or [a,b) or (a,b] or (a,b) or ,b or a,";

pub fn in_path(action: &ActionView, parameter: &Parameter) -> bool {
    action.path.contains(&format!("{{{}}}", parameter.name))
}

/// One of the Action's own parameters, in the path or the query string.
pub fn declared(action: &ActionView, parameter: &Parameter) -> Value {
    let in_path = in_path(action, parameter);
    let described = json!({
        "name": parameter.name,
        "in": if in_path { "path" } else { "query" },
        "required": in_path || parameter.required,
        "schema": schema(parameter),
    });
    described_as(described, parameter.description.as_deref())
}

pub fn schema(parameter: &Parameter) -> Value {
    let mut schema = schemas::of_type(&parameter.ty);
    if let Some(Ok(default)) = parameter.default.as_ref().map(serde_json::to_value) {
        schema["default"] = default;
    }
    schema
}

pub fn header(name: &str, description: &str) -> Value {
    json!({"name": name, "in": "header", "description": description, "schema": {"type": "string"}})
}

/// `fields` and `expand`.
pub fn selection(action: &ActionView) -> Vec<Value> {
    let fields = names(action, |field| field.selectable);
    let relations = action.relations.iter().filter(|it| it.expandable);
    let relations: Vec<_> = relations.map(|it| it.name.to_string()).collect();
    let selects = action.restrictions.select_support != Some(false);
    let fields = list("fields", "The fields to return", &fields).filter(|_| selects);
    let expand = list("expand", "The relations to include", &relations);
    fields.into_iter().chain(expand).collect()
}

/// Every option of a list.
pub fn listing(action: &ActionView) -> Vec<Value> {
    let searches = action.fields.iter().any(|field| field.searchable);
    let words = "Words that must each occur in some searchable field, in any case";
    let mut all = filters(action);
    all.extend(searches.then(|| option("q", words, json!({"type": "string"}))));
    all.extend(sorting(action));
    all.extend(selection(action));
    all.extend(aggregation(action));
    all.extend(paging(&action.restrictions));
    all
}

/// A parameter for each equality, and one object for all the other forms, which would otherwise fill pages.
fn filters(action: &ActionView) -> Vec<Value> {
    let restrictions = &action.restrictions;
    let (mut all, mut conditions) = (Vec::new(), Map::new());
    for field in action.fields.iter().filter(|field| field.filterable) {
        let name = &field.name;
        for (word, operator) in OPERATORS
            .into_iter()
            .filter(|(_, it)| permitted(restrictions, *it))
        {
            let Some(schema) = operand(operator, &field.ty) else {
                continue;
            };
            if operator == Operator::Between {
                let range = json!({"type": "string", "description": RANGE});
                conditions.insert(format!("range[{name}]"), range);
            }
            if operator != Operator::Compare(Comparison::Eq) {
                conditions.insert(format!("filter[{name}][{word}]"), schema);
            } else if restrictions
                .required_filters
                .iter()
                .flatten()
                .any(|it| it == name)
            {
                let description = "Required, in this form or another of `conditions`";
                all.push(option(&format!("filter[{name}]"), description, schema));
            } else {
                all.push(option(
                    &format!("filter[{name}]"),
                    "Equal to this value",
                    schema,
                ));
            }
        }
    }
    if !conditions.is_empty() {
        let schema =
            json!({"type": "object", "properties": conditions, "additionalProperties": false});
        let description =
            "Further conditions. Each member is a parameter of its own, and all must hold";
        let mut conditions = option("conditions", description, schema);
        (conditions["style"], conditions["explode"]) = ("form".into(), true.into());
        all.push(conditions);
    }
    all
}

fn permitted(restrictions: &Restrictions, operator: Operator) -> bool {
    let permitted = |name| permits(&restrictions.filter_functions, name);
    match operator {
        Operator::Compare(comparison) => permitted(comparison.name()),
        Operator::Like(_) => ["contains", "startswith", "endswith", "matchesPattern"]
            .into_iter()
            .any(permitted),
        Operator::In => permitted("in"),
        Operator::Between => permitted("ge") && permitted("le"),
        Operator::Null => permitted("eq") || permitted("ne"),
    }
}

/// The schema of an operator's value, if it applies to fields of this type.
fn operand(operator: Operator, ty: &Type) -> Option<Value> {
    let text = |description: &str| json!({"type": "string", "description": description});
    match operator {
        Operator::Null => Some(json!({"type": "boolean"})),
        _ if !ty.is_ordered() => None,
        Operator::Compare(_) => Some(schemas::of_type(ty)),
        Operator::Like(_) => {
            (*ty == Type::Text).then(|| text("Text to contain, or a pattern with %"))
        }
        Operator::In => Some(text("Values separated by commas, with CSV quoting")),
        Operator::Between => Some(text("Two values separated by a comma")),
    }
}

fn sorting(action: &ActionView) -> Vec<Value> {
    let restrictions = &action.restrictions;
    let directions = [
        ("asc", "", restrictions.sort_ascending_allowed),
        ("desc", "-", restrictions.sort_descending_allowed),
    ];
    let (mut orders, mut items) = (Vec::new(), Vec::new());
    for (order, sign, _) in directions.into_iter().filter(|it| it.2 != Some(false)) {
        let fields = names(action, |field| field.sortable && field.ty.is_ordered());
        items.extend(fields.iter().map(|name| format!("{sign}{name}")));
        orders.push(order);
    }
    let Some(sort) = list("sort", "The fields to sort by; - means descending", &items) else {
        return Vec::new();
    };
    let schema = json!({"type": "string", "enum": orders});
    vec![
        sort,
        option(
            "order",
            "The direction of sort fields that have no sign",
            schema,
        ),
    ]
}

fn aggregation(action: &ActionView) -> Vec<Value> {
    let groups = names(action, |field| field.selectable && field.ty.is_ordered());
    let mut metrics = vec!["count()".to_owned()];
    for name in names(action, |field| field.selectable && field.ty.is_number()) {
        metrics.extend(["sum", "avg", "min", "max"].map(|function| format!("{function}({name})")));
    }
    let group = list(
        "group",
        "Return one row for each group of these fields",
        &groups,
    );
    let metrics = list(
        "metrics",
        "What to compute for each group; sum(F) gives sum_F",
        &metrics,
    );
    group.into_iter().chain(metrics).collect()
}

pub fn paging(restrictions: &Restrictions) -> Vec<Value> {
    let largest = restrictions.largest_page();
    let limit = json!({"type": "integer", "minimum": 0, "maximum": largest});
    let offset = json!({"type": "integer", "format": "int64", "minimum": 0});
    let all = [
        (
            restrictions.top_supported,
            "limit",
            "The rows of a page",
            limit,
        ),
        (
            restrictions.skip_supported,
            "offset",
            "The rows to skip",
            offset,
        ),
        (
            None,
            "after",
            "The `page.next` of the page before",
            json!({"type": "string"}),
        ),
        (
            None,
            "count",
            "Also give `page.total`",
            json!({"type": "boolean"}),
        ),
    ];
    all.into_iter()
        .filter(|(supported, ..)| *supported != Some(false))
        .map(|(_, name, description, schema)| option(name, description, schema))
        .collect()
}

fn names(action: &ActionView, fits: impl Fn(&Field) -> bool) -> Vec<String> {
    let fields = action.fields.iter().filter(|field| fits(field));
    fields.map(|field| field.name.to_string()).collect()
}

/// A comma-separated list of these items and of dotted paths, if there is any item.
fn list(name: &str, description: &str, items: &[String]) -> Option<Value> {
    let item = json!({"type": "string", "anyOf": [{"enum": items}, {"pattern": "\\."}]});
    let description = format!("{description}. A dotted path reaches through relations");
    let mut list = option(name, &description, schemas::array(item));
    (list["style"], list["explode"]) = ("form".into(), false.into());
    (!items.is_empty()).then_some(list)
}

fn option(name: &str, description: &str, schema: Value) -> Value {
    json!({"name": name, "in": "query", "description": description, "schema": schema})
}
