//! Rules, tenancy and the other access settings within a definition: their checks, and what a fall-back does to them.

use caprail_crds::ErrorClass::Invalid;
use caprail_crds::{Component, Definition};
use serde_json::json;

use crate::Fixture;

const OWN: &str = "[{operations: [read], where: owner eq @subject}]";
const NOTES: &str = "documents: {source: main, pattern: 'users/{uid}/notes'";
const BIND: &str = "{uid: {from: caller.subject}}";

fn by_customer() -> Fixture {
    Fixture::shop()
        .set("/entities/0/tenantVia", "customer")
        .set("/entities/1/tenantColumn", "tenant")
}

fn ruled(rules: &str) -> Fixture {
    Fixture::shop().set("/entities/0/rules", rules)
}

fn served(before: &Fixture, after: &Fixture) -> Definition {
    assert_eq!(before.errors(), [""; 0]);
    let failed = [Component::Entity("orders".into())].into();
    (after.resolve()).fall_back(&before.resolve().definition, &failed)
}

#[test]
fn rules_are_checked_for_syntax_and_for_settings_that_do_nothing() {
    let valid = r#"
        - operations: [read]
          where: "deleted_at eq null and (public or members/any(m: m/user_id eq @subject))"
        - {operations: [read, create, update, delete], scopes: [admin]}
        - {operations: [update], check: team in @claims/teams, fields: [body]}"#;
    assert_eq!(ruled(valid).errors(), [""; 0]);
    for (rule, error) in [
        ("[read], where: a = 1", "[0].where: position 3: "),
        ("[create], check: (a", "[0].check: position 3: "),
        ("[delete], check: a", "[0].check: applies only to create"),
        ("[read], fields: [a]", "[0].fields: applies only to create"),
    ] {
        let error = format!("spec.entities[orders].rules{error}");
        ruled(&format!("[{{operations: {rule}}}]")).assert_error(Invalid, &error);
    }
}

#[test]
fn a_tenant_via_must_lead_to_a_tenant_column_and_stand_alone() {
    assert_eq!(by_customer().errors(), [""; 0]);
    for (pointer, value, error) in [
        ("0/tenantVia", "custmer", "did you mean 'customer'?"),
        ("1/tenantColumn", "null", "tenantVia: ends at customers"),
        ("0/tenantColumn", "t", "tenantVia: contradicts tenantColumn"),
        ("0/shared", "true", "shared: contradicts tenantVia"),
        ("1/shared", "true", "shared: contradicts tenantColumn"),
    ] {
        let fixture = by_customer().set(&format!("/entities/{pointer}"), value);
        fixture.assert_error(Invalid, error);
    }
    let cycle = by_customer()
        .set("/entities/1/tenantColumn", "null")
        .set("/entities/1/tenantVia", "orders")
        .errors();
    assert!(
        cycle[1].contains("a cycle, orders -> customers -> orders"),
        "{cycle:?}"
    );
}

#[test]
fn a_source_with_a_tenant_via_holds_many_tenants() {
    let sources = "[{name: main, sqlite: {path: a.db}}, {name: other, sqlite: {path: b.db}}]";
    by_customer()
        .set("/sources", sources)
        .set("/entities/0/source", "other")
        .action("all", "sql: {source: other, native: SELECT 1}")
        .assert_error(Invalid, "does not use :tenant, though orders");
}

#[test]
fn on_is_read_as_written_and_as_kubectl_sends_it() {
    let with = |kind: &str, assignment: &str| {
        let pipeline = format!("pipeline: {{pre: [{{set: {{a: {assignment}}}}}]}}");
        Fixture::shop().action("orders", &format!("{kind}, {pipeline}"))
    };
    let entity = "entity: {name: orders}";
    for key in ["on", "'true'"] {
        let resolved = with(entity, &format!("{{value: null, {key}: [create]}}")).resolve();
        assert_eq!(
            json!(resolved.definition.actions["orders"].spec.pipeline),
            json!({"pre": [{"set": {"a": {"value": null, "on": ["create"]}}}]})
        );
    }
    with(entity, "{on: [create]}").assert_error(Invalid, "set exactly one of from, value");
    with(entity, "{value: 1, on: [read]}").assert_error(Invalid, "use one of create, update");
    with("prompt: {template: a}", "{value: 1, on: [create]}")
        .assert_error(Invalid, "pre[0].set.a.on: only an entity Action");
}

#[test]
fn a_binding_names_a_variable_and_something_of_the_caller() {
    let with = |bind: &str| Fixture::shop().action("notes", &format!("{NOTES}, bind: {bind}}}"));
    assert_eq!(with(BIND).errors(), [""; 0]);
    with("{ui: {from: caller.subject}}").assert_error(Invalid, "did you mean 'uid'?");
    with("{uid: {from: uuid}}").assert_error(Invalid, "bind.uid.from: 'uuid' is not allowed");
}

#[test]
fn an_old_entity_is_served_with_the_present_access_settings() {
    let edited = by_customer()
        .set("/entities/0/rules", OWN)
        .set("/entities/0/fields", "[{name: total, readOnly: true}]");
    let expected = &edited.resolve().definition.entities["orders"];
    for (pointer, value) in [
        ("/entities/0/table", "ordres"),
        ("/entities/0/source", "mian"),
        ("/entities/0/tabel", "orders"),
        ("/entities/0/name", "ordres"),
        ("/restriction", "{}"),
        ("/extends", "absent"),
    ] {
        let served = served(&Fixture::shop(), &edited.clone().set(pointer, value));
        assert_eq!(served.entities.get("orders"), Some(expected), "{pointer}");
    }
}

#[test]
fn an_entity_whose_access_settings_cannot_be_read_is_not_served() {
    for (pointer, value) in [
        ("/entities/0/rules", "[{operations: [raed]}]"),
        ("/entities/0/rules", "[{operations: [read], were: a}]"),
        ("/entities/0/rules", "[{operations: [read], where: a = 1}]"),
        ("/entities/0/rules", "none"),
        ("/entities/0/rule", OWN),
        ("/entities/0/relations/0/rules", OWN),
        ("/entities/0/tenant_via", "customer"),
        ("/entities/0/fields", "[{name: total, readonly: true}]"),
        ("/entities/0/fields", "{total: {readOnly: true}}"),
        ("/entities", "{orders: {tenantVia: customer}}"),
        ("/rules", OWN),
    ] {
        let served = served(&Fixture::shop(), &Fixture::shop().set(pointer, value));
        assert!(
            !served.entities.contains_key("orders") && !served.actions.contains_key("orders"),
            "{pointer}: {value}"
        );
    }
}

#[test]
fn an_old_entity_is_not_served_if_a_name_in_its_rules_has_another_meaning_now() {
    let before = ruled("[{operations: [read], where: customer/name eq owner}]");
    for (pointer, value, is_served) in [
        ("/entities/0/relations/0/join", "{payer_id: id}", false),
        ("/entities/0/fields", "[{name: owner, column: a}]", false),
        ("/entities/0/fields", "[{name: total, column: a}]", true),
    ] {
        let entities = served(&before, &before.clone().set(pointer, value)).entities;
        assert_eq!(entities.contains_key("orders"), is_served, "{value}");
    }
}

#[test]
fn a_broken_edit_removes_no_rule_and_each_edit_to_its_rules_is_a_revision() {
    let broken = |fixture: Fixture| fixture.set("/entities/0/source", "mian");
    let served = served(&ruled(OWN), &broken(Fixture::shop()));
    assert_eq!(served, ruled(OWN).resolve().definition);
    assert_ne!(
        broken(ruled(OWN)).resolve().revision,
        broken(ruled("[]")).resolve().revision
    );
}

#[test]
fn old_documents_are_served_with_the_present_bindings_or_not_at_all() {
    let with = |rest: &str| Fixture::shop().action("notes", &format!("{NOTES}, {rest}}}"));
    let notes = |rest: &str| served(&with(""), &with(rest)).actions.remove("notes");
    let expected = with(&format!("bind: {BIND}")).resolve().definition;
    assert_eq!(
        notes(&format!("bind: {BIND}, retention: soon")).as_ref(),
        Some(&expected.actions["notes"])
    );
    for rest in [
        "bind: {user: {from: caller.subject}}",
        "bind: {uid: {from: caller.subjet}}",
        "bind: {uid: caller.subject}",
        "bnid: {uid: {from: caller.subject}}",
    ] {
        assert_eq!(notes(rest), None, "{rest}");
    }
}

#[test]
fn executions_stay_with_their_callers_through_a_broken_edit() {
    let with = |state: &str| Fixture::shop().set("/state", state);
    for (before, after) in [
        ("{}", "{visibleTo: caller, source: mian}"),
        ("{}", "{visibleTo: caller, retention: soon}"),
        ("{}", "{visibleTo: callr}"),
        ("{}", "{visibleto: caller}"),
        ("{visibleTo: caller}", "7"),
    ] {
        let state = served(&with(before), &with(after)).state;
        assert!(state.is_some_and(|it| it.is_per_caller()), "{after}");
    }
    let state = served(&with("{visibleTo: caller}"), &with("{}")).state;
    assert_eq!(state, Some(Default::default()));
}

#[test]
fn an_old_source_is_served_with_the_present_session_or_not_at_all() {
    let with = |rest: &str| {
        let sources = format!("[{{name: main, postgres: {{url: 'postgres://db/shop', {rest}}}}}]");
        Fixture::shop().set("/sources", &sources)
    };
    let sources = |rest: &str| served(&with(""), &with(rest)).sources;
    assert_eq!(
        sources("session: {claims: true}, maxConnections: many"),
        with("session: {claims: true}").resolve().definition.sources
    );
    for rest in ["session: {claim: true}", "sesion: {claims: true}"] {
        assert!(sources(rest).is_empty(), "{rest}");
    }
}
