//! The SQL that MySQL 8 and MariaDB 10.5 share.

use caprail_model::scalar::number::QUOTIENT_SCALE;
use caprail_model::{Aggregate, Arithmetic, Case, Function, Pattern, Type, Value};

use crate::dialect::{Dialect, Nested, Operand, sign};
use crate::{Column, Storage, Table};

pub(crate) struct MysqlDialect;

/// The most digits of a decimal, and the most after its point.
const PRECISION: u16 = 65;
const SCALE: u16 = 30;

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
            // By way of its digits, so that a FLOAT 0.1 equals 0.1.
            (Storage::Converted, Type::Float) => format!("(CAST({stored} AS CHAR) + 0e0)"),
            (Storage::Converted, _) if column.native == "geometry" => {
                format!("ST_AsText({stored})")
            }
            (Storage::Converted, _) => format!("CAST({stored} AS CHAR)"),
            _ => stored.into(),
        }
    }

    /// In the column's own character set, so that text which that cannot hold matches nothing and is no error.
    fn parameter_for_column(&self, _: &str, column: &Column, parameter: Operand) -> Option<String> {
        let (charset, _) = column
            .native
            .split_once('_')
            .filter(|_| column.storage == Storage::Loose)?;
        (charset != "utf8mb4").then(|| {
            format!(
                "CONVERT({} USING {charset}) COLLATE {}",
                parameter.sql, column.native
            )
        })
    }

    fn assigned(&self, marker: &str, column: &Column) -> String {
        match column.ty {
            Type::Bytes => self.parameter(marker, &column.ty),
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

fn unicode(text: &str) -> String {
    format!("CONVERT({text} USING utf8mb4)")
}

/// MariaDB's default collation knows the letters of Unicode 3 only, and MySQL's those of Unicode 9. Both servers have
/// one of Unicode 5.2, so it goes first and the default does the rest.
fn change_case(function: &str, text: &str) -> String {
    let first = format!(
        "{function}({} COLLATE utf8mb4_unicode_520_ci)",
        unicode(text)
    );
    format!("{function}({})", unicode(&first))
}

/// `ROUND` would take a float's half to the even number.
fn round_float(float: &str) -> String {
    // Naming it twice would double the statement at each level of nesting. A decimal names it once, and ends at 1e45.
    match float.len() > 1000 {
        true => format!("ROUND(CAST({float} AS DECIMAL({PRECISION}, 20)))"),
        false => format!("(SIGN({float}) * FLOOR(ABS({float}) + 0.49999999999999994e0) + 0e0)"),
    }
}
