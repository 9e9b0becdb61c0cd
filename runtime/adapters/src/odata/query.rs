//! From the options on a table's rows to a canonical query, and the layout of the rows that it gives.

use std::collections::HashSet;

use caprail_filter::{Binder, Expand, Item, Options};
use caprail_model::{
    Condition, Error, Expansion, Field, Paging, Query, Relation, Result, Selection, limits,
};

use super::layout::{Layout, LayoutMember};
use super::model::{Property, Table};

/// Builds the query of one request. `$levels` and `*` multiply expansions, so they are counted as they are made.
pub struct QueryBuilder<'b, 't> {
    binder: &'b mut Binder<'t>,
    depth: usize,
    expansions: usize,
}

/// The same rows counted, and as few of them read as the restrictions allow.
pub fn counting(table: Table, query: Query) -> Query {
    let page = Paging {
        limit: table.takes_top().then_some(0),
        count: true,
        ..Paging::default()
    };
    Query {
        select: if query.aggregation.is_some() {
            Selection::default()
        } else {
            table.only(&[])
        },
        sort: Vec::new(),
        page,
        ..query
    }
}

pub fn paging(options: &Options) -> Paging {
    Paging {
        limit: options.top,
        offset: options.skip.unwrap_or_default(),
        after: None,
        count: options.count,
    }
}

impl<'b, 't> QueryBuilder<'b, 't> {
    pub fn new(binder: &'b mut Binder<'t>) -> Self {
        Self {
            binder,
            depth: 0,
            expansions: 0,
        }
    }

    pub fn query<'a>(
        &mut self,
        table: Table<'a>,
        options: &'t Options<'t>,
    ) -> Result<(Query, Layout<'a>)> {
        let (select, mut layout) = select(table, &options.select)?;
        let mut query = Query {
            select,
            filter: Condition::all_of(self.binder.filter(options, &table)?),
            aggregation: None,
            sort: self.binder.sort(options, &table)?,
            page: paging(options),
        };
        for (expand, relation, target) in expanded(table, &options.expand)? {
            let levels = expand.options.levels.unwrap_or(1);
            if levels > 1 && target.action.name != table.action.name {
                return Err(expand
                    .item
                    .at
                    .unsupported("$levels on a relation to another entity set"));
            }
            let resolved = ResolvedExpand {
                expand,
                relation,
                label: table.label(&relation.name),
                target,
            };
            self.expand(&resolved, levels, &mut query, &mut layout)?;
        }
        Ok((query, layout))
    }

    fn expand<'a>(
        &mut self,
        resolved: &ResolvedExpand<'a, 't>,
        levels: u64,
        parent: &mut Query,
        layout: &mut Layout<'a>,
    ) -> Result<()> {
        let ResolvedExpand {
            expand,
            relation,
            label,
            target,
        } = *resolved;
        self.check(resolved, parent)?;
        let (depth, expansions) = (self.depth + 1, self.expansions + 1);
        let (mut query, rows, expansions) = self.binder.within(&expand.options, |binder| {
            let mut inner = QueryBuilder {
                binder,
                depth,
                expansions,
            };
            let (mut query, mut rows) = inner.query(target, &expand.options)?;
            if levels > 1 {
                inner.expand(resolved, levels - 1, &mut query, &mut rows)?;
            }
            Ok::<_, Error>((query, rows, inner.expansions))
        })?;
        self.expansions = expansions;
        if expand.count_only {
            query = counting(target, query);
        }
        let expansion = Expansion {
            query,
            ..Expansion::of(&relation.name)
        };
        if expansion.query.page.count {
            layout
                .members
                .push(LayoutMember::count(expansion.count_name(), label));
        }
        if !expand.count_only {
            layout
                .members
                .push(LayoutMember::related(&relation.name, label, rows));
        }
        parent.select.expand.push(expansion);
        Ok(())
    }

    fn check(&self, resolved: &ResolvedExpand, parent: &Query) -> Result<()> {
        let (
            Expand {
                item,
                options,
                count_only,
            },
            label,
        ) = (resolved.expand, resolved.label);
        if self.depth == limits::EXPANSION_DEPTH {
            return Err(item.at.bad(format_args!(
                "the expansion is deeper than the limit of {}",
                limits::EXPANSION_DEPTH
            )));
        }
        if self.expansions == limits::LIST_ITEMS {
            return Err(item.at.bad(format_args!(
                "there are more expansions than the limit of {}",
                limits::LIST_ITEMS
            )));
        }
        if (parent.select.expand.iter()).any(|earlier| earlier.relation == resolved.relation.name) {
            return Err(item.at.bad(format_args!("'{label}' is expanded twice")));
        }
        if !options.apply.is_empty() {
            return Err(item.at.unsupported("$apply inside $expand"));
        }
        let for_one = ["$select", "$expand", "$filter", "$levels"];
        match options.beyond(&for_one).or(count_only.then_some("$count")) {
            Some(option) if !resolved.relation.many => Err(item.at.bad(format_args!(
                "{option} does not apply to '{label}', which is a single row"
            ))),
            _ => Ok(()),
        }
    }
}

struct ResolvedExpand<'a, 't> {
    expand: &'t Expand<'t>,
    relation: &'a Relation,
    label: &'a str,
    target: Table<'a>,
}

/// Each item with its relation. `*` stands for every expandable one that no other item names.
fn expanded<'a, 't>(
    table: Table<'a>,
    items: &'t [Expand<'t>],
) -> Result<Vec<(&'t Expand<'t>, &'a Relation, Table<'a>)>> {
    let named = |relation: &Relation| {
        (items.iter()).any(|expand| expand.item.path == [table.label(&relation.name)])
    };
    let mut found = Vec::new();
    for expand in items {
        let Item { at, path } = &expand.item;
        if path[..] == ["*"] {
            let others = table
                .navigations()
                .filter(|(it, _)| it.expandable && !named(it));
            found.extend(others.map(|(relation, target)| (expand, relation, target)));
            continue;
        }
        let name = path[0];
        match (
            table.property(name).map_err(|error| at.locate(error))?,
            path.get(1),
        ) {
            (Property::Navigation(relation, target), None) => {
                found.push((expand, relation, target))
            }
            (Property::Navigation(..), Some(next)) => {
                return Err(at.bad(format_args!(
                    "to go through '{name}', write {name}($expand={next})"
                )));
            }
            (Property::Field(_), _) => {
                return Err(at.bad(format_args!(
                    "'{name}' is no navigation property; use $select"
                )));
            }
        }
    }
    Ok(found)
}

fn select<'a>(table: Table<'a>, items: &[Item]) -> Result<(Selection, Layout<'a>)> {
    let (mut fields, mut seen) = (Vec::<&Field>::new(), HashSet::new());
    let mut all = items.is_empty();
    for Item { at, path } in items {
        if path[..] == ["*"] {
            all = true;
            continue;
        }
        let name = path[0];
        match (
            table.property(name).map_err(|error| at.locate(error))?,
            path.get(1),
        ) {
            (Property::Field(field), None) if seen.insert(&field.name) => fields.push(field),
            // A navigation property selects its link, which follows the convention and so is left out.
            (_, None) => {}
            (Property::Field(_), Some(_)) => return Err(at.unsupported("a path into a property")),
            (Property::Navigation(..), Some(next)) => {
                return Err(at.bad(format_args!(
                    "to select through '{name}', write $expand={name}($select={next})"
                )));
            }
        }
    }
    // A field that may not be selected is asked for by name even beside `*`, and so is refused.
    if all && fields.iter().all(|field| field.selectable) {
        return Ok((Selection::default(), Layout::whole(table)));
    }
    let layout = Layout::projected(table, &fields);
    let names = table
        .with_key(fields)
        .into_iter()
        .map(|field| field.name.clone());
    let selection = Selection {
        fields: Some(names.collect()),
        expand: Vec::new(),
    };
    Ok((selection, layout))
}
