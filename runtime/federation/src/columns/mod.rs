//! The model's types and values as Arrow columns. Nothing is rounded on the way in or out, except that an instant
//! keeps only its microseconds.

mod decode;
mod encode;

use std::sync::Arc;

use caprail_model::{Type, Value};
use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::error::Result;

pub(crate) use decode::{decode, rows};
pub(crate) use encode::encode;

pub(crate) const DECIMAL128_DIGITS: u16 = 38;
pub(crate) const DECIMAL256_DIGITS: u16 = 76;

/// In portable SQL this type stands for a decimal with no declared scale, so its values lose their trailing zeros.
pub(crate) const ANY_SCALE: DataType = DataType::Decimal256(DECIMAL256_DIGITS as u8, 30);

/// The Arrow type that holds values of `ty` between operators.
///
/// A decimal that no fixed width can hold is kept as text, and a list as JSON, so both come out unchanged.
pub(crate) fn arrow_type(ty: &Type) -> DataType {
    match *ty {
        Type::Boolean => DataType::Boolean,
        Type::Integer => DataType::Int64,
        Type::Float => DataType::Float64,
        Type::Date => DataType::Date32,
        Type::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
        Type::Bytes => DataType::Binary,
        Type::Decimal {
            precision,
            scale: Some(scale @ ..=DECIMAL128_DIGITS),
        } => match precision {
            Some(..=DECIMAL128_DIGITS) => {
                DataType::Decimal128(DECIMAL128_DIGITS as u8, scale as i8)
            }
            Some(..=DECIMAL256_DIGITS) | None => {
                DataType::Decimal256(DECIMAL256_DIGITS as u8, scale as i8)
            }
            Some(_) => DataType::Utf8,
        },
        Type::Decimal { .. } | Type::Text | Type::Uuid | Type::Json | Type::List(_) => {
            DataType::Utf8
        }
    }
}

/// Whether `ty` is a decimal that is kept as text.
pub(crate) fn is_text_decimal(ty: &Type) -> bool {
    matches!(ty, Type::Decimal { .. }) && arrow_type(ty) == DataType::Utf8
}

/// The type that portable SQL sees, on which DataFusion's own functions work.
pub(crate) fn sql_type(ty: &Type) -> DataType {
    match ty {
        Type::List(item) => DataType::new_list(sql_type(item), true),
        _ if is_text_decimal(ty) => ANY_SCALE,
        // With its true precision, it can meet a decimal of another scale without overflow.
        Type::Decimal {
            precision: Some(precision @ ..=DECIMAL128_DIGITS),
            scale: Some(scale),
        } => DataType::Decimal128(*precision.max(scale).max(&1) as u8, *scale as i8),
        _ => arrow_type(ty),
    }
}

/// The type as which a column is served. One with no counterpart is served as its text.
pub(crate) fn model_type(data_type: &DataType) -> Type {
    use DataType::*;
    match data_type {
        any_scale if *any_scale == ANY_SCALE => Type::DECIMAL,
        Boolean => Type::Boolean,
        Int8 | Int16 | Int32 | Int64 | UInt8 | UInt16 | UInt32 => Type::Integer,
        UInt64 => Type::Decimal {
            precision: Some(20),
            scale: Some(0),
        },
        Float16 | Float32 | Float64 => Type::Float,
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => {
            let precision = u16::from(*precision) + u16::from(scale.min(&0).unsigned_abs());
            let scale = u16::try_from(*scale).unwrap_or(0);
            Type::Decimal {
                precision: (precision < DECIMAL256_DIGITS).then_some(precision),
                scale: Some(scale),
            }
        }
        Date32 | Date64 => Type::Date,
        Timestamp(..) => Type::Timestamp,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Type::Bytes,
        List(item) | LargeList(item) | FixedSizeList(item, _) => match model_type(item.data_type())
        {
            Type::List(_) | Type::Json => Type::Json,
            item => Type::List(item.into()),
        },
        Struct(_) | Map(..) => Type::Json,
        Dictionary(_, values) => model_type(values),
        _ => Type::Text,
    }
}

/// Nullable columns, named by their positions.
pub(crate) fn schema<'a>(types: impl IntoIterator<Item = &'a Type>) -> SchemaRef {
    let fields = types
        .into_iter()
        .enumerate()
        .map(|(at, ty)| Field::new(at.to_string(), arrow_type(ty), true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// A batch that may have no column.
pub(crate) fn batch(
    schema: &SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        schema.clone(),
        columns,
        &options,
    )?)
}

pub(crate) fn batch_of_rows(schema: &SchemaRef, rows: &[Vec<Value>]) -> Result<RecordBatch> {
    let fields = schema.fields().iter().enumerate();
    let columns =
        fields.map(|(at, field)| encode(rows.iter().map(|row| &row[at]), field.data_type()));
    batch(schema, columns.collect::<Result<_>>()?, rows.len())
}

pub(crate) fn scalar(value: &Value, data_type: &DataType) -> Result<ScalarValue> {
    ScalarValue::try_from_array(&encode([value], data_type)?, 0)
}

/// A column that holds values of `ty` in some other form, as `to`.
pub(crate) fn recast(array: &ArrayRef, ty: &Type, to: &DataType) -> Result<ArrayRef> {
    let from = array.data_type();
    if from == to {
        return Ok(array.clone());
    }
    let castable =
        model_type(from) == *ty && !from.is_nested() && !is_text_decimal(ty) && *ty != Type::Float;
    if castable {
        cast(array, to)
    } else {
        encode(&decode(array, ty)?, to)
    }
}

/// Fails where Arrow would return null.
fn cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(
        array,
        to,
        &CastOptions {
            safe: false,
            ..CastOptions::default()
        },
    )?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn round_trip(json: &str, ty: Type) -> Result<String> {
        let value = Value::from_json(json.as_bytes())
            .unwrap()
            .coerce(&ty)
            .unwrap();
        Ok(decode(&encode([&value], &arrow_type(&ty))?, &ty)?[0].to_json())
    }

    fn decimal(precision: u16, scale: u16) -> Type {
        Type::Decimal {
            precision: Some(precision),
            scale: Some(scale),
        }
    }

    #[test]
    fn every_type_comes_out_as_it_went_in() {
        let long = format!("{}.{}0", "9".repeat(90), "1".repeat(50));
        for (json, ty) in [
            ("9007199254740993", Type::Integer),
            ("-0.05", decimal(10, 2)),
            (
                "123456789012345678901234567890123456789012345.600",
                decimal(60, 3),
            ),
            (&long, Type::DECIMAL),
            ("0.1", Type::Float),
            (r#""0001-01-01""#, Type::Date),
            (r#""9999-12-31T23:59:59.999999Z""#, Type::Timestamp),
            (r#""AAEC/w==""#, Type::Bytes),
            (r#"{"n":[1.10,null]}"#, Type::Json),
            (r#"[["sad"],["ok",null]]"#, Type::List(Type::Text.into())),
            ("null", Type::Uuid),
        ] {
            assert_eq!(round_trip(json, ty).unwrap(), json);
        }
    }

    #[test]
    fn a_decimal_that_does_not_fit_is_refused_rather_than_rounded() {
        for json in ["1.005", &"9".repeat(37)] {
            let error =
                crate::error::from_datafusion(round_trip(json, decimal(10, 2)).unwrap_err());
            assert!(error.message.contains("more digits"), "{error}");
        }
    }
}
