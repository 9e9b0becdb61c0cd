//! Parquet's variants as JSON. A writer may shred a variant, which moves some of its parts into typed columns.

use std::sync::Arc;

use caprail_model::{Decimal, Name, Record, Value};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray, StructArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::error::Result;
use parquet_variant::{Variant, VariantMetadata};

use super::parquet_conversion::invalid;
use crate::columns::{decode, model_type};

const MAX_DEPTH: usize = 100;

pub(super) fn to_json(array: &ArrayRef) -> Result<ArrayRef> {
    let variants = group(array)?;
    let document = |row| {
        if variants.is_null(row) {
            return Ok(None);
        }
        let names = bytes(variants, "metadata", row).ok_or_else(malformed)?;
        let value = unshred(variants, row, &VariantMetadata::try_new(names)?)?;
        Ok(value.filter(|it| !it.is_null()).map(|it| it.to_json()))
    };
    let documents: Result<StringArray> = (0..variants.len()).map(document).collect();
    Ok(Arc::new(documents?))
}

fn malformed() -> datafusion::error::DataFusionError {
    invalid("a variant is malformed")
}

fn group(array: &ArrayRef) -> Result<&StructArray> {
    array.as_struct_opt().ok_or_else(malformed)
}

fn present<'a>(group: &'a StructArray, name: &str, row: usize) -> Option<&'a ArrayRef> {
    let column = group.column_by_name(name)?;
    (group.is_valid(row) && column.is_valid(row)).then_some(column)
}

fn bytes<'a>(group: &'a StructArray, name: &str, row: usize) -> Option<&'a [u8]> {
    let column = present(group, name, row)?;
    match column.data_type() {
        DataType::BinaryView => Some(column.as_binary_view().value(row)),
        DataType::LargeBinary => Some(column.as_binary::<i64>().value(row)),
        _ => Some(column.as_binary_opt::<i32>()?.value(row)),
    }
}

/// What a pair of `value` and `typed_value` holds. `None` is a member that its object lacks.
fn unshred(pair: &StructArray, row: usize, names: &VariantMetadata) -> Result<Option<Value>> {
    let untyped = bytes(pair, "value", row)
        .map(|bytes| value(Variant::new_with_metadata(names.clone(), bytes), 0))
        .transpose()?;
    let Some(typed) = present(pair, "typed_value", row) else {
        return Ok(untyped);
    };
    let list = |items: ArrayRef| -> Result<_> {
        let items = group(&items)?;
        let values = (0..items.len()).map(|at| Ok(unshred(items, at, names)?.unwrap_or_default()));
        Ok(Some(Value::List(values.collect::<Result<_>>()?)))
    };
    match typed.data_type() {
        DataType::Struct(fields) => {
            let mut members: Vec<(Name, Value)> = match untyped {
                Some(Value::Record(rest)) => {
                    (rest.names().to_vec().into_iter().zip(rest.into_values())).collect()
                }
                _ => Vec::new(),
            };
            for (field, column) in fields.iter().zip(typed.as_struct().columns()) {
                let member = unshred(group(column)?, row, names)?;
                members.extend(member.map(|member| (field.name().into(), member)));
            }
            members.sort_by(|a, b| a.0.cmp(&b.0));
            Ok(Some(Record::from_iter(members).into()))
        }
        DataType::List(_) => list(typed.as_list::<i32>().value(row)),
        DataType::LargeList(_) => list(typed.as_list::<i64>().value(row)),
        scalar => Ok(decode(&typed.slice(row, 1), &model_type(scalar))?.pop()),
    }
}

fn value(variant: Variant, depth: usize) -> Result<Value> {
    if depth > MAX_DEPTH {
        return Err(invalid(format!(
            "a variant is nested past the limit of {MAX_DEPTH} levels"
        )));
    }
    let decimal = |digits: String, scale: u8| -> Value {
        let number = Decimal::parse(&digits).map(|number| number.with_scale(scale.into()));
        number.map(Value::Decimal).into()
    };
    Ok(match variant {
        Variant::Null => Value::Null,
        Variant::BooleanTrue => true.into(),
        Variant::BooleanFalse => false.into(),
        Variant::Int8(number) => i64::from(number).into(),
        Variant::Int16(number) => i64::from(number).into(),
        Variant::Int32(number) => i64::from(number).into(),
        Variant::Int64(number) => number.into(),
        Variant::Decimal4(number) => decimal(number.to_string(), number.scale()),
        Variant::Decimal8(number) => decimal(number.to_string(), number.scale()),
        Variant::Decimal16(number) => decimal(number.to_string(), number.scale()),
        // By way of its shortest digits, as a column of them is read.
        Variant::Float(number) => Value::Float(number.to_string().parse().map_err(invalid)?),
        Variant::Double(number) => Value::Float(number),
        Variant::Date(date) => Value::Date(date),
        Variant::Time(time) => time.to_string().into(),
        Variant::TimestampMicros(at) | Variant::TimestampNanos(at) => Value::Timestamp(at),
        Variant::TimestampNtzMicros(at) | Variant::TimestampNtzNanos(at) => {
            Value::Timestamp(at.and_utc())
        }
        Variant::Binary(bytes) => Value::Bytes(bytes.into()),
        Variant::String(text) => text.into(),
        Variant::ShortString(text) => text.as_str().into(),
        Variant::Uuid(id) => id.to_string().into(),
        Variant::List(items) => {
            let items = items.iter().map(|item| value(item, depth + 1));
            Value::List(items.collect::<Result<_>>()?)
        }
        Variant::Object(members) => {
            let members = members.iter();
            let members = members.map(|(name, member)| Ok((name, value(member, depth + 1)?)));
            members.collect::<Result<Record>>()?.into()
        }
    })
}
