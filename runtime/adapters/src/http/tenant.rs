//! The tenant that a caller names. Only a Capability with memberships reads it.

use caprail_model::{Error, Result, Tenant};
use http::HeaderMap;

/// The tenant in `X-Tenant`.
pub fn of(headers: &HeaderMap) -> Result<Option<Tenant>> {
    let names = headers.get_all("x-tenant").iter();
    one_of(names.map(|name| str::from_utf8(name.as_bytes()).ok()))
}

/// The tenant that all of these name. `None` stands for a name that is not text.
pub fn one_of<'a>(names: impl IntoIterator<Item = Option<&'a str>>) -> Result<Option<Tenant>> {
    let mut named = None;
    for name in names {
        let tenant = name.and_then(Tenant::new).ok_or_else(|| {
            Error::bad_request(
                "X-Tenant must be a tenant's name: text of 1 to 253 bytes, other than '*'",
            )
        })?;
        if *named.get_or_insert_with(|| tenant.clone()) != tenant {
            return Err(Error::bad_request(
                "the request names two different tenants; name one",
            ));
        }
    }
    Ok(named)
}
