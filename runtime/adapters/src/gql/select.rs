//! From a selection set to a canonical selection, and to the projection that writes its result.
//!
//! It also adds up the cost: each selected value, times the rows that are expected around it.

use std::cell::Cell;

use caprail_model::{Error, Path, Result, Selection};

use super::collect::{CollectedField, Collector};
use super::limits::{COST, EXPECTED_FAN_OUT};
use super::root_fields::RootFields;
use super::schema::PLACEHOLDER;
use crate::arguments::{Entry, MemberKind, Projection, Role, Scope, SelectionBuilder, ValueSource};

pub struct Selector<'d> {
    pub collector: Collector<'d>,
    roots: &'d RootFields,
    cost: Cell<u64>,
}

impl<'d> Selector<'d> {
    pub fn new(collector: Collector<'d>, roots: &'d RootFields) -> Self {
        Self {
            collector,
            roots,
            cost: Cell::new(0),
        }
    }

    /// What is selected of each of about `rows` rows.
    pub fn rows(
        &self,
        scope: &Scope,
        parent: &CollectedField<'d>,
        rows: u64,
    ) -> Result<(Selection, Vec<Entry>)> {
        let mut builder = SelectionBuilder::default();
        let entries = self.row_entries(scope, parent, rows, &mut builder)?;
        Ok((selection(builder, scope), entries))
    }

    /// The members of a page. Its `rows` may be selected under several keys, and are read once.
    pub fn page(
        &self,
        scope: &Scope,
        parent: &CollectedField<'d>,
        rows: u64,
    ) -> Result<(Selection, Vec<Entry>)> {
        let mut builder = SelectionBuilder::default();
        let entries = self.object(parent, 1, |selected| {
            let projection = match selected.name() {
                "rows" => {
                    Projection::Object(self.row_entries(scope, selected, rows, &mut builder)?)
                }
                _ => Projection::Whole,
            };
            Ok(ValueSource::Member(selected.name().into(), projection))
        })?;
        Ok((selection(builder, scope), entries))
    }

    /// The members of an event. Its `row` may be selected under several keys, and is read once.
    pub fn event(
        &self,
        scope: &Scope,
        parent: &CollectedField<'d>,
    ) -> Result<(Selection, Vec<Entry>)> {
        let mut builder = SelectionBuilder::default();
        let part =
            |part: &CollectedField| Ok(ValueSource::whole(scope.member(part.name())?.name.clone()));
        let entries = self.object(parent, 1, |selected| {
            let projection = match selected.name() {
                "row" => Projection::Object(self.row_entries(scope, selected, 1, &mut builder)?),
                "key" => Projection::Object(self.object(selected, 1, part)?),
                _ => Projection::Whole,
            };
            Ok(ValueSource::Member(selected.name().into(), projection))
        })?;
        Ok((selection(builder, scope), entries))
    }

    /// The members of a group. Each field that is selected is added to `group`.
    pub fn groups(
        &self,
        scope: &Scope,
        parent: &CollectedField<'d>,
        group: &mut Vec<Path>,
    ) -> Result<Vec<Entry>> {
        self.object(parent, caprail_model::limits::DEFAULT_PAGE, |selected| {
            let member = scope.member(selected.name())?;
            let path = scope.path_to(member);
            match member.kind {
                MemberKind::Relation(_, target) => {
                    let related = scope.through(member, target)?;
                    return self
                        .groups(&related, selected, group)
                        .map(ValueSource::Nested);
                }
                MemberKind::Field(_) if !group.contains(&path) => group.push(path.clone()),
                _ => {}
            }
            Ok(ValueSource::whole(path.to_string()))
        })
    }

    /// The entries of about `rows` objects. `source` locates each field but `__typename`.
    pub fn object(
        &self,
        parent: &CollectedField<'d>,
        rows: u64,
        mut source: impl FnMut(&CollectedField<'d>) -> Result<ValueSource>,
    ) -> Result<Vec<Entry>> {
        let fields = self.collector.collect(&parent.sets)?;
        let cost = rows.saturating_mul(fields.len() as u64);
        self.cost.set(self.cost.get().saturating_add(cost));
        let entry = |selected: &CollectedField<'d>| {
            let source = match selected.name() {
                "__typename" => {
                    ValueSource::Constant(parent.field.selection_set.ty.as_str().into())
                }
                _ => source(selected)?,
            };
            Ok(Entry::new(selected.key(), source))
        };
        fields.iter().map(entry).collect()
    }

    pub fn check_cost(&self) -> Result<()> {
        match self.cost.get() {
            ..=COST => Ok(()),
            cost => Err(Error::bad_request(format!(
                "the operation's cost of {cost} values is above the limit of {COST}; \
                 give its lists lower limits, or select less"
            ))),
        }
    }

    fn row_entries(
        &self,
        scope: &Scope,
        parent: &CollectedField<'d>,
        rows: u64,
        builder: &mut SelectionBuilder,
    ) -> Result<Vec<Entry>> {
        let values = &self.collector.values;
        self.object(parent, rows, |selected| {
            if selected.name() == PLACEHOLDER && scope.action.member(PLACEHOLDER).is_none() {
                return Ok(ValueSource::whole(PLACEHOLDER));
            }
            let member = scope.member(selected.name())?;
            match &member.kind {
                MemberKind::Relation(relation, target) => {
                    let related = scope.enter(*target)?;
                    let mut arguments = values.arguments(selected.field, &self.roots.related)?;
                    let mut query = arguments.query(&related)?;
                    let most = if relation.many { EXPECTED_FAN_OUT } else { 1 };
                    let fan_out = query.page.limit.map_or(most, |limit| limit.min(most));
                    let entries;
                    (query.select, entries) =
                        self.rows(&related, selected, rows.saturating_mul(fan_out))?;
                    Ok(builder.relation(member, query, entries))
                }
                MemberKind::Count(target) => {
                    let related = scope.enter(*target)?;
                    let mut arguments = values.arguments(selected.field, &self.roots.counted)?;
                    Ok(builder.count(member, related.action, arguments.query(&related)?))
                }
                MemberKind::Field(_) | MemberKind::Metric(..) => Ok(builder.field(member)),
            }
        })
    }
}

/// GraphQL cannot help choosing fields, so it is not refused where `selectSupport` is off.
fn selection(builder: SelectionBuilder, scope: &Scope) -> Selection {
    builder.selection(Role::Fields.is_permitted(scope.action))
}
