//! An exposed Action as discovery shows it: whatever any one of the caller's Packages allows.

use caprail_model::{
    ActionKind, ActionView, Field, Name, Relation, Restrictions, SearchRestrictions, Verb,
    execution, permits,
};

use super::{ActionPolicy, ExposedAction, ExposedRelation, PackagePolicy};
use crate::action::{Action, Body, Column};

pub fn of(
    at: usize,
    actions: &[ExposedAction],
    packages: &[PackagePolicy],
    impossible: &[(Name, Verb)],
) -> ActionView {
    let (exposed, action) = (&actions[at], &actions[at].action);
    let policies: Vec<_> = packages
        .iter()
        .filter_map(|package| package.actions[at].as_ref())
        .collect();
    let loosest = policies
        .iter()
        .map(|policy| policy.restrictions.clone())
        .reduce(loosest);
    let restrictions = loosest.unwrap_or_default();
    let writes = exposed
        .offered_by
        .iter()
        .any(|&at| packages[at].package.spec().allow_writes);
    let columns = &action.schema.columns;
    ActionView {
        name: action.name().into(),
        description: action.description.clone(),
        path: action.definition.path().into(),
        kind: kind(action, writes, impossible),
        parameters: (action.parameters.iter())
            .filter(|parameter| !action.sets(&parameter.name))
            .cloned()
            .collect(),
        fields: match action.body {
            Body::Function(_) => execution::OUTCOME
                .iter()
                .copied()
                .map(execution::field)
                .collect(),
            _ => columns
                .iter()
                .map(|column| field(column, action, &restrictions, &policies))
                .collect(),
        },
        key: action
            .schema
            .key
            .iter()
            .map(|&at| columns[at].name.clone())
            .collect(),
        relations: exposed
            .relations
            .iter()
            .map(|it| relation(at, *it, actions, packages, impossible))
            .collect(),
        watchable: action.has_change_log
            && matches!(&action.body, Body::Entity { verbs, .. } if verbs.contains(&Verb::List))
            && policies.iter().any(|policy| policy.shows_key),
        may_hide_writes: action.body.dataset().is_some_and(|it| it.may_hide_writes()),
        denied: denied(action, writes, impossible),
        restrictions,
    }
}

fn kind(action: &Action, writes: bool, impossible: &[(Name, Verb)]) -> ActionKind {
    let entity = action.body.dataset().map(|dataset| dataset.name());
    let is_possible =
        |verb: &Verb| !(impossible.iter()).any(|(name, it)| Some(name) == entity && it == verb);
    match &action.body {
        Body::Entity { verbs, .. } => ActionKind::Entity(
            verbs
                .iter()
                .copied()
                .filter(|verb| (writes || !verb.writes()) && is_possible(verb))
                .collect(),
        ),
        Body::Rows(_) => ActionKind::Rows,
        Body::Single(_) => ActionKind::Single,
        // A `documents` Action is not an `ExposedAction`, and so has no view.
        Body::Command(_) | Body::Documents(_) => ActionKind::Command,
        Body::Prompt(_) => ActionKind::Prompt,
        Body::Function(_) => ActionKind::Function,
    }
}

fn denied(action: &Action, writes: bool, impossible: &[(Name, Verb)]) -> Vec<Verb> {
    match (kind(action, writes, &[]), kind(action, writes, impossible)) {
        (ActionKind::Entity(mut offered), ActionKind::Entity(possible)) => {
            offered.retain(|verb| !possible.contains(verb));
            offered
        }
        _ => Vec::new(),
    }
}

fn field(
    column: &Column,
    action: &Action,
    loosest: &Restrictions,
    policies: &[&ActionPolicy],
) -> Field {
    let (stored, queryable) = (column.stored(), column.queryable());
    let written =
        stored.filter(|field| field.writable && !field.read_only && !action.sets(&column.name));
    let ordered = queryable.is_some() && column.ty.is_ordered();
    Field {
        name: column.name.clone(),
        description: stored.and_then(|field| field.description.clone()),
        ty: column.ty.clone(),
        nullable: queryable.is_none_or(|field| field.nullable)
            || action.schema.may_become_null(column),
        as_string: stored.is_some_and(|field| field.as_string),
        selectable: !column.is_write_only()
            && permits(&loosest.selectable_properties, &column.name),
        filterable: queryable.is_some() && permits(&loosest.filterable_properties, &column.name),
        sortable: ordered && permits(&loosest.sortable_properties, &column.name),
        searchable: queryable.is_some_and(|field| {
            policies
                .iter()
                .any(|policy| policy.searched.contains(&field.name))
        }),
        writable: written.is_some(),
        required: written.is_some_and(|field| field.required),
        labels: queryable
            .map(|field| field.labels.clone())
            .unwrap_or_default(),
    }
}

fn relation(
    at: usize,
    exposed: ExposedRelation,
    actions: &[ExposedAction],
    packages: &[PackagePolicy],
    impossible: &[(Name, Verb)],
) -> Relation {
    let (own, target) = (&actions[at].action, &actions[exposed.target].action);
    let relation = &actions[at].compiled(exposed).info;
    let with_both = || {
        let reaching = packages
            .iter()
            .filter(|package| package.actions[exposed.target].is_some());
        reaching.filter_map(|package| Some((package, &package.actions[at].as_ref()?.restrictions)))
    };
    let shown = |action: &Action, declared: &Name| {
        (action.schema.unmasked_position(declared)).map(|at| action.schema.columns[at].name.clone())
    };
    let join = relation
        .join
        .iter()
        .map(|(local, remote)| shown(own, local).zip(shown(target, remote)));
    Relation {
        name: relation.name.clone(),
        target: target.name().into(),
        many: relation.many,
        expandable: with_both().any(|(_, restrictions)| {
            restrictions.expand_support != Some(false)
                && permits(&restrictions.expandable_properties, &relation.name)
        }),
        creatable: relation.creatable
            && matches!(kind(target, true, impossible), ActionKind::Entity(verbs) if verbs.contains(&Verb::Create))
            && with_both().any(|(it, _)| it.package.spec().allow_writes),
        join: join.collect::<Option<_>>().unwrap_or_default(),
    }
}

/// Restrictions that allow whatever either of these does.
fn loosest(a: Restrictions, b: Restrictions) -> Restrictions {
    let flag = |a: Option<bool>, b: Option<bool>| a.zip(b).map(|(a, b)| a || b);
    let names = |a: Option<Vec<String>>, b: Option<Vec<String>>| {
        let (mut a, mut b) = a.zip(b)?;
        b.retain(|name| !a.contains(name));
        a.extend(b);
        Some(a)
    };
    let search = a.search_restrictions.zip(b.search_restrictions);
    Restrictions {
        filter_functions: names(a.filter_functions, b.filter_functions),
        filterable_properties: names(a.filterable_properties, b.filterable_properties),
        required_filters: (a.required_filters.zip(b.required_filters))
            .map(|(a, b)| a.into_iter().filter(|name| b.contains(name)).collect()),
        sortable_properties: names(a.sortable_properties, b.sortable_properties),
        sort_ascending_allowed: flag(a.sort_ascending_allowed, b.sort_ascending_allowed),
        sort_descending_allowed: flag(a.sort_descending_allowed, b.sort_descending_allowed),
        search_restrictions: search.map(|(a, b)| SearchRestrictions {
            searchable: flag(a.searchable, b.searchable),
            searchable_properties: names(a.searchable_properties, b.searchable_properties),
        }),
        top_supported: flag(a.top_supported, b.top_supported),
        max_top: a.max_top.zip(b.max_top).map(|(a, b)| a.max(b)),
        skip_supported: flag(a.skip_supported, b.skip_supported),
        select_support: flag(a.select_support, b.select_support),
        selectable_properties: names(a.selectable_properties, b.selectable_properties),
        expand_support: flag(a.expand_support, b.expand_support),
        expandable_properties: names(a.expandable_properties, b.expandable_properties),
    }
}
