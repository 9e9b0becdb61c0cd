//! What each column of one Parquet file means: its type, and the conversions that its values need.
//!
//! Most columns need none, and only those are filtered by the reader. Statistics tell whether a column of dates does.

use caprail_model::{Error, Result, Type};
use datafusion::arrow::array::new_empty_array;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::parquet::basic::{ConvertedType, LogicalType, Type as PhysicalType};
use datafusion::parquet::file::statistics::Statistics;
use datafusion::parquet::schema::types::Type as ParquetType;

use super::parquet_conversion::{Conversion, GREGORIAN_START, Member, convert};
use super::parquet_footer::{Footer, value_of};
use crate::columns::model_type;
use crate::error::from_datafusion;

#[derive(Clone, Debug)]
pub(super) struct StoredColumn {
    /// Its position in the file.
    pub index: usize,
    pub conversions: Vec<Conversion>,
    /// Its type after those.
    pub ty: Type,
}

/// The file's columns, in its own order.
pub(super) fn of(footer: &Footer) -> Result<Vec<StoredColumn>> {
    let stored = footer.metadata.file_metadata().schema_descr();
    let mut leaves = Leaves { footer, next: 0 };
    let mut columns = Vec::new();
    for (index, field) in footer.schema.fields().iter().enumerate() {
        let refuse = |why: &str| Error::bad_request(format!("column '{}' {why}", field.name()));
        if leaves.next >= stored.num_columns() {
            return Err(refuse("holds nothing"));
        }
        let root = stored.get_column_root(leaves.next);
        if holds_variant(root) {
            return Err(refuse(NESTED_VARIANT));
        }
        let mut conversions = leaves.conversions(field.data_type());
        let variant = is_variant(root) || is_spark_variant(footer, field.name());
        conversions.extend(variant.then_some(Conversion::Variant));
        let converted = convert(&conversions, new_empty_array(field.data_type()))
            .map_err(|failure| refuse(from_datafusion(failure).diagnosis()))?;
        let ty = match root.get_basic_info().logical_type_ref() {
            _ if variant => Type::Json,
            Some(LogicalType::Uuid) => Type::Uuid,
            Some(LogicalType::Json) => Type::Json,
            _ => model_type(converted.data_type()),
        };
        columns.push(StoredColumn {
            index,
            conversions,
            ty,
        });
    }
    Ok(columns)
}

pub(super) const NESTED_VARIANT: &str =
    "has a variant inside a struct, a list or a map; write the whole column as a variant";

fn is_variant(node: &ParquetType) -> bool {
    matches!(
        node.get_basic_info().logical_type_ref(),
        Some(LogicalType::Variant(_))
    )
}

fn holds_variant(node: &ParquetType) -> bool {
    node.is_group()
        && (node.get_fields().iter()).any(|inner| is_variant(inner) || holds_variant(inner))
}

/// Spark 4.0 marks a variant only in its own copy of the schema.
fn is_spark_variant(footer: &Footer, name: &str) -> bool {
    value_of(
        &footer.metadata,
        "org.apache.spark.sql.parquet.row.metadata",
    )
    .filter(|schema| schema.contains(r#""variant""#))
    .and_then(|schema| serde_json::from_str::<serde_json::Value>(schema).ok())
    .is_some_and(|schema| {
        let mut fields = schema["fields"].as_array().into_iter().flatten();
        fields.any(|field| field["name"] == name && field["type"] == "variant")
    })
}

/// Walks Parquet's leaf columns in step with the Arrow types, which have theirs in the same order.
struct Leaves<'a> {
    footer: &'a Footer,
    next: usize,
}

impl Leaves<'_> {
    fn conversions(&mut self, ty: &DataType) -> Vec<Conversion> {
        use DataType::*;
        match ty {
            List(item) | LargeList(item) | FixedSizeList(item, _) => {
                Conversion::items(self.conversions(item.data_type()))
            }
            ListView(item) | LargeListView(item) => {
                vec![Conversion::Items(self.conversions(item.data_type()))]
            }
            Map(entries, _) => Conversion::items(self.conversions(entries.data_type())),
            Struct(fields) => {
                let members = fields.iter().enumerate().map(|(at, field)| Member {
                    name: field.name().clone(),
                    index: Some(at),
                    conversions: self.conversions(field.data_type()),
                });
                Conversion::members(members.collect(), fields)
            }
            Dictionary(_, values) => match self.conversions(values) {
                none if none.is_empty() => none,
                some => [vec![Conversion::Cast((**values).clone())], some].concat(),
            },
            _ => {
                self.next += 1;
                Vec::from_iter(self.leaf(self.next - 1, ty))
            }
        }
    }

    fn leaf(&self, at: usize, ty: &DataType) -> Option<Conversion> {
        let file = self.footer.metadata.file_metadata();
        let leaf = file.schema_descr().columns().get(at)?;
        match ty {
            DataType::Date32 | DataType::Timestamp(..) => {
                self.moments(at, ty, leaf.physical_type() == PhysicalType::INT96)
            }
            DataType::Time32(_) | DataType::Time64(_) => Some(Conversion::TimeOfDay),
            DataType::FixedSizeBinary(_) => match leaf.logical_type_ref() {
                Some(LogicalType::Uuid) => Some(Conversion::Uuid),
                _ => self.footer.raw.get(&at).cloned(),
            },
            DataType::Binary if leaf.converted_type() == ConvertedType::ENUM => {
                Some(Conversion::Cast(DataType::Utf8))
            }
            _ => None,
        }
    }

    fn moments(&self, at: usize, ty: &DataType, int96: bool) -> Option<Conversion> {
        let metadata = &self.footer.metadata;
        let (proleptic_since, legacy) = match int96 {
            true => ("3.1.0", "org.apache.spark.legacyINT96"),
            false => ("3.0.0", "org.apache.spark.legacyDateTime"),
        };
        let julian = value_of(metadata, "org.apache.spark.version").is_some_and(|version| {
            version < proleptic_since || value_of(metadata, legacy).is_some()
        });
        let (greatest, per_day) = match ty {
            DataType::Timestamp(TimeUnit::Second, _) => (i64::MAX, 86_400),
            DataType::Timestamp(TimeUnit::Millisecond, _) => (i64::MAX, 86_400_000),
            DataType::Timestamp(..) => (i64::MAX, 86_400_000_000),
            _ => (i32::MAX.into(), 1),
        };
        let nanoseconds = matches!(ty, DataType::Timestamp(TimeUnit::Nanosecond, _));
        let least = match (nanoseconds, julian) {
            // A cast would round the earlier ones up.
            (true, _) => 0,
            (_, true) => GREGORIAN_START * per_day,
            _ => 1 - greatest,
        };
        // To pandas, the first and the last nanosecond are ordinary instants.
        let writer = metadata.file_metadata().created_by().unwrap_or_default();
        let infinities = !nanoseconds || writer.starts_with("DuckDB");
        let plain = metadata.row_groups().iter().all(|group| {
            let chunk = group.column(at);
            let bounds = match chunk.statistics() {
                Some(all) if all.null_count_opt() == u64::try_from(chunk.num_values()).ok() => {
                    return true;
                }
                Some(Statistics::Int32(days)) => {
                    let wide = |bound: Option<&i32>| bound.map(|bound| i64::from(*bound));
                    wide(days.min_opt()).zip(wide(days.max_opt()))
                }
                Some(Statistics::Int64(ticks)) => {
                    ticks.min_opt().copied().zip(ticks.max_opt().copied())
                }
                _ => None,
            };
            bounds.is_some_and(|(min, max)| min >= least && max < greatest)
        });
        (!plain).then_some(Conversion::Moments { julian, infinities })
    }
}
