//! SQLite's SQL, with the functions of [`super::functions`].

use caprail_model::scalar::text::fold;
use caprail_model::{Aggregate, Arithmetic, Case, Function, Pattern, PatternToken, Type, Value};

use crate::dialect::{Dialect, Nested, Operand};
use crate::{Column, Storage, Table};

pub(crate) struct SqliteDialect;

impl Dialect for SqliteDialect {
    fn parameter(&self, marker: &str, _: &Type) -> String {
        marker.into()
    }

    fn column(&self, stored: &str, column: &Column) -> String {
        match (column.storage, &column.ty) {
            (Storage::Converted, Type::Timestamp) => format!("caprail_instant({stored})"),
            (Storage::Converted, Type::Date) => format!("caprail_date({stored})"),
            (Storage::Converted, Type::Boolean) => format!("caprail_boolean({stored})"),
            (
                Storage::Converted,
                Type::Decimal {
                    scale: Some(scale), ..
                },
            ) => format!("caprail_scaled({stored}, {scale})"),
            (Storage::Converted, Type::Json) => format!("json({stored})"),
            (Storage::Converted, _) => format!("CAST({stored} AS TEXT)"),
            _ => stored.into(),
        }
    }

    fn parameter_for_column(
        &self,
        stored: &str,
        column: &Column,
        parameter: Operand,
    ) -> Option<String> {
        (column.storage == Storage::Dynamic)
            .then(|| format!("caprail_as_kind_of({}, {stored})", parameter.sql))
    }

    fn assigned(&self, marker: &str, column: &Column) -> String {
        self.comparable(Operand {
            sql: marker,
            ty: &column.ty,
        })
    }

    fn default_of(&self, column: &Column) -> String {
        column
            .default_sql
            .as_ref()
            .map_or_else(|| "NULL".into(), |sql| format!("({sql})"))
    }

    fn comparable(&self, Operand { sql, ty }: Operand) -> String {
        match ty {
            Type::Decimal { .. } => format!("caprail_number({sql})"),
            _ => sql.into(),
        }
    }

    /// A decimal is a number if it comes from a column, and text if it comes from a parameter or from arithmetic.
    fn grouped(&self, Operand { sql, ty }: Operand) -> Option<String> {
        matches!(ty, Type::Decimal { .. }).then(|| format!("caprail_add({sql}, 0)"))
    }

    /// A column's collation follows it through casts and subqueries.
    fn loose_text(&self) -> bool {
        true
    }

    fn exact(&self, text: &str) -> String {
        format!("({text} COLLATE BINARY)")
    }

    /// `LIKE` overlooks the case of ASCII, and of ASCII alone.
    fn matches(&self, text: &str, marker: &str, case: Case) -> String {
        match case {
            Case::Exact => format!("{text} GLOB {marker}"),
            Case::Ignored => format!("caprail_fold({text}) GLOB {marker}"),
        }
    }

    fn pattern(&self, pattern: &Pattern, case: Case) -> String {
        let glob = pattern.0.iter().map(|token| match token {
            PatternToken::Run => "*".into(),
            PatternToken::One => "?".into(),
            PatternToken::Char(special @ ('*' | '?' | '[')) => format!("[{special}]"),
            PatternToken::Char(plain) => plain.to_string(),
        });
        let glob: String = glob.collect();
        if case == Case::Ignored {
            fold(&glob)
        } else {
            glob
        }
    }

    fn arithmetic(&self, left: &str, operator: Arithmetic, right: &str) -> String {
        format!("caprail_{}({left}, {right})", operator.name())
    }

    fn call(&self, function: Function, arguments: &[Operand]) -> String {
        let argument = |at: usize| arguments.get(at).map_or("NULL", |argument| argument.sql);
        let (first, second) = (argument(0), argument(1));
        let bounded =
            |at: usize| format!("min(max(caprail_number({}), 0), 1000000000)", argument(at));
        let part = |from: usize, length: usize| {
            format!("CAST(substr({first}, {from}, {length}) AS INTEGER)")
        };
        match function {
            Function::ToLower => format!("caprail_lower({first})"),
            Function::ToUpper => format!("caprail_upper({first})"),
            Function::Trim => format!("trim({first})"),
            Function::Length => format!("length({first})"),
            Function::Concat => format!("({first} || {second})"),
            Function::IndexOf => format!("(instr({first}, {second}) - 1)"),
            Function::Substring if arguments.len() > 2 => {
                format!("substr({first}, {} + 1, {})", bounded(1), bounded(2))
            }
            Function::Substring => format!("substr({first}, {} + 1)", bounded(1)),
            Function::Year => part(1, 4),
            Function::Month => part(6, 2),
            Function::Day => part(9, 2),
            Function::Hour => part(12, 2),
            Function::Minute => part(15, 2),
            Function::Second => part(18, 2),
            Function::Date => format!("substr({first}, 1, 10)"),
            Function::Round | Function::Floor | Function::Ceiling => {
                format!("caprail_number(caprail_{}({first}))", function.name())
            }
        }
    }

    fn aggregate(&self, function: Aggregate, of: Operand) -> String {
        match function {
            Aggregate::Sum | Aggregate::Avg => format!("caprail_{}({})", function.name(), of.sql),
            _ => format!("{}({})", function.name(), self.comparable(of)),
        }
    }

    fn widen(&self, value: Operand, to: &Type) -> String {
        match to {
            Type::Float => format!("CAST({} AS REAL)", self.comparable(value)),
            Type::Timestamp => format!("caprail_instant({})", value.sql),
            _ => value.sql.into(),
        }
    }

    /// SQLite keeps no count. Row ids may be sparse, so a small table is counted.
    fn estimate(&self, table: &Table) -> (String, Vec<Value>) {
        let name = self.quote(&table.name);
        let counted = format!("SELECT count(*) AS n FROM (SELECT 1 FROM {name} LIMIT 10000)");
        let spanned = format!("(SELECT max(rowid) FROM {name}) - (SELECT min(rowid) FROM {name})");
        (
            format!("SELECT CASE WHEN n < 10000 THEN n ELSE {spanned} END FROM ({counted})"),
            Vec::new(),
        )
    }

    fn no_limit(&self) -> &'static str {
        "-1"
    }

    /// A transaction that writes holds the whole file.
    fn lock(&self) -> &'static str {
        ""
    }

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
        let outputs: Vec<_> = outputs.into_iter().map(|(sql, _)| sql).collect();
        let select = format!(
            "SELECT caprail_row({}) AS packed {body}{order}{limit_offset}",
            outputs.join(", ")
        );
        if many {
            format!("(SELECT caprail_rows(packed) FROM ({select}))")
        } else {
            format!("({select})")
        }
    }
}
