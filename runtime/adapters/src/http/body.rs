//! The body of a request: read within limits, and drained if it is not read.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use caprail_model::{Error, ErrorKind, Result, Tenant, limits};
use http_body_util::{BodyExt, Limited};

use super::memory_budget::{MemoryBudget, Reservation};

const DISCARDED_BYTES: usize = 64 << 20;
const DISCARDING_TIME: Duration = Duration::from_secs(10);
/// A body up to this size is never refused by the memory budget, so large uploads hold up no query.
const SMALL_BYTES: usize = 16 << 10;

static BUDGET: MemoryBudget = MemoryBudget::new("large bodies", limits::HELD_BODY_BYTES);

/// Keeps the reservation for what was read until the exchange ends, since what is parsed from it lasts as long.
pub struct RequestBody {
    body: Body,
    reservation: Option<Reservation>,
}

impl RequestBody {
    pub fn new(body: Body) -> Self {
        Self {
            body,
            reservation: None,
        }
    }

    pub async fn read(&mut self, tenant: &Tenant, limit: usize) -> Result<Bytes> {
        if self.body.size_hint().lower() > limit as u64 {
            return Err(too_large(limit));
        }
        let read = tokio::time::timeout(limits::QUERY_TIME, self.collect(tenant, limit)).await;
        read.map_err(|_| {
            Error::bad_request(format!(
                "the body did not arrive within the limit of {} s",
                limits::QUERY_TIME.as_secs()
            ))
        })?
    }

    async fn collect(&mut self, tenant: &Tenant, limit: usize) -> Result<Bytes> {
        let mut collected = Vec::new();
        while let Some(frame) = self.body.frame().await {
            let frame =
                frame.map_err(|_| Error::bad_request("the body broke off before its end"))?;
            collected.extend_from_slice(&frame.into_data().unwrap_or_default());
            if collected.len() > limit {
                return Err(too_large(limit));
            }
            self.reserve(tenant, collected.len().saturating_sub(SMALL_BYTES))?;
        }
        Ok(collected.into())
    }

    /// Memory is reserved as bytes arrive, so a caller that only announces a large body reserves none.
    fn reserve(&mut self, tenant: &Tenant, bytes: usize) -> Result<()> {
        if bytes > 0 {
            BUDGET.check(tenant)?;
            (self
                .reservation
                .get_or_insert_with(|| BUDGET.reserve(tenant, 0)))
            .resize(bytes);
        }
        Ok(())
    }

    /// Lets a refused caller finish sending, while the response goes out. Most clients read nothing until they have,
    /// so to close the connection at once would show them a broken pipe instead of the error.
    pub fn discard(self) {
        if self.body.is_end_stream() {
            return;
        }
        let mut rest = Limited::new(self.body, DISCARDED_BYTES);
        let discarding = async move { while let Some(Ok(_)) = rest.frame().await {} };
        tokio::spawn(tokio::time::timeout(DISCARDING_TIME, discarding));
    }
}

pub fn too_large(limit: usize) -> Error {
    let message = format!("the body is larger than the limit of {} MiB", limit >> 20);
    Error::new(ErrorKind::TooLarge, message)
}
