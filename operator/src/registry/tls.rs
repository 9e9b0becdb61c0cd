//! TLS for the registry, from a mounted Secret that may arrive late and be renewed at any time.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use axum::serve;
use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

type Connection = (TlsStream<TcpStream>, SocketAddr);

pub struct Listener {
    tcp: TcpListener,
    folder: PathBuf,
    /// The last certificate and key that made a pair, and their acceptor.
    loaded: Option<([Vec<u8>; 2], TlsAcceptor)>,
    /// They run side by side, so that a silent client delays no other.
    handshakes: FuturesUnordered<BoxFuture<'static, Option<Connection>>>,
}

impl Listener {
    pub fn new(tcp: TcpListener, folder: PathBuf) -> Self {
        Self {
            tcp,
            folder,
            loaded: None,
            handshakes: FuturesUnordered::new(),
        }
    }

    fn start_handshake(&mut self, stream: TcpStream, peer: SocketAddr) {
        if let Err(error) = self.reload() {
            tracing::warn!(%error, folder = ?self.folder, "the registry's tls.crt and tls.key cannot be used");
        }
        if let Some((_, acceptor)) = &self.loaded {
            let handshake = tokio::time::timeout(HANDSHAKE_TIMEOUT, acceptor.accept(stream));
            self.handshakes.push(Box::pin(async move {
                Some((handshake.await.ok()?.ok()?, peer))
            }));
        }
    }

    fn reload(&mut self) -> anyhow::Result<()> {
        let files = [
            fs::read(self.folder.join("tls.crt"))?,
            fs::read(self.folder.join("tls.key"))?,
        ];
        if self
            .loaded
            .as_ref()
            .is_none_or(|(loaded, _)| *loaded != files)
        {
            let chain = CertificateDer::pem_slice_iter(&files[0]).collect::<Result<_, _>>()?;
            #[expect(
                deprecated,
                reason = "it lacks post-quantum key exchange, but kube links no other"
            )]
            let provider = rustls::crypto::ring::default_provider();
            let config = ServerConfig::builder_with_provider(provider.into())
                .with_safe_default_protocol_versions()?
                .with_no_client_auth()
                .with_single_cert(chain, PrivateKeyDer::from_pem_slice(&files[1])?)?;
            self.loaded = Some((files, Arc::new(config).into()));
        }
        Ok(())
    }
}

impl serve::Listener for Listener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> Connection {
        loop {
            tokio::select! {
                (stream, peer) = serve::Listener::accept(&mut self.tcp) => self.start_handshake(stream, peer),
                Some(finished) = self.handshakes.next() => {
                    if let Some(connection) = finished {
                        return connection;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.tcp.local_addr()
    }
}
