//! The log in PostgreSQL. It has a schema of its own, and one function serves every table, whatever its columns.

use super::{LogDialect, TrackedTable};
use crate::Table;
use crate::dialect::Dialect;
use crate::postgres::dialect::PostgresDialect as Sql;

pub(super) struct PostgresLog;

/// A pattern and its replacement, for the escape of a NUL that does not itself follow an escaping backslash.
const ESCAPED_NUL: &str = r"$$(?<!\\)((?:\\\\)*)\\u0000$$, $$\1\\ufffd$$";

impl LogDialect for PostgresLog {
    fn prefix(&self) -> &'static str {
        "caprail_live."
    }

    fn now(&self) -> &'static str {
        "(extract(epoch FROM now()) * 1000)::bigint"
    }

    fn unsupported_reason(&self, table: &Table) -> Option<String> {
        let column = table.columns().iter().find(|it| it.native == "hstore")?;
        let name = &column.name;
        Some(format!(
            "column '{name}' is an hstore, which PostgreSQL cannot read back from JSON"
        ))
    }

    fn create_tables(&self) -> &'static str {
        include_str!("postgres.sql")
    }

    /// Triggers fire in the order of their names. One that changed the row before these fired would be logged first.
    fn create_triggers(&self, TrackedTable { name, quoted, .. }: &TrackedTable) -> String {
        let trigger = |suffix: &str, events: &str, each: &str| {
            format!(
                "DROP TRIGGER IF EXISTS \"!caprail_{name}_{suffix}\" ON {quoted};\n\
                 CREATE TRIGGER \"!caprail_{name}_{suffix}\" AFTER {events} ON {quoted}\n    \
                 FOR EACH {each} EXECUTE FUNCTION caprail_live.record('{name}');\n"
            )
        };
        trigger("write", "INSERT OR UPDATE OR DELETE", "ROW")
            + &trigger("truncate", "TRUNCATE", "STATEMENT")
    }

    fn names_columns(&self) -> bool {
        false
    }

    fn triggers_exist(&self, tracked: &TrackedTable) -> String {
        let name = &tracked.name;
        format!(
            "SELECT count(*) / 2 FROM pg_trigger
             WHERE tgrelid = {} AND tgname IN ('!caprail_{name}_write', '!caprail_{name}_truncate')",
            oid(tracked)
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
        let columns = tracked.table.columns().iter();
        let columns = columns.map(|column| format!("r.{}", Sql.quote(&column.name)));
        let no_row = format!(
            "(SELECT caprail_row FROM {} caprail_row LIMIT 0)",
            tracked.quoted
        );
        // A `json` value may hold an escaped NUL, which PostgreSQL stores but cannot parse. It becomes U+FFFD.
        let image = match tracked.table.columns().iter().any(|it| it.native == "json") {
            true => format!("regexp_replace(({image})::text, {ESCAPED_NUL}, 'g')::json"),
            false => image.into(),
        };
        let from = format!(" CROSS JOIN LATERAL json_populate_record({no_row}, {image}) r");
        (columns.collect(), from)
    }
}

/// A query for whether policies keep this user from some of the table's rows.
pub(super) fn row_security(tracked: &TrackedTable) -> String {
    format!("SELECT row_security_active({})::int::bigint", oid(tracked))
}

pub(super) fn grants(user: &str) -> String {
    format!(
        "\nGRANT USAGE ON SCHEMA caprail_live TO {user};\n\
         GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA caprail_live TO {user};\n"
    )
}

fn oid(tracked: &TrackedTable) -> String {
    let escaped = tracked.quoted.replace('\\', "\\\\").replace('\'', "''");
    format!("to_regclass(E'{escaped}')::oid")
}
