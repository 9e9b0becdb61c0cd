//! The pass that wraps each table of a plan in the conditions under which its caller may read a row.
//!
//! A source runs only a [`Secured`] plan, so no path to rows can leave the pass out.

use std::borrow::Cow;
use std::sync::Arc;

use caprail_model::caller::Caller;
use caprail_model::{Result, Tenant, Value};

use crate::plan::{ALL_ROWS, Alias, Input, Output, Predicate, Rows, Scalar, Select, Term};
use crate::rewrite::NodeMut;
use crate::walk::{Node, conditions, inputs};
use crate::{Bindings, Shared, Table};

/// Says which rows of each table one caller may read.
pub trait RowPolicy {
    fn caller(&self) -> &Arc<Caller>;

    /// False spares the plan a walk.
    fn restricts_any(&self) -> bool;

    /// Whether [`Self::conditions`] has any for this table.
    fn restricts(&self, table: &Shared<Table>) -> bool;

    /// The conditions on `row`. Their values are added to `values`, and their own inputs take the aliases after
    /// `aliases`. The tables that they read are not secured again.
    fn conditions(
        &self,
        row: &Input,
        values: &mut Vec<Value>,
        aliases: &mut Alias,
    ) -> Result<Vec<Predicate>>;
}

/// A select that reaches only what its caller may read, with the values of its parameters.
#[derive(Clone)]
pub struct Secured<'a> {
    select: Cow<'a, Select>,
    values: Cow<'a, [Value]>,
    tenant: &'a Tenant,
    caller: Option<&'a Arc<Caller>>,
}

impl<'a> Secured<'a> {
    /// A plan with no restricted table is not copied.
    pub fn new(select: &'a Select, values: &'a [Value], policy: &'a dyn RowPolicy) -> Result<Self> {
        let caller = policy.caller();
        let mut secured = Self::trusted(select, Bindings::of(caller, values));
        if policy.restricts_any() && reads_restricted(select, policy) {
            let mut pass = Pass {
                policy,
                values: secured.values.to_mut(),
                aliases: Node::Select(select).fresh_alias(),
                fenced: Node::Select(select).any(&mut filters_by_arithmetic),
            };
            NodeMut::Select(secured.select.to_mut()).each_upward(&mut |node| pass.node(node))?;
        }
        Ok(secured)
    }

    /// A select that gets the tenant filter alone: a part of a plan that has been secured, or one that Caprail makes for
    /// itself, whose rows no caller gets as they are.
    pub fn trusted(select: &'a Select, bindings: Bindings<'a>) -> Self {
        Self {
            select: Cow::Borrowed(select),
            values: Cow::Borrowed(bindings.values),
            tenant: bindings.tenant,
            caller: bindings.caller,
        }
    }

    pub fn select(&self) -> &Select {
        &self.select
    }

    pub fn bindings(&self) -> Bindings<'_> {
        Bindings {
            tenant: self.tenant,
            caller: self.caller,
            values: &self.values,
        }
    }

    pub fn into_parts(self) -> (Select, Vec<Value>) {
        (self.select.into_owned(), self.values.into_owned())
    }
}

fn reads_restricted(select: &Select, policy: &dyn RowPolicy) -> bool {
    let is_restricted =
        |input: &Input| matches!(&input.rows, Rows::Table(table) if policy.restricts(table));
    Node::Select(select)
        .any(&mut |node| matches!(node, Node::Select(it) if inputs(it).any(is_restricted)))
}

/// Whether a condition of this select does arithmetic, or could be merged with the arithmetic of a select beneath it.
fn filters_by_arithmetic(node: Node) -> bool {
    let Node::Select(select) = node else {
        return false;
    };
    let is_arithmetic = &mut |node: Node| matches!(node, Node::Scalar(it) if matches!(it.term, Term::Arithmetic(..)));
    let mut conditions = conditions(select).peekable();
    let beneath = inputs(select).filter_map(|input| match &input.rows {
        Rows::Select(inner) if inner.groups.is_none() => Some(Node::Select(inner)),
        _ => None,
    });
    conditions.peek().is_some()
        && (conditions.map(Node::Predicate).chain(beneath)).any(|it| it.any(is_arithmetic))
}

struct Pass<'a> {
    policy: &'a dyn RowPolicy,
    values: &'a mut Vec<Value>,
    aliases: Alias,
    /// A source may test conditions in any order, and arithmetic can overflow. That error would tell of a row that the
    /// caller may not read, so such a plan reads each restricted table through a select of its own.
    fenced: bool,
}

impl Pass<'_> {
    fn node(&mut self, node: NodeMut) -> Result<()> {
        let NodeMut::Select(select) = node else {
            return Ok(());
        };
        let own = self.input(&mut select.from)?;
        select.filter.splice(..0, own);
        for join in &mut select.joins {
            join.on.extend(self.input(&mut join.input)?);
        }
        Ok(())
    }

    /// The conditions that must go with an input.
    fn input(&mut self, input: &mut Input) -> Result<Vec<Predicate>> {
        let width = match &input.rows {
            Rows::Table(table) if self.policy.restricts(table) => table.columns().len(),
            _ => return Ok(Vec::new()),
        };
        let filter = self
            .policy
            .conditions(input, self.values, &mut self.aliases)?;
        if !self.fenced || filter.is_empty() {
            return Ok(filter);
        }
        // No source moves a condition past a limit.
        input.rows = Rows::Select(Box::new(Select {
            filter,
            output: (0..width)
                .map(|at| Output::Value(input.column(at)))
                .collect(),
            limit: Some(Scalar::integer(ALL_ROWS)),
            ..Select::of(input.clone())
        }));
        Ok(Vec::new())
    }
}
