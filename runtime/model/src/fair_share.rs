//! The rule that divides something scarce among tenants, so that none can take all of it.
//!
//! A tenant gets more only while it holds less than three times what is free. Alone it gets three quarters, the next
//! tenant three quarters of the rest, and so on.

use std::fmt::Display;

use crate::{Error, ErrorKind};

const HELD_PER_FREE: usize = 3;

/// Whether a tenant that holds so much may take more.
pub fn may_acquire(held: usize, free: usize) -> bool {
    held < HELD_PER_FREE * free
}

/// The error for a tenant that may not. `limit` is such as "16 connections".
pub fn exhausted(limit: impl Display) -> Error {
    let message = format!(
        "the server is busy: this tenant's share of the limit of {limit} is in use; try again shortly"
    );
    Error::new(ErrorKind::Unavailable, message)
}
