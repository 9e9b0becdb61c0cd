//! The CRDs and the chart's values accept all that they did, and a last good definition keeps every field.

use caprail_crds::{Definition, Manifest, resolve};
use caprail_tests::manifests::parse;
use caprail_tests::releases::{Growth, Release, breaks, repository_file};
use serde_json::{Value, json};

const CRDS: [&str; 3] = [
    "crds/capabilities.yaml",
    "crds/actions.yaml",
    "crds/packages.yaml",
];
const VALUES: &str = "charts/caprail/values.yaml";
const VALUES_SCHEMA: &str = "charts/caprail/values.schema.json";

/// The ways in which a JSON Schema, or a CRD around one, refuses or alters what it once accepted.
///
/// It cannot tell a looser pattern or CEL rule from a stricter one; the cluster tests apply each release's resources.
fn narrowings(path: &str, recorded: &Value, present: &Value) -> Vec<String> {
    let (Value::Object(old), Value::Object(new)) = (recorded, present) else {
        return match (recorded, present) {
            (Value::Array(old), _) => (old.iter().enumerate())
                .flat_map(|(at, item)| narrowings(&format!("{path}/{at}"), item, &present[at]))
                .collect(),
            _ => breaks(path, recorded, present, Growth::Members),
        };
    };
    let are_fields = path.ends_with("/properties");
    let mut found = Vec::new();
    for name in old
        .keys()
        .chain(new.keys().filter(|it| !old.contains_key(*it)))
    {
        let (path, old, new) = (format!("{path}/{name}"), &recorded[name], &present[name]);
        let bound = |json: &Value, absent| json.as_f64().unwrap_or(absent);
        let tighter =
            |is: bool| Vec::from_iter(is.then(|| format!("{path} was {old} and is {new}")));
        found.extend(match if are_fields { "" } else { name.as_str() } {
            "description" | "x-kubernetes-validations" | "pattern" => Vec::new(),
            "maximum" | "maxLength" | "maxItems" | "maxProperties" => {
                tighter(bound(new, f64::MAX) < bound(old, f64::MAX))
            }
            "minimum" | "minLength" | "minItems" | "minProperties" => {
                tighter(bound(new, f64::MIN) > bound(old, f64::MIN))
            }
            "required" => {
                tighter(!new.is_null() && !breaks("", new, old, Growth::MembersAndItems).is_empty())
            }
            "enum" => {
                tighter(!new.is_null() && !breaks("", old, new, Growth::MembersAndItems).is_empty())
            }
            "additionalPrinterColumns" => Vec::new(),
            "default" => tighter(old != new),
            "type" | "format" | "additionalProperties" | "oneOf" | "anyOf" | "allOf" | "not"
                if old.is_null() =>
            {
                tighter(true)
            }
            _ if old.is_null() => Vec::new(),
            _ => narrowings(&path, old, new),
        });
    }
    found
}

#[test]
fn a_schema_that_accepts_less_is_noticed() {
    let recorded = json!({"properties": {
        "pattern": {"type": "string", "maxLength": 9}, "mode": {"enum": ["a", "b"]}, "description": {},
    }});
    let wider = json!({"properties": {
        "pattern": {"type": "string"}, "mode": {"enum": ["c", "b", "a"]}, "description": {}, "new": {},
    }});
    assert_eq!(narrowings("", &recorded, &wider), [""; 0]);
    let narrower = json!({"required": ["mode"], "properties": {
        "pattern": {"type": "integer", "maxLength": 8}, "mode": {"enum": ["a"], "type": "string", "default": "a"},
    }});
    assert_eq!(narrowings("", &recorded, &narrower).len(), 7);
}

#[test]
fn the_crds_and_the_chart_accept_what_each_release_did() {
    let schemas = || CRDS.into_iter().chain([VALUES_SCHEMA]);
    if let Some(release) = Release::to_record() {
        schemas()
            .chain([VALUES])
            .for_each(|file| release.copy(file, file));
    }
    for release in Release::all() {
        let both =
            |file| [release.read(file), repository_file(file)].map(|it| parse(&it).remove(0));
        for file in schemas() {
            let [recorded, present] = both(file);
            release.assert_kept(file, &narrowings("", &recorded, &present));
        }
        let [recorded, present] = both(VALUES);
        release.assert_kept(VALUES, &breaks("", &recorded, &present, Growth::Members));
    }
}

/// The definition and the revision of the Capability that sets every field.
fn resolved(manifests: &str) -> (Definition, String) {
    let manifests = parse(manifests).into_iter();
    let manifests: Vec<_> = manifests
        .map(|it| Manifest::from_json(it).unwrap())
        .collect();
    let resolved = resolve(&manifests, "depot").unwrap();
    (resolved.definition, resolved.revision)
}

/// During an upgrade, an operator and a pod of different releases must agree on the revision.
#[test]
fn the_last_good_definition_of_each_release_opens_whole_and_its_revision_stays() {
    if let Some(release) = Release::to_record() {
        release.copy("resources.yaml", "crds/tests/every-field.yaml");
        let (definition, revision) = resolved(&release.read("resources.yaml"));
        release.write("last-good.json", definition.to_json());
        release.write("revision.txt", revision);
    }
    for release in Release::all() {
        let (definition, revision) = resolved(&release.read("resources.yaml"));
        let stored = Definition::from_json(&release.read("last-good.json"));
        assert_eq!(stored.unwrap(), definition);
        assert_eq!(release.read("revision.txt"), revision);
    }
}
