//! The rules of admission. Each is stated once, for the API server and for `caprail serve` alike.

use std::sync::LazyLock;

use regex::Regex;
use schemars::Schema;
use serde_json::{Value, json};

/// The name of a Capability, which must also do as part of a Service's name.
pub const DNS_LABEL: &str = "^[a-z]([-a-z0-9]*[a-z0-9])?$";
/// The name of another Kubernetes object.
pub const DNS_SUBDOMAIN: &str = "^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$";
/// A key of a Secret, which becomes the name of a file.
pub const SECRET_KEY: &str = r"^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$";
/// The name of a source, an entity, a relation or an Action.
pub const NAME: &str = "^[a-zA-Z][-_a-zA-Z0-9]*$";
/// The name of a parameter, which follows a colon in SQL.
pub const IDENTIFIER: &str = "^[a-zA-Z_][_a-zA-Z0-9]*$";
/// One segment of a URL.
pub const SEGMENT: &str = "^[a-zA-Z0-9][-._a-zA-Z0-9]*$";
/// The REST path of an Action.
pub const PATH: &str = concat!(
    "^[a-zA-Z0-9][-._a-zA-Z0-9]*",
    r"(/([a-zA-Z0-9][-._a-zA-Z0-9]*|\{[a-zA-Z_][_a-zA-Z0-9]*\}))*$",
);
/// A length of time.
pub const DURATION: &str = "^([0-9]{1,6}(ms|s|m|h|d))+$";
/// A number of bytes.
pub const SIZE: &str = "^[0-9]{1,9}(k|M|G|Ki|Mi|Gi)?$";
/// A browser's origin.
pub const ORIGIN: &str = r"^(\*|[a-z][-+.a-z0-9]*://[-.:\[\]a-z0-9]+)$";
/// An address that keys can be fetched from.
pub const HTTP_URL: &str = "^https?://.+$";
/// A connection URL that holds a password, before the host or as an option.
const PASSWORD: &str = "(?i)(://[^/@]*:[^@?]+@|(^|[?& ])password *=)";

/// Each pattern, and what it asks for in words.
pub const PATTERNS: &[(&str, &str)] = &[
    (
        DNS_LABEL,
        "be lower-case letters, digits and '-', and start with a letter",
    ),
    (DNS_SUBDOMAIN, "be lower-case letters, digits, '-' and '.'"),
    (SECRET_KEY, "be letters, digits, '-', '_' and '.'"),
    (
        NAME,
        "be letters, digits, '-' and '_', and start with a letter",
    ),
    (
        IDENTIFIER,
        "be letters, digits and '_', and not start with a digit",
    ),
    (SEGMENT, "be letters, digits, '-', '_' and '.'"),
    (
        PATH,
        "look like reports/{year}/sales, with no '/' at either end and no parameter first",
    ),
    (DURATION, "be a duration such as 500ms, 10s, 5m, 24h or 7d"),
    (SIZE, "be a size such as 500M, 64Mi or 2Gi"),
    (
        ORIGIN,
        "be '*' or an origin such as https://app.example.com, with no path",
    ),
    (HTTP_URL, "start with https:// or http://"),
];

/// A rule over one part of an object.
#[derive(Clone, Copy)]
pub enum Rule {
    ExactlyOne(&'static [&'static str]),
    AtLeastOne(&'static str, &'static str),
    AtMostOne(&'static str, &'static str),
    Together(&'static str, &'static str),
    RelationForm,
    ReplicaBounds,
    NoPassword,
    CapabilityName,
    ActionName,
}

pub const ACTION_KIND: Rule =
    Rule::ExactlyOne(&["entity", "sql", "function", "prompt", "documents"]);
pub const DATA_VOLUME: Rule = Rule::ExactlyOne(&["persistentVolumeClaim", "configMap"]);
pub const FUNCTION_CODE: Rule = Rule::ExactlyOne(&["source", "module"]);
pub const JWT_KEYS: Rule = Rule::AtMostOne("jwksUrl", "keyFrom");
pub const NATIVE_SOURCE: Rule = Rule::Together("native", "source");
pub const ONE_URL: Rule = Rule::ExactlyOne(&["url", "urlFrom"]);
pub const ONE_WAY_TO_SCALE: Rule = Rule::AtMostOne("replicas", "autoscaling");
pub const PACKAGE_ACTIONS: Rule = Rule::AtLeastOne("actions", "selector");
pub const ROUTE_KIND: Rule = Rule::ExactlyOne(&["ingress", "httpRoute"]);
pub const SOURCE_KIND: Rule = Rule::ExactlyOne(&["postgres", "mysql", "sqlite", "files"]);
pub const SQL_FORM: Rule = Rule::ExactlyOne(&["query", "native"]);
pub const SQLITE_DATA: Rule = Rule::AtLeastOne("path", "script");
pub const TENANT_DATABASE: Rule = Rule::ExactlyOne(&["url", "urlFrom", "path"]);

/// Every rule that a schema may hold. A test keeps it complete.
pub const ALL: &[Rule] = &[
    ACTION_KIND,
    DATA_VOLUME,
    FUNCTION_CODE,
    JWT_KEYS,
    NATIVE_SOURCE,
    ONE_URL,
    ONE_WAY_TO_SCALE,
    PACKAGE_ACTIONS,
    ROUTE_KIND,
    SOURCE_KIND,
    SQL_FORM,
    SQLITE_DATA,
    TENANT_DATABASE,
    Rule::RelationForm,
    Rule::ReplicaBounds,
    Rule::NoPassword,
    Rule::CapabilityName,
    Rule::ActionName,
];

impl Rule {
    /// The rule as the API server evaluates it.
    pub fn cel(self) -> String {
        match self {
            Self::ExactlyOne(fields) => {
                let count = |field| format!("(has(self.{field}) ? 1 : 0)");
                let counts: Vec<_> = fields.iter().map(count).collect();
                format!("{} == 1", counts.join(" + "))
            }
            Self::AtLeastOne(a, b) => format!("has(self.{a}) || has(self.{b})"),
            Self::AtMostOne(a, b) => format!("!has(self.{a}) || !has(self.{b})"),
            Self::Together(a, b) => format!("has(self.{a}) == has(self.{b})"),
            Self::RelationForm => {
                "has(self.entity) == has(self.join) && has(self.entity) != has(self.via)".into()
            }
            Self::ReplicaBounds => {
                "!has(self.minReplicas) || self.minReplicas <= self.maxReplicas".into()
            }
            Self::NoPassword => format!("!self.matches('{PASSWORD}')"),
            Self::CapabilityName => format!(
                "size(self.metadata.name) <= 50 && self.metadata.name.matches('{DNS_LABEL}')"
            ),
            Self::ActionName => format!(
                "has(self.spec.name) || size(self.metadata.name) <= 63 && self.metadata.name.matches('{NAME}')"
            ),
        }
    }

    /// The same rule, evaluated here.
    pub fn holds(self, value: &Value) -> bool {
        let has = |field: &str| !value[field].is_null();
        let named = |longest: usize, pattern: &str| {
            let name = value["metadata"]["name"].as_str().unwrap_or_default();
            name.len() <= longest && matches(pattern, name)
        };
        match self {
            Self::ExactlyOne(fields) => fields.iter().filter(|field| has(field)).count() == 1,
            Self::AtLeastOne(a, b) => has(a) || has(b),
            Self::AtMostOne(a, b) => !has(a) || !has(b),
            Self::Together(a, b) => has(a) == has(b),
            Self::RelationForm => has("entity") == has("join") && has("entity") != has("via"),
            Self::ReplicaBounds => value["minReplicas"].as_i64() <= value["maxReplicas"].as_i64(),
            Self::NoPassword => !matches(PASSWORD, value.as_str().unwrap_or_default()),
            Self::CapabilityName => named(50, DNS_LABEL),
            Self::ActionName => !value["spec"]["name"].is_null() || named(63, NAME),
        }
    }

    /// What to do about an object that breaks the rule.
    pub fn message(self) -> String {
        match self {
            Self::ExactlyOne(fields) => format!("set exactly one of {}", fields.join(", ")),
            Self::AtLeastOne(a, b) => format!("set {a}, {b} or both"),
            Self::AtMostOne(a, b) => format!("set {a} or {b}, not both"),
            Self::Together(a, b) => format!("set {a} and {b} together"),
            Self::RelationForm => "set either entity and join, or via".into(),
            Self::ReplicaBounds => "minReplicas may not exceed maxReplicas".into(),
            Self::NoPassword => {
                "an inline url may not hold a password; put the url in a Secret and use urlFrom"
                    .into()
            }
            Self::CapabilityName => "metadata.name must be a DNS label of at most 50 characters: \
                lower-case letters, digits and '-', starting with a letter"
                .into(),
            Self::ActionName => {
                "set spec.name, or keep metadata.name to at most 63 letters, digits and '-', \
                starting with a letter"
                    .into()
            }
        }
    }

    /// The entry of `x-kubernetes-validations`.
    pub fn validation(self) -> Value {
        json!({"rule": self.cel(), "message": self.message()})
    }

    /// Adds the rule to a schema.
    pub fn enforced(self) -> impl FnMut(&mut Schema) {
        move |schema| {
            let rules = schema.ensure_object().entry("x-kubernetes-validations");
            if let Value::Array(rules) = rules.or_insert(json!([])) {
                rules.push(self.validation());
            }
        }
    }
}

/// Whether `text` matches one of this module's patterns.
pub fn matches(pattern: &str, text: &str) -> bool {
    static COMPILED: LazyLock<Vec<Regex>> = LazyLock::new(|| {
        let patterns = PATTERNS
            .iter()
            .map(|(pattern, _)| *pattern)
            .chain([PASSWORD]);
        patterns
            .map(|pattern| Regex::new(pattern).expect("the patterns are constants"))
            .collect()
    });
    COMPILED
        .iter()
        .any(|regex| regex.as_str() == pattern && regex.is_match(text))
}

/// Lets a field hold any JSON.
pub fn any_json(schema: &mut Schema) {
    schema.insert("x-kubernetes-preserve-unknown-fields".into(), true.into());
}

/// Makes the items of a list unique by `key`, and lets server-side apply merge them by it.
pub fn keyed_by(key: &'static str) -> impl FnMut(&mut Schema) {
    move |schema| {
        schema.insert("x-kubernetes-list-type".into(), "map".into());
        schema.insert("x-kubernetes-list-map-keys".into(), json!([key]));
    }
}
