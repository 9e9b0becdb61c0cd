//! The HTTP that every protocol shares.

pub mod accept;
pub mod body;
pub mod compression;
pub mod cors;
pub mod credential;
mod door;
pub mod error;
pub mod error_reply;
mod exchange;
pub mod guard;
mod guarded_session;
mod origin;
pub mod problem;
pub mod reply;
mod room;
pub mod socket;
pub mod trickle;
mod unread;
pub mod url;

pub use door::Door;
pub use exchange::Exchange;
pub use guarded_session::GuardedSession;
pub use reply::Reply;
