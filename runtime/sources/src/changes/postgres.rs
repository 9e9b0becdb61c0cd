//! The log in PostgreSQL. It has a schema of its own, and one function serves every table, whatever its columns.

use async_trait::async_trait;
use caprail_model::{Result, Type, Value};

use super::storage::StorageVersion;
use super::tracked::untrackable;
use super::{Findings, LogDialect, TrackedTable};
use crate::dialect::Dialect;
use crate::driver::RowExt;
use crate::postgres::dialect::PostgresDialect as Sql;
use crate::{Column, Database, Table};

pub(super) struct PostgresLog;

/// A pattern and its replacement, for the escape of a NUL that does not itself follow an escaping backslash.
const ESCAPED_NUL: &str = r"$$(?<!\\)((?:\\\\)*)\\u0000$$, $$\1\\ufffd$$";

/// What the flags of `postgres_findings.sql` mean, in their order: first the obstacles, and then the warnings.
const OBSTACLES: [&str; 4] = [
    "row-level security hides rows from this source's user, and would not hide their changes",
    "the source's user must be allowed to read all of its columns; hide fields in the entity instead",
    "it or one of its partitions is a foreign table, whose rows change elsewhere",
    "the triggers that log them are disabled; enable them",
];
const WARNINGS: [&str; 5] = [
    "the log was installed by release 0.1.0, so a stream's filters and rules take JSON's null for SQL's; \
     run the script that 'caprail ddl' prints",
    "streams miss the loss of an unlogged table's rows in a crash or a failover; run ALTER TABLE ... SET LOGGED",
    "streams miss the rows that logical replication writes to the table; \
     run ALTER TABLE ... ENABLE ALWAYS TRIGGER for the triggers named !caprail_*",
    "the primary key is deferrable, so a stream loses a row when two rows swap their keys",
    "a row trigger updates or deletes rows of its own table; \
     a stream keeps a wrong row if that is another row of the same statement",
];

#[async_trait]
impl LogDialect for PostgresLog {
    fn prefix(&self) -> &'static str {
        "caprail_live."
    }

    fn now(&self) -> &'static str {
        "(extract(epoch FROM now()) * 1000)::bigint"
    }

    fn unsupported_reason(&self, table: &Table) -> Option<String> {
        table.columns().iter().find_map(|column| {
            let reason = match &column.virtual_sql {
                Some(sql) if sql.contains("tableoid") => "depends on tableoid, which is not logged",
                _ if column.native == "hstore" => {
                    "is an hstore, which PostgreSQL cannot read back from JSON"
                }
                _ => return None,
            };
            Some(format!("column '{}' {reason}", column.name))
        })
    }

    async fn inspect(&self, database: &Database, tracked: &TrackedTable) -> Result<Findings> {
        let mut types = vec![Type::Text; 3];
        types.extend(vec![Type::Boolean; OBSTACLES.len() + WARNINGS.len()]);
        let [write, truncate] = trigger_names(tracked);
        let names = [tracked.quoted.clone(), write, truncate].map(Value::from);
        let sql = include_str!("postgres_findings.sql");
        let found = database.query_internal_with(sql, &types, names.into());
        let Some(found) = found.await?.pop() else {
            return Ok(Findings::default());
        };
        let flagged = |texts: &[&str], first: usize| -> Vec<String> {
            let texts = texts.iter().zip(first..).filter(|(_, at)| found.flag(*at));
            texts.map(|(text, _)| text.to_string()).collect()
        };
        let mut obstacles = flagged(&OBSTACLES, 3);
        let mut warnings = flagged(&WARNINGS, 3 + OBSTACLES.len());
        if let Some(other) = found[2].as_str().filter(|_| !tracked.is_internal()) {
            let mixed = format!(
                "table {other} is logged under the same name, so a stream would show its rows too; \
                 give the entity a schema, or drop that table's triggers"
            );
            // Each tenant may have a schema of its own, and then its tenant column keeps the rows apart.
            match tracked.table.tenant_column {
                Some(_) => warnings.push(mixed),
                None => obstacles.push(mixed),
            }
        }
        if let Some(obstacle) = obstacles.first() {
            return Err(untrackable(&tracked.table, obstacle));
        }
        let (schema, version) = (found.text(0), found.text(1));
        let storage = Some(StorageVersion { schema, version });
        Ok(Findings { warnings, storage })
    }

    fn with_lock_timeout(&self, script: &str) -> String {
        format!("SET LOCAL lock_timeout = '2s';\n{script}")
    }

    fn create_tables(&self) -> &'static str {
        include_str!("postgres.sql")
    }

    /// Triggers fire in the order of their names. One that changed the row before these fired would be logged first.
    ///
    /// A partition gets its parent's row trigger by itself, but a table that inherits does not.
    fn create_triggers(&self, tracked: &TrackedTable) -> String {
        let TrackedTable { name, quoted, .. } = tracked;
        let ([write, truncate], own) = (trigger_names(tracked), own_tables(tracked));
        let (strays, unlogged) = (strays(tracked), without_trigger(tracked));
        let record = format!("EXECUTE FUNCTION caprail_live.record('{name}')");
        format!(
            r#"DO $$ DECLARE earlier record; BEGIN
    FOR earlier IN SELECT tgname, tgrelid::regclass FROM pg_trigger
        WHERE tgname IN ('{write}', '{truncate}') AND tgparentid = 0
          AND (tgrelid IN ({own}) OR tgrelid IN ({strays}))
    LOOP
        EXECUTE format('DROP TRIGGER IF EXISTS %I ON %s', earlier.tgname, earlier.tgrelid);
    END LOOP;
END $$;
CREATE TRIGGER "{write}" AFTER INSERT OR UPDATE OR DELETE ON {quoted}
    FOR EACH ROW {record};
CREATE TRIGGER "{truncate}" AFTER TRUNCATE ON {quoted}
    FOR EACH STATEMENT {record};
DO $$ DECLARE child regclass; BEGIN
    FOR child IN {unlogged}
    LOOP
        EXECUTE format($sql$CREATE TRIGGER "{write}" AFTER INSERT OR UPDATE OR DELETE ON %s
            FOR EACH ROW {record}$sql$, child);
    END LOOP;
END $$;
"#
        )
    }

    fn names_columns(&self) -> bool {
        false
    }

    fn triggers_exist(&self, tracked: &TrackedTable) -> String {
        let [_, truncate] = trigger_names(tracked);
        format!(
            "SELECT count(*) FROM pg_trigger
             WHERE tgrelid = {} AND tgname = '{truncate}' AND NOT EXISTS ({}) AND NOT EXISTS ({})",
            oid(tracked),
            without_trigger(tracked),
            strays(tracked)
        )
    }

    fn drop_all(&self, _: &[&str]) -> String {
        "DROP FUNCTION IF EXISTS caprail_live.record() CASCADE;\n\
         DROP TABLE IF EXISTS caprail_live.changes, caprail_live.tracked, caprail_live.log;\n\
         DROP SCHEMA IF EXISTS caprail_live;\n"
            .into()
    }

    /// The row type is taken from a query, since a cast would prefer a built-in type of the table's name.
    fn decode_image(&self, tracked: &TrackedTable, image: &str) -> (Vec<String>, String) {
        let no_row = format!(
            "(SELECT caprail_row FROM {} caprail_row LIMIT 0)",
            tracked.quoted
        );
        // A `json` value may hold an escaped NUL, which PostgreSQL stores but cannot parse. It becomes U+FFFD.
        let image = match tracked.table.columns().iter().any(|it| it.native == "json") {
            true => format!("regexp_replace(({image})::text, {ESCAPED_NUL}, 'g')::json"),
            false => image.into(),
        };
        let value = |column: &Column| match (&column.virtual_sql, Sql.quote(&column.name)) {
            // A trigger sees null in a virtual column.
            (Some(sql), _) => format!("(SELECT {sql} FROM (SELECT r.*) stored)"),
            (None, name) if matches!(column.native.as_str(), "json" | "jsonb") => {
                let (marker, ty) = (column.name.replace('\'', "''"), &column.native);
                format!("COALESCE(r.{name}, (({image}) -> 'caprail null {marker}')::{ty})")
            }
            (None, name) => format!("r.{name}"),
        };
        let columns = tracked.table.columns().iter().map(value);
        let from = format!(" CROSS JOIN LATERAL json_populate_record({no_row}, {image}) r");
        (columns.collect(), from)
    }
}

pub(super) fn grants(user: &str) -> String {
    format!(
        "\nGRANT USAGE ON SCHEMA caprail_live TO {user};\n\
         GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA caprail_live TO {user};\n"
    )
}

fn trigger_names(TrackedTable { name, .. }: &TrackedTable) -> [String; 2] {
    ["write", "truncate"].map(|event| format!("!caprail_{name}_{event}"))
}

/// A query for the tables whose rows a list shows.
fn own_tables(tracked: &TrackedTable) -> String {
    with_descendants(&format!("SELECT {}", oid(tracked)))
}

/// A query for those among them whose writes are not logged.
fn without_trigger(tracked: &TrackedTable) -> String {
    let ([write, _], own) = (trigger_names(tracked), own_tables(tracked));
    format!("{own}\n        EXCEPT SELECT tgrelid FROM pg_trigger WHERE tgname = '{write}'")
}

/// A query for the tables that have kept the trigger though they were renamed, or have ceased to inherit.
fn strays(tracked: &TrackedTable) -> String {
    let ([write, _], name) = (trigger_names(tracked), literal(&tracked.table.name));
    let rightful = with_descendants(&format!("SELECT oid FROM pg_class WHERE relname = {name}"));
    format!("SELECT tgrelid FROM pg_trigger WHERE tgname = '{write}' EXCEPT ({rightful})")
}

fn with_descendants(tables: &str) -> String {
    format!(
        "
            WITH RECURSIVE tree (oid) AS (
                {tables}
                UNION SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = tree.oid
            ) SELECT oid FROM tree"
    )
}

fn oid(tracked: &TrackedTable) -> String {
    format!("to_regclass({})::oid", literal(&tracked.quoted))
}

/// It has no `$`, so it may stand between dollar quotes.
fn literal(text: &str) -> String {
    let escaped = text.replace('\\', "\\\\").replace('\'', "''");
    format!("E'{}'", escaped.replace('$', "\\044"))
}
