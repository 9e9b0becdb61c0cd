//! Validation errors that show only across fields and objects.

use caprail_crds::ErrorClass::{Invalid, Missing};
use caprail_crds::orphans;

use crate::Fixture;

#[test]
fn a_capability_that_contradicts_itself_needs_an_edit() {
    for (pointer, value, expected) in [
        (
            "/entities/0/source",
            "mian",
            "spec.entities[orders].source: no source 'mian'; did you mean 'main'?",
        ),
        (
            "/entities/0/relations/0/entity",
            "custmers",
            "relations[customer].entity: no entity 'custmers'; did you mean",
        ),
        (
            "/entities/0/relations",
            "[{name: a, via: [b]}]",
            "relations[a].via: no relation 'b' in orders",
        ),
        (
            "/entities/0/relations",
            "[{name: a, via: [a]}]",
            "the chain goes through itself",
        ),
        (
            "/entities/0/fields",
            "[{name: customer}]",
            "is also the name of a field",
        ),
        (
            "/entities/0/fields",
            "[{name: a, column: c}, {name: b, column: c}]",
            "column 'c' is already the field 'a'",
        ),
        (
            "/entities/0/csv",
            "{delimiter: ';'}",
            "csv: applies only in a files source",
        ),
        (
            "/sources/0/tenants",
            "[{tenant: a, url: 'postgres://db'}]",
            "tenants[a]: a tenant of a sqlite source takes a path",
        ),
        (
            "/sources",
            "[{name: main, mysql: {url: 'postgres://db'}}]",
            "mysql.url: must start with mysql://",
        ),
        (
            "/sources",
            "[{name: main, files: {path: 's3://a', s3: {endpoint: 'http://s3'}}}]",
            "set allowHttp: true",
        ),
        (
            "/state",
            "{source: other}",
            "spec.state.source: no source 'other'",
        ),
        (
            "/restrictions",
            "{filterFunctions: [contians]}",
            "did you mean 'contains'?",
        ),
        (
            "/restrictions",
            "{requiredFilters: [day], filterableProperties: [id]}",
            "'day' is required, but it is not filterable",
        ),
        (
            "/restrictions",
            "{requiredFilters: [day], filterFunctions: []}",
            "no filter function is allowed",
        ),
    ] {
        let fixture = Fixture::shop().set(pointer, value);
        fixture.assert_error(Invalid, expected);
        assert!(fixture.resolve().is_draft(&Default::default()), "{pointer}");
    }
}

#[test]
fn a_chain_may_hold_another_chain() {
    let relations = "
        - {name: customer, entity: customers, join: {customer_id: id}}
        - {name: siblings, via: [customer, orders]}
        - {name: again, via: [siblings, customer]}";
    assert_eq!(
        Fixture::shop()
            .set("/entities/0/relations", relations)
            .resolve()
            .errors,
        []
    );
}

#[test]
fn an_invalid_action_is_left_out_and_blocks_no_other() {
    for (spec, class, expected) in [
        (
            "entity: {name: ordres}",
            Missing,
            "Action a: spec.entity.name: no entity 'ordres'; did you mean 'orders'?",
        ),
        (
            "sql: {source: other, native: SELECT 1}",
            Missing,
            "sql.source: no source 'other'",
        ),
        (
            "sql: {query: SELECT 1, writes: true}",
            Invalid,
            "sql.writes: applies only to a native statement",
        ),
        (
            "sql: {query: SELECT 1}, path: 'a/{id}'",
            Invalid,
            "spec.path: no parameter 'id'",
        ),
        (
            "prompt: {template: 'Since {{ day }}'}",
            Invalid,
            "prompt.template: no parameter 'day'",
        ),
        (
            "sql: {query: SELECT 1}, parameters: [{name: id, type: date, default: soon}]",
            Invalid,
            "parameters[id].default",
        ),
        (
            "sql: {source: main, native: DELETE FROM t, writes: true, single: true}",
            Invalid,
            "sql.single: a statement that writes",
        ),
        (
            "documents: {source: other, pattern: chats}",
            Missing,
            "documents.source: no source 'other'",
        ),
    ] {
        let fixture = Fixture::shop().action("a", spec);
        fixture.assert_error(class, expected);
        assert_eq!(
            Vec::from_iter(fixture.resolve().definition.actions.keys()),
            ["customers", "orders"]
        );
    }
}

#[test]
fn restrictions_that_contradict_only_once_merged_are_an_error_of_the_action() {
    let fixture = Fixture::shop().set("/restrictions", "{filterableProperties: [id]}");
    let fixture = fixture.action(
        "orders",
        "entity: {name: orders}, restrictions: {requiredFilters: [day]}",
    );
    fixture.assert_error(
        Invalid,
        "Action orders: spec.restrictions: a filter on 'day' is required",
    );
}

#[test]
fn a_native_statement_on_shared_tables_must_use_the_tenant() {
    let native = |sql: &str| {
        Fixture::shop()
            .set("/entities/0/tenantColumn", "t")
            .action("a", &format!("sql: {{source: main, {sql}}}"))
    };
    native("native: SELECT 1").assert_error(Invalid, "filter by :tenant, or set allTenants: true");
    assert_eq!(
        native("native: 'SELECT 1 WHERE t = :tenant'")
            .resolve()
            .errors,
        []
    );
    assert_eq!(
        native("native: SELECT 1, allTenants: true")
            .resolve()
            .errors,
        []
    );
}

#[test]
fn actions_that_callers_could_not_tell_apart_are_both_invalid() {
    for (spec, expected) in [
        (
            "path: 'orders/{id}', parameters: [{name: id, type: integer}]",
            "is also served at orders/{}",
        ),
        ("name: list-orders", "also gives the name list_orders"),
        ("name: orders", "is also called 'orders'"),
    ] {
        let errors = Fixture::shop()
            .action("a", &format!("sql: {{query: SELECT 1}}, {spec}"))
            .errors();
        assert!(
            errors.len() == 2 && errors.iter().all(|found| found.contains(expected)),
            "{errors:#?}"
        );
    }
}

#[test]
fn a_package_offers_the_actions_that_it_names_or_selects() {
    let offered = |choice: &str| {
        let mut fixture = Fixture::shop().with(
            "Package",
            "all",
            &format!("{{capability: shop, protocols: [rest], {choice}}}"),
        );
        fixture
            .named("orders")
            .labels
            .insert("tier".into(), "public".into());
        let resolved = fixture.resolve();
        let actions = resolved.definition.actions.values();
        Vec::from_iter(
            actions
                .filter(|action| resolved.access.packages[0].offers(action))
                .map(|action| action.name.clone()),
        )
    };
    assert_eq!(
        offered("selector: {matchLabels: {tier: public}}"),
        ["orders"]
    );
    assert_eq!(
        offered("selector: {matchExpressions: [{key: tier, operator: NotIn, values: [public]}]}"),
        ["customers"]
    );
    assert_eq!(
        offered("selector: {matchLabels: {tier: public}}, actions: [customers]"),
        ["customers", "orders"]
    );
    assert_eq!(offered("actions: [orders, absent]"), ["orders"]);
    assert!(offered("actions: []").is_empty());
}

#[test]
fn a_package_waits_for_an_action_that_it_names() {
    let fixture = Fixture::shop().with(
        "Package",
        "all",
        "{capability: shop, protocols: [rest], actions: [order]}",
    );
    fixture.assert_error(
        Missing,
        "Package all: spec.actions: no Action 'order' in shop; did you mean 'orders'?",
    );
}

#[test]
fn a_member_waits_for_its_capability() {
    let fixture = Fixture::shop().with("Action", "a", "{capability: shpo, sql: {query: SELECT 1}}");
    let errors = orphans(&fixture.0);
    assert_eq!(
        errors[0].to_string(),
        "Action a: spec.capability: no Capability 'shpo'; did you mean 'shop'?"
    );
    assert_eq!((errors.len(), errors[0].class), (1, Missing));
}
