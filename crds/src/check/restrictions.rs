//! Finds restrictions that no request could meet.

use caprail_model::{FILTER_FUNCTIONS, Restrictions, permits};

use super::suggestion;
use crate::error::Finding;

/// Checks restrictions as they are `written`, and as they stand once `merged` with those above.
pub fn check(written: &Restrictions, merged: &Restrictions) -> Vec<Finding> {
    let functions = written.filter_functions.iter().flatten();
    let unknown = functions
        .filter(|name| !FILTER_FUNCTIONS.contains(&name.as_str()))
        .map(|name| {
            let fix = suggestion(
                name,
                FILTER_FUNCTIONS.iter().copied(),
                "use OData's names, such as eq, ge, in and contains",
            );
            Finding::invalid(
                "restrictions.filterFunctions",
                format!("no filter function '{name}'{fix}"),
            )
        });
    let contradictions = contradictions(merged).into_iter();
    unknown
        .chain(contradictions.map(|message| Finding::invalid("restrictions", message)))
        .collect()
}

pub fn contradictions(restrictions: &Restrictions) -> Vec<String> {
    let required = restrictions.required_filters.as_deref().unwrap_or_default();
    let unfilterable = required
        .iter()
        .filter(|name| !permits(&restrictions.filterable_properties, name));
    let mut messages: Vec<_> = unfilterable
        .map(|name| format!("a filter on '{name}' is required, but it is not filterable; add it to filterableProperties"))
        .collect();
    if !required.is_empty()
        && restrictions
            .filter_functions
            .as_ref()
            .is_some_and(Vec::is_empty)
    {
        messages.push(
            "filters are required, but no filter function is allowed; add one to filterFunctions"
                .into(),
        );
    } else if required.len() > 1 && !permits(&restrictions.filter_functions, "and") {
        messages.push("several filters are required, but they cannot be combined; add 'and' to filterFunctions".into());
    }
    messages
}
