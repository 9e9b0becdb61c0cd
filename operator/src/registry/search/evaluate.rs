//! Canonical conditions, compiled to tests of an object. Every error is found here, so none depends on the data.

use std::cmp::Ordering;

use caprail_filter::{Resolver, unsupported};
use caprail_model::scalar::{
    self,
    text::{TextSemantics, fold},
};
use caprail_model::{
    Comparison, Condition, Error, Expr, Function, Name, Path, Pattern, PatternToken, Result, Type,
    Value, time,
};
use kube::ResourceExt;
use kube::api::DynamicObject;
use serde_json::Value as Json;

use super::schema::Schema;

type Predicate = Box<dyn Fn(&Row) -> bool>;
type Reader = Box<dyn Fn(&Row) -> Value>;

/// An object, or an item of one of its lists inside a lambda.
pub struct Row<'a> {
    object: &'a DynamicObject,
    json: &'a Json,
    outer: Option<&'a Row<'a>>,
}

impl<'a> Row<'a> {
    pub fn of(object: &'a DynamicObject) -> Self {
        Self {
            object,
            json: &object.data,
            outer: None,
        }
    }

    fn read(&self, path: &[Name]) -> Value {
        match path {
            [first, rest @ ..] if first == "metadata" && self.outer.is_none() => {
                metadata(self.object, rest)
            }
            _ => match descend(self.json, path) {
                Json::Null => Value::Null,
                Json::Bool(truth) => (*truth).into(),
                Json::Number(number) => number.as_f64().map_or(Value::Null, Value::Float),
                Json::String(text) => text.as_str().into(),
                Json::Array(_) | Json::Object(_) => PRESENT,
            },
        }
    }

    fn items(&self, path: &Path) -> impl Iterator<Item = Row<'_>> {
        let items = descend(self.json, &path.0).as_array().into_iter().flatten();
        items.map(|json| Row {
            object: self.object,
            json,
            outer: Some(self),
        })
    }
}

/// Stands for an object or a list, which can only be tested for null.
const PRESENT: Value = Value::List(Vec::new());

pub fn descend<'a>(json: &'a Json, path: &[Name]) -> &'a Json {
    path.iter().fold(json, |json, name| &json[name.as_str()])
}

fn metadata(object: &DynamicObject, path: &[Name]) -> Value {
    let metadata = &object.metadata;
    let text = |text: Option<&String>| text.map(String::as_str).into();
    match (
        path.first().map(Name::as_str),
        path.get(1).map(Name::as_str),
    ) {
        (Some("name"), _) => text(metadata.name.as_ref()),
        (Some("namespace"), _) => text(metadata.namespace.as_ref()),
        (Some("uid"), _) => text(metadata.uid.as_ref()),
        (Some("resourceVersion"), _) => text(metadata.resource_version.as_ref()),
        (Some("generation"), _) => metadata.generation.into(),
        (Some("creationTimestamp"), _) => object
            .creation_timestamp()
            .map(|time| time.0.to_string())
            .into(),
        (Some("labels"), Some(key)) => text(object.labels().get(key)),
        (Some("annotations"), Some(key)) => text(object.annotations().get(key)),
        (Some("labels"), None) if object.labels().is_empty() => Value::Null,
        (Some("annotations"), None) if object.annotations().is_empty() => Value::Null,
        _ => PRESENT,
    }
}

/// Knows the schema of the row, and of each row outside it.
#[derive(Clone)]
pub struct Compiler(Vec<Schema>);

impl Compiler {
    pub fn new(schema: Schema) -> Self {
        Self(vec![schema])
    }

    pub fn condition(&self, condition: &Condition) -> Result<Predicate> {
        let each = |all: &[Condition]| {
            all.iter()
                .map(|it| self.condition(it))
                .collect::<Result<Vec<_>>>()
        };
        Ok(match condition.clone() {
            Condition::Constant(truth) => Box::new(move |_| truth),
            Condition::And(all) => {
                let tests = each(&all)?;
                Box::new(move |row| tests.iter().all(|test| test(row)))
            }
            Condition::Or(all) => {
                let tests = each(&all)?;
                Box::new(move |row| tests.iter().any(|test| test(row)))
            }
            Condition::Not(inner) => {
                let test = self.condition(&inner)?;
                Box::new(move |row| !test(row))
            }
            Condition::Compare(left, comparison, right) => {
                let (read, ty) = self.value(&left)?;
                let other = self.typed(&right, &ty)?;
                Box::new(move |row| holds(&read(row), comparison, &other(row)))
            }
            Condition::In(left, values) => {
                let (read, ty) = self.value(&left)?;
                let values = values.iter().map(|value| literal(value, &ty));
                let values = values.collect::<Result<Vec<_>>>()?;
                Box::new(move |row| {
                    let found = read(row);
                    values
                        .iter()
                        .any(|value| holds(&found, Comparison::Eq, value))
                })
            }
            Condition::Matches(text, pattern, _) => {
                matches(self.typed(&text, &Type::Text)?, &pattern)?
            }
            Condition::Any(path, inner) => {
                let test = self.inside(&path)?.condition(&inner)?;
                Box::new(move |row| row.items(&path).any(|item| test(&item)))
            }
            Condition::All(path, inner) => {
                let test = self.inside(&path)?.condition(&inner)?;
                Box::new(move |row| row.items(&path).all(|item| test(&item)))
            }
            Condition::Search { phrase, .. } => {
                let phrase = fold(&phrase);
                Box::new(move |row| searched(row.object).any(|text| fold(text).contains(&phrase)))
            }
        })
    }

    pub fn value(&self, expr: &Expr) -> Result<(Reader, Type)> {
        Ok(match expr.clone() {
            Expr::Field(path) => self.field(0, path)?,
            Expr::Outer(out, path) => self.field(out, path)?,
            Expr::Count(path) => (
                Box::new(move |row| Value::Float(row.items(&path).count() as f64)),
                Type::Float,
            ),
            Expr::Literal(value) => {
                let ty = match value {
                    Value::Boolean(_) => Type::Boolean,
                    Value::Text(_) | Value::Null => Type::Text,
                    Value::Date(_) | Value::Timestamp(_) => Type::Timestamp,
                    _ => Type::Float,
                };
                (self.typed(expr, &ty)?, ty)
            }
            Expr::Call(function, arguments) => {
                let ty = match function {
                    Function::ToLower | Function::ToUpper | Function::Trim => Type::Text,
                    Function::Length => Type::Float,
                    _ => {
                        let name = function.name();
                        return Err(unsupported(format_args!("{name} in the registry")));
                    }
                };
                let (read, held) = (self.typed(&arguments[0], &Type::Text)?, ty.clone());
                let call = move |row: &Row| {
                    let result = scalar::call(function, &[read(row)], TextSemantics::Unicode);
                    result.unwrap_or_default().coerce(&held).unwrap_or_default()
                };
                (Box::new(call), ty)
            }
            Expr::Arithmetic(..) => return Err(unsupported("arithmetic in the registry")),
        })
    }

    /// A value that must be of type `ty`.
    fn typed(&self, expr: &Expr, ty: &Type) -> Result<Reader> {
        if let Expr::Literal(value) = expr {
            let value = literal(value, ty)?;
            return Ok(Box::new(move |_| value.clone()));
        }
        match self.value(expr)? {
            (read, found) if found == *ty => Ok(read),
            (_, found) => Err(Error::bad_request(format!(
                "$filter: a {found} value stands where {ty} is needed"
            ))),
        }
    }

    fn field(&self, out: usize, path: Path) -> Result<(Reader, Type)> {
        let ty = self.schema(out, &path)?.plain().unwrap_or(Type::Json);
        let held = ty.clone();
        let read = move |row: &Row| {
            let row = std::iter::successors(Some(row), |row| row.outer).nth(out);
            match row.map(|row| row.read(&path.0)).unwrap_or_default() {
                value if value.is_null() => value,
                _ if held == Type::Json => PRESENT,
                // An object that was stored under an older schema may hold anything.
                value => value.coerce(&held).unwrap_or_default(),
            }
        };
        Ok((Box::new(read), ty))
    }

    fn inside(&self, list: &Path) -> Result<Self> {
        let mut inner = self.clone();
        inner.0.push(self.schema(0, list)?.items());
        Ok(inner)
    }

    fn schema(&self, out: usize, path: &Path) -> Result<Schema> {
        let found = self.0.iter().rev().nth(out).and_then(|row| row.at(&path.0));
        found.ok_or_else(|| Error::bad_request(format!("no property '{path}'")))
    }
}

fn literal(value: &Value, ty: &Type) -> Result<Value> {
    match (value, ty) {
        (Value::Null, _) | (Value::Date(_), Type::Timestamp) => Ok(value.clone()),
        (_, Type::Json) => Err(unsupported("comparing a field that holds any JSON")),
        _ => (value.coerce(ty))
            .map_err(|mismatch| Error::bad_request(format!("$filter: a property {mismatch}"))),
    }
}

fn matches(read: Reader, pattern: &Pattern) -> Result<Predicate> {
    let chars = pattern.0.iter().filter_map(|token| match token {
        PatternToken::Char(c) => Some(c),
        PatternToken::One | PatternToken::Run => None,
    });
    let part: String = chars.collect();
    let test: fn(&str, &str) -> bool = match pattern.function() {
        "eq" => |text, part| text == part,
        "contains" => |text, part| text.contains(part),
        "startswith" => |text, part| text.starts_with(part),
        "endswith" => |text, part| text.ends_with(part),
        other => return Err(unsupported(format_args!("{other} in the registry"))),
    };
    Ok(Box::new(move |row| {
        read(row).as_str().is_some_and(|text| test(text, &part))
    }))
}

/// The texts that `$search` looks in.
fn searched(object: &DynamicObject) -> impl Iterator<Item = &str> {
    let spec = &object.data["spec"];
    let fields = ["name", "description", "category", "capability"].into_iter();
    let name = object.metadata.name.as_deref();
    name.into_iter()
        .chain(fields.filter_map(|field| spec[field].as_str()))
}

fn holds(left: &Value, comparison: Comparison, right: &Value) -> bool {
    let order = (!left.is_null() && !right.is_null()).then(|| rank(left, right));
    let equal = order == Some(Ordering::Equal) || (left.is_null() && right.is_null());
    match comparison {
        Comparison::Eq => equal,
        Comparison::Ne => !equal,
        Comparison::Gt => order.is_some_and(Ordering::is_gt),
        Comparison::Ge => order.is_some_and(Ordering::is_ge),
        Comparison::Lt => order.is_some_and(Ordering::is_lt),
        Comparison::Le => order.is_some_and(Ordering::is_le),
    }
}

/// Orders two values of one type. Null comes first, and a date beside a time means that whole day.
pub fn rank(left: &Value, right: &Value) -> Ordering {
    match (left, right) {
        (Value::Text(left), Value::Text(right)) => left.cmp(right),
        (Value::Float(left), Value::Float(right)) => left.total_cmp(right),
        (Value::Boolean(left), Value::Boolean(right)) => left.cmp(right),
        (Value::Timestamp(left), Value::Timestamp(right)) => left.cmp(right),
        (Value::Timestamp(left), Value::Date(right)) => left.date_naive().cmp(right),
        (Value::Date(left), _) => rank(&Value::Timestamp(time::start_of(*left)), right),
        _ => right.is_null().cmp(&left.is_null()),
    }
}
