//! What the path of a URL addresses, and where that lies in the canonical response.

use std::borrow::Cow;

use caprail_filter::{Argument, Binder, Node, Options, Segment, unsupported};
use caprail_model::suggest::did_you_mean;
use caprail_model::{
    Error, ErrorKind, Expansion, Field, Name, Record, Relation, Response, Result, Value,
};

use super::model::{Model, Property, Table};

pub struct Resource<'a> {
    pub arguments: Record,
    pub root: PathNode<'a>,
    /// The navigation properties that lead on from the root.
    pub navigations: Vec<(&'a Relation, PathNode<'a>)>,
    pub addressed: Addressed<'a>,
}

pub struct PathNode<'a> {
    pub table: Table<'a>,
    /// `None` for a collection. Empty where there is one row without a key being given.
    pub key: Option<Vec<Value>>,
}

#[derive(Clone, Copy)]
pub enum Addressed<'a> {
    Rows,
    Count,
    Property(&'a Field),
    /// A property followed by `/$value`.
    Raw(&'a Field),
}

pub enum ResourceData {
    Many {
        rows: Vec<Record>,
        total: Option<u64>,
        cursor: Option<String>,
    },
    /// `None` for a to-one relation that leads nowhere.
    One(Option<Record>),
}

pub fn parse<'t>(first: &'t str, rest: &'t [Cow<'t, str>]) -> Result<Vec<Segment<'t>>> {
    let later = rest.iter().map(
        |text| match text.starts_with(|c: char| c.is_ascii_digit()) {
            true => Err(unsupported(format_args!(
                "a key or an index as the segment '{text}'"
            ))),
            false => Segment::parse(text),
        },
    );
    [Segment::parse(first)].into_iter().chain(later).collect()
}

/// The parameters that are given in the query string, as `id=1` or `@id=1`. Any other custom option is refused.
pub fn custom_arguments<'t>(
    model: &Model,
    first: &Segment,
    options: &Options<'t>,
) -> Result<Vec<Argument<'t>>> {
    if matches!(first.name, "$all" | "$crossjoin" | "$entity") {
        return Err(unsupported(first.name));
    }
    let parameters = model.table(first.name)?.parameters();
    let plain = options
        .custom
        .iter()
        .map(|&(name, text)| match parameters.name(name) {
            Some(_) => Ok((name, Node::parse(name, text)?)),
            None => Err(Options::unknown(name, parameters.identifiers())),
        });
    // After parentheses, an alias means only what they say.
    let aliased = (options.aliases.iter())
        .map(|(alias, node)| (&alias[1..], node))
        .filter(|(name, _)| first.arguments.is_none() && parameters.name(name).is_some())
        .map(|(name, node)| Ok((name, node.clone())));
    let named = |(name, value)| Argument {
        name: Some(name),
        value,
    };
    plain.chain(aliased).map(|pair| pair.map(named)).collect()
}

impl<'a> Resource<'a> {
    pub fn resolve<'t>(
        model: &'a Model<'a>,
        path: &'t [Segment<'t>],
        custom: &'t [Argument<'t>],
        binder: &mut Binder<'t>,
    ) -> Result<Self> {
        let (first, table) = (&path[0], model.table(path[0].name)?);
        let (arguments, key) = if table.is_set() {
            (Record::default(), key(table, first, binder)?)
        } else {
            let given = first.arguments.iter().flatten().chain(custom);
            (
                arguments(table, given, binder)?,
                table.is_single().then(Vec::new),
            )
        };
        let mut resource = Self {
            arguments,
            root: PathNode { table, key },
            navigations: Vec::new(),
            addressed: Addressed::Rows,
        };
        for segment in &path[1..] {
            resource.advance(segment, binder)?;
        }
        Ok(resource)
    }

    pub fn last(&self) -> &PathNode<'a> {
        self.navigations.last().map_or(&self.root, |(_, node)| node)
    }

    /// Whether the response is a page. Everything else is read as one row and its expansions.
    pub fn is_paged(&self) -> bool {
        self.root.key.is_none()
    }

    fn advance<'t>(&mut self, segment: &'t Segment<'t>, binder: &mut Binder<'t>) -> Result<()> {
        let PathNode { table, key: one } = self.last();
        let (table, many) = (*table, one.is_none());
        let bare = segment.arguments.is_none();
        self.addressed = match (self.addressed, segment.name) {
            (Addressed::Rows, "$count") if many => Addressed::Count,
            (Addressed::Property(field), "$value") if bare => Addressed::Raw(field),
            (Addressed::Rows, "$ref" | "$each") | (Addressed::Property(_), "$count") => {
                return Err(unsupported(format_args!("{} here", segment.name)));
            }
            (Addressed::Rows, name) if many => {
                return Err(Error::not_found(format!(
                    "'{name}' cannot follow a collection; give a key first, as in {}(1)/{name}",
                    table.name()
                )));
            }
            (Addressed::Rows, name) => match table.property(name).map_err(as_not_found)? {
                Property::Field(field) if bare => Addressed::Property(field),
                Property::Navigation(relation, table) if relation.many || bare => {
                    let key = key(table, segment, binder)?.or((!relation.many).then(Vec::new));
                    self.navigations.push((relation, PathNode { table, key }));
                    Addressed::Rows
                }
                _ => return Err(Error::bad_request(format!("'{name}' takes no key"))),
            },
            (_, name) => {
                return Err(Error::not_found(format!(
                    "there is no '{name}' after a value"
                )));
            }
        };
        Ok(())
    }

    /// Follows the navigations through the expansions of the response.
    pub fn find(&self, response: Response) -> Result<ResourceData> {
        if self.is_paged() {
            let page = response.into_page()?;
            return Ok(ResourceData::Many {
                rows: page.rows,
                total: page.total,
                cursor: page.next,
            });
        }
        let mut row = Some(response.into_row()?.record);
        let mut from = self.root.table;
        for (relation, node) in &self.navigations {
            let mut parent = row.ok_or_else(|| no_row(from))?;
            let mut rows = records(parent.remove(&relation.name));
            match &node.key {
                None => {
                    let total = parent.get(&Expansion::of(&relation.name).count_name());
                    let total = total.and_then(|total| total.to_text().parse().ok());
                    return Ok(ResourceData::Many {
                        rows,
                        total,
                        cursor: None,
                    });
                }
                Some(key) if !key.is_empty() && rows.is_empty() => return Err(no_row(node.table)),
                Some(_) => (row, from) = (rows.pop(), node.table),
            }
        }
        match (row, self.addressed) {
            (None, Addressed::Property(_) | Addressed::Raw(_)) => Err(no_row(from)),
            (row, _) => Ok(ResourceData::One(row)),
        }
    }
}

fn records(value: Option<Value>) -> Vec<Record> {
    match value {
        Some(Value::Record(record)) => vec![*record],
        Some(Value::List(items)) => items
            .into_iter()
            .flat_map(|item| records(Some(item)))
            .collect(),
        _ => Vec::new(),
    }
}

fn no_row(table: Table) -> Error {
    Error::not_found(format!("the path leads to no row of {}", table.name()))
}

fn as_not_found(error: Error) -> Error {
    Error::new(ErrorKind::NotFound, error.message)
}

/// The values in a segment's parentheses, in the order of the table's key.
fn key<'t>(
    table: Table,
    segment: &'t Segment<'t>,
    binder: &mut Binder<'t>,
) -> Result<Option<Vec<Value>>> {
    let Some(given) = segment
        .arguments
        .as_deref()
        .filter(|given| !given.is_empty())
    else {
        return Ok(None);
    };
    if !table.is_set() {
        return Err(segment.at.bad(format_args!("{} has no key", table.name())));
    }
    let labels: Vec<_> = table
        .action
        .key
        .iter()
        .map(|name| table.label(name))
        .collect();
    let find = |label: &&str| match given {
        [only] if only.name.is_none() => Some(only),
        _ => given.iter().find(|argument| argument.name == Some(label)),
    };
    match labels.iter().map(find).collect::<Option<Vec<_>>>() {
        Some(parts) if parts.len() == given.len() => {
            let values = parts.iter().map(|part| binder.constant(&part.value));
            values.collect::<Result<_>>().map(Some)
        }
        _ => Err(segment.at.bad(format_args!(
            "the key of {} is written ({}=...)",
            table.name(),
            labels.join("=...,")
        ))),
    }
}

fn arguments<'t>(
    table: Table,
    given: impl Iterator<Item = &'t Argument<'t>>,
    binder: &mut Binder<'t>,
) -> Result<Record> {
    let (function, parameters) = (table.name(), table.parameters());
    let mut arguments = Record::default();
    for Argument { name, value } in given {
        let Some(label) = *name else {
            return Err(value.at.bad(format_args!(
                "{function} is a function, and is called as {function}({})",
                (parameters
                    .identifiers()
                    .iter()
                    .map(|name| format!("{name}=...")))
                .collect::<Vec<_>>()
                .join(",")
            )));
        };
        let name: &Name = parameters.name(label).ok_or_else(|| {
            let hint = did_you_mean(label, parameters.identifiers());
            Error::bad_request(format!("no parameter '{label}' in {function}{hint}"))
        })?;
        if arguments.get(name).is_some() {
            return Err(Error::bad_request(format!(
                "the parameter '{label}' is given twice"
            )));
        }
        arguments.set(name, binder.constant(value)?);
    }
    Ok(arguments)
}
