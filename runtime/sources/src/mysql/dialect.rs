//! The SQL that MySQL 8 and MariaDB 10.5 share.

use caprail_model::scalar::number::QUOTIENT_SCALE;
use caprail_model::{Aggregate, Arithmetic, Case, Function, Pattern, Type, Value};

use super::{collation, source_types};
use crate::dialect::{Dialect, Nested, Operand, sign};
use crate::{Column, SourceKind, SourceType, Storage, Table};

pub(crate) struct MysqlDialect;

/// The most digits of a decimal, and the most after its point.
const PRECISION: u16 = 65;
const SCALE: u16 = 30;

/// The characters or bytes of a value that are sorted by. No index holds more.
pub(super) const SORTED_LENGTH: i64 = 3072;

/// By default the server sorts by a value's first 1,024 bytes, and MySQL has no room to sort a row with a long JSON
/// value. A sort takes only as much of the buffer as it needs.
pub(super) const SORT_SETTINGS: &str = "max_sort_length = 32768, \
    sort_buffer_size = CAST(GREATEST(@@sort_buffer_size, 16777216) AS UNSIGNED)";

impl Dialect for MysqlDialect {
    fn quote(&self, identifier: &str) -> String {
        format!("`{}`", identifier.replace('`', "``"))
    }

    fn parameter(&self, marker: &str, ty: &Type) -> String {
        match ty {
            // Compared as text, it would pass through a float.
            Type::Decimal { scale, .. } => format!(
                "CAST({marker} AS DECIMAL({PRECISION}, {}))",
                scale.unwrap_or(SCALE).min(SCALE)
            ),
            Type::Date => format!("CAST({marker} AS DATE)"),
            Type::Timestamp => format!("CAST({marker} AS DATETIME(6))"),
            Type::Bytes => format!("UNHEX({marker})"),
            _ => marker.into(),
        }
    }

    fn column(&self, stored: &str, column: &Column) -> String {
        match (column.storage, &column.ty) {
            (Storage::Converted, Type::Boolean) => format!("({stored} <> 0)"),
            (Storage::Converted, Type::Integer | Type::Decimal { .. }) => {
                format!("CAST({stored} AS UNSIGNED)")
            }
            (Storage::Converted, Type::Float) => widen_by_digits(stored),
            (Storage::Converted, _) if column.native == "geometry" => {
                format!("ST_AsText({stored})")
            }
            (Storage::Converted, _) => format!("CAST({stored} AS CHAR)"),
            _ => stored.into(),
        }
    }

    /// In the column's own character set, so that its index is used. Text which that cannot hold becomes null.
    fn parameter_for_collation(&self, marker: &str, collation: &str) -> Option<String> {
        let charset = Some(collation::charset(collation)).filter(|it| *it != "utf8mb4")?;
        let converted = format!("CONVERT({} USING {charset})", unicode(marker));
        let (after, before) = (self.exact(&converted), self.exact(marker));
        Some(format!(
            "IF({after} = {before}, {converted}, NULL) COLLATE {collation}"
        ))
    }

    fn assigned(&self, marker: &str, column: &Column) -> String {
        match column.ty {
            Type::Bytes => self.parameter(marker, &column.ty),
            // A decimal is sent as text, whose bytes would become the bits.
            Type::Decimal { .. } if column.native == "bit" => self.parameter(marker, &column.ty),
            Type::Text if column.native == "geometry" => {
                let srid = column.writes.srid.unwrap_or(0);
                format!("ST_GeomFromText({marker}, {srid})")
            }
            _ => marker.into(),
        }
    }

    /// A shape's text does not tell its spatial reference system, so the row keeps the one that it has.
    fn reassigned(&self, marker: &str, column: &Column) -> String {
        match column.writes.srid {
            None if column.native == "geometry" => {
                let name = self.quote(&column.name);
                format!("ST_GeomFromText({marker}, COALESCE(ST_SRID({name}), 0))")
            }
            _ => self.assigned(marker, column),
        }
    }

    fn in_write_zone(&self, instant: String, column: &Column, is_returned: bool) -> String {
        match (column.native.as_str(), is_returned) {
            ("timestamp", false) => format!("CONVERT_TZ({instant}, '+00:00', @@session.time_zone)"),
            ("timestamp", true) => format!("CONVERT_TZ({instant}, @@session.time_zone, '+00:00')"),
            _ => instant,
        }
    }

    fn all_defaults(&self) -> &'static str {
        "() VALUES ()"
    }

    fn text_as_type(&self, text: &str, ty: &SourceType) -> String {
        source_types::from_text(text, ty)
    }

    fn stored_as_type(&self, stored: &str, ty: &SourceType) -> String {
        match ty.is_labelled() {
            true => format!("CAST({stored} AS UNSIGNED)"),
            false => stored.into(),
        }
    }

    fn parameter_as_type(&self, marker: &str, ty: &SourceType) -> String {
        source_types::parameter(marker, ty)
    }

    /// MySQL finds no row in a list of times that are parameters.
    fn in_list_as_type(&self, left: &str, list: &[String], ty: &SourceType) -> String {
        if ty.kind != SourceKind::Time {
            return format!("{left} IN ({})", list.join(", "));
        }
        let tests = Vec::from_iter(list.iter().map(|item| format!("{left} = {item}")));
        format!("({})", tests.join(" OR "))
    }

    fn value_as_type(&self, text: &str, ty: &SourceType) -> Value {
        source_types::value(text, ty)
    }

    fn extreme(&self, function: Aggregate, text: &str, typed: &str, ty: &SourceType) -> String {
        let function = function.name().to_uppercase();
        match ty.is_labelled() {
            true => format!("SUBSTRING({function}(CONCAT(LPAD({typed}, 20, '0'), {text})), 21)"),
            false => format!("CAST({function}({typed}) AS CHAR)"),
        }
    }

    fn compares_labels_as_text(&self) -> bool {
        true
    }

    fn collations_clash(&self, left: Option<&str>, right: Option<&str>) -> bool {
        collation::clash(left, right)
    }

    fn calls_keep_collation(&self) -> bool {
        false
    }

    fn collated(&self, text: &str, collation: &str) -> String {
        let charset = collation::charset(collation);
        format!("CONVERT({text} USING {charset}) COLLATE {collation}")
    }

    /// The server would cut it too, but at a length that depends on the plan, and so on the page.
    fn sorted_prefix(&self, long: &str) -> Option<String> {
        Some(format!("LEFT({long}, {SORTED_LENGTH})"))
    }

    fn digest_past_prefix(&self, long: &str) -> Option<String> {
        Some(format!(
            "IF(LENGTH({long}) > {SORTED_LENGTH}, SHA2({long}, 256), '')"
        ))
    }

    fn loose_text(&self) -> bool {
        true
    }

    /// As bytes, since even the binary collations overlook trailing spaces.
    fn exact(&self, text: &str) -> String {
        format!("CAST({} AS BINARY)", unicode(text))
    }

    fn matches(&self, text: &str, marker: &str, case: Case) -> String {
        let fold = |sql: &str| match case {
            Case::Exact => unicode(sql),
            Case::Ignored => format!("REPLACE({}, 'ς', 'σ')", change_case("LOWER", sql)),
        };
        format!(
            "{} COLLATE utf8mb4_bin LIKE {} ESCAPE '!'",
            fold(text),
            fold(marker)
        )
    }

    fn pattern(&self, pattern: &Pattern, _: Case) -> String {
        pattern.to_sql('!')
    }

    fn arithmetic(&self, left: &str, operator: Arithmetic, right: &str) -> String {
        // Adding a zero that is too long for an integer makes a decimal of the same scale, which does not overflow.
        let left = format!("({left} + CAST(0 AS DECIMAL(20, 0)))");
        match operator {
            Arithmetic::Div => format!("TRUNCATE({left} / NULLIF({right}, 0), 0)"),
            Arithmetic::DivBy => format!("ROUND({left} / NULLIF({right}, 0), {QUOTIENT_SCALE})"),
            Arithmetic::Mod => format!("MOD({left}, NULLIF({right}, 0))"),
            _ => format!("({left} {} {right})", sign(operator)),
        }
    }

    fn call(&self, function: Function, arguments: &[Operand]) -> String {
        let argument = |at: usize| arguments.get(at).map_or("NULL", |argument| argument.sql);
        let (first, second) = (argument(0), argument(1));
        let bounded = |at: usize| format!("LEAST(GREATEST({}, 0), 1000000000)", argument(at));
        match function {
            Function::ToLower => change_case("LOWER", first),
            Function::ToUpper => change_case("UPPER", first),
            Function::Trim => format!("TRIM({})", unicode(first)),
            Function::Length => format!("CHAR_LENGTH({first})"),
            Function::Concat => format!("CONCAT({}, {})", unicode(first), unicode(second)),
            Function::IndexOf => format!(
                "(INSTR({} COLLATE utf8mb4_bin, {}) - 1)",
                unicode(first),
                unicode(second)
            ),
            Function::Substring if arguments.len() > 2 => format!(
                "SUBSTRING({}, {} + 1, {})",
                unicode(first),
                bounded(1),
                bounded(2)
            ),
            Function::Substring => format!("SUBSTRING({}, {} + 1)", unicode(first), bounded(1)),
            Function::Round
                if arguments
                    .first()
                    .is_some_and(|argument| *argument.ty == Type::Float) =>
            {
                round_float(first)
            }
            _ => format!("{}({first})", function.name().to_uppercase()),
        }
    }

    fn aggregate(&self, function: Aggregate, Operand { sql, .. }: Operand) -> String {
        match function {
            Aggregate::Avg => format!("ROUND(SUM({sql}) / COUNT({sql}), {QUOTIENT_SCALE})"),
            _ => format!("{}({sql})", function.name().to_uppercase()),
        }
    }

    fn widen(&self, value: Operand, to: &Type) -> String {
        match to {
            Type::Float => format!("({} + 0e0)", value.sql),
            Type::Text => format!("CAST({} AS CHAR)", value.sql),
            Type::Timestamp => self.parameter(value.sql, to),
            _ => value.sql.into(),
        }
    }

    /// The count lags behind a bulk load, so none is taken for unknown.
    fn estimate(&self, table: &Table) -> (String, Vec<Value>) {
        const ROWS: &str = "
            SELECT CAST(NULLIF(table_rows, 0) AS SIGNED) FROM information_schema.tables
            WHERE table_schema = COALESCE(?, DATABASE()) AND table_name = ?";
        (
            ROWS.into(),
            vec![
                table.namespace.as_deref().into(),
                table.name.as_str().into(),
            ],
        )
    }

    fn no_limit(&self) -> &'static str {
        "18446744073709551615"
    }

    /// MariaDB has no correlated derived tables, and MySQL no limit inside `GROUP_CONCAT`.
    fn supports_nested_limit(&self) -> bool {
        false
    }

    /// A text that grows too long becomes null, which would pass for no row. It becomes `!`, which is no JSON.
    fn nested(
        &self,
        Nested {
            outputs,
            body,
            order,
            limit_offset,
            many,
            ..
        }: Nested,
    ) -> String {
        let cells = outputs.iter().map(|(sql, ty)| match ty {
            Some(Type::Bytes) => format!("COALESCE(CONCAT('\"', HEX({sql}), '\"'), 'null')"),
            Some(_) => format!("COALESCE(CONCAT(JSON_QUOTE(CAST({sql} AS CHAR)), ''), 'null')"),
            None => sql.clone(),
        });
        let cells: Vec<_> = cells
            .map(|cell| format!("{cell} COLLATE utf8mb4_bin"))
            .collect();
        let row = if cells.is_empty() {
            "'[]'".into()
        } else {
            format!("COALESCE(CONCAT('[', {}, ']'), '!')", cells.join(", ',', "))
        };
        if many {
            format!(
                "(SELECT CONCAT('[', COALESCE(GROUP_CONCAT({row}{order} SEPARATOR ','), ''), ']') {body})"
            )
        } else {
            format!("COALESCE((SELECT {row} {body}{order}{limit_offset}), 'null')")
        }
    }
}

/// A `FLOAT` as the double with the fewest digits that identify it, so that 0.1 equals 0.1. The server shows six, and
/// nine always do.
fn widen_by_digits(float: &str) -> String {
    let rounded = |digits: u8| {
        let exponent = format!("FLOOR(LOG10(ABS({float}))) - {}", digits - 1);
        format!("(CONCAT(ROUND({float} / POW(10, {exponent})), 'e', {exponent}) + 0e0)")
    };
    let half_step = format!("POW(2, GREATEST(CEILING(LOG2(ABS({float})) - 1e-9), -125) - 25)");
    let shown = format!("(CAST({float} AS CHAR) + 0e0)");
    let shorter = [shown, rounded(7), rounded(8)]
        .map(|short| format!("WHEN ABS({short} - {float}) < {half_step} THEN {short}"));
    format!(
        "CASE WHEN {float} = 0 THEN 0e0 {} ELSE {} END",
        shorter.join(" "),
        rounded(9)
    )
}

fn unicode(text: &str) -> String {
    format!("CONVERT({text} USING utf8mb4)")
}

/// MariaDB's default collation knows the letters of Unicode 3 only, and MySQL's those of Unicode 9. Both servers have
/// one of Unicode 5.2, so it goes first. It is one of UTF-16, since MySQL drops what follows a letter whose other case is
/// longer in UTF-8. The default does the rest for `LOWER`, where no such letter is left.
fn change_case(function: &str, text: &str) -> String {
    let changed = unicode(&format!(
        "{function}(CONVERT({text} USING utf16) COLLATE utf16_unicode_520_ci)"
    ));
    match function {
        "LOWER" => format!("LOWER({changed})"),
        _ => changed,
    }
}

/// `ROUND` would take a float's half to the even number.
fn round_float(float: &str) -> String {
    // Naming it twice would double the statement at each level of nesting. A decimal names it once, and ends at 1e45.
    match float.len() > 1000 {
        true => format!("ROUND(CAST({float} AS DECIMAL({PRECISION}, 20)))"),
        false => format!("(SIGN({float}) * FLOOR(ABS({float}) + 0.49999999999999994e0) + 0e0)"),
    }
}
