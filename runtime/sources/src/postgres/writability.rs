//! What PostgreSQL does with a write: its triggers, rules, grants and policies, and the values that it would alter.

use caprail_model::{Type, Value};

use crate::driver::{Connection, RowExt};
use crate::statement::Statement;
use crate::{Bound, ColumnWrites, Failure, TableSchema, TableWrites};

/// The longest value of the type `name`.
const NAME_BYTES: usize = 63;

/// Completes the schema of `table`, whose name is quoted. `roles` is null unless the source has a session.
pub(super) async fn describe(
    connection: &mut dyn Connection,
    schema: &mut TableSchema,
    table: Value,
    roles: Value,
) -> Result<(), Failure> {
    use Type::{Boolean, Integer, Text};
    let types = [Text, Boolean, Boolean, Text].into_iter();
    let types = types.chain(vec![Boolean; 6]).chain([Integer, Boolean]);
    let per_caller = !roles.is_null();
    let statement = Statement::fixed(include_str!("writability.sql"), types);
    let rows = connection
        .query_internal(statement, vec![table, roles])
        .await?;
    let Some(table) = rows.first() else {
        return Ok(());
    };
    (schema.returning, schema.has_child_tables) = (table.flag(8), table.flag(11));
    schema.writes = TableWrites {
        fills_inserts: table.flag(4),
        intercepts: table.flag(5),
        lock_may_fail: schema.view && table.flag(6),
        has_policies: per_caller || table.flag(7),
        per_caller,
        returns_from_view: schema.view && table.flag(9),
        ..TableWrites::default()
    };
    for row in &rows {
        let Some(at) = schema.position(&row.text(0)) else {
            continue;
        };
        let (column, declared) = (&mut schema.columns[at], row.text(3));
        column.generated |= row.flag(2);
        if column.native.trim_end_matches("[]") == "money" {
            column.writes.bound = row.number(10).and_then(scale);
        }
        let is_partial = declared.starts_with("interval ") && !declared.contains("second");
        column.writes.partial_interval = is_partial.then_some(declared);
        if !row.flag(1) {
            let column = schema.columns.remove(at);
            schema.writes.write_only.push(column);
        }
    }
    Ok(())
}

/// From the type under a column's domains and arrays, and that type's modifier.
pub(super) fn of_type(name: &str, modifier: i64) -> ColumnWrites {
    // A modifier counts the four bytes of a value's header. A scale is a signed number in its lower 11 bits.
    let size = (modifier >= 4).then_some(modifier - 4);
    let bound = match name {
        "numeric" => size.and_then(|size| scale(((size & 0x7ff) ^ 1024) - 1024)),
        "varchar" | "bpchar" => size.and_then(|size| size.try_into().ok().map(Bound::Characters)),
        "name" => Some(Bound::TextBytes(NAME_BYTES)),
        "char" => Some(Bound::TextBytes(1)),
        "time" => Some(Bound::TimeOfDay),
        "timetz" => Some(Bound::ZonedTimeOfDay),
        _ => None,
    };
    ColumnWrites {
        bound,
        ..ColumnWrites::default()
    }
}

pub(super) fn scale(places: i64) -> Option<Bound> {
    places.try_into().ok().map(Bound::Scale)
}
