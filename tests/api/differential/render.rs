//! Renders a generated query as a request to REST or to the query gateway.

use serde_json::{Value, json};

use super::data::{Cell, Relation};
use super::generate::{Column, Condition, Output, Path, Protocol, Query, Test};

/// The request, for a person to repeat.
pub fn request(query: &Query) -> String {
    let walk = if query.walk { " (every page)" } else { "" };
    match query.protocol {
        Protocol::Rest => {
            let pairs = joined(&rest(query), "&", |(name, value)| format!("{name}={value}"));
            format!("GET {}?{pairs}{walk}", query.table.name)
        }
        Protocol::Gateway => format!("POST find {}{walk}", gateway(query)),
    }
}

pub fn rest(query: &Query) -> Vec<(String, String)> {
    let sort = |(column, descending): &(Column, bool)| {
        format!("{}{}", if *descending { "-" } else { "" }, column.name())
    };
    let mut options = vec![
        ("sort", joined(&query.sort, ",", sort)),
        ("limit", query.limit.to_string()),
        ("offset", query.offset.to_string()),
        ("count", "true".into()),
    ];
    match &query.output {
        Output::Rows(chains) => options.push(("expand", joined(chains, ",", |it| chain(it)))),
        Output::Fields(paths) => options.push(("fields", joined(paths, ",", Path::dotted))),
        Output::Groups(columns) => options.extend(columns.iter().map(|column| match column {
            Column::Field(path) => ("group", path.dotted()),
            Column::Metric(function, path) => (
                "metrics",
                format!(
                    "{function}({})",
                    path.as_ref().map(Path::dotted).unwrap_or_default()
                ),
            ),
        })),
    }
    let options = options.into_iter().filter(|(_, value)| !value.is_empty());
    let options = options.map(|(name, value)| (name.to_owned(), value));
    query
        .conditions
        .iter()
        .map(parameter)
        .chain(options)
        .collect()
}

fn parameter(condition: &Condition) -> (String, String) {
    let (path, test) = match condition {
        Condition::Test(path, test) => (path.dotted(), test),
        Condition::Search(words) => return ("q".into(), words.clone()),
        _ => panic!("REST has no such condition"),
    };
    let (operator, value) = match test {
        Test::Compare(operator, value) => (*operator, value.text()),
        Test::In(values) => ("in", joined(values, ",", quoted)),
        Test::Null(null) => ("null", null.to_string()),
        Test::Like(text, [before, after], exact) => {
            let text = text
                .replace('\\', "\\\\")
                .replace('%', "\\%")
                .replace('_', "\\_");
            let pattern = format!(
                "{}{text}{}",
                "%".repeat((*before).into()),
                "%".repeat((*after).into())
            );
            (if *exact { "like" } else { "ilike" }, pattern)
        }
        Test::Range([(low, from), (high, to)]) => {
            let (open, close) = (if *from { '[' } else { '(' }, if *to { ']' } else { ')' });
            return (
                format!("range[{path}]"),
                format!("{open}{},{}{close}", quoted(low), quoted(high)),
            );
        }
    };
    (format!("filter[{path}][{operator}]"), value)
}

pub fn gateway(query: &Query) -> Value {
    let mut terms: Vec<_> = query.conditions.iter().map(term).collect();
    match &query.output {
        Output::Rows(chains) => {
            terms.extend(chains.iter().map(|it| format!("expand({})", chain(it))))
        }
        Output::Fields(paths) => {
            terms.push(format!("fields:[+{}]", joined(paths, ",+", Path::dotted)))
        }
        Output::Groups(_) => panic!("the gateway has no groups"),
    }
    let sort = |(column, descending): &(Column, bool)| json!({"field": column.name(), "dir": if *descending { "DESC" } else { "ASC" }});
    json!({
        "rootType": query.table.name,
        "query": terms.join(" && "),
        "sort": query.sort.iter().map(sort).collect::<Value>(),
        "page": {"limit": query.limit, "skip": query.offset, "count": true},
    })
}

fn term(condition: &Condition) -> String {
    match condition {
        Condition::Test(path, test) => field_term(path, test),
        Condition::Search(words) => format!("text(\"{words}\")"),
        Condition::And(parts) => joined(parts, " && ", term),
        Condition::Or(parts) => format!("({})", joined(parts, " || ", term)),
        Condition::Not(inner) => format!("!!({})", term(inner)),
        Condition::Any(relation, inner) => format!("{}:{{{}}}", relation.name, term(inner)),
    }
}

fn field_term(path: &Path, test: &Test) -> String {
    let test = match test {
        Test::Compare(operator, value) => {
            let signs = [
                ("eq", ""),
                ("ne", "!"),
                ("gt", ">"),
                ("gte", ">="),
                ("lt", "<"),
                ("lte", "<="),
            ];
            let (_, sign) = signs.iter().find(|(name, _)| name == operator).unwrap();
            format!("{sign}{}", literal(value))
        }
        Test::In(values) => format!("^[{}]", joined(values, ",", literal)),
        Test::Null(null) => if *null { "null" } else { "~" }.to_owned(),
        Test::Like(text, [before, after], exact) => {
            let (before, after) = ("*".repeat((*before).into()), "*".repeat((*after).into()));
            format!(
                "{before}\"{text}\"{after}{}",
                if *exact { "~cs" } else { "" }
            )
        }
        // Both ends must hold of one row.
        Test::Range([(low, from), (high, to)]) => {
            let (from, to) = ("=".repeat((*from).into()), "=".repeat((*to).into()));
            let field = path.field;
            let both = format!(
                "{field}:>{from}{} && {field}:<{to}{}",
                literal(low),
                literal(high)
            );
            return match &path.relations[..] {
                [] => both,
                relations => format!("{}:{{{both}}}", chain(relations)),
            };
        }
    };
    format!("{}:{test}", path.dotted())
}

fn literal(cell: &Cell) -> String {
    match cell {
        Cell::Number(number) if number.fractional_digit_count() > 0 => format!("##{}", cell.text()),
        Cell::Number(_) => format!("#{}", cell.text()),
        Cell::Boolean(_) | Cell::Date(_) => cell.text(),
        _ => quoted(cell),
    }
}

fn quoted(cell: &Cell) -> String {
    format!("\"{}\"", cell.text().replace('"', "\"\""))
}

fn chain(relations: &[&Relation]) -> String {
    joined(relations, ".", |relation| relation.name.into())
}

fn joined<T>(items: &[T], separator: &str, render: impl Fn(&T) -> String) -> String {
    items.iter().map(render).collect::<Vec<_>>().join(separator)
}
