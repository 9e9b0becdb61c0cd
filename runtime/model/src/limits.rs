//! The stated limits on a request. Past one, the error names it.

use std::time::Duration;

/// The bytes of a request's body.
pub const BODY_BYTES: usize = 1 << 20;
/// The bytes of a bulk write's body.
pub const BULK_BODY_BYTES: usize = 10 << 20;
/// The bytes of a URL.
pub const URL_BYTES: usize = 16 << 10;
/// The nesting of a filter or a JSON value.
pub const NESTING: usize = 32;
/// The relations that an expansion or a path may pass through.
pub const EXPANSION_DEPTH: usize = 6;
/// The items of a list in a filter, and the conditions of a filter.
pub const LIST_ITEMS: usize = 1_000;
/// The characters of a pattern, or of a phrase that is searched for.
pub const PATTERN_CHARACTERS: usize = 4_096;
/// The wildcards of a pattern.
pub const PATTERN_WILDCARDS: usize = 256;
/// The rows of a buffered response, expanded ones included, and the rows that one request creates.
pub const BUFFERED_ROWS: usize = 100_000;
/// The bytes of a buffered response, and of one row of an export or a stream with its expansions.
pub const RESPONSE_BYTES: usize = 128 << 20;
/// The digits of a number.
pub const DIGITS: usize = 1_000;
/// The rows of a page whose size the caller did not choose.
pub const DEFAULT_PAGE: u64 = 100;
/// The rows of a page, where no `maxTop` is declared.
pub const MAX_PAGE: u64 = 1_000;
/// The time for an operation on one row.
pub const ROW_TIME: Duration = Duration::from_secs(5);
/// The time for a query, a bulk write, or the next batch of an export.
pub const QUERY_TIME: Duration = Duration::from_secs(30);
/// The time for a connection to a database to come free, or a permit for a federated query.
pub const QUEUE_TIME: Duration = Duration::from_secs(4);
/// The requests that one process works on at once. Subscriptions do not count.
pub const REQUESTS: usize = 1_024;
/// The queries over files or several sources that one process runs at once.
pub const FEDERATED_QUERIES: usize = 64;
/// The bytes of the bodies that one process holds at once, but for small ones.
pub const HELD_BODY_BYTES: usize = 32 << 20;
/// The bytes of the finished responses that one process holds for their callers, but for small ones.
pub const UNREAD_RESPONSE_BYTES: usize = 64 << 20;
/// Its name in release 0.1.0 of the client.
#[doc(hidden)]
pub use UNREAD_RESPONSE_BYTES as UNREAD_ANSWER_BYTES;
/// The longest that a stream is silent.
pub const HEARTBEAT: Duration = Duration::from_secs(15);
/// The time for a subscriber to take a batch of events.
pub const STALL_TIME: Duration = Duration::from_secs(10);
