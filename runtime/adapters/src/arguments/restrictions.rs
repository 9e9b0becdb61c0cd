//! An Action's restrictions in words, where a schema cannot say them.

use caprail_model::limits;

use super::NamedAction;

/// Sentences about listing the Action's rows. None if it has only the usual limits.
pub fn describe_restrictions(action: &NamedAction) -> Vec<String> {
    let restrictions = &action.view.restrictions;
    let mut sentences = Vec::new();
    for name in restrictions.required_filters.iter().flatten() {
        let member = action.members.iter().find(|member| member.name == name);
        let identifier = member.map_or(name.as_str(), |member| &member.identifier);
        sentences.push(format!("A filter on {identifier} is required."));
    }
    if let Some(most) = restrictions.max_top
        && u64::try_from(most) != Ok(limits::MAX_PAGE)
    {
        sentences.push(format!("A page holds at most {most} rows."));
    }
    for (allowed, direction) in [
        (restrictions.sort_ascending_allowed, "ascending"),
        (restrictions.sort_descending_allowed, "descending"),
    ] {
        if allowed == Some(false) {
            sentences.push(format!("It cannot be sorted {direction}."));
        }
    }
    sentences
}
