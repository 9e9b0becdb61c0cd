//! Statements in a source's own dialect, with `:name` parameters.

use caprail_model::sql_lexer::{Syntax, TENANT, Token, tokens};
use caprail_model::suggest::did_you_mean;
use caprail_model::{Error, Name, Parameter, Result, Type};

use crate::Column;

/// A native statement that its source has accepted.
#[derive(Debug)]
pub struct Native {
    pub source: Name,
    pub sql: NativeSql,
    /// What it returns.
    pub columns: Vec<Column>,
}

/// A statement, split at its parameters.
#[derive(Clone, Debug, PartialEq)]
pub struct NativeSql {
    pub(crate) parts: Vec<Part>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Part {
    Text(String),
    Parameter(usize, Type),
    Tenant,
}

impl NativeSql {
    /// Finds the parameters outside strings, names, comments and `::` casts.
    pub(crate) fn parse(sql: &str, parameters: &[Parameter], syntax: Syntax) -> Result<Self> {
        if sql.contains('\0') {
            return Err(Error::bad_request("the statement holds a NUL character"));
        }
        let (mut parts, mut text, mut ended) = (Vec::new(), String::new(), false);
        for token in tokens(sql.trim(), syntax) {
            match token {
                Token::Other(";") => ended = true,
                Token::Blank(_) if ended => {}
                _ if ended => {
                    return Err(Error::bad_request(
                        "there is more than one statement; give each its own Action",
                    ));
                }
                Token::Parameter(name) => parts.extend([
                    Part::Text(std::mem::take(&mut text)),
                    parameter(name, parameters)?,
                ]),
                Token::Blank(plain) | Token::Other(plain) => text += plain,
            }
        }
        parts.push(Part::Text(text));
        Ok(Self { parts })
    }

    pub fn uses_tenant(&self) -> bool {
        self.parts.contains(&Part::Tenant)
    }

    pub(crate) fn followed_by(&self, text: &str) -> Self {
        Self {
            parts: self
                .parts
                .iter()
                .cloned()
                .chain([Part::Text(text.into())])
                .collect(),
        }
    }
}

fn parameter(name: &str, parameters: &[Parameter]) -> Result<Part> {
    match parameters
        .iter()
        .position(|parameter| parameter.name == name)
    {
        _ if name == TENANT => Ok(Part::Tenant),
        Some(at) => Ok(Part::Parameter(at, parameters[at].ty.clone())),
        None => {
            let known = parameters
                .iter()
                .map(|parameter| parameter.name.as_str())
                .chain([TENANT]);
            Err(Error::bad_request(format!(
                "no parameter '{name}' is declared{}",
                did_you_mean(name, known)
            )))
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn parse(sql: &str, syntax: Syntax) -> Result<NativeSql> {
        let since = Parameter {
            name: "since".into(),
            ty: Type::Date,
            required: true,
            default: None,
            description: None,
        };
        NativeSql::parse(sql, &[since], syntax)
    }

    #[test]
    fn a_colon_in_a_string_a_comment_or_a_cast_is_no_parameter() {
        for (sql, syntax) in [
            (
                r#"SELECT ':tenant', ":tenant", x::tenant, $a$ :tenant $a$, E'\':tenant' /* :tenant */ -- :tenant"#,
                Syntax::Postgres,
            ),
            (
                r"SELECT 'it\'s :tenant', `:tenant` # :tenant",
                Syntax::Mysql,
            ),
        ] {
            assert_eq!(parse(sql, syntax).unwrap().parts, [Part::Text(sql.into())]);
        }
        assert!(
            parse(r"SELECT '\', :tenant", Syntax::Postgres)
                .unwrap()
                .uses_tenant()
        );
    }

    #[test]
    fn mistakes_are_named() {
        assert_eq!(
            parse("SELECT :snice", Syntax::Postgres)
                .unwrap_err()
                .message,
            "no parameter 'snice' is declared; did you mean 'since'?"
        );
        assert!(
            parse("SELECT 1; DROP TABLE t", Syntax::Postgres)
                .unwrap_err()
                .message
                .contains("more than one statement")
        );
        assert_eq!(
            parse("SELECT 1; -- done", Syntax::Postgres).unwrap().parts,
            [Part::Text("SELECT 1".into())]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn text_without_parameters_passes_unchanged(sql in r#"[a-zé'"`$E\\#/* \n\[\]-]{0,40}"#) {
            for syntax in [Syntax::Postgres, Syntax::Mysql] {
                prop_assert_eq!(&parse(&sql, syntax).unwrap().parts, &[Part::Text(sql.trim().into())]);
            }
        }
    }
}
