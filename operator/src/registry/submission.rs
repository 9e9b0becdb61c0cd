//! The bodies of writes, checked as far as they can be without looking at any other object.

use axum::http::StatusCode;
use caprail_crds::{
    API_VERSION, DELETED_AT, ErrorClass, Kind, Language, Manifest, ValidationError, admit, resolve,
};
use kube::ResourceExt;
use kube::api::DynamicObject;
use serde::Deserialize;
use serde_json::{Value, json};

use super::caller::Target;
use super::problem::{Problem, Result};

/// Whether `text` is made as the name of a namespace or an object is.
pub fn is_name(text: &str) -> bool {
    let edge = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let inner = |c: char| edge(c) || c == '-' || c == '.';
    text.len() <= 253 && text.starts_with(edge) && text.ends_with(edge) && text.chars().all(inner)
}

/// A manifest, which may leave out whatever its URL says.
pub fn object(target: &Target, mut body: Value) -> Result<DynamicObject> {
    if !body["spec"].is_object() || !(body["metadata"].is_object() || body["metadata"].is_null()) {
        return Err(Problem::malformed(
            "the body must be a manifest in JSON, with metadata and spec",
        ));
    }
    default_or_check(&mut body["apiVersion"], "apiVersion", API_VERSION)?;
    default_or_check(&mut body["kind"], "kind", target.kind.as_str())?;
    default_or_check(
        &mut body["metadata"]["namespace"],
        "metadata.namespace",
        &target.namespace,
    )?;
    if !target.name.is_empty() {
        default_or_check(&mut body["metadata"]["name"], "metadata.name", &target.name)?;
    }
    check_language(&body["spec"]["function"]["language"])?;
    let manifest =
        Manifest::from_json(body.clone()).map_err(|cause| Problem::malformed(cause.to_string()))?;
    let object: DynamicObject =
        serde_json::from_value(body).map_err(|cause| Problem::malformed(cause.to_string()))?;

    let mut violations: Vec<_> = errors(manifest)
        .iter()
        .map(ValidationError::detail)
        .collect();
    if violations.is_empty() && !is_name(&object.name_any()) {
        violations.push("metadata.name: must be lower-case letters, digits, '-' and '.'".into());
    }
    if object.annotations().contains_key(DELETED_AT) {
        violations.push(format!(
            "metadata.annotations: {DELETED_AT} is set by DELETE; remove it"
        ));
    }
    match violations.is_empty() {
        true => Ok(object),
        false => Err(Problem::invalid(violations)),
    }
}

/// The tenants of `{"enabled_for": ...}`, as `spec.enabledFor` spells them.
pub fn tenants(body: Value) -> Result<Value> {
    let given = body.as_object().filter(|members| members.len() == 1);
    match given.and_then(|members| members.get("enabled_for")) {
        Some(all) if all == "all" => Ok(json!(["*"])),
        Some(list @ Value::Array(items)) if items.iter().all(Value::is_string) => Ok(list.clone()),
        _ => Err(Problem::malformed(
            r#"the body must be {"enabled_for": ["a", "b"]} or {"enabled_for": "all"}"#,
        )),
    }
}

fn default_or_check(given: &mut Value, field: &str, expected: &str) -> Result<()> {
    if given.is_null() {
        *given = expected.into();
    }
    match *given == expected {
        true => Ok(()),
        false => Err(Problem::malformed(format!(
            "{field} is {given}, but at this URL it must be \"{expected}\""
        ))),
    }
}

fn check_language(language: &Value) -> Result<()> {
    match Language::deserialize(language) {
        Err(cause) if language.is_string() => Err(Problem::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            format!("spec.function.language: {cause}"),
        )),
        _ => Ok(()),
    }
}

/// The errors that no other object could fix. Whatever is missing may yet be created, so that is left to the status.
fn errors(manifest: Manifest) -> Vec<ValidationError> {
    let violations = admit(&manifest);
    if !violations.is_empty()
        || manifest.kind != Kind::Capability
        || manifest.spec["extends"].is_string()
    {
        return violations;
    }
    let name = manifest.name.clone();
    let mut errors = resolve(&[manifest], &name).unwrap_or_default().errors;
    errors.retain(|error| error.class == ErrorClass::Invalid);
    errors
}
