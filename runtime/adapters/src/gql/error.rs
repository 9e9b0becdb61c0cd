//! The entries of a response's `errors`.

use apollo_compiler::parser::LineColumn;
use caprail_model::{Error, Name};
use serde_json::json;

use crate::http::error;

#[derive(Debug)]
pub struct GraphqlError {
    pub error: Box<Error>,
    pub location: Option<LineColumn>,
    /// The key of the root field that it made null.
    pub field: Option<Name>,
    /// The field is that of an Action which is not ready, and so keeps its own status.
    pub not_ready: bool,
}

impl GraphqlError {
    pub fn at(error: Error, location: Option<LineColumn>) -> Self {
        Self {
            error: error.into(),
            location,
            field: None,
            not_ready: false,
        }
    }

    pub fn to_json(&self) -> serde_json::Value {
        let mut json = json!({"message": self.error.message});
        if let Some(location) = self.location {
            json["locations"] = json!([location]);
        }
        if let Some(field) = &self.field {
            json["path"] = json!([field]);
        }
        json["extensions"] = error::details(&self.error);
        json
    }
}

impl From<GraphqlError> for Vec<GraphqlError> {
    fn from(error: GraphqlError) -> Self {
        vec![error]
    }
}
