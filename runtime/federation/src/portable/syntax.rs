//! Parses a query, and resolves what DataFusion's planner does not know of: parameters by name, and hidden fields.

use std::ops::ControlFlow;

use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, Parameter, Result};
use datafusion::sql::sqlparser::ast::SelectItemQualifiedWildcardKind as Qualifier;
use datafusion::sql::sqlparser::ast::{
    ExcludeSelectItem, Expr, Ident, LimitClause, ObjectName, Query, Select, SelectItem, SetExpr,
    SetOperator, SetQuantifier, Statement, TableFactor, TableWithJoins, Value, ValueWithSpan,
    Visit, VisitMut, Visitor, VisitorMut, WildcardAdditionalOptions,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};

use super::EntityTable;

/// The deepest that operators may be chained. The parser's own limit counts only brackets.
const MAX_DEPTH: usize = 64;

/// One query that only reads. Its parameters are numbered, and each `*` excludes the hidden fields.
pub(super) fn parse(
    sql: &str,
    parameters: &[Parameter],
    entities: &[EntityTable],
) -> Result<Statement> {
    let statements = Parser::parse_sql(&GenericDialect, sql).map_err(|failure| match failure {
        ParserError::TokenizerError(cause) | ParserError::ParserError(cause) => {
            Error::bad_request(format!("the query does not parse: {cause}"))
        }
        ParserError::RecursionLimitExceeded => too_deep(),
    })?;
    let Ok([mut statement @ Statement::Query(_)]) = <[Statement; 1]>::try_from(statements) else {
        return Err(not_a_query());
    };
    super::size::bound(&mut statement)?;
    let mut rewrite = Rewrite {
        parameters,
        entities,
        defined: Vec::new(),
        depth: 0,
    };
    match VisitMut::visit(&mut statement, &mut rewrite) {
        ControlFlow::Continue(()) => Ok(statement),
        ControlFlow::Break(error) => Err(error),
    }
}

/// The entities that a query reads, each with its name or alias there.
pub(super) fn tables<'a>(
    statement: &Statement,
    entities: &'a [EntityTable],
) -> Vec<(String, &'a EntityTable)> {
    struct Tables<'a>(&'a [EntityTable], Vec<(String, &'a EntityTable)>);
    impl Visitor for Tables<'_> {
        type Break = ();

        fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<()> {
            self.1.extend(
                name_of(factor)
                    .map(|name| name.value)
                    .zip(entity_of(factor, self.0)),
            );
            ControlFlow::Continue(())
        }
    }
    let mut tables = Tables(entities, Vec::new());
    _ = Visit::visit(statement, &mut tables);
    tables.1
}

/// The names that the query gives with `AS`.
pub(super) fn aliases(statement: &Statement) -> Vec<String> {
    struct Aliases(Vec<String>);
    impl Visitor for Aliases {
        type Break = ();

        fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<()> {
            for item in &select.projection {
                if let SelectItem::ExprWithAlias { alias, .. } = item {
                    self.0.push(alias.value.clone());
                }
            }
            ControlFlow::Continue(())
        }
    }
    let mut aliases = Aliases(Vec::new());
    _ = Visit::visit(statement, &mut aliases);
    aliases.0
}

/// What DataFusion would accept, but give a wrong result for.
fn unsupported(query: &Query) -> Option<&'static str> {
    let counts = match &query.limit_clause {
        Some(LimitClause::LimitOffset { limit, offset, .. }) => {
            [limit.as_ref(), offset.as_ref().map(|offset| &offset.value)]
        }
        Some(LimitClause::OffsetCommaLimit { offset, limit }) => [Some(limit), Some(offset)],
        None => [None, None],
    };
    if !(counts.into_iter().flatten()).all(|count| matches!(count, Expr::Value(_))) {
        return Some(
            "LIMIT and OFFSET take a number or a parameter; give the parameter a default, or let callers page the result",
        );
    }
    keeps_duplicates(&query.body).then_some(
        "portable SQL has no EXCEPT ALL or INTERSECT ALL; leave out ALL, or use sql.native",
    )
}

fn keeps_duplicates(body: &SetExpr) -> bool {
    let SetExpr::SetOperation {
        op,
        set_quantifier,
        left,
        right,
    } = body
    else {
        return false;
    };
    let is_all = matches!(
        set_quantifier,
        SetQuantifier::All | SetQuantifier::AllByName
    );
    is_all && *op != SetOperator::Union || keeps_duplicates(left) || keeps_duplicates(right)
}

fn not_a_query() -> Error {
    Error::bad_request(
        "sql.query must be one SELECT; to change data, use sql.native with writes: true",
    )
}

fn too_deep() -> Error {
    Error::bad_request(
        "the query is nested too deeply; name its parts with WITH, and use IN for a long chain of OR",
    )
}

struct Rewrite<'a> {
    parameters: &'a [Parameter],
    entities: &'a [EntityTable],
    /// The names that the enclosing `WITH`s give, which shadow entities.
    defined: Vec<Vec<String>>,
    depth: usize,
}

impl VisitorMut for Rewrite<'_> {
    type Break = Error;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        if query.with.as_ref().is_some_and(|with| with.recursive) {
            return ControlFlow::Break(Error::bad_request(
                "portable SQL has no WITH RECURSIVE; use sql.native",
            ));
        }
        if !query.locks.is_empty()
            || matches!(
                *query.body,
                SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_)
            )
        {
            return ControlFlow::Break(not_a_query());
        }
        if let Some(message) = unsupported(query) {
            return ControlFlow::Break(Error::bad_request(message));
        }
        self.defined.push(
            query
                .with
                .iter()
                .flat_map(|with| &with.cte_tables)
                .map(|table| table.alias.name.value.clone())
                .collect(),
        );
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<Error> {
        self.defined.pop();
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        if select.into.is_some() {
            return ControlFlow::Break(not_a_query());
        }
        let inputs: Vec<_> = select
            .from
            .iter()
            .flat_map(factors)
            .map(|factor| (name_of(factor), self.hidden(factor)))
            .collect();
        select.projection = std::mem::take(&mut select.projection)
            .into_iter()
            .flat_map(|item| without_hidden(item, &inputs))
            .collect();
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<Error> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            ControlFlow::Break(too_deep())
        } else {
            ControlFlow::Continue(())
        }
    }

    fn post_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<Error> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_value(&mut self, value: &mut ValueWithSpan) -> ControlFlow<Error> {
        let Value::Placeholder(placeholder) = &mut value.value else {
            return ControlFlow::Continue(());
        };
        let names = || {
            self.parameters
                .iter()
                .map(|parameter| parameter.name.as_str())
        };
        let message = match placeholder.strip_prefix(':').map(|name| (name, names().position(|declared| declared == name))) {
            Some((_, Some(at))) => {
                *placeholder = format!("${}", at + 1);
                return ControlFlow::Continue(());
            }
            Some(("tenant", None)) => "there is no :tenant in sql.query, which sees only the caller's rows anyway; remove the condition".into(),
            Some((name, None)) => match did_you_mean(name, names()) {
                hint if hint.is_empty() => format!("no parameter '{name}'; declare it in spec.parameters"),
                hint => format!("no parameter '{name}'{hint}"),
            },
            None => format!("'{placeholder}' is not a parameter; write one as :name"),
        };
        ControlFlow::Break(Error::bad_request(message))
    }
}

impl Rewrite<'_> {
    fn hidden(&self, factor: &TableFactor) -> Vec<Ident> {
        let entity = entity_of(factor, self.entities).filter(|entity| {
            !self
                .defined
                .iter()
                .flatten()
                .any(|name| *name == entity.name)
        });
        let fields = entity
            .iter()
            .flat_map(|entity| &entity.fields)
            .filter(|field| field.hidden);
        fields
            .map(|field| Ident::with_quote('"', field.name.as_str()))
            .collect()
    }
}

/// `inputs` are the name and the hidden fields of each table that the item selects from.
fn without_hidden(item: SelectItem, inputs: &[(Option<Ident>, Vec<Ident>)]) -> Vec<SelectItem> {
    let all_hidden = || inputs.iter().flat_map(|(_, hidden)| hidden);
    // A name that is hidden in one table may be shown, or be hidden too, in another.
    let by_table = inputs.len() > 1
        && all_hidden().next().is_some()
        && inputs.iter().all(|(name, _)| name.is_some());
    let qualified =
        |table, options| SelectItem::QualifiedWildcard(Qualifier::ObjectName(table), options);
    match item {
        SelectItem::Wildcard(options) if by_table && is_bare(&options) => inputs
            .iter()
            .filter_map(|(name, hidden)| {
                Some(qualified(
                    name.clone()?.into(),
                    excluding(options.clone(), hidden),
                ))
            })
            .collect(),
        SelectItem::Wildcard(options) => {
            vec![SelectItem::Wildcard(excluding(options, all_hidden()))]
        }
        SelectItem::QualifiedWildcard(Qualifier::ObjectName(table), options) => {
            let named = inputs.iter().filter(|(name, _)| {
                name.as_ref().map(|name| &name.value) == last(&table).map(|name| &name.value)
            });
            let options = excluding(options, named.flat_map(|(_, hidden)| hidden));
            vec![qualified(table, options)]
        }
        other => vec![other],
    }
}

fn is_bare(options: &WildcardAdditionalOptions) -> bool {
    options.opt_exclude.is_none() && options.opt_except.is_none() && options.opt_replace.is_none()
}

fn excluding<'a>(
    mut options: WildcardAdditionalOptions,
    hidden: impl IntoIterator<Item = &'a Ident>,
) -> WildcardAdditionalOptions {
    let mut excluded = match options.opt_exclude.take() {
        Some(ExcludeSelectItem::Single(name)) => vec![name],
        Some(ExcludeSelectItem::Multiple(names)) => names,
        None => Vec::new(),
    };
    if let Some(except) = options.opt_except.take() {
        excluded.extend(
            [except.first_element]
                .into_iter()
                .chain(except.additional_elements)
                .map(ObjectName::from),
        );
    }
    for field in hidden {
        if !excluded
            .iter()
            .filter_map(last)
            .any(|name| name.value == field.value)
        {
            excluded.push(field.clone().into());
        }
    }
    WildcardAdditionalOptions {
        opt_exclude: (!excluded.is_empty()).then_some(ExcludeSelectItem::Multiple(excluded)),
        ..options
    }
}

fn factors(from: &TableWithJoins) -> Vec<&TableFactor> {
    let all = [&from.relation]
        .into_iter()
        .chain(from.joins.iter().map(|join| &join.relation));
    let flattened = all.flat_map(|factor| match factor {
        TableFactor::NestedJoin {
            table_with_joins,
            alias: None,
        } => factors(table_with_joins),
        other => vec![other],
    });
    flattened.collect()
}

fn name_of(factor: &TableFactor) -> Option<Ident> {
    match factor {
        TableFactor::Table {
            alias: Some(alias), ..
        }
        | TableFactor::Derived {
            alias: Some(alias), ..
        } => Some(alias.name.clone()),
        TableFactor::Table { name, .. } => last(name).cloned(),
        _ => None,
    }
}

fn entity_of<'a>(factor: &TableFactor, entities: &'a [EntityTable]) -> Option<&'a EntityTable> {
    let TableFactor::Table { name, .. } = factor else {
        return None;
    };
    entities
        .iter()
        .find(|entity| last(name).is_some_and(|name| name.value == entity.name))
}

fn last(name: &ObjectName) -> Option<&Ident> {
    name.0.last()?.as_ident()
}
