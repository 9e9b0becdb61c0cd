//! An address in front of database servers, as a load balancer or a virtual IP is.

use std::collections::VecDeque;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;

/// How PostgreSQL's `CancelRequest` starts.
const CANCEL_REQUEST: [u8; 8] = [0, 0, 0, 16, 4, 210, 22, 46];

pub struct Relay {
    pub address: String,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    ports: Mutex<VecDeque<u16>>,
    delay: Mutex<Duration>,
    silence: Notify,
    cancel_requests: AtomicUsize,
}

impl Relay {
    pub async fn to(port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let relay = Self {
            address: listener.local_addr().unwrap().to_string(),
            state: Arc::default(),
        };
        relay.route(&[port]);
        let state = relay.state.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(forward(client, state.clone()));
            }
        });
        relay
    }

    /// New connections go to these ports in turn. Those that are open stay where they are.
    pub fn route(&self, ports: &[u16]) {
        *self.state.ports.lock().unwrap() = ports.iter().copied().collect();
    }

    /// New connections wait for so long before they reach a server.
    pub fn delay(&self, time: Duration) {
        *self.state.delay.lock().unwrap() = time;
    }

    /// The open connections pass nothing more, and are never closed.
    pub fn silence(&self) {
        self.state.silence.notify_waiters();
    }

    /// It counts those that are not encrypted.
    pub fn cancel_requests(&self) -> usize {
        self.state.cancel_requests.load(SeqCst)
    }
}

async fn forward(mut client: TcpStream, state: Arc<State>) -> std::io::Result<()> {
    let port = {
        let mut ports = state.ports.lock().unwrap();
        ports.rotate_left(1);
        *ports.back().unwrap()
    };
    let delay = *state.delay.lock().unwrap();
    tokio::time::sleep(delay).await;
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let mut start = [0; 8];
    // MySQL's server speaks first.
    tokio::select! {
        _ = client.peek(&mut start) => {}
        _ = server.readable() => {}
    }
    if start == CANCEL_REQUEST {
        state.cancel_requests.fetch_add(1, SeqCst);
    }
    tokio::select! {
        copied = copy_bidirectional(&mut client, &mut server) => copied.map(drop),
        () = state.silence.notified() => std::future::pending().await,
    }
}
