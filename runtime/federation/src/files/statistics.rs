//! The range of each column's numbers or dates, from which DataFusion estimates what a filter or a join leaves.

use caprail_sources::Column;
use datafusion::arrow::array::ArrayRef;
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, ScalarValue};
use datafusion::functions_aggregate::min_max::{MaxAccumulator, MinAccumulator};
use datafusion::logical_expr::Accumulator;
use datafusion::parquet::arrow::arrow_reader::statistics::StatisticsConverter;

use super::parquet_file::ParquetFile;
use super::snapshot::Content;
use crate::columns::arrow_type;

pub(super) fn of(content: &Content, at: usize, column: &Column) -> ColumnStatistics {
    let ty = arrow_type(&column.ty);
    let range = || {
        let (mut least, mut most) = (
            MinAccumulator::try_new(&ty).ok()?,
            MaxAccumulator::try_new(&ty).ok()?,
        );
        let arrays = match content {
            Content::InMemory(batch) => vec![batch.column(at).clone()],
            Content::Parquet(files) => files
                .iter()
                .filter_map(|file| bounds(file, column))
                .flatten()
                .collect(),
        };
        for array in arrays {
            let array = [datafusion::arrow::compute::cast(&array, &ty).ok()?];
            least
                .update_batch(&array)
                .and(most.update_batch(&array))
                .ok()?;
        }
        let estimate = |value: ScalarValue| (!value.is_null()).then_some(Precision::Inexact(value));
        estimate(least.evaluate().ok()?).zip(estimate(most.evaluate().ok()?))
    };
    let range = (ty.is_primitive() && !ty.is_floating())
        .then(range)
        .flatten();
    let (min_value, max_value) = range.unwrap_or_default();
    ColumnStatistics {
        min_value,
        max_value,
        ..ColumnStatistics::new_unknown()
    }
}

/// The least and the greatest value of each row group.
fn bounds(file: &ParquetFile, column: &Column) -> Option<[ArrayRef; 2]> {
    let stored = file
        .stored
        .get(&column.name)
        .filter(|it| it.conversions.is_empty())?;
    let (name, groups) = (
        file.schema.field(stored.index).name(),
        file.metadata.row_groups(),
    );
    let schema = file.metadata.file_metadata().schema_descr();
    let converter = StatisticsConverter::try_new(name, &file.schema, schema).ok()?;
    Some([
        converter.row_group_mins(groups).ok()?,
        converter.row_group_maxes(groups).ok()?,
    ])
}
