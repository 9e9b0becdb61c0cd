//! What the API server checks when an object is applied, for objects that never went through one.
//!
//! It walks the installed schema itself, so the two cannot drift apart, and it reports every error
//! in words that say what to write instead.

use std::sync::LazyLock;

use caprail_model::suggest::did_you_mean;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use crate::error::Finding;
use crate::spec::rules::{self, Rule};
use crate::{Manifest, ValidationError, crd};

/// Every reason for which a cluster would refuse the object.
pub fn admit(manifest: &Manifest) -> Vec<ValidationError> {
    violations(manifest)
        .1
        .into_iter()
        .map(|violation| violation.finding.of(manifest))
        .collect()
}

/// The typed spec of an object that a cluster would accept.
pub(crate) fn parse_strict<T: DeserializeOwned>(
    manifest: &Manifest,
) -> Result<T, Vec<ValidationError>> {
    let (spec, violations) = violations(manifest);
    if violations.is_empty() {
        return deserialize_spec(manifest, spec).map_err(|error| vec![error]);
    }
    Err(violations
        .into_iter()
        .map(|violation| violation.finding.of(manifest))
        .collect())
}

pub(crate) fn deserialize_spec<T: DeserializeOwned>(
    manifest: &Manifest,
    spec: Value,
) -> Result<T, ValidationError> {
    serde_json::from_value(spec)
        .map_err(|error| Finding::invalid("spec", error.to_string()).of(manifest))
}

pub(crate) struct Violation {
    /// The path from the object's root to the refused value.
    pub path: Vec<PathSegment>,
    pub finding: Finding,
}

#[derive(Clone)]
pub(crate) enum PathSegment {
    Field(String),
    /// A list's item, with its name if the list is keyed.
    Item(usize, Option<String>),
}

/// The spec without its nulls, which the API server drops too, and all that is wrong with it.
pub(crate) fn violations(manifest: &Manifest) -> (Value, Vec<Violation>) {
    let schema = crd::schema(manifest.kind);
    let mut object = json!({"metadata": {"name": manifest.name}, "spec": manifest.spec});
    let mut validator = Validator::default();
    validator.rules(schema, &object);
    validator.at(PathSegment::Field("spec".into()), |validator| {
        validator.value(&schema["properties"]["spec"], &mut object["spec"]);
    });
    (object["spec"].take(), validator.violations)
}

#[derive(Default)]
struct Validator {
    path: Vec<PathSegment>,
    violations: Vec<Violation>,
}

impl Validator {
    fn value(&mut self, schema: &Value, value: &mut Value) {
        if schema["x-kubernetes-preserve-unknown-fields"] == true {
            return;
        }
        if let Some(message) = type_mismatch(schema, value) {
            return self.refuse(message);
        }
        match value {
            Value::Object(fields) => self.object(schema, fields),
            Value::Array(items) => self.list(schema, items),
            Value::String(text) => self.text(schema, text),
            Value::Number(number) => {
                let number = number.as_f64().unwrap_or_default();
                self.bounds(number, [&schema["minimum"], &schema["maximum"]], "be", "");
            }
            Value::Bool(_) | Value::Null => {}
        }
        self.rules(schema, value);
    }

    fn object(&mut self, schema: &Value, fields: &mut Map<String, Value>) {
        let known = || {
            schema["properties"]
                .as_object()
                .into_iter()
                .flat_map(|all| all.keys())
                .map(String::as_str)
        };
        let schema_of = |name: &str| {
            schema["properties"]
                .get(name)
                .or(schema.get("additionalProperties"))
        };
        fields.retain(|name, value| {
            !value.is_null() || schema_of(name).is_none_or(|field| field["nullable"] == true)
        });
        for (name, value) in fields.iter_mut() {
            self.at(
                PathSegment::Field(name.clone()),
                |validator| match schema_of(name) {
                    Some(field) => validator.value(field, value),
                    None => validator.refuse(format!("unknown field{}", choices(name, known()))),
                },
            );
        }
        for name in strings(&schema["required"]).filter(|name| !fields.contains_key(*name)) {
            self.at(PathSegment::Field(name.into()), |validator| {
                validator.refuse("is required".into())
            });
        }
        let forms = schema["oneOf"].as_array().into_iter().flatten();
        let forms: Vec<_> = forms.flat_map(|form| strings(&form["required"])).collect();
        // An unknown field counts as a misspelt form, which has its error already.
        let is_form = |name: &&String| forms.contains(&name.as_str()) || schema_of(name).is_none();
        if !forms.is_empty() && fields.keys().filter(is_form).count() != 1 {
            let forms: Vec<_> = known().filter(|name| forms.contains(name)).collect();
            self.refuse(format!("set exactly one of {}", forms.join(", ")));
        }
        let bounds = [&schema["minProperties"], &schema["maxProperties"]];
        self.bounds(fields.len() as f64, bounds, "have", " entries");
    }

    fn list(&mut self, schema: &Value, items: &mut [Value]) {
        self.bounds(
            items.len() as f64,
            [&schema["minItems"], &schema["maxItems"]],
            "have",
            " items",
        );
        let key = schema["x-kubernetes-list-map-keys"][0].as_str();
        let mut seen = std::collections::BTreeSet::new();
        for (index, item) in items.iter_mut().enumerate() {
            let name = key.and_then(|key| item[key].as_str()).map(str::to_owned);
            let repeated = name.clone().is_some_and(|name| !seen.insert(name));
            self.at(PathSegment::Item(index, name), |validator| {
                if repeated {
                    validator.refuse("is listed twice; rename or remove one".into());
                }
                validator.value(&schema["items"], item);
            });
        }
    }

    fn text(&mut self, schema: &Value, text: &str) {
        let length = text.chars().count() as f64;
        self.bounds(
            length,
            [&schema["minLength"], &schema["maxLength"]],
            "have",
            " characters",
        );
        let allowed = || strings(&schema["enum"]);
        if allowed().next().is_some() && allowed().all(|value| value != text) {
            self.refuse(format!(
                "'{text}' is not allowed{}",
                choices(text, allowed())
            ));
        }
        let pattern = rules::PATTERNS
            .iter()
            .find(|(pattern, _)| schema["pattern"] == *pattern);
        if let Some((pattern, words)) = pattern
            && !rules::matches(pattern, text)
        {
            self.refuse(format!("must {words}"));
        }
    }

    fn bounds(&mut self, actual: f64, [least, most]: [&Value; 2], verb: &str, unit: &str) {
        match (least.as_f64(), most.as_f64()) {
            (Some(1.0), _) if actual < 1.0 && !unit.is_empty() => {
                self.refuse("may not be empty".into())
            }
            (Some(least), _) if actual < least => {
                self.refuse(format!("must {verb} at least {least}{unit}"))
            }
            (_, Some(most)) if actual > most => {
                self.refuse(format!("must {verb} at most {most}{unit}"))
            }
            _ => {}
        }
    }

    fn rules(&mut self, schema: &Value, value: &Value) {
        for validation in schema["x-kubernetes-validations"]
            .as_array()
            .into_iter()
            .flatten()
        {
            if let Some(rule) = rule_of(validation).filter(|rule| !rule.holds(value)) {
                self.refuse(rule.message());
            }
        }
    }

    fn at(&mut self, segment: PathSegment, visit: impl FnOnce(&mut Self)) {
        self.path.push(segment);
        visit(self);
        self.path.pop();
    }

    fn refuse(&mut self, message: String) {
        let spell = |segment: &PathSegment| match segment {
            PathSegment::Field(name) => format!(".{name}"),
            PathSegment::Item(_, Some(name)) => format!("[{name}]"),
            PathSegment::Item(index, None) => format!("[{index}]"),
        };
        let field: String = self.path.iter().map(spell).collect();
        let finding = Finding::invalid(field.strip_prefix('.').unwrap_or("metadata.name"), message);
        self.violations.push(Violation {
            path: self.path.clone(),
            finding,
        });
    }
}

fn rule_of(validation: &Value) -> Option<Rule> {
    static RULES: LazyLock<Vec<(String, Rule)>> =
        LazyLock::new(|| rules::ALL.iter().map(|rule| (rule.cel(), *rule)).collect());
    RULES
        .iter()
        .find(|(cel, _)| validation["rule"] == *cel)
        .map(|(_, rule)| *rule)
}

fn type_mismatch(schema: &Value, value: &Value) -> Option<String> {
    let (fits, expected) = match schema["type"].as_str() {
        Some("object") => (value.is_object(), "a mapping"),
        Some("array") => (value.is_array(), "a list"),
        Some("boolean") => (value.is_boolean(), "true or false"),
        Some("integer") => (value.is_i64(), "a whole number"),
        Some("string") if value.is_number() || value.is_boolean() => {
            (false, "text; put it in quotes")
        }
        Some("string") => (value.is_string(), "text"),
        _ => (
            value.is_i64() || value.is_string(),
            "a whole number or text",
        ),
    };
    (!fits).then(|| format!("must be {expected}"))
}

fn strings(list: &Value) -> impl Iterator<Item = &str> {
    list.as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str)
}

/// The nearest of the choices, or else all of them.
fn choices<'a>(wrong: &str, choices: impl Iterator<Item = &'a str>) -> String {
    let choices: Vec<_> = choices.collect();
    match did_you_mean(wrong, choices.iter().copied()) {
        none if none.is_empty() => format!("; use one of {}", choices.join(", ")),
        nearest => nearest,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Kind;

    #[test]
    fn every_rule_and_pattern_of_the_schemas_is_also_checked_outside_a_cluster() {
        let mut pending: Vec<_> = Kind::ALL.map(crd::schema).into();
        let mut checked = 0;
        while let Some(schema) = pending.pop() {
            for validation in schema["x-kubernetes-validations"]
                .as_array()
                .into_iter()
                .flatten()
            {
                assert!(
                    rule_of(validation).is_some(),
                    "add to rules::ALL: {validation}"
                );
                checked += 1;
            }
            if let Some(pattern) = schema["pattern"].as_str() {
                assert!(
                    rules::PATTERNS.iter().any(|(known, _)| *known == pattern),
                    "add to rules::PATTERNS: {pattern}"
                );
            }
            pending.extend(
                schema["properties"]
                    .as_object()
                    .into_iter()
                    .flat_map(Map::values),
            );
            pending.extend(
                ["items", "additionalProperties"]
                    .iter()
                    .filter_map(|keyword| schema.get(keyword)),
            );
        }
        assert!(checked >= rules::ALL.len());
    }
}
