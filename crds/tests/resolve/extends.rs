//! Derived Capabilities.

use caprail_crds::ErrorClass::{Invalid, Missing};

use crate::World;

#[test]
fn a_derived_capability_inherits_the_definition_and_none_of_the_access() {
    let world = World::shop().set("/restrictions", "{maxTop: 10}").with(
        "Capability",
        "lite",
        "{extends: shop}",
    );
    let derived = world.resolve_as("lite");
    assert_eq!(derived.definition, world.resolve().definition);
    let closed = caprail_crds::Access {
        console: true,
        ..Default::default()
    };
    assert_eq!(derived.access, closed);
}

#[test]
fn its_own_pieces_replace_inherited_ones_of_the_same_name() {
    let world = World::shop()
        .set("/sources/0/sqlite", "{}")
        .with(
            "Capability",
            "eu",
            "{extends: shop, sources: [{name: main, sqlite: {path: eu.db}}]}",
        )
        .with(
            "Action",
            "eu-orders",
            "{capability: eu, name: orders, sql: {query: SELECT 1}}",
        );
    let derived = world.resolve_as("eu");
    assert_eq!(derived.errors, []);
    assert_eq!(
        derived.definition.sources["main"]
            .sqlite
            .as_ref()
            .unwrap()
            .path
            .as_deref(),
        Some("eu.db")
    );
    assert_eq!(derived.definition.actions["orders"].object, "eu-orders");
    assert_eq!(derived.definition.actions["customers"].object, "customers");
}

#[test]
fn a_fault_in_an_inherited_piece_names_the_base() {
    let world = World::shop().set("/entities/0/source", "gone").with(
        "Capability",
        "lite",
        "{extends: shop}",
    );
    let errors = world.resolve_as("lite").errors;
    assert!(
        errors[0]
            .to_string()
            .starts_with("Capability shop: spec.entities[orders].source"),
        "{errors:?}"
    );
}

#[test]
fn an_absent_or_deleted_base_is_waited_for() {
    let world = World::shop().set("/extends", "base");
    world.assert_fault(Missing, "spec.extends: no Capability 'base'; apply it");
    let mut world = world.with("Capability", "base", "{}");
    world.named("base").deleted_at = Some("2026-01-01T00:00:00Z".into());
    world.assert_fault(Missing, "Capability 'base' is deleted; restore it");
}

#[test]
fn a_cycle_is_spelled_out() {
    World::shop()
        .set("/extends", "shop")
        .assert_fault(Invalid, "forms a cycle, shop -> shop");
    let world = World::shop()
        .set("/extends", "a")
        .with("Capability", "a", "{extends: b}");
    world
        .with("Capability", "b", "{extends: shop}")
        .assert_fault(Invalid, "shop -> a -> b -> shop");
}
