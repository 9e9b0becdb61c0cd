//! Waiting for a condition.

use std::time::{Duration, Instant};

/// Generous, since tests share the machine.
pub(crate) const DEADLINE: Duration = Duration::from_secs(120);

/// Polls until `holds` is true. Panics with `what` if it never is.
pub async fn eventually(what: &str, holds: impl AsyncFnMut() -> bool) {
    assert!(poll_until(holds).await, "gave up waiting until {what}");
}

pub(crate) async fn poll_until(mut holds: impl AsyncFnMut() -> bool) -> bool {
    let start = Instant::now();
    while !holds().await {
        if start.elapsed() > DEADLINE {
            return false;
        }
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
    true
}
