//! Refuses a value that its column would round, cut short or store as another, where the database itself would not.

use caprail_model::calendar::beyond_common_years;
use caprail_model::{Decimal, Type, Value};
use caprail_sources::{Bound, Column};

/// The most that a PostgreSQL array has. Version 13 refuses more without naming the column.
const DIMENSIONS: usize = 6;

/// The error reads as the end of a sentence about the field.
pub(super) fn fit(value: &Value, column: &Column) -> Result<(), String> {
    if let Value::List(items) = value {
        if dimensions(value) > DIMENSIONS {
            return Err("is out of the range or form that its column takes".into());
        }
        return items.iter().try_for_each(|item| fit(item, column));
    }
    if let Some(problem) = (column.writes.bound.as_ref()).and_then(|bound| breach(value, bound)) {
        return Err(problem);
    }
    match (value, &column.ty) {
        (_, ty) if !column.holds_far_dates && beyond_common_years(value, ty).is_some() => {
            Err("takes only dates of the years 0 to 9999 in this data source".into())
        }
        (Value::Float(number), _) if !number.is_finite() => Err("takes only finite numbers".into()),
        (Value::Decimal(number), Type::Decimal { precision, scale }) => {
            fit_decimal(number, *precision, *scale, column)
        }
        // A document that is only a number may be stored as one.
        (Value::Json(json), _) => {
            Decimal::parse(json).map_or(Ok(()), |number| fit_decimal(&number, None, None, column))
        }
        _ => Ok(()),
    }
}

fn dimensions(value: &Value) -> usize {
    match value {
        Value::List(items) => 1 + items.first().map_or(0, dimensions),
        _ => 0,
    }
}

fn breach(value: &Value, bound: &Bound) -> Option<String> {
    match (bound, value) {
        (Bound::Scale(places), Value::Decimal(number)) => {
            let number = number.to_big();
            (number.with_scale((*places).into()) != number).then(|| match places {
                0.. => format!("takes at most {places} decimal places"),
                _ => format!(
                    "takes only multiples of 1{}",
                    "0".repeat(places.unsigned_abs().into())
                ),
            })
        }
        // A number inside another value is text, and may have a currency or separators.
        (Bound::Scale(_), Value::Text(text)) if text.contains(|it: char| it.is_ascii_digit()) => {
            let digits = text.replace(|it: char| !it.is_ascii_digit() && !".eE-".contains(it), "");
            match Decimal::parse(&digits) {
                Some(number) => breach(&Value::Decimal(number), bound),
                None => Some("takes a number such as 1234.5".into()),
            }
        }
        (Bound::Characters(most), Value::Text(text)) => {
            (text.chars().count() > *most).then(|| format!("takes at most {most} characters"))
        }
        (Bound::TextBytes(most), Value::Text(text)) => {
            (text.len() > *most).then(|| format!("takes at most {most} bytes of text"))
        }
        (Bound::ExactBytes(size), Value::Bytes(bytes)) => {
            (bytes.len() != *size).then(|| format!("takes exactly {size} bytes"))
        }
        (Bound::Year, Value::Integer(1..=99)) => Some("takes a year of four digits".into()),
        (Bound::TimeOfDay, Value::Text(text)) => {
            let clock = text.strip_prefix('-').unwrap_or(text);
            let holds = clock
                .chars()
                .all(|it| it.is_ascii_digit() || ":. aApPmM".contains(it));
            (!holds).then(|| "takes a time such as 10:30:00, without a date or a zone".into())
        }
        (Bound::ZonedTimeOfDay, Value::Text(text)) => {
            let is_time = |(hours, _): (&str, &str)| hours.parse::<u8>().is_ok();
            let holds = text.split_once(':').is_some_and(is_time) && text.matches('-').count() < 2;
            (!holds).then(|| "takes a time such as 10:30:00+02, without a date".into())
        }
        (Bound::Day, Value::Text(text)) => {
            let (before, after) = text.split_once(':')?;
            let hours = before.rsplit(|it: char| !it.is_ascii_digit()).next()?;
            let time = [hours, after.split(['+', '-']).next()?].concat();
            (time.contains(|it| matches!(it, '1'..='9')))
                .then(|| "takes a date without a time".into())
        }
        (Bound::OneOf(labels), Value::Text(text)) => (!labels.iter().any(|label| label == text))
            .then(|| format!("takes one of: {}", labels.join(", "))),
        (Bound::SomeOf(labels), Value::Text(text)) => {
            let is_label = |part| labels.iter().any(|label| label == part);
            (!text.is_empty() && !text.split(',').all(is_label))
                .then(|| format!("takes a list with commas of: {}", labels.join(", ")))
        }
        (Bound::NumericAffinity, Value::Text(text)) => (!survives_as_number(text)).then(|| {
            "would store this text as a number, since its column is not declared as TEXT".into()
        }),
        (Bound::BinaryNumbers, Value::Json(json)) => {
            let document = Value::from_json(json.as_bytes());
            (!document.is_ok_and(|document| has_binary_numbers(&document))).then(|| {
                "keeps only the digits that a 64-bit integer or a float holds in this data source".into()
            })
        }
        (Bound::Parts(container, bounds), Value::Text(text)) => {
            let parts = container.parts(text).into_iter().zip(bounds.iter().cycle());
            let mut problems =
                parts.filter_map(|(part, bound)| breach(&part?.into(), bound.as_ref()?));
            let problem = problems.next()?;
            Some(format!("has a part that {problem}"))
        }
        _ => None,
    }
}

/// Whether text is no number to SQLite, or is the very text that SQLite writes for that number.
fn survives_as_number(text: &str) -> bool {
    let bare = text.trim_matches(|it: char| it.is_ascii_whitespace() || it == '\x0b');
    let has_digit = bare.contains(|it: char| it.is_ascii_digit());
    let Some(number) = bare.parse::<f64>().ok().filter(|_| has_digit) else {
        return true;
    };
    match text.parse::<i64>() {
        Ok(integer) => integer.to_string() == text,
        Err(_) => number.to_string() == text && text.len() <= 16 && number.abs() >= 1e-4,
    }
}

fn has_binary_numbers(document: &Value) -> bool {
    match document {
        Value::Decimal(number) => {
            number.as_str().parse::<u64>().is_ok() || survives_a_float(number)
        }
        Value::List(items) => items.iter().all(has_binary_numbers),
        Value::Record(members) => members.values().iter().all(has_binary_numbers),
        _ => true,
    }
}

fn survives_a_float(number: &Decimal) -> bool {
    let float = Decimal::from_float(number.to_float());
    float.map(Decimal::trimmed) == Some(number.clone().trimmed())
}

fn fit_decimal(
    number: &Decimal,
    precision: Option<u16>,
    scale: Option<u16>,
    column: &Column,
) -> Result<(), String> {
    let number = number.clone().trimmed();
    let whole_digits = number
        .as_str()
        .trim_start_matches(['-', '0'])
        .split('.')
        .next()
        .map_or(0, str::len);
    match (precision, scale, column.exact_digits) {
        (_, Some(scale), _) if number.scale() > scale.into() => {
            Err(format!("takes at most {scale} decimal places"))
        }
        (Some(precision), Some(scale), _)
            if whole_digits > precision.saturating_sub(scale).into() =>
        {
            Err(format!(
                "takes at most {} digits before the decimal point",
                precision.saturating_sub(scale)
            ))
        }
        (.., Some(digits)) if number.to_integer().is_none() && !survives_a_float(&number) => Err(
            format!("keeps only {digits} significant digits in this data source"),
        ),
        _ => Ok(()),
    }
}
