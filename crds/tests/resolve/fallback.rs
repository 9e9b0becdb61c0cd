//! Definitions fall back, access never does.

use caprail_crds::{Component, Definition};

use crate::Fixture;

fn good() -> Definition {
    Fixture::shop().resolve().definition
}

fn served(fixture: &Fixture, failed: &[Component]) -> Definition {
    fixture
        .resolve()
        .fall_back(&good(), &failed.iter().cloned().collect())
}

#[test]
fn a_broken_edit_leaves_the_last_good_definition_serving() {
    for fixture in [
        Fixture::shop().set("/entities/0/source", "mian"),
        Fixture::shop().set("/entities/0/name", "ordres"),
        Fixture::shop().set("/entities/0/tabel", "orders"),
        Fixture::shop()
            .set("/sources/0/name", "store")
            .set("/sources/0/sqlite", "{}"),
        Fixture::shop().set("/sources/0/sqlite", "7"),
        Fixture::shop().set("/entities", "none"),
        Fixture::shop().set("/extends", "absent"),
        Fixture::shop().set("/restriction", "{maxTop: 1}"),
        Fixture::shop().set(
            "/restrictions",
            "{requiredFilters: [a], filterableProperties: []}",
        ),
        Fixture::shop().action("orders", "entity: {name: ordres}"),
        Fixture::shop().action("orders", "name: purchases, entity: 7"),
        Fixture::shop().action("orders", "entity: {name: orders}, path: customers"),
    ] {
        let (mut served, errors) = (served(&fixture, &[]), fixture.errors());
        served.entities.remove("ordres");
        assert!(
            !errors.is_empty() && served == good(),
            "{errors:#?} gave {served:#?}"
        );
    }
}

#[test]
fn a_component_that_fails_to_load_falls_back_while_the_other_edits_apply() {
    let fixture = Fixture::shop()
        .set("/entities/0/table", "ordres")
        .set("/entities/1/table", "clients");
    let served = served(&fixture, &[Component::Entity("orders".into())]);
    assert_eq!(served.entities["orders"].table, "orders");
    assert_eq!(served.entities["customers"].table, "clients");
}

#[test]
fn a_component_that_never_served_takes_only_its_dependants_with_it() {
    let failed = [Component::Entity("orders".into())].into();
    let served = Fixture::shop()
        .resolve()
        .fall_back(&Definition::default(), &failed);
    assert_eq!(Vec::from_iter(served.actions.keys()), ["customers"]);
    assert_eq!(served.entities["customers"].relations, []);
}

#[test]
fn a_removed_action_does_not_come_back() {
    let fixture = Fixture::shop().without("Action", "orders");
    for fixture in [fixture.clone(), fixture.set("/extends", "absent")] {
        assert_eq!(
            Vec::from_iter(served(&fixture, &[]).actions.keys()),
            ["customers"]
        );
    }
}

#[test]
fn an_old_query_brings_along_the_entity_that_it_reads() {
    let before = Fixture::shop()
        .without("Action", "orders")
        .action("total", "sql: {query: SELECT count(*) FROM orders}");
    let after = before.clone().set(
        "/entities",
        "[{name: customers, source: main, table: customers}]",
    );
    let served = after.resolve().fall_back(
        &before.resolve().definition,
        &[Component::Action("total".into())].into(),
    );
    assert!(served.entities.contains_key("orders") && served.actions.contains_key("total"));
}

#[test]
fn an_old_native_statement_does_not_serve_once_its_tables_hold_many_tenants() {
    let before = Fixture::shop().action("all", "sql: {source: main, native: SELECT * FROM orders}");
    let after = before.clone().set("/entities/0/tenantColumn", "tenant");
    let served = after
        .resolve()
        .fall_back(&before.resolve().definition, &Default::default());
    assert_eq!(
        Vec::from_iter(served.actions.keys()),
        ["customers", "orders"]
    );
}

#[test]
fn access_changes_while_the_definition_is_broken() {
    let fixture = Fixture::shop()
        .set("/entities", "none")
        .set("/enabledFor", "[acme]")
        .without("Package", "all");
    let access = fixture.resolve().access;
    assert_eq!(
        (access.enabled_for, access.packages),
        (vec!["acme".into()], vec![])
    );
}

#[test]
fn broken_access_admits_nobody() {
    assert!(
        !Fixture::shop()
            .set("/enabledFor", "[demo, 7]")
            .resolve()
            .access
            .enables("demo")
    );
    assert_eq!(
        Fixture::shop().set("/auth/jwt", "{}").resolve().access.auth,
        Default::default()
    );
    let misspelt = "{capability: shop, protocols: [rest], actions: ['*'], scope: [admin]}";
    assert_eq!(
        Fixture::shop()
            .with("Package", "all", misspelt)
            .resolve()
            .access
            .packages,
        []
    );
    let mut deleted = Fixture::shop();
    deleted.named("shop").deleted_at = Some("2026-01-01T00:00:00Z".into());
    assert!(!deleted.resolve().access.enables("demo"));
}

#[test]
fn a_label_taken_from_a_broken_action_withdraws_its_last_good_version() {
    let public = "{capability: shop, protocols: [rest], selector: {matchLabels: {tier: public}}}";
    let mut fixture = Fixture::shop()
        .with("Package", "all", public)
        .action("orders", "entity: 7");
    assert!(!fixture.resolve().access.packages[0].offers(&good().actions["orders"]));
    fixture
        .named("orders")
        .labels
        .insert("tier".into(), "public".into());
    assert!(fixture.resolve().access.packages[0].offers(&good().actions["orders"]));
}

#[test]
fn a_stored_definition_reads_back_unless_its_format_is_another() {
    assert_eq!(Definition::from_json(&good().to_json()).unwrap(), good());
    let error = Definition::from_json(r#"{"version": 2, "definition": {}}"#).unwrap_err();
    assert!(error.to_string().contains("format version 2"), "{error}");
}
