//! Conditions on rows, and the expressions inside them.
//!
//! The logic has two values: a comparison with a null is false, `ne` and `not` make that true, and null equals null.

use std::cmp::Ordering;
use std::fmt;

use crate::{Case, Name, Pattern, Value};

/// Names from a row: any relations, then what is reached. Kept apart, since a name may itself hold a dot.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Path(pub Vec<Name>);

impl Path {
    pub fn of(name: &str) -> Self {
        Self(vec![name.into()])
    }

    /// The only name, if the path passes through no relation.
    pub fn local(&self) -> Option<&Name> {
        match self.0.as_slice() {
            [name] => Some(name),
            _ => None,
        }
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join("."))
    }
}

/// A test of one row.
#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    Constant(bool),
    /// True if empty.
    And(Vec<Condition>),
    /// False if empty.
    Or(Vec<Condition>),
    Not(Box<Condition>),
    /// A literal takes the type of the other side, and a bare date beside a timestamp means that whole day.
    /// A field on the left may lie behind a to-many relation: some related row must then meet the test.
    /// Beside a null literal it may also name a to-one relation.
    Compare(Expr, Comparison, Expr),
    /// Equal to one of the values.
    In(Expr, Vec<Value>),
    Matches(Expr, Pattern, Case),
    /// Some row at the end of these relations meets the condition, whose paths start at that row.
    Any(Path, Box<Condition>),
    /// No row at the end of these relations fails the condition.
    All(Path, Box<Condition>),
    /// The phrase occurs in one of the fields, in any case. Adapters leave `fields` empty; the pipeline fills it.
    Search {
        phrase: String,
        fields: Vec<Name>,
    },
}

impl Condition {
    /// Compares a field with a literal.
    pub fn field(path: Path, comparison: Comparison, value: impl Into<Value>) -> Self {
        Self::Compare(Expr::Field(path), comparison, Expr::Literal(value.into()))
    }

    /// Every one of the words occurs in some searchable field.
    pub fn search(words: &str) -> Self {
        let search = |word: &str| Self::Search {
            phrase: word.into(),
            fields: Vec::new(),
        };
        Self::And(words.split_whitespace().map(search).collect())
    }

    /// The conjunction of the conditions, or `None` if there are none.
    pub fn all_of(conditions: impl IntoIterator<Item = Self>) -> Option<Self> {
        let mut conditions: Vec<Self> = conditions.into_iter().collect();
        match conditions.len() {
            0 | 1 => conditions.pop(),
            _ => Some(Self::And(conditions)),
        }
    }
}

impl std::ops::Not for Condition {
    type Output = Self;

    fn not(self) -> Self {
        Self::Not(Box::new(self))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Eq,
    Ne,
    Gt,
    Ge,
    Lt,
    Le,
}

impl Comparison {
    /// Its name in `filterFunctions`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Eq => "eq",
            Self::Ne => "ne",
            Self::Gt => "gt",
            Self::Ge => "ge",
            Self::Lt => "lt",
            Self::Le => "le",
        }
    }

    /// Whether it holds between two values that are in this order.
    pub fn holds(self, order: Ordering) -> bool {
        match self {
            Self::Eq => order.is_eq(),
            Self::Ne => order.is_ne(),
            Self::Gt => order.is_gt(),
            Self::Ge => order.is_ge(),
            Self::Lt => order.is_lt(),
            Self::Le => order.is_le(),
        }
    }

    /// The comparison that means the same with its sides exchanged.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Eq | Self::Ne => self,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
        }
    }
}

/// A value computed from one row. Null in, null out.
#[derive(Clone, Debug, PartialEq)]
pub enum Expr {
    Field(Path),
    /// A field of the row this many [`Condition::Any`] or [`Condition::All`] further out, at least one.
    Outer(usize, Path),
    Literal(Value),
    /// The number of rows at the end of these relations.
    Count(Path),
    Arithmetic(Box<Expr>, Arithmetic, Box<Expr>),
    Call(Function, Vec<Expr>),
}

/// Division by zero gives null.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arithmetic {
    Add,
    Sub,
    Mul,
    /// Truncates if both sides are integers.
    Div,
    /// Never truncates. An exact quotient is rounded to 12 places.
    DivBy,
    Mod,
}

impl Arithmetic {
    /// Its name in `filterFunctions`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Add => "add",
            Self::Sub => "sub",
            Self::Mul => "mul",
            Self::Div => "div",
            Self::DivBy => "divby",
            Self::Mod => "mod",
        }
    }
}

/// OData's functions, with its meanings: positions count characters from 0, and parts of a time are in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    ToLower,
    ToUpper,
    Trim,
    Length,
    Concat,
    IndexOf,
    Substring,
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Second,
    Date,
    Round,
    Floor,
    Ceiling,
}

impl Function {
    /// Each function with its name in `filterFunctions`.
    pub const NAMES: [(Self, &'static str); 17] = [
        (Self::ToLower, "tolower"),
        (Self::ToUpper, "toupper"),
        (Self::Trim, "trim"),
        (Self::Length, "length"),
        (Self::Concat, "concat"),
        (Self::IndexOf, "indexof"),
        (Self::Substring, "substring"),
        (Self::Year, "year"),
        (Self::Month, "month"),
        (Self::Day, "day"),
        (Self::Hour, "hour"),
        (Self::Minute, "minute"),
        (Self::Second, "second"),
        (Self::Date, "date"),
        (Self::Round, "round"),
        (Self::Floor, "floor"),
        (Self::Ceiling, "ceiling"),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].1
    }
}
