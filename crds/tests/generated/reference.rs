//! The field reference, as Markdown.

use caprail_crds::{Kind, custom_resource_definition};
use serde_json::Value;

const INTRODUCTION: &str = "\
<!-- Generated from crds/src/spec by: UPDATE_CRDS=1 cargo test -p caprail-crds --test generated -->

# Field reference

Every field of the three kinds, as `kubectl explain` shows them. [Resources](resources.md) says how they fit together.
A required field is in bold.
";

pub fn page() -> String {
    let mut page = String::from(INTRODUCTION);
    let mut described = Vec::new();
    for kind in Kind::ALL {
        let crd = custom_resource_definition(kind);
        let root = &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"];
        page += &format!("\n## {kind}\n\n| Field | Type | Meaning |\n|---|---|---|\n");
        for part in ["spec", "status"] {
            rows(&mut page, kind, part, &root[part], &mut described);
        }
    }
    page
}

/// `described` holds the objects whose fields are already listed, and where.
fn rows(
    page: &mut String,
    kind: Kind,
    path: &str,
    object: &Value,
    described: &mut Vec<(Value, String)>,
) {
    for (name, field) in object["properties"].as_object().into_iter().flatten() {
        let (inner, suffix) = field
            .get("items")
            .map_or((field, ""), |items| (items, "[]"));
        let (path, fields) = (format!("{path}.{name}"), &inner["properties"]);
        let is_ours = fields.as_object().is_some_and(|fields| {
            fields
                .values()
                .all(|field| field["description"].is_string())
        });
        let earlier = described
            .iter()
            .find(|(other, _)| is_ours && other == fields);
        let see = earlier.map_or(String::new(), |(_, location)| {
            format!(" Its fields are those of {location}.")
        });
        let bold = if object["required"]
            .as_array()
            .is_some_and(|required| required.contains(&name.as_str().into()))
        {
            "**"
        } else {
            ""
        };
        let meaning = field["description"].as_str().unwrap().replace('\n', " ");
        let meaning = ['|', '*', '<'].iter().fold(meaning, |text, mark| {
            text.replace(*mark, &format!("\\{mark}"))
        });
        *page += &format!(
            "| {bold}`{path}`{bold} | {} | {meaning}{see} |\n",
            type_of(field)
        );
        if is_ours && see.is_empty() {
            described.push((fields.clone(), format!("{kind}'s `{path}`")));
            rows(page, kind, &format!("{path}{suffix}"), inner, described);
        }
    }
}

fn type_of(field: &Value) -> String {
    match (
        field["enum"].as_array(),
        field["type"].as_str(),
        field.get("additionalProperties"),
    ) {
        (Some(values), ..) => values
            .iter()
            .map(|value| format!("`{}`", value.as_str().unwrap()))
            .collect::<Vec<_>>()
            .join(", "),
        (_, Some("array"), _) => format!("list of {}", type_of(&field["items"])),
        (_, _, Some(values @ Value::Object(_))) => format!("map of {}", type_of(values)),
        (_, name, _) => name.unwrap_or("any").into(),
    }
}
