//! The `Accept` header (RFC 9110, 12.5.1).

use caprail_model::Numbers;
use http::HeaderMap;
use http::header::ACCEPT;

/// The offered media type that the caller likes best; the earliest, of equals. `None` if it accepts none of them.
pub fn choose(headers: &HeaderMap, offers: &[&'static str]) -> Option<&'static str> {
    if ranges(headers).next().is_none() {
        return offers.first().copied();
    }
    let preference = |offer: &str| {
        let (specificity, range) = ranges(headers)
            .filter_map(|range| Some((specificity(range, offer)?, range)))
            .max_by_key(|(specificity, _)| *specificity)?;
        Some((quality(range), specificity)).filter(|(quality, _)| *quality > 0)
    };
    offers
        .iter()
        .rev()
        .filter_map(|offer| Some((preference(offer)?, *offer)))
        .max_by_key(|(preference, _)| *preference)
        .map(|(_, offer)| offer)
}

/// How the caller wants exact numbers written.
pub fn numbers(headers: &HeaderMap) -> Numbers {
    let quoted = ranges(headers)
        .filter_map(|range| parameter(range, "IEEE754Compatible"))
        .any(|value| value.eq_ignore_ascii_case("true"));
    if quoted {
        Numbers::Quoted
    } else {
        Numbers::Plain
    }
}

/// The value of a media type's parameter, whose name may be in any case.
pub fn parameter<'a>(media_type: &'a str, name: &str) -> Option<&'a str> {
    media_type
        .split(';')
        .filter_map(|pair| pair.split_once('='))
        .find(|(given, _)| given.trim().eq_ignore_ascii_case(name))
        .map(|(_, value)| value.trim().trim_matches('"'))
}

fn ranges(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    headers
        .get_all(ACCEPT)
        .iter()
        .filter_map(|header| header.to_str().ok())
        .flat_map(|header| header.split(','))
        .filter(|range| !range.trim().is_empty())
}

/// How closely a range names `offer`, if it covers it at all.
fn specificity(range: &str, offer: &str) -> Option<u8> {
    let name = range.split(';').next()?.trim();
    match name.strip_suffix("/*") {
        Some("*") => Some(0),
        Some(family) => family
            .eq_ignore_ascii_case(offer.split('/').next()?)
            .then_some(1),
        None => name.eq_ignore_ascii_case(offer).then_some(2),
    }
}

/// In thousandths.
fn quality(range: &str) -> u16 {
    let weight = parameter(range, "q").and_then(|weight| weight.parse().ok());
    (weight.unwrap_or(1.0_f32).clamp(0.0, 1.0) * 1000.0).round() as u16
}

#[cfg(test)]
mod tests {
    use super::*;

    fn accept(value: &str) -> HeaderMap {
        HeaderMap::from_iter([(ACCEPT, value.parse().unwrap())])
    }

    #[test]
    fn weight_decides_then_specificity_then_the_order_of_the_offers() {
        for (header, chosen) in [
            ("", Some("application/json")),
            ("*/*", Some("application/json")),
            ("*/*, Text/CSV", Some("text/csv")),
            ("text/*, application/json;q=0.9", Some("text/csv")),
            ("text/csv, application/json", Some("application/json")),
            ("*/*, application/json; q=0", Some("text/csv")),
            ("image/png", None),
        ] {
            let offers = ["application/json", "text/csv"];
            assert_eq!(choose(&accept(header), &offers), chosen, "{header}");
        }
    }

    #[test]
    fn numbers_are_quoted_on_request() {
        let quoted = accept("application/json; ieee754compatible=TRUE");
        assert_eq!(numbers(&quoted), Numbers::Quoted);
        assert_eq!(numbers(&accept("application/json")), Numbers::Plain);
    }
}
