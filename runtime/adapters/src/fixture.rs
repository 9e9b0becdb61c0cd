//! A small surface for the unit tests of parsers.

use std::sync::Arc;

use caprail_model::{ActionKind, ActionView, Field, Relation, Surface, Type, Verb};
use proptest::test_runner::{Config, RngSeed};

use crate::field_path::PathRoot;

/// One Action, `staff`: the fields `id`, `name` and `a.b`, and the relations `boss` and `reports` to itself.
pub fn staff() -> Arc<Surface> {
    let field = |(name, ty): (&str, Type)| Field {
        name: name.into(),
        description: None,
        ty,
        nullable: true,
        as_string: false,
        selectable: true,
        filterable: true,
        sortable: true,
        searchable: true,
        labels: Vec::new(),
        writable: true,
        required: false,
    };
    let relation = |(name, many): (&str, bool)| Relation {
        name: name.into(),
        target: "staff".into(),
        many,
        expandable: true,
        creatable: many,
        join: Vec::new(),
    };
    let fields = [
        ("id", Type::Integer),
        ("name", Type::Text),
        ("a.b", Type::Timestamp),
    ];
    let staff = ActionView {
        name: "staff".into(),
        description: None,
        path: "staff".into(),
        kind: ActionKind::Entity(vec![Verb::List, Verb::Get]),
        parameters: Vec::new(),
        fields: fields.map(field).into(),
        key: vec!["id".into()],
        relations: [("boss", false), ("reports", true)].map(relation).into(),
        restrictions: Default::default(),
        watchable: false,
        may_hide_writes: false,
        denied: Vec::new(),
    };
    Arc::new(Surface::new("t".into(), "v1".into(), None, vec![staff]))
}

pub fn root(surface: &Surface) -> PathRoot<'_> {
    PathRoot {
        surface,
        action: &surface.actions[0],
    }
}

/// The same cases on every run.
pub fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}
