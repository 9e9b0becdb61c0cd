//! From the bearer of a token to a member of one tenant.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use caprail_crds::{AuthKind, Membership};
use caprail_engine::{Catalog, MembershipTable};
use caprail_model::{Error, ErrorKind, Result, Tenant, not_a_member};
use quick_cache::sync::Cache;
use tokio::sync::OnceCell;
use tokio::time::{Instant, timeout};

use super::claims::{self, Member};
use super::{Caller, Digest};

/// How long a look-up is used, from its start. Streams and sockets ask each second, so they end well within 5 seconds
/// of a membership.
const TTL: Duration = Duration::from_secs(2);
/// A slower look-up could tell of a membership that has long been deleted.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(3);
const CACHED_LOOKUPS: usize = 10_000;
/// How many of its tenants a caller that must name one is shown.
const LISTED_TENANTS: usize = 20;

pub struct Memberships {
    table: Result<MembershipTable>,
    /// By the token, and the tenant that was asked for.
    lookups: Cache<(Digest, Option<Tenant>), Arc<Lookup>>,
}

/// Concurrent requests share it.
struct Lookup {
    began: Instant,
    caller: OnceCell<Result<Arc<Caller>>>,
}

impl Memberships {
    pub fn new(settings: &Membership, catalog: &Catalog) -> Self {
        Self {
            table: MembershipTable::new(catalog, settings),
            lookups: Cache::new(CACHED_LOOKUPS),
        }
    }

    /// Why no membership can be read.
    pub fn error(&self) -> Option<&Error> {
        self.table.as_ref().err()
    }

    pub(super) async fn caller(
        &self,
        member: &Member,
        token: Digest,
        named: Option<&Tenant>,
    ) -> Result<Arc<Caller>> {
        let key = (token, named.cloned());
        let fresh = self
            .lookups
            .get(&key)
            .filter(|lookup| lookup.began.elapsed() < TTL);
        let lookup = fresh.unwrap_or_else(|| {
            let lookup = Arc::new(Lookup {
                began: Instant::now(),
                caller: OnceCell::new(),
            });
            self.lookups.insert(key, lookup.clone());
            lookup
        });
        let look_up = || Box::pin(self.look_up(member, named));
        lookup.caller.get_or_init(look_up).await.clone()
    }

    async fn look_up(&self, member: &Member, named: Option<&Tenant>) -> Result<Arc<Caller>> {
        let is_claimed = |tenant: &Tenant| {
            member
                .tenants
                .as_ref()
                .is_none_or(|all| all.contains(tenant))
        };
        let wanted = match (named, member.tenants.as_deref()) {
            (Some(named), _) if !is_claimed(named) => {
                let message = format!("the token is not for the tenant '{named}'");
                return Err(Error::new(ErrorKind::Forbidden, message));
            }
            (None, Some([only])) => Some(only),
            _ => named,
        };
        let table = self
            .table
            .as_ref()
            .map_err(|error| unavailable(error.diagnosis()))?;
        let rows = timeout(LOOKUP_TIMEOUT, table.rows(&member.subject, wanted)).await;
        let rows = rows.map_err(|_| unavailable(&format!("no response in {LOOKUP_TIMEOUT:?}")))?;
        let Some(mut rows) = rows.map_err(|error| unavailable(error.diagnosis()))? else {
            return Err(too_many_rows(wanted));
        };
        rows.retain(|row| is_claimed(&row.tenant));
        let tenants = BTreeSet::from_iter(rows.iter().map(|row| &row.tenant));
        let tenant = only_tenant(&tenants, wanted)?;
        // Sorted, so that the order of the rows does not make an open stream's caller look changed.
        let granted = rows.iter().flat_map(|row| claims::scopes(&row.scopes));
        let scopes = BTreeSet::from_iter(granted.chain(member.scopes.iter().cloned()));
        Ok(Arc::new(Caller {
            kind: AuthKind::Jwt,
            tenant,
            subject: Some(member.subject.clone()),
            scopes: scopes.into_iter().collect(),
            claims: member.claims.clone(),
        }))
    }
}

fn only_tenant(tenants: &BTreeSet<&Tenant>, wanted: Option<&Tenant>) -> Result<Tenant> {
    let no_tenant = || Error::new(ErrorKind::Forbidden, "the caller belongs to no tenant");
    match tenants.first() {
        None => Err(wanted.map_or_else(no_tenant, not_a_member)),
        Some(only) if tenants.len() == 1 => Ok((*only).clone()),
        Some(_) => {
            let listed = tenants
                .iter()
                .take(LISTED_TENANTS)
                .map(|tenant| format!("'{tenant}'"));
            let more = (tenants.len() > LISTED_TENANTS).then(|| "...".into());
            Err(Error::bad_request(format!(
                "the caller belongs to several tenants; name one in X-Tenant: {}",
                Vec::from_iter(listed.chain(more)).join(", ")
            )))
        }
    }
}

fn too_many_rows(wanted: Option<&Tenant>) -> Error {
    let message = format!(
        "the caller has more memberships than the limit of {}",
        MembershipTable::MAX_ROWS
    );
    match wanted {
        Some(tenant) => Error::new(ErrorKind::Forbidden, format!("{message} in '{tenant}'")),
        None => Error::bad_request(format!("{message}; name a tenant in X-Tenant")),
    }
}

fn unavailable(cause: &str) -> Error {
    let message = "the caller's memberships cannot be read; try again shortly";
    Error::new(ErrorKind::Unavailable, message).caused_by(cause)
}
