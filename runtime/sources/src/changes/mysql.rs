//! The log in MySQL and MariaDB. An image is a JSON object of each value's text, so a wider column never overflows it.

use caprail_model::Type;

use super::{LogDialect, TrackedTable, WRITES, drop_triggers, json_key};
use crate::dialect::Dialect;
use crate::mysql::dialect::MysqlDialect as Sql;
use crate::{Column, Storage, Table};

pub(super) struct MysqlLog;

impl LogDialect for MysqlLog {
    fn now(&self) -> &'static str {
        "UNIX_TIMESTAMP() * 1000"
    }

    fn unsupported_reason(&self, table: &Table) -> Option<String> {
        let schema = table.namespace.as_ref()?;
        Some(format!(
            "it must lie in the source's own database; name '{schema}' in a source's URL"
        ))
    }

    fn create_tables(&self) -> &'static str {
        include_str!("mysql.sql")
    }

    fn create_triggers(&self, tracked: &TrackedTable) -> String {
        let TrackedTable { name, quoted, .. } = tracked;
        let image = |row: Option<&str>| row.map_or("NULL".into(), |row| image(tracked, row));
        let created = WRITES.map(|(event, old, new)| {
            format!(
                "CREATE TRIGGER caprail_{name}_{event} AFTER {event} ON {quoted} FOR EACH ROW\n    \
                 INSERT INTO caprail_changes (tracked, logged_at, old_row, new_row)\n    \
                 VALUES ('{name}', {}, {}, {});\n",
                self.now(),
                image(old),
                image(new)
            )
        });
        drop_triggers(name) + &created.concat()
    }

    fn triggers_exist(&self, TrackedTable { name, .. }: &TrackedTable) -> String {
        format!(
            "SELECT COUNT(*) = 3 FROM information_schema.triggers
             WHERE trigger_schema = DATABASE() AND trigger_name LIKE 'caprail_{name}_%'"
        )
    }

    fn decode_image(&self, tracked: &TrackedTable, image: &str) -> (Vec<String>, String) {
        let columns = tracked.table.columns().iter().map(|column| {
            let json = format!("JSON_EXTRACT({image}, '$.\"{}\"')", json_key(&column.name));
            let text = format!("IF(JSON_TYPE({json}) = 'STRING', JSON_UNQUOTE({json}), NULL)");
            stored(&text, column)
        });
        (columns.collect(), String::new())
    }

    /// A scan, which the planner prefers in a short log, would wait for every writer's open transaction.
    fn by_id(&self) -> (String, String) {
        let changes = "caprail_changes FORCE INDEX (PRIMARY)";
        (
            format!("UPDATE {changes}"),
            format!("DELETE caprail_changes FROM {changes}"),
        )
    }
}

fn image(tracked: &TrackedTable, row: &str) -> String {
    let entries = tracked.table.columns().iter().map(|column| {
        let value = Sql.column(&format!("{row}.{}", Sql.quote(&column.name)), column);
        let text = match column.ty {
            // MariaDB would take JSON for a part of the image.
            Type::Json => format!("HEX(CONVERT({value} USING utf8mb4))"),
            Type::Bytes => format!("HEX({value})"),
            Type::Timestamp if column.native == "timestamp" => format!(
                "CAST(COALESCE(CONVERT_TZ({value}, @@session.time_zone, '+00:00'), {value}) AS CHAR)"
            ),
            _ => format!("CAST({value} AS CHAR CHARACTER SET utf8mb4)"),
        };
        format!("\n        '{}', {text}", json_key(&column.name))
    });
    format!("JSON_OBJECT({})", entries.collect::<Vec<_>>().join(","))
}

/// A value as its column holds it, from the text in an image.
fn stored(text: &str, column: &Column) -> String {
    let charset = column.native.split_once('_').map(|(charset, _)| charset);
    match (
        &column.ty,
        charset.filter(|_| column.storage == Storage::Loose),
    ) {
        (_, Some(charset)) => format!("CONVERT({text} USING {charset}) COLLATE {}", column.native),
        (Type::Boolean | Type::Integer, _) => format!("CAST({text} AS SIGNED)"),
        (Type::Float, _) => format!("({text} + 0e0)"),
        (Type::Uuid, _) => format!("CAST({text} AS UUID)"),
        (Type::Json, _) => format!("CONVERT(UNHEX({text}) USING utf8mb4)"),
        (Type::Text, _) => Sql.assigned(&format!("CAST({text} AS CHAR)"), column),
        (ty, _) => Sql.parameter(text, ty),
    }
}
