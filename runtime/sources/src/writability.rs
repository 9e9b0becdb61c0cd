//! What a database does with a write, beyond storing its values. Each driver has a module of this name that finds it.

use crate::Column;
use crate::postgres::Container;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TableWrites {
    /// The columns that may be written and not read. Their positions follow those of the readable ones.
    pub write_only: Vec<Column>,
    /// A trigger or a rule may fill what an insert leaves out.
    pub fills_inserts: bool,
    /// A trigger or a rule may change a write, or do something else in its place.
    pub intercepts: bool,
    /// It may have triggers that the user is not shown.
    pub hides_triggers: bool,
    /// Policies or grants may allow a write and keep its row from being read, or hide a row from a write.
    pub has_policies: bool,
    /// Which of those apply depends on the caller.
    pub per_caller: bool,
    /// The database may refuse to lock a row that it lets be changed.
    pub lock_may_fail: bool,
    /// A write returns its row as it is stored, even one that the view then leaves out.
    pub returns_from_view: bool,
    /// A rollback does not undo a write.
    pub non_transactional: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ColumnWrites {
    /// For a list, it holds for each item.
    pub bound: Option<Bound>,
    /// It takes the number that an insert reports as generated.
    pub auto_increment: bool,
    /// The spatial reference system that it demands.
    pub srid: Option<i64>,
    /// The declaration of an interval that keeps only some fields, such as `interval year`.
    pub partial_interval: Option<String>,
}

/// What a value must keep to, since the database would otherwise alter it without an error.
#[derive(Clone, Debug, PartialEq)]
pub enum Bound {
    /// Decimal places. Below zero, whole digits are rounded off too.
    Scale(i16),
    Characters(usize),
    /// Text is cut after so many bytes.
    TextBytes(usize),
    /// Shorter values are padded.
    ExactBytes(usize),
    /// 1 to 99 are taken for years of four digits.
    Year,
    /// A date or a zone beside the time is dropped.
    TimeOfDay,
    /// A date beside the time is dropped.
    ZonedTimeOfDay,
    /// A time beside the date is dropped.
    Day,
    /// Other text is matched in any case, or taken for a position.
    OneOf(Vec<String>),
    /// Likewise, for a list with commas.
    SomeOf(Vec<String>),
    /// Text that looks like a number is stored as that number.
    NumericAffinity,
    /// The numbers in a document are stored as 64-bit integers or floats.
    BinaryNumbers,
    /// Its text holds other values. These bounds are for those in turn, and begin again after the last.
    Parts(Container, Vec<Option<Bound>>),
}
