//! Connecting to MySQL: the choice of a host, and of the way to encrypt.

use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use caprail_model::{Error, Result};
use futures::FutureExt;
use mysql_async::prelude::Queryable;
use mysql_async::{ClientIdentity, Conn, DriverError, IoError, Opts, OptsBuilder, SslOpts};

use crate::driver::CONNECT_TIME;
use crate::hosts::{self, Attempt, Reached};
use crate::tls::{self, Mode, Tls};
use crate::url::{self, Parameters, Url};
use crate::{Failure, Server};

const DEFAULT_PORT: u16 = 3306;

pub(super) struct Connector {
    hosts: Vec<Host>,
    /// Without a host, and without TLS.
    plain: OptsBuilder,
    encrypted: OptsBuilder,
    uses_socket: bool,
    tls: Tls,
    /// The last connection took the tunnel, so the next does not try the driver's TLS first.
    tunnels: AtomicBool,
}

#[derive(Clone)]
struct Host {
    name: String,
    port: u16,
}

impl Display for Host {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.name, self.port)
    }
}

/// One server, and the way to it.
pub(super) struct Endpoint {
    connector: Arc<Connector>,
    host: String,
    /// `None` for a Unix socket.
    address: Option<SocketAddr>,
}

impl Connector {
    /// `configure` adds to the options that the URL gives.
    pub fn new(server: &Server, configure: impl Fn(OptsBuilder) -> OptsBuilder) -> Result<Self> {
        let url = Url::parse(&server.url, &["mysql", "mariadb"])?;
        let is_tls = |name: &str| (tls::PARAMETERS.iter()).any(|it| name == it.0 || name == it.1);
        let (mut parameters, mut others) = (Parameters::default(), Vec::new());
        for (name, value) in &url.query {
            match is_tls(name) {
                true => parameters.0.push((name.to_string(), url::decode(value))),
                false => others.push(format!("{name}={value}")),
            }
        }
        let (credentials, database, others) = (url.credentials, url.database, others.join("&"));
        let options = Opts::from_url(&format!("mysql://{credentials}@host/{database}?{others}"))
            .map_err(|cause| {
                Error::bad_request(format!("the URL is not one that MySQL takes: {cause}"))
            })?;
        let mut tls = Tls::new(server, &mut parameters)?;
        // The driver's own parameters, such as `require_ssl`.
        if let (Mode::Prefer, Some(asked)) = (tls.mode, options.ssl_opts()) {
            tls.mode = match (asked.accept_invalid_certs(), asked.skip_domain_validation()) {
                (true, _) => Mode::Require,
                (false, true) => Mode::VerifyCa,
                (false, false) => Mode::VerifyFull,
            };
        }
        if tls.roots.is_some() || tls.identity.is_some() {
            tls.client()?;
        }
        let host = |(name, port): &(&str, &str)| -> Result<Host> {
            let (name, port) = (url::decode(name), url::port(port, DEFAULT_PORT)?);
            Ok(Host { name, port })
        };
        let uses_socket = options.socket().is_some();
        let options = configure(OptsBuilder::from_opts(options));
        Ok(Self {
            hosts: url.hosts.iter().map(host).collect::<Result<_>>()?,
            plain: options.clone().ssl_opts(None),
            encrypted: options.ssl_opts(driver_tls(&tls)),
            uses_socket,
            tls,
            tunnels: AtomicBool::new(false),
        })
    }

    pub async fn connect(self: &Arc<Self>) -> Result<(Conn, Endpoint), Failure> {
        let hosts = self.hosts.clone();
        let reached =
            hosts::first_reached(hosts, CONNECT_TIME, |host| self.connect_host(host).boxed()).await;
        Ok(reached.map_err(Failure::unavailable)?.into_inner())
    }

    async fn connect_host(self: &Arc<Self>, host: Host) -> Attempt<(Conn, Endpoint)> {
        let endpoint = |address: Option<SocketAddr>| Endpoint {
            connector: self.clone(),
            host: host.name.clone(),
            address,
        };
        if self.uses_socket {
            return endpoint(None).attempt().await;
        }
        let addresses = hosts::resolve(&host.name, host.port).await?;
        hosts::first_reached(addresses, CONNECT_TIME, |it| {
            endpoint(Some(it)).attempt().boxed()
        })
        .await
    }
}

impl Endpoint {
    /// Of several hosts, one that takes writes is preferred.
    async fn attempt(self) -> Attempt<(Conn, Self)> {
        let mut conn = self.connect().await?;
        if self.connector.hosts.len() > 1 {
            let read_only = conn.query_first("SELECT @@read_only OR @@innodb_read_only");
            if read_only.await.map_err(|cause| cause.to_string())? == Some(true) {
                return Ok(Reached::Fallback((conn, self)));
            }
        }
        Ok(Reached::Preferred((conn, self)))
    }

    pub async fn connect(&self) -> Result<Conn, String> {
        let Connector {
            plain,
            encrypted,
            tls,
            tunnels,
            ..
        } = &*self.connector;
        let Some(address) = self.address.filter(|_| tls.mode != Mode::Disable) else {
            return self.connect_with(plain).await.map_err(|it| it.to_string());
        };
        // The driver knows nothing of revocation.
        if !tunnels.load(Relaxed) && tls.revocation_lists.is_empty() {
            match self.connect_with(encrypted).await {
                Err(mysql_async::Error::Driver(DriverError::NoClientSslFlagFromServer))
                    if tls.mode == Mode::Prefer =>
                {
                    return self.connect_with(plain).await.map_err(|it| it.to_string());
                }
                Err(cause) if is_tls_error(&cause) => {}
                connected => return connected.map_err(|it| it.to_string()),
            }
        }
        #[cfg(unix)]
        let connected = super::tunnel::connect(plain.clone(), address, &self.host, tls).await;
        #[cfg(not(unix))]
        let connected = Err(format!("the driver cannot set up TLS with {address}"));
        tunnels.store(connected.is_ok(), Relaxed);
        connected.map_err(|cause| cause.to_string())
    }

    async fn connect_with(&self, options: &OptsBuilder) -> mysql_async::Result<Conn> {
        let options = options.clone().ip_or_hostname(&self.host);
        Conn::new(match self.address {
            Some(address) => (options.tcp_port(address.port())).resolved_ips(Some([address.ip()])),
            None => options,
        })
        .await
    }
}

fn driver_tls(tls: &Tls) -> SslOpts {
    let pem = |text: &String| text.clone().into_bytes().into();
    let identity = tls.identity.as_ref();
    let options = SslOpts::default().with_client_identity(
        identity.map(|it| ClientIdentity::new(pem(&it.certificate), pem(&it.key))),
    );
    match (tls.mode >= Mode::VerifyCa, &tls.roots) {
        (false, _) => options.with_danger_accept_invalid_certs(true),
        (true, None) => options,
        (true, Some(roots)) => {
            (options.with_disable_built_in_roots(true)).with_root_certs(vec![pem(roots)])
        }
    }
}

fn is_tls_error(error: &mysql_async::Error) -> bool {
    match error {
        mysql_async::Error::Io(IoError::Tls(_)) => true,
        mysql_async::Error::Io(IoError::Io(error)) => error
            .get_ref()
            .is_some_and(|inner| inner.is::<rustls::Error>()),
        _ => false,
    }
}
