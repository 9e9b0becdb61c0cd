//! Functions of text. Positions and lengths count characters.

/// Where queries and formulas part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextSemantics {
    /// For queries, which follow what databases do: each character is lowered by itself, and only spaces are trimmed.
    /// A change here needs the same change in each dialect's `call`, in `caprail-sources`.
    Sql,
    /// For formulas and the registry, which no database evaluates: a final `Σ` becomes `ς`, and all white space is
    /// trimmed.
    Unicode,
}

impl TextSemantics {
    pub fn lower(self, text: &str) -> String {
        match self {
            Self::Sql => text.chars().flat_map(char::to_lowercase).collect(),
            Self::Unicode => text.to_lowercase(),
        }
    }

    pub fn trim(self, text: &str) -> &str {
        match self {
            Self::Sql => text.trim_matches(' '),
            Self::Unicode => text.trim(),
        }
    }
}

pub fn upper(text: &str) -> String {
    text.to_uppercase()
}

/// The form in which a match that ignores case compares text. Both small sigmas have one capital.
pub fn fold(text: &str) -> String {
    let lower = text.chars().flat_map(char::to_lowercase);
    lower.map(|it| if it == 'ς' { 'σ' } else { it }).collect()
}

/// A character in each of its cases that is one character.
pub fn cases(character: char) -> Vec<char> {
    if "Σσς".contains(character) {
        return "Σσς".chars().collect();
    }
    let others = [
        character.to_lowercase().to_string(),
        character.to_uppercase().to_string(),
    ];
    let others = others.into_iter().filter_map(|other| other.parse().ok());
    [character]
        .into_iter()
        .chain(others.filter(|other| *other != character))
        .collect()
}

pub fn length(text: &str) -> i64 {
    text.chars().count() as i64
}

/// From 0, or -1 if `part` does not occur.
pub fn index_of(text: &str, part: &str) -> i64 {
    text.find(part).map_or(-1, |at| length(&text[..at]))
}

pub fn substring(text: &str, start: usize, most: usize) -> String {
    text.chars().skip(start).take(most).collect()
}
