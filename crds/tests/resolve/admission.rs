//! Outside a cluster, `resolve` refuses what the API server would.

use caprail_crds::ErrorClass::Invalid;
use caprail_crds::{Manifest, admit};
use serde_json::json;

use crate::{Fixture, SHOP};

#[test]
fn a_malformed_capability_names_the_field_and_the_fix() {
    for (pointer, value, expected) in [
        (
            "/entities/0/tenantColum",
            "t",
            "Capability shop: spec.entities[orders].tenantColum: unknown field; did you mean 'tenantColumn'?",
        ),
        (
            "/entities/0/table",
            "null",
            "spec.entities[orders].table: is required",
        ),
        (
            "/entities/0/table",
            "''",
            "spec.entities[orders].table: may not be empty",
        ),
        (
            "/entities/0/changes",
            "{retention: soon}",
            "changes.retention: must be a duration such as",
        ),
        (
            "/entities/0/relations/0/via",
            "[a]",
            "relations[customer]: set either entity and join, or via",
        ),
        (
            "/entities/0/fields",
            "[{name: a}, {name: a}]",
            "fields[a]: is listed twice",
        ),
        (
            "/sources/0/files",
            "{path: x}",
            "sources[main]: set exactly one of postgres, mysql, sqlite, files",
        ),
        (
            "/sources/0/sqlite",
            "{}",
            "sources[main].sqlite: set path, script or both",
        ),
        (
            "/enabledFor",
            "[123]",
            "spec.enabledFor[0]: must be text; put it in quotes",
        ),
        ("/enabledFor", "demo", "spec.enabledFor: must be a list"),
        (
            "/restrictions",
            "{maxTop: 0}",
            "restrictions.maxTop: must be at least 1",
        ),
        (
            "/cors",
            "{origins: ['https://a.example/']}",
            "cors.origins[0]: must be '*' or an origin",
        ),
        (
            "/runtime",
            "{autoscaling: {minReplicas: 3, maxReplicas: 2}}",
            "minReplicas may not exceed maxReplicas",
        ),
        (
            "/auth/apiKeys",
            "[{name: a, tenant: t, keyFrom: {secretKeyRef: {name: s, key: ../x}}}]",
            "secretKeyRef.key: must be letters",
        ),
    ] {
        Fixture::shop()
            .set(pointer, value)
            .assert_error(Invalid, expected);
    }
}

#[test]
fn a_malformed_action_names_the_field_and_the_fix() {
    for (spec, expected) in [
        (
            "description: none",
            "Action a: spec: set exactly one of entity, sql, function, prompt, documents",
        ),
        (
            "entity: {name: orders, operations: [lsit]}",
            "'lsit' is not allowed; did you mean 'list'?",
        ),
        (
            "sql: {native: SELECT 1}",
            "spec.sql: set native and source together",
        ),
        (
            "sql: {query: SELECT 1}, path: /a/",
            "spec.path: must look like",
        ),
        (
            "entity: {name: orders}, pipeline: {post: [{mask: [a], rename: {a: b}}]}",
            "post[0]: set exactly one of",
        ),
    ] {
        Fixture::shop()
            .action("a", spec)
            .assert_error(Invalid, expected);
    }
    Fixture::shop()
        .action("9.a", "sql: {query: SELECT 1}")
        .assert_error(Invalid, "metadata.name: set spec.name");
}

#[test]
fn a_capabilitys_name_must_be_a_short_dns_label() {
    for name in ["9.sales", "Sales", &"a".repeat(51)] {
        let errors = admit(Fixture::shop().with("Capability", name, SHOP).named(name));
        assert!(
            errors[0]
                .message
                .contains("DNS label of at most 50 characters"),
            "{errors:?}"
        );
    }
}

#[test]
fn an_inline_password_is_refused_and_not_repeated() {
    let with_url = |url: &str| {
        Fixture::shop().set(
            "/sources",
            &format!("[{{name: main, postgres: {{url: '{url}'}}}}]"),
        )
    };
    for url in [
        "postgres://app:hunter2@db/shop",
        "postgres://db/shop?user=app&Password=hunter2",
    ] {
        with_url(url).assert_error(Invalid, "may not hold a password; put the url in a Secret");
        assert!(!with_url(url).errors()[0].contains("hunter2"));
    }
    for url in [
        "postgres://app@db:5432/shop",
        "postgres://db:5432/shop?user=app@example.com",
    ] {
        assert_eq!(with_url(url).resolve().errors, []);
    }
}

#[test]
fn a_null_is_an_absent_field_except_as_a_value_to_set() {
    let action =
        "entity: {name: orders}, parameters: null, pipeline: {pre: [{set: {note: {value: null}}}]}";
    assert_eq!(
        Fixture::shop()
            .set("/restrictions", "null")
            .action("orders", action)
            .resolve()
            .errors,
        []
    );
}

#[test]
fn an_object_that_is_declared_twice_admits_nobody() {
    let mut fixture = Fixture::shop();
    let duplicate = fixture.named("shop").clone();
    fixture.0.push(duplicate);
    fixture.assert_error(
        Invalid,
        "Capability shop: metadata.name: is declared more than once",
    );
    assert!(!fixture.resolve().access.enables("demo"));
}

#[test]
fn a_document_that_is_not_a_manifest_says_why() {
    let ours = "caprail.dev/v1alpha1";
    for (document, error) in [
        (
            json!({"apiVersion": "v1", "kind": "Secret"}),
            "not of the API group",
        ),
        (
            json!({"apiVersion": "caprail.dev/v1", "kind": "Action"}),
            "use caprail.dev/v1alpha1",
        ),
        (json!({"kind": "Action"}), "use caprail.dev/v1alpha1"),
        (
            json!({"apiVersion": ours, "kind": "Acton"}),
            "did you mean 'Action'?",
        ),
        (
            json!({"apiVersion": ours, "kind": "Action"}),
            "needs metadata.name",
        ),
        (
            json!({"apiVersion": ours, "kind": "Package", "metadata": {"name": "a"}, "scopes": []}),
            "'scopes' beside spec",
        ),
    ] {
        let found = Manifest::from_json(document).unwrap_err().to_string();
        assert!(found.contains(error), "{found}");
    }
}

#[test]
fn every_field_is_accepted() {
    let documents: Vec<_> =
        serde_saphyr::from_multiple(include_str!("../every-field.yaml")).unwrap();
    let fixture = Fixture(
        documents
            .into_iter()
            .map(|document| Manifest::from_json(document).unwrap())
            .collect(),
    );
    assert_eq!(fixture.resolve_as("depot").errors, []);
}
