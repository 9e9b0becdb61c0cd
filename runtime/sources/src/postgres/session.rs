//! What PostgreSQL's own policies are told of a caller, in the settings that PostgREST uses.

use caprail_model::caller::{AuthKind, Caller};
use caprail_model::{Error, ErrorKind, Name, Result, Value};

/// Each setting is local to its transaction. The tests for null keep the values from being sent back.
const SET_CLAIMS: &str = "SELECT pg_catalog.set_config('request.jwt.claims', $1, true) IS NULL, \
     pg_catalog.set_config('request.tenant', $2, true) IS NULL";
const SET_ROLE: &str = "SELECT pg_catalog.set_config('role', $1, true) IS NULL";
const SET_BOTH: &str = "SELECT pg_catalog.set_config('request.jwt.claims', $1, true) IS NULL, \
     pg_catalog.set_config('request.tenant', $2, true) IS NULL, \
     pg_catalog.set_config('role', $3, true) IS NULL";

/// What each transaction for a caller is given.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Session {
    pub claims: bool,
    pub role: Option<RoleChoice>,
}

/// Which role a caller's statements run as.
#[derive(Clone, Debug, PartialEq)]
pub struct RoleChoice {
    /// `caller.subject`, `caller.tenant`, or `caller.claims.` and a dotted path.
    pub from: String,
    pub allowed: Vec<String>,
    pub anonymous: Option<String>,
}

/// One caller's settings, as the statement that makes them.
#[derive(Clone)]
pub(crate) struct Settings {
    pub(super) role: Option<Name>,
    pub(super) text: &'static str,
    pub(super) values: Vec<Value>,
}

impl Session {
    /// `None` if the session sets nothing. A caller with no allowed role is forbidden.
    pub(crate) fn settings(&self, caller: &Caller) -> Result<Option<Settings>> {
        let role = self.role.as_ref().map(|it| it.of(caller)).transpose()?;
        let text = match (self.claims, role) {
            (true, Some(_)) => SET_BOTH,
            (true, None) => SET_CLAIMS,
            (false, Some(_)) => SET_ROLE,
            (false, None) => return Ok(None),
        };
        let mut values = Vec::with_capacity(3);
        if self.claims {
            values.extend([claims(caller, role), caller.tenant.as_str().into()]);
        }
        values.extend(role.map(Value::from));
        let role = role.map(Name::from);
        Ok(Some(Settings { role, text, values }))
    }

    /// Every role that some caller may get, as a list.
    pub(crate) fn roles(&self) -> Value {
        let choices = self.role.iter();
        let roles = choices.flat_map(|it| it.allowed.iter().chain(&it.anonymous));
        Value::List(roles.map(|role| role.as_str().into()).collect())
    }
}

impl RoleChoice {
    fn of(&self, caller: &Caller) -> Result<&str> {
        let forbidden = |message: String| Error::new(ErrorKind::Forbidden, message);
        if caller.kind == AuthKind::Anonymous {
            return self.anonymous.as_deref().ok_or_else(|| {
                forbidden("anonymous callers have no database role; send a credential".into())
            });
        }
        let from = &self.from;
        let named = match from.as_str() {
            "caller.subject" => caller.subject.as_deref(),
            "caller.tenant" => Some(caller.tenant.as_str()),
            _ => (from.strip_prefix("caller.claims."))
                .and_then(|path| caller.dotted_claim(path)?.as_str()),
        };
        let named = named.ok_or_else(|| {
            forbidden(format!(
                "the credential names no database role: {from} is missing or is not text"
            ))
        })?;
        let allowed = self.allowed.iter().find(|role| *role == named);
        allowed
            .map(String::as_str)
            .ok_or_else(|| forbidden(format!("the database role '{named:.63}' is not allowed")))
    }
}

/// Always a JSON object. Policies expect `sub` and `role`, which a key and the anonymous caller do not bring.
fn claims(caller: &Caller, role: Option<&str>) -> Value {
    let mut claims = caller.claims.clone();
    for (name, value) in [("sub", caller.subject.as_deref()), ("role", role)] {
        if let (None, Some(value)) = (caller.claim(&[name]), value) {
            claims.set(name, value.into());
        }
    }
    Value::from(claims).to_json().into()
}
