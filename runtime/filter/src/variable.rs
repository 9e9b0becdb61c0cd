//! The variables of a row rule: `@subject`, `@tenant` and `@claims/NAME/...`.
//!
//! A condition has no variant for one, since requests cannot hold any. It stands as a literal that no text can spell,
//! until the engine gives it the caller's value.

use caprail_model::suggest::did_you_mean;
use caprail_model::{Name, Record, Result, Value};

use crate::Segment;

#[derive(Clone, Debug, PartialEq)]
pub enum Variable {
    Subject,
    Tenant,
    Claim(Vec<Name>),
    /// A claim after `in`, which must be a list.
    ClaimList(Vec<Name>),
}

impl Variable {
    pub(crate) fn parse(segments: &[Segment]) -> Result<Self> {
        let (first, names) = (&segments[0], segments[1..].iter().map(|it| it.name.into()));
        match (first.name, segments.len()) {
            _ if first.arguments.is_some() => Err(first.at.bad("a variable takes no arguments")),
            ("@subject", 1) => Ok(Self::Subject),
            ("@tenant", 1) => Ok(Self::Tenant),
            ("@claims", 2..) => Ok(Self::Claim(names.collect())),
            (name, _) => {
                let hint = did_you_mean(
                    name,
                    ["@subject", "@tenant", "@claims/NAME"]
                        .into_iter()
                        .filter(|it| *it != name),
                );
                Err(first.at.bad(format_args!(
                    "a rule has the variables @subject, @tenant and @claims/NAME{hint}"
                )))
            }
        }
    }

    pub(crate) fn to_literal(&self) -> Value {
        let (tag, names) = match self {
            Self::Subject => ("@subject", &[][..]),
            Self::Tenant => ("@tenant", &[][..]),
            Self::Claim(names) => ("@claim", &names[..]),
            Self::ClaimList(names) => ("@list", &names[..]),
        };
        let names = Value::List(names.iter().cloned().map(Value::Text).collect());
        Record::from_iter([(tag, names)]).into()
    }

    /// The variable that a literal of a rule stands for, if it stands for one.
    pub fn of(literal: &Value) -> Option<Self> {
        let Value::Record(record) = literal else {
            return None;
        };
        let (tag, Value::List(names)) = record.iter().next()? else {
            return None;
        };
        let names = || {
            names
                .iter()
                .filter_map(Value::as_str)
                .map(Name::from)
                .collect()
        };
        match tag.as_str() {
            "@subject" => Some(Self::Subject),
            "@tenant" => Some(Self::Tenant),
            "@claim" => Some(Self::Claim(names())),
            "@list" => Some(Self::ClaimList(names())),
            _ => None,
        }
    }
}
