//! Decodes an Arrow column into the model's values.

use caprail_model::calendar::Moment;
use caprail_model::{Decimal, Error, Record, Type, Value};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, MapArray, RecordBatch, StructArray};
use datafusion::arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Decimal256Type, DecimalType, Float64Type, Int64Type,
    TimeUnit, TimestampMicrosecondType,
};
use datafusion::error::Result;

use super::{arrow_type, cast, model_type};
use crate::error::to_datafusion;

pub(crate) fn rows(batch: &RecordBatch, types: &[Type]) -> Result<Vec<Vec<Value>>> {
    let mut rows: Vec<_> = (0..batch.num_rows())
        .map(|_| Vec::with_capacity(types.len()))
        .collect();
    for (column, ty) in batch.columns().iter().zip(types) {
        for (row, value) in rows.iter_mut().zip(decode(column, ty)?) {
            row.push(value);
        }
    }
    Ok(rows)
}

/// `ty` says what text and bytes stand for, and whether a decimal's scale is its own.
pub(crate) fn decode(array: &ArrayRef, ty: &Type) -> Result<Vec<Value>> {
    match array.data_type() {
        DataType::Null => Ok(vec![Value::Null; array.len()]),
        DataType::Boolean => each(array.as_boolean(), |flag| Some(flag.into())),
        DataType::Int64 => each(array.as_primitive::<Int64Type>(), |number| {
            Some(number.into())
        }),
        DataType::Float64 => each(array.as_primitive::<Float64Type>(), |number| {
            Some(Value::Float(number))
        }),
        // By way of its shortest digits, so that 0.1 does not become 0.10000000149011612.
        DataType::Float32 => decode(
            &cast(&cast(array, &DataType::Utf8)?, &DataType::Float64)?,
            ty,
        ),
        DataType::Decimal128(precision, scale @ 0..) => {
            decimals::<Decimal128Type>(array, *precision, *scale, ty)
        }
        DataType::Decimal256(precision, scale @ 0..) => {
            decimals::<Decimal256Type>(array, *precision, *scale, ty)
        }
        DataType::Date32 => each(array.as_primitive::<Date32Type>(), |days| {
            let moment = match days {
                i32::MIN => Moment::NegativeInfinity,
                i32::MAX => Moment::Infinity,
                days => Moment::of_days(days.into()),
            };
            Some(moment.to_value(&Type::Date))
        }),
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            each(array.as_primitive::<TimestampMicrosecondType>(), |micros| {
                let moment = match micros {
                    i64::MIN => Moment::NegativeInfinity,
                    i64::MAX => Moment::Infinity,
                    micros => Moment::At(micros.into()),
                };
                Some(moment.to_value(&Type::Timestamp))
            })
        }
        DataType::Utf8 => each(array.as_string::<i32>(), |text| from_text(text, ty)),
        DataType::Binary => each(array.as_binary::<i32>(), |bytes| match ty {
            Type::Uuid => Some(uuid::Uuid::from_slice(bytes).ok()?.to_string().into()),
            Type::Text | Type::Json => from_text(str::from_utf8(bytes).ok()?, ty),
            _ => Some(Value::Bytes(bytes.into())),
        }),
        DataType::List(_) => {
            let list = |items: ArrayRef| {
                Ok(json_if_declared(
                    Value::List(decode_by_arrow_type(&items)?),
                    ty,
                ))
            };
            array
                .as_list::<i32>()
                .iter()
                .map(|items| items.map_or(Ok(Value::Null), list))
                .collect()
        }
        DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            decode(&cast(array, &DataType::List(item.clone()))?, ty)
        }
        DataType::Struct(_) => structs(array.as_struct()),
        DataType::Map(..) => maps(array.as_map()),
        DataType::Dictionary(_, values) => decode(&cast(array, values)?, ty),
        other => decode(&cast(array, &arrow_type(&model_type(other)))?, ty),
    }
}

fn decode_by_arrow_type(array: &ArrayRef) -> Result<Vec<Value>> {
    decode(array, &model_type(array.data_type()))
}

fn each<T>(
    cells: impl IntoIterator<Item = Option<T>>,
    value: impl Fn(T) -> Option<Value>,
) -> Result<Vec<Value>> {
    let values = cells
        .into_iter()
        .map(|cell| cell.map_or(Some(Value::Null), &value));
    values.collect::<Option<_>>().ok_or_else(|| {
        to_datafusion(Error::internal(
            "a column holds a value that its type cannot",
        ))
    })
}

fn decimals<T: DecimalType>(
    array: &ArrayRef,
    precision: u8,
    scale: i8,
    ty: &Type,
) -> Result<Vec<Value>> {
    each(array.as_primitive::<T>(), |number| {
        // Arrow would truncate a number that overflowed its precision.
        T::is_valid_decimal_precision(number, precision).then_some(())?;
        let number = Decimal::parse(&T::format_decimal(number, precision, scale))?;
        Some(Value::Decimal(
            if matches!(ty, Type::Decimal { scale: None, .. }) {
                number.trimmed()
            } else {
                number
            },
        ))
    })
}

fn from_text(text: &str, ty: &Type) -> Option<Value> {
    match ty {
        // PostgreSQL's NaN is not a number, and passes as the text that it came as.
        Type::Decimal { .. } => {
            Some(Decimal::parse(text).map_or_else(|| text.into(), Value::Decimal))
        }
        Type::Json => Value::json_document(text),
        Type::List(_) => {
            let list = Value::from_json(text.as_bytes()).ok()?;
            Some(list.coerce(ty).unwrap_or(list))
        }
        _ => Some(text.into()),
    }
}

fn json_if_declared(value: Value, ty: &Type) -> Value {
    if *ty == Type::Json {
        Value::Json(value.to_json().into())
    } else {
        value
    }
}

fn structs(array: &StructArray) -> Result<Vec<Value>> {
    let members = array
        .columns()
        .iter()
        .map(decode_by_arrow_type)
        .collect::<Result<Vec<_>>>()?;
    each(
        (0..array.len()).map(|at| array.is_valid(at).then_some(at)),
        |at| {
            let names = array.fields().iter().map(|field| field.name().as_str());
            let record: Record = names
                .zip(members.iter().map(|member| member[at].clone()))
                .collect();
            Some(json_if_declared(record.into(), &Type::Json))
        },
    )
}

fn maps(array: &MapArray) -> Result<Vec<Value>> {
    let map = |entries: StructArray| {
        let names = decode_by_arrow_type(entries.column(0))?
            .into_iter()
            .map(|key| key.to_text().into_owned());
        let record: Record = names
            .zip(decode_by_arrow_type(entries.column(1))?)
            .collect();
        Ok(json_if_declared(record.into(), &Type::Json))
    };
    array
        .iter()
        .map(|entries| entries.map_or(Ok(Value::Null), map))
        .collect()
}
