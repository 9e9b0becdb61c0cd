//! Memory for what callers send or have yet to read, divided among tenants.
//!
//! It follows the rule of [`fair_share`]. Nothing waits here, and the last reservation may exceed the limit.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use caprail_model::{Result, Tenant, fair_share};

pub struct Room {
    /// Names what is held, in a refusal.
    what: &'static str,
    bytes: usize,
    ledger: Mutex<Ledger>,
}

struct Ledger {
    total: usize,
    /// Only those that hold some.
    held: BTreeMap<Tenant, usize>,
}

/// It is returned when dropped.
pub struct Held {
    room: &'static Room,
    tenant: Tenant,
    bytes: usize,
}

impl Room {
    pub const fn new(what: &'static str, bytes: usize) -> Self {
        let ledger = Mutex::new(Ledger {
            total: 0,
            held: BTreeMap::new(),
        });
        Self {
            what,
            bytes,
            ledger,
        }
    }

    /// Refuses a tenant that has its share. One that holds nothing is never refused, whatever the others do.
    pub fn check(&self, tenant: &Tenant) -> Result<()> {
        let ledger = self.ledger();
        let free = self.bytes.saturating_sub(ledger.total);
        if (ledger.held.get(tenant)).is_none_or(|held| fair_share::is_due(*held, free)) {
            return Ok(());
        }
        let (limit, what) = (self.bytes >> 20, self.what);
        Err(fair_share::exhausted(format_args!("{limit} MiB of {what}")))
    }

    pub fn hold(&'static self, tenant: &Tenant, bytes: usize) -> Held {
        let mut held = Held {
            room: self,
            tenant: tenant.clone(),
            bytes: 0,
        };
        held.resize(bytes);
        held
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Held {
    pub fn resize(&mut self, bytes: usize) {
        let mut ledger = self.room.ledger();
        ledger.total = ledger.total - self.bytes + bytes;
        let held = ledger.held.remove(&self.tenant).unwrap_or(0) - self.bytes + bytes;
        if held > 0 {
            ledger.held.insert(self.tenant.clone(), held);
        }
        self.bytes = bytes;
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.resize(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_greedy_tenant_leaves_a_quarter_of_what_it_finds_and_a_newcomer_always_gets_in() {
        static ROOM: Room = Room::new("things", 64);
        let tenants = ["a", "b", "c", "d", "e"].map(|name| Tenant::new(name).unwrap());
        let take_all = |tenant| {
            let take = || ROOM.check(tenant).ok().map(|()| ROOM.hold(tenant, 1));
            Vec::from_iter(std::iter::from_fn(take))
        };
        let held = tenants.each_ref().map(take_all);
        assert_eq!(held.each_ref().map(Vec::len), [48, 12, 3, 1, 1]);
        drop(held);
        assert!(ROOM.ledger().held.is_empty());
        assert_eq!(take_all(&tenants[4]).len(), 48);
    }
}
