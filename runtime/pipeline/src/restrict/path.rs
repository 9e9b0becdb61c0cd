//! Following names through relations to a field. Each Action on the way applies its own restrictions.

use caprail_model::{Error, Name, Path, Result, Verb, limits, permits};

use super::{ActionContext, Authorizer, check_limit};
use crate::admit::ExposedRelation;

/// What a request does with a name.
#[derive(Clone, Copy, PartialEq)]
pub enum Usage {
    Filter,
    Sort,
    Expand,
    /// Groups by it or aggregates it, which reveals its values.
    Aggregate,
}

/// Whether the rows at the end of a relation are bounded on the field of this name.
pub type Bounds<'b> = &'b dyn Fn(&str) -> bool;

pub const UNBOUNDED: Bounds<'static> = &|_| false;

impl ActionContext<'_> {
    pub fn relation(&self, name: &str) -> Option<ExposedRelation> {
        let at = self
            .view
            .relations
            .iter()
            .position(|relation| relation.name == name)?;
        Some(self.exposed.relations[at])
    }

    /// The position of a column.
    pub(super) fn column(&self, name: &str) -> Result<usize> {
        let found = self.action().schema.shown_position(name);
        found.ok_or_else(|| match self.view.field(name) {
            Err(unknown) if self.relation(name).is_none() => unknown,
            _ => Error::bad_request(format!(
                "'{name}' is a relation of {}, not a field",
                self.view.name
            )),
        })
    }
}

impl<'a> Authorizer<'a> {
    /// The context at the end of these relations. `depth` counts those that led to `from`.
    pub(super) fn follow(
        &mut self,
        from: ActionContext<'a>,
        relations: &[Name],
        depth: usize,
        usage: Usage,
        bounds: Bounds<'_>,
    ) -> Result<ActionContext<'a>> {
        check_limit(
            depth + relations.len(),
            limits::EXPANSION_DEPTH,
            "relations in a path",
        )?;
        let mut context = from;
        for (at, name) in relations.iter().enumerate() {
            let last = at + 1 == relations.len();
            context = self.hop(context, name, usage, if last { bounds } else { UNBOUNDED })?;
        }
        Ok(context)
    }

    fn hop(
        &mut self,
        from: ActionContext<'a>,
        name: &str,
        usage: Usage,
        bounds: Bounds<'_>,
    ) -> Result<ActionContext<'a>> {
        from.view.relation(name)?;
        let exposed = from
            .relation(name)
            .ok_or_else(|| Error::internal("a relation of the view is not exposed"))?;
        let restrictions = from.restrictions();
        match usage {
            Usage::Filter | Usage::Sort => self.check_listed(from, name, usage),
            _ if restrictions.expand_support == Some(false) => {
                self.add_violation(from, "Expand not supported for this query");
            }
            _ => self.check_listed(from, name, Usage::Expand),
        }
        let (target, relation) = (
            self.context(exposed.target, true)?,
            from.exposed.compiled(exposed),
        );
        // Reading one related row counts as a `get` by its key, and a join counts as a filter on its fields.
        if relation.info.many || !target.view.accepts(Verb::Get) {
            let schema = &target.action().schema;
            let joined = |name: &str| {
                let field = schema.named(name).and_then(|column| column.stored());
                field.is_some_and(|field| relation.target_fields.contains(&field.name))
            };
            self.check_required(target, &|name| joined(name) || bounds(name));
        }
        Ok(target)
    }

    /// The path under declared names. `bounding` says that the condition around it bounds the field.
    pub(super) fn field(
        &mut self,
        from: ActionContext<'a>,
        path: &Path,
        depth: usize,
        usage: Usage,
        bounding: bool,
    ) -> Result<Path> {
        let (name, relations) = path
            .0
            .split_last()
            .ok_or_else(|| Error::bad_request("a path is empty"))?;
        let context = self.follow(from, relations, depth, usage, &|field| {
            bounding && field == name
        })?;
        if usage == Usage::Filter && context.relation(name).is_some() {
            // A test of whether there is a related row.
            self.hop(context, name, usage, UNBOUNDED)?;
            return Ok(path.clone());
        }
        let at = context.column(name)?;
        self.check_listed(context, name, usage);
        match usage {
            Usage::Filter if context.restrictions().filter_functions.is_some() => {
                self.filtered.push(context)
            }
            Usage::Sort => self.sorts_on_unreadable |= !context.policy.selects(at),
            _ => {}
        }
        let Some(field) = context.action().schema.columns[at].queryable() else {
            match usage {
                Usage::Aggregate => self.add_violation(
                    context,
                    format_args!("Property '{name}' cannot be aggregated"),
                ),
                _ => self.add_usage_violation(context, name, usage),
            }
            return Ok(path.clone());
        };
        Ok(Path(
            relations.iter().chain([&field.name]).cloned().collect(),
        ))
    }

    pub(super) fn check_listed(&mut self, context: ActionContext<'_>, name: &str, usage: Usage) {
        let restrictions = context.restrictions();
        let listed = match usage {
            Usage::Filter => &restrictions.filterable_properties,
            Usage::Sort => &restrictions.sortable_properties,
            Usage::Expand => &restrictions.expandable_properties,
            Usage::Aggregate => &restrictions.selectable_properties,
        };
        if !permits(listed, name) {
            self.add_usage_violation(context, name, usage);
        }
    }

    fn add_usage_violation(&mut self, context: ActionContext<'_>, name: &str, usage: Usage) {
        let adjective = match usage {
            Usage::Filter => "filterable",
            Usage::Sort => "sortable",
            Usage::Expand => "expandable",
            Usage::Aggregate => "selectable",
        };
        self.add_violation(
            context,
            format_args!("Property '{name}' is not {adjective}"),
        );
    }

    pub(super) fn check_required(&mut self, context: ActionContext<'_>, bounds: Bounds<'_>) {
        for name in context.restrictions().required_filters.iter().flatten() {
            if !bounds(name) {
                self.add_violation(
                    context,
                    format_args!("Filter on property '{name}' is required"),
                );
            }
        }
    }
}
