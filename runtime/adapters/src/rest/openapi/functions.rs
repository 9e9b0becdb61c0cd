//! The three paths of a function.

use caprail_model::ActionView;
use caprail_model::execution::{self, DETAIL, OUTCOME, SUMMARY};
use serde_json::{Map, Value, json};

use super::operations::{OperationBuilder, PathItem, body, header};
use super::parameters;
use super::schemas::{self, array, object};
use crate::http::reply::JSON;

const STATUSES: [&str; 4] = ["PENDING", "RUNNING", "COMPLETED", "FAILED"];

pub fn paths(builder: &OperationBuilder<'_>, action: &ActionView) -> Vec<PathItem> {
    let operation = |verb, options: Vec<Value>, response| {
        let mut operation = builder.operation(verb, Vec::new(), json!({"200": response}));
        operation["parameters"] = options.into();
        operation
    };
    let outcome = response(
        "The execution, also if the function failed",
        record(OUTCOME),
    );
    let mut execute = operation("execute", Vec::new(), outcome);
    execute["requestBody"] = request(builder, action);

    let mut page = response("A page of executions, newest first", array(record(SUMMARY)));
    page["headers"]["Link"] = header("The next page, if there is one");
    let mut paging = parameters::paging(&action.restrictions);
    paging.retain(|option| option["name"] != "count");
    let list = operation("list", paging, page);

    let get = operation("get", Vec::new(), response("The execution", record(DETAIL)));
    // A parameter's name has no hyphen, so this is none of the Action's own.
    let uuid = json!({"type": "string", "format": "uuid"});
    let id = json!({"name": "execution-id", "in": "path", "required": true, "schema": uuid});

    let below = |route| format!("/{}/{route}", action.path);
    vec![
        (below("execute"), Vec::new(), vec![("post", execute)]),
        (below("executions"), Vec::new(), vec![("get", list)]),
        (
            below("executions/{execution-id}"),
            vec![id],
            vec![("get", get)],
        ),
    ]
}

fn request(builder: &OperationBuilder<'_>, action: &ActionView) -> Value {
    let (input, required) = match action.takes_any_input() {
        true => (json!({"type": ["object", "null"]}), false),
        false => builder.arguments(),
    };
    let mut schema =
        json!({"type": "object", "properties": {"input": input}, "additionalProperties": false});
    if required {
        schema["required"] = json!(["input"]);
    }
    body(schema, required)
}

fn record(names: &[&str]) -> Value {
    let members = names
        .iter()
        .map(|name| schemas::member(&execution::field(name)));
    let mut record = object(members.collect::<Map<_, _>>().into());
    record["properties"]["status"]["enum"] = json!(STATUSES);
    record
}

fn response(description: &str, schema: Value) -> Value {
    json!({"description": description, "content": {JSON: {"schema": schema}}})
}
