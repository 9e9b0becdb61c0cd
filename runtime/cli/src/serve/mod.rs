//! `caprail serve`: the same command on a laptop and in a pod.

mod admin;
mod banner;
mod connections;
mod metrics;
mod reload;
mod settings;
mod telemetry;
mod workers;

use std::io::ErrorKind::AddrInUse;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::net::TcpListener;
use tokio::signal;

use crate::logging::Format;
use admin::{Admin, Phase};
use reload::Reloader;
pub use settings::Settings;

const DEFAULT_ADMIN: &str = "127.0.0.1:9090";
/// How long requests under way may take to finish. A pod is killed 30 seconds after it is told to stop.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(20);

pub async fn run(settings: Settings, log_format: Format) -> Result<()> {
    let mut stop = ShutdownSignal::listen()?;
    let reloader = Reloader::start(settings.clone())?;
    let api = bind(&settings.listen, "--listen").await?;
    connections::set_send_timeout(&api, settings.send_timeout).context("--send-timeout")?;
    let admin_listener = bind_admin(settings.admin_listen.as_deref()).await?;
    let worker = workers::bind(&settings.workers).await?;
    let addresses = (api.local_addr()?, admin_listener.local_addr()?);
    let admin = Arc::new(Admin::new(reloader.pipeline(), reloader.resolutions()));

    let serving = async {
        tokio::select! {
            () = admin.pipeline.settled() => admin.enter(Phase::Serving),
            () = stop.requested() => return Ok(()),
        }
        match log_format {
            Format::Text => banner::print(addresses, &admin.resolution().capabilities),
            // A collector has no use for URLs to try.
            Format::Json => banner::print(addresses, &[]),
        }
        serve_until_stopped(api, &admin, stop).await
    };
    // A panic in any of these unwinds through here, and so ends the process.
    tokio::select! {
        outcome = serving => outcome,
        outcome = axum::serve(admin_listener, admin::router(admin.clone())) => Ok(outcome?),
        () = admin.follow_resolutions() => Err(anyhow!("reloading has stopped")),
        failure = reloader.run() => Err(failure),
        outcome = worker => outcome,
    }
}

async fn serve_until_stopped(
    listener: TcpListener,
    admin: &Arc<Admin>,
    mut stop: ShutdownSignal,
) -> Result<()> {
    let (drain, draining) = tokio::sync::oneshot::channel::<()>();
    let requests = connections::serve(listener, admin, async { drop(draining.await) });
    let (drain_subscribers, draining_subscribers) = tokio::sync::oneshot::channel::<()>();
    let subscribers = async {
        drop(draining_subscribers.await);
        admin.pipeline.drain().await;
    };
    let server = async { tokio::join!(requests, subscribers).0 };
    let deadline = async {
        stop.requested().await;
        tracing::info!("stopping once the requests under way have finished");
        admin.enter(Phase::Stopping);
        drop((drain, drain_subscribers));
        // A second signal ends the wait too.
        drop(tokio::time::timeout(DRAIN_TIMEOUT, stop.requested()).await);
    };
    tokio::select! {
        () = server => {}
        () = deadline => tracing::warn!("stopping with requests still under way"),
    }
    Ok(())
}

async fn bind(address: &str, flag: &str) -> Result<TcpListener> {
    let advice = || format!("cannot listen on {address} (choose another address with {flag})");
    TcpListener::bind(address).await.with_context(advice)
}

/// The default port is also Prometheus's, and nobody asked for it, so another will do.
async fn bind_admin(chosen: Option<&str>) -> Result<TcpListener> {
    let bound = bind(chosen.unwrap_or(DEFAULT_ADMIN), "--admin-listen").await;
    let cause = bound
        .as_ref()
        .err()
        .and_then(|error| error.downcast_ref::<std::io::Error>());
    if chosen.is_some() || cause.is_none_or(|cause| cause.kind() != AddrInUse) {
        return bound;
    }
    let listener = TcpListener::bind(SocketAddr::from(([127, 0, 0, 1], 0))).await?;
    let address = listener.local_addr()?;
    tracing::warn!(
        "{DEFAULT_ADMIN} is taken, so the admin port is {address}; choose one with --admin-listen"
    );
    Ok(listener)
}

/// The signals that ask the process to end.
struct ShutdownSignal {
    #[cfg(unix)]
    signals: [signal::unix::Signal; 2],
}

#[cfg(unix)]
impl ShutdownSignal {
    fn listen() -> Result<Self> {
        use signal::unix::{SignalKind, signal};
        let signals = [
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ];
        Ok(Self { signals })
    }

    async fn requested(&mut self) {
        let [terminate, interrupt] = &mut self.signals;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

#[cfg(not(unix))]
impl ShutdownSignal {
    fn listen() -> Result<Self> {
        Ok(Self {})
    }

    async fn requested(&mut self) {
        drop(signal::ctrl_c().await);
    }
}
