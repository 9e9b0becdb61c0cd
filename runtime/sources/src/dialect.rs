//! Where SQL differs between databases. The writer owns the structure of a statement; a dialect writes its parts.
//!
//! Every value has one canonical form in a dialect: what [`Dialect::column`] and [`Dialect::parameter`] give, and what
//! the other methods take. A method writes each operand once, so a statement's length is linear in its plan.

use caprail_model::{Aggregate, Arithmetic, Case, Function, Pattern, Type, Value};

use crate::{Column, SourceType, Table};

/// A fragment of SQL, with the type of its value.
#[derive(Clone, Copy)]
pub(crate) struct Operand<'a> {
    pub sql: &'a str,
    pub ty: &'a Type,
}

/// The parts of a correlated select whose rows go inside their parent.
pub(crate) struct Nested {
    /// Each output, with its type, or none if it is nested itself.
    pub outputs: Vec<(String, Option<Type>)>,
    /// `FROM ... WHERE ...`
    pub body: String,
    /// Empty, or ` ORDER BY ...`
    pub order: String,
    /// Empty, or ` LIMIT ... OFFSET ...`
    pub limit_offset: String,
    pub many: bool,
    /// It is an output of the statement itself.
    pub outermost: bool,
}

pub(crate) trait Dialect: Send + Sync {
    fn quote(&self, identifier: &str) -> String {
        format!("\"{}\"", identifier.replace('"', "\"\""))
    }

    /// The marker of the `number`th parameter, from 1.
    fn placeholder(&self, _number: usize) -> String {
        "?".into()
    }

    fn parameter(&self, marker: &str, ty: &Type) -> String;

    /// A stored value in canonical form.
    fn column(&self, stored: &str, column: &Column) -> String;

    /// A parameter in the form that compares with the column as it is stored, where that differs from the canonical.
    fn parameter_for_column(
        &self,
        _stored: &str,
        _column: &Column,
        _parameter: Operand,
    ) -> Option<String> {
        None
    }

    /// A parameter in the form that compares with text of this collation, where that differs from the canonical.
    fn parameter_for_collation(&self, _marker: &str, _collation: &str) -> Option<String> {
        None
    }

    /// A parameter as it is written to a column.
    fn assigned(&self, marker: &str, _column: &Column) -> String {
        marker.into()
    }

    /// As [`Dialect::assigned`], in an update.
    fn reassigned(&self, marker: &str, column: &Column) -> String {
        self.assigned(marker, column)
    }

    /// Converts a column's value on its way into a write, or out of it, where that runs in another zone than reads do.
    fn in_write_zone(&self, value: String, _column: &Column, _is_returned: bool) -> String {
        value
    }

    /// What an update sets a column to, for it to take its default.
    fn default_of(&self, _column: &Column) -> String {
        "DEFAULT".into()
    }

    /// What follows the table in an insert that gives no value.
    fn all_defaults(&self) -> &'static str {
        "DEFAULT VALUES"
    }

    /// A computed value in the form that compares and sorts rightly.
    fn comparable(&self, computed: Operand) -> String {
        computed.sql.into()
    }

    /// A computed value in one form for all that equal it, where it may have several.
    fn grouped(&self, _computed: Operand) -> Option<String> {
        None
    }

    /// The text of a value, in the form that compares and sorts as its type.
    fn text_as_type(&self, text: &str, ty: &SourceType) -> String {
        format!("({text})::{}", ty.name)
    }

    /// A column of that type, in the same form.
    fn stored_as_type(&self, stored: &str, ty: &SourceType) -> String {
        self.text_as_type(stored, ty)
    }

    /// A parameter in the same form. Its value comes from [`Dialect::value_as_type`].
    fn parameter_as_type(&self, marker: &str, ty: &SourceType) -> String {
        self.text_as_type(marker, ty)
    }

    /// The operator of that form which means SQL's `sign`.
    fn operator(&self, sign: &str, _: &SourceType) -> String {
        sign.into()
    }

    /// Whether a value of the type equals any in a list of such values.
    fn in_list_as_type(&self, left: &str, list: &[String], _: &SourceType) -> String {
        format!("{left} IN ({})", list.join(", "))
    }

    fn value_as_type(&self, text: &str, _: &SourceType) -> Value {
        text.into()
    }

    /// The text of the `Min` or the `Max` of values, which are given as text and as their type.
    fn extreme(&self, function: Aggregate, _text: &str, typed: &str, _: &SourceType) -> String {
        format!("{}({typed})", function.name())
    }

    /// Whether a stored enum compares with a parameter as text, though it sorts as its type.
    fn compares_labels_as_text(&self) -> bool {
        false
    }

    /// Whether texts of these collations can be compared only once one is named. `None` is that of computed text.
    fn collations_clash(&self, left: Option<&str>, right: Option<&str>) -> bool {
        left.zip(right).is_some_and(|(left, right)| left != right)
    }

    /// Whether the result of a function of text has the collation of its arguments.
    fn calls_keep_collation(&self) -> bool {
        true
    }

    fn collated(&self, text: &str, collation: &str) -> String {
        format!("({text} COLLATE {collation})")
    }

    /// As much of a long text or of long bytes as the database sorts by, if that is not all.
    fn sorted_prefix(&self, _long: &str) -> Option<String> {
        None
    }

    /// A key that tells apart the values which have the same [`Dialect::sorted_prefix`].
    fn digest_past_prefix(&self, _long: &str) -> Option<String> {
        None
    }

    /// A computed value in the form that the driver decodes.
    fn result(&self, computed: Operand) -> String {
        computed.sql.into()
    }

    /// Whether all text may be [`crate::Storage::Loose`], even where no column says so.
    fn loose_text(&self) -> bool;

    /// Text that equals only itself.
    fn exact(&self, text: &str) -> String;

    fn matches(&self, text: &str, marker: &str, case: Case) -> String;

    /// The parameter of [`Dialect::matches`].
    fn pattern(&self, pattern: &Pattern, case: Case) -> String;

    /// Arithmetic on integers and decimals.
    fn arithmetic(&self, left: &str, operator: Arithmetic, right: &str) -> String;

    fn call(&self, function: Function, arguments: &[Operand]) -> String;

    /// `Sum`, `Avg`, `Min` or `Max` of exact numbers. The one method that may write its operand twice.
    fn aggregate(&self, function: Aggregate, of: Operand) -> String;

    fn widen(&self, value: Operand, to: &Type) -> String;

    /// What follows a nullable sort key, so that nulls are the smallest values.
    fn nulls(&self, _descending: bool) -> &'static str {
        ""
    }

    /// The limit of a select that has only an offset.
    fn no_limit(&self) -> &'static str;

    fn lock(&self) -> &'static str {
        " FOR UPDATE"
    }

    /// Whether [`Dialect::nested`] honours a limit and an offset.
    fn supports_nested_limit(&self) -> bool {
        true
    }

    fn nested(&self, select: Nested) -> String;

    /// A query for about how many rows a table has, and its parameters.
    fn estimate(&self, table: &Table) -> (String, Vec<Value>);
}

/// SQL's own sign for an operator.
pub(crate) fn sign(operator: Arithmetic) -> &'static str {
    match operator {
        Arithmetic::Add => "+",
        Arithmetic::Sub => "-",
        Arithmetic::Mul => "*",
        Arithmetic::Div | Arithmetic::DivBy => "/",
        Arithmetic::Mod => "%",
    }
}
