//! Values as Arrow arrays. One that its column cannot hold exactly is an error, and is never rounded or left out.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::types::{Decimal128Type, DecimalType};
use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, Date32Array, Decimal128Array, Float64Array, Int64Array,
    ListArray, StringArray, StructArray, TimestampMicrosecondArray,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType, Field};
use caprail_model::calendar::Moment;
use caprail_model::{Error, Name, Result, Type, Value};

use super::layout::{Shape, fields};

/// A cell is `None` where the row that would hold it is null.
type Cells<'a> = [Option<&'a Value>];

pub(super) fn build(name: &str, shape: &Shape, cells: &Cells) -> Result<ArrayRef> {
    let to = shape.data_type();
    let array = match shape {
        Shape::Field(ty) => scalars(cells, ty, &to),
        Shape::List(item) => lists(name, item, cells)?,
        Shape::Row(members) => rows(members, cells)?,
    };
    array.ok_or_else(|| {
        Error::unprocessable(format!(
            "field '{name}' has a value that a column of {to} cannot hold; leave the field out, or ask for NDJSON"
        ))
    })
}

/// `None` if `read` refuses a value.
fn each<'a, A: FromIterator<Option<T>>, T>(
    cells: &Cells<'a>,
    read: impl Fn(&'a Value) -> Option<T>,
) -> Option<A> {
    let cells = cells.iter().map(|cell| match *cell {
        None | Some(Value::Null) => Some(None),
        Some(value) => read(value).map(Some),
    });
    cells.collect()
}

fn scalars(cells: &Cells, ty: &Type, to: &DataType) -> Option<ArrayRef> {
    // SQLite and functions may return a value in another form than its field's.
    let typed = |value: &Value| value.coerce(ty).ok();
    Some(match *to {
        DataType::Boolean => Arc::new(each::<BooleanArray, _>(cells, |value| {
            match typed(value)? {
                Value::Boolean(flag) => Some(flag),
                _ => None,
            }
        })?),
        DataType::Int64 => Arc::new(each::<Int64Array, _>(cells, |value| match typed(value)? {
            Value::Integer(number) => Some(number),
            _ => None,
        })?),
        DataType::Float64 => Arc::new(each::<Float64Array, _>(cells, |value| {
            match typed(value)? {
                Value::Float(number) => Some(number),
                _ => None,
            }
        })?),
        DataType::Binary => Arc::new(each::<BinaryArray, _>(cells, |value| match value {
            Value::Bytes(bytes) => Some(bytes.as_slice()),
            _ => None,
        })?),
        // The infinities are DuckDB's. The very least number would be null to pandas.
        DataType::Date32 => Arc::new(each::<Date32Array, _>(cells, |value| {
            match Moment::of(&typed(value)?)? {
                Moment::NegativeInfinity => Some(-i32::MAX),
                Moment::Infinity => Some(i32::MAX),
                finite => finite.days()?.try_into().ok(),
            }
        })?),
        DataType::Timestamp(..) => {
            let instants = each::<TimestampMicrosecondArray, _>(cells, |value| {
                match Moment::of(&typed(value)?)? {
                    Moment::NegativeInfinity => Some(-i64::MAX),
                    Moment::Infinity => Some(i64::MAX),
                    Moment::At(microseconds) => microseconds.try_into().ok(),
                }
            });
            Arc::new(instants?.with_data_type(to.clone()))
        }
        DataType::Decimal128(precision, scale) => {
            let numbers = each::<Decimal128Array, _>(cells, |value| {
                let digits = unscaled(typed(value)?, scale.unsigned_abs().into())?;
                Decimal128Type::is_valid_decimal_precision(digits, precision).then_some(digits)
            });
            Arc::new(numbers?.with_data_type(to.clone()))
        }
        _ => Arc::new(each::<StringArray, _>(cells, |value| match ty {
            Type::Json => Some(Cow::Owned(value.to_json())),
            _ => Some(value.to_text()),
        })?),
    })
}

/// A number times ten to the `scale`, if that is whole.
fn unscaled(value: Value, scale: u16) -> Option<i128> {
    let Value::Decimal(number) = value else {
        return None;
    };
    let number = Some(number.trimmed()).filter(|number| number.scale() <= scale.into())?;
    number
        .with_scale(scale)
        .as_str()
        .replace('.', "")
        .parse()
        .ok()
}

fn lists(name: &str, item: &Shape, cells: &Cells) -> Result<Option<ArrayRef>> {
    let lists = each::<Vec<_>, _>(cells, |value| match value {
        // PostgreSQL's arrays may have more dimensions than their type says.
        Value::List(items) if !matches!(items.first(), Some(Value::List(_))) => {
            Some(items.as_slice())
        }
        _ => None,
    });
    let Some(lists) = lists else {
        return Ok(None);
    };
    let items = lists.iter().flatten().copied().flatten().map(Some);
    let lists = ListArray::try_new(
        Field::new_list_field(item.data_type(), true).into(),
        OffsetBuffer::from_lengths(lists.iter().map(|list| list.map_or(0, <[Value]>::len))),
        build(name, item, &Vec::from_iter(items))?,
        Some(lists.iter().map(Option::is_some).collect()),
    );
    Ok(Some(Arc::new(lists.map_err(Error::internal)?)))
}

fn rows(members: &[(Name, Shape)], cells: &Cells) -> Result<Option<ArrayRef>> {
    let rows = each::<Vec<_>, _>(cells, |value| match value {
        Value::Record(row) => Some(&**row),
        _ => None,
    });
    let Some(rows) = rows else {
        return Ok(None);
    };
    let columns = members.iter().map(|(name, shape)| {
        let cells = rows.iter().map(|row| row.and_then(|row| row.get(name)));
        build(name, shape, &Vec::from_iter(cells))
    });
    let present: NullBuffer = rows.iter().map(Option::is_some).collect();
    let columns = columns.collect::<Result<_>>()?;
    let rows =
        StructArray::try_new_with_length(fields(members), columns, Some(present), rows.len());
    Ok(Some(Arc::new(rows.map_err(Error::internal)?)))
}
