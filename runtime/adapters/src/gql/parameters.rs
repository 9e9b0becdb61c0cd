//! The parameters of a GraphQL request, from a URL or a body.

use caprail_model::{Error, Name, Record, Result, Value, limits};

use crate::http::{Exchange, body};

pub struct Parameters {
    pub query: Name,
    pub operation_name: Option<Name>,
    pub variables: Record,
    /// The body is of a size that only a mutation may have.
    pub bulk: bool,
}

impl Parameters {
    pub fn from_url(exchange: &Exchange) -> Result<Self> {
        let mut members = Record::default();
        for (name, text) in exchange.query()? {
            let value = match &*name {
                _ if text.is_empty() => continue,
                "query" | "operationName" => Value::from(&*text),
                "variables" | "extensions" => Value::from_json(text.as_bytes())?,
                _ => continue,
            };
            if members.get(&name).is_some() {
                return Err(Error::bad_request(format!("'{name}' is given twice")));
            }
            members.set(&name, value);
        }
        Self::new(members, false)
    }

    pub async fn from_body(exchange: &Exchange, limit: usize) -> Result<Self> {
        let body = exchange.body(limit).await?;
        match Value::from_json(&body)? {
            Value::Record(members) => Self::new(*members, body.len() > limits::BODY_BYTES),
            _ => Err(Error::bad_request(
                r#"the body must be one JSON object, such as {"query": "{ __typename }"}"#,
            )),
        }
    }

    pub fn new(members: Record, bulk: bool) -> Result<Self> {
        let (mut query, mut operation_name, mut variables) = (None, None, None);
        for (name, value) in members {
            let wrong = |kind| Err(Error::bad_request(format!("'{name}' must be {kind}")));
            match (name.as_str(), value) {
                (_, Value::Null) | ("extensions", Value::Record(_)) => {}
                ("query", Value::Text(text)) => query = Some(text),
                ("operationName", Value::Text(text)) => operation_name = Some(text),
                ("variables", Value::Record(values)) => variables = Some(*values),
                ("query" | "operationName", _) => return wrong("a string"),
                ("variables" | "extensions", _) => return wrong("an object"),
                _ => {}
            }
        }
        let query = query.ok_or_else(|| {
            Error::bad_request("'query' is missing: it holds the document, such as { __typename }")
        })?;
        if query.len() > limits::BODY_BYTES {
            return Err(body::too_large(limits::BODY_BYTES));
        }
        Ok(Self {
            query,
            operation_name: operation_name.filter(|name| !name.is_empty()),
            variables: variables.unwrap_or_default(),
            bulk,
        })
    }
}
