//! The names of types: an Action's identifier, and that with a suffix.

use std::collections::HashMap;

use caprail_model::{Name, Type};

use super::scalars;
use crate::arguments::{NamedAction, Namespace, SymbolTable};

/// Each of an Action's types.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum TypeKind {
    Row,
    Page,
    Aggregate,
    Group,
    Filter,
    Having,
    Sort,
    AggregateSort,
    Input,
    Child,
    Patch,
    Event,
    Key,
    /// The operators on a scalar, where `filterFunctions` make them differ from the usual ones.
    Operators(&'static str),
}

const SUFFIXES: [(TypeKind, &str); 12] = [
    (TypeKind::Page, "page"),
    (TypeKind::Aggregate, "aggregate"),
    (TypeKind::Group, "group"),
    (TypeKind::Filter, "filter"),
    (TypeKind::Having, "having"),
    (TypeKind::Sort, "sort"),
    (TypeKind::AggregateSort, "aggregate_sort"),
    (TypeKind::Input, "input"),
    (TypeKind::Child, "child"),
    (TypeKind::Patch, "patch"),
    (TypeKind::Event, "event"),
    (TypeKind::Key, "key"),
];

pub struct TypeNames(HashMap<(usize, TypeKind), Name>);

impl TypeNames {
    pub fn new(symbols: &SymbolTable) -> Self {
        let mut namespace = Namespace::default();
        for reserved in [
            "Query",
            "Mutation",
            "Subscription",
            "Direction",
            "Outcome",
            "EventType",
            "Int",
            "ID",
        ] {
            namespace.claim(reserved);
        }
        let shared = scalars::TYPES.map(|ty| {
            let scalar = scalars::name(&ty);
            namespace.claim(scalar);
            (scalar, namespace.claim(&operators(scalar)))
        });
        let mut names = HashMap::new();
        for action in &symbols.actions {
            let name = namespace.claim(&action.identifier);
            names.insert((action.position, TypeKind::Row), name);
        }
        for action in &symbols.actions {
            let mut claim = |suffix| namespace.claim(&format!("{}_{suffix}", action.identifier));
            for (type_kind, suffix) in SUFFIXES {
                names.insert((action.position, type_kind), claim(suffix));
            }
            for (scalar, usual) in &shared {
                let name = match action.view.restrictions.filter_functions {
                    Some(_) => claim(usual.as_str()),
                    None => usual.clone(),
                };
                names.insert((action.position, TypeKind::Operators(scalar)), name);
            }
        }
        Self(names)
    }

    pub fn of(&self, action: usize, type_kind: TypeKind) -> &str {
        &self.0[&(action, type_kind)]
    }

    /// The type of the operators on a value. Lists have those of JSON: neither can be compared.
    pub fn operators(&self, action: &NamedAction, ty: &Type) -> &str {
        let ty = if ty.is_ordered() { ty } else { &Type::Json };
        self.of(action.position, TypeKind::Operators(scalars::name(ty)))
    }
}

/// The name of the usual operators on a scalar.
pub fn operators(scalar: &str) -> String {
    format!("{scalar}_filter")
}
