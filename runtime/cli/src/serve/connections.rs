//! The API's connections. Unlike `axum::serve`, this closes those that never finish a request's headers.

use std::convert::Infallible;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};

use super::admin::Admin;
use super::telemetry;

/// It is also how long a connection may idle, so it is longer than proxies keep theirs: they close first.
const HEADER_TIMEOUT: Duration = Duration::from_secs(120);
/// Further ones wait in the kernel's queue.
const MAX_CONNECTIONS: usize = 32_768;

/// Has the kernel close a connection that takes no data for so long, which frees its response and an export's source.
/// Accepted connections inherit this from their listener.
#[cfg(target_os = "linux")]
pub fn set_send_timeout(listener: &TcpListener, time: Duration) -> io::Result<()> {
    socket2::SockRef::from(listener).set_tcp_user_timeout(Some(time))
}

#[cfg(not(target_os = "linux"))]
pub fn set_send_timeout(_: &TcpListener, _: Duration) -> io::Result<()> {
    Ok(())
}

/// Returns once `stop` has, and every request under way has been served.
pub async fn serve(mut listener: TcpListener, admin: &Arc<Admin>, stop: impl Future<Output = ()>) {
    raise_open_file_limit();
    let stopping = watch::Sender::new(());
    let mut stop = pin!(stop);
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        // This `accept` waits out errors, such as a lack of file descriptors.
        let accept = async {
            (
                permits.clone().acquire_owned().await,
                Listener::accept(&mut listener).await,
            )
        };
        tokio::select! {
            (permit, (stream, _)) = accept => {
                let connection = serve_connection(stream, admin.clone(), stopping.subscribe());
                tokio::spawn(async { (connection.await, drop(permit)) });
            }
            () = &mut stop => break,
        }
    }
    drop(listener);
    stopping.send_replace(());
    stopping.closed().await;
}

/// The usual soft limit of 1,024 would stop at about that many subscribers.
fn raise_open_file_limit() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, getrlimit, setrlimit};
        let mut limit = getrlimit(Resource::Nofile);
        limit.current = limit.maximum;
        if let Err(cause) = setrlimit(Resource::Nofile, limit) {
            tracing::debug!("the limit on open files stays as it is: {cause}");
        }
    }
}

async fn serve_connection(stream: TcpStream, admin: Arc<Admin>, mut stopping: watch::Receiver<()>) {
    // Without this, a response in two writes waits for the client's delayed acknowledgement.
    drop(stream.set_nodelay(true));
    // Boxed, so that an idle connection holds no memory for a request.
    let service = service_fn(|request: hyper::Request<_>| {
        let (admin, request) = (admin.clone(), request.map(Body::new));
        Box::pin(async { Ok::<_, Infallible>(telemetry::handle(admin, request).await) })
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_TIMEOUT)
        .serve_connection(TokioIo::new(stream), service)
        .with_upgrades();
    let mut connection = pin!(connection);
    let outcome = tokio::select! {
        biased;
        outcome = &mut connection => outcome,
        _ = stopping.changed() => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(cause) = outcome {
        tracing::debug!("a connection ended badly: {cause}");
    }
}
