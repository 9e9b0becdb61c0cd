//! The caller's credential. One that cannot be read is refused, never taken for none.

use std::borrow::Cow;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use caprail_model::{Error, ErrorKind, Result};
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue};

/// The JWT or API key in `Authorization: Bearer`, `X-API-Key` or a Basic password.
pub fn of(headers: &HeaderMap) -> Result<Option<Cow<'_, str>>> {
    let authorizations = headers.get_all(AUTHORIZATION).iter().map(authorization);
    let keys = headers.get_all("x-api-key").iter();
    let mut given = authorizations.chain(keys.map(|key| text(key).map(Cow::from)));
    let first = given.next().transpose()?;
    for other in given {
        if Some(other?) != first {
            return Err(unauthorized(
                "the request has two different credentials; send one",
            ));
        }
    }
    Ok(first)
}

fn authorization(header: &HeaderValue) -> Result<Cow<'_, str>> {
    match text(header)?.split_once(' ') {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => Ok(token.trim().into()),
        Some((scheme, pair)) if scheme.eq_ignore_ascii_case("basic") => password(pair.trim())
            .map(Cow::from)
            .ok_or_else(|| unauthorized("Basic credentials must be user:key in base64")),
        _ => Err(unauthorized(
            "Authorization must be 'Bearer' and a token, or 'Basic' with an API key as the password",
        )),
    }
}

fn password(encoded: &str) -> Option<String> {
    let pair = String::from_utf8(BASE64_STANDARD.decode(encoded).ok()?).ok()?;
    Some(pair.split_once(':')?.1.to_owned())
}

fn text(header: &HeaderValue) -> Result<&str> {
    str::from_utf8(header.as_bytes()).map_err(|_| unauthorized("the credential is not UTF-8 text"))
}

fn unauthorized(message: &str) -> Error {
    Error::new(ErrorKind::Unauthorized, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(headers: &[(&'static str, &str)]) -> Result<Option<String>> {
        let headers = headers
            .iter()
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
            .collect();
        of(&headers).map(|credential| credential.map(String::from))
    }

    #[test]
    fn a_key_may_come_three_ways() {
        for header in [
            ("authorization", "bearer k:1"),
            ("authorization", "Basic YW55Oms6MQ=="),
            ("x-api-key", "k:1"),
        ] {
            assert_eq!(read(&[header]), Ok(Some("k:1".into())));
        }
        assert_eq!(read(&[]), Ok(None));
    }

    #[test]
    fn an_unreadable_or_ambiguous_credential_is_not_anonymous() {
        for headers in [
            &[("authorization", "Bearer")][..],
            &[("authorization", "Digest abc")],
            &[("authorization", "Basic !")],
            &[("authorization", "Bearer a"), ("x-api-key", "b")],
        ] {
            assert_eq!(read(headers).unwrap_err().kind, ErrorKind::Unauthorized);
        }
    }
}
