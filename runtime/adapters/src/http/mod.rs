//! The HTTP that every protocol shares.

pub mod accept;
pub mod body;
pub mod compression;
pub mod cors;
pub mod credential;
pub mod error;
pub mod error_reply;
mod exchange;
mod guarded_session;
mod memory_budget;
pub mod problem;
mod public_url;
pub mod rebinding;
pub mod reply;
mod session_factory;
pub mod streaming;
mod tenant;
mod unread;
pub mod url;
pub mod websocket;

pub use exchange::Exchange;
pub use guarded_session::GuardedSession;
pub use reply::Reply;
pub use session_factory::SessionFactory;
