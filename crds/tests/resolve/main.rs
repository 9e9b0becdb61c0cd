//! What `resolve` makes of manifests, as a user writes them.

mod admission;
mod distributed;
mod extends;
mod fallback;
mod references;
mod revision;
mod rules;

use caprail_crds::{ErrorClass, Manifest, Resolved, resolve};
use serde_json::{Value, json};

const SHOP: &str = "
sources:
  - {name: main, sqlite: {path: shop.db}}
entities:
  - name: orders
    source: main
    table: orders
    relations:
      - {name: customer, entity: customers, join: {customer_id: id}}
  - name: customers
    source: main
    table: customers
    relations:
      - {name: orders, entity: orders, join: {id: customer_id}}
auth: {anonymous: {tenant: demo}}
enabledFor: [demo]
";

/// A set of manifests under test.
#[derive(Clone)]
struct Fixture(Vec<Manifest>);

impl Fixture {
    /// The Capability `shop`, an Action for each of its entities, and a Package of all of them.
    fn shop() -> Self {
        Self(Vec::new())
            .with("Capability", "shop", SHOP)
            .action("orders", "entity: {name: orders}")
            .action("customers", "entity: {name: customers}")
            .with(
                "Package",
                "all",
                "{capability: shop, protocols: [rest], actions: ['*']}",
            )
    }

    /// Adds an object, or replaces the one of that kind and name.
    fn with(self, kind: &str, name: &str, spec: &str) -> Self {
        let document = json!({
            "apiVersion": "caprail.dev/v1alpha1",
            "kind": kind,
            "metadata": {"name": name},
            "spec": yaml(spec),
        });
        let mut fixture = self.without(kind, name);
        fixture
            .0
            .push(Manifest::from_json(document).expect("a manifest"));
        fixture
    }

    fn action(self, name: &str, spec: &str) -> Self {
        self.with("Action", name, &format!("{{capability: shop, {spec}}}"))
    }

    fn without(mut self, kind: &str, name: &str) -> Self {
        self.0
            .retain(|manifest| (manifest.kind.as_str(), manifest.name.as_str()) != (kind, name));
        self
    }

    /// Sets one field of the Capability `shop`, by its JSON pointer.
    fn set(mut self, pointer: &str, value: &str) -> Self {
        let (parent, field) = pointer.rsplit_once('/').expect("a pointer");
        self.named("shop")
            .spec
            .pointer_mut(parent)
            .expect("the field's parent")[field] = yaml(value);
        self
    }

    fn named(&mut self, name: &str) -> &mut Manifest {
        self.0
            .iter_mut()
            .find(|manifest| manifest.name == name)
            .expect("an object of that name")
    }

    fn resolve(&self) -> Resolved {
        self.resolve_as("shop")
    }

    fn resolve_as(&self, name: &str) -> Resolved {
        resolve(&self.0, name).expect("a Capability of that name")
    }

    fn errors(&self) -> Vec<String> {
        self.resolve()
            .errors
            .iter()
            .map(ToString::to_string)
            .collect()
    }

    /// Asserts that there is one validation error, with this class and this text in it.
    #[track_caller]
    fn assert_error(&self, class: ErrorClass, text: &str) {
        let errors = self.resolve().errors;
        let found = matches!(&errors[..], [error] if error.class == class && error.to_string().contains(text));
        assert!(
            found,
            "expected one {class:?} error with {text:?}, and found {errors:#?}"
        );
    }
}

fn yaml(text: &str) -> Value {
    serde_saphyr::from_str(text).expect("YAML")
}

#[test]
fn a_valid_capability_has_no_error_and_all_its_components() {
    let resolved = Fixture::shop().resolve();
    assert_eq!(resolved.errors, []);
    assert_eq!(
        Vec::from_iter(resolved.definition.actions.keys()),
        ["customers", "orders"]
    );
    assert!(resolved.access.enables("demo") && !resolved.access.enables("acme"));
    assert!(resolved.access.packages[0].offers(&resolved.definition.actions["orders"]));
}
