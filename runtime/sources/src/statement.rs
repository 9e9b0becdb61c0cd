//! A statement in a dialect, and the values that one run of it takes.

use std::sync::Arc;

use caprail_model::caller::Caller;
use caprail_model::{Case, Comparison, Error, Pattern, Result, Tenant, Type, Value};

use crate::dialect::Dialect;
use crate::plan::{Output, Select, row_count};
use crate::{Column, Shared, SourceType, Table};

/// Whose rows a plan runs on, and the values of its parameters.
#[derive(Clone, Copy)]
pub struct Bindings<'a> {
    pub tenant: &'a Tenant,
    /// `None` for the statements that Caprail makes on its own tables.
    pub caller: Option<&'a Arc<Caller>>,
    pub values: &'a [Value],
}

impl<'a> Bindings<'a> {
    pub fn of(caller: &'a Arc<Caller>, values: &'a [Value]) -> Self {
        Self {
            caller: Some(caller),
            ..Self::internal(&caller.tenant, values)
        }
    }

    /// For a statement on Caprail's own tables.
    pub fn internal(tenant: &'a Tenant, values: &'a [Value]) -> Self {
        Self {
            tenant,
            caller: None,
            values,
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Statement {
    pub text: String,
    /// What goes in each placeholder, in order.
    pub slots: Vec<Slot>,
    pub layout: Vec<Layout>,
    /// It holds SQL that a person wrote, so a read of it needs a read-only transaction.
    pub native: bool,
    /// It is an insert, an update or a delete that the writer made.
    pub mutates: bool,
    /// It runs in a transaction, and returns columns that were not cast, and so may be of any type.
    pub returns_any_type: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Slot {
    Value(usize),
    /// A text that is compared as a value of this type.
    Typed(usize, Arc<SourceType>),
    /// The label of this rank if it compares so with the value, and otherwise null.
    Label(usize, Comparison, usize, Arc<SourceType>),
    Pattern(usize, Case),
    /// A limit or an offset, and what stands for a null.
    Count(usize, i64),
    /// The tenant, as this column of the table holds it.
    TenantOf(Shared<Table>, usize),
    TenantName,
}

/// How to decode one column of a result.
#[derive(Clone, Debug)]
pub(crate) enum Layout {
    Value(Type),
    One(Vec<Layout>),
    Many(Vec<Layout>),
}

impl Layout {
    pub fn of(select: &Select) -> Vec<Self> {
        let layout = |output: &Output| match output {
            Output::Value(scalar) => Self::Value(scalar.ty.clone()),
            Output::One(nested) => Self::One(Self::of(nested)),
            Output::Many(nested) => Self::Many(Self::of(nested)),
        };
        select.output.iter().map(layout).collect()
    }

    pub fn of_columns(columns: &[Column]) -> Vec<Self> {
        columns
            .iter()
            .map(|column| Self::Value(column.ty.clone()))
            .collect()
    }
}

impl Statement {
    /// A driver's own query, whose result has these types.
    pub fn fixed(text: &str, types: impl IntoIterator<Item = Type>) -> Self {
        Self {
            text: text.into(),
            layout: types.into_iter().map(Layout::Value).collect(),
            ..Self::default()
        }
    }

    /// The value of each placeholder.
    pub fn bind(&self, dialect: &dyn Dialect, bindings: Bindings) -> Result<Vec<Value>> {
        let value = |at: usize| {
            bindings
                .values
                .get(at)
                .ok_or_else(|| Error::internal("a parameter has no value"))
        };
        let bind = |slot: &Slot| match slot {
            Slot::Value(at) => value(*at).cloned(),
            Slot::Typed(at, ty) => {
                let text = value(*at)?.as_str();
                Ok(text.map_or(Value::Null, |text| dialect.value_as_type(text, ty)))
            }
            Slot::Label(rank, comparison, at, ty) => {
                let bound = value(*at)?.as_str().and_then(|text| ty.rank(text));
                let holds = bound.is_some_and(|bound| comparison.holds((*rank as u64).cmp(&bound)));
                let label = rank.checked_sub(1).and_then(|at| ty.labels()?.get(at));
                Ok(holds.then(|| label.map_or("", String::as_str)).into())
            }
            Slot::Pattern(at, case) => {
                let pattern = value(*at)?.as_str().map(Pattern::from_sql);
                // It may be the argument of a SQL Action.
                pattern.as_ref().map_or(Ok(()), Pattern::check)?;
                Ok(pattern
                    .map(|pattern| dialect.pattern(&pattern, *case))
                    .into())
            }
            Slot::Count(at, if_null) => match value(*at)? {
                Value::Null => Ok((*if_null).into()),
                Value::Integer(count) => row_count(*count).map(|_| (*count).into()),
                count => Ok(count.clone()),
            },
            Slot::TenantOf(table, column) => table.columns()[*column].tenant_value(bindings.tenant),
            Slot::TenantName => Ok(bindings.tenant.as_str().into()),
        };
        self.slots.iter().map(bind).collect()
    }
}
