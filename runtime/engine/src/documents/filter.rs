//! What a filter on documents means. Queries, watches and `ifMatch` are all evaluated here.
//! An index only narrows the search.

use caprail_model::documents::{Filter, Test};
use caprail_model::{Comparison, Error, Record, Result, limits};

use super::order_key;

/// Filters with their values as order keys. A document must meet them all.
pub(super) struct Filters(Vec<(Filter, Vec<String>)>);

impl Filters {
    pub fn new(filters: &[Filter]) -> Result<Self> {
        let keyed = filters.iter().map(|filter| {
            let keys = match &filter.test {
                Test::Compare(_, value) => vec![order_key::of(value)],
                Test::In(values) => values.iter().map(order_key::of).collect(),
                Test::Exists(_) => Vec::new(),
            };
            (filter.clone(), keys)
        });
        let keyed: Vec<_> = keyed.collect();
        if keyed
            .iter()
            .map(|(_, keys)| keys.len().max(1))
            .sum::<usize>()
            > limits::LIST_ITEMS
        {
            return Err(Error::bad_request(format!(
                "the filters have more values than the limit of {}",
                limits::LIST_ITEMS
            )));
        }
        Ok(Self(keyed))
    }

    pub fn matches(&self, document: &Record) -> bool {
        self.first_unmet(document).is_none()
    }

    pub fn first_unmet(&self, document: &Record) -> Option<&Filter> {
        let unmet = self.0.iter().find(|(filter, keys)| {
            let key = document.get(&filter.field).map(order_key::of);
            !meets(key.as_ref(), &filter.test, keys)
        });
        unmet.map(|(filter, _)| filter)
    }
}

fn meets(key: Option<&String>, test: &Test, given: &[String]) -> bool {
    let equal = || key.is_some_and(|key| given.contains(key));
    let comparison = match test {
        Test::Exists(wanted) => return key.is_some() == *wanted,
        Test::In(_) | Test::Compare(Comparison::Eq, _) => return equal(),
        Test::Compare(Comparison::Ne, _) => return !equal(),
        Test::Compare(comparison, _) => comparison,
    };
    let same_type = |(key, bound): &(&String, &String)| key.get(..1) == bound.get(..1);
    (key.zip(given.first()).filter(same_type)).is_some_and(|(key, bound)| match comparison {
        Comparison::Gt => key > bound,
        Comparison::Ge => key >= bound,
        Comparison::Lt => key < bound,
        _ => key <= bound,
    })
}
