//! The fourth stage: types a request's arguments, and runs the `pre` steps on what the caller sent.
//!
//! Steps see the names that callers know. A child in a nested write passes through its own Action's steps.

mod claim;
mod function;

use std::collections::HashSet;
use std::fmt::Display;
use std::slice;

use caprail_crds::SetOperation;
use caprail_engine::{Catalog, mark_assigned};
use caprail_model::calendar::beyond_common_years;
use caprail_model::suggest::did_you_mean;
use caprail_model::{
    Error, ErrorKind, Name, Operation, Parameter, Record, Result, Type, Update, Value,
};
use chrono::{SubsecRound, Utc};
use jsonschema::error::ValidationErrorKind;
use serde_json::Value as Json;

use crate::action::{Action, AssignedValue, Body, Step};
use crate::admit::{EffectivePolicy, ExposedAction};
use crate::identify::Caller;
use crate::restrict::{ActionContext, AuthorizedRequest};

/// The most violations that one error lists.
const MAX_VIOLATIONS: usize = 50;

/// What `set` steps may know of a request.
#[derive(Clone, Copy)]
pub struct RequestInfo<'a> {
    pub caller: &'a Caller,
    pub request_id: &'a str,
}

/// What the engine needs beside a request's operation.
#[derive(Default)]
pub struct Input {
    /// In the order of the parameters.
    pub arguments: Vec<Value>,
    /// The declared fields that a replace gives their defaults.
    pub reset: Vec<Name>,
}

/// Leaves the request's written rows under their declared names.
pub async fn prepare(
    policy: &EffectivePolicy,
    request: &mut AuthorizedRequest<'_>,
    sent: &Record,
    info: RequestInfo<'_>,
) -> Result<Input> {
    let context = request.context;
    if matches!(
        request.operation,
        Operation::Executions(_) | Operation::Execution(_)
    ) {
        return Ok(Input::default());
    }
    let action = context.action();
    refuse_unknown(action, sent)?;
    // What a plain read does not need is boxed, to keep its future small.
    let arguments = match action.body {
        Body::Entity { .. } => Vec::new(),
        _ => Box::pin(arguments(&policy.catalog, action, sent, info)).await?,
    };
    let mut reset = Vec::new();
    match &mut request.operation {
        Operation::Create { rows, .. } => {
            let several = rows.len() > 1;
            for (at, row) in rows.iter_mut().enumerate() {
                let location = if several {
                    format!("[{at}]")
                } else {
                    String::new()
                };
                Box::pin(new_row(policy, context.exposed, row, &location, info)).await?;
            }
        }
        Operation::Update { values, mode, .. } => {
            reset = Box::pin(update(context, values, *mode, info)).await?
        }
        _ => {}
    }
    Ok(Input { arguments, reset })
}

/// The parameters that a caller gives.
fn caller_parameters(action: &Action) -> impl Iterator<Item = &Parameter> {
    (action.parameters.iter()).filter(|parameter| !action.sets(&parameter.name))
}

fn refuse_unknown(action: &Action, sent: &Record) -> Result<()> {
    let is_unknown = |name: &&Name| action.parameters.iter().all(|known| known.name != **name);
    let Some(name) = sent.names().iter().find(is_unknown) else {
        return Ok(());
    };
    let hint = did_you_mean(
        name,
        caller_parameters(action).map(|parameter| parameter.name.as_str()),
    );
    Err(Error::bad_request(format!(
        "no parameter '{name}' in {}{hint}",
        action.name()
    )))
}

async fn arguments(
    catalog: &Catalog,
    action: &Action,
    sent: &Record,
    info: RequestInfo<'_>,
) -> Result<Vec<Value>> {
    let parameters = &action.parameters;
    if action.takes_any_input() {
        return Ok(vec![any_input(action, sent, info).await?.into()]);
    }
    let mut arguments = Record::default();
    for parameter in caller_parameters(action) {
        let name = &parameter.name;
        let given = sent.get(name).filter(|value| !value.is_null());
        match given.or(parameter.default.as_ref()) {
            Some(value) => arguments.set(name, typed(catalog, action, parameter, value)?),
            None if parameter.required => {
                return Err(Error::bad_request(format!(
                    "the parameter '{name}' is required"
                )));
            }
            None => {}
        }
    }
    let type_of = |name: &str| {
        Some(
            &parameters
                .iter()
                .find(|parameter| parameter.name == name)?
                .ty,
        )
    };
    run(
        &action.pre,
        &mut arguments,
        &type_of,
        StepInput::ARGUMENTS,
        info,
    )
    .await?;
    let in_order = parameters
        .iter()
        .map(|parameter| match arguments.get(&parameter.name) {
            Some(value) => typed(catalog, action, parameter, value),
            None => Ok(Value::Null),
        });
    in_order.collect()
}

/// The steps of a function with no declared parameters work on the members of its input.
async fn any_input(action: &Action, sent: &Record, info: RequestInfo<'_>) -> Result<Record> {
    let mut input = match sent.values().first() {
        None | Some(Value::Null) => Record::default(),
        Some(Value::Record(members)) => Record::clone(members),
        Some(_) => return Err(Error::bad_request("'input' must be a JSON object")),
    };
    run(
        &action.pre,
        &mut input,
        &|_| Some(&Type::Json),
        StepInput::ARGUMENTS,
        info,
    )
    .await?;
    Ok(input)
}

fn typed(
    catalog: &Catalog,
    action: &Action,
    parameter: &Parameter,
    value: &Value,
) -> Result<Value> {
    let Parameter { name, ty, .. } = parameter;
    let refused =
        |problem: &dyn Display| Error::bad_request(format!("the parameter '{name}' {problem}"));
    let typed = value.coerce(ty).map_err(|mismatch| refused(&mismatch))?;
    let sources = match &action.body {
        Body::Command(command) => slice::from_ref(command.source()),
        body => body.dataset().map_or(&[][..], |dataset| dataset.sources()),
    };
    // A statement would pass it to a database that misreads it.
    if beyond_common_years(&typed, ty).is_some() && !catalog.holds_far_dates(sources) {
        return Err(refused(&"takes only dates of the years 0 to 9999"));
    }
    Ok(typed)
}

/// `location` leads from the request's body to the row, such as `[2].lines[0]`.
async fn new_row(
    policy: &EffectivePolicy,
    exposed: &ExposedAction,
    row: &mut Record,
    location: &str,
    info: RequestInfo<'_>,
) -> Result<()> {
    let action = &exposed.action;
    let assigned = run_on_row(action, row, SetOperation::Create, Some(location), info).await?;
    for relation in &exposed.relations {
        let name = &exposed.compiled(*relation).info.name;
        match row.get_mut(name) {
            Some(Value::List(children)) => {
                for (at, child) in children.iter_mut().enumerate() {
                    if let Value::Record(child) = child {
                        let location = format!("{}[{at}]", member_path(location, name));
                        let target = &policy.actions[relation.target];
                        Box::pin(new_row(policy, target, child, &location, info)).await?;
                    }
                }
            }
            Some(_) => drop(row.remove(name)),
            None => {}
        }
    }
    finish_row(action, row, &assigned);
    Ok(())
}

/// Returns the fields to reset. What the caller cannot read, it cannot send back, so a replace leaves that alone.
async fn update(
    context: ActionContext<'_>,
    values: &mut Record,
    mode: Update,
    info: RequestInfo<'_>,
) -> Result<Vec<Name>> {
    let action = context.action();
    let schema = &action.schema;
    let mut whole = mode == Update::Replace;
    for column in schema
        .columns
        .iter()
        .filter(|column| column.queryable().is_none())
    {
        let mask = column.mask();
        let is_mask = values.get(&column.name) == Some(&mask);
        match column.stored() {
            None => drop(values.remove(&column.name)),
            // In a patch, a null is deliberate.
            Some(field)
                if is_mask && (mode == Update::Replace || !mask.is_null() || !field.writable) =>
            {
                values.remove(&column.name);
                whole = false;
            }
            Some(_) => {}
        }
    }
    let whole = whole.then_some("");
    let assigned = run_on_row(action, values, SetOperation::Update, whole, info).await?;
    // A step that makes a new row's key must not change an old one's.
    for key in schema.key.iter().map(|&at| &schema.columns[at].name) {
        if action.sets(key) {
            values.remove(key);
        }
    }
    finish_row(action, values, &assigned);
    if mode == Update::Patch {
        return Ok(Vec::new());
    }
    let readable = context
        .policy
        .selectable
        .iter()
        .filter(|at| !schema.key.contains(at));
    let columns = readable.map(|&at| &schema.columns[at]);
    let fields = columns
        .filter(|column| !action.sets(&column.name))
        .filter_map(|column| column.queryable());
    let given = HashSet::<_>::from_iter(values.names().iter());
    let absent = fields.filter(|field| field.writable && !given.contains(&field.name));
    Ok(absent.map(|field| field.name.clone()).collect())
}

/// Returns the fields to which the steps gave their values.
async fn run_on_row(
    action: &Action,
    row: &mut Record,
    operation: SetOperation,
    whole: Option<&str>,
    info: RequestInfo<'_>,
) -> Result<Vec<Name>> {
    // No step sees what the caller sent for a field that is not the caller's to write, since a function that tidied
    // such a value would make it its own.
    let mut withheld = Vec::new();
    let all = || action.pre.iter().flat_map(Step::assignments);
    for name in all().map(|assignment| &assignment.name) {
        if !all().any(|it| it.name == *name && it.applies_on(Some(operation))) {
            row.remove(name);
            withheld.push(name.clone());
        }
    }
    let mut sent_back = Vec::new();
    for column in &action.schema.columns {
        if column.stored().is_some_and(|field| field.read_only) {
            sent_back.extend(row.remove(&column.name).map(|value| (&column.name, value)));
            withheld.push(column.name.clone());
        }
    }
    let type_of = |name: &str| action.schema.named(name).map(|column| &column.ty);
    let input = StepInput {
        operation: Some(operation),
        whole,
        withheld: &withheld,
    };
    let mut assigned = run(&action.pre, row, &type_of, input, info).await?;
    assigned.retain(|name| row.get(name).is_some());
    // The engine refuses these, unless they are what is stored.
    for (name, value) in sent_back {
        if !assigned.contains(name) {
            row.set(name, value);
        }
    }
    Ok(assigned)
}

/// Gives a row's fields their declared names, and marks those that steps have `assigned`. No step may see it after.
fn finish_row(action: &Action, row: &mut Record, assigned: &[Name]) {
    let declared = |name: &Name| {
        let field = action.schema.named(name).and_then(|column| column.stored());
        field.map_or(name, |field| &field.name).clone()
    };
    let assigned = assigned.iter().filter(|name| row.get(name).is_some());
    let assigned: Vec<_> = assigned.map(declared).collect();
    if !action.schema.passthrough {
        *row = std::mem::take(row)
            .into_iter()
            .map(|(name, value)| (declared(&name), value))
            .collect();
    }
    for field in assigned {
        mark_assigned(row, &field);
    }
}

type Types<'a> = &'a (dyn Fn(&str) -> Option<&'a Type> + Sync);

/// What the record that steps work on is.
#[derive(Clone, Copy)]
struct StepInput<'a> {
    /// `None` for arguments.
    operation: Option<SetOperation>,
    /// The location of a whole row, and `None` for a part of one, which need not hold what is required.
    whole: Option<&'a str>,
    /// The fields that the caller cannot give, which are therefore not required of it.
    withheld: &'a [Name],
}

impl StepInput<'_> {
    const ARGUMENTS: Self = Self {
        operation: None,
        whole: Some(""),
        withheld: &[],
    };

    fn excuses(self, error: &jsonschema::ValidationError<'_>) -> bool {
        let ValidationErrorKind::Required { property } = error.kind() else {
            return false;
        };
        error.instance_path().as_str().is_empty()
            && self.withheld.iter().any(|name| *property == name.as_str())
    }
}

/// Returns the members to which the steps gave their values.
async fn run(
    steps: &[Step],
    row: &mut Record,
    type_of: Types<'_>,
    input: StepInput<'_>,
    info: RequestInfo<'_>,
) -> Result<Vec<Name>> {
    let location = input.whole.unwrap_or_default();
    let mut assigned = Vec::new();
    for step in steps {
        match step {
            Step::Set(assignments) => {
                for it in assignments
                    .iter()
                    .filter(|it| it.applies_on(input.operation))
                {
                    row.set(&it.name, info.value(&it.value, type_of(&it.name))?);
                    assigned.push(it.name.clone());
                }
            }
            Step::Function(step) => {
                assigned.extend(Box::pin(function::run(step, row, type_of, location)).await?);
            }
            Step::Validate { whole, partial } => {
                let validator = if input.whole.is_some() {
                    whole
                } else {
                    partial
                };
                let instance = instance(row, type_of)?;
                let violations: Vec<_> = (validator.iter_errors(&instance))
                    .filter(|error| !input.excuses(error))
                    .take(MAX_VIOLATIONS)
                    .map(|error| violation(&error, location))
                    .collect();
                if !violations.is_empty() {
                    return Err(Error::violations(ErrorKind::Unprocessable, violations));
                }
            }
        }
    }
    Ok(assigned)
}

/// The row as it would be stored: a number that was sent as text is held to a number's rules.
fn instance(row: &Record, type_of: Types<'_>) -> Result<Json> {
    let members = row.iter().map(|(name, value)| {
        let typed = type_of(name).and_then(|ty| value.coerce(ty).ok());
        let json = serde_json::from_str(&typed.as_ref().unwrap_or(value).to_json());
        let json = json.map_err(|_| {
            Error::unprocessable(format!("'{name}' is too large a number to validate"))
        })?;
        Ok((name.to_string(), json))
    });
    members.collect::<Result<_>>().map(Json::Object)
}

/// Names the location and the rule, and not the value, which may be long or private.
fn violation(error: &jsonschema::ValidationError<'_>, location: &str) -> String {
    let pointer = error.instance_path().as_str().split('/').skip(1);
    let parts = pointer.map(|part| part.replace("~1", "/").replace("~0", "~"));
    let path = parts.fold(location.to_owned(), |path, part| member_path(&path, &part));
    match path.as_str() {
        "" => error.masked_with("the input").to_string(),
        _ => format!("{path}: {}", error.masked_with("the value")),
    }
}

fn member_path(location: &str, name: &str) -> String {
    match location {
        "" => name.into(),
        _ => format!("{location}.{name}"),
    }
}

impl RequestInfo<'_> {
    fn value(self, assigned: &AssignedValue, ty: Option<&Type>) -> Result<Value> {
        Ok(match assigned {
            AssignedValue::Constant(value) => value.clone(),
            AssignedValue::Subject => self.caller.subject.as_deref().into(),
            AssignedValue::Tenant => self.caller.tenant.as_str().into(),
            AssignedValue::Claim(path) => {
                claim::value(self.caller, path, ty.unwrap_or(&Type::Json))?
            }
            AssignedValue::RequestId => self.request_id.into(),
            AssignedValue::Uuid => uuid::Uuid::new_v4().to_string().into(),
            AssignedValue::Now => {
                // No database keeps more than microseconds.
                let now = Utc::now().trunc_subsecs(6);
                match ty {
                    Some(Type::Date) => Value::Date(now.date_naive()),
                    _ => Value::Timestamp(now).to_text().as_ref().into(),
                }
            }
        })
    }
}
