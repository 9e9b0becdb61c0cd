//! A budget of memory for what callers send or have yet to read, divided among tenants.
//!
//! It follows the rule of [`fair_share`]. Nothing waits here, and the last reservation may exceed the limit.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use caprail_model::{Result, Tenant, fair_share};

pub struct MemoryBudget {
    /// Names what is held, in an error message.
    what: &'static str,
    bytes: usize,
    usage: Mutex<Usage>,
}

struct Usage {
    total: usize,
    /// Only those that hold some.
    held: BTreeMap<Tenant, usize>,
}

/// Dropping it releases its bytes.
pub struct Reservation {
    budget: &'static MemoryBudget,
    tenant: Tenant,
    bytes: usize,
}

impl MemoryBudget {
    pub const fn new(what: &'static str, bytes: usize) -> Self {
        let usage = Mutex::new(Usage {
            total: 0,
            held: BTreeMap::new(),
        });
        Self { what, bytes, usage }
    }

    /// Refuses a tenant that has its fair share. One that holds nothing is never refused, whatever the others do.
    pub fn check(&self, tenant: &Tenant) -> Result<()> {
        let usage = self.usage();
        let free = self.bytes.saturating_sub(usage.total);
        if (usage.held.get(tenant)).is_none_or(|held| fair_share::may_acquire(*held, free)) {
            return Ok(());
        }
        let (limit, what) = (self.bytes >> 20, self.what);
        Err(fair_share::exhausted(format_args!("{limit} MiB of {what}")))
    }

    pub fn reserve(&'static self, tenant: &Tenant, bytes: usize) -> Reservation {
        let mut reservation = Reservation {
            budget: self,
            tenant: tenant.clone(),
            bytes: 0,
        };
        reservation.resize(bytes);
        reservation
    }

    fn usage(&self) -> MutexGuard<'_, Usage> {
        self.usage.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Reservation {
    pub fn resize(&mut self, bytes: usize) {
        let mut usage = self.budget.usage();
        usage.total = usage.total - self.bytes + bytes;
        let held = usage.held.remove(&self.tenant).unwrap_or(0) - self.bytes + bytes;
        if held > 0 {
            usage.held.insert(self.tenant.clone(), held);
        }
        self.bytes = bytes;
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.resize(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_greedy_tenant_leaves_a_quarter_of_what_it_finds_and_a_newcomer_always_gets_in() {
        static BUDGET: MemoryBudget = MemoryBudget::new("things", 64);
        let tenants = ["a", "b", "c", "d", "e"].map(|name| Tenant::new(name).unwrap());
        let take_all = |tenant| {
            let take = || {
                BUDGET
                    .check(tenant)
                    .ok()
                    .map(|()| BUDGET.reserve(tenant, 1))
            };
            Vec::from_iter(std::iter::from_fn(take))
        };
        let held = tenants.each_ref().map(take_all);
        assert_eq!(held.each_ref().map(Vec::len), [48, 12, 3, 1, 1]);
        drop(held);
        assert!(BUDGET.usage().held.is_empty());
        assert_eq!(take_all(&tenants[4]).len(), 48);
    }
}
