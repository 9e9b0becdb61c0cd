//! What SQLite does with a write: its triggers, and the text that it would store as a number.

use caprail_model::Type;
use rusqlite::{Connection, Result};

use crate::{Bound, Storage, TableSchema};

/// Those of the change log alter no write, and installing them must not look like a change of the table.
const TRIGGERS: &str = "
    SELECT sql FROM sqlite_schema
    WHERE type = 'trigger' AND tbl_name = ?1 COLLATE NOCASE AND name NOT GLOB 'caprail_*'";
const IS_STRICT: &str = "SELECT strict FROM pragma_table_list(?1) WHERE schema = 'main'";

/// Completes the schema of a table.
pub(super) fn describe(
    connection: &Connection,
    schema: &mut TableSchema,
    table: &str,
) -> Result<()> {
    let mut triggers = connection.prepare_cached(TRIGGERS)?;
    for sql in triggers.query_map([table], |row| row.get::<_, String>(0))? {
        let sql = sql?.to_ascii_uppercase();
        let mut head = sql.split_whitespace().take_while(|word| *word != "ON");
        schema.writes.intercepts |= !head.any(|word| word == "AFTER");
    }
    let is_strict: bool = connection.query_row(IS_STRICT, [table], |row| row.get(0))?;
    for column in (schema.columns.iter_mut()).filter(|it| it.ty == Type::Text && !is_strict) {
        let has = |parts: &[&str]| parts.iter().any(|part| column.native.contains(part));
        // Loose text has its collation in place of its declaration.
        let keeps_text = column.storage == Storage::Loose
            || column.native.is_empty()
            || has(&["CHAR", "CLOB", "TEXT"]) && !has(&["INT"]);
        column.writes.bound = (!keeps_text).then_some(Bound::NumericAffinity);
    }
    Ok(())
}
