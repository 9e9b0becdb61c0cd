//! Derived Capabilities.

use caprail_crds::ErrorClass::{Invalid, Missing};

use crate::Fixture;

#[test]
fn a_derived_capability_inherits_the_definition_and_none_of_the_access() {
    let fixture = Fixture::shop().set("/restrictions", "{maxTop: 10}").with(
        "Capability",
        "lite",
        "{extends: shop}",
    );
    let derived = fixture.resolve_as("lite");
    assert_eq!(derived.definition, fixture.resolve().definition);
    let closed = caprail_crds::Access {
        console: true,
        ..Default::default()
    };
    assert_eq!(derived.access, closed);
}

#[test]
fn its_own_components_replace_inherited_ones_of_the_same_name() {
    let fixture = Fixture::shop()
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
    let derived = fixture.resolve_as("eu");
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
fn an_error_in_an_inherited_component_names_the_base() {
    let fixture = Fixture::shop().set("/entities/0/source", "gone").with(
        "Capability",
        "lite",
        "{extends: shop}",
    );
    let errors = fixture.resolve_as("lite").errors;
    assert!(
        errors[0]
            .to_string()
            .starts_with("Capability shop: spec.entities[orders].source"),
        "{errors:?}"
    );
}

#[test]
fn an_absent_or_deleted_base_is_waited_for() {
    let fixture = Fixture::shop().set("/extends", "base");
    fixture.assert_error(Missing, "spec.extends: no Capability 'base'; apply it");
    let mut fixture = fixture.with("Capability", "base", "{}");
    fixture.named("base").deleted_at = Some("2026-01-01T00:00:00Z".into());
    fixture.assert_error(Missing, "Capability 'base' is deleted; restore it");
}

#[test]
fn a_cycle_is_spelled_out() {
    Fixture::shop()
        .set("/extends", "shop")
        .assert_error(Invalid, "forms a cycle, shop -> shop");
    let fixture = Fixture::shop()
        .set("/extends", "a")
        .with("Capability", "a", "{extends: b}");
    fixture
        .with("Capability", "b", "{extends: shop}")
        .assert_error(Invalid, "shop -> a -> b -> shop");
}
