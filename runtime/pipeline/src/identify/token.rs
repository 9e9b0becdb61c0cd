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
        let Value::Record(claims) = parse_claims(&decode(claims)?)? else {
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

/// Of a repeated name the last value counts, as RFC 7519 allows.
fn parse_claims(json: &[u8]) -> Option<Value> {
    Value::from_json(json).ok().or_else(|| {
        let distinct: serde_json::Value = serde_json::from_slice(json).ok()?;
        Value::from_json(distinct.to_string().as_bytes()).ok()
    })
}

pub fn decode(base64url: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(base64url).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_of_a_repeated_claim_counts() {
        let parts = [r#"{"alg":"HS256"}"#, r#"{"team":"a","team":"b"}"#, ""];
        let text = parts.map(|it| BASE64_URL_SAFE_NO_PAD.encode(it)).join(".");
        let token = Token::parse(&text).unwrap();
        assert_eq!(token.claims.get("team"), Some(&Value::from("b")));
    }
}
