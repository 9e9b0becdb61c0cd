//! Encodes the model's values as an Arrow column.

use std::sync::Arc;

use caprail_model::calendar::Moment;
use caprail_model::scalar::number::out_of_range;
use caprail_model::{Error, Name, Value};
use datafusion::arrow::array::{
    ArrayRef, BinaryArray, BooleanArray, Date32Array, Float64Array, Int64Array, ListArray,
    PrimitiveArray, StringArray, TimestampMicrosecondArray, new_null_array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{
    DataType, Decimal128Type, Decimal256Type, DecimalType, FieldRef, TimeUnit, i256,
};
use datafusion::error::{DataFusionError, Result};

use super::{arrow_type, cast, model_type};
use crate::error::to_datafusion;

/// Fails if a value does not fit exactly.
pub(crate) fn encode<'a>(
    values: impl IntoIterator<Item = &'a Value>,
    to: &DataType,
) -> Result<ArrayRef> {
    column(&Vec::from_iter(values), to)
}

fn column(values: &[&Value], to: &DataType) -> Result<ArrayRef> {
    Ok(match to {
        DataType::Null => new_null_array(to, values.len()),
        DataType::Boolean => Arc::new(each::<BooleanArray, _>(values, |value| match value {
            Value::Boolean(flag) => Some(*flag),
            _ => None,
        })?),
        DataType::Int64 => Arc::new(each::<Int64Array, _>(values, |value| match value {
            Value::Integer(number) => Some(*number),
            Value::Decimal(number) => number.to_integer(),
            _ => None,
        })?),
        DataType::Float64 => Arc::new(each::<Float64Array, _>(values, |value| match value {
            Value::Float(number) => Some(*number),
            Value::Integer(number) => Some(*number as f64),
            Value::Decimal(number) => Some(number.to_float()),
            _ => None,
        })?),
        // The infinities are the least and the greatest numbers, as they are in PostgreSQL.
        DataType::Date32 => Arc::new(each::<Date32Array, _>(values, |value| {
            match Moment::of(value)? {
                _ if matches!(value, Value::Timestamp(_)) => None,
                Moment::NegativeInfinity => Some(i32::MIN),
                Moment::Infinity => Some(i32::MAX),
                finite => finite.days()?.try_into().ok(),
            }
        })?),
        DataType::Timestamp(TimeUnit::Microsecond, None) => {
            Arc::new(each::<TimestampMicrosecondArray, _>(
                values,
                |value| match Moment::of(value)? {
                    Moment::NegativeInfinity => Some(i64::MIN),
                    Moment::Infinity => Some(i64::MAX),
                    Moment::At(microseconds) => microseconds.try_into().ok(),
                },
            )?)
        }
        DataType::Binary => Arc::new(each::<BinaryArray, _>(values, |value| match value {
            Value::Bytes(bytes) => Some(bytes.as_slice()),
            _ => None,
        })?),
        DataType::Utf8 => Arc::new(each::<StringArray, _>(values, |value| {
            Some(value.to_text())
        })?),
        DataType::Decimal128(precision, scale @ 0..) => {
            decimals::<Decimal128Type>(values, *precision, *scale, |digits| digits.parse().ok())?
        }
        DataType::Decimal256(precision, scale @ 0..) => {
            decimals::<Decimal256Type>(values, *precision, *scale, i256::from_string)?
        }
        DataType::List(item) => list(values, item)?,
        other => cast(&column(values, &arrow_type(&model_type(other)))?, other)?,
    })
}

fn each<'a, A: FromIterator<Option<T>>, T>(
    values: &[&'a Value],
    cell: impl Fn(&'a Value) -> Option<T>,
) -> Result<A> {
    let cells = values.iter().map(|value| match value {
        Value::Null => Ok(None),
        value => cell(value).map(Some).ok_or_else(|| type_mismatch(value)),
    });
    cells.collect()
}

fn decimals<T: DecimalType>(
    values: &[&Value],
    precision: u8,
    scale: i8,
    parse: impl Fn(&str) -> Option<T::Native>,
) -> Result<ArrayRef> {
    let cells: Vec<Option<T::Native>> = each(values, |value| {
        let number = parse(&unscaled(value, scale.unsigned_abs().into())?)?;
        T::is_valid_decimal_precision(number, precision).then_some(number)
    })?;
    Ok(Arc::new(
        PrimitiveArray::<T>::from_iter(cells).with_precision_and_scale(precision, scale)?,
    ))
}

/// The digits of a number times ten to the `scale`, if that is whole.
fn unscaled(value: &Value, scale: usize) -> Option<Name> {
    let text = matches!(value, Value::Integer(_) | Value::Decimal(_)).then(|| value.to_text())?;
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    let fraction = fraction.trim_end_matches('0');
    let mut digits = Name::from(whole) + fraction;
    digits.extend(std::iter::repeat_n('0', scale.checked_sub(fraction.len())?));
    Some(digits)
}

fn list(values: &[&Value], item: &FieldRef) -> Result<ArrayRef> {
    let lists: Vec<Option<&[Value]>> = each(values, |value| match value {
        Value::List(items) => Some(items.as_slice()),
        _ => None,
    })?;
    let items = encode(lists.iter().flatten().copied().flatten(), item.data_type())?;
    let offsets =
        OffsetBuffer::from_lengths(lists.iter().map(|list| list.map_or(0, <[Value]>::len)));
    let present = lists.iter().map(Option::is_some).collect();
    Ok(Arc::new(ListArray::try_new(
        item.clone(),
        offsets,
        items,
        Some(present),
    )?))
}

fn type_mismatch(value: &Value) -> DataFusionError {
    to_datafusion(match value {
        Value::Integer(_) | Value::Decimal(_) => out_of_range(),
        _ => Error::bad_request(
            "a stored value is not of its field's type, so it cannot be combined with rows from elsewhere; leave that field out",
        ),
    })
}
