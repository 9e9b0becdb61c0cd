//! The digest that ties a cursor to its query.
//!
//! It is taken of a canonical form: a text that spells out all that decides the rows and their order, such as
//! `Compare(Field(Path(["id"])), Gt, Literal(Integer(7)))`. That text is a part of format 1 of cursors, which callers
//! hold across releases, so each name in it is a literal here and owes nothing to the names in the code. A new variant
//! takes a new name. A new field must be left out while it has its default, so that other queries keep their digests.

use std::fmt::{Display, Write};

use sha2::{Digest, Sha256};

use crate::documents::{self, Filter, Test};
use crate::*;

pub type Fingerprint = [u8; 8];

/// The selection and the size of a page may change between pages, so they are no part of it.
pub fn of_list(dataset: &str, arguments: &[Value], query: &Query) -> Fingerprint {
    let Query {
        filter,
        aggregation,
        sort,
        select: _,
        page: _,
    } = query;
    digest(&[&dataset, &arguments, filter, aggregation, sort])
}

pub fn of_documents(collection: &str, query: &documents::Query) -> Fingerprint {
    let documents::Query {
        filters,
        order,
        show_deleted,
        limit: _,
        after: _,
    } = query;
    digest(&[&collection, filters, order, show_deleted])
}

fn digest(parts: &[&dyn Canonical]) -> Fingerprint {
    let mut form = Form(String::with_capacity(256));
    form.tuple("", parts);
    let digest = Sha256::digest(form.0);
    std::array::from_fn(|at| digest[at])
}

trait Canonical {
    fn write(&self, form: &mut Form);
}

struct Form(String);

impl Form {
    fn text(&mut self, text: impl Display) {
        // A `String` takes all that it is given.
        _ = write!(self.0, "{text}");
    }

    fn separated<T>(
        &mut self,
        [open, close]: [&str; 2],
        items: &[T],
        write: impl Fn(&T, &mut Self),
    ) {
        self.0.push_str(open);
        for (at, item) in items.iter().enumerate() {
            self.0.push_str(if at > 0 { ", " } else { "" });
            write(item, self);
        }
        self.0.push_str(close);
    }

    /// `Name(a, b)`
    fn tuple(&mut self, name: &str, parts: &[&dyn Canonical]) {
        self.text(name);
        self.separated(["(", ")"], parts, |part, form| part.write(form));
    }

    /// `Name { a: 1, b: 2 }`
    fn record(&mut self, name: &str, fields: &[(&str, &dyn Canonical)]) {
        self.text(name);
        self.separated([" { ", " }"], fields, |(name, value), form| {
            form.text(format_args!("{name}: "));
            value.write(form);
        });
    }
}

macro_rules! canonical {
    ($($ty:ty: |$it:pat_param, $form:ident| $write:expr;)*) => {$(
        impl Canonical for $ty {
            fn write(&self, $form: &mut Form) {
                let $it = self;
                $write
            }
        }
    )*};
}

// Text and floats are spelled as Rust's literals are.
canonical! {
    bool: |flag, form| form.text(flag);
    u8: |byte, form| form.text(byte);
    i64: |number, form| form.text(number);
    usize: |number, form| form.text(number);
    f64: |number, form| form.text(format_args!("{number:?}"));
    char: |character, form| form.text(format_args!("{character:?}"));
    str: |text, form| form.text(format_args!("{text:?}"));
    String: |text, form| text.as_str().write(form);
    Name: |name, form| name.as_str().write(form);
    chrono::NaiveDate: |date, form| form.text(date.format("%Y-%m-%d"));
    chrono::DateTime<chrono::Utc>: |instant, form| form.text(time::format_timestamp(instant));
    (Name, Direction): |(field, direction), form| form.tuple("", &[field, direction]);

    Decimal: |number, form| form.tuple("Decimal", &[&number.as_str()]);
    Path: |Path(names), form| form.tuple("Path", &[names]);
    Pattern: |Pattern(tokens), form| form.tuple("Pattern", &[tokens]);
    Record: |record, form| form.record("Record", &[("names", &**record.names()), ("values", &record.values())]);
    Sort: |Sort { by, direction }, form| form.record("Sort", &[("by", by), ("direction", direction)]);
    Filter: |Filter { field, test }, form| form.record("Filter", &[("field", field), ("test", test)]);
    Aggregation: |Aggregation { group, metrics, having }, form| {
        form.record("Aggregation", &[("group", group), ("metrics", metrics), ("having", having)])
    };
    Metric: |Metric { name, function, of }, form| {
        form.record("Metric", &[("name", name), ("function", function), ("of", of)])
    };
}

macro_rules! variants {
    ($($ty:ty { $($name:literal => $variant:ident $(($($item:ident),*))? $({$($label:literal => $field:ident),*})?,)* })*) => {$(
        impl Canonical for $ty {
            fn write(&self, form: &mut Form) {
                match self {$(
                    Self::$variant $(($($item),*))? $({$($field),*})? => {
                        form.text($name);
                        $(form.tuple("", &[$($item),*]);)?
                        $(form.record("", &[$(($label, $field)),*]);)?
                    }
                )*}
            }
        }
    )*};
}

variants! {
    Condition {
        "Constant" => Constant(holds),
        "And" => And(terms),
        "Or" => Or(terms),
        "Not" => Not(inner),
        "Compare" => Compare(left, comparison, right),
        "In" => In(expr, values),
        "Matches" => Matches(expr, pattern, case),
        "Any" => Any(path, inner),
        "All" => All(path, inner),
        "Search" => Search { "phrase" => phrase, "fields" => fields },
    }
    Expr {
        "Field" => Field(path),
        "Outer" => Outer(levels, path),
        "Literal" => Literal(value),
        "Count" => Count(path),
        "Arithmetic" => Arithmetic(left, operator, right),
        "Call" => Call(function, arguments),
    }
    Comparison {
        "Eq" => Eq, "Ne" => Ne, "Gt" => Gt, "Ge" => Ge, "Lt" => Lt, "Le" => Le,
    }
    Arithmetic {
        "Add" => Add, "Sub" => Sub, "Mul" => Mul, "Div" => Div, "DivBy" => DivBy, "Mod" => Mod,
    }
    Function {
        "ToLower" => ToLower, "ToUpper" => ToUpper, "Trim" => Trim, "Length" => Length, "Concat" => Concat,
        "IndexOf" => IndexOf, "Substring" => Substring, "Year" => Year, "Month" => Month, "Day" => Day,
        "Hour" => Hour, "Minute" => Minute, "Second" => Second, "Date" => Date, "Round" => Round,
        "Floor" => Floor, "Ceiling" => Ceiling,
    }
    Case {
        "Exact" => Exact, "Ignored" => Ignored,
    }
    Direction {
        "Ascending" => Ascending, "Descending" => Descending,
    }
    Aggregate {
        "Count" => Count, "CountDistinct" => CountDistinct, "Sum" => Sum, "Avg" => Avg, "Min" => Min,
        "Max" => Max,
    }
    Test {
        "Compare" => Compare(comparison, value),
        "In" => In(values),
        "Exists" => Exists(wanted),
    }
    PatternToken {
        "Char" => Char(character),
        "One" => One,
        "Run" => Run,
    }
    Value {
        "Null" => Null,
        "Boolean" => Boolean(flag),
        "Integer" => Integer(number),
        "Decimal" => Decimal(number),
        "Float" => Float(number),
        "Text" => Text(text),
        "Date" => Date(date),
        "Timestamp" => Timestamp(instant),
        "Json" => Json(text),
        "Bytes" => Bytes(bytes),
        "List" => List(items),
        "Record" => Record(record),
    }
}

impl<T: Canonical> Canonical for [T] {
    fn write(&self, form: &mut Form) {
        form.separated(["[", "]"], self, T::write);
    }
}

impl<T: Canonical> Canonical for Vec<T> {
    fn write(&self, form: &mut Form) {
        self.as_slice().write(form);
    }
}

impl<T: Canonical> Canonical for Option<T> {
    fn write(&self, form: &mut Form) {
        match self {
            Some(inner) => form.tuple("Some", &[inner]),
            None => form.text("None"),
        }
    }
}

impl<T: Canonical + ?Sized> Canonical for Box<T> {
    fn write(&self, form: &mut Form) {
        T::write(self, form);
    }
}

impl<T: Canonical + ?Sized> Canonical for &T {
    fn write(&self, form: &mut Form) {
        T::write(self, form);
    }
}
