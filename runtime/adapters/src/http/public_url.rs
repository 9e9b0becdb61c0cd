//! The URL by which the caller reached this server, for links that must work behind a proxy.
//!
//! The caller controls these headers. They affect only that caller's response, and decide no access.

use caprail_model::CapabilityInfo;
use http::request::Parts;
use http::uri::Authority;

/// The scheme and the host, without a trailing slash.
pub fn origin(head: &Parts, info: &CapabilityInfo) -> String {
    let host = [
        first(head, "x-forwarded-host"),
        forwarded(head, "host"),
        first(head, "host"),
        head.uri.authority().map(Authority::as_str),
    ]
    .into_iter()
    .flatten()
    .find(|host| is_host(host))
    .unwrap_or("localhost");
    let secure = match first(head, "x-forwarded-proto").or_else(|| forwarded(head, "proto")) {
        Some(scheme) => scheme.eq_ignore_ascii_case("https"),
        None => info.tls && info.hosts.iter().any(|routed| routed == host),
    };
    format!("{}://{host}", if secure { "https" } else { "http" })
}

/// The start of the path that a proxy took off, or nothing.
pub fn prefix(head: &Parts) -> &str {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte);
    first(head, "x-forwarded-prefix")
        .filter(|path| path.starts_with('/') && !path.contains("//") && path.bytes().all(plain))
        .map_or("", |path| path.trim_end_matches('/'))
}

/// What the proxy nearest to the caller wrote.
fn first<'a>(head: &'a Parts, name: &str) -> Option<&'a str> {
    let list = head.headers.get(name)?.to_str().ok()?;
    list.split(',').next().map(str::trim)
}

/// A parameter of RFC 7239's `Forwarded`.
fn forwarded<'a>(head: &'a Parts, parameter: &str) -> Option<&'a str> {
    first(head, "forwarded")?
        .split(';')
        .filter_map(|pair| pair.trim().split_once('='))
        .find(|(name, _)| name.eq_ignore_ascii_case(parameter))
        .map(|(_, value)| value.trim_matches('"'))
}

fn is_host(text: &str) -> bool {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._:[]".contains(&byte);
    !text.is_empty() && text.bytes().all(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn base(headers: &[(&str, &str)]) -> String {
        let mut request = http::Request::builder().header("host", "pod:8080");
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let head = request.body(()).unwrap().into_parts().0;
        origin(&head, &CapabilityInfo::default()) + prefix(&head)
    }

    #[test]
    fn the_proxy_nearest_to_the_caller_is_believed() {
        assert_eq!(base(&[]), "http://pod:8080");
        let headers = [
            ("x-forwarded-host", "api.example.com, inner"),
            ("x-forwarded-proto", "https"),
            ("x-forwarded-prefix", "/data/"),
        ];
        assert_eq!(base(&headers), "https://api.example.com/data");
        let standard = ("forwarded", r#"for=10.0.0.1;proto=https;host="a:8443""#);
        assert_eq!(base(&[standard]), "https://a:8443");
    }

    #[test]
    fn what_is_no_host_or_path_is_ignored() {
        let headers = [
            ("x-forwarded-host", "a/\"<b>"),
            ("x-forwarded-prefix", "//b"),
        ];
        assert_eq!(base(&headers), "http://pod:8080");
    }
}
