//! Connecting to PostgreSQL: the choice of a host, then the socket, TLS and the login.

use std::error::Error;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use futures::FutureExt;
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_postgres::error::SqlState;
use tokio_postgres::tls::{MakeTlsConnect, TlsConnect};
use tokio_postgres::{CancelToken, Client, Config, SimpleQueryMessage};
use uuid::Uuid;

use super::config_files;
use super::failure::chain;
use super::options::{Host, Options, Target};
use super::socket::{Negotiated, Socket};
use crate::Failure;
use crate::hosts::{self, Attempt, Reached};
use crate::tls::Mode;

/// The message `SSLRequest`.
const TLS_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 47];

type Cause = Box<dyn Error + Send + Sync>;

/// A session that has logged in.
pub(super) struct Connected {
    pub client: Client,
    /// It must be polled for the client to work.
    pub socket: tokio_postgres::Connection<Socket, Socket>,
    pub endpoint: Endpoint,
}

/// One server, and the way to it.
#[derive(Clone)]
pub(super) struct Endpoint {
    options: Arc<Options>,
    host: Host,
    /// `None` for a Unix socket.
    address: Option<SocketAddr>,
    mode: Mode,
}

pub(super) async fn connect(options: &Arc<Options>) -> Result<Connected, Failure> {
    let hosts = ordered(options, options.hosts.clone());
    let reached = hosts::first_reached(hosts, options.connect_time, |host| {
        connect_host(options, host).boxed()
    })
    .await;
    Ok(reached.map_err(Failure::unavailable)?.into_inner())
}

async fn connect_host(options: &Arc<Options>, host: Host) -> Attempt<Connected> {
    let endpoint = |address: Option<SocketAddr>| Endpoint {
        options: options.clone(),
        host: host.clone(),
        address,
        mode: options.mode,
    };
    if host.address.starts_with('/') {
        return endpoint(None).attempt().await;
    }
    let addresses = ordered(options, hosts::resolve(&host.address, host.port).await?);
    hosts::first_reached(addresses, options.connect_time, |it| {
        endpoint(Some(it)).attempt().boxed()
    })
    .await
}

fn ordered<T>(options: &Options, mut all: Vec<T>) -> Vec<T> {
    if options.shuffles_hosts {
        all.sort_by_cached_key(|_| Uuid::new_v4());
    }
    all
}

impl Endpoint {
    /// Returns once the server has dealt with the request.
    pub async fn cancel(&self, token: CancelToken) -> Result<(), Cause> {
        let socket = self.open().await?.for_cancel_request();
        Ok(token.cancel_query_raw(socket, Negotiated).await?)
    }

    async fn attempt(mut self) -> Attempt<Connected> {
        let mut connected = self.log_in().await.map_err(|cause| {
            let may_be_plain = self.mode == Mode::Prefer && refuses_tls(&*cause);
            (chain(&*cause), may_be_plain)
        });
        if let Err((first, true)) = connected {
            self.mode = Mode::Disable;
            connected = (self.log_in().await)
                .map_err(|cause| (format!("{first}; without TLS: {}", chain(&*cause)), false));
        }
        let mut connected = connected.map_err(|(cause, _)| cause)?;
        let target = self.options.target;
        match (connected.is(target).await?, target) {
            (true, _) => Ok(Reached::Preferred(connected)),
            (false, Target::PreferStandby) => Ok(Reached::Fallback(connected)),
            (false, _) => Err("the server is not what target_session_attrs asks for".into()),
        }
    }

    async fn log_in(&self) -> Result<Connected, Cause> {
        let startup = self.startup().await;
        let socket = self
            .open()
            .await?
            .for_login(self.options.auth_methods.clone());
        let (client, socket) = startup.connect_raw(socket, Negotiated).await?;
        Ok(Connected {
            client,
            socket,
            endpoint: self.clone(),
        })
    }

    /// The password file is read each time, since it may be rotated.
    async fn startup(&self) -> Config {
        let mut config = self.options.startup.clone();
        if config.get_password().is_none()
            && let Some(path) = &self.options.password_file
            && let Ok(file) = tokio::fs::read_to_string(path).await
        {
            let (user, port) = (config.get_user().unwrap_or(""), self.host.port.to_string());
            let database = config.get_dbname().unwrap_or(user);
            let wanted = [self.host.name.as_str(), port.as_str(), database, user];
            if let Some(password) = config_files::password(&file, wanted) {
                config.password(password);
            }
        }
        config
    }

    async fn open(&self) -> Result<Socket, Cause> {
        let Some(address) = self.address else {
            return self.open_unix().await;
        };
        let mut stream = self.open_tcp(address).await?;
        if self.mode == Mode::Disable {
            return Ok(Socket::plain(stream));
        }
        if !self.options.direct_tls {
            stream.write_all(&TLS_REQUEST).await?;
            match (stream.read_u8().await?, self.mode) {
                (b'S', _) => {}
                (b'N', Mode::Prefer) => return Ok(Socket::plain(stream)),
                (b'N', _) => return Err("the server does not support TLS".into()),
                _ => return Err("the server refused the connection before TLS".into()),
            }
        }
        let mut tls = self.options.tls.clone();
        let tls = MakeTlsConnect::<TcpStream>::make_tls_connect(&mut tls, &self.host.name)?;
        Ok(Socket::encrypted(tls.connect(stream).await?))
    }

    async fn open_tcp(&self, address: SocketAddr) -> io::Result<TcpStream> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        if let Some(keepalive) = &self.options.keepalive {
            SockRef::from(&stream).set_tcp_keepalive(keepalive)?;
        }
        #[cfg(target_os = "linux")]
        if let Some(timeout) = self.options.tcp_user_timeout {
            SockRef::from(&stream).set_tcp_user_timeout(Some(timeout))?;
        }
        Ok(stream)
    }

    async fn open_unix(&self) -> Result<Socket, Cause> {
        let path = format!("{}/.s.PGSQL.{}", self.host.address, self.host.port);
        #[cfg(unix)]
        return Ok(Socket::plain(tokio::net::UnixStream::connect(path).await?));
        #[cfg(not(unix))]
        return Err(format!("this system cannot open the socket {path}").into());
    }
}

/// The handshake failed, or `pg_hba.conf` has no line for the connection as it is.
fn refuses_tls(cause: &(dyn Error + 'static)) -> bool {
    let io = cause.downcast_ref::<io::Error>();
    let login = cause.downcast_ref::<tokio_postgres::Error>();
    io.and_then(io::Error::get_ref)
        .is_some_and(|inner| inner.is::<rustls::Error>())
        || login.and_then(tokio_postgres::Error::code)
            == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION)
}

impl Connected {
    async fn is(&mut self, target: Target) -> Result<bool, String> {
        let (query, expected) = match target {
            Target::Any => return Ok(true),
            Target::ReadWrite => ("SHOW transaction_read_only", "off"),
            Target::ReadOnly => ("SHOW transaction_read_only", "on"),
            Target::Primary => ("SELECT pg_catalog.pg_is_in_recovery()", "f"),
            Target::Standby | Target::PreferStandby => {
                ("SELECT pg_catalog.pg_is_in_recovery()", "t")
            }
        };
        let messages = tokio::select! {
            messages = self.client.simple_query(query) => messages.map_err(|cause| chain(&cause))?,
            _ = &mut self.socket => return Err("the server closed the connection".into()),
        };
        Ok(messages.iter().any(
            |message| matches!(message, SimpleQueryMessage::Row(row) if row.get(0) == Some(expected)),
        ))
    }
}
