//! Exact arithmetic for SQLite. An exact result is an integer where it fits one, and else its digits as text.

use bigdecimal::{BigDecimal, ToPrimitive};
use caprail_model::scalar::number;
use caprail_model::{Arithmetic, Decimal, Function, Value};
use rusqlite::functions::{Aggregate, Context};
use rusqlite::types::{Value as Cell, ValueRef};

/// A float stands for the shortest digits that read back as it.
fn digits(cell: ValueRef) -> Option<Decimal> {
    match cell {
        ValueRef::Integer(number) => Some(number.into()),
        ValueRef::Real(number) => Decimal::from_float(number),
        ValueRef::Text(_) => Decimal::parse(cell.as_str().ok()?),
        ValueRef::Null | ValueRef::Blob(_) => None,
    }
}

fn exact(number: &BigDecimal) -> Cell {
    let whole = number.is_integer().then(|| number.to_i64()).flatten();
    whole.map_or_else(
        || Cell::Text(Decimal::from(number).trimmed().to_string()),
        Cell::Integer,
    )
}

/// A number in the form that SQLite compares and stores. `None` for what is not a number.
pub(super) fn native(cell: ValueRef) -> Option<Cell> {
    let ValueRef::Text(_) = cell else {
        return None;
    };
    let number = digits(cell)?;
    Some(
        number
            .to_integer()
            .map_or_else(|| Cell::Real(number.to_float()), Cell::Integer),
    )
}

/// A float rounded to its column's scale, which removes the noise of arithmetic that was done outside.
pub(super) fn scaled(cell: ValueRef, scale: u16) -> Option<Cell> {
    let ValueRef::Real(number) = cell else {
        return None;
    };
    let unit = 10_f64.powi(scale.into());
    if (number * unit).round() / unit == number {
        return None;
    }
    Some(Cell::Real(digits(cell)?.with_scale(scale).to_float()))
}

pub(super) fn arithmetic(left: ValueRef, operator: Arithmetic, right: ValueRef) -> Option<Cell> {
    let (left, right) = (digits(left)?.to_big(), digits(right)?.to_big());
    number::exact(&left, operator, &right).as_ref().map(exact)
}

pub(super) fn to_whole(function: Function, cell: ValueRef) -> Option<Cell> {
    let whole = number::to_whole(function, &Value::Decimal(digits(cell)?))?;
    number::to_big(&whole).ok().as_ref().map(exact)
}

/// The aggregates `sum` and `avg`.
pub(super) enum Total {
    Sum,
    Average,
}

#[derive(Default)]
pub(super) struct Accumulator {
    integers: i128,
    others: BigDecimal,
    count: u64,
}

impl Aggregate<Accumulator, Cell> for Total {
    fn init(&self, _: &mut Context<'_>) -> rusqlite::Result<Accumulator> {
        Ok(Accumulator::default())
    }

    fn step(&self, call: &mut Context<'_>, accumulator: &mut Accumulator) -> rusqlite::Result<()> {
        match call.get_raw(0) {
            ValueRef::Null => return Ok(()),
            ValueRef::Integer(number) => accumulator.integers += i128::from(number),
            other => {
                let number = digits(other).ok_or_else(|| {
                    rusqlite::Error::UserFunctionError(
                        "a numeric column holds a value that is not a number".into(),
                    )
                })?;
                accumulator.others += number.to_big();
            }
        }
        accumulator.count += 1;
        Ok(())
    }

    fn finalize(
        &self,
        _: &mut Context<'_>,
        accumulator: Option<Accumulator>,
    ) -> rusqlite::Result<Cell> {
        let Some(Accumulator {
            integers,
            others,
            count: count @ 1..,
        }) = accumulator
        else {
            return Ok(Cell::Null);
        };
        let sum = others + BigDecimal::from(integers);
        let total = match self {
            Self::Sum => Some(sum),
            Self::Average => number::exact(&sum, Arithmetic::DivBy, &count.into()),
        };
        Ok(total.as_ref().map_or(Cell::Null, exact))
    }
}
