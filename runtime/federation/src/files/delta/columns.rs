//! A Delta table's columns, and where each is found in a data file that may have been written under an older schema.

use std::collections::HashMap;
use std::sync::Arc;

use caprail_model::calendar::Moment;
use caprail_model::{Type, Value};
use caprail_sources::{Column, FileOptions};
use datafusion::arrow::datatypes::{DataType, FieldRef, Fields};
use datafusion::parquet::arrow::PARQUET_FIELD_ID_META_KEY;
use delta_kernel::Snapshot;
use delta_kernel::engine::arrow_conversion::TryFromKernel;
use delta_kernel::schema::{DataType as DeltaType, PrimitiveType, StructField};
use delta_kernel::table_features::ColumnMappingMode;

use super::replay::DataFile;
use crate::columns::{decode, model_type};
use crate::files::parquet_bounds::Bounds;
use crate::files::parquet_columns::{NESTED_VARIANT, StoredColumn};
use crate::files::parquet_conversion::{Conversion, Member};
use crate::files::parquet_file::ParquetFile;
use crate::files::parquet_schema::declare;

/// The error is a part of a sentence.
type Result<T> = std::result::Result<T, String>;

pub(super) struct Columns {
    /// With the types that the entity declares.
    pub served: Vec<Column>,
    /// With their own types.
    fields: Vec<(StructField, Type)>,
    partitions: Vec<String>,
    mapping: ColumnMappingMode,
}

impl Columns {
    pub fn of(table: &Snapshot, options: &FileOptions) -> Result<Self> {
        let typed = |field: &StructField| match check(&field.data_type, false) {
            Ok(()) => Ok((field.clone(), model_type(&arrow_type(&field.data_type)?))),
            Err(why) => Err(format!("column '{}' {why}", field.name)),
        };
        let fields: Vec<_> = table.schema().fields().map(typed).collect::<Result<_>>()?;
        let served = fields
            .iter()
            .map(|(it, ty)| Column::new(&it.name, ty.clone()));
        let mut served = Vec::from_iter(served);
        declare(&mut served, options);
        let configuration = table.table_configuration();
        Ok(Self {
            served,
            fields,
            partitions: configuration.logical_partition_columns().to_vec(),
            mapping: configuration.column_mapping_mode(),
        })
    }

    /// Makes the file's columns those of the table.
    pub fn bind(&self, mut file: ParquetFile, data: &DataFile) -> Result<ParquetFile> {
        let stats = (data.stats.as_ref()).and_then(|it| Value::from_json(it.as_bytes()).ok());
        let (mut stored, mut bounds) = (HashMap::new(), HashMap::new());
        for ((field, ty), served) in self.fields.iter().zip(&self.served) {
            let (name, physical) = (field.name.clone(), field.physical_name(self.mapping));
            let named = |why| format!("column '{}' {why}", field.name);
            if self.partitions.contains(&name) {
                let text = data.constants.partition_values.get(physical);
                let value = text.and_then(|it| Some(partition_value(it.as_ref()?, field, ty)));
                let value = value.transpose().map_err(named)?;
                file.constants.push((name, value.unwrap_or_default()));
            } else if let Some((index, own)) = self.find(field, file.schema.fields())? {
                let mut conversions = file.stored[own.name()].conversions.clone();
                if !matches!(conversions.last(), Some(Conversion::Variant)) {
                    let further = self.conversions(&field.data_type, own.data_type());
                    conversions.extend(further.map_err(named)?);
                }
                let known = stats.as_ref().filter(|_| served.ty == *ty);
                bounds.extend(
                    known.and_then(|it| Some((name.clone(), bounds_in(it, physical, ty)?))),
                );
                let ty = ty.clone();
                stored.insert(
                    name,
                    StoredColumn {
                        index,
                        conversions,
                        ty,
                    },
                );
            }
        }
        (file.stored, file.bounds) = (Arc::new(stored), Arc::new(bounds));
        Ok(file)
    }

    /// The stored field that `wanted` is, and its position.
    fn find<'a>(
        &self,
        wanted: &StructField,
        stored: &'a Fields,
    ) -> Result<Option<(usize, &'a FieldRef)>> {
        let name = wanted.physical_name(self.mapping);
        let id = |it: &FieldRef| {
            it.metadata()
                .get(PARQUET_FIELD_ID_META_KEY)?
                .parse::<i64>()
                .ok()
        };
        let mut fields = stored.iter().enumerate();
        Ok(match self.mapping {
            ColumnMappingMode::Id if stored.iter().all(|it| id(it).is_none()) => {
                return Err("the columns lack the ids by which the table maps them".into());
            }
            ColumnMappingMode::Id => fields.find(|(_, it)| id(it) == wanted.column_mapping_id()),
            _ => (stored.find(name))
                .or_else(|| fields.find(|(_, it)| it.name().eq_ignore_ascii_case(name))),
        })
    }

    /// Renames, adds and drops the members of structs, and widens types.
    fn conversions(&self, wanted: &DeltaType, stored: &DataType) -> Result<Vec<Conversion>> {
        Ok(match (wanted, stored) {
            (_, DataType::Null) => Vec::new(),
            (DeltaType::Variant(_), DataType::Struct(_)) => vec![Conversion::Variant],
            (DeltaType::Array(list), DataType::List(item)) => {
                Conversion::items(self.conversions(&list.element_type, item.data_type())?)
            }
            (DeltaType::Map(map), DataType::Map(entries, _)) => {
                let DataType::Struct(pair) = entries.data_type() else {
                    return Err("has a malformed map".into());
                };
                let sides = [&map.key_type, &map.value_type].into_iter().zip(pair);
                let members = sides
                    .enumerate()
                    .map(|(at, (wanted, own))| self.member(own.name(), wanted, Some((at, own))));
                Conversion::items(Conversion::members(members.collect::<Result<_>>()?, pair))
            }
            (DeltaType::Struct(wanted), DataType::Struct(fields)) => {
                let members = wanted.fields().map(|field| {
                    self.member(&field.name, &field.data_type, self.find(field, fields)?)
                });
                Conversion::members(members.collect::<Result<_>>()?, fields)
            }
            _ => Vec::from_iter(widening(stored, arrow_type(wanted)?)?),
        })
    }

    fn member(
        &self,
        name: &str,
        wanted: &DeltaType,
        stored: Option<(usize, &FieldRef)>,
    ) -> Result<Member> {
        let conversions = stored.map(|(_, own)| self.conversions(wanted, own.data_type()));
        Ok(Member {
            name: name.into(),
            index: stored.map(|(at, _)| at),
            conversions: conversions.transpose()?.unwrap_or_default(),
        })
    }
}

fn arrow_type(ty: &DeltaType) -> Result<DataType> {
    DataType::try_from_kernel(ty).map_err(|cause| cause.to_string())
}

/// Refuses the types that would be served as what they are stored as.
fn check(ty: &DeltaType, nested: bool) -> Result<()> {
    match ty {
        DeltaType::Variant(_) if nested => Err(NESTED_VARIANT.into()),
        DeltaType::Primitive(PrimitiveType::IntervalYearMonth | PrimitiveType::IntervalDayTime) => {
            Err("is an interval, which is not supported".into())
        }
        DeltaType::Array(list) => check(&list.element_type, true),
        DeltaType::Map(map) => check(&map.key_type, true).and(check(&map.value_type, true)),
        DeltaType::Struct(members) => members
            .fields()
            .try_for_each(|it| check(&it.data_type, true)),
        _ => Ok(()),
    }
}

fn widening(stored: &DataType, wanted: DataType) -> Result<Option<Conversion>> {
    match (model_type(stored), model_type(&wanted)) {
        (Type::Float, Type::Float) if *stored == DataType::Float32 && *stored != wanted => {}
        (own, ty) if own == ty && !stored.is_nested() => return Ok(None),
        (Type::Decimal { scale: own, .. }, Type::Decimal { scale, .. }) if own <= scale => {}
        (Type::Integer, Type::Float | Type::Decimal { .. })
        | (Type::Date, Type::Timestamp)
        | (Type::Bytes, Type::Text) => {}
        (own, ty) => return Err(format!("is {own}, but the table says {ty}")),
    }
    Ok(Some(Conversion::Cast(wanted)))
}

fn partition_value(text: &str, field: &StructField, ty: &Type) -> Result<Value> {
    let parsed = || {
        let scalar = field
            .data_type
            .as_primitive_opt()?
            .parse_scalar(text)
            .ok()?;
        decode(&scalar.to_array(1).ok()?, ty).ok()?.pop()
    };
    // As Spark reads it, an empty value is null unless it is text.
    let text_as_is = (*ty == Type::Text).then(|| text.into());
    // One that was written before its type was widened has the form of the older type.
    (text_as_is.or_else(parsed))
        .or_else(|| Value::from(text).coerce(ty).ok())
        .ok_or_else(|| format!("has the partition value '{text}', which is not of type {ty}"))
}

/// A column's statistics, widened by what writers cut off or round.
fn bounds_in(stats: &Value, column: &str, ty: &Type) -> Option<Bounds> {
    fn member<'a>(object: &'a Value, name: &str) -> Option<&'a Value> {
        match object {
            Value::Record(record) => record.get(name).filter(|value| !value.is_null()),
            _ => None,
        }
    }
    let bound = |side| member(member(stats, side)?, column)?.coerce(ty).ok();
    let (min, max) = (bound("minValues")?, bound("maxValues")?);
    let moved = |instant: &Value, microseconds: i128| match Moment::of(instant)? {
        Moment::At(at) => Some(Moment::At(at + microseconds).to_value(ty)),
        _ => None,
    };
    let (min, max) = match ty {
        Type::Integer | Type::Date => (min, max),
        // Some write decimals as floats, which hold this many digits.
        Type::Decimal {
            precision: Some(..=15),
            ..
        } => (min, max),
        Type::Timestamp => (moved(&min, -999)?, moved(&max, 999)?),
        Type::Text => (min, format!("{}{}", max.to_text(), char::MAX).into()),
        _ => return None,
    };
    Some(Bounds { min, max })
}
