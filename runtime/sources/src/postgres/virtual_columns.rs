//! The expressions of virtual generated columns, which PostgreSQL has from version 18.

use caprail_model::{Type, Value};

use crate::driver::{Connection, RowExt};
use crate::statement::Statement;
use crate::{Failure, TableSchema};

const EXPRESSIONS: &str = "
    SELECT attname::text,
           format('CAST(%s AS %s)', pg_get_expr(adbin, adrelid), format_type(atttypid, atttypmod))
               || CASE WHEN attcollation <> 0 THEN ' COLLATE ' || attcollation::regcollation ELSE '' END
    FROM pg_attribute JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
    WHERE attrelid = to_regclass($1::text) AND attgenerated = 'v'";

pub(super) async fn add_expressions(
    connection: &mut dyn Connection,
    table: &Value,
    schema: &mut TableSchema,
) -> Result<(), Failure> {
    if !schema.columns.iter().any(|column| column.generated) {
        return Ok(());
    }
    let statement = Statement::fixed(EXPRESSIONS, [Type::Text, Type::Text]);
    let found = connection.query_internal(statement, vec![table.clone()]);
    for row in found.await? {
        if let Some(at) = schema.position(&row.text(0)) {
            schema.columns[at].virtual_sql = Some(row.text(1));
        }
    }
    Ok(())
}
