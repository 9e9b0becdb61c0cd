//! The log in MySQL and MariaDB. An image is a JSON object of each value's text, so a wider column never overflows it.

use async_trait::async_trait;
use caprail_model::{ErrorKind, Result, Type};

use super::{Findings, LogDialect, TrackedTable, WRITES, drop_triggers, json_key, mysql_findings};
use crate::dialect::Dialect;
use crate::mysql::dialect::MysqlDialect as Sql;
use crate::{Column, Database, Storage, Table};

pub(super) struct MysqlLog;

/// It bounds each statement's wait, and an installation has several.
const SHORT_LOCK_WAIT: &str = "SET lock_wait_timeout = 1";
const USUAL_LOCK_WAIT: &str = "SET lock_wait_timeout = DEFAULT";

/// The name of a trigger that does not exist.
const NO_TRIGGER: &str = "caprail_no_such_trigger";

#[async_trait]
impl LogDialect for MysqlLog {
    fn now(&self) -> &'static str {
        "(UNIX_TIMESTAMP() * 1000 + MICROSECOND(NOW(3)) DIV 1000)"
    }

    fn unsupported_reason(&self, table: &Table) -> Option<String> {
        let schema = table.namespace.as_ref()?;
        Some(format!(
            "it must lie in the source's own database; name '{schema}' in a source's URL"
        ))
    }

    async fn inspect(&self, database: &Database, tracked: &TrackedTable) -> Result<Findings> {
        mysql_findings::of(database, tracked).await
    }

    fn with_lock_timeout(&self, script: &str) -> String {
        format!("{SHORT_LOCK_WAIT};\n{script}{USUAL_LOCK_WAIT};\n")
    }

    fn has_transactional_ddl(&self) -> bool {
        false
    }

    /// With a binary log, a user may be able to drop a trigger and unable to create one. And a trigger whose maker may
    /// not insert into the log would fail every write.
    async fn check_privileges(&self, database: &Database, tracked: &TrackedTable) -> Result<()> {
        let mut transaction = database.begin_internal().await?;
        for statement in [
            "CREATE TABLE IF NOT EXISTS caprail_changes (id BIGINT)",
            "INSERT INTO caprail_changes (id) VALUES (0)",
        ] {
            let script = format!("PREPARE caprail FROM '{statement}'; DEALLOCATE PREPARE caprail");
            match transaction.run_script(&script).await {
                Err(error) if error.kind == ErrorKind::SchemaChanged => {}
                prepared => prepared?,
            }
        }
        // The trigger to follow is looked for last, so this fails either for lack of it or as a real one would.
        let script = format!(
            "{SHORT_LOCK_WAIT};
             CREATE TRIGGER caprail_probe AFTER INSERT ON {} FOR EACH ROW FOLLOWS {NO_TRIGGER} BEGIN END",
            tracked.quoted
        );
        let refusal = transaction.run_script(&script).await.err();
        if transaction.run_script(USUAL_LOCK_WAIT).await.is_ok() {
            transaction.rollback().await;
        }
        let refusal = refusal.filter(|error| !error.diagnosis().contains(NO_TRIGGER));
        refusal.map_or(Ok(()), Err)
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

    /// A table that was renamed, to make way for a new one, takes its triggers along.
    fn triggers_exist(&self, TrackedTable { name, table, .. }: &TrackedTable) -> String {
        format!(
            "SELECT COUNT(*) = 3 FROM information_schema.triggers
             WHERE trigger_schema = DATABASE() AND trigger_name LIKE 'caprail_{name}_%'
               AND event_object_table = '{}'",
            table.name.replace('\\', "\\\\").replace('\'', "''")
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

    fn newest_first(&self, name: &str, head: &str) -> String {
        format!(
            "caprail_changes FORCE INDEX (tracked) WHERE tracked = '{name}' AND seq <= {head} ORDER BY seq DESC"
        )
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
