//! The symbol table: every name that a request may use about an Action's rows.

use std::collections::HashMap;
use std::sync::Arc;

use caprail_model::{
    ActionView, Aggregate, Error, Field, Metric, Name, Parameter, Path, Relation, Surface, Type,
    permits,
};

use super::Namespace;
use crate::identifiers::{Identifiers, Names};

pub struct SymbolTable {
    /// One for each Action of the surface, in its order.
    pub actions: Vec<NamedAction>,
    /// The Actions that are not ready, by their identifiers, and why.
    not_ready: HashMap<Name, Error>,
}

/// An Action, under its identifiers.
pub struct NamedAction {
    /// Its position in [`SymbolTable::actions`].
    pub position: usize,
    pub identifier: Name,
    pub view: ActionView,
    pub parameters: Vec<(Name, Parameter)>,
    /// The fields, the relations, their counts and the metrics.
    pub members: Vec<Member>,
    positions: HashMap<Name, usize>,
}

pub struct Member {
    pub identifier: Name,
    /// What canonical requests and their responses call it.
    pub name: Name,
    pub kind: MemberKind,
    /// These three say what discovery shows. The service enforces them.
    pub selectable: bool,
    pub filterable: bool,
    pub sortable: bool,
}

/// A `usize` is the position of the related rows' [`NamedAction`].
pub enum MemberKind {
    Field(Field),
    Relation(Relation, usize),
    /// The number of rows behind a to-many relation: `albums_count`.
    Count(usize),
    /// A value of a group: `count`, `sum_Total`.
    Metric(Metric, Type),
}

impl SymbolTable {
    /// Built once for each surface.
    pub fn of(surface: &Surface) -> Arc<Self> {
        surface.derived(|surface| {
            let identifiers = Identifiers::of(surface);
            let actions = (0..surface.actions.len())
                .map(|position| NamedAction::new(surface, position, &identifiers))
                .collect();
            let names = Names::new(surface.withheld.iter().map(|action| &action.name));
            let not_ready = (surface.withheld.iter())
                .map(|action| (names.identifier(&action.name).into(), action.error.clone()))
                .collect();
            Self { actions, not_ready }
        })
    }

    /// Why there is no field or tool of this name, if an Action that is not ready would have one.
    pub fn not_ready(&self, name: &str) -> Option<&Error> {
        const PREFIXES: [&str; 7] = [
            "",
            "list_",
            "get_",
            "create_",
            "create_many_",
            "update_",
            "delete_",
        ];
        let prefixed = PREFIXES.iter().map(|prefix| name.strip_prefix(prefix));
        let suffixed = ["_page", "_aggregate"].map(|suffix| name.strip_suffix(suffix));
        let mut actions = prefixed.chain(suffixed).flatten();
        actions.find_map(|action| self.not_ready.get(action))
    }
}

impl NamedAction {
    fn new(surface: &Surface, position: usize, identifiers: &Identifiers) -> Self {
        let view = &surface.actions[position];
        let names = identifiers.members(&view.name);
        let mut members: Vec<_> = view.fields.iter().map(Member::field).collect();
        members.extend(view.relations.iter().filter_map(|relation| {
            let mut views = surface.actions.iter();
            let target = views.position(|view| view.name == relation.target)?;
            Some(Member::relation(view, relation, target))
        }));
        let mut namespace = Namespace::default();
        for member in &mut members {
            member.identifier = namespace.claim(names.identifier(&member.name));
        }
        let mut derived = vec![Member::metric(Aggregate::Count, None, &mut namespace)];
        for member in &members {
            derived.push(member.count(&mut namespace));
            let functions = Aggregate::ALL.into_iter();
            derived.extend(functions.map(|of| Member::metric(of, Some(member), &mut namespace)));
        }
        members.extend(derived.into_iter().flatten());

        let parameters = identifiers.parameters(&view.name);
        let named = |parameter: &Parameter| {
            let identifier = parameters.identifier(&parameter.name);
            (identifier.into(), parameter.clone())
        };
        Self {
            position,
            identifier: identifiers.actions().identifier(&view.name).into(),
            view: view.clone(),
            parameters: view.parameters.iter().map(named).collect(),
            positions: (members.iter().map(|member| member.identifier.clone()))
                .zip(0..)
                .collect(),
            members,
        }
    }

    pub fn member(&self, identifier: &str) -> Option<&Member> {
        self.positions.get(identifier).map(|at| &self.members[*at])
    }

    pub fn fields(&self) -> impl Iterator<Item = (&Member, &Field)> {
        self.members.iter().filter_map(|member| match &member.kind {
            MemberKind::Field(field) => Some((member, field)),
            _ => None,
        })
    }

    /// Each relation, with the position of its target.
    pub fn relations(&self) -> impl Iterator<Item = (&Member, &Relation, usize)> {
        self.members.iter().filter_map(|member| match &member.kind {
            MemberKind::Relation(relation, target) => Some((member, relation, *target)),
            _ => None,
        })
    }

    /// The fields of the key, in its order.
    pub fn key(&self) -> impl Iterator<Item = (&Member, &Field)> {
        let field = |name| self.fields().find(|(member, _)| member.name == name);
        self.view.key.iter().filter_map(field)
    }

    /// Whether `filterFunctions` lets one through.
    pub fn permits(&self, function: &str) -> bool {
        permits(&self.view.restrictions.filter_functions, function)
    }
}

impl Member {
    fn field(field: &Field) -> Self {
        Self {
            identifier: Name::default(),
            name: field.name.clone(),
            kind: MemberKind::Field(field.clone()),
            selectable: field.selectable,
            filterable: field.filterable,
            sortable: field.sortable && field.ty.is_ordered(),
        }
    }

    fn relation(view: &ActionView, relation: &Relation, target: usize) -> Self {
        let limits = &view.restrictions;
        Self {
            identifier: Name::default(),
            name: relation.name.clone(),
            kind: MemberKind::Relation(relation.clone(), target),
            selectable: relation.expandable,
            filterable: permits(&limits.filterable_properties, &relation.name)
                && (!relation.many || permits(&limits.filter_functions, "any")),
            sortable: permits(&limits.sortable_properties, &relation.name),
        }
    }

    fn count(&self, namespace: &mut Namespace) -> Option<Self> {
        let MemberKind::Relation(Relation { many: true, .. }, target) = self.kind else {
            return None;
        };
        Some(Self {
            identifier: namespace.claim(&format!("{}_count", self.identifier)),
            name: self.name.clone(),
            kind: MemberKind::Count(target),
            ..*self
        })
    }

    /// `None` where the function does not apply.
    fn metric(function: Aggregate, of: Option<&Self>, namespace: &mut Namespace) -> Option<Self> {
        let (preferred, ty) = match of.map(|member| (&member.identifier, &member.kind)) {
            None => (function.name().to_owned(), Type::Integer),
            Some((identifier, MemberKind::Field(field))) => (
                format!("{}_{identifier}", function.name()),
                function.result(&field.ty)?,
            ),
            Some(_) => return None,
        };
        let name = namespace.claim(&preferred);
        let metric = Metric {
            name: name.clone(),
            ..Metric::new(function, of.map(|member| Path::of(&member.name)))
        };
        let readable = of.is_none_or(|member| member.selectable);
        Some(Self {
            identifier: name.clone(),
            name,
            kind: MemberKind::Metric(metric, ty),
            selectable: readable,
            filterable: readable,
            sortable: readable,
        })
    }

    /// The type of its values. A relation has none.
    pub fn ty(&self) -> Option<&Type> {
        match &self.kind {
            MemberKind::Field(field) => Some(&field.ty),
            MemberKind::Count(_) => Some(&Type::Integer),
            MemberKind::Metric(_, ty) => Some(ty),
            MemberKind::Relation(..) => None,
        }
    }

    /// Whether it has a value for a single row.
    pub fn applies_to_rows(&self) -> bool {
        !matches!(self.kind, MemberKind::Metric(..))
    }

    /// Whether it has a value for a group: it is a metric, or rows can be grouped by it or through it.
    pub fn applies_to_groups(&self) -> bool {
        match &self.kind {
            MemberKind::Field(field) => field.ty.is_ordered(),
            MemberKind::Relation(relation, _) => !relation.many,
            MemberKind::Count(_) => false,
            MemberKind::Metric(..) => true,
        }
    }
}
