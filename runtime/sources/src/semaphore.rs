//! Divides something scarce among tenants, so that none can take all of it.
//!
//! A tenant gets another share only while it holds fewer than three times the free ones. Alone it gets three quarters,
//! the next tenant three quarters of the rest, and so on. A share that is returned goes to the waiting tenant that
//! holds the fewest.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use caprail_model::{Error, ErrorKind, Result, Tenant};
use tokio::sync::oneshot;

const HELD_PER_FREE: usize = 3;

/// `None` is Caprail itself, when it introspects a table or reads a change log.
type Holder = Option<Tenant>;

#[derive(Clone)]
pub struct FairSemaphore(Arc<Stock>);

struct Stock {
    /// Names what is divided, in a refusal.
    what: &'static str,
    size: usize,
    patience: Duration,
    ledger: Mutex<Ledger>,
}

struct Ledger {
    free: usize,
    tickets: u64,
    /// Only those that hold a share or wait for one.
    accounts: HashMap<Holder, Account>,
}

#[derive(Default)]
struct Account {
    held: usize,
    waiting: VecDeque<(u64, oneshot::Sender<Permit>)>,
}

/// It is returned when dropped.
pub struct Permit {
    shares: FairSemaphore,
    holder: Holder,
}

impl FairSemaphore {
    /// `size` shares, for one of which a request waits at most for `patience`.
    pub fn new(what: &'static str, size: usize, patience: Duration) -> Self {
        let ledger = Ledger {
            free: size,
            tickets: 0,
            accounts: HashMap::new(),
        };
        Self(Arc::new(Stock {
            what,
            size,
            patience,
            ledger: Mutex::new(ledger),
        }))
    }

    pub async fn take(&self, tenant: Option<&Tenant>) -> Result<Permit> {
        let holder = tenant.cloned();
        let turn = {
            let mut ledger = self.ledger();
            if ledger.grant(&holder) {
                return Ok(self.share(holder));
            }
            if self.0.patience.is_zero() {
                return Err(self.refusal());
            }
            ledger.queue(holder)
        };
        let share = tokio::time::timeout(self.0.patience, turn).await;
        share
            .ok()
            .and_then(Result::ok)
            .ok_or_else(|| self.refusal())
    }

    fn share(&self, holder: Holder) -> Permit {
        let shares = self.clone();
        Permit { shares, holder }
    }

    fn refusal(&self) -> Error {
        let Stock { what, size, .. } = *self.0;
        let message = format!(
            "the server is busy: this tenant's share of the limit of {size} {what} is in use; try again shortly"
        );
        Error::new(ErrorKind::Unavailable, message)
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.0.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let served = self.shares.ledger().release(&self.holder);
        // Outside the lock, since a share that nobody takes is dropped in turn.
        for (holder, waiter) in served {
            drop(waiter.send(self.shares.share(holder)));
        }
    }
}

impl Ledger {
    fn grant(&mut self, holder: &Holder) -> bool {
        if self.free == 0 {
            return false;
        }
        let account = self.accounts.entry(holder.clone()).or_default();
        let is_due = account.held < HELD_PER_FREE * self.free;
        if is_due {
            account.held += 1;
            self.free -= 1;
        }
        is_due
    }

    fn queue(&mut self, holder: Holder) -> oneshot::Receiver<Permit> {
        let (waiter, turn) = oneshot::channel();
        self.tickets += 1;
        let account = self.accounts.entry(holder).or_default();
        account.forget_those_who_left();
        account.waiting.push_back((self.tickets, waiter));
        turn
    }

    /// Takes a share back, and grants one to each waiter that is now due.
    fn release(&mut self, holder: &Holder) -> Vec<(Holder, oneshot::Sender<Permit>)> {
        self.free += 1;
        if let Some(account) = self.accounts.get_mut(holder) {
            account.held -= 1;
        }
        std::iter::from_fn(|| self.serve_next()).collect()
    }

    fn serve_next(&mut self) -> Option<(Holder, oneshot::Sender<Permit>)> {
        self.accounts.retain(|_, account| {
            account.forget_those_who_left();
            account.held > 0 || !account.waiting.is_empty()
        });
        let claims = self.accounts.iter().filter_map(|(holder, account)| {
            let (ticket, _) = account.waiting.front()?;
            Some((account.held, ticket, holder))
        });
        let holder = claims.min()?.2.clone();
        self.grant(&holder).then_some(())?;
        let (_, waiter) = self.accounts.get_mut(&holder)?.waiting.pop_front()?;
        Some((holder, waiter))
    }
}

impl Account {
    fn forget_those_who_left(&mut self) {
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

    fn take_all(shares: &FairSemaphore, tenant: &Option<Tenant>) -> Vec<Permit> {
        std::iter::from_fn(|| shares.take(tenant.as_ref()).now_or_never()?.ok()).collect()
    }

    #[test]
    fn each_greedy_tenant_leaves_a_quarter_of_what_it_finds() {
        let shares = FairSemaphore::new("seats", 16, Duration::ZERO);
        let [a, b, c, d] = tenants(["a", "b", "c", "d"]);
        let held = [&a, &b, &c, &d].map(|tenant| take_all(&shares, tenant));
        assert_eq!(held.each_ref().map(Vec::len), [12, 3, 1, 0]);
        drop(held);
        assert!(shares.ledger().accounts.is_empty());
        assert_eq!(take_all(&shares, &d).len(), 12);
    }

    #[tokio::test]
    async fn a_returned_share_goes_to_whoever_holds_fewest_and_still_waits() {
        let shares = FairSemaphore::new("seats", 2, Duration::from_secs(60));
        let [a, b, c] = tenants(["a", "b", "c"]);
        let mut held = take_all(&shares, &a);
        let [mut of_a, mut of_b, mut of_c] =
            [&a, &b, &c].map(|it| shares.take(it.as_ref()).boxed());
        for waiter in [&mut of_a, &mut of_b, &mut of_c] {
            assert!(waiter.now_or_never().is_none());
        }
        drop((of_b, held.pop()));
        assert!((&mut of_a).now_or_never().is_none());
        drop(of_c.now_or_never().unwrap().unwrap());
        assert!(of_a.now_or_never().unwrap().is_ok());
    }
}
