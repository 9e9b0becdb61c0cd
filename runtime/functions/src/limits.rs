//! The stated limits on a call. Past one, the failure names it.

/// The memory of one call.
pub const MEMORY_BYTES: usize = 64 << 20;
/// One string that a function returns, in UTF-16 code units.
pub const OUTPUT_CHARACTERS: usize = 4 << 20;
/// All that one call returns, for all the rows of a response.
pub const TOTAL_OUTPUT_BYTES: usize = 64 << 20;
/// A thrown message or a logged line, in UTF-16 code units. The rest is cut off.
pub const MESSAGE_CHARACTERS: usize = 2_000;
/// The lines that one call may log. Later ones are dropped.
pub const LOG_LINES: u32 = 100;
/// The calls that one process runs at once. Others wait.
pub const CALLS: u32 = 64;
/// Those of one module, so that one which never ends does not starve the others.
pub const CALLS_OF_ONE_MODULE: usize = 16;
