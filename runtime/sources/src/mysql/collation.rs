//! Which collations MySQL compares with each other, by the rules that it calls coercibility.

pub(super) fn charset(collation: &str) -> &str {
    collation.split('_').next().unwrap_or(collation)
}

/// Whether the server may refuse the comparison as an illegal mix. `None` stands for computed text, which has one of
/// the collations of `utf8mb4`.
pub(super) fn clash(left: Option<&str>, right: Option<&str>) -> bool {
    let is_binary = |collation: &str| collation.ends_with("_bin");
    let is_unicode = |charset: &str| charset.starts_with("utf") || charset == "ucs2";
    let is_utf8 = |charset: &str| charset.starts_with("utf8");
    match (left, right) {
        (Some(left), Some(right)) => match (charset(left), charset(right)) {
            (a, b) if a == b => left != right && is_binary(left) == is_binary(right),
            (a, b) => is_unicode(a) == is_unicode(b) && !(is_utf8(a) && is_utf8(b)),
        },
        (Some(known), None) | (None, Some(known)) => match charset(known) {
            "utf8mb4" => !is_binary(known),
            other => is_unicode(other) && !is_utf8(other),
        },
        (None, None) => false,
    }
}
