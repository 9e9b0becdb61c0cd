//! What a token's claims must say, and whom they name.

use std::sync::Arc;

use caprail_crds::{AuthKind, Jwt};
use caprail_model::caller::dotted;
use caprail_model::{Error, Record, Result, Tenant, Value};
use jsonwebtoken::get_current_timestamp;

use super::{Caller, unauthorized};

/// The seconds by which an issuer's clock may be ahead. Expiry gets no such grace.
const CLOCK_SKEW: u64 = 30;

/// The bearer of a valid token.
#[derive(Clone)]
pub enum Bearer {
    /// Of the tenant that the token names.
    Caller(Arc<Caller>),
    /// Of the tenants that its memberships name.
    Member(Arc<Member>),
}

/// A caller whose tenant is yet to be found.
pub struct Member {
    pub subject: String,
    pub scopes: Vec<String>,
    pub claims: Record,
    /// Those in the token's tenant claim, if it has one. Its scopes were granted for them, so it is valid in no other.
    pub tenants: Option<Vec<Tenant>>,
}

pub fn is_from(claims: &Record, settings: &Jwt) -> bool {
    claims
        .get("iss")
        .is_some_and(|claim| holds(claim, &settings.issuer))
}

/// The error for a token that is from none of the issuers.
pub fn unknown_issuer(claims: &Record) -> Error {
    match claims.get("iss") {
        Some(Value::Text(_) | Value::List(_)) => unauthorized("the token is from another issuer"),
        _ => invalid("iss"),
    }
}

/// Checks the audience and the start of validity, and returns the time of expiry.
pub fn check(claims: &Record, settings: &Jwt) -> Result<u64> {
    let expires = claims
        .get("exp")
        .and_then(seconds)
        .ok_or_else(|| invalid("exp"))?;
    check_expiry(expires)?;
    if let Some(start) = claims.get("nbf")
        && seconds(start).ok_or_else(|| invalid("nbf"))? > get_current_timestamp() + CLOCK_SKEW
    {
        return Err(unauthorized("the token is not valid yet"));
    }
    let name = settings.audience_claim();
    match dotted(claims, name) {
        Some(audience) if holds(audience, &settings.audience) => Ok(expires),
        Some(Value::Text(_) | Value::List(_)) => {
            Err(unauthorized("the token is for another audience"))
        }
        _ => Err(invalid(name)),
    }
}

pub fn check_expiry(expires: u64) -> Result<()> {
    match expires > get_current_timestamp() {
        true => Ok(()),
        false => Err(unauthorized("the token has expired")),
    }
}

pub fn bearer(claims: Record, settings: &Jwt, has_membership: bool) -> Result<Bearer> {
    let name = settings.tenant_claim();
    let no_tenant = || {
        unauthorized(format!(
            "the token's claim '{name}' does not name one tenant"
        ))
    };
    let tenants = dotted(&claims, name).map(|claim| items(claim).iter().map(tenant).collect());
    let tenants: Option<Vec<_>> = tenants
        .map(|all: Option<_>| all.ok_or_else(no_tenant))
        .transpose()?;
    let scopes = dotted(&claims, settings.scopes_claim())
        .map(scopes)
        .unwrap_or_default();
    let sub = claims.get("sub").and_then(Value::as_str);
    let prefix = settings.subject_prefix.as_deref().unwrap_or_default();
    let subject = sub.map(|sub| format!("{prefix}{sub}"));
    if has_membership {
        let subject = subject.filter(|_| sub != Some(""));
        return Ok(Bearer::Member(Arc::new(Member {
            subject: subject.ok_or_else(|| invalid("sub"))?,
            scopes,
            claims,
            tenants,
        })));
    }
    let Some([tenant]) = tenants.as_deref() else {
        return Err(no_tenant());
    };
    Ok(Bearer::Caller(Arc::new(Caller {
        kind: AuthKind::Jwt,
        tenant: tenant.clone(),
        subject,
        scopes,
        claims,
    })))
}

/// The scopes in a list, or in a text with spaces between them.
pub fn scopes(value: &Value) -> Vec<String> {
    match value {
        Value::Text(text) => text.split_whitespace().map(Into::into).collect(),
        Value::List(items) => items
            .iter()
            .filter_map(Value::as_str)
            .map(Into::into)
            .collect(),
        Value::Json(json) => scopes(&Value::from_json(json.as_bytes()).unwrap_or_default()),
        _ => Vec::new(),
    }
}

fn tenant(claim: &Value) -> Option<Tenant> {
    let text = claim.to_text();
    let is_name = match claim {
        Value::Text(_) | Value::Integer(_) => true,
        // An integer of more than 63 bits.
        Value::Decimal(_) => text.bytes().all(|byte| byte.is_ascii_digit()),
        _ => false,
    };
    Tenant::new(&text).filter(|_| is_name)
}

/// A claim that is no list stands for a list of one.
fn items(claim: &Value) -> &[Value] {
    match claim {
        Value::List(items) => items,
        one => std::slice::from_ref(one),
    }
}

fn holds(claim: &Value, wanted: &str) -> bool {
    items(claim)
        .iter()
        .any(|item| item.as_str() == Some(wanted))
}

/// A time, without its fraction.
fn seconds(claim: &Value) -> Option<u64> {
    match claim {
        Value::Integer(seconds) => (*seconds).try_into().ok(),
        Value::Decimal(seconds) => Some(seconds.to_float())
            .filter(|it| *it >= 0.0)
            .map(|it| it as u64),
        _ => None,
    }
}

fn invalid(claim: &str) -> Error {
    unauthorized(format!("the token has no valid '{claim}' claim"))
}
