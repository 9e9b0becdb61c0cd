//! The operator and a pod must arrive at one revision, whatever the manifests hold.

use caprail_crds::{Definition, Manifest};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::Fixture;

/// The manifests as a pod reads them from its ConfigMap.
fn mounted(fixture: &Fixture) -> Fixture {
    let text: String = fixture
        .resolve()
        .manifests(&fixture.0)
        .into_iter()
        .map(Manifest::to_yaml)
        .collect();
    let documents: Vec<Value> = serde_saphyr::from_multiple(&text).expect("YAML");
    Fixture(
        documents
            .into_iter()
            .map(|document| Manifest::from_json(document).expect("a manifest"))
            .collect(),
    )
}

fn pointers(value: &Value, at: String, found: &mut Vec<String>) {
    match value {
        Value::Object(fields) => fields
            .iter()
            .for_each(|(name, field)| pointers(field, format!("{at}/{name}"), found)),
        Value::Array(items) => items
            .iter()
            .enumerate()
            .for_each(|(index, item)| pointers(item, format!("{at}/{index}"), found)),
        _ => {}
    }
    found.push(at);
}

fn junk() -> impl Strategy<Value = Value> {
    let names = prop::sample::select(vec![
        "shop",
        "orders",
        "customers",
        "main",
        "no",
        "0123",
        "1e3",
        "~",
    ]);
    prop_oneof![
        names.prop_map(Value::from),
        any::<String>().prop_map(Value::from),
        "[\\x00-\\xa0\u{2028}\u{feff}]{1,8}".prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        prop::sample::select(vec![
            json!(null),
            json!([]),
            json!({}),
            json!([{}]),
            json!(true),
            json!(0.1)
        ]),
    ]
}

#[test]
fn the_revision_follows_the_definition_and_the_access_and_not_the_pods() {
    let revision = |fixture: Fixture| fixture.resolve().revision;
    let base = revision(Fixture::shop());
    assert_eq!(
        revision(Fixture::shop().set("/runtime", "{replicas: 3}")),
        base
    );
    assert_ne!(revision(Fixture::shop().set("/enabledFor", "[acme]")), base);
    assert_ne!(
        revision(Fixture::shop().set("/entities/0/table", "other")),
        base
    );
    assert_ne!(revision(Fixture::shop().without("Package", "all")), base);
    assert_ne!(revision(Fixture::shop().action("new", "entity: 7")), base);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), cases: 400, ..ProptestConfig::default() })]

    #[test]
    fn any_edit_resolves_alike_in_a_pod_and_what_is_served_is_consistent(
        edits in prop::collection::vec(any::<(prop::sample::Index, prop::sample::Index)>().prop_flat_map(|at| (Just(at), junk())), 1..4),
    ) {
        let mut fixture = Fixture::shop().with("Capability", "bystander", "{}");
        for ((object, field), value) in edits {
            let spec = &mut object.get_mut(&mut fixture.0).spec;
            let mut found = Vec::new();
            pointers(spec, String::new(), &mut found);
            *spec.pointer_mut(field.get::<String>(&found)).unwrap() = value;
        }
        fixture.0.reverse();
        let resolved = fixture.resolve();
        prop_assert_eq!(&mounted(&fixture).resolve().revision, &resolved.revision);

        let served = resolved.fall_back(&Fixture::shop().resolve().definition, &Default::default());
        for entity in served.entities.values() {
            prop_assert!(served.sources.contains_key(&entity.source));
            prop_assert!(entity.relations.iter().flat_map(|relation| &relation.entity).all(|to| served.entities.contains_key(to)));
        }
        prop_assert!(served.actions.values().flat_map(|action| &action.spec.entity).all(|on| served.entities.contains_key(&on.name)));
        prop_assert_eq!(&Definition::from_json(&served.to_json()).unwrap(), &served);
        prop_assert_eq!(&resolved.fall_back(&served, &Default::default()), &served);
    }
}
