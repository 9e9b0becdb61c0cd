//! The conditions of a query string: `filter[F]=v`, `filter[F][op]=v` and `range[F]=[a,b)`.

use caprail_model::suggest::did_you_mean;
use caprail_model::{Case, Comparison, Condition, Error, Expr, Pattern, Result, Value};

use super::comma_list::{self, Item};
use crate::field_path::PathRoot;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Compare(Comparison),
    Like(Case),
    In,
    Between,
    Null,
}

pub const OPERATORS: [(&str, Operator); 11] = [
    ("eq", Operator::Compare(Comparison::Eq)),
    ("ne", Operator::Compare(Comparison::Ne)),
    ("gt", Operator::Compare(Comparison::Gt)),
    ("gte", Operator::Compare(Comparison::Ge)),
    ("lt", Operator::Compare(Comparison::Lt)),
    ("lte", Operator::Compare(Comparison::Le)),
    ("like", Operator::Like(Case::Exact)),
    ("ilike", Operator::Like(Case::Ignored)),
    ("in", Operator::In),
    ("between", Operator::Between),
    ("null", Operator::Null),
];

type Bound = (Comparison, Value);

/// The condition that a parameter states. `None` if its name is of neither form.
pub fn condition(root: PathRoot<'_>, name: &str, value: &str) -> Option<Result<Condition>> {
    let inside = |prefix| name.strip_prefix(prefix)?.strip_suffix(']');
    if let Some(inside) = inside("filter[") {
        return Some(filter(root, name, inside, value));
    }
    let path = inside("range[")?;
    Some(range(name, value).and_then(|bounds| within(root, path, bounds)))
}

fn filter(root: PathRoot<'_>, name: &str, inside: &str, value: &str) -> Result<Condition> {
    let (path, operator) = inside.rsplit_once("][").unwrap_or((inside, "eq"));
    let field = || root.field(path).map(Expr::Field);
    Ok(match named(operator)? {
        Operator::Compare(comparison) => Condition::field(root.field(path)?, comparison, value),
        Operator::Like(case) => Condition::Matches(field()?, Pattern::like(value), case),
        Operator::In => Condition::In(field()?, comma_list::values(name, value)?),
        Operator::Between => within(root, path, between(name, value)?)?,
        Operator::Null => root.resolve(path)?.has_value(!flag(name, value)?),
    })
}

fn named(name: &str) -> Result<Operator> {
    let found = OPERATORS.iter().find(|(known, _)| *known == name);
    found.map(|(_, operator)| *operator).ok_or_else(|| {
        let names = OPERATORS.map(|(name, _)| name);
        let hint = match name {
            "ge" => "; did you mean 'gte'?".to_owned(),
            "le" => "; did you mean 'lte'?".to_owned(),
            _ => did_you_mean(name, names),
        };
        let all = names.join(", ");
        Error::bad_request(format!("no operator '{name}' among {all}{hint}"))
    })
}

pub fn flag(name: &str, value: &str) -> Result<bool> {
    let parsed = value.to_ascii_lowercase().parse();
    parsed.map_err(|_| Error::bad_request(format!("{name} takes true or false, not '{value}'")))
}

fn within(root: PathRoot<'_>, path: &str, mut bounds: Vec<Bound>) -> Result<Condition> {
    let field = root.field(path)?;
    if bounds.len() == 1 {
        let (comparison, value) = bounds.remove(0);
        return Ok(Condition::field(field, comparison, value));
    }
    Ok(root.resolve(path)?.condition(|field| {
        let test = |(comparison, value)| {
            Condition::Compare(field.clone(), comparison, Expr::Literal(value))
        };
        Condition::And(bounds.into_iter().map(test).collect())
    }))
}

fn between(name: &str, value: &str) -> Result<Vec<Bound>> {
    match ends(name, value)? {
        Some([Some(low), Some(high)]) => Ok(vec![(Comparison::Ge, low), (Comparison::Le, high)]),
        _ => Err(Error::bad_request(format!(
            "{name} takes two values, such as 1,10; for an open end use gte or lte"
        ))),
    }
}

fn range(name: &str, value: &str) -> Result<Vec<Bound>> {
    let opened = value.strip_prefix(['[', '(']);
    let closed = opened.unwrap_or(value).strip_suffix([']', ')']);
    let (low, high) = match ends(name, closed.or(opened).unwrap_or(value))? {
        Some([Some(_), Some(_)]) if opened.is_some() != closed.is_some() => {
            return Err(Error::bad_request(format!(
                "{name} has a bracket at one end only; add the other, or put the value in double quotes"
            )));
        }
        Some([low, high]) if low.is_some() || high.is_some() => (low, high),
        _ => {
            return Err(Error::bad_request(format!(
                "{name} takes a range such as 1,10 or [1,10) or ,10 or 1, and '{value}' is none"
            )));
        }
    };
    let above = if value.starts_with('(') {
        Comparison::Gt
    } else {
        Comparison::Ge
    };
    let below = if value.ends_with(')') {
        Comparison::Lt
    } else {
        Comparison::Le
    };
    let bounds = [(above, low), (below, high)].into_iter();
    Ok(bounds
        .filter_map(|(comparison, end)| Some((comparison, end?)))
        .collect())
}

/// The items of a list, if there are two. An empty one is an open end, unless it is quoted.
fn ends(name: &str, text: &str) -> Result<Option<[Option<Value>; 2]>> {
    let end =
        |item: Item<'_>| (item.quoted || !item.text.is_empty()).then(|| item.text.as_ref().into());
    let pair = <[Item<'_>; 2]>::try_from(comma_list::items(name, text)?).ok();
    Ok(pair.map(|pair| pair.map(end)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn describe(value: &str) -> Result<String> {
        let bounds = range("range[F]", value)?.into_iter();
        let bounds =
            bounds.map(|(comparison, end)| format!("{} {}", comparison.name(), end.to_text()));
        Ok(bounds.collect::<Vec<_>>().join(" and "))
    }

    #[test]
    fn a_round_bracket_leaves_its_end_out() {
        for (range, bounds) in [
            ("1,2", "ge 1 and le 2"),
            ("[1,2]", "ge 1 and le 2"),
            ("[1,2)", "ge 1 and lt 2"),
            ("(1,2]", "gt 1 and le 2"),
            ("(1,2)", "gt 1 and lt 2"),
            (",2", "le 2"),
            ("1,", "ge 1"),
            ("(1,", "gt 1"),
            ("(,2)", "lt 2"),
            (r#""(a)","b,c)""#, "ge (a) and le b,c)"),
        ] {
            assert_eq!(describe(range).unwrap(), bounds, "{range}");
        }
    }

    #[test]
    fn what_bounds_nothing_or_is_ambiguous_is_refused() {
        for range in ["", ",", "[,]", "1", "1,2,3", "("] {
            assert!(
                describe(range)
                    .unwrap_err()
                    .message
                    .contains("takes a range")
            );
        }
        assert!(
            describe("A,Z (live)")
                .unwrap_err()
                .message
                .contains("one end only")
        );
    }
}
