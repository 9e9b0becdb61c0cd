//! Bounds the plan of a query before it is made. A `WITH` is planned again at each use, so a short text can ask for a vast one.

use std::collections::HashMap;
use std::ops::ControlFlow;

use caprail_model::{Error, Result};
use datafusion::sql::sqlparser::ast::{
    Query, Select, SetExpr, SetOperator, SetQuantifier, Statement, TableFactor, Values, Visit,
    VisitMut, Visitor, VisitorMut,
};

/// The most selects in a query, with those of a `WITH` counted at each use.
const MAX_SELECTS: usize = 1000;

/// The longest chain of selects, joins and set operations in which each reads the next.
const MAX_DEPTH: usize = 128;

/// Balances each chain of `UNION ALL`, and refuses a query that is still too large.
pub(super) fn bound(statement: &mut Statement) -> Result<()> {
    _ = VisitMut::visit(statement, &mut BalanceUnions);
    match Visit::visit(statement, &mut Measure::default()) {
        ControlFlow::Continue(()) => Ok(()),
        ControlFlow::Break(message) => Err(Error::bad_request(message)),
    }
}

struct BalanceUnions;

impl VisitorMut for BalanceUnions {
    type Break = ();

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<()> {
        let placeholder = SetExpr::Values(Values {
            explicit_row: false,
            value_keyword: false,
            rows: Vec::new(),
        });
        let (mut rest, mut branches) =
            (std::mem::replace(&mut *query.body, placeholder), Vec::new());
        while let SetExpr::SetOperation {
            op: SetOperator::Union,
            set_quantifier: SetQuantifier::All,
            left,
            right,
        } = rest
        {
            branches.push(*right);
            rest = *left;
        }
        branches.push(rest);
        branches.reverse();
        *query.body = union_all(branches);
        ControlFlow::Continue(())
    }
}

/// Of at least one. A short chain stays as it was written, since the types of its columns are found from the left.
fn union_all(mut branches: Vec<SetExpr>) -> SetExpr {
    let right = match branches.len() {
        1 => return branches.remove(0),
        few @ ..=32 => branches.split_off(few - 1),
        many => branches.split_off(many / 2),
    };
    SetExpr::SetOperation {
        op: SetOperator::Union,
        set_quantifier: SetQuantifier::All,
        left: union_all(branches).into(),
        right: union_all(right).into(),
    }
}

#[derive(Clone, Copy, Default)]
struct Size {
    selects: usize,
    /// That of the deepest query that it reads.
    beneath: usize,
    /// What its own joins and set operations add to that.
    own_depth: usize,
}

#[derive(Default)]
struct Measure {
    /// The queries that are being visited, each with the names of its `WITH` that are still to come, last first.
    open: Vec<(Size, Vec<String>)>,
    named: HashMap<String, Size>,
}

impl Measure {
    fn add(&mut self, part: Size) {
        if let Some((size, _)) = self.open.last_mut() {
            size.selects += part.selects;
            size.beneath = size.beneath.max(part.beneath + part.own_depth);
        }
    }
}

impl Visitor for Measure {
    type Break = String;

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<String> {
        let tables = query.with.iter().flat_map(|with| &with.cte_tables);
        let names = tables.rev().map(|table| table.alias.name.value.clone());
        let size = Size {
            own_depth: depth(&query.body),
            ..Size::default()
        };
        self.open.push((size, names.collect()));
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, _: &Select) -> ControlFlow<String> {
        self.add(Size {
            selects: 1,
            ..Size::default()
        });
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<String> {
        if let TableFactor::Table { name, .. } = factor {
            let name = name.0.last().and_then(|part| part.as_ident());
            let size = name.and_then(|name| self.named.get(&name.value));
            self.add(size.copied().unwrap_or_default());
        }
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<String> {
        let (size, _) = self.open.pop().unwrap_or_default();
        if size.selects > MAX_SELECTS {
            return ControlFlow::Break(format!(
                "the query has more than {MAX_SELECTS} selects, with those of a WITH counted each time that it is used; \
                 read each WITH once, or use sql.native"
            ));
        }
        if size.beneath + size.own_depth > MAX_DEPTH {
            return ControlFlow::Break(format!(
                "the query has a chain of more than {MAX_DEPTH} selects, joins or set operations; use UNION ALL for many \
                 branches, or use sql.native"
            ));
        }
        match self.open.last_mut().and_then(|(_, names)| names.pop()) {
            Some(name) => drop(self.named.insert(name, size)),
            None => self.add(size),
        }
        ControlFlow::Continue(())
    }
}

fn depth(body: &SetExpr) -> usize {
    match body {
        SetExpr::SetOperation { left, right, .. } => 1 + depth(left).max(depth(right)),
        SetExpr::Select(select) => select
            .from
            .iter()
            .map(|from| 1 + from.joins.len())
            .sum::<usize>()
            .max(1),
        _ => 1,
    }
}
