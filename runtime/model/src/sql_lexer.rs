//! Splits native SQL into tokens, far enough to tell a `:name` parameter from a string, a comment or a cast.
//!
//! The check of a manifest and the driver that binds the parameters both use it, so they cannot disagree on whether a
//! statement has `:tenant`.

/// Whose quotes and comments apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Postgres,
    Mysql,
    Sqlite,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token<'a> {
    /// Its name, without the colon.
    Parameter(&'a str),
    /// White space or a comment.
    Blank(&'a str),
    Other(&'a str),
}

/// The parameter that holds the caller's tenant.
pub const TENANT: &str = "tenant";

/// A string or a comment that is never closed takes the rest, for the source to refuse.
pub fn tokens(sql: &str, syntax: Syntax) -> impl Iterator<Item = Token<'_>> {
    let mut rest = sql;
    std::iter::from_fn(move || {
        let first = rest.chars().next()?;
        let comment = comment_length(rest, syntax);
        let length = comment.unwrap_or_else(|| length(rest, syntax).max(first.len_utf8()));
        let token;
        (token, rest) = rest.split_at(length);
        let is_initial = |first: char| first.is_alphabetic() || first == '_';
        Some(match token.strip_prefix(':') {
            Some(name) if name.starts_with(is_initial) => Token::Parameter(name),
            _ if comment.is_some() || first.is_whitespace() => Token::Blank(token),
            _ => Token::Other(token),
        })
    })
}

pub fn uses_tenant(sql: &str, syntax: Syntax) -> bool {
    tokens(sql, syntax).any(|token| token == Token::Parameter(TENANT))
}

fn comment_length(sql: &str, syntax: Syntax) -> Option<usize> {
    Some(match (sql.as_bytes(), syntax) {
        ([b'-', b'-', ..], _) | ([b'#', ..], Syntax::Mysql) => through(sql, 1, "\n"),
        ([b'/', b'*', ..], Syntax::Postgres) => nested_comment_length(sql),
        ([b'/', b'*', ..], _) => through(sql, 2, "*/"),
        _ => return None,
    })
}

fn length(sql: &str, syntax: Syntax) -> usize {
    match (sql.as_bytes(), syntax) {
        ([b'\'' | b'"', ..], Syntax::Mysql) => escaped_length(sql),
        ([b'E' | b'e', b'\'', ..], Syntax::Postgres) => 1 + escaped_length(&sql[1..]),
        ([b'\'' | b'"' | b'`', ..], _) => through(sql, 1, &sql[..1]),
        ([b'[', ..], Syntax::Sqlite) => through(sql, 1, "]"),
        ([b'$', ..], Syntax::Postgres) => {
            let end = 1 + word_length(&sql[1..], '_');
            match sql[end..].starts_with('$') {
                true => through(sql, end + 1, &sql[..=end]),
                false => end,
            }
        }
        ([b':', b':', ..], _) => 2,
        ([b':', ..], _) => 1 + word_length(&sql[1..], '_'),
        // Inside a name, a dollar sign opens no quote.
        _ => word_length(sql, '$'),
    }
}

/// Letters, digits, underscores and `also`.
fn word_length(text: &str, also: char) -> usize {
    let ends = |next: char| !next.is_alphanumeric() && next != '_' && next != also;
    text.find(ends).unwrap_or(text.len())
}

/// Up to and with the first `end` after `from`.
fn through(sql: &str, from: usize, end: &str) -> usize {
    let found = sql[from..].find(end);
    found.map_or(sql.len(), |at| from + at + end.len())
}

/// A string in which a backslash escapes the quote, and so does doubling it.
fn escaped_length(quoted: &str) -> usize {
    let (bytes, mut at) = (quoted.as_bytes(), 1);
    while let Some(&byte) = bytes.get(at) {
        let is_quote = byte == bytes[0];
        if is_quote && bytes.get(at + 1) != Some(&byte) {
            return at + 1;
        }
        at += if is_quote || byte == b'\\' { 2 } else { 1 };
    }
    quoted.len()
}

fn nested_comment_length(sql: &str) -> usize {
    let (mut depth, mut at) = (1, 2);
    while let Some(pair) = sql.as_bytes().get(at..at + 2) {
        match pair {
            b"/*" => (depth, at) = (depth + 1, at + 2),
            b"*/" if depth == 1 => return at + 2,
            b"*/" => (depth, at) = (depth - 1, at + 2),
            _ => at += 1,
        }
    }
    sql.len()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const ALL: [Syntax; 3] = [Syntax::Postgres, Syntax::Mysql, Syntax::Sqlite];

    fn found_in(sql: &str) -> [bool; 3] {
        ALL.map(|syntax| uses_tenant(sql, syntax))
    }

    #[test]
    fn only_a_real_parameter_counts() {
        for sql in [
            "t = :tenant",
            "t=:tenant;",
            "'it''s' = :tenant",
            "-- x\n:tenant",
            ":tenant::text",
            "a$b$ = :tenant",
        ] {
            assert_eq!(found_in(sql), [true; 3], "{sql}");
        }
        for sql in [
            ":tenant_id",
            "':tenant'",
            "\":tenant\"",
            "`:tenant`",
            "-- :tenant",
            "/* :tenant */",
            "a::tenant",
        ] {
            assert_eq!(found_in(sql), [false; 3], "{sql}");
        }
    }

    #[test]
    fn each_dialect_has_its_own_quotes_and_comments() {
        for (sql, expected) in [
            ("$a$ :tenant $a$", [false, true, true]),
            ("/* /* */ :tenant */", [false, true, true]),
            ("/* /* */ ' */ :tenant", [true, false, false]),
            (r"E'\' :tenant '", [false, false, true]),
            (r"E'a''\' :tenant '", [false, false, true]),
            (r"'\' :tenant", [true, false, true]),
            ("# :tenant", [true, false, true]),
            ("[ :tenant ]", [true, true, false]),
        ] {
            assert_eq!(found_in(sql), expected, "{sql}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn the_tokens_make_up_the_text(sql in r#"[-:'"`$#/*\\\[\]Eé\n a]{0,40}"#) {
            for syntax in ALL {
                let spelled = tokens(&sql, syntax).map(|token| match token {
                    Token::Parameter(name) => format!(":{name}"),
                    Token::Blank(text) | Token::Other(text) => text.into(),
                });
                prop_assert_eq!(spelled.collect::<String>(), sql.as_str());
            }
        }
    }
}
