//! What MySQL's and MariaDB's catalogs say of the changes that fire no trigger.

use caprail_model::{Result, Type, Value};

use super::storage::StorageVersion;
use super::tracked::untrackable;
use super::{Findings, TrackedTable};
use crate::Database;
use crate::driver::RowExt;

const TABLE: &str = "
    SELECT t.engine, e.transactions = 'YES', VERSION() LIKE '%MariaDB%',
           EXISTS (SELECT 1 FROM information_schema.user_privileges
                   WHERE privilege_type = 'PROCESS' AND REPLACE(grantee, '''', '') = CURRENT_USER())
    FROM information_schema.tables t JOIN information_schema.engines e ON e.engine = t.engine
    WHERE table_schema = DATABASE() AND table_name = ?";

/// InnoDB gives a table or a partition a new number when it is truncated or rebuilt.
const MYSQL_STORAGE: &str = "
    SELECT GROUP_CONCAT(name, ' ', space ORDER BY name) FROM information_schema.innodb_tablespaces_brief
    WHERE name = CONCAT(DATABASE(), '/', ?) OR name LIKE CONCAT(DATABASE(), '/', ?, '#p#%')";

const MARIADB_STORAGE: &str = "
    SELECT GROUP_CONCAT(name, ' ', table_id ORDER BY name) FROM information_schema.innodb_sys_tables
    WHERE CAST(SUBSTRING_INDEX(name, '#', 1) AS BINARY)
        = CONCAT(CAST(CONVERT(DATABASE() USING filename) AS BINARY), '/', CAST(CONVERT(? USING filename) AS BINARY))";

/// Release 0.1.0 logged the server's own text of a `FLOAT`. Later triggers compute its digits.
const SHORT_FLOATS: &str = "
    SELECT trigger_name FROM information_schema.triggers
    WHERE event_object_schema = DATABASE() AND event_object_table = ? AND trigger_name = ?
      AND action_statement NOT LIKE '%LOG10(%'";

pub(super) async fn of(database: &Database, tracked: &TrackedTable) -> Result<Findings> {
    use Type::{Integer, Text};
    let name = || Value::from(tracked.table.name.as_str());
    let types = [Text, Integer, Integer, Integer];
    let found = database.query_internal_with(TABLE, &types, vec![name()]);
    let Some(found) = found.await?.pop() else {
        return Ok(Findings::default());
    };
    if !found.flag(1) {
        let reason = format!(
            "its engine {} keeps the rows of a statement that fails or is rolled back, and the log would not; use InnoDB",
            found.text(0)
        );
        return Err(untrackable(&tracked.table, &reason));
    }
    let query = match (found.flag(2), found.flag(3)) {
        (false, _) => Some((MYSQL_STORAGE, vec![name(), name()])),
        (true, true) => Some((MARIADB_STORAGE, vec![name()])),
        (true, false) => None,
    };
    let (version, remedy) = match query {
        Some((sql, names)) => (
            database.query_internal_with(sql, &[Text], names).await?,
            "keep the table in InnoDB, in a file of its own",
        ),
        None => (Vec::new(), "grant PROCESS to the source's user"),
    };
    let version = version.first().and_then(|row| row[0].as_str());
    let mut warnings = cascade_warnings(database, tracked).await?;
    warnings.extend(float_warning(database, tracked).await?);
    if version.is_none() {
        warnings.push(format!(
            "streams miss TRUNCATE, and changes to partitions; {remedy}"
        ));
    }
    let storage = version.map(|version| StorageVersion {
        version: version.into(),
        ..StorageVersion::default()
    });
    Ok(Findings { warnings, storage })
}

async fn float_warning(database: &Database, tracked: &TrackedTable) -> Result<Option<String>> {
    let columns = tracked.table.columns();
    if !columns.iter().any(|column| column.native == "float") {
        return Ok(None);
    }
    let trigger = format!("caprail_{}_insert", tracked.name);
    let names = vec![tracked.table.name.as_str().into(), trigger.into()];
    let outdated = database.query_internal_with(SHORT_FLOATS, &[Type::Text], names);
    Ok(outdated.await?.pop().map(|_| {
        "the log was installed by release 0.1.0, so streams show only six digits of a FLOAT; \
         run the script that 'caprail ddl' prints"
            .into()
    }))
}

/// From the table's definition, since MariaDB hides `referential_constraints` from a user with few privileges.
async fn cascade_warnings(database: &Database, tracked: &TrackedTable) -> Result<Vec<String>> {
    let sql = format!("SHOW CREATE TABLE {}", tracked.quoted);
    let types = [Type::Text, Type::Text];
    let definition = database.query_internal(&sql, &types).await?.pop();
    let definition = definition.map(|row| row.text(1)).unwrap_or_default();
    let warnings = definition.lines().filter_map(|line| {
        let constraint = line.trim_start().strip_prefix("CONSTRAINT ")?;
        let (name, rest) = constraint.split_once(" FOREIGN KEY ")?;
        let (_, actions) = rest.rsplit_once(')')?;
        (actions.contains("CASCADE") || actions.contains("SET ")).then(|| {
            format!(
                "streams miss the rows that foreign key {name} changes ({}), since a cascade fires no trigger; \
                 change those rows before their parent",
                actions.trim_matches([' ', ','])
            )
        })
    });
    Ok(warnings.collect())
}
