//! All that a module can reach: a way to fail, a seed, the time, and the log.

use std::sync::Arc;

use wasmtime::{Caller, Engine, Extern, Linker, ResourceLimiter, Result};

use crate::limits::{LOG_LINES, MEMORY_BYTES};
use crate::{Failure, strings};

/// For messages. The other levels of `console` go to the log as `console.log` does.
pub const IMPORTS: &str = "env.abort, env.seed, env.Date.now and env.console.log";
const CONSOLE: [&str; 5] = ["log", "debug", "info", "warn", "error"];
/// How AssemblyScript's file names begin for its standard library and for packages.
const LIBRARY: &str = "~lib/";

/// What the host knows of one call.
pub struct Guest {
    function: Arc<str>,
    logged: u32,
}

impl Guest {
    pub fn new(function: Arc<str>) -> Self {
        Self {
            function,
            logged: 0,
        }
    }
}

pub fn linker(engine: &Engine) -> Result<Linker<Guest>> {
    let mut linker = Linker::new(engine);
    linker
        .func_wrap("env", "abort", abort)?
        .func_wrap("env", "seed", rand::random::<f64>)?
        .func_wrap("env", "Date.now", || {
            chrono::Utc::now().timestamp_millis() as f64
        })?;
    for level in CONSOLE {
        linker.func_wrap("env", &format!("console.{level}"), log)?;
    }
    Ok(linker)
}

fn abort(mut caller: Caller<'_, Guest>, message: u32, file: u32, line: u32, _: u32) -> Result<()> {
    let message = text(&mut caller, message).filter(|message| !message.is_empty());
    let file = text(&mut caller, file).unwrap_or_else(|| "the module".into());
    let failure = match message {
        Some(message) if !file.starts_with(LIBRARY) => Failure::Thrown(message),
        message => Failure::Aborted {
            message: message.unwrap_or_else(|| "the function aborted".into()),
            location: format!("{file}, line {line}"),
        },
    };
    Err(failure.into())
}

fn log(mut caller: Caller<'_, Guest>, line: u32) {
    if caller.data().logged < LOG_LINES {
        caller.data_mut().logged += 1;
        let line = text(&mut caller, line).unwrap_or_default();
        // As a field it is escaped, so it cannot pass for a line of the server's own.
        tracing::info!(target: "function", function = &*caller.data().function, line, "logged");
    }
}

fn text(caller: &mut Caller<'_, Guest>, address: u32) -> Option<String> {
    let memory = caller.get_export("memory").and_then(Extern::into_memory)?;
    strings::read_message(memory.data(caller), address)
}

/// The pool bounds memories and tables anyway. Stopping here reports the real cause of the failure.
impl ResourceLimiter for Guest {
    fn memory_growing(&mut self, _: usize, desired: usize, _: Option<usize>) -> Result<bool> {
        match desired > MEMORY_BYTES {
            true => Err(Failure::Memory.into()),
            false => Ok(true),
        }
    }

    fn table_growing(&mut self, _: usize, _: usize, _: Option<usize>) -> Result<bool> {
        Ok(true)
    }
}
