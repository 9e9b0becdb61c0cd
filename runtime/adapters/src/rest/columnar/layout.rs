//! The columns of an export. They follow from the query and the fields, so they are known before the first row.

use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::{DataType, Field, Fields, Schema, SchemaRef, TimeUnit};
use caprail_model::{
    Aggregate, Aggregation, Error, Expr, Name, Query, Record, Result, Selection, Type,
};

use super::arrays;
use crate::field_path::PathRoot;

/// Polars cannot read a wider decimal, and DuckDB reads it as a float.
const DECIMAL_DIGITS: u16 = 38;

pub struct Layout {
    columns: Vec<(Name, Shape)>,
    schema: SchemaRef,
}

pub(super) enum Shape {
    Field(Type),
    /// A related row.
    Row(Vec<(Name, Shape)>),
    List(Box<Shape>),
}

impl Layout {
    pub fn new(root: PathRoot<'_>, members: &[Name], query: &Query) -> Result<Self> {
        let columns = members.iter().map(|name| {
            let shape = match &query.aggregation {
                Some(aggregation) => of_group(root, name, aggregation),
                None => of_member(root, name, &query.select),
            };
            Ok((name.clone(), shape?))
        });
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let schema = Arc::new(Schema::new(fields(&columns)));
        Ok(Self { columns, schema })
    }

    pub(super) fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    pub(super) fn batch(&self, rows: &[Record]) -> Result<RecordBatch> {
        let arrays = self.columns.iter().enumerate().map(|(at, (name, shape))| {
            let cells = rows.iter().map(|row| row.values().get(at));
            arrays::build(name, shape, &Vec::from_iter(cells))
        });
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        RecordBatch::try_new_with_options(self.schema(), arrays.collect::<Result<_>>()?, &options)
            .map_err(Error::internal)
    }
}

impl Shape {
    fn of(ty: &Type, as_string: bool) -> Self {
        match ty {
            _ if as_string => Self::Field(Type::Text),
            Type::List(item) => Self::List(Self::of(item, false).into()),
            _ => Self::Field(ty.clone()),
        }
    }

    /// What no type of Arrow's would hold exactly is text.
    pub fn data_type(&self) -> DataType {
        match self {
            Self::Row(members) => DataType::Struct(fields(members)),
            Self::List(item) => DataType::new_list(item.data_type(), true),
            Self::Field(Type::Boolean) => DataType::Boolean,
            Self::Field(Type::Integer) => DataType::Int64,
            Self::Field(Type::Float) => DataType::Float64,
            Self::Field(Type::Date) => DataType::Date32,
            Self::Field(Type::Timestamp) => {
                DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))
            }
            Self::Field(Type::Bytes) => DataType::Binary,
            &Self::Field(Type::Decimal {
                precision: precision @ (None | Some(..=DECIMAL_DIGITS)),
                scale: Some(scale @ ..=DECIMAL_DIGITS),
            }) => {
                let precision = precision.unwrap_or(DECIMAL_DIGITS).max(scale).max(1);
                DataType::Decimal128(precision as u8, scale as i8)
            }
            Self::Field(_) => DataType::Utf8,
        }
    }
}

pub(super) fn fields(members: &[(Name, Shape)]) -> Fields {
    let field = |(name, shape): &(Name, Shape)| Field::new(name.as_str(), shape.data_type(), true);
    members.iter().map(field).collect()
}

fn of_member(root: PathRoot<'_>, name: &str, select: &Selection) -> Result<Shape> {
    let Some(expansion) = select.expand.iter().find(|it| it.alias == name) else {
        return of_field(root, name);
    };
    let mut relations = root.action.relations.iter();
    let relation = relations.find(|it| it.name == expansion.relation);
    let relation = relation.ok_or_else(|| Error::internal(format!("no relation '{name}'")))?;
    let (inner, select) = (root.related(relation)?, &expansion.query.select);
    let members = inner.members(select).into_iter();
    let members = members.map(|name| Ok((name.clone(), of_member(inner, name, select)?)));
    let row = Shape::Row(members.collect::<Result<_>>()?);
    Ok(match relation.many {
        true => Shape::List(row.into()),
        false => row,
    })
}

fn of_group(root: PathRoot<'_>, name: &str, aggregation: &Aggregation) -> Result<Shape> {
    let Some(metric) = aggregation.metrics.iter().find(|it| it.name == name) else {
        return of_field(root, name);
    };
    let operand = match (metric.function, &metric.of) {
        (Aggregate::Count | Aggregate::CountDistinct, _) => return Ok(Shape::Field(Type::Integer)),
        (_, Some(Expr::Field(path))) => root.resolve(&path.to_string())?.field,
        _ => None,
    };
    let shape =
        operand.and_then(|it| Some(Shape::of(&metric.function.result(&it.ty)?, it.as_string)));
    shape.ok_or_else(|| Error::internal(format!("the metric '{name}' has no type")))
}

fn of_field(root: PathRoot<'_>, path: &str) -> Result<Shape> {
    let field = root.resolve(path)?.field;
    let field = field.ok_or_else(|| Error::internal(format!("'{path}' is not a field")))?;
    Ok(Shape::of(&field.ty, field.as_string))
}
