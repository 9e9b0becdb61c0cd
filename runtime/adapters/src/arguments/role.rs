//! What an argument is for, whatever its name.

use super::NamedAction;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// By its position in [`NamedAction::parameters`].
    Parameter(usize),
    /// By its position in [`NamedAction::key`].
    Key(usize),
    Filter,
    Search,
    Having,
    Sort,
    Limit,
    Offset,
    After,
    Count,
    Fields,
    Expand,
    Group,
    Metrics,
    Input,
    Snapshot,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Parameter(_) => "parameter",
            Self::Key(_) => "key",
            Self::Filter => "filter",
            Self::Search => "search",
            Self::Having => "having",
            Self::Sort => "sort",
            Self::Limit => "limit",
            Self::Offset => "offset",
            Self::After => "after",
            Self::Count => "count",
            Self::Fields => "fields",
            Self::Expand => "expand",
            Self::Group => "group",
            Self::Metrics => "metrics",
            Self::Input => "input",
            Self::Snapshot => "snapshot",
        }
    }

    /// Whether the Action's restrictions leave some use for it. Discovery shows only these.
    pub fn is_permitted(self, action: &NamedAction) -> bool {
        let limits = &action.view.restrictions;
        let mut members = action
            .members
            .iter()
            .filter(|member| member.applies_to_rows());
        match self {
            Self::Filter => members.any(|member| member.filterable),
            Self::Sort => members.any(|member| member.sortable),
            Self::Search => action.fields().any(|(_, field)| field.searchable),
            Self::Expand => action.relations().any(|(member, ..)| member.selectable),
            Self::Limit => limits.top_supported != Some(false),
            Self::Offset => limits.skip_supported != Some(false),
            Self::Fields => limits.select_support != Some(false),
            _ => true,
        }
    }
}
