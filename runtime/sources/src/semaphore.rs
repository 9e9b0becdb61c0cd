//! A semaphore whose permits are divided among tenants by the rule of [`fair_share`].
//!
//! A permit that is released goes to the waiting tenant that holds the fewest.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use caprail_model::{Error, Result, Tenant, fair_share};
use tokio::sync::oneshot;

/// `None` is Caprail itself, when it introspects a table or reads a change log.
type Holder = Option<Tenant>;

#[derive(Clone)]
pub struct FairSemaphore(Arc<Inner>);

struct Inner {
    /// Names what is divided, in the error.
    what: &'static str,
    size: usize,
    timeout: Duration,
    state: Mutex<State>,
}

struct State {
    free: usize,
    tickets: u64,
    /// Only those that hold a permit or wait for one.
    usages: HashMap<Holder, Usage>,
}

#[derive(Default)]
struct Usage {
    held: usize,
    waiting: VecDeque<(u64, oneshot::Sender<Permit>)>,
}

/// It is released when dropped.
pub struct Permit {
    semaphore: FairSemaphore,
    holder: Holder,
}

impl FairSemaphore {
    /// `size` permits, for one of which a request waits at most for `timeout`.
    pub fn new(what: &'static str, size: usize, timeout: Duration) -> Self {
        let state = State {
            free: size,
            tickets: 0,
            usages: HashMap::new(),
        };
        Self(Arc::new(Inner {
            what,
            size,
            timeout,
            state: Mutex::new(state),
        }))
    }

    pub async fn acquire(&self, tenant: Option<&Tenant>) -> Result<Permit> {
        let holder = tenant.cloned();
        let receiver = {
            let mut state = self.state();
            if state.grant(&holder) {
                return Ok(self.permit(holder));
            }
            if self.0.timeout.is_zero() {
                return Err(self.exhausted());
            }
            state.queue(holder)
        };
        let permit = tokio::time::timeout(self.0.timeout, receiver).await;
        permit
            .ok()
            .and_then(Result::ok)
            .ok_or_else(|| self.exhausted())
    }

    fn permit(&self, holder: Holder) -> Permit {
        let semaphore = self.clone();
        Permit { semaphore, holder }
    }

    fn exhausted(&self) -> Error {
        let Inner { what, size, .. } = *self.0;
        fair_share::exhausted(format_args!("{size} {what}"))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let granted = self.semaphore.state().release(&self.holder);
        // Outside the lock, since a permit that nobody takes is dropped in turn.
        for (holder, waiter) in granted {
            drop(waiter.send(self.semaphore.permit(holder)));
        }
    }
}

impl State {
    fn grant(&mut self, holder: &Holder) -> bool {
        if self.free == 0 {
            return false;
        }
        let usage = self.usages.entry(holder.clone()).or_default();
        let may_acquire = fair_share::may_acquire(usage.held, self.free);
        if may_acquire {
            usage.held += 1;
            self.free -= 1;
        }
        may_acquire
    }

    fn queue(&mut self, holder: Holder) -> oneshot::Receiver<Permit> {
        let (waiter, receiver) = oneshot::channel();
        self.tickets += 1;
        let usage = self.usages.entry(holder).or_default();
        usage.drop_cancelled_waiters();
        usage.waiting.push_back((self.tickets, waiter));
        receiver
    }

    /// Takes a permit back, and grants one to each waiter that is now due.
    fn release(&mut self, holder: &Holder) -> Vec<(Holder, oneshot::Sender<Permit>)> {
        self.free += 1;
        if let Some(usage) = self.usages.get_mut(holder) {
            usage.held -= 1;
        }
        std::iter::from_fn(|| self.grant_next()).collect()
    }

    fn grant_next(&mut self) -> Option<(Holder, oneshot::Sender<Permit>)> {
        self.usages.retain(|_, usage| {
            usage.drop_cancelled_waiters();
            usage.held > 0 || !usage.waiting.is_empty()
        });
        let claims = self.usages.iter().filter_map(|(holder, usage)| {
            let (ticket, _) = usage.waiting.front()?;
            Some((usage.held, ticket, holder))
        });
        let holder = claims.min()?.2.clone();
        self.grant(&holder).then_some(())?;
        let (_, waiter) = self.usages.get_mut(&holder)?.waiting.pop_front()?;
        Some((holder, waiter))
    }
}

impl Usage {
    fn drop_cancelled_waiters(&mut self) {
        while (self.waiting.pop_front_if(|(_, waiter)| waiter.is_closed())).is_some() {}
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    fn tenants<const N: usize>(names: [&str; N]) -> [Option<Tenant>; N] {
        names.map(Tenant::new)
    }

    fn take_all(semaphore: &FairSemaphore, tenant: &Option<Tenant>) -> Vec<Permit> {
        std::iter::from_fn(|| semaphore.acquire(tenant.as_ref()).now_or_never()?.ok()).collect()
    }

    #[test]
    fn each_greedy_tenant_leaves_a_quarter_of_what_it_finds() {
        let semaphore = FairSemaphore::new("permits", 16, Duration::ZERO);
        let [a, b, c, d] = tenants(["a", "b", "c", "d"]);
        let held = [&a, &b, &c, &d].map(|tenant| take_all(&semaphore, tenant));
        assert_eq!(held.each_ref().map(Vec::len), [12, 3, 1, 0]);
        drop(held);
        assert!(semaphore.state().usages.is_empty());
        assert_eq!(take_all(&semaphore, &d).len(), 12);
    }

    #[tokio::test]
    async fn a_released_permit_goes_to_whoever_holds_fewest_and_still_waits() {
        let semaphore = FairSemaphore::new("permits", 2, Duration::from_secs(60));
        let [a, b, c] = tenants(["a", "b", "c"]);
        let mut held = take_all(&semaphore, &a);
        let [mut of_a, mut of_b, mut of_c] =
            [&a, &b, &c].map(|it| semaphore.acquire(it.as_ref()).boxed());
        for waiter in [&mut of_a, &mut of_b, &mut of_c] {
            assert!(waiter.now_or_never().is_none());
        }
        drop((of_b, held.pop()));
        assert!((&mut of_a).now_or_never().is_none());
        drop(of_c.now_or_never().unwrap().unwrap());
        assert!(of_a.now_or_never().unwrap().is_ok());
    }
}
