//! Reading the members of a JSON body. One that is null counts as absent.

use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, Record, Result, Type, Value};

/// A JSON object that has no unknown member.
pub struct JsonObject<'a> {
    record: &'a Record,
    what: &'static str,
}

impl<'a> JsonObject<'a> {
    pub fn of(value: &'a Value, what: &'static str, members: &[&str]) -> Result<Self> {
        let all = || members.join(", ");
        let Value::Record(record) = value else {
            let message = format!("{what} must be a JSON object, whose members are {}", all());
            return Err(Error::bad_request(message));
        };
        match record
            .names()
            .iter()
            .find(|name| !members.contains(&name.as_str()))
        {
            Some(name) => Err(Error::bad_request(format!(
                "no member '{name}' in {what}, which takes {}{}",
                all(),
                did_you_mean(name, members.iter().copied())
            ))),
            None => Ok(Self { record, what }),
        }
    }

    pub fn get(&self, name: &str) -> Option<&'a Value> {
        self.record.get(name).filter(|value| !value.is_null())
    }

    pub fn text(&self, name: &str) -> Result<Option<&'a str>> {
        let error = || Error::bad_request(format!("{name} must be a string"));
        self.get(name)
            .map(|value| value.as_str().ok_or_else(error))
            .transpose()
    }

    pub fn required(&self, name: &str, meaning: &str) -> Result<&'a str> {
        let error = || Error::bad_request(format!("{} needs {name}: {meaning}", self.what));
        self.text(name)?.ok_or_else(error)
    }

    pub fn typed(&self, name: &str, ty: &Type) -> Result<Option<Value>> {
        let value = self.get(name).map(|value| value.coerce(ty)).transpose();
        value.map_err(|mismatch| Error::bad_request(format!("{name} {mismatch}")))
    }

    pub fn number(&self, name: &str) -> Result<Option<u64>> {
        let Some(Value::Integer(number)) = self.typed(name, &Type::Integer)? else {
            return Ok(None);
        };
        let error = |_| Error::bad_request(format!("{name} cannot be negative"));
        number.try_into().map(Some).map_err(error)
    }
}
