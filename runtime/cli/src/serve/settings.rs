//! The flags of `caprail serve`.

use std::path::PathBuf;
use std::time::Duration;

use crate::manifests::Directories;

#[derive(clap::Args, Clone)]
pub struct Settings {
    /// Manifest files, or folders that hold them
    #[arg(required = true, value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// The address of the API
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    pub listen: String,
    /// The address of /healthz, /readyz, /metrics and /status [default: 127.0.0.1:9090]
    #[arg(long, value_name = "ADDR")]
    pub admin_listen: Option<String>,
    /// Close a connection whose caller has taken nothing of its response for this long; 0 never does
    #[arg(long, value_name = "TIME", default_value = "2m", value_parser = humantime::parse_duration)]
    pub send_timeout: Duration,
    /// Serve this Capability alone
    #[arg(long, value_name = "NAME")]
    pub capability: Option<String>,
    #[command(flatten)]
    pub directories: Directories,
    /// A definition to fall back on from the start, as the operator writes it
    #[arg(long, value_name = "FILE", requires = "capability")]
    pub last_good: Option<PathBuf>,
    /// Compile no function, and take their modules from this folder, as the operator writes it
    #[arg(long, value_name = "DIR", requires = "capability")]
    pub modules_dir: Option<PathBuf>,
    #[command(flatten)]
    pub workers: super::workers::Settings,
}
