//! What a tool returns of its rows: `fields` and `expand`, or `group` and `metrics`. Each is a list of dotted paths.

use std::cell::RefCell;

use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, Name, Query, Result, Selection, Value, limits};

use crate::arguments::{
    Arguments, Entry, Member, MemberKind, Role, Scope, SelectionBuilder, ValueSource, items,
};

/// What is chosen of the rows at one level of the result.
struct Level<'a> {
    scope: Scope<'a>,
    /// `None` is every field.
    fields: Option<Vec<&'a Member>>,
    related: Vec<(&'a Member, Level<'a>)>,
}

/// The query of a list tool, and the projection of its rows.
pub fn list(scope: &Scope, arguments: &mut Arguments) -> Result<(Query, Vec<Entry>)> {
    let group = paths(arguments, Role::Group)?;
    let metrics = paths(arguments, Role::Metrics)?;
    if group.is_empty() && metrics.is_empty() {
        let (select, entries) = rows(scope, arguments)?;
        let query = arguments.query(scope)?;
        return Ok((Query { select, ..query }, entries));
    }
    if !(paths(arguments, Role::Fields)?.is_empty() && paths(arguments, Role::Expand)?.is_empty()) {
        return Err(Error::bad_request(
            "'group' and 'metrics' decide what is returned; leave out 'fields' and 'expand'",
        ));
    }
    groups(scope, arguments, &group, &metrics)
}

pub fn rows(scope: &Scope, arguments: &mut Arguments) -> Result<(Selection, Vec<Entry>)> {
    let mut level = Level::new(scope.clone());
    for path in paths(arguments, Role::Fields)? {
        level.add(&path, Role::Fields)?;
    }
    for path in paths(arguments, Role::Expand)? {
        level.add(&path, Role::Expand)?;
    }
    level.select()
}

fn groups(
    scope: &Scope,
    arguments: &mut Arguments,
    group: &[Name],
    metrics: &[Name],
) -> Result<(Query, Vec<Entry>)> {
    let mut entries = Vec::new();
    let mut by = Vec::new();
    for key in group {
        let (inner, member) = scope.follow(key)?;
        let MemberKind::Field(_) = member.kind else {
            let message = format!("'{key}' is no field; rows are grouped by fields");
            return Err(Error::bad_request(message));
        };
        let path = inner.path_to(member);
        entries.push(Entry::new(key, ValueSource::whole(path.to_string())));
        by.push(path);
    }
    let named = RefCell::default();
    for key in metrics {
        let member = scope.grouped(&named).member(key).ok();
        let metric = member.filter(|member| !member.applies_to_rows());
        let metric = metric.ok_or_else(|| no_metric(scope, key))?;
        entries.push(Entry::new(key, ValueSource::whole(metric.name.clone())));
    }
    Ok((arguments.groups(scope, by, named)?, entries))
}

fn no_metric(scope: &Scope, key: &str) -> Error {
    let members = scope
        .action
        .members
        .iter()
        .filter(|member| !member.applies_to_rows());
    let names = members.map(|member| member.identifier.as_str());
    Error::bad_request(format!(
        "no metric '{key}' of {}: a metric is count, or sum_, avg_, min_, max_, count_ or \
         countdistinct_ and a field of a type that has it{}",
        scope.action.view.name,
        did_you_mean(key, names)
    ))
}

/// The paths of one argument, without repeats. Text that has commas is a list too.
fn paths(arguments: &mut Arguments, role: Role) -> Result<Vec<Name>> {
    let mut paths = Vec::new();
    for item in items(arguments.take(role)) {
        let Value::Text(text) = item else {
            let message = format!("'{}' takes a list of names", role.name());
            return Err(Error::bad_request(message));
        };
        for path in text.split(',').map(str::trim).map(Name::from) {
            if paths.len() == limits::LIST_ITEMS {
                let (name, limit) = (role.name(), limits::LIST_ITEMS);
                let message = format!("'{name}' has more items than the limit of {limit}");
                return Err(Error::bad_request(message));
            }
            if !paths.contains(&path) {
                paths.push(path);
            }
        }
    }
    Ok(paths)
}

impl<'a> Level<'a> {
    fn new(scope: Scope<'a>) -> Self {
        Self {
            scope,
            fields: None,
            related: Vec::new(),
        }
    }

    /// A path of `fields` narrows each level that it passes. One of `expand` leaves them as they are.
    fn add(&mut self, path: &str, role: Role) -> Result<()> {
        let (first, rest) = match path.split_once('.') {
            Some((first, rest)) => (first, Some(rest)),
            None => (path, None),
        };
        let member = self.scope.member(first)?;
        if role == Role::Fields {
            self.fields.get_or_insert_default();
        }
        match (&member.kind, rest, &mut self.fields) {
            (MemberKind::Relation(_, target), ..) => {
                let related = self.related(member, *target)?;
                rest.map_or(Ok(()), |rest| related.add(rest, role))
            }
            (_, None, Some(fields)) if role == Role::Fields => {
                fields.push(member);
                Ok(())
            }
            _ => Err(self.scope.no_relation(member)),
        }
    }

    fn related(&mut self, relation: &'a Member, target: usize) -> Result<&mut Self> {
        let is_it = |(known, _): &(&Member, _)| known.identifier == relation.identifier;
        let at = self
            .related
            .iter()
            .position(is_it)
            .unwrap_or(self.related.len());
        if at == self.related.len() {
            self.related
                .push((relation, Self::new(self.scope.enter(target)?)));
        }
        Ok(&mut self.related[at].1)
    }

    fn select(self) -> Result<(Selection, Vec<Entry>)> {
        let action = self.scope.action;
        let chosen = self.fields.is_some();
        let every = || {
            let fields = action.fields().map(|(member, _)| member);
            fields.filter(|member| member.selectable).collect()
        };
        let mut builder = SelectionBuilder::default();
        let mut entries = Vec::new();
        for member in self.fields.unwrap_or_else(every) {
            let source = match member.kind {
                MemberKind::Count(target) => {
                    builder.count(member, self.scope.enter(target)?.action, Query::default())
                }
                _ => builder.field(member),
            };
            entries.push(Entry::new(&member.identifier, source));
        }
        for (relation, level) in self.related {
            let (select, inner) = level.select()?;
            let query = Query {
                select,
                ..Query::default()
            };
            entries.push(Entry::new(
                &relation.identifier,
                builder.relation(relation, query, inner),
            ));
        }
        Ok((builder.selection(chosen), entries))
    }
}
