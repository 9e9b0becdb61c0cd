//! Whether a live child still holds all that was rendered, so that applying it would change nothing.

use serde_json::{Value, json};

/// The lists to which others may add items that an apply would not remove.
const SHARED_LISTS: [&str; 8] = [
    "containers",
    "env",
    "imagePullSecrets",
    "ownerReferences",
    "ports",
    "topologySpreadConstraints",
    "volumeMounts",
    "volumes",
];

/// True if `live` has every value of `wanted`. Defaults and other managers' fields may be beside them.
pub fn contains(live: &Value, wanted: &Value) -> bool {
    match (live, wanted) {
        (_, Value::Object(fields)) => fields.iter().all(|(name, wanted)| match name.as_str() {
            // One label more selects other pods.
            "selector" => live[name] == *wanted,
            "matchLabels" if *wanted != json!({}) => live[name] == *wanted,
            // Whatever is added to a NetworkPolicy's rules changes whom they admit.
            "ingress" => without_defaults(&live[name]) == without_defaults(wanted),
            "requests" | "limits" => contains_quantities(&live[name], wanted),
            list if SHARED_LISTS.contains(&list) => {
                items(wanted).all(|wanted| items(&live[name]).any(|live| contains(live, wanted)))
            }
            _ => contains(&live[name], wanted),
        }),
        (Value::Array(live), Value::Array(wanted)) => {
            live.len() == wanted.len()
                && live
                    .iter()
                    .zip(wanted)
                    .all(|(live, wanted)| contains(live, wanted))
        }
        // The API server leaves these out.
        (Value::Null, Value::Array(items)) => items.is_empty(),
        (Value::Null, Value::String(text)) => text.is_empty(),
        _ => live == wanted,
    }
}

/// Without what the API server adds to a NetworkPolicy's rules, or leaves out of them.
fn without_defaults(rules: &Value) -> Value {
    let is_default = |name: &str, value: &Value| match name {
        "protocol" => value == "TCP",
        "matchLabels" => *value == json!({}),
        _ => *value == json!([]),
    };
    match rules {
        Value::Array(items) => items.iter().map(without_defaults).collect(),
        Value::Object(fields) => (fields.iter())
            .filter(|(name, value)| !is_default(name, value))
            .map(|(name, value)| (name.clone(), without_defaults(value)))
            .collect(),
        scalar => scalar.clone(),
    }
}

fn contains_quantities(live: &Value, wanted: &Value) -> bool {
    let mut amounts = wanted.as_object().into_iter().flatten();
    amounts.all(|(resource, amount)| {
        let both = quantity(&live[resource]).zip(quantity(amount));
        both.is_some_and(|(live, wanted)| (live - wanted).abs() <= wanted.abs() * 1e-9)
    })
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// The API server respells a quantity: `0.5` reads back as `500m`, and `1024Mi` as `1Gi`.
fn quantity(value: &Value) -> Option<f64> {
    let Some(text) = value.as_str() else {
        return value.as_f64();
    };
    let scaled = |(power, prefix): (i32, &str)| {
        let binary = text
            .strip_suffix(&format!("{}i", prefix.to_uppercase()))
            .map(|number| (number, 1024f64));
        let (number, base) = binary.or(text.strip_suffix(prefix).map(|number| (number, 1000.0)))?;
        Some(number.parse::<f64>().ok()? * base.powi(power))
    };
    let prefixes = [
        (1, "k"),
        (2, "M"),
        (3, "G"),
        (4, "T"),
        (5, "P"),
        (6, "E"),
        (-1, "m"),
    ];
    text.parse()
        .ok()
        .or_else(|| prefixes.into_iter().find_map(scaled))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn defaults_and_injected_items_are_no_difference() {
        let live =
            json!({"replicas": 5, "ports": [{"port": 15_000}, {"port": 80, "protocol": "TCP"}]});
        assert!(contains(
            &live,
            &json!({"ports": [{"port": 80}], "emptyDir": {}, "value": ""})
        ));
    }

    #[test]
    fn a_changed_value_a_lost_item_and_a_wider_selector_are() {
        let live = json!({"ports": [{"port": 81}], "selector": {"a": "1", "b": "2"}});
        assert!(!contains(&live, &json!({"ports": [{"port": 80}]})));
        assert!(!contains(
            &live,
            &json!({"ports": [{"port": 81}, {"port": 82}]})
        ));
        assert!(!contains(&live, &json!({"selector": {"a": "1"}})));
    }

    #[test]
    fn so_is_an_added_argument_or_route() {
        assert!(!contains(
            &json!({"args": ["serve", "-x"]}),
            &json!({"args": ["serve"]})
        ));
        assert!(!contains(
            &json!({"rules": [{}, {}]}),
            &json!({"rules": [{}]})
        ));
    }

    #[test]
    fn so_is_anything_that_widens_a_network_policy() {
        let policy = |ports, peer| json!({"ingress": [{"ports": ports, "from": [peer]}]});
        let wanted = policy(
            json!([{"port": 80}]),
            json!({"podSelector": {"matchLabels": {}}}),
        );
        let (port, pods) = (
            json!({"port": 80, "protocol": "TCP"}),
            json!({"podSelector": {}}),
        );
        assert!(contains(&policy(json!([port]), pods.clone()), &wanted));
        for wider in [
            policy(json!([port, {"port": 9090}]), pods.clone()),
            policy(json!([{"port": 80, "endPort": 9090}]), pods),
            policy(
                json!([port]),
                json!({"podSelector": {}, "namespaceSelector": {}}),
            ),
        ] {
            assert!(!contains(&wider, &wanted), "{wider}");
        }
    }

    #[test]
    fn quantities_compare_by_their_value() {
        let live = json!({"limits": {"cpu": "500m", "memory": "1Gi", "gpu": "2"}});
        assert!(contains(
            &live,
            &json!({"limits": {"cpu": "0.5", "memory": "1024Mi", "gpu": 2}})
        ));
        assert!(!contains(&live, &json!({"limits": {"memory": "1G"}})));
    }
}
