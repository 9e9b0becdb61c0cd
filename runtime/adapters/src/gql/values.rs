//! The values of variables and arguments. Numbers keep every digit, which is why `apollo-compiler` does not do this.

use std::cell::Cell;
use std::collections::HashMap;

use apollo_compiler::Node;
use apollo_compiler::ast::{self, Type};
use apollo_compiler::executable::{Field, Operation};
use apollo_compiler::response::JsonMap;
use apollo_compiler::schema::{ExtendedType, InputObjectType};
use caprail_model::suggest::did_you_mean;
use caprail_model::{self as model, Error, Name, Record, Result, Value, limits};

use super::cache::SchemaCache;
use crate::arguments::{Arguments, Role, Signature, items};

/// The variables of one operation.
pub struct Values<'a> {
    cache: &'a SchemaCache,
    variables: HashMap<Name, Value>,
    /// The size of all arguments so far. A fragment or a variable counts at each use.
    spent: Cell<usize>,
}

/// What becomes of an object's member whose variable has no value.
#[derive(Clone, Copy, PartialEq)]
enum Unset {
    /// It is left out, as the specification says.
    Absent,
    /// It is null, which a filter refuses. Leaving it out would drop a condition.
    Null,
}

impl<'a> Values<'a> {
    pub fn new(cache: &'a SchemaCache, operation: &Operation, provided: Record) -> Result<Self> {
        let mut provided: HashMap<Name, Value> = provided.into_iter().collect();
        let mut values = Self {
            cache,
            variables: HashMap::new(),
            spent: Cell::new(0),
        };
        for variable in &operation.variables {
            let name = variable.name.as_str();
            let value = match (provided.remove(name), &variable.default_value) {
                (Some(value), _) => Some(value),
                (None, Some(default)) => values.literal(default, Unset::Absent)?,
                (None, None) => variable.ty.is_non_null().then_some(Value::Null),
            };
            if let Some(value) = value {
                let value = coerce(cache, &variable.ty, value).map_err(|problem| {
                    Error::bad_request(format!("the variable ${name}{problem}"))
                })?;
                values.variables.insert(name.into(), value);
            }
        }
        Ok(values)
    }

    pub fn arguments(&self, field: &Field, signature: &Signature) -> Result<Arguments> {
        let mut arguments = Vec::with_capacity(field.arguments.len());
        for argument in &field.arguments {
            let name = &argument.name;
            let role = signature.role(name)?;
            let unset = match role {
                Role::Filter | Role::Having | Role::Sort => Unset::Null,
                _ => Unset::Absent,
            };
            if let Some(value) = self.literal(&argument.value, unset)?
                && let Some(definition) = field.definition.argument_by_name(name)
            {
                let value = coerce(self.cache, &definition.ty, value).map_err(|problem| {
                    Error::bad_request(format!("the argument {name}{problem}"))
                })?;
                arguments.push((role, value));
            }
        }
        Ok(arguments.into_iter().collect())
    }

    /// The `if` of `@skip` or `@include`.
    pub fn condition(&self, directive: &ast::Directive) -> Result<bool> {
        let argument = directive.specified_argument_by_name("if");
        match argument.map(|value| self.literal(value, Unset::Absent)) {
            Some(Ok(Some(Value::Boolean(flag)))) => Ok(flag),
            _ => Err(Error::bad_request(format!(
                "the 'if' of @{} takes true or false",
                directive.name
            ))),
        }
    }

    /// The variables that introspection can have a use for.
    pub fn for_introspection(&self) -> JsonMap {
        let simple = |(name, value): (&Name, &Value)| match value {
            Value::Text(text) => Some((name.as_str().into(), text.as_str().into())),
            Value::Boolean(flag) => Some((name.as_str().into(), (*flag).into())),
            _ => None,
        };
        self.variables.iter().filter_map(simple).collect()
    }

    /// `None` for a variable without a value.
    fn literal(&self, literal: &Node<ast::Value>, unset: Unset) -> Result<Option<Value>> {
        let value = match &**literal {
            ast::Value::Variable(name) => match self.variables.get(name.as_str()) {
                Some(value) => value.clone(),
                None => return Ok(None),
            },
            ast::Value::Null => Value::Null,
            ast::Value::Boolean(flag) => Value::Boolean(*flag),
            ast::Value::Enum(name) => name.as_str().into(),
            ast::Value::String(text) => text.as_str().into(),
            ast::Value::Int(digits) => Value::from_json(digits.as_str().as_bytes())?,
            ast::Value::Float(digits) => Value::from_json(digits.as_str().as_bytes())?,
            ast::Value::List(list) => {
                self.spend(1)?;
                let item = |item| Ok(self.literal(item, unset)?.unwrap_or_default());
                return Ok(Some(Value::List(
                    list.iter().map(item).collect::<Result<_>>()?,
                )));
            }
            ast::Value::Object(members) => return self.object(members, unset).map(Some),
        };
        self.spend(size(&value))?;
        Ok(Some(value))
    }

    fn object(
        &self,
        members: &[(apollo_compiler::Name, Node<ast::Value>)],
        unset: Unset,
    ) -> Result<Value> {
        self.spend(1 + members.len())?;
        let mut names: Vec<_> = members.iter().map(|(name, _)| name.as_str()).collect();
        names.sort_unstable();
        if let Some([name, _]) = names.array_windows().find(|[one, next]| one == next) {
            return Err(Error::bad_request(format!(
                "'{name}' is given twice in one object"
            )));
        }
        let mut object = Vec::with_capacity(members.len());
        for (name, literal) in members {
            let value = self.literal(literal, unset)?;
            let value = value.or((unset == Unset::Null).then_some(Value::Null));
            object.extend(value.map(|value| (name.as_str(), value)));
        }
        Ok(Record::from_iter(object).into())
    }

    fn spend(&self, size: usize) -> Result<()> {
        self.spent.set(self.spent.get() + size);
        if self.spent.get() <= limits::BULK_BODY_BYTES {
            return Ok(());
        }
        Err(Error::bad_request(format!(
            "with variables and fragments expanded, the arguments are larger than the limit of {} MiB",
            limits::BULK_BODY_BYTES >> 20
        )))
    }
}

/// At most the length of its JSON.
fn size(value: &Value) -> usize {
    let member = |(name, value): (&Name, &Value)| name.len() + 3 + size(value);
    2 + match value {
        Value::Text(text) => text.len(),
        Value::Decimal(number) => number.as_str().len(),
        Value::List(items) => items.iter().map(size).sum(),
        Value::Record(record) => record.iter().map(member).sum(),
        _ => 0,
    }
}

/// Input coercion. An `Err` continues a sentence that has named the value: `.Name takes text, not 1`.
fn coerce(cache: &SchemaCache, ty: &Type, value: Value) -> Result<Value, String> {
    let name = match (ty, &value) {
        (_, Value::Null) if ty.is_non_null() => return Err(" needs a value, not null".to_owned()),
        (_, Value::Null) => return Ok(value),
        (Type::List(item) | Type::NonNullList(item), _) => {
            let each = items(value).into_iter().enumerate().map(|(at, value)| {
                // An array of a database may have more dimensions than its type shows.
                let is_array = matches!(value, Value::List(_)) && is_scalar(cache, item);
                coerce(cache, if is_array { ty } else { item }, value)
                    .map_err(|problem| format!("[{at}]{problem}"))
            });
            return each.collect::<Result<_, _>>().map(Value::List);
        }
        (Type::Named(name) | Type::NonNullNamed(name), _) => name,
    };
    match (cache.validation_schema.types.get(name), value) {
        (Some(ExtendedType::InputObject(input)), Value::Record(members)) => {
            coerce_members(cache, input, *members)
        }
        (Some(ExtendedType::InputObject(_)), _) => Err(format!(" takes an object, a {name}")),
        (Some(ExtendedType::Enum(labels)), value) => match value.as_str() {
            Some(label) if labels.values.contains_key(label) => Ok(value),
            _ => {
                let labels: Vec<_> = labels.values.keys().map(|label| label.as_str()).collect();
                Err(format!(" takes {}", labels.join(" or ")))
            }
        },
        (_, value) => check_scalar(name, &value).map(|()| value),
    }
}

fn coerce_members(
    cache: &SchemaCache,
    input: &InputObjectType,
    members: Record,
) -> Result<Value, String> {
    let is_patch = cache.patch_types.contains(input.name.as_str());
    let members = members.into_iter().map(|(name, value)| {
        let Some(field) = input.fields.get(name.as_str()) else {
            let hint = did_you_mean(&name, input.fields.keys().map(|known| known.as_str()));
            return Err(format!(" has no field '{name}'{hint}"));
        };
        // A stored value need not be of its field's type. Only the service knows whether it is being sent back.
        if is_patch && !field.ty.is_list() {
            return Ok((name, value));
        }
        let value =
            coerce(cache, &field.ty, value).map_err(|problem| format!(".{name}{problem}"))?;
        Ok((name, value))
    });
    members.collect::<Result<Record, _>>().map(Value::from)
}

fn is_scalar(cache: &SchemaCache, ty: &Type) -> bool {
    (cache.validation_schema.get_scalar(ty.inner_named_type())).is_some()
}

/// The other scalars are typed by the service, which knows that a bare date may stand for a whole day.
fn check_scalar(name: &str, value: &Value) -> Result<(), String> {
    let ty = match (name, value) {
        ("Boolean", Value::Text(_)) => return Err(" takes true or false, not text".to_owned()),
        ("Boolean", _) => model::Type::Boolean,
        ("Long", _) => model::Type::Integer,
        ("Decimal", Value::Text(_)) | ("String", Value::Text(_)) => return Ok(()),
        ("Decimal", _) => model::Type::DECIMAL,
        ("String", _) => model::Type::Text,
        _ => return Ok(()),
    };
    let checked = value.coerce(&ty);
    checked.map(drop).map_err(|mismatch| format!(" {mismatch}"))
}
