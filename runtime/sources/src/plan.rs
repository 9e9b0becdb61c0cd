//! Queries and changes with every name resolved, in no dialect.
//!
//! A plan holds no caller's value, only the positions of parameters, so equal plans share one statement. Its logic is
//! SQL's, with three values. Each construct means the same on every source.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;

use caprail_model::{
    Aggregate, Arithmetic, Case, Comparison, Direction, Error, Function, Name, Result, Type,
};

use crate::{Column, Native, Shared, SourceType, Table};

/// A limit that no table reaches, and to which an offset can still be added.
pub const ALL_ROWS: i64 = i64::MAX / 4;

/// The value of a limit or an offset, which a SQL Action may take from its caller.
pub fn row_count(number: i64) -> Result<usize> {
    usize::try_from(number)
        .map_err(|_| Error::bad_request("a limit or an offset cannot be negative"))
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Select {
    pub from: Input,
    pub joins: Vec<Join>,
    pub filter: Vec<Predicate>,
    /// The first so many outputs are the groups, told apart exactly, and the others hold aggregates.
    /// To filter or sort groups, select from this select.
    pub groups: Option<usize>,
    pub output: Vec<Output>,
    pub order: Vec<Order>,
    pub limit: Option<Scalar>,
    pub offset: Option<Scalar>,
    /// Holds the rows until the transaction ends.
    pub lock: bool,
}

impl Select {
    /// No column yet, of every row.
    pub fn of(from: Input) -> Self {
        Self {
            from,
            joins: Vec::new(),
            filter: Vec::new(),
            groups: None,
            output: Vec::new(),
            order: Vec::new(),
            limit: None,
            offset: None,
            lock: false,
        }
    }
}

/// Names an [`Input`]. An inner one hides an outer one of the same number.
pub type Alias = u32;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Input {
    pub alias: Alias,
    pub rows: Rows,
}

impl Input {
    /// The column at `index`.
    pub fn column(&self, index: usize) -> Scalar {
        let (ty, nullable) = match &self.rows {
            Rows::Table(table) => (&table.columns()[index].ty, table.columns()[index].nullable),
            Rows::Native(native) => (&native.columns[index].ty, true),
            Rows::Extension(extension) => (extension.column_type(index), true),
            Rows::Select(select) => match &select.output[index] {
                Output::Value(scalar) => (&scalar.ty, scalar.nullable),
                Output::One(_) | Output::Many(_) => (&Type::Json, true),
            },
        };
        Scalar {
            ty: ty.clone(),
            nullable,
            term: Term::Column(self.alias, index),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Rows {
    /// Only the tenant's rows, if it has a tenant column.
    Table(Shared<Table>),
    /// Its outputs are all values, and it refers to nothing outside itself.
    Select(Box<Select>),
    Native(Shared<Native>),
    Extension(Shared<dyn ExtensionNode>),
}

/// Rows that a plan cannot describe, and that only the layer which made them can produce.
pub trait ExtensionNode: Any + Debug + Send + Sync {
    fn column_type(&self, index: usize) -> &Type;
    /// The column whose values the one at `index` passes on unchanged.
    fn stored_column(&self, index: usize) -> Option<&Column>;
    fn sources(&self) -> &[Name];
    fn tables(&self) -> Vec<Shared<Table>>;
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Join {
    pub input: Input,
    /// A left join, rather than an inner one.
    pub optional: bool,
    pub on: Vec<Predicate>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Output {
    Value(Scalar),
    /// The first row of a correlated select, as a list of its outputs, or null. Only a database runs it.
    One(Box<Select>),
    /// The rows of a correlated select, as a list of such lists. Only a database runs it.
    Many(Box<Select>),
}

/// Nulls come first ascending, and last descending.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Order {
    pub by: Scalar,
    pub direction: Direction,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Scalar {
    pub ty: Type,
    /// False only if it is never null.
    pub nullable: bool,
    pub term: Term,
}

impl Scalar {
    /// A computed value, which may be null.
    pub fn new(ty: Type, term: Term) -> Self {
        Self {
            ty,
            nullable: true,
            term,
        }
    }

    pub fn integer(value: i64) -> Self {
        Self {
            ty: Type::Integer,
            nullable: false,
            term: Term::Integer(value),
        }
    }

    pub fn widened(self, to: Type) -> Self {
        Self {
            ty: to,
            nullable: self.nullable,
            term: Term::Widen(Box::new(self)),
        }
    }

    /// Compared as `ty`, if there is one.
    pub fn typed(self, ty: Option<&Arc<SourceType>>) -> Self {
        match ty {
            Some(ty) => Self {
                ty: Type::Text,
                nullable: self.nullable,
                term: Term::Typed(Box::new(self), ty.clone()),
            },
            None => self,
        }
    }

    /// The number of rows in a group.
    pub fn count() -> Self {
        Self {
            ty: Type::Integer,
            nullable: false,
            term: Term::Aggregate(Aggregate::Count, None),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Term {
    Column(Alias, usize),
    /// The value at this position of the bindings. It has the scalar's type, or is null.
    Parameter(usize),
    /// A number that is part of the shape, such as a page's size, which the source's planner should see.
    Integer(i64),
    /// Exact and without overflow, unless the scalar is a float. `Div` truncates. Division by zero is null.
    Arithmetic(Box<Scalar>, Arithmetic, Box<Scalar>),
    Call(Function, Vec<Scalar>),
    Aggregate(Aggregate, Option<Box<Scalar>>),
    /// A wider type: an integer as a decimal, a number as a float, a date as a timestamp, a uuid or an enum as text.
    Widen(Box<Scalar>),
    /// Text in an order that tells all different texts apart.
    Exact(Box<Scalar>),
    /// Text that is compared as the value of this type that it spells. A database needs no telling for a column.
    Typed(Box<Scalar>, Arc<SourceType>),
    Case(Vec<(Predicate, Scalar)>, Option<Box<Scalar>>),
    Coalesce(Vec<Scalar>),
    /// The only output of a select with at most one row.
    Subquery(Box<Select>),
    /// The row's number, from 1, among those with the same values.
    RowNumber {
        partition_by: Vec<Scalar>,
        order: Vec<Order>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Predicate {
    /// True if empty.
    And(Vec<Predicate>),
    /// False if empty.
    Or(Vec<Predicate>),
    /// SQL's `NOT`, which leaves unknown unknown.
    Not(Box<Predicate>),
    /// False or unknown.
    NotTrue(Box<Predicate>),
    /// `Eq` and `Ne` are exact in case. The others follow the source's order.
    Compare(Scalar, Comparison, Scalar),
    /// Equal as the source sees it: what its foreign keys match by.
    CollationEqual(Scalar, Scalar),
    /// A cursor's bound, which compares as a sort does: `Eq` is a tie. On text it must be evaluated by whoever sorts the
    /// rows, since collations differ.
    KeysetBound(Scalar, Comparison, Scalar),
    IsNull(Scalar),
    /// Exactly equal to one of at least one.
    In(Scalar, Vec<Scalar>),
    /// The parameter at this position is a pattern in SQL's notation, with `\` as its escape.
    Matches(Scalar, usize, Case),
    /// The select's outputs are unused.
    Exists(Box<Select>),
}

impl Predicate {
    pub fn constant(holds: bool) -> Self {
        if holds {
            Self::And(Vec::new())
        } else {
            Self::Or(Vec::new())
        }
    }
}

/// A change to one row. Columns and parameters are given by position, and a row is found by exact values.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Mutation {
    pub table: Shared<Table>,
    pub kind: MutationKind,
    /// It returns every readable column of its row. The table's schema says where that is possible.
    pub returning: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum MutationKind {
    Insert {
        values: Vec<(usize, usize)>,
    },
    /// A column without a parameter takes its default.
    Update {
        values: Vec<(usize, Option<usize>)>,
        row: Vec<(usize, usize)>,
    },
    Delete {
        row: Vec<(usize, usize)>,
    },
}
