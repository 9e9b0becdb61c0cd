//! Results in PostgreSQL's binary format. Expanded rows are arrays of records in the same format, so a value is read
//! by the same code at any depth.

use std::error::Error;

use bytes::Buf;
use caprail_model::calendar::Moment;
use caprail_model::{Decimal, Type, Value};
use compact_str::CompactString;
use tokio_postgres::types::{FromSql, Type as Wire};

use crate::Failure;
use crate::driver::RowBuffer;
use crate::statement::Layout;

/// Types of this number and above were made by users. Those that reach here are domains and enums.
const FIRST_USER_OID: u32 = 16384;
/// PostgreSQL counts from 2000-01-01.
const EPOCH_DAYS: i64 = 10_957;
const EPOCH_MICROSECONDS: i128 = 946_684_800_000_000;

/// The numbers of the built-in types, which never change. The driver's own cannot be matched without a look-up.
mod oid {
    pub const BOOL: u32 = 16;
    pub const BYTEA: u32 = 17;
    pub const NAME: u32 = 19;
    pub const INT8: u32 = 20;
    pub const INT2: u32 = 21;
    pub const INT4: u32 = 23;
    pub const TEXT: u32 = 25;
    pub const JSON: u32 = 114;
    pub const FLOAT4: u32 = 700;
    pub const FLOAT8: u32 = 701;
    pub const BPCHAR: u32 = 1042;
    pub const VARCHAR: u32 = 1043;
    pub const DATE: u32 = 1082;
    pub const TIMESTAMP: u32 = 1114;
    pub const TIMESTAMPTZ: u32 = 1184;
    pub const NUMERIC: u32 = 1700;
    pub const VOID: u32 = 2278;
    pub const UUID: u32 = 2950;
    pub const JSONB: u32 = 3802;
}

struct Raw<'a>(&'a [u8]);

impl<'a> FromSql<'a> for Raw<'a> {
    fn from_sql(_: &Wire, raw: &'a [u8]) -> Result<Self, Box<dyn Error + Sync + Send>> {
        Ok(Self(raw))
    }

    fn accepts(_: &Wire) -> bool {
        true
    }
}

/// Adds the row to the buffer.
pub(super) fn row(
    row: &tokio_postgres::Row,
    layout: &[Layout],
    buffer: &mut RowBuffer,
) -> Result<(), Failure> {
    if row.len() != layout.len() {
        return Err(Failure::schema_changed(
            "a statement returns other columns than it did",
        ));
    }
    let mut values = Vec::with_capacity(layout.len());
    for (at, (layout, column)) in layout.iter().zip(row.columns()).enumerate() {
        values.push(match row.try_get::<_, Option<Raw>>(at)? {
            Some(Raw(bytes)) => cell(bytes, column.type_().oid(), layout, buffer)?,
            None => Value::Null,
        });
    }
    buffer.push(values, row.raw_size_bytes())
}

fn cell(bytes: &[u8], oid: u32, layout: &Layout, buffer: &RowBuffer) -> Result<Value, Failure> {
    match layout {
        Layout::Value(Type::List(item)) if oid >= FIRST_USER_OID || is_array(oid) => {
            array(bytes, buffer, &|bytes, oid| scalar(bytes, oid, item))
        }
        Layout::Value(ty) => scalar(bytes, oid, ty),
        Layout::One(fields) => record(bytes, fields, buffer),
        Layout::Many(fields) => array(bytes, buffer, &|bytes, _| record(bytes, fields, buffer)),
    }
}

fn is_array(oid: u32) -> bool {
    Wire::from_oid(oid)
        .is_some_and(|wire| matches!(wire.kind(), tokio_postgres::types::Kind::Array(_)))
}

fn record(mut bytes: &[u8], fields: &[Layout], buffer: &RowBuffer) -> Result<Value, Failure> {
    integer(&mut bytes)?;
    buffer.reserve(fields.len())?;
    let mut values = Vec::with_capacity(fields.len());
    for field in fields {
        let oid = integer(&mut bytes)?.cast_unsigned();
        values.push(
            sized(&mut bytes)?.map_or(Ok(Value::Null), |bytes| cell(bytes, oid, field, buffer))?,
        );
    }
    Ok(Value::List(values))
}

type Element<'a> = &'a dyn Fn(&[u8], u32) -> Result<Value, Failure>;

fn array(mut bytes: &[u8], buffer: &RowBuffer, element: Element) -> Result<Value, Failure> {
    let (dimensions, _has_nulls, oid) = (
        integer(&mut bytes)?,
        integer(&mut bytes)?,
        integer(&mut bytes)?,
    );
    let mut lengths = Vec::new();
    for _ in 0..dimensions {
        let (length, _lower_bound) = (integer(&mut bytes)?, integer(&mut bytes)?);
        lengths.push(length);
    }
    if lengths.is_empty() {
        Ok(Value::List(Vec::new()))
    } else {
        elements(&mut bytes, &lengths, oid.cast_unsigned(), buffer, element)
    }
}

fn elements(
    bytes: &mut &[u8],
    lengths: &[i32],
    oid: u32,
    buffer: &RowBuffer,
    element: Element,
) -> Result<Value, Failure> {
    match lengths.split_first() {
        Some((length, inner)) => {
            let length = usize::try_from(*length).unwrap_or(0);
            buffer.reserve(length)?;
            let mut items = Vec::with_capacity(length);
            for _ in 0..length {
                items.push(elements(bytes, inner, oid, buffer, element)?);
            }
            Ok(Value::List(items))
        }
        None => sized(bytes)?.map_or(Ok(Value::Null), |bytes| element(bytes, oid)),
    }
}

/// The statement cuts nested rows off at the limit on a result's size, so running out means that they passed it.
fn integer(bytes: &mut &[u8]) -> Result<i32, Failure> {
    bytes.try_get_i32().map_err(|_| Failure::too_large())
}

fn sized<'a>(bytes: &mut &'a [u8]) -> Result<Option<&'a [u8]>, Failure> {
    match usize::try_from(integer(bytes)?) {
        Ok(length) => bytes
            .split_off(..length)
            .map(Some)
            .ok_or_else(Failure::too_large),
        Err(_) => Ok(None),
    }
}

fn scalar(bytes: &[u8], oid: u32, ty: &Type) -> Result<Value, Failure> {
    let expected = oid >= FIRST_USER_OID || oid_matches(oid, ty);
    let value = if expected { read(bytes, ty) } else { None };
    value.ok_or_else(|| {
        Failure::schema_changed(format!(
            "a value of type {oid} is not the {ty} that was expected; cast it to text"
        ))
    })
}

fn oid_matches(oid: u32, ty: &Type) -> bool {
    match ty {
        Type::Boolean => oid == oid::BOOL,
        Type::Integer => matches!(oid, oid::INT2 | oid::INT4 | oid::INT8),
        Type::Decimal { .. } => oid == oid::NUMERIC,
        Type::Float => matches!(oid, oid::FLOAT4 | oid::FLOAT8),
        Type::Text => matches!(
            oid,
            oid::TEXT | oid::VARCHAR | oid::BPCHAR | oid::NAME | oid::VOID
        ),
        Type::Uuid => oid == oid::UUID,
        Type::Date => oid == oid::DATE,
        Type::Timestamp => matches!(oid, oid::TIMESTAMP | oid::TIMESTAMPTZ),
        Type::Json => matches!(oid, oid::JSON | oid::JSONB),
        Type::Bytes => oid == oid::BYTEA,
        Type::List(_) => false,
    }
}

fn read(bytes: &[u8], ty: &Type) -> Option<Value> {
    Some(match ty {
        Type::Boolean => Value::Boolean(*bytes.first()? != 0),
        Type::Integer => Value::Integer(signed(bytes)?),
        Type::Decimal { scale, .. } => numeric(bytes, *scale)?,
        Type::Float => Value::Float(match bytes.try_into() {
            // Widened by its digits, so that 0.1 stays 0.1.
            Ok(single) => f32::from_be_bytes(single).to_string().parse().ok()?,
            Err(_) => f64::from_be_bytes(bytes.try_into().ok()?),
        }),
        Type::Text => Value::Text(CompactString::from_utf8(bytes).ok()?),
        Type::Uuid => uuid::Uuid::from_slice(bytes).ok()?.to_string().into(),
        Type::Date => match i32::from_be_bytes(bytes.try_into().ok()?) {
            i32::MIN => Moment::NegativeInfinity,
            i32::MAX => Moment::Infinity,
            days => Moment::of_days(i64::from(days) + EPOCH_DAYS),
        }
        .to_value(ty),
        Type::Timestamp => match signed(bytes)? {
            i64::MIN => Moment::NegativeInfinity,
            i64::MAX => Moment::Infinity,
            microseconds => Moment::At(i128::from(microseconds) + EPOCH_MICROSECONDS),
        }
        .to_value(ty),
        // jsonb starts with the version of its format.
        Type::Json => {
            Value::json_document(str::from_utf8(bytes.strip_prefix(&[1]).unwrap_or(bytes)).ok()?)?
        }
        Type::Bytes => Value::Bytes(bytes.to_vec()),
        Type::List(_) => return None,
    })
}

fn signed(mut bytes: &[u8]) -> Option<i64> {
    match bytes.len() {
        2 => Some(bytes.get_i16().into()),
        4 => Some(bytes.get_i32().into()),
        8 => Some(bytes.get_i64()),
        _ => None,
    }
}

/// A `numeric` is digits in base 10,000, the first of which has the power `weight`.
fn numeric(mut bytes: &[u8], declared_scale: Option<u16>) -> Option<Value> {
    let mut word = || bytes.try_get_u16().ok();
    let (_count, weight, sign, scale) = (
        word()?,
        i32::from(word()?.cast_signed()),
        word()?,
        usize::from(word()?),
    );
    let mut text = CompactString::const_new(match sign {
        0x0000 => "",
        0x4000 => "-",
        0xD000 => return Some("Infinity".into()),
        0xF000 => return Some("-Infinity".into()),
        _ => return Some("NaN".into()),
    });
    let digit = |power: i32| {
        let pair = usize::try_from(weight - power)
            .ok()
            .and_then(|at| bytes.get(2 * at..2 * at + 2));
        pair.map_or(0, |mut pair| pair.get_u16())
    };
    let mut digits = itoa::Buffer::new();
    text.push_str(digits.format(digit(weight.max(0))));
    // Its leading 1 keeps the zeros of a digit below 1,000.
    let mut push_four = |text: &mut CompactString, power| {
        text.push_str(&digits.format(10_000 + u32::from(digit(power)))[1..]);
    };
    for power in (0..weight).rev() {
        push_four(&mut text, power);
    }
    if scale > 0 {
        text.push('.');
        let length = text.len() + scale;
        for place in 1..=scale.div_ceil(4) {
            push_four(&mut text, -i32::try_from(place).ok()?);
        }
        text.truncate(length);
    }
    Some(crate::coerce::decimal(
        Decimal::parse(&text)?,
        declared_scale,
    ))
}
