//! What a model reads before it calls anything: the instructions, and the lists of tools, resources and prompts.
//!
//! Each word is paid for in every conversation. So an Action's fields are described once, on its list tool, in a
//! sentence rather than a schema.

use std::sync::Arc;

use caprail_model::{ActionKind, Surface, Verb};
use serde_json::{Value as Json, json};

use super::tools::{Tool, ToolKind, Tools};
use super::{prompts, resources, schemas};
use crate::arguments::{Member, NamedAction, Operator, describe_restrictions};

const LANGUAGE: &str = r#"List tools share one language.
filter: {"Field": {"op": value}}; all conditions must hold. Ops: eq ne gt gte lt lte, in [..], between [low, high], null true|false, and on text contains, startsWith, endsWith, like "A%", ilike (any case). Combine with "and": [..], "or": [..], "not": {..}.
Through a relation: {"relation": {"Field": {"eq": 1}}}; of a to-many, some related row must match. "relation_count" is a to-many's size, in filter, sort and fields.
sort, fields, expand and group take dotted paths: ["-Field", "relation.Field"], where - sorts descending.
Let the server count and add up: "metrics": ["count", "sum_Field"] (also avg_, min_, max_, countdistinct_), by "group": ["Field"]. Metrics can be sorted by.
A result with "next" has more rows: repeat the call with "after" set to it.
Numbers are exact and may be sent as strings. Times are RFC 3339, in UTC."#;

/// Each list is JSON already.
pub struct Listing {
    pub instructions: String,
    pub tools: String,
    pub resources: String,
    pub templates: String,
    pub prompts: String,
}

impl Listing {
    /// Built once for each surface.
    pub fn of(surface: &Surface) -> Arc<Self> {
        surface.derived(|surface| {
            let tools = Tools::of(surface);
            let description = surface
                .description
                .as_deref()
                .map(sentence)
                .unwrap_or_default();
            let each = tools.listed().map(|tool| definition(&tools, tool));
            let (resources, templates) = resources::lists(&surface.capability, &tools);
            Self {
                instructions: format!(
                    "The data of {}. {description}\n{LANGUAGE}",
                    surface.capability
                ),
                tools: each.collect::<Json>().to_string(),
                resources: resources.to_string(),
                templates: templates.to_string(),
                prompts: prompts::list(&tools.symbols).to_string(),
            }
        })
    }
}

fn definition(tools: &Tools, tool: &Tool) -> Json {
    let annotations = match tool.writes() {
        false => json!({"readOnlyHint": true, "openWorldHint": false}),
        true => json!({
            "readOnlyHint": false,
            "destructiveHint": tool.kind != ToolKind::Rows(Verb::Create),
            "idempotentHint": matches!(tool.kind, ToolKind::Rows(Verb::Update | Verb::Delete)),
            "openWorldHint": false,
        }),
    };
    json!({
        "name": tool.name,
        "description": description(tools, tool),
        "inputSchema": schemas::input(tools, tool),
        "outputSchema": schemas::output(tools.action(tool), tool),
        "annotations": annotations,
    })
}

fn description(tools: &Tools, tool: &Tool) -> String {
    let action = tools.action(tool);
    let name = &action.identifier;
    let own = action.view.description.as_deref().map(sentence);
    let list = tools.find(tool.action, Verb::List);
    let rows = |listed| describe_rows(tools, action, listed);
    let (what, rows) = match (tool.kind, list) {
        (ToolKind::Command, _) => (format!("Runs {name}, which changes data."), String::new()),
        (ToolKind::Function, _) => (
            format!("Calls the function {name}; its result is 'output'."),
            String::new(),
        ),
        (ToolKind::Rows(Verb::List), _) => (format!("Lists or aggregates {name}."), rows(true)),
        (ToolKind::Rows(Verb::Get), _) if action.view.kind == ActionKind::Single => {
            (format!("Gets {name}, as one row."), rows(false))
        }
        (ToolKind::Rows(Verb::Get), None) => {
            (format!("Gets one of {name} by its key."), rows(false))
        }
        (ToolKind::Rows(Verb::Get), Some(list)) => {
            return format!(
                "Gets one of {name} by its key. See {} for its fields.",
                list.name
            );
        }
        (ToolKind::Rows(Verb::Create), _) => (format!("Creates one of {name}."), String::new()),
        (ToolKind::Rows(Verb::Update), _) => {
            return format!("Changes the given fields of one of {name}.");
        }
        (ToolKind::Rows(Verb::Delete), _) => return format!("Deletes one of {name} for good."),
    };
    let parts = [Some(what), own, Some(rows).filter(|rows| !rows.is_empty())];
    parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

/// The fields and relations of an Action, and if its rows are `listed`, how that is restricted.
pub fn describe_rows(tools: &Tools, action: &NamedAction, listed: bool) -> String {
    let fields = action.fields().filter(|(member, _)| member.selectable);
    let fields = fields.map(|(member, field)| {
        let key = if action.view.key.contains(&field.name) {
            " key"
        } else {
            ""
        };
        let ty = match field.labels.as_slice() {
            [] => field.ty.to_string(),
            labels => labels.join(" < "),
        };
        format!("{} ({ty}{key})", member.identifier)
    });
    let relations = action.relations().filter(|(member, ..)| member.selectable);
    let relations = relations.map(|(member, relation, target)| {
        let number = if relation.many { "many" } else { "one of" };
        let target = &tools.symbols.actions[target].identifier;
        format!("{} ({number} {target})", member.identifier)
    });
    let mut sentences = Vec::from_iter(enumeration("Fields", fields));
    sentences.extend(enumeration("Relations", relations));
    if listed {
        sentences.extend(only("Filter only on", action, |member| member.filterable));
        sentences.extend(only("Sort only by", action, |member| member.sortable));
        if action.view.restrictions.filter_functions.is_some() {
            sentences.extend(enumeration("Filter only with", operators(action)));
        }
        sentences.extend(describe_restrictions(action));
    }
    sentences.join(" ")
}

/// The fields that have a property, unless all do that could.
fn only(heading: &str, action: &NamedAction, has: fn(&Member) -> bool) -> Option<String> {
    let ordered = action.fields().filter(|(_, field)| field.ty.is_ordered());
    let mut usual = ordered.map(|(member, _)| member);
    if usual.all(|member| has(member) && member.selectable) {
        return None;
    }
    let fields = action.fields().map(|(member, _)| member);
    let members = fields.chain(action.relations().map(|(member, ..)| member));
    let names = members.filter(|member| has(member));
    enumeration(heading, names.map(|member| member.identifier.to_string()))
}

fn operators(action: &NamedAction) -> impl Iterator<Item = String> {
    let operators = Operator::ALL
        .iter()
        .filter(|operator| operator.is_permitted(action));
    let logic = ["and", "or", "not"]
        .into_iter()
        .filter(|word| action.permits(word));
    operators
        .map(|operator| operator.name)
        .chain(logic)
        .map(String::from)
}

fn enumeration(heading: &str, items: impl Iterator<Item = String>) -> Option<String> {
    let items: Vec<_> = items.collect();
    (!items.is_empty()).then(|| format!("{heading}: {}.", items.join(", ")))
}

fn sentence(text: &str) -> String {
    let text = text.trim();
    let stop = if text.ends_with(['.', '!', '?']) {
        ""
    } else {
        "."
    };
    format!("{text}{stop}")
}
