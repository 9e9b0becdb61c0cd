//! An Action's `pre` steps, compiled. They work on an entity's written rows, or else on arguments.

use std::collections::BTreeMap;

use caprail_crds::{CallerAttribute, PreStep, SetOperation, SetValue};
use caprail_functions::Function;
use caprail_model::suggest::did_you_mean;
use caprail_model::{Name, Parameter, Type, Value};
use jsonschema::Validator;
use serde_json::Value as Json;

use super::OutputSchema;
use crate::load::Functions;

pub enum Step {
    Validate {
        whole: Box<Validator>,
        /// Without the top level's `required`, for a patch.
        partial: Box<Validator>,
    },
    Set(Vec<Assignment>),
    Function(Function),
}

pub struct Assignment {
    /// As callers know it.
    pub name: Name,
    pub value: AssignedValue,
    /// `None` is every operation.
    on: Option<Vec<SetOperation>>,
}

impl Assignment {
    /// Arguments have no operation.
    pub fn applies_on(&self, operation: Option<SetOperation>) -> bool {
        (self.on.as_ref().zip(operation)).is_none_or(|(on, operation)| on.contains(&operation))
    }
}

/// Where a `set` step takes a value from.
#[derive(Clone)]
pub enum AssignedValue {
    Constant(Value),
    Subject,
    Tenant,
    /// By its dotted path.
    Claim(String),
    RequestId,
    Now,
    Uuid,
}

const VARIABLES: [(&str, AssignedValue); 5] = [
    ("caller.subject", AssignedValue::Subject),
    ("caller.tenant", AssignedValue::Tenant),
    ("request.id", AssignedValue::RequestId),
    ("now", AssignedValue::Now),
    ("uuid", AssignedValue::Uuid),
];

impl Step {
    pub fn assignments(&self) -> &[Assignment] {
        match self {
            Self::Set(assignments) => assignments,
            _ => &[],
        }
    }
}

pub fn compile(
    steps: &[PreStep],
    schema: &OutputSchema,
    parameters: &[Parameter],
    on_rows: bool,
    functions: &Functions,
) -> Result<Vec<Step>, String> {
    let target = |name: &str| match on_rows {
        true => field(name, schema),
        false => parameter(name, parameters),
    };
    let compile = |(at, step): (usize, &PreStep)| {
        match step {
            PreStep::Validate(validate) => validators(&validate.schema),
            PreStep::Set(values) => assignments(values, target),
            PreStep::Function(name) => (functions.get(name))
                .map(|callable| Step::Function(callable.function.clone()))
                .map_err(|error| error.message),
        }
        .map_err(|cause| format!("pipeline.pre[{at}]: {cause}"))
    };
    steps.iter().enumerate().map(compile).collect()
}

/// A manifest's value as one of type `ty`. The error reads as the end of a sentence.
pub fn constant(json: &Json, ty: &Type) -> Result<Value, String> {
    let value = Value::from_json(json.to_string().as_bytes())
        .map_err(|error| format!("cannot take it: {error}"))?;
    value.coerce(ty).map_err(|mismatch| mismatch.to_string())
}

fn validators(json_schema: &Json) -> Result<Step, String> {
    let build = |json_schema: &Json| {
        let built = jsonschema::options()
            .should_validate_formats(true)
            .build(json_schema);
        built
            .map(Box::new)
            .map_err(|error| format!("the schema is not valid: {error}"))
    };
    let mut lenient = json_schema.clone();
    if let Some(keywords) = lenient.as_object_mut() {
        keywords.remove("required");
    }
    Ok(Step::Validate {
        whole: build(json_schema)?,
        partial: build(&lenient)?,
    })
}

fn assignments(
    values: &BTreeMap<String, caprail_crds::Assignment>,
    target: impl Fn(&str) -> Result<(Name, Type), String>,
) -> Result<Step, String> {
    let assignment = |(name, declared): (&String, &caprail_crds::Assignment)| {
        let (name, ty) = target(name)?;
        let value = match &declared.value {
            SetValue::From(from) => variable(from, &ty),
            SetValue::Value(json) => constant(json, &ty).map(AssignedValue::Constant),
        };
        let value = value.map_err(|cause| format!("'{name}' {cause}"))?;
        let on = declared.on.clone();
        Ok(Assignment { name, value, on })
    };
    values
        .iter()
        .map(assignment)
        .collect::<Result<_, String>>()
        .map(Step::Set)
}

fn variable(name: &str, ty: &Type) -> Result<AssignedValue, String> {
    if let Some(CallerAttribute::Claim(path)) = CallerAttribute::parse(name) {
        return Ok(AssignedValue::Claim(path.into()));
    }
    let Some((_, value)) = VARIABLES.into_iter().find(|(known, _)| *known == name) else {
        let known = VARIABLES.map(|(name, _)| name).join(", ");
        return Err(format!(
            "cannot be set from '{name}'; use one of {known}, caller.claims.NAME"
        ));
    };
    let fits = match value {
        AssignedValue::Now => matches!(ty, Type::Timestamp | Type::Date | Type::Text),
        AssignedValue::Uuid | AssignedValue::RequestId => matches!(ty, Type::Uuid | Type::Text),
        _ => matches!(ty, Type::Uuid | Type::Text) || ty.is_number(),
    };
    (fits.then_some(value)).ok_or_else(|| format!("is of type {ty}, which cannot hold {name}"))
}

fn field(name: &str, schema: &OutputSchema) -> Result<(Name, Type), String> {
    let column = schema.resolve(name)?;
    match column.stored() {
        Some(field) if field.writable => Ok((column.name.clone(), column.ty.clone())),
        _ => Err(format!("'{name}' cannot be written")),
    }
}

fn parameter(name: &str, parameters: &[Parameter]) -> Result<(Name, Type), String> {
    let found = parameters.iter().find(|parameter| parameter.name == name);
    found
        .map(|found| (found.name.clone(), found.ty.clone()))
        .ok_or_else(|| {
            let hint = did_you_mean(
                name,
                parameters.iter().map(|parameter| parameter.name.as_str()),
            );
            format!("no parameter '{name}'{hint}")
        })
}
