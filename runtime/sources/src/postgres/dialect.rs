//! PostgreSQL's SQL. The canonical form of an instant is a `timestamp` in UTC, so the session's zone never matters.

use caprail_model::limits::RESPONSE_BYTES;
use caprail_model::scalar::number::QUOTIENT_SCALE;
use caprail_model::scalar::text;
use caprail_model::{Aggregate, Arithmetic, Case, Function, Pattern, PatternToken, Type, Value};

use crate::dialect::{Dialect, Nested, Operand, sign};
use crate::{Column, SourceKind, SourceType, Storage, Table};

pub(crate) struct PostgresDialect;

impl Dialect for PostgresDialect {
    fn placeholder(&self, number: usize) -> String {
        format!("${number}")
    }

    fn parameter(&self, marker: &str, ty: &Type) -> String {
        format!("{marker}::{}", type_name(ty))
    }

    fn column(&self, stored: &str, column: &Column) -> String {
        match (column.storage, &column.ty) {
            (Storage::Zoned, _) => format!("({stored} AT TIME ZONE 'UTC')"),
            // By way of its digits, so that a `real` 0.1 equals 0.1.
            (Storage::Converted, Type::Float) => format!("{stored}::text::float8"),
            // An array of a domain, as one of its base type.
            (Storage::Converted, Type::List(item))
                if !matches!(**item, Type::Text | Type::Decimal { .. }) =>
            {
                format!("{stored}::{}", column.native)
            }
            (Storage::Converted | Storage::Loose, ty) => format!("{stored}::{}", type_name(ty)),
            (Storage::Plain | Storage::Dynamic, _) => stored.into(),
        }
    }

    fn parameter_for_column(&self, _: &str, column: &Column, parameter: Operand) -> Option<String> {
        match (column.storage, parameter.ty) {
            (Storage::Zoned, Type::Timestamp) => Some(format!("{}::timestamptz", parameter.sql)),
            (Storage::Loose, Type::Text) => Some(parameter.sql.into()),
            _ => None,
        }
    }

    fn assigned(&self, marker: &str, column: &Column) -> String {
        match (column.native.as_str(), &column.writes.partial_interval) {
            // As text, it would be read with the separators of `lc_monetary`.
            ("money", _) => format!("{marker}::numeric::money"),
            ("money[]", _) => format!("{marker}::numeric[]::money[]"),
            // What it would cut short becomes text that is no interval.
            (_, Some(partial)) => format!(
                "CASE WHEN {marker}::{partial} <> {marker}::{} THEN '!' ELSE {marker} END::{partial}",
                column.native
            ),
            _ => marker.into(),
        }
    }

    /// `FOR UPDATE` would hold up those who insert rows that refer to this one.
    fn lock(&self) -> &'static str {
        " FOR NO KEY UPDATE"
    }

    fn result(&self, Operand { sql, ty }: Operand) -> String {
        match ty {
            Type::Json | Type::List(_) => sql.into(),
            _ => format!("({sql})::{}", type_name(ty)),
        }
    }

    /// `hstore` has names of its own for the operators of its order.
    fn operator(&self, sign: &str, ty: &SourceType) -> String {
        match sign {
            "<" | "<=" | ">" | ">=" if ty.name == "hstore" => format!("#{sign}#"),
            _ => sign.into(),
        }
    }

    /// Few types have a `min` and a `max`.
    fn extreme(&self, function: Aggregate, text: &str, typed: &str, ty: &SourceType) -> String {
        match ty.kind {
            SourceKind::Enum(_)
            | SourceKind::Time
            | SourceKind::Interval
            | SourceKind::IpAddress => {
                format!("{}({typed})::text", function.name())
            }
            _ if function == Aggregate::Min => format!("(array_agg({text} ORDER BY {typed}))[1]"),
            _ => format!("(array_agg({text} ORDER BY {typed} DESC NULLS LAST))[1]"),
        }
    }

    fn loose_text(&self) -> bool {
        false
    }

    fn exact(&self, text: &str) -> String {
        format!("({text} COLLATE \"C\")")
    }

    fn matches(&self, text: &str, marker: &str, case: Case) -> String {
        match case {
            Case::Exact => format!("{text} COLLATE \"default\" LIKE {marker}::text"),
            Case::Ignored => format!("{text} COLLATE \"default\" ~ {marker}::text"),
        }
    }

    /// `ILIKE` folds only ASCII in the C locale, so each letter's cases are spelled out in a regular expression.
    fn pattern(&self, pattern: &Pattern, case: Case) -> String {
        if case == Case::Exact {
            return pattern.to_sql('\\');
        }
        let body: String = pattern.0.iter().map(caseless).collect();
        match (
            body.strip_prefix(".*"),
            pattern.0.len() > 1 && pattern.0.last() == Some(&PatternToken::Run),
        ) {
            (Some(rest), true) => rest[..rest.len() - 2].into(),
            (Some(rest), false) => format!("{rest}$"),
            (None, true) => format!("^{}", &body[..body.len() - 2]),
            (None, false) => format!("^{body}$"),
        }
    }

    fn arithmetic(&self, left: &str, operator: Arithmetic, right: &str) -> String {
        // Before PostgreSQL 14, a part of a date is a float, which has no `div` or `mod` and is not exact.
        let (left, right) = (format!("({left})::numeric"), format!("({right})::numeric"));
        match operator {
            Arithmetic::Div => format!("div({left}, NULLIF({right}, 0))"),
            Arithmetic::DivBy => quotient(&left, &format!("NULLIF({right}, 0)")),
            Arithmetic::Mod => format!("mod({left}, NULLIF({right}, 0))"),
            _ => format!("({left} {} {right})", sign(operator)),
        }
    }

    fn call(&self, function: Function, arguments: &[Operand]) -> String {
        let argument = |at: usize| arguments.get(at).map_or("NULL", |argument| argument.sql);
        let (first, second) = (argument(0), argument(1));
        // Unlike LEAST and GREATEST, these keep a null.
        let bounded = |at: usize| {
            format!(
                "numeric_smaller(numeric_larger(({})::numeric, 0), 1e9)::int4",
                argument(at)
            )
        };
        match function {
            Function::ToLower => format!("lower({first})"),
            Function::ToUpper => format!("upper({first})"),
            Function::Trim => format!("btrim({first})"),
            Function::Length => format!("length({first})"),
            Function::Concat => format!("({first} || {second})"),
            Function::IndexOf => format!("(strpos({first} COLLATE \"C\", {second}) - 1)"),
            Function::Substring if arguments.len() > 2 => {
                format!("substr({first}, {} + 1, {})", bounded(1), bounded(2))
            }
            Function::Substring => format!("substr({first}, {} + 1)", bounded(1)),
            Function::Year
            | Function::Month
            | Function::Day
            | Function::Hour
            | Function::Minute
            | Function::Second => {
                format!("floor(extract({} FROM {first}))", function.name())
            }
            Function::Date => format!("({first})::date"),
            Function::Round | Function::Floor | Function::Ceiling => {
                // A direct cast would keep 15 digits of a float, and make 2.9999999999999996 a 3.
                let is_float = arguments.iter().any(|it| *it.ty == Type::Float);
                let digits = if is_float { "::text" } else { "" };
                format!("{}(({first}){digits}::numeric)", function.name())
            }
        }
    }

    fn aggregate(&self, function: Aggregate, Operand { sql, .. }: Operand) -> String {
        match function {
            Aggregate::Avg => quotient(&format!("sum({sql})::numeric"), &format!("count({sql})")),
            _ => format!("{}({sql})", function.name()),
        }
    }

    fn widen(&self, value: Operand, to: &Type) -> String {
        format!("({})::{}", value.sql, type_name(to))
    }

    fn nulls(&self, descending: bool) -> &'static str {
        if descending {
            " NULLS LAST"
        } else {
            " NULLS FIRST"
        }
    }

    /// Its size on disk is known even if it has grown since it was analysed, or never was.
    fn estimate(&self, table: &Table) -> (String, Vec<Value>) {
        const ROWS: &str = "
            SELECT sum(CASE WHEN relpages > 0 AND reltuples > 0 THEN reltuples / relpages ELSE 100 END
                       * pg_relation_size(oid) / current_setting('block_size')::int)::int8
            FROM pg_class
            WHERE relkind IN ('r', 'm')
              AND (oid = to_regclass($1::text) OR oid IN (SELECT relid FROM pg_partition_tree(to_regclass($1::text))))";
        let parts: Vec<_> = table
            .namespace
            .iter()
            .chain([&table.name])
            .map(|part| self.quote(part))
            .collect();
        (ROWS.into(), vec![parts.join(".").into()])
    }

    fn no_limit(&self) -> &'static str {
        "ALL"
    }

    /// The outermost rows are sent as bytes in the same format, which lets the database cut off a runaway expansion.
    fn nested(
        &self,
        Nested {
            outputs,
            body,
            order,
            limit_offset,
            many,
            outermost,
        }: Nested,
    ) -> String {
        let outputs: Vec<_> = outputs.into_iter().map(|(sql, _)| sql).collect();
        let select = format!(
            "SELECT ROW({}) {body}{order}{limit_offset}",
            outputs.join(", ")
        );
        match (many, outermost) {
            (true, true) => format!("substr(array_send(ARRAY({select})), 1, {RESPONSE_BYTES})"),
            (true, false) => format!("ARRAY({select})"),
            (false, true) => format!("substr(record_send(({select})), 1, {RESPONSE_BYTES})"),
            (false, false) => format!("({select})"),
        }
    }
}

fn type_name(ty: &Type) -> String {
    String::from(match ty {
        Type::Boolean => "bool",
        Type::Integer => "int8",
        Type::Decimal { .. } => "numeric",
        Type::Float => "float8",
        Type::Text => "text",
        Type::Uuid => "uuid",
        Type::Date => "date",
        Type::Timestamp => "timestamp",
        Type::Json => "jsonb",
        Type::Bytes => "bytea",
        Type::List(item) => return format!("{}[]", type_name(item)),
    })
}

/// A quotient has the scale of its dividend at least, so the added zero gives it decimal places to round from.
fn quotient(dividend: &str, divisor: &str) -> String {
    format!("trim_scale(round(({dividend} + 0e-30) / {divisor}, {QUOTIENT_SCALE}))")
}

fn caseless(token: &PatternToken) -> String {
    let character = match *token {
        PatternToken::Run => return ".*".into(),
        PatternToken::One => return ".".into(),
        PatternToken::Char(character) => character,
    };
    let cases = text::cases(character);
    match cases.as_slice() {
        [only] if only.is_ascii_punctuation() => format!("\\{only}"),
        [only] => only.to_string(),
        _ => format!("[{}]", String::from_iter(cases)),
    }
}
