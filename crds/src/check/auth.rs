//! A Capability's `auth`. What is wrong here admits nobody, since access never falls back.

use super::Scope;
use crate::error::Finding;
use crate::spec::rules::{self, HTTP_URL};
use crate::{Auth, Jwt, Membership};

/// `scope` is `None` while the Capability's components are not known.
pub fn check(auth: &Auth, scope: Option<Scope>) -> Vec<Finding> {
    let issuers = auth.issuer_fields();
    let issuers = issuers.filter_map(|(field, jwt)| Some(check_issuer(jwt)?.under(&field)));
    let mut findings: Vec<_> = issuers.collect();
    if let Some(membership) = &auth.membership {
        if auth.all_issuers().next().is_none() {
            let message = "only the bearer of a token can be a member; set auth.jwt";
            findings.push(Finding::invalid("auth.membership", message));
        }
        let message = scope.and_then(|scope| entity_error(membership, scope));
        findings.extend(message.map(|it| Finding::invalid("auth.membership.entity", it)));
    }
    findings
}

fn check_issuer(jwt: &Jwt) -> Option<Finding> {
    if jwt.key_from.is_some() {
        let message = "nothing is fetched from an issuer with keyFrom; remove one of the two";
        return (jwt.ca_from.as_ref()).map(|_| Finding::invalid("caFrom", message));
    }
    let message = "OpenID discovery needs a URL that starts with https:// or http://; \
                   give one, or set jwksUrl or keyFrom";
    (jwt.jwks_url.is_none() && !rules::matches(HTTP_URL, &jwt.issuer))
        .then(|| Finding::invalid("issuer", message))
}

/// Memberships are read before the tenant is known, so they must all be in one database.
fn entity_error(membership: &Membership, scope: Scope) -> Option<String> {
    let Some(entity) = scope.definition.entities.get(&membership.entity) else {
        return scope.unknown_entity(&membership.entity);
    };
    let source = scope.definition.sources.get(&entity.source)?;
    (source.files.is_some() || !source.tenants.is_empty()).then(|| {
        format!(
            "memberships must be in one database, and source '{}' has files or tenants; declare a source for them",
            source.name
        )
    })
}
