//! The one canonical request that a resource and its options come to.

use caprail_filter::{Binder, Options, unsupported};
use caprail_model::{
    Comparison, Condition, Error, Expansion, Operation, Path, Query, Request, Result, Selection,
};

use super::apply;
use super::layout::Layout;
use super::paging::Pager;
use super::query::{self, QueryBuilder};
use super::resource::{Addressed, PathNode, Resource};

pub struct Translation<'a> {
    pub request: Request,
    pub layout: Layout<'a>,
}

impl<'a> Translation<'a> {
    pub fn new<'t>(
        resource: &Resource<'a>,
        options: &'t Options<'t>,
        pager: &Pager,
        binder: &mut Binder<'t>,
    ) -> Result<Self> {
        check_options(resource, options)?;
        let PathNode { table, .. } = *resource.last();
        let (mut query, layout) = match resource.addressed {
            Addressed::Property(field) | Addressed::Raw(field) => {
                // The context of a property names its row, so the key is read too.
                let fields = table.with_key(vec![field]);
                (selecting(table.only(&fields)), Layout::default())
            }
            Addressed::Rows | Addressed::Count if !options.apply.is_empty() => {
                apply::query(table, options, binder)?
            }
            Addressed::Rows | Addressed::Count => {
                QueryBuilder::new(binder).query(table, options)?
            }
        };
        match resource.addressed {
            Addressed::Count => query = query::counting(table, query),
            Addressed::Rows if resource.is_paged() => pager.page(table, &mut query.page),
            _ => {}
        }
        let request = Request {
            action: resource.root.table.action.name.clone(),
            arguments: resource.arguments.clone(),
            operation: operation(resource, query),
        };
        Ok(Self { request, layout })
    }
}

fn check_options(resource: &Resource, options: &Options) -> Result<()> {
    if options.levels.is_some() {
        return Err(Error::bad_request(
            "$levels goes inside an expansion, as in $expand=boss($levels=2)",
        ));
    }
    match resource.addressed {
        Addressed::Property(_) | Addressed::Raw(_) => {
            options.allow_only(&["$format"], "a property")
        }
        _ if resource.last().key.is_some() => {
            options.allow_only(&["$select", "$expand", "$format"], "a single row")
        }
        _ if resource.is_paged() => Ok(()),
        _ if !options.apply.is_empty() => Err(unsupported("$apply after a navigation property")),
        _ if options.skiptoken.is_some() => Err(Error::bad_request(
            "$skiptoken does not apply after a navigation property, whose rows come whole",
        )),
        _ => Ok(()),
    }
}

/// Wraps the query at the end of the path in one expansion for each navigation property before it.
fn operation(resource: &Resource, mut query: Query) -> Operation {
    let Some(key) = resource.root.key.clone() else {
        return Operation::List(query);
    };
    for (at, (relation, node)) in resource.navigations.iter().enumerate().rev() {
        let parts = node.table.action.key.iter().zip(node.key.iter().flatten());
        let parts = parts
            .map(|(name, value)| Condition::field(Path::of(name), Comparison::Eq, value.clone()));
        query.filter = Condition::all_of(query.filter.into_iter().chain(parts));
        let parent = resource.navigations[..at]
            .last()
            .map_or(&resource.root, |(_, node)| node);
        let mut select = parent.table.only(&[]);
        select.expand.push(Expansion {
            query,
            ..Expansion::of(&relation.name)
        });
        query = selecting(select);
    }
    Operation::Get {
        key,
        select: query.select,
        versioned: false,
    }
}

fn selecting(select: Selection) -> Query {
    Query {
        select,
        ..Query::default()
    }
}
