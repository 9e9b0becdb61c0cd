//! The names that a search may use: every field of a kind's CustomResourceDefinition, and some short ones.

use std::sync::LazyLock;

use caprail_crds::{Kind, custom_resource_definition};
use caprail_filter::{Member, Resolver};
use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, Name, Path, Result, Type};
use serde_json::{Value, json};

use crate::labels::CREATED_BY;

/// At the root, these come before the spec's own fields, which need no `spec/` either.
const SHORT: [(&str, &[&str]); 6] = [
    ("name", &["metadata", "name"]),
    ("namespace", &["metadata", "namespace"]),
    ("labels", &["metadata", "labels"]),
    ("createdAt", &["metadata", "creationTimestamp"]),
    ("createdBy", &["metadata", "annotations", CREATED_BY]),
    ("phase", &["status", "phase"]),
];

/// A node of a kind's OpenAPI schema.
#[derive(Clone, Copy)]
pub struct Schema {
    node: &'static Value,
    is_root: bool,
}

impl Schema {
    pub fn of(kind: Kind) -> Self {
        static ROOTS: LazyLock<[Value; 3]> = LazyLock::new(|| Kind::ALL.map(root));
        Self {
            node: &ROOTS[kind as usize],
            is_root: true,
        }
    }

    /// What lies at a canonical path. A list stands for its items.
    pub fn at(self, path: &[Name]) -> Option<Self> {
        let node = path.iter().try_fold(self.node, |node, name| {
            let known = node["properties"].get(name.as_str());
            known.or(node.get("additionalProperties"))
        })?;
        Some(Self {
            node,
            is_root: false,
        })
    }

    pub fn items(self) -> Self {
        Self {
            node: &self.node["items"],
            is_root: false,
        }
    }

    /// The canonical path of names as they are written in `$select`.
    pub fn resolve(mut self, names: &[&str]) -> Result<Path> {
        let mut path = Vec::new();
        for name in names {
            let segments;
            (segments, self) = self.lookup(name)?;
            path.extend(segments.0);
        }
        Ok(Path(path))
    }

    fn lookup(self, name: &str) -> Result<(Path, Self)> {
        let short = SHORT.iter().filter(|(short, _)| *short == name);
        let in_spec = ["spec", name];
        let longer = short.map(|(_, path)| *path).chain([&in_spec[..]]);
        let direct = [name];
        let mut paths = [&direct[..]]
            .into_iter()
            .chain(longer.filter(|_| self.is_root));
        let found = paths.find_map(|path| {
            let path: Vec<Name> = path.iter().map(Name::new).collect();
            self.at(&path).map(|schema| (Path(path), schema))
        });
        found.ok_or_else(|| {
            let own = [self.node, &self.node["properties"]["spec"]].into_iter();
            let own = own.filter_map(|node| node["properties"].as_object());
            let short = SHORT
                .iter()
                .filter(|_| self.is_root)
                .map(|(short, _)| *short);
            let known = own
                .flat_map(|fields| fields.keys().map(String::as_str))
                .chain(short);
            let hint = did_you_mean(name, known.filter(|known| *known != name));
            Error::bad_request(format!("no property '{name}'{hint}"))
        })
    }
}

impl Resolver for Schema {
    fn member(&self, name: &str) -> Result<Member<Self>> {
        let (path, schema) = self.lookup(name)?;
        Ok(match schema.plain() {
            Some(ty) => Member::Field(path, ty),
            None if schema.node["type"] == "array" => Member::Many(path, schema.items()),
            None => Member::One(path, schema),
        })
    }

    fn plain(&self) -> Option<Type> {
        match self.node["type"].as_str() {
            Some("object" | "array") => None,
            Some("string") if self.node["format"] == "date-time" => Some(Type::Timestamp),
            Some("string") => Some(Type::Text),
            Some("boolean") => Some(Type::Boolean),
            Some(_) => Some(Type::Float),
            None => Some(Type::Json),
        }
    }
}

/// A CustomResourceDefinition leaves the metadata to Kubernetes.
fn root(kind: Kind) -> Value {
    let mut root =
        custom_resource_definition(kind)["spec"]["versions"][0]["schema"]["openAPIV3Schema"].take();
    let text = json!({"type": "string"});
    let map = json!({"type": "object", "additionalProperties": text});
    root["properties"]["metadata"] = json!({"type": "object", "properties": {
        "name": text,
        "namespace": text,
        "uid": text,
        "resourceVersion": text,
        "generation": {"type": "integer"},
        "creationTimestamp": {"type": "string", "format": "date-time"},
        "labels": map,
        "annotations": map,
    }});
    root
}
