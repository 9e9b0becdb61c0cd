//! Queries: their order, their pages, and what they select and expand.

use std::borrow::Cow;

use caprail_model::{
    Direction, Error, Expansion, Expr, Name, Paging, Query, Result, Selection, Sort, limits,
};

use super::aggregation::Groups;
use super::filter::Scope;
use super::path::Usage;
use super::{ActionContext, Authorizer, required};
use crate::post::Projection;

/// How many rows a query returns when its caller does not say.
#[derive(Clone, Copy, PartialEq)]
pub enum PagingMode {
    Page,
    /// All, up to a declared `maxTop`.
    Export,
    /// All, at this depth below the root.
    Expansion(usize),
}

impl<'a> Authorizer<'a> {
    pub(super) fn query(
        &mut self,
        context: ActionContext<'a>,
        requested: &Query,
        mode: PagingMode,
    ) -> Result<(Query, Option<Projection>)> {
        let filter = requested.filter.as_ref();
        let mut query = Query::default();
        if let Some(filter) = filter {
            query.filter = Some(self.condition(Scope::new(context, Usage::Filter, None), filter)?);
        }
        let depth = match mode {
            PagingMode::Expansion(depth) => depth,
            PagingMode::Page | PagingMode::Export => {
                self.check_required(context, &|field| bounded(requested, field));
                0
            }
        };
        let groups = requested.aggregation.as_ref().map(Groups::of);
        for sort in &requested.sort {
            query.sort.push(self.sort(context, sort, groups.as_ref())?);
        }
        query.page = self.paging(context, &requested.page, mode);
        let projection;
        match requested.aggregation.as_ref().zip(groups) {
            None => {
                (query.select, projection) = self.selection(context, &requested.select, depth)?
            }
            Some(_) if depth > 0 => {
                return Err(Error::bad_request("an expansion cannot be aggregated"));
            }
            Some((aggregation, groups)) => {
                let lowered;
                (lowered, projection) = self.aggregation(context, aggregation, &groups)?;
                query.aggregation = Some(lowered);
            }
        }
        Ok((query, projection))
    }

    fn sort(
        &mut self,
        context: ActionContext<'a>,
        sort: &Sort,
        groups: Option<&Groups>,
    ) -> Result<Sort> {
        self.count()?;
        let by = self.expr(Scope::new(context, Usage::Sort, groups), &sort.by)?;
        self.check_direction(context, sort.direction);
        if let (Expr::Field(path), None) = (&sort.by, groups)
            && let [relations @ .., _] = path.0.as_slice()
            && !relations.is_empty()
        {
            let owner = self.follow(context, relations, 0, Usage::Sort, super::path::UNBOUNDED)?;
            self.check_direction(owner, sort.direction);
        }
        let direction = sort.direction;
        Ok(Sort { by, direction })
    }

    fn check_direction(&mut self, context: ActionContext<'_>, direction: Direction) {
        let restrictions = context.restrictions();
        let (allowed, name) = match direction {
            Direction::Ascending => (restrictions.sort_ascending_allowed, "Ascending"),
            Direction::Descending => (restrictions.sort_descending_allowed, "Descending"),
        };
        if allowed == Some(false) {
            self.add_violation(
                context,
                format_args!("{name} sort not supported for this query"),
            );
        }
    }

    pub(super) fn paging(
        &mut self,
        context: ActionContext<'_>,
        requested: &Paging,
        mode: PagingMode,
    ) -> Paging {
        let restrictions = context.restrictions();
        let declared = restrictions
            .max_top
            .map(|max| u64::try_from(max).unwrap_or(0));
        let (max, default) = match mode {
            PagingMode::Export => (declared, declared),
            PagingMode::Expansion(_) => (declared.or(Some(limits::MAX_PAGE)), None),
            PagingMode::Page => {
                let max = declared.unwrap_or(limits::MAX_PAGE);
                (Some(max), Some(max.min(limits::DEFAULT_PAGE)))
            }
        };
        match (requested.limit, max) {
            (Some(_), _) if restrictions.top_supported == Some(false) => {
                self.add_violation(context, "Top not supported for this query");
            }
            (Some(top), Some(max)) if top > max => {
                self.add_violation(
                    context,
                    format_args!("Top value {top} exceeds maximum {max}"),
                );
            }
            _ => {}
        }
        if requested.offset > 0 && restrictions.skip_supported == Some(false) {
            self.add_violation(context, "Skip not supported for this query");
        }
        Paging {
            limit: requested.limit.or(default),
            ..requested.clone()
        }
    }

    /// What to fetch for a selection, and how to turn the fetched rows into the selected ones.
    pub(super) fn selection(
        &mut self,
        context: ActionContext<'a>,
        requested: &Selection,
        depth: usize,
    ) -> Result<(Selection, Option<Projection>)> {
        let selected = match &requested.fields {
            Some(names) => Cow::Owned(self.selected_columns(context, names)?),
            None => Cow::Borrowed(&context.policy.selectable),
        };
        let (mut expand, mut nested) = (Vec::new(), Vec::new());
        for expansion in &requested.expand {
            let (expansion, projection) = self.expansion(context, expansion, depth)?;
            expand.push(expansion);
            nested.push(projection);
        }
        let schema = &context.action().schema;
        let columns = selected.iter().map(|&at| &schema.columns[at]);
        let (fields, projection) = if schema.passthrough && nested.iter().all(Option::is_none) {
            (columns.map(|column| column.name.clone()).collect(), None)
        } else {
            let mut fields = Vec::new();
            let projection =
                Projection::new(schema, &mut fields, columns, expand.iter().zip(nested));
            (
                fields,
                Some(projection.with_undeclared(requested.fields.is_none() && context.shows_all())),
            )
        };
        let fields = Some(fields);
        Ok((Selection { fields, expand }, projection))
    }

    /// The positions of the named columns, each once.
    fn selected_columns(
        &mut self,
        context: ActionContext<'a>,
        names: &[Name],
    ) -> Result<Vec<usize>> {
        if context.restrictions().select_support == Some(false) {
            self.add_violation(context, "Select not supported for this query");
        }
        let mut selected = Vec::with_capacity(names.len());
        let mut is_selected = vec![false; context.view.fields.len()];
        for name in names {
            let at = context.column(name)?;
            if !context.policy.selects(at) {
                self.add_violation(context, format_args!("Property '{name}' is not selectable"));
            }
            if !std::mem::replace(&mut is_selected[at], true) {
                selected.push(at);
            }
        }
        Ok(selected)
    }

    fn expansion(
        &mut self,
        from: ActionContext<'a>,
        requested: &Expansion,
        depth: usize,
    ) -> Result<(Expansion, Option<Projection>)> {
        self.count()?;
        let relation = std::slice::from_ref(&requested.relation);
        let bounds = |field: &str| bounded(&requested.query, field);
        let target = self.follow(from, relation, depth, Usage::Expand, &bounds)?;
        let (query, projection) =
            self.query(target, &requested.query, PagingMode::Expansion(depth + 1))?;
        let expansion = Expansion {
            relation: requested.relation.clone(),
            alias: requested.alias.clone(),
            query,
        };
        Ok((expansion, projection))
    }
}

fn bounded(query: &Query, field: &str) -> bool {
    query
        .filter
        .as_ref()
        .is_some_and(|filter| required::bounds(filter, field))
}
