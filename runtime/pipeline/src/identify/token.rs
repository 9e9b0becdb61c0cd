//! A token's parts, as they were sent. Nothing in them is to be believed until a key has verified the signature.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use caprail_model::{Record, Value};
use serde::Deserialize;

pub struct Token<'a> {
    pub header: Header,
    /// With every digit of their numbers.
    pub claims: Record,
    /// The text that the signature is over.
    pub signed: &'a str,
    /// In base64url.
    pub signature: &'a str,
}

#[derive(Deserialize)]
pub struct Header {
    pub alg: Algorithm,
    pub kid: Option<String>,
    pub crit: Option<Vec<String>>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
pub enum Algorithm {
    /// `jsonwebtoken` lacks it.
    #[serde(rename = "ES512")]
    Es512,
    #[serde(untagged)]
    Other(jsonwebtoken::Algorithm),
}

impl<'a> Token<'a> {
    /// `None` for what is not a JWT with a known algorithm.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (signed, signature) = text.rsplit_once('.')?;
        let (header, claims) = signed.split_once('.')?;
        let header = serde_json::from_slice(&decode(header)?).ok()?;
        let Value::Record(claims) = Value::from_json(&decode(claims)?).ok()? else {
            return None;
        };
        Some(Self {
            header,
            claims: *claims,
            signed,
            signature,
        })
    }
}

pub fn decode(base64url: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(base64url).ok()
}
