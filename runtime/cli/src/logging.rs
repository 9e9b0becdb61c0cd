//! The log: lines for people, or one JSON object a line for collectors.

use std::io::{self, IsTerminal};

use clap::ValueEnum;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, fmt, registry};

use crate::traces::Traces;

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
}

/// `RUST_LOG` overrides the `level`.
pub fn start(format: Format, level: LevelFilter, traces: Option<&Traces>) {
    let mut filter = EnvFilter::builder()
        .with_default_directive(level.into())
        .from_env_lossy();
    // The Delta kernel logs each step of a read, and each failure that the status reports anyway.
    if !filter.to_string().contains("delta_kernel")
        && let Ok(quiet) = "delta_kernel=off".parse()
    {
        filter = filter.add_directive(quiet);
    }
    let log = fmt::layer().with_writer(io::stderr);
    let coloured = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let log = match format {
        Format::Text => log.with_target(false).with_ansi(coloured).boxed(),
        Format::Json => log.json().flatten_event(true).boxed(),
    };
    let mut layers = vec![log.with_filter(filter).boxed()];
    layers.extend(traces.map(|traces| traces.layer().boxed()));
    registry().with(layers).init();
}

/// Says why the process ends.
pub fn fatal(format: Format, error: &anyhow::Error) {
    match format {
        Format::Text => eprintln!("error: {error:#}"),
        Format::Json => tracing::error!("{error:#}"),
    }
}
