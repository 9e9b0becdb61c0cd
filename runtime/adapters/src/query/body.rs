//! The JSON body that `plan` and `find` share. A member that is null counts as absent.

use caprail_model::{
    Direction, Error, ErrorKind, Expr, Paging, Query, Record, Result, Session, Sort, Type, Value,
    Verb, limits,
};

use super::language;
use crate::field_path::PathRoot;
use crate::json_object::JsonObject;

pub struct QueryBody<'a> {
    pub action: &'a str,
    pub arguments: Record,
    pub query: Query,
    /// The query as it was written.
    pub text: &'a str,
    pub expand_paths: Vec<String>,
}

pub fn read<'a>(body: &'a Value, session: &dyn Session) -> Result<QueryBody<'a>> {
    let members = ["rootType", "query", "page", "sort", "realm", "arguments"];
    let body = JsonObject::of(body, "the body", &members)?;
    let tenant = session.tenant().as_str();
    if let Some(realm) = body.text("realm")?.filter(|realm| *realm != tenant) {
        let message = format!("the realm '{realm}' is not the caller's tenant; leave it out");
        return Err(Error::new(ErrorKind::Forbidden, message));
    }
    let action = body.required("rootType", "the name of an Action")?;
    let surface = session.surface();
    let root = PathRoot {
        surface,
        action: surface.action(action)?,
    };
    if !root.action.accepts(Verb::List) {
        let message = format!("the rootType '{action}' has no rows that can be listed");
        return Err(Error::bad_request(message));
    }
    let text = body.text("query")?.unwrap_or_default();
    let parsed = language::parse(root, text)?;
    let query = Query {
        select: parsed.select,
        filter: parsed.filter,
        aggregation: None,
        sort: body
            .get("sort")
            .map_or(Ok(Vec::new()), |list| sorts(root, list))?,
        page: body
            .get("page")
            .map(paging)
            .transpose()?
            .unwrap_or_default(),
    };
    Ok(QueryBody {
        action,
        arguments: match body.get("arguments") {
            Some(Value::Record(arguments)) => Record::clone(arguments),
            Some(_) => return Err(Error::bad_request("arguments must be a JSON object")),
            None => Record::default(),
        },
        query,
        text,
        expand_paths: parsed.expand_paths,
    })
}

fn paging(page: &Value) -> Result<Paging> {
    let page = JsonObject::of(page, "page", &["limit", "skip", "after", "count"])?;
    Ok(Paging {
        limit: page.number("limit")?,
        offset: page.number("skip")?.unwrap_or(0),
        after: page.text("after")?.map(String::from),
        count: page.typed("count", &Type::Boolean)? == Some(true.into()),
    })
}

fn sorts(root: PathRoot<'_>, list: &Value) -> Result<Vec<Sort>> {
    let items = match list {
        Value::List(items) if items.len() <= limits::LIST_ITEMS => items,
        _ => {
            return Err(Error::bad_request(format!(
                "sort must be an array of objects with a field and a dir, within the limit of {}",
                limits::LIST_ITEMS
            )));
        }
    };
    let sort = |item| {
        let item = JsonObject::of(item, "an item of sort", &["field", "dir"])?;
        let direction = match item.text("dir")?.map(str::to_ascii_uppercase).as_deref() {
            None | Some("ASC") => Direction::Ascending,
            Some("DESC") => Direction::Descending,
            Some(other) => {
                return Err(Error::bad_request(format!(
                    "dir takes ASC or DESC, not '{other}'"
                )));
            }
        };
        let by = Expr::Field(root.field(item.required("field", "the name of a field")?)?);
        Ok(Sort { by, direction })
    };
    items.iter().map(sort).collect()
}
