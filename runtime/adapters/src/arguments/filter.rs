//! Filters: `{GenreId: {eq: 1}, album: {Title: {like: "%Rock%"}}, or: [...]}`.
//!
//! A null anywhere inside one is refused. So a variable without a value can never drop a condition.

use caprail_model::suggest::did_you_mean;
use caprail_model::{Case, Comparison, Condition, Error, Expr, Pattern, Result, Type, Value};

use super::{Member, MemberKind, NamedAction, Scope, items};

pub struct Operator {
    pub name: &'static str,
    pub description: &'static str,
    pub operand: OperandKind,
}

/// What an operator takes, and what it does with it.
#[derive(Clone, Copy)]
pub enum OperandKind {
    Value(Comparison),
    List,
    Bounds,
    Flag,
    /// With the entries of `filterFunctions` that may allow it.
    Text(fn(&str) -> Pattern, Case, &'static [&'static str]),
}

const PATTERNS: &[&str] = &["contains", "startswith", "endswith", "matchesPattern"];

const fn operator(name: &'static str, operand: OperandKind, description: &'static str) -> Operator {
    Operator {
        name,
        description,
        operand,
    }
}

impl Operator {
    pub const ALL: &[Self] = &[
        operator("eq", OperandKind::Value(Comparison::Eq), "Equal to."),
        operator(
            "ne",
            OperandKind::Value(Comparison::Ne),
            "Null, or unequal to.",
        ),
        operator("gt", OperandKind::Value(Comparison::Gt), "Greater than."),
        operator("gte", OperandKind::Value(Comparison::Ge), "At least."),
        operator("lt", OperandKind::Value(Comparison::Lt), "Less than."),
        operator("lte", OperandKind::Value(Comparison::Le), "At most."),
        operator("in", OperandKind::List, "Equal to one of."),
        operator("between", OperandKind::Bounds, "Within [low, high]."),
        operator("null", OperandKind::Flag, "Whether it is null."),
        operator(
            "like",
            OperandKind::Text(Pattern::like, Case::Exact, PATTERNS),
            "Matches a SQL pattern. Without a % it means \"contains\".",
        ),
        operator(
            "ilike",
            OperandKind::Text(Pattern::like, Case::Ignored, PATTERNS),
            "As like, in any case.",
        ),
        operator(
            "contains",
            OperandKind::Text(Pattern::contains, Case::Exact, &["contains"]),
            "Contains these very characters.",
        ),
        operator(
            "startsWith",
            OperandKind::Text(Pattern::starts_with, Case::Exact, &["startswith"]),
            "Starts with these very characters.",
        ),
        operator(
            "endsWith",
            OperandKind::Text(Pattern::ends_with, Case::Exact, &["endswith"]),
            "Ends with these very characters.",
        ),
    ];

    pub fn applies_to(&self, ty: &Type) -> bool {
        match self.operand {
            OperandKind::Flag => true,
            OperandKind::Text(..) => *ty == Type::Text,
            OperandKind::Value(Comparison::Eq | Comparison::Ne) | OperandKind::List => {
                ty.is_ordered()
            }
            OperandKind::Value(_) | OperandKind::Bounds => ty.is_ordered() && *ty != Type::Boolean,
        }
    }

    /// Whether the Action's `filterFunctions` allow some use of it.
    pub fn is_permitted(&self, action: &NamedAction) -> bool {
        match self.operand {
            OperandKind::Value(comparison) => action.permits(comparison.name()),
            OperandKind::List => action.permits("in"),
            OperandKind::Bounds => action.permits("ge") && action.permits("le"),
            OperandKind::Flag => action.permits("eq") || action.permits("ne"),
            OperandKind::Text(.., functions) => functions.iter().any(|name| action.permits(name)),
        }
    }

    fn named(name: &str) -> Result<&'static Self> {
        let names = || Self::ALL.iter().map(|operator| operator.name);
        let found = Self::ALL.iter().find(|operator| operator.name == name);
        found.ok_or_else(|| {
            let all = names().collect::<Vec<_>>().join(" ");
            let hint = did_you_mean(name, names());
            Error::bad_request(format!("no operator '{name}' among {all}{hint}"))
        })
    }

    /// The test of `left`, or what the operand should have been.
    fn test(&self, left: Expr, operand: Value) -> Result<Condition, &'static str> {
        let compare =
            |comparison, value| Condition::Compare(left.clone(), comparison, Expr::Literal(value));
        match (self.operand, operand) {
            (OperandKind::Flag, Value::Boolean(true)) => Ok(compare(Comparison::Eq, Value::Null)),
            (OperandKind::Flag, Value::Boolean(false)) => Ok(compare(Comparison::Ne, Value::Null)),
            (OperandKind::Flag, _) => Err("true or false"),
            (_, Value::Null) => Err(NOT_NULL),
            (_, Value::List(values)) if values.iter().any(Value::is_null) => Err(NOT_NULL),
            (OperandKind::Value(comparison), value) => Ok(compare(comparison, value)),
            (OperandKind::List, values) => Ok(Condition::In(left, items(values))),
            (OperandKind::Bounds, bounds) => match <[Value; 2]>::try_from(items(bounds)) {
                Ok([low, high]) => Ok(Condition::And(vec![
                    compare(Comparison::Ge, low),
                    compare(Comparison::Le, high),
                ])),
                Err(_) => Err("two values, [low, high]"),
            },
            (OperandKind::Text(pattern, case, _), Value::Text(text)) => {
                Ok(Condition::Matches(left, pattern(&text), case))
            }
            (OperandKind::Text(..), _) => Err("text"),
        }
    }
}

const NOT_NULL: &str =
    "a value, not null or a variable without one; to find nulls, use {null: true}";

/// `None` if the filter is null or empty.
pub fn read(scope: &Scope, filter: Value) -> Result<Option<Condition>> {
    match filter {
        Value::Null => Ok(None),
        filter => conjunction(&scope.reset_depth(), "filter", filter),
    }
}

fn conjunction(scope: &Scope, parent: &str, filter: Value) -> Result<Option<Condition>> {
    let Value::Record(members) = filter else {
        return Err(Error::bad_request(format!(
            "'{parent}' takes a filter such as {{\"field\": {{\"eq\": 1}}}}, not {}",
            describe(&filter)
        )));
    };
    let conditions = members.into_iter().map(|(name, value)| match &*name {
        "and" => Ok(Condition::And(each_condition(scope, &name, value)?)),
        "or" => Ok(Condition::Or(each_condition(scope, &name, value)?)),
        "not" => Ok(!condition(scope, &name, value)?),
        _ => member_condition(scope, scope.member(&name)?, value),
    });
    Ok(Condition::all_of(conditions.collect::<Result<Vec<_>>>()?))
}

fn condition(scope: &Scope, parent: &str, filter: Value) -> Result<Condition> {
    Ok(conjunction(scope, parent, filter)?.unwrap_or(Condition::Constant(true)))
}

fn each_condition(scope: &Scope, parent: &str, filters: Value) -> Result<Vec<Condition>> {
    match filters {
        Value::List(filters) => (filters.into_iter())
            .map(|filter| condition(scope, parent, filter))
            .collect(),
        single => Ok(vec![condition(scope, parent, single)?]),
    }
}

/// Of a relation, an empty filter asks only that there be a related row.
fn member_condition(scope: &Scope, member: &Member, value: Value) -> Result<Condition> {
    let parent = &member.identifier;
    match &member.kind {
        MemberKind::Relation(relation, target) if relation.many => {
            let inner = condition(&scope.enter(*target)?, parent, value)?;
            Ok(Condition::Any(scope.path_to(member), inner.into()))
        }
        MemberKind::Relation(_, target) => {
            let exists = || Condition::field(scope.path_to(member), Comparison::Ne, Value::Null);
            Ok(
                conjunction(&scope.through(member, *target)?, parent, value)?
                    .unwrap_or_else(exists),
            )
        }
        _ => field_condition(scope, member, value),
    }
}

fn field_condition(scope: &Scope, member: &Member, operators: Value) -> Result<Condition> {
    let field = &member.identifier;
    let no_operator = |found: &str| {
        Error::bad_request(format!(
            "the filter on '{field}' takes operators such as {{\"eq\": 1}}, not {found}"
        ))
    };
    let Value::Record(operators) = operators else {
        return Err(no_operator(describe(&operators)));
    };
    let tests = operators.into_iter().map(|(name, operand)| {
        let test = Operator::named(&name)?.test(scope.expression(member), operand);
        test.map_err(|wanted| Error::bad_request(format!("'{name}' on '{field}' takes {wanted}")))
    });
    Condition::all_of(tests.collect::<Result<Vec<_>>>()?).ok_or_else(|| no_operator("none"))
}

fn describe(value: &Value) -> &'static str {
    match value {
        Value::Null => "null or a variable without a value",
        Value::List(_) => "a list",
        Value::Text(_) => "text",
        _ => "a bare value",
    }
}
