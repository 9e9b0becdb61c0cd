//! A connection URL, which unlike others may have several hosts. No error quotes a value, since it may be a secret.

use std::str::FromStr;

use caprail_model::{Error, Result};
use percent_encoding::percent_decode_str;

/// Its parts are still percent-encoded.
pub(crate) struct Url<'a> {
    /// `user` or `user:password`, or empty.
    pub credentials: &'a str,
    /// Each host and its port. Either may be empty.
    pub hosts: Vec<(&'a str, &'a str)>,
    pub database: &'a str,
    pub query: Vec<(&'a str, &'a str)>,
}

impl<'a> Url<'a> {
    pub fn parse(url: &'a str, schemes: &[&str]) -> Result<Self> {
        let after = |scheme| url.trim().strip_prefix(scheme)?.strip_prefix("://");
        let rest = schemes.iter().copied().find_map(after).ok_or_else(|| {
            Error::bad_request(format!("the URL must start with {}://", schemes[0]))
        })?;
        let (credentials, rest) = split_credentials(rest);
        let (location, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (hosts, database) = location.split_once('/').unwrap_or((location, ""));
        let pairs = query.split('&').filter(|pair| !pair.is_empty());
        let query: Option<_> = pairs.map(|pair| pair.split_once('=')).collect();
        Ok(Self {
            credentials,
            hosts: hosts.split(',').map(split_port).collect(),
            database,
            query: query.ok_or_else(|| Error::bad_request("a parameter of the URL has no '='"))?,
        })
    }
}

/// People leave `/`, `?` and `@` unencoded in a password, and `@` in a parameter.
fn split_credentials(text: &str) -> (&str, &str) {
    let in_query = |at: &usize| {
        let path = text[..*at].split_once('/');
        let query = path.and_then(|(_, path)| path.split_once('?'));
        query.is_some_and(|(_, query)| query.contains('='))
    };
    let Some(first) = text.find('@').filter(|at| !in_query(at)) else {
        return ("", text);
    };
    let authority = text[first..].split(['/', '?']).next().unwrap_or_default();
    let last = first + authority.rfind('@').unwrap_or(0);
    (&text[..last], &text[last + 1..])
}

fn split_port(host: &str) -> (&str, &str) {
    match host.strip_prefix('[').and_then(|ip| ip.split_once(']')) {
        Some((ip, port)) => (ip, port.strip_prefix(':').unwrap_or(port)),
        None => host.split_once(':').unwrap_or((host, "")),
    }
}

pub(crate) fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

pub(crate) fn port(text: &str, default: u16) -> Result<u16> {
    match text {
        "" => Ok(default),
        _ => text.parse().map_err(|_| invalid("port")),
    }
}

pub(crate) fn invalid(name: &str) -> Error {
    Error::bad_request(format!("the URL's {name} has an invalid value"))
}

/// Decoded parameters, which are taken one by one so that the unknown ones are left.
#[derive(Default)]
pub(crate) struct Parameters(pub Vec<(String, String)>);

impl Parameters {
    /// The last of a name counts, and an empty one is as good as none.
    pub fn take(&mut self, name: &str) -> Option<String> {
        let named = self.0.extract_if(.., |(known, _)| known == name);
        let (_, value) = named.last()?;
        Some(value).filter(|value| !value.is_empty())
    }

    pub fn number<T: FromStr>(&mut self, name: &str) -> Result<Option<T>> {
        let parse = |text: String| text.trim().parse().map_err(|_| invalid(name));
        self.take(name).map(parse).transpose()
    }

    pub fn choice<T: Copy>(&mut self, name: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let choose = |text: String| {
            let chosen = choices.iter().find(|it| it.0.eq_ignore_ascii_case(&text));
            chosen.map(|(_, value)| *value).ok_or_else(|| {
                let words: Vec<_> = choices.iter().map(|(word, _)| *word).collect();
                let words = words.join(", ");
                Error::bad_request(format!("the URL's {name} must be one of {words}"))
            })
        };
        self.take(name).map(choose).transpose()
    }

    /// The text of the file that a parameter names.
    pub fn file(&mut self, name: &str) -> Result<Option<String>> {
        self.take(name).map(|path| read(name, &path)).transpose()
    }
}

pub(crate) fn read(parameter: &str, path: &str) -> Result<String> {
    std::fs::read_to_string(path).map_err(|cause| {
        Error::bad_request(format!("cannot read {path}, for {parameter}: {cause}"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_and_a_parameter_may_hold_delimiters() {
        for (text, credentials) in [
            ("db://u:a?b@h/d", "u:a?b"),
            ("db://u:a/b=@h/d", "u:a/b="),
            ("db://u:a@b@h/d?user=x@y", "u:a@b"),
            ("db://h/d?user=x@y", ""),
        ] {
            let url = Url::parse(text, &["db"]).unwrap();
            assert_eq!(
                (url.credentials, url.hosts, url.database),
                (credentials, vec![("h", "")], "d")
            );
        }
    }

    #[test]
    fn each_host_has_its_own_port() {
        let url = Url::parse("db://a:1,[::1]:2,[::2],b?x=1", &["db"]).unwrap();
        assert_eq!(
            url.hosts,
            [("a", "1"), ("::1", "2"), ("::2", ""), ("b", "")]
        );
    }
}
