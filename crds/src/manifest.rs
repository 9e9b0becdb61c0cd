//! An object of one of the three kinds, before anything is assumed of its spec.
//!
//! Specs stay JSON until they are checked, so that one malformed object is an error of that object
//! and never a failure to read the others.

use std::collections::BTreeMap;
use std::fmt;

use caprail_model::suggest::did_you_mean;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::DELETED_AT;

/// The `apiVersion` of all three kinds.
pub const API_VERSION: &str = "caprail.dev/v1alpha1";

/// One of the three kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub enum Kind {
    Capability,
    Action,
    Package,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Capability, Self::Action, Self::Package];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Capability => "Capability",
            Self::Action => "Action",
            Self::Package => "Package",
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// All of an object that affects what is served.
#[derive(Clone, Debug, PartialEq)]
pub struct Manifest {
    pub kind: Kind,
    pub name: String,
    pub labels: BTreeMap<String, String>,
    /// The value of the [`DELETED_AT`] annotation.
    pub deleted_at: Option<String>,
    /// The spec as written, with its keys sorted.
    pub spec: Value,
    /// The text of a later version that is not valid YAML. The spec may lack access settings that it was meant to add.
    pub unparsed_edit: Option<String>,
}

/// Why a document is not a [`Manifest`].
#[derive(Debug, thiserror::Error)]
pub enum ManifestError {
    /// A Secret, a Kustomization or the like, which may well lie among the manifests.
    #[error("the document is not of the API group caprail.dev")]
    OtherGroup,
    #[error("apiVersion '{0}' is not supported; use {API_VERSION}")]
    Version(String),
    #[error("kind '{0}' is not Capability, Action or Package{1}")]
    Kind(String, String),
    #[error("the metadata of a {0} is malformed: {1}")]
    Metadata(Kind, String),
    #[error("a {0} needs metadata.name")]
    MissingName(Kind),
    #[error("{0} {1}: unknown field '{2}' beside spec; check its indentation")]
    UnknownField(Kind, String, String),
}

impl Manifest {
    pub fn new(kind: Kind, metadata: &ObjectMeta, mut spec: Value) -> Self {
        spec.sort_all_objects();
        let annotations = metadata.annotations.as_ref();
        Self {
            kind,
            name: metadata.name.clone().unwrap_or_default(),
            labels: metadata.labels.clone().unwrap_or_default(),
            deleted_at: annotations.and_then(|all| all.get(DELETED_AT)).cloned(),
            spec,
            unparsed_edit: None,
        }
    }

    /// Reads a whole document. Errors inside its spec are left for [`crate::resolve`] to report.
    pub fn from_json(mut document: Value) -> Result<Self, ManifestError> {
        let kind = kind_of(&document)?;
        let metadata = Option::<ObjectMeta>::deserialize(&document["metadata"])
            .map_err(|error| ManifestError::Metadata(kind, error.to_string()))?
            .unwrap_or_default();
        let manifest = Self::new(kind, &metadata, document["spec"].take());
        if manifest.name.is_empty() {
            return Err(ManifestError::MissingName(kind));
        }
        let known = ["apiVersion", "kind", "metadata", "spec", "status"];
        let mut fields = document
            .as_object()
            .into_iter()
            .flat_map(|fields| fields.keys());
        match fields.find(|field| !known.contains(&field.as_str())) {
            Some(unknown) => Err(ManifestError::UnknownField(
                kind,
                manifest.name,
                unknown.clone(),
            )),
            None => Ok(manifest),
        }
    }

    /// The document that [`Self::from_json`] reads back as an equal manifest.
    pub fn to_json(&self) -> Value {
        let mut metadata = json!({"name": self.name});
        if !self.labels.is_empty() {
            metadata["labels"] = json!(self.labels);
        }
        if let Some(time) = &self.deleted_at {
            metadata["annotations"] = json!({DELETED_AT: time});
        }
        json!({"apiVersion": API_VERSION, "kind": self.kind, "metadata": metadata, "spec": self.spec})
    }

    /// The manifest as one YAML document, in YAML's JSON subset, where no string can be taken for
    /// a number or a boolean.
    pub fn to_yaml(&self) -> String {
        let mut yaml = String::from("---\n");
        for character in self.to_json().to_string().chars() {
            match character {
                // JSON leaves these bare; YAML forbids them, or reads them as line breaks.
                '\u{7f}'..='\u{9f}'
                | '\u{2028}'
                | '\u{2029}'
                | '\u{feff}'
                | '\u{fffe}'
                | '\u{ffff}' => {
                    yaml.push_str(&format!("\\u{:04x}", u32::from(character)));
                }
                _ => yaml.push(character),
            }
        }
        yaml + "\n"
    }

    /// The Capability that an Action or a Package belongs to.
    pub fn capability(&self) -> Option<&str> {
        self.spec["capability"].as_str()
    }

    /// An Action's name inside its Capability.
    pub fn short_name(&self) -> &str {
        self.spec["name"].as_str().unwrap_or(&self.name)
    }
}

fn kind_of(document: &Value) -> Result<Kind, ManifestError> {
    let text = |field: &str| document[field].as_str().unwrap_or_default();
    let (version, written) = (text("apiVersion"), text("kind"));
    let kind = Kind::ALL.into_iter().find(|kind| kind.as_str() == written);
    let is_caprail = version.starts_with("caprail") || (kind.is_some() && !version.contains('/'));
    if !is_caprail {
        return Err(ManifestError::OtherGroup);
    }
    if version != API_VERSION {
        return Err(ManifestError::Version(version.into()));
    }
    kind.ok_or_else(|| {
        ManifestError::Kind(
            written.into(),
            did_you_mean(written, Kind::ALL.map(Kind::as_str)),
        )
    })
}
