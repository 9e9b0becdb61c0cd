//! Turns what the Parquet reader returns into what its writer meant, at any depth of a column.

use std::sync::Arc;

use caprail_model::{Error, Type, Value};
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Decimal256Array, Int64Array, IntervalDayTimeArray, ListArray,
    MapArray, NullArray, StringArray, StructArray,
};
use datafusion::arrow::compute::kernels::{cmp, nullif::nullif, zip::zip};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{
    DataType, Date32Type, Field, Fields, Int64Type, IntervalDayTime, TimeUnit,
    TimestampMicrosecondType, i256,
};
use datafusion::error::{DataFusionError, Result};

use super::parquet_variant;
use crate::columns::{decode, encode, model_type};
use crate::error::to_datafusion;

/// 1582-10-15, in days since 1970.
pub(super) const GREGORIAN_START: i64 = -141_427;
const DAY_MICROSECONDS: i64 = 86_400_000_000;

#[derive(Clone, Debug)]
pub(super) enum Conversion {
    Cast(DataType),
    /// Dates or instants, as the model's days or microseconds.
    Moments {
        /// Spark's old calendar, which is Julian before [`GREGORIAN_START`].
        julian: bool,
        /// The greatest number and its negative are the infinities, as DuckDB writes them.
        infinities: bool,
    },
    /// Sixteen bytes, the least significant first.
    Int128 {
        signed: bool,
    },
    /// Twelve bytes: months, days and milliseconds.
    Interval,
    TimeOfDay,
    Uuid,
    /// To the text of a JSON document.
    Variant,
    /// Exact numbers as floats, if that changes none.
    Floats,
    /// Converts the items of a list, or the entries of a map.
    Items(Vec<Conversion>),
    /// Builds a struct from the members of another.
    Members(Vec<Member>),
}

#[derive(Clone, Debug)]
pub(super) struct Member {
    pub name: String,
    /// Its position in the stored struct. Without one it is null.
    pub index: Option<usize>,
    pub conversions: Vec<Conversion>,
}

pub(super) fn convert(conversions: &[Conversion], array: ArrayRef) -> Result<ArrayRef> {
    (conversions.iter()).try_fold(array, |array, conversion| conversion.apply(&array))
}

impl Conversion {
    /// None, if the items need none.
    pub fn items(of_items: Vec<Self>) -> Vec<Self> {
        Vec::from_iter((!of_items.is_empty()).then_some(Self::Items(of_items)))
    }

    /// None, if the members are the `stored` ones as they are.
    pub fn members(members: Vec<Member>, stored: &Fields) -> Vec<Self> {
        let unchanged = members.len() == stored.len()
            && members.iter().enumerate().all(|(at, member)| {
                member.index == Some(at)
                    && member.name == *stored[at].name()
                    && member.conversions.is_empty()
            });
        Vec::from_iter((!unchanged).then_some(Self::Members(members)))
    }

    fn apply(&self, array: &ArrayRef) -> Result<ArrayRef> {
        match self {
            Self::Cast(to) => cast(array, to),
            Self::Moments { julian, infinities } => moments(array, *julian, *infinities),
            Self::Int128 { signed } => {
                let numbers = fixed::<16>(array)?.map(|bytes| {
                    let negative = *signed && bytes?[15] >= 0x80;
                    Some(i256::from_parts(
                        u128::from_le_bytes(bytes?),
                        -i128::from(negative),
                    ))
                });
                let numbers = Decimal256Array::from_iter(numbers);
                Ok(Arc::new(numbers.with_precision_and_scale(39, 0)?))
            }
            Self::Interval => intervals(array),
            Self::TimeOfDay => times(array),
            Self::Uuid => {
                let ids = fixed(array)?.map(|id| Some(uuid::Uuid::from_bytes(id?).to_string()));
                Ok(Arc::new(StringArray::from_iter(ids)))
            }
            Self::Variant => parquet_variant::to_json(array),
            Self::Floats => floats(array),
            Self::Items(conversions) => items(array, conversions),
            Self::Members(members) => structs(array, members),
        }
    }
}

pub(super) fn invalid(why: impl std::fmt::Display) -> DataFusionError {
    to_datafusion(Error::internal(why))
}

fn cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    Ok(cast_with_options(array, to, &strict)?)
}

fn fixed<const N: usize>(array: &ArrayRef) -> Result<impl Iterator<Item = Option<[u8; N]>>> {
    let cells = array.as_fixed_size_binary_opt();
    let cells = cells.filter(|cells| cells.value_length() as usize == N);
    let cells = cells.ok_or_else(|| invalid(format!("its values are not {N} bytes long")))?;
    Ok(cells.iter().map(|cell| cell?.try_into().ok()))
}

fn moments(array: &ArrayRef, julian: bool, infinities: bool) -> Result<ArrayRef> {
    let shift = |days: i64| if julian { julian_shift(days) } else { 0 };
    let DataType::Timestamp(unit, _) = array.data_type() else {
        let days = array.as_primitive::<Date32Type>();
        return Ok(Arc::new(days.unary::<_, Date32Type>(|days| match days {
            _ if days <= -i32::MAX => i32::MIN,
            _ => days.saturating_add(shift(days.into()) as i32),
        })));
    };
    let microseconds = |ticks: i64| match unit {
        _ if infinities && ticks == i64::MAX => Some(i64::MAX),
        _ if infinities && ticks <= -i64::MAX => Some(i64::MIN),
        TimeUnit::Second => ticks.checked_mul(1_000_000),
        TimeUnit::Millisecond => ticks.checked_mul(1_000),
        TimeUnit::Microsecond => Some(ticks),
        TimeUnit::Nanosecond => Some(ticks.div_euclid(1_000)),
    };
    let ticks = cast(array, &DataType::Int64)?;
    let instants = ticks
        .as_primitive::<Int64Type>()
        .try_unary::<_, TimestampMicrosecondType, _>(|ticks| match microseconds(ticks) {
            Some(i64::MIN) => Ok(i64::MIN),
            Some(at) => Ok(at + shift(at.div_euclid(DAY_MICROSECONDS)) * DAY_MICROSECONDS),
            None => Err(invalid("an instant lies more than 292,000 years from 1970")),
        })?;
    Ok(Arc::new(instants))
}

/// The days from a day to the one whose Gregorian date is the same as its Julian date.
fn julian_shift(days: i64) -> i64 {
    if days >= GREGORIAN_START {
        return 0;
    }
    // Years start in March here, so that a leap day comes last. That of the year 0 starts on day -719,470.
    let year = (4 * (days + 719_470) + 3).div_euclid(1_461);
    2 + year.div_euclid(400) - year.div_euclid(100)
}

fn intervals(array: &ArrayRef) -> Result<ArrayRef> {
    let part = |bytes: [u8; 12], at: usize| {
        i32::from_le_bytes(std::array::from_fn(|byte| bytes[4 * at + byte]))
    };
    let rest = fixed(array)?.map(|it| Some(IntervalDayTime::new(part(it?, 1), part(it?, 2))));
    let rest: ArrayRef = Arc::new(IntervalDayTimeArray::from_iter(rest));
    let rest = cast(&rest, &DataType::Utf8)?;
    let parts = fixed(array)?.zip(rest.as_string::<i32>());
    let texts = parts.map(|(bytes, rest)| match (part(bytes?, 0), rest?) {
        (0, rest) => Some(rest.to_owned()),
        (months, _) if bytes?[4..] == [0; 8] => Some(format!("{months} mons")),
        (months, rest) => Some(format!("{months} mons {rest}")),
    });
    Ok(Arc::new(StringArray::from_iter(texts)))
}

/// Arrow cannot write the end of the day.
fn times(array: &ArrayRef) -> Result<ArrayRef> {
    let microseconds = cast(array, &DataType::Time64(TimeUnit::Microsecond))?;
    let ends = cmp::not_distinct(
        &cast(&microseconds, &DataType::Int64)?,
        &Int64Array::new_scalar(DAY_MICROSECONDS),
    )?;
    let others = cast(&nullif(array, &ends)?, &DataType::Utf8)?;
    Ok(zip(&ends, &StringArray::new_scalar("24:00:00"), &others)?)
}

fn floats(array: &ArrayRef) -> Result<ArrayRef> {
    let exact = |number: &Value| match number.coerce(&Type::DECIMAL) {
        Ok(Value::Decimal(number)) => Some(number.trimmed()),
        _ => None,
    };
    let floats = decode(array, &model_type(array.data_type()))?
        .into_iter()
        .map(|number| match number.coerce(&Type::Float) {
            Ok(float) if exact(&float) == exact(&number) => Ok(float),
            _ => Err(invalid(format!(
                "other files have floats here, and no float is {}; declare the field a decimal",
                number.to_text()
            ))),
        });
    encode(&floats.collect::<Result<Vec<_>>>()?, &DataType::Float64)
}

fn items(array: &ArrayRef, conversions: &[Conversion]) -> Result<ArrayRef> {
    use DataType::*;
    match array.data_type() {
        List(_) => {
            let (_, offsets, items, nulls) = array.as_list::<i32>().clone().into_parts();
            let items = convert(conversions, items)?;
            let item = Field::new_list_field(items.data_type().clone(), true);
            let lists = ListArray::try_new(item.into(), offsets, items, nulls)?;
            Ok(Arc::new(lists))
        }
        LargeList(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item) => {
            items(&cast(array, &List(item.clone()))?, conversions)
        }
        Map(..) => {
            let (_, offsets, entries, nulls, sorted) = array.as_map().clone().into_parts();
            let entries = convert(conversions, Arc::new(entries))?;
            let entry = Field::new("entries", entries.data_type().clone(), false);
            let entries = entries.as_struct().clone();
            let maps = MapArray::try_new(entry.into(), offsets, entries, nulls, sorted)?;
            Ok(Arc::new(maps))
        }
        other => Err(invalid(format!("{other} is not a list"))),
    }
}

fn structs(array: &ArrayRef, members: &[Member]) -> Result<ArrayRef> {
    let stored = array.as_struct();
    let (mut fields, mut columns) = (Vec::new(), Vec::new());
    for member in members {
        let (column, nullable): (ArrayRef, _) = match member.index {
            Some(at) => (
                convert(&member.conversions, stored.column(at).clone())?,
                stored.fields()[at].is_nullable(),
            ),
            None => (Arc::new(NullArray::new(stored.len())), true),
        };
        fields.push(Field::new(
            &member.name,
            column.data_type().clone(),
            nullable,
        ));
        columns.push(column);
    }
    let (nulls, rows) = (stored.nulls().cloned(), stored.len());
    let structs = StructArray::try_new_with_length(fields.into(), columns, nulls, rows)?;
    Ok(Arc::new(structs))
}
