//! Writes a plan as one statement. This is the one place where a table is named in SQL, and so where the tenant rule
//! is applied.

mod mutation;
mod order;
mod predicate;
mod scalar;
#[cfg(test)]
mod tests;
mod typed;

use caprail_model::{Comparison, Error, Result, Type};

use crate::dialect::{Dialect, Nested, Operand};
use crate::native::Part;
use crate::plan::{ALL_ROWS, Input, Output, Predicate, Rows, Scalar, Select, Term};
use crate::statement::{Layout, Slot, Statement};
use crate::{Column, NativeSql, Shared, Table, lineage};

pub(crate) use mutation::mutation;

/// Encloses a slot's number until the text is whole, since fragments may be repeated or reordered. No SQL holds one.
const DELIMITER: char = '\0';

/// The most conditions that are joined without parentheses. SQLite limits the depth of an expression.
const CHAIN: usize = 32;

pub(crate) fn select(dialect: &dyn Dialect, select: &Select) -> Result<Statement> {
    let mut writer = Writer::new(dialect);
    let text = writer.select(select, Purpose::Result)?;
    Ok(writer.finish(&text, Layout::of(select)))
}

/// A native statement on its own.
pub(crate) fn native(dialect: &dyn Dialect, sql: &NativeSql, columns: &[Column]) -> Statement {
    let mut writer = Writer::new(dialect);
    let text = writer.native(sql);
    writer.finish(&text, Layout::of_columns(columns))
}

struct Writer<'a> {
    dialect: &'a dyn Dialect,
    slots: Vec<Slot>,
    /// The inputs that a column may refer to, innermost last.
    scope: Vec<&'a Input>,
    native: bool,
    /// The condition being written is under SQL's `NOT`, where false and unknown differ.
    negated: bool,
}

/// What a select's outputs are for.
#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Result,
    Operand,
    Existence,
}

impl<'a> Writer<'a> {
    fn new(dialect: &'a dyn Dialect) -> Self {
        Self {
            dialect,
            slots: Vec::new(),
            scope: Vec::new(),
            native: false,
            negated: false,
        }
    }

    fn marker(&mut self, slot: Slot) -> String {
        self.slots.push(slot);
        format!("{DELIMITER}{}{DELIMITER}", self.slots.len() - 1)
    }

    /// Gives every marker a placeholder of its own.
    fn finish(self, marked: &str, layout: Vec<Layout>) -> Statement {
        let mut statement = Statement {
            layout,
            native: self.native,
            ..Statement::default()
        };
        for (at, fragment) in marked.split(DELIMITER).enumerate() {
            match fragment.parse::<usize>() {
                Ok(slot) if at % 2 == 1 => {
                    statement.slots.push(self.slots[slot].clone());
                    statement.text += &self.dialect.placeholder(statement.slots.len());
                }
                _ => statement.text += fragment,
            }
        }
        statement
    }

    fn select(&mut self, select: &'a Select, purpose: Purpose) -> Result<String> {
        let outer = self.scope.len();
        let body = self.body(select)?;
        let mut outputs = Vec::new();
        for (at, output) in select.output.iter().enumerate() {
            let group = match output {
                Output::Value(key) if Some(at) < select.groups => self.typed_group(key)?,
                _ => None,
            };
            if let Some(group) = group {
                let text = self.dialect.widen(
                    Operand {
                        sql: &group,
                        ty: &Type::Text,
                    },
                    &Type::Text,
                );
                outputs.push(format!("{text} AS c{at}"));
                continue;
            }
            match (purpose, output) {
                (Purpose::Existence, _) if select.groups.is_none() => {}
                (Purpose::Result, _) => outputs.push(self.output(output, true)?),
                (_, Output::Value(scalar)) => {
                    outputs.push(format!("{} AS c{at}", self.value(scalar)?))
                }
                _ => return Err(Error::internal("nested rows are used as a value")),
            }
        }
        if outputs.is_empty() {
            outputs.push("1".into());
        }
        let (groups, order, limit_offset) = (
            self.groups(select)?,
            self.order(&select.order)?,
            self.limit_offset(select)?,
        );
        let lock = if select.lock { self.dialect.lock() } else { "" };
        self.scope.truncate(outer);
        Ok(format!(
            "SELECT {} {body}{groups}{order}{limit_offset}{lock}",
            outputs.join(", ")
        ))
    }

    /// `FROM ... WHERE ...`. Leaves the select's inputs in scope.
    fn body(&mut self, select: &'a Select) -> Result<String> {
        let (from, rule) = self.input(&select.from)?;
        let mut sql = format!("FROM {from}");
        for join in &select.joins {
            let (input, rule) = self.input(&join.input)?;
            let on = self
                .conjunction(rule, &join.on)?
                .unwrap_or_else(|| "1 = 1".into());
            sql += &format!(
                " {}JOIN {input} ON {on}",
                if join.optional { "LEFT " } else { "" }
            );
        }
        if let Some(filter) = self.conjunction(rule, &select.filter)? {
            sql += &format!(" WHERE {filter}");
        }
        Ok(sql)
    }

    /// An item of a `FROM`, and the tenant rule that must go with it.
    fn input(&mut self, input: &'a Input) -> Result<(String, Option<String>)> {
        let alias = format!("t{}", input.alias);
        let (rows, rule) = match &input.rows {
            Rows::Table(table) => self.table(table, &alias),
            Rows::Select(select) => (
                format!("({})", self.select(select, Purpose::Operand)?),
                None,
            ),
            // The line break ends a comment on the last line.
            Rows::Native(native) => (format!("({}\n)", self.native(&native.sql)), None),
            Rows::Extension(_) => {
                return Err(Error::internal("a federated plan was sent to a database"));
            }
        };
        self.scope.push(input);
        Ok((format!("{rows} AS {alias}"), rule))
    }

    /// A table's name, and the condition that keeps to the tenant's rows of it, which go by `alias`.
    fn table(&mut self, table: &Shared<Table>, alias: &str) -> (String, Option<String>) {
        let rule = table.tenant_column.map(|at| {
            let marker = self.marker(Slot::TenantOf(table.clone(), at));
            self.column_equals(alias, &table.columns()[at], &marker)
        });
        let derived = table.derived.clone();
        (derived.unwrap_or_else(|| self.table_name(table)), rule)
    }

    fn table_name(&self, table: &Table) -> String {
        let parts: Vec<_> = table
            .namespace
            .iter()
            .chain([&table.name])
            .map(|part| self.dialect.quote(part))
            .collect();
        parts.join(".")
    }

    /// A column equals a parameter of its own type, exactly.
    fn column_equals(&mut self, alias: &str, column: &Column, marker: &str) -> String {
        let stored = self.stored_side(alias, column);
        let parameter = self.parameter_side(marker, &column.ty);
        self.compare(&stored, Comparison::Eq, &parameter)
    }

    fn native(&mut self, sql: &NativeSql) -> String {
        self.native = true;
        let is_tested = |at: usize| match sql.parts.get(at + 1) {
            Some(Part::Text(next)) => {
                (next.split_whitespace().next()).is_some_and(|word| word.eq_ignore_ascii_case("IS"))
            }
            _ => false,
        };
        let part = |(position, part): (usize, &Part)| match part {
            Part::Text(text) => text.clone(),
            Part::Tenant => self.marker(Slot::TenantName),
            // The statement's author chooses the type that text is taken for: an enum, a uuid. `IS NULL` chooses none.
            Part::Parameter(at, Type::Text) if !is_tested(position) => {
                self.marker(Slot::Value(*at))
            }
            Part::Parameter(at, ty) => {
                let marker = self.marker(Slot::Value(*at));
                self.parameter_side(&marker, ty).comparable
            }
        };
        sql.parts.iter().enumerate().map(part).collect()
    }

    fn conjunction(
        &mut self,
        rule: Option<String>,
        predicates: &'a [Predicate],
    ) -> Result<Option<String>> {
        let mut terms = Vec::from_iter(rule);
        for predicate in predicates {
            terms.push(self.predicate(predicate)?);
        }
        Ok((!terms.is_empty()).then(|| chain(terms, " AND ")))
    }

    fn output(&mut self, output: &'a Output, outermost: bool) -> Result<String> {
        let (select, many) = match output {
            Output::Value(scalar) => return self.result(scalar),
            Output::One(select) => (select, false),
            Output::Many(select) => (select, true),
        };
        let outer = self.scope.len();
        let body = self.body(select)?;
        let mut outputs = Vec::new();
        for output in &select.output {
            let ty = match output {
                Output::Value(scalar) => Some(scalar.ty.clone()),
                Output::One(_) | Output::Many(_) => None,
            };
            outputs.push((self.output(output, false)?, ty));
        }
        let (order, limit_offset) = (self.order(&select.order)?, self.limit_offset(select)?);
        self.scope.truncate(outer);
        Ok(self.dialect.nested(Nested {
            outputs,
            body,
            order,
            limit_offset,
            many,
            outermost,
        }))
    }

    /// Groups go by position, since a database cannot tell that two placeholders hold the same value.
    fn groups(&mut self, select: &'a Select) -> Result<String> {
        let mut keys = Vec::new();
        for (at, output) in select
            .output
            .iter()
            .enumerate()
            .take(select.groups.unwrap_or(0))
        {
            let Output::Value(scalar) = output else {
                return Err(Error::internal("rows are grouped by nested rows"));
            };
            if let Some(key) = self.typed_group(scalar)? {
                keys.push(key);
                continue;
            }
            let side = self.side(scalar)?;
            let computed = Operand {
                sql: &side.canonical,
                ty: &scalar.ty,
            };
            let key = self
                .dialect
                .grouped(computed)
                .filter(|_| self.stored(scalar).is_none());
            keys.push(key.unwrap_or_else(|| (at + 1).to_string()));
            keys.extend(side.loose.then(|| self.dialect.exact(&side.canonical)));
        }
        Ok(clause(" GROUP BY ", &keys))
    }

    /// A column whose equal values may have different texts is grouped as its type.
    fn typed_group(&mut self, key: &'a Scalar) -> Result<Option<String>> {
        let ty = lineage::source_type(key, &self.scope);
        if !matches!(key.term, Term::Column(..)) || !ty.is_some_and(|ty| ty.has_synonyms()) {
            return Ok(None);
        }
        let side = self.side(key)?;
        Ok(self.typed(&side))
    }

    /// A limit or an offset. Databases differ on one that is null or negative, so none is sent.
    fn count(&mut self, count: &'a Scalar, if_null: i64) -> Result<String> {
        let Term::Parameter(at) = count.term else {
            return self.value(count);
        };
        let marker = self.marker(Slot::Count(at, if_null));
        Ok(self.dialect.parameter(&marker, &Type::Integer))
    }

    fn limit_offset(&mut self, select: &'a Select) -> Result<String> {
        let limit = select
            .limit
            .as_ref()
            .map(|limit| self.count(limit, ALL_ROWS))
            .transpose()?;
        let offset = select
            .offset
            .as_ref()
            .map(|offset| self.count(offset, 0))
            .transpose()?;
        Ok(match (limit, offset) {
            (None, None) => String::new(),
            (Some(limit), None) => format!(" LIMIT {limit}"),
            (limit, Some(offset)) => {
                format!(
                    " LIMIT {} OFFSET {offset}",
                    limit.as_deref().unwrap_or(self.dialect.no_limit())
                )
            }
        })
    }
}

fn clause(keyword: &str, items: &[String]) -> String {
    if items.is_empty() {
        String::new()
    } else {
        format!("{keyword}{}", items.join(", "))
    }
}

fn chain(mut terms: Vec<String>, operator: &str) -> String {
    while terms.len() > CHAIN {
        terms = terms
            .chunks(CHAIN)
            .map(|chunk| format!("({})", chunk.join(operator)))
            .collect();
    }
    terms.join(operator)
}
