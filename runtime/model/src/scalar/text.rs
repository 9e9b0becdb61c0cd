//! Functions of text. Positions and lengths count characters.

/// What changes case, and what is trimmed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rules {
    /// For queries, which must give the same rows on every source, and so what databases do: each character changes
    /// case alone and into one character, and only spaces are trimmed.
    Sql,
    /// For formulas and the registry, which no database evaluates: `ß` becomes `SS`, a final `Σ` becomes `ς`, and all
    /// white space is trimmed.
    Unicode,
}

impl Rules {
    pub fn lower(self, text: &str) -> String {
        match self {
            Self::Sql => text.chars().map(lower).collect(),
            Self::Unicode => text.to_lowercase(),
        }
    }

    pub fn upper(self, text: &str) -> String {
        match self {
            Self::Sql => text.chars().map(upper).collect(),
            Self::Unicode => text.to_uppercase(),
        }
    }

    pub fn trim(self, text: &str) -> &str {
        match self {
            Self::Sql => text.trim_matches(' '),
            Self::Unicode => text.trim(),
        }
    }
}

/// Unicode's simple mapping. Only `İ` has a longer full one, which starts with it.
fn lower(character: char) -> char {
    character.to_lowercase().next().unwrap_or(character)
}

/// Unicode's simple mapping. Where the full one is longer, only Greek with an iota below has another.
fn upper(character: char) -> char {
    let mut full = character.to_uppercase();
    let simple = match u32::from(character) {
        _ if full.len() == 1 => full.next(),
        code @ 0x1f80..=0x1faf => char::from_u32(code | 8),
        code @ (0x1fb3 | 0x1fc3 | 0x1ff3) => char::from_u32(code + 9),
        _ => None,
    };
    simple.unwrap_or(character)
}

/// The form in which a match that ignores case compares text. Both small sigmas have one capital.
pub fn fold(text: &str) -> String {
    let fold = |character| match lower(character) {
        'ς' => 'σ',
        other => other,
    };
    text.chars().map(fold).collect()
}

/// A character in each of its cases, itself first.
pub fn cases(character: char) -> Vec<char> {
    let capital = upper(character);
    let sigmas = (capital == 'Σ').then_some(['σ', 'ς']).into_iter().flatten();
    let mut cases = vec![character];
    for other in [lower(character), capital].into_iter().chain(sigmas) {
        if !cases.contains(&other) {
            cases.push(other);
        }
    }
    cases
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
