//! A table whose changes are logged, and its logged images as a table that plans can read.

use std::collections::HashSet;

use caprail_model::{Error, Result, Type, Value};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use sha2::{Digest, Sha256};

use super::ChangeLog;
use crate::dialect::Dialect;
use crate::{Column, Shared, Table, TableSchema};

#[derive(Clone)]
pub struct TrackedTable {
    /// What the log knows the table as. It needs no quoting.
    pub(super) name: String,
    pub(super) table: Shared<Table>,
    /// The table's name in SQL.
    pub(super) quoted: String,
    /// A row for each image: the table's columns, with their types, collations and tenant rule, and then the
    /// [`MetadataColumn`] ones. So the database evaluates a filter on an image just as it does on a row.
    pub images: Shared<Table>,
}

/// The columns of an image that describe its change. All are integers.
#[derive(Clone, Copy)]
pub enum MetadataColumn {
    /// Orders the changes of one row, even before they have sequence numbers.
    Id,
    /// The change's sequence number. Null until it has one.
    Seq,
    /// 0 for the row before the change, and 1 for the row after it.
    Side,
    /// 1 if the change inserted the row, so that it has no image before.
    IsInsert,
}

const METADATA_COLUMNS: [(&str, &str); 4] = [
    ("caprail_id", "c.id"),
    ("caprail_seq", "c.seq"),
    ("caprail_side", "s.side"),
    (
        "caprail_is_insert",
        "CASE WHEN c.old_row IS NULL THEN 1 ELSE 0 END",
    ),
];

impl TrackedTable {
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its position among the columns of the images.
    pub fn column(&self, metadata: MetadataColumn) -> usize {
        self.table.columns().len() + metadata as usize
    }

    /// Whether it is one of Caprail's own tables, which nothing else writes to.
    pub(super) fn is_internal(&self) -> bool {
        self.table.name.starts_with("caprail_")
    }

    /// Differs whenever images that were logged earlier might not fit the columns.
    pub(super) fn definition(&self) -> String {
        let columns = self.table.columns().iter();
        let columns = columns.map(|column| {
            let Column { name, native, .. } = column;
            let expression = column.virtual_sql.as_deref().unwrap_or_default();
            format!("{name}\0{native}\0{}\0{expression}", column.ty)
        });
        digest(&columns.collect::<String>())
    }
}

impl ChangeLog<'_> {
    /// Nothing is installed yet.
    pub fn track(self, table: &Shared<Table>) -> Result<TrackedTable> {
        let view = table.schema.view;
        let view = view.then(|| "it is a view; declare an entity on its table".to_owned());
        if let Some(reason) = view.or_else(|| self.log_dialect.unsupported_reason(table)) {
            return Err(untrackable(table, &reason));
        }
        let dialect = self.database.driver().dialect();
        let parts: Vec<_> = table.namespace.iter().chain([&table.name]).collect();
        let joined = |write: &dyn Fn(&str) -> String| {
            let parts: Vec<_> = parts.iter().map(|part| write(part)).collect();
            parts.join(".")
        };
        let mut tracked = TrackedTable {
            name: slug(&joined(&str::to_owned)),
            quoted: joined(&|part| dialect.quote(part)),
            table: table.clone(),
            images: table.clone(),
        };
        let metadata = METADATA_COLUMNS.map(|(name, _)| Column::new(name, Type::Integer));
        tracked.images = Shared::new(Table {
            source: table.source.clone(),
            namespace: table.namespace.clone(),
            name: table.name.clone(),
            schema: TableSchema {
                columns: table.columns().iter().cloned().chain(metadata).collect(),
                ..TableSchema::default()
            },
            tenant_column: table.tenant_column,
            derived: Some(self.images(dialect, &tracked)),
        });
        Ok(tracked)
    }

    fn images(self, dialect: &dyn Dialect, tracked: &TrackedTable) -> String {
        let image = "CASE s.side WHEN 0 THEN c.old_row ELSE c.new_row END";
        let (values, from) = self.log_dialect.decode_image(tracked, image);
        let columns = values.iter().zip(tracked.table.columns());
        let columns = columns.map(|(sql, column)| (column.name.as_str(), sql.as_str()));
        let outputs: Vec<_> = (columns.chain(METADATA_COLUMNS))
            .map(|(name, sql)| format!("{sql} AS {}", dialect.quote(name)))
            .collect();
        format!(
            "(SELECT {} FROM {}changes c CROSS JOIN (SELECT 0 AS side UNION ALL SELECT 1) s{from} \
             WHERE c.tracked = '{}' AND {image} IS NOT NULL)",
            outputs.join(", "),
            self.log_dialect.prefix(),
            tracked.name
        )
    }

    /// The names in the tenant column of the images whose sequence numbers are in `(after, through]`, or `None` if the
    /// table has no such column. It tells whose changes are worth reading; they are then read under the tenant rule.
    pub async fn changed_tenants(
        self,
        tracked: &TrackedTable,
        after: i64,
        through: i64,
    ) -> Result<Option<HashSet<String>>> {
        let Table { derived, .. } = &*tracked.images;
        let (Some(at), Some(images)) = (tracked.table.tenant_column, derived) else {
            return Ok(None);
        };
        let (dialect, column) = (
            self.database.driver().dialect(),
            &tracked.table.columns()[at],
        );
        let tenant = dialect.column(&format!("i.{}", dialect.quote(&column.name)), column);
        let bound = |number| dialect.parameter(&dialect.placeholder(number), &Type::Integer);
        let sql = format!(
            "SELECT {tenant} FROM {images} i WHERE i.caprail_seq > {} AND i.caprail_seq <= {}",
            bound(1),
            bound(2)
        );
        let bounds = vec![Value::from(after), Value::from(through)];
        let types = std::slice::from_ref(&column.ty);
        let rows = self
            .database
            .query_internal_with(&sql, types, bounds)
            .await?;
        let names = rows.iter().flatten().map(|tenant| tenant.to_text().into());
        Ok(Some(names.collect()))
    }
}

pub(super) fn untrackable(table: &Table, reason: &str) -> Error {
    let table = &table.name;
    Error::bad_request(format!(
        "the changes of table '{table}' cannot be logged: {reason}"
    ))
}

/// A short name that needs no quoting, that a person recognises, and that differs for different texts.
pub(crate) fn slug(text: &str) -> String {
    let words = text.split(|letter: char| !letter.is_ascii_alphanumeric());
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    let readable = words.join("_").to_ascii_lowercase();
    format!("{readable:.20}_{}", digest(text))
}

pub(super) fn digest(text: &str) -> String {
    let bytes = Sha256::digest(text);
    bytes[..6]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

/// A name as the key of a JSON object, encoded so that neither SQL nor a JSON path needs to escape it.
pub(crate) fn json_key(name: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_');
    utf8_percent_encode(name, ESCAPED).to_string()
}
