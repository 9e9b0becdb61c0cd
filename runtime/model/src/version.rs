//! Versions of rows, for compare-and-swap.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{Numbers, Value};

/// A digest of the fields that the caller may read, so it needs no column of its own and betrays no other field.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version(pub String);

impl Version {
    pub fn of<'a>(values: impl IntoIterator<Item = &'a Value>) -> Self {
        let mut json = Vec::with_capacity(256);
        for value in values {
            value.write_json(&mut json, Numbers::Plain);
            json.push(b',');
        }
        Self(BASE64_URL_SAFE_NO_PAD.encode(&Sha256::digest(json)[..16]))
    }
}

/// What must hold of a row for a write to go ahead.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Precondition {
    #[default]
    None,
    /// It has one of these versions.
    OneOf(Vec<Version>),
}
