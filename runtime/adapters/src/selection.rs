//! Building a selection from dotted paths.

use std::collections::HashSet;

use caprail_model::{Relation, Selection};

use crate::field_path::ResolvedPath;

/// The selection behind `relations`, which are expanded if they were not.
pub fn expand<'s>(select: &'s mut Selection, relations: &[&Relation]) -> &'s mut Selection {
    relations.iter().fold(select, |select, relation| {
        &mut select.expansion(&relation.name).query.select
    })
}

/// Each record that a path passes through keeps only the fields that the paths name. Its expansions stay.
pub fn keep(select: &mut Selection, paths: &[ResolvedPath<'_>]) {
    for path in paths {
        let passed = path.relations.len() + usize::from(path.field.is_some());
        for depth in 0..passed {
            expand(select, &path.relations[..depth]).fields = Some(Vec::new());
        }
    }
    let mut seen = HashSet::new();
    for path in paths {
        let fields = &mut expand(select, &path.relations).fields;
        if let (Some(fields), Some(field)) = (fields, path.field)
            && seen.insert(path.path().0)
        {
            fields.push(field.name.clone());
        }
    }
}

/// Leaves out a field or an expansion. Nothing is expanded on the way to it.
pub fn omit(mut select: &mut Selection, path: &ResolvedPath<'_>) {
    for (depth, relation) in path.relations.iter().enumerate() {
        let Some(at) = (select.expand.iter()).position(|it| it.alias == relation.name) else {
            return;
        };
        if path.field.is_none() && depth + 1 == path.relations.len() {
            select.expand.remove(at);
            return;
        }
        select = &mut select.expand[at].query.select;
    }
    let all = path.target.action.fields.iter().filter(|it| it.selectable);
    select
        .fields
        .get_or_insert_with(|| all.map(|field| field.name.clone()).collect())
        .retain(|name| path.field.is_none_or(|field| field.name != *name));
}
