//! The limits that GraphQL adds to [`caprail_model::limits`], since a short document can ask for a great deal.

/// The tokens of a document, white space included.
pub const TOKENS: usize = 50_000;
/// The operations of a document. Validation walks the fragments once for each.
pub const OPERATIONS: usize = 100;
/// The root fields of an operation. Each is a request to a source.
pub const ROOT_FIELDS: usize = 100;
/// The fields and fragments of an operation, once its fragments are expanded.
pub const SELECTIONS: usize = 5_000;
/// The values that an operation is expected to return.
pub const COST: u64 = 2_000_000;
/// The rows that a nested list is expected to hold, unless its limit is lower.
pub const EXPECTED_FAN_OUT: u64 = 10;
/// The bytes of a response. Aliases can repeat a long value without the source reading more.
pub const RESPONSE_BYTES: usize = 64 << 20;
/// The errors that one response reports.
pub const ERRORS: usize = 20;
