//! One document: as it is stored, and as callers see it.

use std::borrow::Cow;

use caprail_model::documents::RESERVED;
use caprail_model::{Error, ErrorKind, Name, Record, Result, Value, limits};
use caprail_sources::documents::DocumentTables;

use super::order_key;

#[derive(Clone, Default)]
pub(super) struct Document {
    pub id: Name,
    pub seq: i64,
    /// 0 for one that does not exist.
    pub version: i64,
    pub created_at: i64,
    pub updated_at: i64,
    pub deleted: bool,
    /// Without the reserved fields. A tombstone has none.
    pub data: Record,
}

impl Document {
    /// What stands for a document that was never written, or whose tombstone has been purged.
    pub fn absent(id: &str) -> Self {
        Self {
            id: id.into(),
            deleted: true,
            ..Self::default()
        }
    }

    /// Reads the stored columns from the id to the data.
    pub fn read(row: &[Value]) -> Result<Self> {
        use Value::{Integer, Text};
        let [
            Text(id),
            Integer(seq),
            Integer(version),
            Integer(created),
            Integer(updated),
            deleted,
            Text(data),
            ..,
        ] = row
        else {
            return Err(Error::internal(
                "a stored document has other columns than its format",
            ));
        };
        let Ok(Value::Record(data)) = Value::from_json(data.as_bytes()) else {
            return Err(Error::internal(
                "a stored document's data is no JSON object",
            ));
        };
        Ok(Self {
            id: id.clone(),
            seq: *seq,
            version: *version,
            created_at: *created,
            updated_at: *updated,
            deleted: *deleted != Integer(0),
            data: *data,
        })
    }

    /// The stored columns from the id on.
    pub fn columns(&self) -> Result<Vec<Value>> {
        let data = Value::from(self.data.clone()).to_json();
        if data.len() > limits::BODY_BYTES {
            let (id, limit) = (&self.id, limits::BODY_BYTES >> 20);
            let message =
                format!("the document '{id}' would be larger than the limit of {limit} MiB");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let fields = self.reserved().filter(|(name, _)| *name != "id");
        let fields = fields.map(|(name, value)| (name, Cow::Owned(value)));
        let own = self
            .data
            .iter()
            .map(|(name, value)| (name.as_str(), Cow::Borrowed(value)));
        let keys = fields.chain(own).map(|(name, value)| {
            (
                DocumentTables::json_key(name),
                order_key::stored(order_key::of(&value)),
            )
        });
        let keys = Value::from(keys.collect::<Record>()).to_json();
        let numbers = [self.seq, self.version, self.created_at, self.updated_at];
        Ok(([Value::Text(self.id.clone())].into_iter())
            .chain(numbers.map(Value::from))
            .chain([
                i64::from(self.deleted).into(),
                data.into(),
                Value::Json(keys.into()),
            ])
            .collect())
    }

    pub fn record(&self, collection: &str) -> Record {
        let mut members: Vec<_> = self.reserved().collect();
        members.insert(1, ("collection", collection.into()));
        let own = self
            .data
            .iter()
            .map(|(name, value)| (name.as_str(), value.clone()));
        members.into_iter().chain(own).collect()
    }

    fn reserved(&self) -> impl Iterator<Item = (&str, Value)> {
        [
            ("id", Value::Text(self.id.clone())),
            ("version", self.version.into()),
            ("createdAt", self.created_at.into()),
            ("updatedAt", self.updated_at.into()),
            ("deleted", self.deleted.into()),
        ]
        .into_iter()
    }
}

/// Written data as it will read back: plain JSON, without the reserved fields.
pub(super) fn own_fields(id: &str, data: &Record) -> Result<Record> {
    if let Some(other) = data.get("id").filter(|given| given.as_str() != Some(id)) {
        return Err(Error::bad_request(format!(
            "the data has the id {:.60}, but the document's is '{id}'; leave it out",
            other.to_json()
        )));
    }
    let own = data
        .iter()
        .filter(|(name, _)| !RESERVED.contains(&name.as_str()));
    let own: Record = own
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect();
    match Value::from_json(Value::from(own).to_json().as_bytes())? {
        Value::Record(own) => Ok(*own),
        _ => Err(Error::internal("an object did not read back as one")),
    }
}
