//! The columns of Parquet files, from their footers.

use std::sync::Arc;

use caprail_model::{Error, Result, Type};
use caprail_sources::{Column, FileOptions};
use futures::{StreamExt, TryStreamExt, stream};

use super::listing::Listing;
use super::parquet_conversion::Conversion;
use super::parquet_file::ParquetFile;
use super::parquet_footer::ArrowHints;
use super::text::typed_partitions;
use crate::compute::common_type;

/// The footers that are fetched at once.
pub(super) const CONCURRENT_FETCHES: usize = 16;

/// A column that only some of the files have is null in the others.
pub(super) async fn open(
    listing: &Listing,
    options: &FileOptions,
) -> Result<(Vec<Column>, Vec<ParquetFile>)> {
    let opened = stream::iter(listing.files.clone())
        .map(|file| ParquetFile::open(file, ArrowHints::Follow))
        .buffered(CONCURRENT_FETCHES);
    let mut files: Vec<ParquetFile> = opened.try_collect().await?;
    let mut columns: Vec<Column> = Vec::new();
    for file in &files {
        for field in file
            .schema
            .fields()
            .iter()
            .filter(|field| !field.data_type().is_null())
        {
            let ty = file.stored[field.name()].ty.clone();
            match columns
                .iter_mut()
                .find(|column| column.name == *field.name())
            {
                None => columns.push(Column::new(field.name(), ty)),
                Some(column) if column.ty == ty || column.ty.is_number() && ty.is_number() => {
                    column.ty = common_type(&column.ty, &ty)
                }
                Some(Column {
                    name, ty: earlier, ..
                }) => {
                    let file = &file.name;
                    return Err(Error::bad_request(format!(
                        "column '{name}' is {ty} in '{file}', but {earlier} in the files before it; write them with one type"
                    )));
                }
            }
        }
    }
    // Those that are null in every file have no type of their own.
    let untyped = files
        .iter()
        .flat_map(|file| file.schema.fields().iter())
        .map(|field| Column::new(field.name(), Type::Text));
    let (partitions, values) = typed_partitions(listing, options)?;
    for column in untyped.chain(partitions.iter().cloned()) {
        if !columns.iter().any(|present| present.name == column.name) {
            columns.push(column);
        }
    }
    for (file, values) in files.iter_mut().zip(values) {
        file.constants = partitions
            .iter()
            .map(|column| column.name.clone())
            .zip(values)
            .collect();
    }
    declare(&mut columns, options);
    let undeclared = |column: &&Column| options.types.iter().all(|(name, _)| *name != column.name);
    for column in columns.iter().filter(undeclared) {
        if column.ty == Type::Float {
            files.iter_mut().for_each(|file| as_floats(file, column));
        }
    }
    Ok((columns, files))
}

/// Gives the columns the types that the entity declares.
pub(super) fn declare(columns: &mut [Column], options: &FileOptions) {
    for column in columns {
        let declared = options.types.iter().find(|(name, _)| *name == column.name);
        if let Some((_, ty)) = declared
            .filter(|(_, ty)| std::mem::discriminant(ty) != std::mem::discriminant(&column.ty))
        {
            *column = Column::new(&column.name, ty.clone());
        }
    }
}

/// Nobody asked for the rounding of exact numbers that share a column with other files' floats.
fn as_floats(file: &mut ParquetFile, column: &Column) {
    if let Some(stored) = Arc::make_mut(&mut file.stored).get_mut(&column.name)
        && matches!(stored.ty, Type::Integer | Type::Decimal { .. })
    {
        stored.conversions.push(Conversion::Floats);
        stored.ty = Type::Float;
    }
}
