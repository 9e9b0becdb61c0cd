//! The choice among a source's hosts, and among the addresses of each.

use std::fmt::Display;
use std::net::SocketAddr;
use std::time::Duration;

use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use tokio::time::{Instant, sleep, timeout_at};

use crate::driver::CONNECT_TIME;

/// The longest that a host is waited for before the next is tried as well.
const HEAD_START: Duration = Duration::from_secs(1);

pub(crate) enum Reached<T> {
    Preferred(T),
    /// It serves if no other host is preferred.
    Fallback(T),
}

impl<T> Reached<T> {
    pub fn into_inner(self) -> T {
        let (Self::Preferred(connection) | Self::Fallback(connection)) = self;
        connection
    }
}

/// A connection, or why there is none.
pub(crate) type Attempt<T> = Result<Reached<T>, String>;

/// Tries the hosts in order, and ends within `limit`. One that is silent delays the next by its head start, and
/// may still win.
pub(crate) async fn first_reached<'a, H: Display + Send, T: Send>(
    hosts: Vec<H>,
    limit: Duration,
    connect: impl Fn(H) -> BoxFuture<'a, Attempt<T>> + Send,
) -> Attempt<T> {
    let (deadline, count) = (Instant::now() + limit, hosts.len());
    let head_start = HEAD_START.min(limit.min(CONNECT_TIME).div_f64(count as f64 + 1.0));
    let (mut waiting, mut running) = (hosts.into_iter(), FuturesUnordered::new());
    let (mut fallback, mut causes) = (None, Vec::new());
    loop {
        if let Some(host) = waiting.next() {
            let (name, attempt) = (host.to_string(), timeout_at(deadline, connect(host)));
            running.push(async move { (name, attempt.await) });
        }
        let ended = tokio::select! {
            ended = running.next() => ended,
            () = sleep(head_start) => None,
        };
        let (name, cause) = match ended {
            Some((_, Ok(Ok(preferred @ Reached::Preferred(_))))) => return Ok(preferred),
            Some((_, Ok(Ok(other)))) => {
                fallback.get_or_insert(other);
                continue;
            }
            Some((name, Ok(Err(cause)))) => (name, cause),
            Some((name, Err(_))) => (name, format!("no connection within {limit:?}")),
            None if waiting.len() == 0 && (running.is_empty() || fallback.is_some()) => {
                return fallback.ok_or_else(|| causes.join("; "));
            }
            None => continue,
        };
        causes.push(match count {
            1 => cause,
            _ => format!("{name}: {cause}"),
        });
    }
}

/// It is asked for each connection, since a failover may have moved the name.
pub(crate) async fn resolve(host: &str, port: u16) -> Result<Vec<SocketAddr>, String> {
    let addresses = tokio::net::lookup_host((host, port)).await;
    let addresses = addresses.map_err(|cause| format!("cannot resolve the host: {cause}"))?;
    Ok(addresses.collect())
}
