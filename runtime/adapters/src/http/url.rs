//! Percent-encoding. Bytes that are not UTF-8 are refused, since replacing them would change what was asked.

use std::borrow::Cow;
use std::fmt::Display;

use caprail_model::{Error, Result};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// A name and its value in a query string.
pub type Pair<'a> = (Cow<'a, str>, Cow<'a, str>);

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// `text` as one segment of a path, or as one name or value of a query string.
pub fn encode(text: &str) -> impl Display {
    utf8_percent_encode(text, RESERVED)
}

/// Decodes part of a path, where `+` is itself.
pub fn decode(text: &str) -> Result<Cow<'_, str>> {
    percent_decode_str(text).decode_utf8().map_err(|_| {
        Error::bad_request(format!(
            "'{text}' in the URL is not percent-encoded UTF-8; write a % as %25"
        ))
    })
}

/// Decodes a query string, where `+` is a space.
pub fn pairs(query: &str) -> Result<Vec<Pair<'_>>> {
    query
        .split('&')
        .filter(|pair| !pair.is_empty())
        .map(|pair| {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            Ok((decode_form(name)?, decode_form(value)?))
        })
        .collect()
}

fn decode_form(text: &str) -> Result<Cow<'_, str>> {
    if text.contains('+') {
        Ok(decode(&text.replace('+', " "))?.into_owned().into())
    } else {
        decode(text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_decoded_exactly_once() {
        let decoded = pairs("n=a+b&n=a%2Bb&&n=a%26b&n=a%2526b&n=100%&n").unwrap();
        let values: Vec<_> = decoded.iter().map(|(_, value)| value.as_ref()).collect();
        assert_eq!(values, ["a b", "a+b", "a&b", "a%26b", "100%", ""]);
    }

    #[test]
    fn bytes_that_are_not_text_are_refused() {
        assert!(pairs("n=%be%").unwrap_err().message.contains("%25"));
    }
}
