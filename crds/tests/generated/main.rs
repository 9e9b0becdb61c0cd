//! Keeps the CRDs' YAML, the chart's copy of it and the field reference the same as the Rust types.
//!
//! `UPDATE_CRDS=1 cargo test -p caprail-crds --test generated` rewrites them.

#![allow(clippy::unwrap_used)]

mod reference;

use std::fs;
use std::path::Path;

use caprail_crds::{Kind, custom_resource_definition};
use serde_json::Value;

const NOTICE: &str = "# Generated from crds/src/spec by: UPDATE_CRDS=1 cargo test -p caprail-crds --test generated\n";

const KEEP: &str = "
metadata:
  {{- if .Values.crds.keep }}
  annotations:
    helm.sh/resource-policy: keep
  {{- end }}
";

/// The YAML as a Helm template. A description may itself hold `{{`.
fn templated(yaml: &str) -> String {
    let body = yaml
        .replace("{{", "{{ `{{` }}")
        .replacen("\nmetadata:\n", KEEP, 1);
    format!("{{{{- if .Values.crds.install }}}}\n{body}{{{{- end }}}}\n")
}

#[test]
fn the_generated_files_are_fresh() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    for kind in Kind::ALL {
        let crd = custom_resource_definition(kind);
        let yaml = NOTICE.to_owned() + &serde_saphyr::to_string(&crd).unwrap();
        assert_eq!(serde_saphyr::from_str::<Value>(&yaml).unwrap(), crd);
        let file = format!("{}.yaml", crd["spec"]["names"]["plural"].as_str().unwrap());
        let in_chart = root.join("../charts/caprail/templates/crds").join(&file);
        assert_fresh(&in_chart, &templated(&yaml));
        assert_fresh(&root.join(&file), &yaml);
    }
    assert_fresh(&root.join("../docs/reference.md"), &reference::page());
}

fn assert_fresh(path: &Path, content: &str) {
    if std::env::var_os("UPDATE_CRDS").is_some() {
        fs::write(path, content).unwrap();
    }
    let fresh = fs::read_to_string(path).is_ok_and(|stored| stored == content);
    assert!(
        fresh,
        "{} is stale; run this test with UPDATE_CRDS=1",
        path.display()
    );
}

#[test]
fn every_field_of_ours_is_described_for_kubectl_explain() {
    let from_kubernetes = [
        "affinity",
        "tolerations",
        "topologySpreadConstraints",
        "conditions",
    ];
    for kind in Kind::ALL {
        let crd = custom_resource_definition(kind);
        let root = &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
        let mut pending = vec![root];
        while let Some(schema) = pending.pop() {
            pending.extend(
                ["items", "additionalProperties"]
                    .iter()
                    .filter_map(|keyword| schema.get(keyword)),
            );
            for (name, field) in schema["properties"].as_object().into_iter().flatten() {
                assert!(
                    field["description"].is_string(),
                    "{kind}: {name} has no description"
                );
                assert!(
                    name == "status" || field.get("default").is_none(),
                    "{kind}: {name} has a default"
                );
                pending.extend((!from_kubernetes.contains(&name.as_str())).then_some(field));
            }
        }
    }
}
