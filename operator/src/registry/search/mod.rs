//! OData's query options over objects in memory. A search is one pass, and renders only the page that it returns.

mod evaluate;
mod schema;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::sync::Arc;
use std::time::Instant;

use caprail_crds::{API_VERSION, Kind};
use caprail_filter::{Binder, Item, Options, unsupported};
use caprail_model::{Condition, Direction, Error, ErrorKind, Result, Sort, limits};
use chrono::Utc;
use kube::api::DynamicObject;
use serde_json::{Value, json};

use self::evaluate::{Compiler, Row};
use self::schema::Schema;
use super::objects::is_deleted;

/// Runs a query string over objects that are in order of namespace and name, which breaks every tie.
pub fn search(kind: Kind, objects: &[Arc<DynamicObject>], query: &str) -> Result<Value> {
    let pairs = decode(query)?;
    let options = Options::parse(pairs.iter().map(|(name, value)| (&**name, &**value)))?;
    if let Some(other) = options.beyond(&[
        "$filter", "$search", "$select", "$orderby", "$top", "$skip", "$count",
    ]) {
        return Err(unsupported(format_args!("{other} in the registry")));
    }
    let limit = options.top.unwrap_or(limits::DEFAULT_PAGE);
    if limit > limits::MAX_PAGE {
        let most = limits::MAX_PAGE;
        return Err(Error::bad_request(format!(
            "Top value {limit} exceeds maximum {most}"
        )));
    }
    let projection = Projection::new(kind, &options.select)?;
    let found = matching(kind, objects, &options)?;

    let skip = options.skip.unwrap_or_default() as usize;
    let page = found.iter().skip(skip).take(limit as usize);
    let page: Vec<_> = page.map(|object| projection.of(object)).collect();
    let end = skip + page.len();
    let mut response = json!({"@odata.count": found.len(), "value": page});
    if options.top.is_none() && end < found.len() {
        let kept = pairs
            .iter()
            .filter(|(name, _)| Options::system_name(name) != Some("$skip"));
        let mut link = form_urlencoded::Serializer::for_suffix(String::from("?"), 1);
        link.extend_pairs(kept)
            .append_pair("$skip", &end.to_string());
        response["@odata.nextLink"] = link.finish().into();
    }
    Ok(response)
}

/// One object, under a query string that may hold `$select`.
pub(super) fn select(kind: Kind, object: &DynamicObject, query: &str) -> Result<Value> {
    let pairs = decode(query)?;
    let options = Options::parse(pairs.iter().map(|(name, value)| (&**name, &**value)))?;
    options.allow_only(&["$select"], "a single object")?;
    match options.custom.first() {
        Some((name, _)) => Err(Options::unknown(name, [])),
        None => Ok(Projection::new(kind, &options.select)?.of(object)),
    }
}

/// The object as a manifest. The API server leaves the type out of the items of a list.
pub(super) fn document(kind: Kind, object: &DynamicObject) -> Value {
    let mut document =
        json!({"apiVersion": API_VERSION, "kind": kind, "metadata": object.metadata});
    for part in ["spec", "status"] {
        document[part] = object.data[part].clone();
    }
    document
}

pub(super) fn too_slow() -> Error {
    let seconds = limits::QUERY_TIME.as_secs();
    Error::new(
        ErrorKind::Timeout,
        format!("the request took longer than the limit of {seconds} s"),
    )
}

fn decode(query: &str) -> Result<Vec<(String, String)>> {
    if query.len() > limits::URL_BYTES {
        let limit = limits::URL_BYTES >> 10;
        return Err(Error::bad_request(format!(
            "the URL is longer than the limit of {limit} KiB"
        )));
    }
    Ok(form_urlencoded::parse(query.as_bytes())
        .into_owned()
        .collect())
}

/// Whether the search is among the soft-deleted objects, and not the others.
fn wants_deleted(options: &Options) -> Result<bool> {
    options
        .custom
        .iter()
        .try_fold(false, |_, (name, value)| match *name {
            "deleted" => value
                .parse()
                .map_err(|_| Error::bad_request("deleted takes true or false")),
            _ => Err(Options::unknown(name, ["deleted"])),
        })
}

fn matching<'o>(
    kind: Kind,
    objects: &'o [Arc<DynamicObject>],
    options: &Options,
) -> Result<Vec<&'o DynamicObject>> {
    let deadline = Instant::now() + limits::QUERY_TIME;
    let (schema, deleted) = (Schema::of(kind), wants_deleted(options)?);
    let mut binder = Binder::new(options, Utc::now());
    let compiler = Compiler::new(schema);
    let test = compiler.condition(&Condition::And(binder.filter(options, &schema)?))?;
    let sort = binder.sort(options, &schema)?;
    let keys = sort.iter().map(|Sort { by, .. }| compiler.value(by));
    let keys = keys.collect::<Result<Vec<_>>>()?;

    let mut found = Vec::new();
    for object in objects
        .iter()
        .filter(|object| is_deleted(kind, object) == deleted)
    {
        if Instant::now() > deadline {
            return Err(too_slow());
        }
        let row = Row::of(object);
        if test(&row) {
            let values: Vec<_> = keys.iter().map(|(key, _)| key(&row)).collect();
            found.push((values, object.as_ref()));
        }
    }
    found.sort_by(|(left, _), (right, _)| {
        let mut orders = left
            .iter()
            .zip(right)
            .zip(&sort)
            .map(|((left, right), by)| match by.direction {
                Direction::Ascending => evaluate::rank(left, right),
                Direction::Descending => evaluate::rank(right, left),
            });
        orders
            .find(|order| order.is_ne())
            .unwrap_or(Ordering::Equal)
    });
    Ok(found.into_iter().map(|(_, object)| object).collect())
}

/// The members that `$select` asks for: each as it was written, and where the object has it. None is all.
struct Projection<'a> {
    kind: Kind,
    members: Vec<(&'a [&'a str], caprail_model::Path)>,
}

impl<'a> Projection<'a> {
    fn new(kind: Kind, items: &'a [Item<'a>]) -> Result<Self> {
        let mut members = Vec::new();
        for Item { at, path } in items.iter().filter(|item| item.path != ["*"]) {
            let found = Schema::of(kind)
                .resolve(path)
                .map_err(|error| at.locate(error))?;
            members.push((path.as_slice(), found));
        }
        if members.len() < items.len() {
            members.clear();
        }
        Ok(Self { kind, members })
    }

    fn of(&self, object: &DynamicObject) -> Value {
        let document = document(self.kind, object);
        if self.members.is_empty() {
            return document;
        }
        let mut selected = json!({});
        for (written, path) in &self.members {
            let slot = written.iter().fold(&mut selected, |parent, name| {
                if !parent.is_object() {
                    *parent = json!({});
                }
                &mut parent[name]
            });
            *slot = evaluate::descend(&document, &path.0).clone();
        }
        selected
    }
}
