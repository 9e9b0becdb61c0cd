//! An address on loopback that leads to one server, and can be moved to another.

use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

/// Dropping it closes the address, and cuts its connections.
pub struct Relay {
    pub port: u16,
    target: watch::Sender<u16>,
}

impl Relay {
    pub async fn to(port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let own = listener.local_addr().unwrap().port();
        let (target, mut moved) = watch::channel(port);
        tokio::spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                tokio::select! {
                    Ok((client, _)) = listener.accept() => {
                        connections.spawn(forward(client, *moved.borrow()));
                    }
                    changed = moved.changed() => match changed {
                        Ok(()) => connections.shutdown().await,
                        Err(_) => return,
                    },
                }
            }
        });
        Self { port: own, target }
    }

    /// Cuts the connections to the earlier server.
    pub fn move_to(&self, port: u16) {
        self.target.send_replace(port);
    }
}

async fn forward(mut client: TcpStream, port: u16) -> std::io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    copy_bidirectional(&mut client, &mut server).await.map(drop)
}
