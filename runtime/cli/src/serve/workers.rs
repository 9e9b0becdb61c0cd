//! The port on which a server runs its share of the queries of others.

use anyhow::{Context, Result, ensure};
use caprail_federation::workers;

const TOKEN_VARIABLE: &str = "CAPRAIL_WORKER_TOKEN";
const TOKEN_CHARACTERS: usize = 16;

#[derive(clap::Args, Clone)]
#[group(id = "worker-settings")]
pub struct Settings {
    /// The address on which to run a share of large queries over Parquet. It needs CAPRAIL_WORKER_TOKEN
    #[arg(
        long,
        value_name = "ADDR",
        env = "CAPRAIL_WORKER_LISTEN",
        requires = "workers"
    )]
    worker_listen: Option<String>,
    /// All workers, this one too. A name stands for each of its addresses
    #[arg(long, value_name = "HOST:PORT", env = "CAPRAIL_WORKERS", value_delimiter = ',', requires = "worker_listen", value_parser = host_and_port)]
    workers: Vec<String>,
    /// Share a query among the workers if its Parquet files are larger than this
    #[arg(long, value_name = "SIZE", env = "CAPRAIL_DISTRIBUTE_ABOVE", default_value = "64Mi", value_parser = size)]
    distribute_above: u64,
}

/// Opens the port, if there is to be one. The future that serves it ends only in an error.
pub async fn bind(settings: &Settings) -> Result<impl Future<Output = Result<()>> + use<>> {
    let mut worker = None;
    if let Some(address) = &settings.worker_listen {
        let token = std::env::var(TOKEN_VARIABLE).unwrap_or_default();
        ensure!(
            token.len() >= TOKEN_CHARACTERS,
            "--worker-listen needs {TOKEN_VARIABLE}, a secret of at least {TOKEN_CHARACTERS} characters that all workers share"
        );
        let settings = workers::Settings {
            names: settings.workers.clone(),
            token,
            above: settings.distribute_above,
        };
        worker = Some(workers::serve(
            super::bind(address, "--worker-listen").await?,
            settings,
        ));
    }
    Ok(async {
        match worker {
            // On the runtime's threads, and not on the one that waits for signals.
            Some(worker) => tokio::spawn(worker).await?.context("the workers' port"),
            None => std::future::pending().await,
        }
    })
}

fn host_and_port(text: &str) -> Result<String, &'static str> {
    let port = text
        .rsplit_once(':')
        .and_then(|(_, port)| port.parse::<u16>().ok());
    port.map(|_| text.to_owned())
        .ok_or("give a host and a port, such as 10.0.0.7:9091")
}

fn size(text: &str) -> Result<u64, &'static str> {
    let bytes = caprail_federation::quantity(text).ok_or("give a size such as 64Mi or 2Gi")?;
    Ok(bytes as u64)
}
