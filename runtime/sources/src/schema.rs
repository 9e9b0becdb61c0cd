//! Tables, as introspection finds them and as plans name them.

use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use caprail_model::{Error, ErrorKind, Name, Result, Tenant, Type, Value};

use crate::{ColumnWrites, SourceType, TableWrites};

/// An entity's table, view or file.
#[derive(Debug, PartialEq)]
pub struct Table {
    pub source: Name,
    /// The database's schema that holds it, if not the connection's default.
    pub namespace: Option<String>,
    pub name: String,
    pub schema: TableSchema,
    /// The column that names each row's tenant.
    pub tenant_column: Option<usize>,
    /// A query in parentheses that is read in place of the name.
    pub derived: Option<String>,
}

impl Table {
    pub fn columns(&self) -> &[Column] {
        &self.schema.columns
    }
}

/// What a source says of a table.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TableSchema {
    pub columns: Vec<Column>,
    pub primary_key: Vec<String>,
    /// The columns of each other constraint or index that makes all rows unique.
    pub unique_keys: Vec<Vec<String>>,
    pub foreign_keys: Vec<ForeignKey>,
    /// The columns behind each name that a violation may give.
    pub constraints: Vec<Constraint>,
    /// Whether an insert can return the row that it made.
    pub returning: bool,
    /// A view cannot say which of its columns are never null.
    pub view: bool,
    /// It also has the rows of tables that inherit from it, and its keys do not hold among those.
    pub has_child_tables: bool,
    /// For a table of files, how they are read. Two entities may read the same ones differently.
    pub file: Option<FileOptions>,
    /// Where its files may have been meant otherwise than they are read.
    pub warnings: Vec<String>,
    pub writes: TableWrites,
}

/// What an entity says of its files. The rest is detected.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct FileOptions {
    pub delimiter: Option<String>,
    pub decimal_separator: Option<String>,
    pub encoding: Option<String>,
    /// The line of the column names, from 1.
    pub header_row: Option<usize>,
    /// The names of the columns, in place of a header.
    pub columns: Vec<String>,
    pub footer_rows: Option<usize>,
    pub null_values: Vec<String>,
    pub null_padding: bool,
    /// Empty if quotes are text.
    pub quote: Option<String>,
    pub escape: Option<String>,
    pub comment: Option<String>,
    pub date_format: Option<String>,
    pub sheet: Option<String>,
    /// The columns whose type is declared.
    pub types: Vec<(String, Type)>,
}

impl TableSchema {
    /// The column that a constraint means, which SQLite lets differ in case. It may be one that cannot be read.
    pub fn find(&self, column: &str) -> Option<usize> {
        let alike = |present: &Column| present.name.eq_ignore_ascii_case(column);
        let exact = self
            .all_columns()
            .position(|present| present.name == column);
        exact.or_else(|| self.all_columns().position(alike))
    }

    /// With those that may only be written.
    pub fn all_columns(&self) -> impl Iterator<Item = &Column> {
        self.columns.iter().chain(&self.writes.write_only)
    }

    /// The column at a position among [`Self::all_columns`].
    pub fn column(&self, at: usize) -> &Column {
        (self.columns.get(at)).unwrap_or_else(|| &self.writes.write_only[at - self.columns.len()])
    }

    pub fn constraint(&self, name: &str) -> Option<&Constraint> {
        self.constraints.iter().find(|known| known.name == name)
    }

    /// Whether the source lets no two rows share the values of these columns. `None` if it names no key, as for a view.
    pub fn is_unique(&self, columns: &[usize]) -> Option<bool> {
        let is_given = |name: &String| self.position(name).is_some_and(|at| columns.contains(&at));
        let keys = self.unique_keys.iter().chain([&self.primary_key]);
        keys.filter(|key| !key.is_empty() && !self.has_child_tables)
            .map(|key| key.iter().all(is_given))
            .max()
    }

    pub fn position(&self, column: &str) -> Option<usize> {
        self.columns
            .iter()
            .position(|present| present.name == column)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub ty: Type,
    pub storage: Storage,
    /// The source's own name for the type, or the collation of MySQL's text and of SQLite's loose text.
    pub native: String,
    pub nullable: bool,
    /// The source supplies a value where an insert gives none.
    pub has_default: bool,
    /// The source alone sets it.
    pub generated: bool,
    /// The SQL of its default, for a source whose updates cannot say `DEFAULT`.
    pub default_sql: Option<String>,
    /// The SQL that computes a virtual column from the others, for a source whose triggers do not see its value.
    pub virtual_sql: Option<String>,
    /// The significant digits of a fraction that it keeps, where that is fewer than its type promises.
    pub exact_digits: Option<u16>,
    /// It holds free text, rather than the text form of some other type.
    pub is_free_text: bool,
    pub writes: ColumnWrites,
    /// The type whose text form it is served as, if the source compares that in a way of its own.
    pub source_type: Option<Arc<SourceType>>,
    /// Why it is compared as text, though its type has an order of its own.
    pub lost_order: Option<&'static str>,
    /// Its name in SQL. PostgreSQL's default, which gives way to any other, is none.
    pub collation: Option<String>,
    /// Its values may be longer than what the source sorts by.
    pub is_long: bool,
    /// It holds infinity, and dates outside the years 0 to 9999.
    pub holds_far_dates: bool,
}

impl Column {
    /// A nullable column with no default, which is stored as its type.
    pub fn new(name: impl Into<String>, ty: Type) -> Self {
        Self {
            name: name.into(),
            is_free_text: ty == Type::Text,
            ty,
            storage: Storage::Plain,
            native: String::new(),
            nullable: true,
            has_default: false,
            generated: false,
            default_sql: None,
            virtual_sql: None,
            exact_digits: None,
            writes: ColumnWrites::default(),
            source_type: None,
            lost_order: None,
            collation: None,
            is_long: false,
            holds_far_dates: false,
        }
    }

    /// An enum's labels, in their order. Empty for any other column, and where MySQL's catalog may have put `?` for an
    /// emoji.
    pub fn labels(&self) -> Vec<String> {
        let may_be_altered = self
            .collation
            .as_ref()
            .is_some_and(|it| it.starts_with("utf"));
        let labels = self.source_type.as_ref().and_then(|ty| ty.labels());
        let labels = labels.filter(|all| !may_be_altered || !all.iter().any(|it| it.contains('?')));
        labels.unwrap_or_default().to_vec()
    }

    /// The value that marks `tenant`'s rows in this column.
    ///
    /// A tenant whose name is not the one spelling of a value is refused: `7` and `007` must not share rows.
    pub fn tenant_value(&self, tenant: &Tenant) -> Result<Value> {
        let value = Value::from(tenant.as_str()).coerce(&self.ty).ok();
        value
            .filter(|value| value.to_text() == tenant.as_str())
            .ok_or_else(|| {
                let message = format!(
                    "tenant '{tenant}' can own no rows here: tenants are told apart by a {} column",
                    self.ty
                );
                Error::new(ErrorKind::Forbidden, message)
            })
    }
}

/// How a column's stored form differs from its type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    Plain,
    /// An instant that the source would show in the session's zone.
    Zoned,
    /// Text whose own equality overlooks case or padding. Its index is used, but an exact test must follow.
    Loose,
    /// It must be converted before it is read or compared, so its index is not used.
    Converted,
    /// Each value has a type of its own.
    Dynamic,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ForeignKey {
    pub columns: Vec<String>,
    /// `None` for the connection's default.
    pub namespace: Option<String>,
    pub table: String,
    pub references: Vec<String>,
    /// The last pair of a temporal key, apart from the others: a period here, and those that cover it there.
    pub period: Option<(String, String)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Constraint {
    pub name: String,
    pub columns: Vec<String>,
}

/// A part of a plan that is compared and hashed by identity, which keeps the look-up of a plan's shape cheap.
#[derive(Debug)]
pub struct Shared<T: ?Sized>(pub Arc<T>);

impl<T> Shared<T> {
    pub fn new(content: T) -> Self {
        Self(Arc::new(content))
    }
}

impl<T: ?Sized> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: ?Sized> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: ?Sized> PartialEq for Shared<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T: ?Sized> Eq for Shared<T> {}

impl<T: ?Sized> Hash for Shared<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.0).cast::<()>().hash(state);
    }
}
