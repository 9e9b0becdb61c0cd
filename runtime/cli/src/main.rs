//! The `caprail` binary: wires the pipeline to the adapters, and feeds it manifests from files.

mod ddl;
mod init;
mod logging;
mod manifests;
mod serve;
mod traces;
mod validate;

use std::io::Write;
use std::process::ExitCode;
use std::time::Duration;

use clap::{CommandFactory, Parser, Subcommand};
use tracing::level_filters::LevelFilter;

use traces::Traces;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// How long a query that blocks a thread may delay the exit.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(2);

/// Room for the deepest plan that a SQL Action may have. Only what is used of a stack takes memory.
const STACK_BYTES: usize = 64 << 20;

#[derive(Parser)]
#[command(version, about)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// The form of the log, which goes to standard error. RUST_LOG sets its level
    #[arg(
        long,
        global = true,
        value_enum,
        default_value_t,
        env = "CAPRAIL_LOG_FORMAT"
    )]
    log_format: logging::Format,
}

#[derive(Subcommand)]
enum Command {
    /// Serve the Capabilities in manifest files, and reload them when they change
    Serve(serve::Settings),
    /// Write manifests for a database or a folder of files
    Init(init::Settings),
    /// Check manifests as the operator would, and exit with 1 if they have errors
    Validate(validate::Settings),
    /// Print the JSON Schema of the manifests, for an editor
    Schema,
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
    /// Print the SQL that sets a database up for streams and documents, for an administrator to run
    Ddl(ddl::Settings),
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    match run(arguments.command, arguments.log_format) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            logging::fatal(arguments.log_format, &error);
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command, log_format: logging::Format) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()?;
    let traces = Traces::from_environment(runtime.handle());
    let level = match command {
        Command::Serve(_) => LevelFilter::INFO,
        _ => LevelFilter::WARN,
    };
    logging::start(log_format, level, traces.iter().flatten().next());
    let traces = traces?;
    let outcome = match command {
        Command::Serve(settings) => runtime.block_on(serve::run(settings, log_format)),
        Command::Init(settings) => runtime.block_on(init::run(settings)),
        Command::Validate(settings) => runtime.block_on(validate::run(settings)),
        Command::Schema => print(format!("{:#}\n", caprail_crds::json_schema()).as_bytes()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "caprail", &mut script);
            print(&script)
        }
        Command::Ddl(settings) => runtime
            .block_on(ddl::script(settings))
            .and_then(|script| print(script.as_bytes())),
    };
    drop(traces);
    runtime.shutdown_timeout(SHUTDOWN_TIMEOUT);
    outcome
}

fn print(output: &[u8]) -> anyhow::Result<()> {
    Ok(std::io::stdout().write_all(output)?)
}
