//! Bounds the memory of finished responses that their callers have yet to read.
//!
//! A response that may report a side effect is never withheld. Its request is refused before the first side effect
//! instead. Any other response may be refused once it is ready.

use std::sync::OnceLock;

use axum::body::{self, HttpBody};
use bytes::Bytes;
use caprail_model::{Error, Result, Tenant, limits};

use super::Reply;
use super::memory_budget::{MemoryBudget, Reservation};

/// A response up to this size goes straight into the kernel's buffer, and is not counted.
const SMALL_BYTES: usize = 64 << 10;

static BUDGET: MemoryBudget = MemoryBudget::new("unread responses", limits::UNREAD_RESPONSE_BYTES);

/// The server keeps these bytes until it has sent the last of them.
struct Counted {
    bytes: Bytes,
    _reservation: Reservation,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Whether the side effects of one exchange may run. It is empty until the first of them is requested.
#[derive(Default)]
pub struct SideEffects(OnceLock<Result<()>>);

impl SideEffects {
    /// The first check holds for the whole exchange, so the budget admits all of its side effects or none.
    pub fn admit(&self, tenant: &Tenant) -> Result<()> {
        self.0.get_or_init(|| BUDGET.check(tenant)).clone()
    }
}

/// A stream is not counted: it is produced no faster than it is read.
pub async fn reserve(tenant: &Tenant, side_effects: &SideEffects, reply: Reply) -> Result<Reply> {
    // GraphQL and MCP may have put the rejection inside a 200. No side effect has run, so the whole request can fail.
    let admitted = side_effects.0.get().cloned().transpose()?.is_some();
    let size = reply.size_hint().exact();
    let Some(size @ SMALL_BYTES..) = size.and_then(|size| usize::try_from(size).ok()) else {
        return Ok(reply);
    };
    if !admitted {
        BUDGET.check(tenant)?;
    }
    let _reservation = BUDGET.reserve(tenant, size);
    let (head, whole) = reply.into_parts();
    let bytes = body::to_bytes(whole, size).await.map_err(Error::internal)?;
    let reserved = Bytes::from_owner(Counted {
        bytes,
        _reservation,
    });
    Ok(Reply::from_parts(head, reserved.into()))
}

#[cfg(test)]
mod tests {
    use caprail_model::ErrorKind;
    use futures::FutureExt;

    use super::*;

    #[test]
    fn only_a_response_without_side_effects_is_withheld() {
        let tenant = Tenant::new("t").unwrap();
        let rejection = |side_effects: &SideEffects, size: usize| {
            let reserved = reserve(&tenant, side_effects, Reply::new(vec![0_u8; size].into()));
            reserved
                .now_or_never()
                .unwrap()
                .err()
                .map(|error| error.kind)
        };
        let [read, early_write, late_write] = [(); 3].map(|()| SideEffects::default());
        assert!(early_write.admit(&tenant).is_ok());

        let everything = BUDGET.reserve(&tenant, limits::UNREAD_RESPONSE_BYTES);
        assert_eq!(rejection(&read, 1), None);
        assert_eq!(rejection(&read, SMALL_BYTES), Some(ErrorKind::Unavailable));
        assert!(early_write.admit(&tenant).is_ok());
        assert_eq!(rejection(&early_write, SMALL_BYTES), None);
        assert!(late_write.admit(&tenant).is_err());

        drop(everything);
        assert!(late_write.admit(&tenant).is_err());
        assert_eq!(rejection(&late_write, 1), Some(ErrorKind::Unavailable));
    }
}
