//! Each route's body, read into a canonical request.

use caprail_model::documents::{Edit, Filter, Operation, Pushed, Query, Request, Test};
use caprail_model::{Comparison, Direction, Error, Name, Record, Result, Type, Value};

use crate::json_object::JsonObject;

type Reader = fn(&Value) -> Result<Request>;

pub const ROUTES: [(&str, Reader); 9] = [
    ("document/get", get),
    ("document/create", create),
    ("document/replace", |body| write(body, Some(Edit::Replace))),
    ("document/patch", |body| write(body, Some(Edit::Patch))),
    ("document/delete", |body| write(body, None)),
    ("query/execute", query),
    ("watch", watch),
    ("replication/pull", pull),
    ("replication/push", push),
];

fn get(body: &Value) -> Result<Request> {
    let body = JsonObject::of(body, "the body", &["path", "ifMatch"])?;
    let (collection, id) = document_path(&body)?;
    let operation = Operation::Get(id, filters(&body, "ifMatch")?);
    Ok(Request {
        collection,
        operation,
    })
}

/// The path may be the collection's, and the id then comes from the data or from the server.
fn create(body: &Value) -> Result<Request> {
    let body = JsonObject::of(body, "the body", &["path", "data", "ifMatch"])?;
    if !filters(&body, "ifMatch")?.is_empty() {
        return Err(Error::bad_request(
            "a document that is yet to be created can meet no ifMatch; leave it out",
        ));
    }
    let (collection, id) = path(&body)?;
    let operation = Operation::Create(id, record(&body, "data")?);
    Ok(Request {
        collection,
        operation,
    })
}

/// Without an `edit` that takes data, it deletes.
fn write(body: &Value, edit: Option<fn(Record) -> Edit>) -> Result<Request> {
    let members: &[_] = match edit {
        Some(_) => &["path", "ifMatch", "data"],
        None => &["path", "ifMatch"],
    };
    let body = JsonObject::of(body, "the body", members)?;
    let (collection, id) = document_path(&body)?;
    let edit = edit.map_or(Ok(Edit::Delete), |edit| record(&body, "data").map(edit))?;
    let operation = Operation::Write(id, edit, filters(&body, "ifMatch")?);
    Ok(Request {
        collection,
        operation,
    })
}

fn query(body: &Value) -> Result<Request> {
    let members = [
        "collection",
        "filters",
        "orderBy",
        "limit",
        "startAfter",
        "showDeleted",
    ];
    let body = JsonObject::of(body, "the body", &members)?;
    let query = Query {
        filters: filters(&body, "filters")?,
        order: each(&body, "orderBy", order)?,
        limit: body.number("limit")?,
        after: token(&body, "startAfter")?,
        show_deleted: body.typed("showDeleted", &Type::Boolean)? == Some(true.into()),
    };
    on_collection(&body, Operation::Query(query))
}

fn watch(body: &Value) -> Result<Request> {
    let body = JsonObject::of(body, "the body", &["collection", "filters", "startAfter"])?;
    let (filters, after) = (filters(&body, "filters")?, token(&body, "startAfter")?);
    on_collection(&body, Operation::Watch { filters, after })
}

fn pull(body: &Value) -> Result<Request> {
    let body = JsonObject::of(body, "the body", &["collection", "checkpoint", "limit"])?;
    let (checkpoint, limit) = (token(&body, "checkpoint")?, body.number("limit")?);
    on_collection(&body, Operation::Pull { checkpoint, limit })
}

fn push(body: &Value) -> Result<Request> {
    let body = JsonObject::of(body, "the body", &["collection", "changes"])?;
    if body.get("changes").is_none() {
        return Err(Error::bad_request("the body needs changes, a list"));
    }
    on_collection(&body, Operation::Push(each(&body, "changes", pushed)?))
}

fn pushed(change: &Value) -> Result<Pushed> {
    let change = JsonObject::of(change, "a change", &["action", "document", "baseVersion"])?;
    let document = record(&change, "document")?;
    let id = document.get("id").and_then(Value::as_str);
    let id = id.ok_or_else(|| Error::bad_request("a change's document needs an id, a string"))?;
    Ok(Pushed {
        id: id.into(),
        base_version: change.number("baseVersion")?.unwrap_or(0),
        data: match change.required("action", "create, update or delete")? {
            "create" | "update" => Some(document),
            "delete" => None,
            other => {
                return Err(Error::bad_request(format!(
                    "no action '{other:.60}' among create, update and delete"
                )));
            }
        },
    })
}

fn on_collection(body: &JsonObject<'_>, operation: Operation) -> Result<Request> {
    let collection = body.required("collection", "a path such as users/ada/chats")?;
    let collection = collection.trim_matches('/').into();
    Ok(Request {
        collection,
        operation,
    })
}

/// Collections and ids alternate, so a path with an even number of segments ends in an id.
fn path(body: &JsonObject<'_>) -> Result<(Name, Option<Name>)> {
    let path = body.required("path", "a collection and an id, such as users/ada")?;
    let path = path.trim_matches('/');
    Ok(
        match path
            .rsplit_once('/')
            .filter(|_| path.matches('/').count() % 2 == 1)
        {
            Some((collection, id)) => (collection.into(), Some(id.into())),
            None => (path.into(), None),
        },
    )
}

fn document_path(body: &JsonObject<'_>) -> Result<(Name, Name)> {
    match path(body)? {
        (collection, Some(id)) => Ok((collection, id)),
        (path, None) => Err(Error::bad_request(format!(
            "'{path:.200}' is the path of a collection; add a '/' and the document's id"
        ))),
    }
}

fn filters(body: &JsonObject<'_>, name: &str) -> Result<Vec<Filter>> {
    each(body, name, |item| {
        let filter = JsonObject::of(item, "a filter", &["field", "op", "value"])?;
        let field = filter.required("field", "a field's name")?;
        // Null is a value here, so a value that was left out must not pass for it.
        let value = match item {
            Value::Record(members) => members.get("value").cloned(),
            _ => None,
        };
        let wrong = |what: &str| Error::bad_request(format!("the filter on '{field:.60}' {what}"));
        let test = match (filter.required("op", "such as ==")?, value) {
            (_, None) => return Err(wrong("needs a value")),
            ("==", Some(value)) => Test::Compare(Comparison::Eq, value),
            ("!=", Some(value)) => Test::Compare(Comparison::Ne, value),
            (">", Some(value)) => Test::Compare(Comparison::Gt, value),
            (">=", Some(value)) => Test::Compare(Comparison::Ge, value),
            ("<", Some(value)) => Test::Compare(Comparison::Lt, value),
            ("<=", Some(value)) => Test::Compare(Comparison::Le, value),
            ("in", Some(Value::List(values))) => Test::In(values),
            ("in", _) => return Err(wrong("takes a list for 'in'")),
            ("exists", Some(Value::Boolean(wanted))) => Test::Exists(wanted),
            ("exists", _) => return Err(wrong("takes true or false for 'exists'")),
            _ => {
                return Err(wrong(
                    "has none of the ops ==, !=, >, >=, <, <=, in and exists",
                ));
            }
        };
        Ok(Filter {
            field: field.into(),
            test,
        })
    })
}

fn order(item: &Value) -> Result<(Name, Direction)> {
    let item = JsonObject::of(item, "an item of orderBy", &["field", "direction"])?;
    let direction = match item.text("direction")? {
        None | Some("asc" | "ASC") => Direction::Ascending,
        Some("desc" | "DESC") => Direction::Descending,
        Some(other) => {
            return Err(Error::bad_request(format!(
                "direction is asc or desc, not '{other:.60}'"
            )));
        }
    };
    Ok((item.required("field", "a field's name")?.into(), direction))
}

fn each<T>(
    body: &JsonObject<'_>,
    name: &str,
    read: impl Fn(&Value) -> Result<T>,
) -> Result<Vec<T>> {
    match body.get(name) {
        None => Ok(Vec::new()),
        Some(Value::List(items)) => items.iter().map(read).collect(),
        Some(_) => Err(Error::bad_request(format!("{name} must be a list"))),
    }
}

fn record(owner: &JsonObject<'_>, name: &str) -> Result<Record> {
    match owner.get(name) {
        Some(Value::Record(record)) => Ok(Record::clone(record)),
        _ => Err(Error::bad_request(format!("{name} must be a JSON object"))),
    }
}

/// A cursor, a position or a checkpoint. An empty one is none.
fn token(body: &JsonObject<'_>, name: &str) -> Result<Option<Name>> {
    Ok(body
        .text(name)?
        .filter(|token| !token.is_empty())
        .map(Name::from))
}
