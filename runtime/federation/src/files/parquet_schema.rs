//! The columns of Parquet files, from their footers.

use caprail_model::{Error, Result, Type};
use caprail_sources::{Column, FileOptions};
use datafusion::parquet::basic::LogicalType;
use futures::{StreamExt, TryStreamExt, stream};

use super::listing::Listing;
use super::parquet_file::ParquetFile;
use super::text::typed_partitions;
use crate::columns::model_type;
use crate::compute::common_type;

/// The footers that are fetched at once.
const CONCURRENT_FETCHES: usize = 16;

/// A column that only some of the files have is null in the others.
pub(super) async fn open(
    listing: &Listing,
    options: &FileOptions,
) -> Result<(Vec<Column>, Vec<ParquetFile>)> {
    let opened = stream::iter(listing.files.clone())
        .map(ParquetFile::open)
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
            let ty =
                logical_type(file, field.name()).unwrap_or_else(|| model_type(field.data_type()));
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
    for column in &mut columns {
        let declared = options.types.iter().find(|(name, _)| *name == column.name);
        if let Some((_, ty)) = declared
            .filter(|(_, ty)| std::mem::discriminant(ty) != std::mem::discriminant(&column.ty))
        {
            *column = Column::new(&column.name, ty.clone());
        }
    }
    Ok((columns, files))
}

/// What Parquet says of a column, and Arrow does not.
pub(super) fn logical_type(file: &ParquetFile, name: &str) -> Option<Type> {
    let columns = file.metadata.file_metadata().schema_descr().columns();
    match columns
        .iter()
        .find(|column| column.path().parts() == [name])?
        .logical_type_ref()?
    {
        LogicalType::Uuid => Some(Type::Uuid),
        LogicalType::Json => Some(Type::Json),
        _ => None,
    }
}
