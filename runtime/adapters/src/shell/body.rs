//! The body of a request: read within limits, and thrown away with care if it is not read.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use caprail_model::{Error, ErrorKind, Result, Tenant, limits};
use http_body_util::{BodyExt, Limited};

use super::room::{Held, Room};

const DISCARDED_BYTES: usize = 64 << 20;
const DISCARDING_TIME: Duration = Duration::from_secs(10);
/// A body up to this size is never refused for want of room, so large uploads hold up no query.
const SMALL_BYTES: usize = 16 << 10;

static ROOM: Room = Room::new("large bodies", limits::HELD_BODY_BYTES);

/// Keeps the room for what was read until the exchange ends, since what is parsed from it lasts as long.
pub struct Inflow {
    body: Body,
    held: Option<Held>,
}

impl Inflow {
    pub fn new(body: Body) -> Self {
        Self { body, held: None }
    }

    pub async fn read(&mut self, tenant: &Tenant, limit: usize) -> Result<Bytes> {
        if self.body.size_hint().lower() > limit as u64 {
            return Err(too_large(limit));
        }
        let read = tokio::time::timeout(limits::QUERY_TIME, self.gather(tenant, limit)).await;
        read.map_err(|_| {
            Error::bad_request(format!(
                "the body did not arrive within the limit of {} s",
                limits::QUERY_TIME.as_secs()
            ))
        })?
    }

    async fn gather(&mut self, tenant: &Tenant, limit: usize) -> Result<Bytes> {
        let mut gathered = Vec::new();
        while let Some(frame) = self.body.frame().await {
            let frame =
                frame.map_err(|_| Error::bad_request("the body broke off before its end"))?;
            gathered.extend_from_slice(&frame.into_data().unwrap_or_default());
            if gathered.len() > limit {
                return Err(too_large(limit));
            }
            self.make_room(tenant, gathered.len().saturating_sub(SMALL_BYTES))?;
        }
        Ok(gathered.into())
    }

    /// Room is taken as bytes arrive, so a caller that only announces a large body takes none.
    fn make_room(&mut self, tenant: &Tenant, bytes: usize) -> Result<()> {
        if bytes > 0 {
            ROOM.check(tenant)?;
            (self.held.get_or_insert_with(|| ROOM.hold(tenant, 0))).resize(bytes);
        }
        Ok(())
    }

    /// Lets a refused caller finish sending, while the answer goes out. Most clients read nothing until they have,
    /// so to close the connection at once would show them a broken pipe in place of the refusal.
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
