//! Patterns over text. They are structured, so a `%` or `_` in a caller's text is never taken for a wildcard.

use crate::{Error, Result, limits};

/// Whether a match tells capitals from small letters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Case {
    Exact,
    Ignored,
}

/// One position of a [`Pattern`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PatternToken {
    Char(char),
    /// Any one character.
    One,
    /// Any run of characters, even none.
    Run,
}

/// A pattern that a whole text must match.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern(pub Vec<PatternToken>);

impl Pattern {
    pub fn contains(text: &str) -> Self {
        Self::around(Some(PatternToken::Run), text, Some(PatternToken::Run))
    }

    pub fn starts_with(text: &str) -> Self {
        Self::around(None, text, Some(PatternToken::Run))
    }

    pub fn ends_with(text: &str) -> Self {
        Self::around(Some(PatternToken::Run), text, None)
    }

    pub fn equals(text: &str) -> Self {
        Self::around(None, text, None)
    }

    /// The `like` operator's value. Without a `%` it means "contains", character for character.
    /// With one it is SQL's notation.
    pub fn like(text: &str) -> Self {
        if text.contains('%') {
            Self::from_sql(text)
        } else {
            Self::contains(text)
        }
    }

    /// Writes SQL's notation, with `escape` before each character that would otherwise be special.
    pub fn to_sql(&self, escape: char) -> String {
        let mut sql = String::new();
        for token in &self.0 {
            match *token {
                PatternToken::Run => sql.push('%'),
                PatternToken::One => sql.push('_'),
                PatternToken::Char(special) if ['%', '_', escape].contains(&special) => {
                    sql.extend([escape, special])
                }
                PatternToken::Char(plain) => sql.push(plain),
            }
        }
        sql
    }

    /// Reads SQL's notation: `%`, `_`, and `\` to escape either.
    pub fn from_sql(text: &str) -> Self {
        let mut chars = text.chars();
        let tokens = std::iter::from_fn(|| {
            Some(match chars.next()? {
                '%' => PatternToken::Run,
                '_' => PatternToken::One,
                '\\' => PatternToken::Char(chars.next().unwrap_or('\\')),
                other => PatternToken::Char(other),
            })
        });
        Self(tokens.collect())
    }

    /// Refuses one that some source could not match.
    pub fn check(&self) -> Result<()> {
        let is_wildcard = |token: &&PatternToken| !matches!(token, PatternToken::Char(_));
        let wildcards = self.0.iter().filter(is_wildcard).count();
        let characters = self.0.len() - wildcards;
        for (count, limit, what) in [
            (wildcards, limits::PATTERN_WILDCARDS, "wildcards"),
            (characters, limits::PATTERN_CHARACTERS, "characters"),
        ] {
            if count > limit {
                return Err(Error::bad_request(format!(
                    "a pattern has more {what} than the limit of {limit}"
                )));
            }
        }
        Ok(())
    }

    /// The entry of `filterFunctions` that allows this pattern.
    pub fn function(&self) -> &'static str {
        let literal = |tokens: &[PatternToken]| {
            tokens
                .iter()
                .all(|token| matches!(token, PatternToken::Char(_)))
        };
        match self.0.as_slice() {
            all if literal(all) => "eq",
            [PatternToken::Run, inner @ .., PatternToken::Run] if literal(inner) => "contains",
            [start @ .., PatternToken::Run] if literal(start) => "startswith",
            [PatternToken::Run, end @ ..] if literal(end) => "endswith",
            _ => "matchesPattern",
        }
    }

    fn around(before: Option<PatternToken>, text: &str, after: Option<PatternToken>) -> Self {
        Self(
            before
                .into_iter()
                .chain(text.chars().map(PatternToken::Char))
                .chain(after)
                .collect(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn like_is_literal_unless_it_holds_a_percent_sign() {
        assert_eq!(Pattern::like("a_b"), Pattern::contains("a_b"));
        assert_eq!(Pattern::like(r"%100\%%"), Pattern::contains("100%"));
        assert_eq!(Pattern::like("a%").function(), "startswith");
        assert_eq!(Pattern::like("a_%").function(), "matchesPattern");
    }
}
