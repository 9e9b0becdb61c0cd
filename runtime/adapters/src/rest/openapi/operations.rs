//! The operations on an Action's paths.

use caprail_model::{ActionKind, ActionView, Parameter, Verb};
use serde_json::{Map, Value, json};

use super::parameters;
use super::schemas::{array, described_as, object, or_null, reference};
use crate::http::{problem, reply::JSON};
use crate::rest::export::{ARROW, CSV, NDJSON, PARQUET};

const IF_MATCH: &str = "Write only if the row still has this ETag";

/// A path, the parameters that its operations share, and those by their methods.
pub type PathItem = (String, Vec<Value>, Vec<(&'static str, Value)>);

pub fn problem() -> Value {
    json!({
        "description": "An error",
        "content": {problem::MEDIA_TYPE: {"schema": reference("caprail.Problem")}},
    })
}

pub struct OperationBuilder<'a> {
    pub action: &'a ActionView,
    /// The Action's name as an identifier.
    pub id: &'a str,
}

impl OperationBuilder<'_> {
    pub fn on_collection(&self) -> Vec<(&'static str, Value)> {
        match self.action.kind {
            ActionKind::Single => vec![("get", self.single())],
            ActionKind::Command => vec![("post", self.run())],
            _ => self.allowed([
                ("get", Verb::List, self.list()),
                ("post", Verb::Create, self.create()),
            ]),
        }
    }

    pub fn on_row(&self) -> Vec<(&'static str, Value)> {
        self.allowed([
            ("get", Verb::Get, self.get()),
            ("put", Verb::Update, self.update("replace", "replacement")),
            ("patch", Verb::Update, self.update("update", "patch")),
            ("delete", Verb::Delete, self.delete()),
        ])
    }

    fn allowed<const N: usize>(
        &self,
        all: [(&'static str, Verb, Value); N],
    ) -> Vec<(&'static str, Value)> {
        let allowed = all
            .into_iter()
            .filter(|(_, verb, _)| self.action.allows(*verb));
        allowed
            .map(|(method, _, operation)| (method, operation))
            .collect()
    }

    fn list(&self) -> Value {
        let page = object(json!({
            "success": {"type": "boolean", "const": true},
            "data": array(self.row()),
            "page": reference("caprail.Page"),
        }));
        let response = json!({
            "description": "A page of rows. As NDJSON, CSV, Parquet or Arrow, every row",
            "content": {
                JSON: {"schema": page},
                NDJSON: {"schema": self.row()},
                CSV: {"schema": {"type": "string"}},
                PARQUET: {"schema": {"type": "string", "format": "binary"}},
                ARROW: {"schema": {"type": "string", "format": "binary"}},
            },
        });
        let mut operation = self.operation(
            "list",
            parameters::listing(self.action),
            json!({"200": response}),
        );
        operation["x-restrictions"] = json!(self.action.restrictions);
        operation
    }

    fn single(&self) -> Value {
        let responses = json!({"200": success("The row", self.row())});
        self.operation("get", parameters::selection(self.action), responses)
    }

    fn get(&self) -> Value {
        let mut options = parameters::selection(self.action);
        options.push(parameters::header(
            "If-None-Match",
            "The ETag of a cached copy",
        ));
        let responses = json!({
            "200": tagged(success("The row", self.row())),
            "304": {"description": "The cached copy is current"},
        });
        self.operation("get", options, responses)
    }

    fn create(&self) -> Value {
        let one_or_many = |one: Value| json!({"oneOf": [one, array(one.clone())]});
        let mut created = tagged(success(
            "The new row, or rows",
            one_or_many(self.written_row()),
        ));
        created["headers"]["Location"] = header("The path of a single new row");
        let options = parameters::selection(self.action);
        let mut operation = self.operation("create", options, json!({"201": created}));
        operation["requestBody"] = body(one_or_many(self.input("new")), true);
        operation
    }

    fn update(&self, verb: &str, input: &str) -> Value {
        let mut options = parameters::selection(self.action);
        options.push(parameters::header("If-Match", IF_MATCH));
        let responses = json!({"200": tagged(success("The row as it now is", self.written_row()))});
        let mut operation = self.operation(verb, options, responses);
        operation["requestBody"] = body(self.input(input), true);
        operation
    }

    fn delete(&self) -> Value {
        let options = vec![parameters::header("If-Match", IF_MATCH)];
        self.operation(
            "delete",
            options,
            json!({"204": {"description": "The row is deleted"}}),
        )
    }

    fn run(&self) -> Value {
        let outcome = object(json!({
            "affected": {"type": "integer"},
            "rows": array(json!({"type": "object"})),
        }));
        let (arguments, required) = self.arguments();
        let responses = json!({"200": success("What the statement did", outcome)});
        let mut operation = self.operation("run", Vec::new(), responses);
        operation["parameters"] = json!([]);
        operation["requestBody"] = body(arguments, required);
        operation
    }

    /// The schema of the parameters as an object, and whether any is required.
    pub fn arguments(&self) -> (Value, bool) {
        let (mut properties, mut required) = (Map::new(), Vec::new());
        for parameter in self.outside_the_path() {
            let schema = described_as(
                parameters::schema(parameter),
                parameter.description.as_deref(),
            );
            properties.insert(parameter.name.to_string(), schema);
            required.extend(parameter.required.then_some(&parameter.name));
        }
        let arguments = json!({
            "type": "object",
            "required": required,
            "properties": properties,
            "additionalProperties": false,
        });
        (arguments, !required.is_empty())
    }

    pub fn operation(&self, verb: &str, mut options: Vec<Value>, mut responses: Value) -> Value {
        let action = self.action;
        options.retain(|option| {
            action
                .parameters
                .iter()
                .all(|it| option["name"] != it.name.as_str())
        });
        let declared = self
            .outside_the_path()
            .map(|it| parameters::declared(action, it));
        for class in ["4XX", "5XX"] {
            responses[class] = json!({"$ref": "#/components/responses/Problem"});
        }
        let operation = json!({
            "operationId": format!("{verb}_{}", self.id),
            "summary": format!("{}{} {}", verb[..1].to_uppercase(), &verb[1..], action.name),
            "tags": [action.name],
            "parameters": declared.chain(options).collect::<Vec<_>>(),
            "responses": responses,
        });
        described_as(operation, action.description.as_deref())
    }

    fn outside_the_path(&self) -> impl Iterator<Item = &Parameter> {
        let all = self.action.parameters.iter();
        all.filter(|parameter| !parameters::in_path(self.action, parameter))
    }

    fn row(&self) -> Value {
        reference(&self.action.name)
    }

    fn written_row(&self) -> Value {
        match self.action.may_hide_writes {
            true => described_as(
                or_null(self.row()),
                Some("Null if the caller may not read it"),
            ),
            false => self.row(),
        }
    }

    fn input(&self, kind: &str) -> Value {
        reference(&format!("{}.{kind}", self.action.name))
    }
}

fn success(description: &str, data: Value) -> Value {
    let envelope = object(json!({"success": {"type": "boolean", "const": true}, "data": data}));
    json!({"description": description, "content": {JSON: {"schema": envelope}}})
}

fn tagged(mut response: Value) -> Value {
    response["headers"]["ETag"] = header("The row's version, for If-Match");
    response
}

pub fn header(description: &str) -> Value {
    json!({"description": description, "schema": {"type": "string"}})
}

pub fn body(schema: Value, required: bool) -> Value {
    json!({"required": required, "content": {JSON: {"schema": schema}}})
}
