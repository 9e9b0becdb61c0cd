//! Conversions of field values that all three kinds use.

pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Reads what matches [`super::rules::DURATION`], which fails only by being too long to count.
pub fn duration(text: &str) -> std::time::Duration {
    humantime::parse_duration(text).unwrap_or(std::time::Duration::MAX)
}
