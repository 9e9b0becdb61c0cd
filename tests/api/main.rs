//! Black-box tests: each starts `caprail serve` and talks to it as a client would.

#![allow(clippy::unwrap_used)]

mod commands;
mod compatibility;
mod console;
mod differential;
mod federation;
mod files;
mod functions;
mod gql;
mod identity;
mod limits;
mod manual;
mod mcp;
mod odata;
mod ordering;
mod packages;
mod parity;
mod pipelines;
mod query;
mod realtime;
mod reload;
mod rest;
mod restrictions;
mod rules;
mod scalars;
mod sources;
mod sql_actions;
mod stress;
mod telemetry;
mod tenants;
mod types;
mod writes;
