//! SQL Actions, portable and native.

mod errors;
mod native;
mod portable;
mod tenants;
