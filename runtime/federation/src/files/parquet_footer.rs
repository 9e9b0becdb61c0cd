//! Reads and checks a Parquet file's footer, and chooses Arrow types under which the reader loses nothing.

use std::collections::{HashMap, HashSet};
use std::slice::Iter;
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use caprail_model::Error;
use datafusion::arrow::datatypes::{DataType, FieldRef, Fields, Schema, SchemaRef, TimeUnit};
use datafusion::arrow::ipc;
use datafusion::parquet::arrow::{ARROW_SCHEMA_META_KEY, parquet_to_arrow_schema};
use datafusion::parquet::basic::{ConvertedType, Type as PhysicalType};
use datafusion::parquet::errors::{ParquetError, Result};
use datafusion::parquet::file::metadata::{
    KeyValue, ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader,
};
use datafusion::parquet::schema::types::{ColumnDescPtr, SchemaDescriptor, Type, TypePtr};

use super::parquet_conversion::Conversion;
use super::parquet_reader::Reader;

/// The levels of a column's path. A list or a map takes two.
const MAX_DEPTH: usize = 64;

pub(super) struct Footer {
    pub metadata: Arc<ParquetMetaData>,
    pub schema: SchemaRef,
    /// The leaf columns that `schema` has as plain bytes, and what those stand for.
    pub raw: HashMap<usize, Conversion>,
}

/// Whether the Arrow schema that a writer may leave in the footer refines Parquet's types.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ArrowHints {
    Follow,
    Ignore,
}

impl Footer {
    /// A file that is whole but cannot be served gives an error that wraps [`Error::unprocessable`].
    pub async fn read(mut reader: Reader, hints: ArrowHints) -> Result<Self> {
        let mut metadata = load(&mut reader, None).await?;
        check(&metadata, reader.size)?;
        let stored = metadata.file_metadata().schema_descr_ptr();
        let leaves = stored.columns().iter().enumerate();
        let mut raw: HashMap<_, _> = leaves
            .filter(|(_, leaf)| leaf.converted_type() == ConvertedType::INTERVAL)
            .map(|(at, _)| (at, Conversion::Interval))
            .collect();
        // The reader would drop their months.
        if !raw.is_empty() {
            let schema = SchemaDescriptor::new(intervals_as_bytes(&stored.root_schema_ptr())?);
            let options = ParquetMetaDataOptions::new().with_schema(Arc::new(schema));
            metadata = load(&mut reader, Some(options)).await?;
        }
        let hint = value_of(&metadata, ARROW_SCHEMA_META_KEY)
            .filter(|_| hints == ArrowHints::Follow)
            .map(|hint| without_int128(hint, &mut raw).unwrap_or_else(|| hint.into()))
            .map(|hint| vec![KeyValue::new(ARROW_SCHEMA_META_KEY.into(), hint)]);
        let stored = metadata.file_metadata().schema_descr();
        let schema = parquet_to_arrow_schema(stored, hint.as_ref())?;
        let (fields, mut leaves) = (schema.fields().iter(), stored.columns().iter());
        let fields = Fields::from_iter(fields.map(|it| int96_as_microseconds(it, &mut leaves)));
        Ok(Self {
            schema: Arc::new(Schema::new(fields)),
            metadata: Arc::new(metadata),
            raw,
        })
    }
}

/// What the writer noted under `key`.
pub(super) fn value_of<'a>(metadata: &'a ParquetMetaData, key: &str) -> Option<&'a str> {
    let pairs = metadata.file_metadata().key_value_metadata()?;
    let pair = pairs.iter().find(|pair| pair.key == key)?;
    Some(pair.value.as_deref().unwrap_or_default())
}

async fn load(
    reader: &mut Reader,
    options: Option<ParquetMetaDataOptions>,
) -> Result<ParquetMetaData> {
    let size = reader.size;
    ParquetMetaDataReader::new()
        .with_prefetch_hint(Some(64 << 10))
        .with_metadata_options(options)
        .load_and_finish(reader, size)
        .await
}

fn check(metadata: &ParquetMetaData, size: u64) -> Result<()> {
    let refuse = |why: String| Err(ParquetError::External(Error::unprocessable(why).into()));
    let schema = metadata.file_metadata().schema_descr();
    let mut names = HashSet::new();
    let fields = schema.root_schema().get_fields();
    if let Some(twin) = fields.iter().find(|field| !names.insert(field.name())) {
        return refuse(format!("it has two columns named '{}'", twin.name()));
    }
    let mut paths = schema.columns().iter().map(|leaf| leaf.path().parts());
    if let Some(path) = paths.find(|path| path.len() > MAX_DEPTH) {
        return refuse(format!(
            "column '{}' is nested past the limit of {MAX_DEPTH} levels",
            path[0]
        ));
    }
    let is_inside = |offset: i64| u64::try_from(offset).is_ok_and(|offset| offset <= size);
    for group in metadata.row_groups() {
        let offsets = group.columns().iter().flat_map(|chunk| {
            let dictionary = chunk.dictionary_page_offset().unwrap_or(0);
            [
                dictionary,
                chunk.data_page_offset(),
                chunk.compressed_size(),
            ]
        });
        if u32::try_from(group.num_rows()).is_err() || !offsets.into_iter().all(is_inside) {
            return Err(ParquetError::EOF("it points past its own end".into()));
        }
    }
    Ok(())
}

/// As nanoseconds, an INT96 wraps around outside the years 1677 to 2262. DataFusion's own coercion finds columns by
/// their paths, and so misses those in Hive's lists.
fn int96_as_microseconds(field: &FieldRef, leaves: &mut Iter<ColumnDescPtr>) -> FieldRef {
    use DataType::*;
    let mut inner = |field: &FieldRef| int96_as_microseconds(field, leaves);
    let ty = match field.data_type() {
        List(item) => List(inner(item)),
        LargeList(item) => LargeList(inner(item)),
        ListView(item) => ListView(inner(item)),
        LargeListView(item) => LargeListView(inner(item)),
        FixedSizeList(item, length) => FixedSizeList(inner(item), *length),
        Map(entries, sorted) => Map(inner(entries), *sorted),
        Struct(members) => Struct(members.iter().map(inner).collect()),
        _ => match leaves.next().map(|leaf| leaf.physical_type()) {
            Some(PhysicalType::INT96) => Timestamp(TimeUnit::Microsecond, None),
            _ => return field.clone(),
        },
    };
    Arc::new((**field).clone().with_data_type(ty))
}

fn intervals_as_bytes(node: &TypePtr) -> Result<TypePtr> {
    let info = node.get_basic_info();
    Ok(Arc::new(match &**node {
        Type::GroupType { basic_info, fields } => Type::GroupType {
            basic_info: basic_info.clone(),
            fields: fields
                .iter()
                .map(intervals_as_bytes)
                .collect::<Result<_>>()?,
        },
        _ if info.converted_type() == ConvertedType::INTERVAL => {
            Type::primitive_type_builder(info.name(), PhysicalType::FIXED_LEN_BYTE_ARRAY)
                .with_length(12)
                .with_repetition(info.repetition())
                .build()?
        }
        _ => return Ok(node.clone()),
    }))
}

/// Polars stores a 128-bit integer as plain bytes, and says so with a width that Arrow's parser panics at. This notes
/// such leaves in `raw`, and gives them a width that has no effect on bytes.
fn without_int128(hint: &str, raw: &mut HashMap<usize, Conversion>) -> Option<String> {
    let bytes = BASE64_STANDARD.decode(hint).ok()?;
    let framed = bytes.get(8..).filter(|_| bytes.starts_with(&[0xff; 4]));
    let message = framed.unwrap_or(&bytes);
    let fields = ipc::root_as_message(message).ok()?.header_as_schema()?;
    let mut pending: Vec<_> = fields.fields()?.iter().rev().collect();
    let (mut patched, mut leaf) = (message.to_vec(), 0);
    while let Some(field) = pending.pop() {
        if let Some(children) = field.children().filter(|children| !children.is_empty()) {
            pending.extend(children.iter().rev());
            continue;
        }
        if let Some(int) = field.type_as_int().filter(|int| int.bitWidth() == 128) {
            let width = int._tab.loc() + usize::from(int._tab.vtable().get(ipc::Int::VT_BITWIDTH));
            *patched.get_mut(width)? = 64;
            let signed = int.is_signed();
            raw.insert(leaf, Conversion::Int128 { signed });
        }
        leaf += 1;
    }
    Some(BASE64_STANDARD.encode(patched))
}
