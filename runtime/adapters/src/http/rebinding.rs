//! The checks of `Origin` and `Host` that keep a web page from reaching a server through DNS rebinding.
//!
//! A browser sends `Origin` with every POST and a page cannot forge it, so that check is the one that must hold. It
//! never trusts an origin for being the same as the `Host`, since under rebinding both are the page's own.

use std::net::IpAddr;

use caprail_model::{CapabilityInfo, Error, ErrorKind, Result};
use http::HeaderMap;
use http::header::{AUTHORIZATION, FORWARDED, HOST, ORIGIN};

use super::{Exchange, cors};

pub fn check(exchange: &Exchange) -> Result<()> {
    let check = HeaderCheck {
        capability: exchange.capability(),
        info: exchange.info(),
        headers: exchange.headers(),
    };
    check
        .run()
        .map_err(|message| Error::new(ErrorKind::Forbidden, message))
}

struct HeaderCheck<'a> {
    capability: &'a str,
    info: &'a CapabilityInfo,
    headers: &'a HeaderMap,
}

impl HeaderCheck<'_> {
    fn run(&self) -> Result<(), String> {
        let text = |name| Some(String::from_utf8_lossy(self.headers.get(name)?.as_bytes()));
        // HTTP/2 has no Host header. Its authority is checked through the origin alone.
        let host = text(HOST).map(|authority| host_of(&authority));
        if let Some(origin) = text(ORIGIN)
            && !self.trusts_origin(&origin, host.as_deref())
        {
            return Err(format!(
                "the page at {origin} may not call this server; list it in the Capability's cors.origins"
            ));
        }
        match host {
            Some(host) if !self.trusts_host(&host) => Err(format!(
                "this server is not known as {host}; name that host in the Capability's route, or send a credential"
            )),
            _ => Ok(()),
        }
    }

    fn trusts_origin(&self, origin: &str, host: Option<&str>) -> bool {
        let page = origin
            .split_once("://")
            .map(|(_, authority)| host_of(authority));
        let is_own = |page: String| {
            self.info.hosts.contains(&page) || is_loopback(&page) && host.is_none_or(is_loopback)
        };
        let listed = self.info.cors.as_ref();
        page.is_some_and(is_own) || listed.is_some_and(|listed| cors::permits(listed, origin))
    }

    /// Rebinding needs a public name, and gains nothing where the caller has to bring a credential.
    fn trusts_host(&self, host: &str) -> bool {
        let has = |names: &[&str]| names.iter().any(|name| self.headers.contains_key(*name));
        let proxied = || has(&[FORWARDED.as_str(), "x-forwarded-for", "x-forwarded-proto"]);
        is_loopback(host)
            || host.parse::<IpAddr>().is_ok()
            || self.is_in_cluster(host)
            || self.info.hosts.iter().any(|routed| matches(routed, host))
            || self.info.hosts.is_empty() && proxied()
            || has(&[AUTHORIZATION.as_str(), "x-api-key"])
    }

    /// A name without a dot, any Service's, or this Capability's Service under any namespace and cluster domain.
    fn is_in_cluster(&self, host: &str) -> bool {
        let Some((first, _)) = host.split_once('.') else {
            return true;
        };
        first.strip_suffix("-runtime") == Some(self.capability)
            || host.ends_with(".svc")
            || host.ends_with(".svc.cluster.local")
    }
}

/// In lower case, without its port, its brackets or a final dot.
fn host_of(authority: &str) -> String {
    let host = match authority.strip_prefix('[') {
        Some(address) => address.split(']').next(),
        None => authority.split(':').next(),
    };
    host.unwrap_or_default()
        .trim_end_matches('.')
        .to_ascii_lowercase()
}

fn is_loopback(host: &str) -> bool {
    let is_address = || {
        host.parse()
            .is_ok_and(|address: IpAddr| address.is_loopback())
    };
    host == "localhost" || host.ends_with(".localhost") || is_address()
}

/// A route's host may start with a wildcard.
fn matches(routed: &str, host: &str) -> bool {
    routed
        .strip_prefix('*')
        .map_or(routed == host, |domain| host.ends_with(domain))
}

#[cfg(test)]
mod tests {
    use super::*;
    use caprail_model::Cors;

    fn outcome(routed: &[&str], headers: &[(&'static str, &str)]) -> Result<(), String> {
        let info = CapabilityInfo {
            hosts: routed.iter().map(|host| host.to_string()).collect(),
            cors: Some(Cors {
                origins: vec!["https://app.test".into()],
                ..Cors::default()
            }),
            ..CapabilityInfo::default()
        };
        let header = |(name, value): &(&str, &str)| (name.parse().unwrap(), value.parse().unwrap());
        let check = HeaderCheck {
            capability: "shop",
            info: &info,
            headers: &headers.iter().map(header).collect(),
        };
        check.run()
    }

    #[test]
    fn it_is_reached_on_loopback_in_the_cluster_and_through_its_route() {
        for host in [
            "localhost:8080",
            "[::1]:8080",
            "192.0.2.7:8080",
            "shop-runtime",
            "shop-runtime.sales",
            "shop-runtime.sales.svc.other.test.:80",
            "alias.sales.svc.cluster.local",
            "API.shop.test:443",
            "a.wild.test",
        ] {
            let routed = ["api.shop.test", "*.wild.test"];
            assert_eq!(outcome(&routed, &[("host", host)]), Ok(()), "{host}");
        }
    }

    #[test]
    fn a_strange_host_needs_a_credential_or_a_route_that_takes_any() {
        let (host, proxy) = (("host", "other.test"), ("x-forwarded-proto", "http"));
        assert!(
            outcome(&[], &[host])
                .unwrap_err()
                .contains("not known as other.test")
        );
        assert!(outcome(&["api.shop.test"], &[host, proxy]).is_err());
        assert_eq!(outcome(&[], &[host, proxy]), Ok(()));
        assert_eq!(outcome(&[], &[host, ("x-api-key", "k")]), Ok(()));
    }

    #[test]
    fn a_rebound_page_is_refused_whatever_its_name_and_headers() {
        for page in ["other.test", "shop-runtime.test", "localhost.other.test"] {
            let origin = format!("http://{page}");
            let headers = [
                ("host", page),
                ("origin", &origin),
                ("x-forwarded-for", "x"),
            ];
            assert!(
                outcome(&[], &headers).unwrap_err().contains("cors.origins"),
                "{page}"
            );
        }
        assert!(outcome(&[], &[("host", "localhost"), ("origin", "null")]).is_err());
    }

    #[test]
    fn a_page_may_call_if_it_is_listed_routed_or_on_the_same_machine() {
        for (host, origin, allowed) in [
            ("api.shop.test", "https://app.test", true),
            ("api.shop.test", "https://api.shop.test", true),
            ("127.0.0.1:8080", "http://localhost:6274", true),
            ("api.shop.test", "http://localhost:6274", false),
        ] {
            let outcome = outcome(&["api.shop.test"], &[("host", host), ("origin", origin)]);
            assert_eq!(outcome.is_ok(), allowed, "{origin} to {host}");
        }
    }
}
