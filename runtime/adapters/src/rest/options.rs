//! A query string, read into a canonical query and the Action's arguments.

use std::borrow::Cow;

use caprail_model::suggest::did_you_mean;
use caprail_model::{
    ActionView, Aggregate, Aggregation, Condition, Direction, Error, Expr, Metric, Path, Query,
    Record, Result, Sort, Value,
};

use super::{comma_list, filter};
use crate::field_path::PathRoot;
use crate::http::url::Pair;
use crate::selection;

/// The options of an operation that returns no rows.
pub const NONE: &[&str] = &[];
/// The options of an operation on one row, or of a write.
pub const ROW: &[&str] = &["fields", "expand"];
pub const LIST: &[&str] = &[
    "fields", "expand", "filter", "range", "q", "sort", "order", "group", "metrics", "limit",
    "offset", "after", "count",
];

/// The options that can only be read once all are known.
#[derive(Default)]
struct DeferredOptions<'a> {
    fields: Vec<Cow<'a, str>>,
    expand: Vec<Cow<'a, str>>,
    sort: Vec<Cow<'a, str>>,
    order: Option<Direction>,
    group: Vec<Cow<'a, str>>,
    metrics: Vec<Cow<'a, str>>,
    conditions: Vec<Condition>,
}

/// Adds the Action's parameters to `arguments`. One that shares its name with an option overrides it.
pub fn read(
    root: PathRoot<'_>,
    pairs: &[Pair<'_>],
    options: &[&str],
    arguments: &mut Record,
) -> Result<Query> {
    let (mut query, mut deferred) = (Query::default(), DeferredOptions::default());
    for (at, (name, value)) in pairs.iter().enumerate() {
        let (name, value) = (name.as_ref(), value.as_ref());
        if root.action.parameters.iter().any(|it| it.name == name) {
            add_argument(arguments, name, value.into())?;
            continue;
        }
        let family = name.split('[').next().unwrap_or(name);
        let once = || match pairs[..at].iter().any(|(earlier, _)| earlier == name) {
            true => Err(Error::bad_request(format!("{name} is given twice"))),
            false => Ok(value),
        };
        match name {
            _ if !options.contains(&family) => return Err(unknown(root, name, options)),
            "fields" => deferred.fields.extend(comma_list::names(name, value)?),
            "expand" => deferred.expand.extend(comma_list::names(name, value)?),
            "sort" => deferred.sort.extend(comma_list::names(name, value)?),
            "group" => deferred.group.extend(comma_list::names(name, value)?),
            "metrics" => deferred.metrics.extend(comma_list::names(name, value)?),
            "order" => deferred.order = Some(direction(name, once()?)?),
            "limit" => query.page.limit = Some(number(name, once()?)?),
            "offset" => query.page.offset = number(name, once()?)?,
            "after" => query.page.after = Some(once()?.to_owned()),
            "count" => query.page.count = filter::flag(name, once()?)?,
            "q" if value.trim().is_empty() => {}
            "q" => deferred.conditions.push(Condition::search(value)),
            _ => {
                let condition = filter::condition(root, name, value);
                deferred
                    .conditions
                    .push(condition.ok_or_else(|| unknown(root, name, options))??);
            }
        }
    }
    deferred.complete(root, query)
}

pub fn add_argument(arguments: &mut Record, name: &str, value: Value) -> Result<()> {
    if arguments.get(name).is_some() {
        return Err(Error::bad_request(format!(
            "the parameter '{name}' is given twice"
        )));
    }
    arguments.set(name, value);
    Ok(())
}

/// Each member is an argument, unless the Action is a function that takes the whole object.
pub fn add_input(arguments: &mut Record, action: &ActionView, input: Record) -> Result<()> {
    if action.takes_any_input() {
        return add_argument(arguments, "input", input.into());
    }
    (input.into_iter()).try_for_each(|(name, value)| add_argument(arguments, &name, value))
}

impl DeferredOptions<'_> {
    fn complete(self, root: PathRoot<'_>, mut query: Query) -> Result<Query> {
        for path in &self.expand {
            selection::expand(&mut query.select, &root.relations(path)?.relations);
        }
        let fields = self.fields.iter().map(|path| root.resolve(path));
        selection::keep(&mut query.select, &fields.collect::<Result<Vec<_>>>()?);
        query.aggregation = self.aggregation(root)?;
        query.sort = self.sorts(root, query.aggregation.as_ref())?;
        query.filter = Condition::all_of(self.conditions);
        Ok(query)
    }

    fn aggregation(&self, root: PathRoot<'_>) -> Result<Option<Aggregation>> {
        if self.group.is_empty() && self.metrics.is_empty() {
            return Ok(None);
        }
        if !self.fields.is_empty() || !self.expand.is_empty() {
            return Err(Error::bad_request(
                "fields and expand do not go with group and metrics, which decide the columns themselves",
            ));
        }
        Ok(Some(Aggregation {
            group: distinct(&self.group, |path| root.field(path))?,
            metrics: distinct(&self.metrics, |call| metric(root, call))?,
            having: None,
        }))
    }

    fn sorts(&self, root: PathRoot<'_>, aggregation: Option<&Aggregation>) -> Result<Vec<Sort>> {
        let sort = |path, direction| Sort {
            by: Expr::Field(path),
            direction,
        };
        if let ([], Some(order)) = (&self.sort[..], self.order) {
            let paths = match aggregation {
                Some(aggregation) => aggregation.group.clone(),
                None => root.action.key.iter().map(|name| Path::of(name)).collect(),
            };
            if paths.is_empty() {
                return Err(Error::bad_request(
                    "order needs a sort here, since the rows have no key",
                ));
            }
            return Ok(paths.into_iter().map(|path| sort(path, order)).collect());
        }
        distinct(&self.sort, |item| {
            let (name, direction) = match item.split_at_checked(1) {
                Some(("-", name)) => (name, Direction::Descending),
                Some(("+", name)) => (name, Direction::Ascending),
                _ => (item, self.order.unwrap_or_default()),
            };
            let path = match aggregation {
                Some(aggregation) => column(aggregation, name)?,
                None => root.field(name)?,
            };
            Ok(sort(path, direction))
        })
    }
}

/// Reads each item, and leaves out repeats.
fn distinct<T: PartialEq>(
    items: &[Cow<'_, str>],
    read: impl Fn(&str) -> Result<T>,
) -> Result<Vec<T>> {
    let mut all = Vec::new();
    for item in items {
        let item = read(item)?;
        if !all.contains(&item) {
            all.push(item);
        }
    }
    Ok(all)
}

/// Reads `sum(Total)` or `count()`.
fn metric(root: PathRoot<'_>, call: &str) -> Result<Metric> {
    let Some((name, field)) = call.strip_suffix(')').and_then(|call| call.split_once('(')) else {
        return Err(Error::bad_request(format!(
            "metrics takes calls such as sum(Total) or count(), not '{call}'"
        )));
    };
    let known = |function: &Aggregate| function.name().eq_ignore_ascii_case(name);
    let Some(function) = Aggregate::ALL.into_iter().find(known) else {
        let names = Aggregate::ALL.map(Aggregate::name);
        let (all, hint) = (names.join(", "), did_you_mean(name, names));
        return Err(Error::bad_request(format!(
            "no metric '{name}' among {all}{hint}"
        )));
    };
    match (function, field) {
        (Aggregate::Count, "" | "*") => Ok(Metric::new(function, None)),
        (_, "") => Err(Error::bad_request(format!(
            "{name}() needs a field between its brackets"
        ))),
        _ => Ok(Metric::new(function, Some(root.field(field)?))),
    }
}

/// One of the columns that an aggregation gives.
fn column(aggregation: &Aggregation, name: &str) -> Result<Path> {
    let metrics = aggregation
        .metrics
        .iter()
        .map(|metric| Path::of(&metric.name));
    let columns: Vec<_> = aggregation.group.iter().cloned().chain(metrics).collect();
    let names: Vec<_> = columns.iter().map(Path::to_string).collect();
    match names.iter().position(|known| known == name) {
        Some(at) => Ok(columns[at].clone()),
        None => Err(Error::bad_request(format!(
            "groups can be sorted by {}, but not by '{name}'",
            names.join(", ")
        ))),
    }
}

fn direction(name: &str, value: &str) -> Result<Direction> {
    match value.to_ascii_lowercase().as_str() {
        "asc" => Ok(Direction::Ascending),
        "desc" => Ok(Direction::Descending),
        _ => Err(Error::bad_request(format!(
            "{name} takes asc or desc, not '{value}'"
        ))),
    }
}

/// No source counts rows past a signed 64-bit integer.
fn number(name: &str, value: &str) -> Result<u64> {
    let number = value.parse::<i64>().ok().and_then(|it| it.try_into().ok());
    number.ok_or_else(|| {
        Error::bad_request(format!("{name} takes a whole number from 0, not '{value}'"))
    })
}

fn unknown(root: PathRoot<'_>, name: &str, options: &[&str]) -> Error {
    let (family, brackets) = name.split_at(name.find('[').unwrap_or(name.len()));
    let parameters = root.action.parameters.iter().map(|it| it.name.as_str());
    let known: Vec<_> = options.iter().copied().chain(parameters).collect();
    let filters = options.contains(&"filter");
    let hint = match family {
        "filter" | "range" if filters => format!("; write {family}[FIELD]=VALUE"),
        _ if LIST.contains(&family) && !options.contains(&family) => {
            "; it does not apply to this operation".into()
        }
        _ if filters && root.action.field(family).is_ok() => {
            format!("; did you mean 'filter[{family}]{brackets}'?")
        }
        _ if known.is_empty() => "; this operation takes none".into(),
        _ => format!(
            " among {}{}",
            known.join(", "),
            did_you_mean(family, known.clone())
        ),
    };
    Error::bad_request(format!("no parameter '{name}'{hint}"))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use caprail_model::Surface;
    use proptest::prelude::*;

    use super::*;
    use crate::fixture;
    use crate::http::url;

    fn parse(surface: &Arc<Surface>, text: &str) -> Result<Query> {
        read(
            fixture::root(surface),
            &url::pairs(text)?,
            LIST,
            &mut Record::default(),
        )
    }

    fn error_message(text: &str) -> String {
        parse(&fixture::staff(), text).unwrap_err().message
    }

    #[test]
    fn a_typo_is_refused_with_the_nearest_name() {
        for (text, hint) in [
            ("limt=1", "did you mean 'limit'?"),
            ("filtr[name]=a", "did you mean 'filter'?"),
            ("name=a", "did you mean 'filter[name]'?"),
            ("filter[nmae]=a", "did you mean 'name'?"),
            ("filter[id][ge]=1", "did you mean 'gte'?"),
            ("filter[bos.name]=a", "did you mean 'boss'?"),
            ("fields=a.c", "did you mean 'a.b'?"),
            ("sort=boss", "such as 'boss.id'"),
            ("metrics=summ(id)", "did you mean 'sum'?"),
            (
                "group=name&metrics=count()&sort=id",
                "sorted by name, count",
            ),
            ("limit=1&limit=2", "limit is given twice"),
            ("filter=1", "write filter[FIELD]=VALUE"),
        ] {
            assert!(
                error_message(text).contains(hint),
                "{text}: {}",
                error_message(text)
            );
        }
    }

    #[test]
    fn a_range_behind_a_to_many_relation_tests_one_row() {
        let query = parse(&fixture::staff(), "range[reports.boss.id]=1,2").unwrap();
        let Some(Condition::Any(path, inner)) = query.filter else {
            panic!("{query:?}")
        };
        assert_eq!(path, Path::of("reports"));
        assert!(matches!(*inner, Condition::And(bounds) if bounds.len() == 2));
    }

    proptest! {
        #![proptest_config(fixture::seeded())]

        #[test]
        fn any_query_string_is_read_or_refused_with_400(
            text in r#"((filter|range|fields|expand|sort|group|metrics|limit|q|)(\[(id|boss|reports|a|\.|é)*\]?){0,2}(\[(in|between|null|like)\])?=([-,"()\[\]1é%.]|id|boss|sum|count){0,8}&){1,4}"#,
        ) {
            if let Err(error) = parse(&fixture::staff(), &text) {
                prop_assert_eq!(error.kind.code(), "BAD_REQUEST");
            }
        }

        #[test]
        fn hostile_sizes_are_refused_by_their_limits(size in 1_001_usize..50_000) {
            let deep = "boss.".repeat(size);
            for option in ["expand=", "fields=", "sort=", "group="] {
                let text = format!("{option}{deep}id");
                prop_assert!(error_message(&text).contains("limit of 6"));
            }
            for option in ["filter[id][in]=", "range[id]=", "fields=", "metrics="] {
                let text = format!("{option}{}", "id,".repeat(size));
                prop_assert!(error_message(&text).contains("limit of 1000"));
            }
        }
    }
}
