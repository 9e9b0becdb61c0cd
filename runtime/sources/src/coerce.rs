//! Giving a source's loosely typed values their column's type.

use caprail_model::{Decimal, Type, Value, time};
use compact_str::CompactString;

/// What is not of its type, such as the date 0000-00-00, is served as the text that it is.
pub(crate) fn from_text(text: CompactString, ty: &Type) -> Value {
    let typed = match ty {
        Type::Boolean => text
            .parse::<i64>()
            .ok()
            .map(|number| Value::Boolean(number != 0)),
        Type::Integer => Decimal::parse(&text).map(|number| {
            number
                .to_integer()
                .map_or(Value::Decimal(number), Value::Integer)
        }),
        Type::Decimal { scale, .. } => {
            Decimal::parse(&text).map(|number| decimal(number.trimmed(), *scale))
        }
        Type::Float => text.parse().ok().map(Value::Float),
        Type::Date => time::parse_date(&text).map(Value::Date),
        Type::Timestamp => time::parse_timestamp(&text).map(Value::Timestamp),
        Type::Json => Value::json_document(&text),
        Type::Text | Type::Uuid | Type::Bytes | Type::List(_) => None,
    };
    typed.unwrap_or(Value::Text(text))
}

/// A number with at least the decimal places that its type declares. No digit but a trailing zero is ever dropped.
pub(crate) fn decimal(number: Decimal, scale: Option<u16>) -> Value {
    Value::Decimal(match scale {
        Some(scale) if number.scale() != usize::from(scale) => match number.trimmed() {
            number if number.scale() > usize::from(scale) => number,
            number => number.with_scale(scale),
        },
        _ => number,
    })
}
