//! What a URL says, in libpq's parameters.

use std::fmt::{self, Display};
use std::time::Duration;

use caprail_model::limits::QUERY_TIME;
use caprail_model::{Error, Result};
use percent_encoding::percent_decode_str;
use rustls::version::{TLS12, TLS13};
use socket2::TcpKeepalive;
use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, SslMode, SslNegotiation};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::config_files;
use super::socket::AUTH_METHODS;
use crate::driver::CONNECT_TIME;
use crate::server::{KEEPALIVE, Server};
use crate::tls::{Mode, Tls};
use crate::url::{self, Parameters, Url};

const DEFAULT_PORT: u16 = 5432;

/// These change nothing here: text is always UTF-8, and the others tune what is never used.
const IGNORED: [&str; 14] = [
    "client_encoding",
    "gssdelegation",
    "gsslib",
    "krbsrvname",
    "max_protocol_version",
    "oauth_client_id",
    "oauth_client_secret",
    "oauth_issuer",
    "oauth_scope",
    "scram_client_key",
    "scram_server_key",
    "sslcompression",
    "sslkeylogfile",
    "sslpassword",
];

/// These are taken with the values that ask for nothing which the driver lacks.
const LIMITED: [(&str, &[&str]); 5] = [
    ("gssencmode", &["disable", "prefer"]),
    ("min_protocol_version", &["3.0"]),
    ("replication", &["0", "false", "no", "off"]),
    ("requirepeer", &[]),
    ("requiressl", &["0"]),
];

pub(super) struct Options {
    pub hosts: Vec<Host>,
    pub shuffles_hosts: bool,
    pub target: Target,
    /// What is sent once there is a socket.
    pub startup: Config,
    pub password_file: Option<String>,
    pub auth_methods: Option<Vec<&'static str>>,
    pub mode: Mode,
    pub direct_tls: bool,
    pub tls: MakeRustlsConnect,
    /// For all the hosts together.
    pub connect_time: Duration,
    pub keepalive: Option<TcpKeepalive>,
    pub tcp_user_timeout: Option<Duration>,
}

#[derive(Clone)]
pub(super) struct Host {
    /// What its certificate must name, or the folder of its Unix socket.
    pub name: String,
    /// What is resolved: `hostaddr`, or else the name.
    pub address: String,
    pub port: u16,
}

impl Display for Host {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.address, self.port)
    }
}

/// The values of `target_session_attrs`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Target {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
    PreferStandby,
}

const TARGETS: [(&str, Target); 6] = [
    ("any", Target::Any),
    ("read-write", Target::ReadWrite),
    ("read-only", Target::ReadOnly),
    ("primary", Target::Primary),
    ("standby", Target::Standby),
    ("prefer-standby", Target::PreferStandby),
];

impl Options {
    pub fn new(server: &Server) -> Result<Self> {
        let url = Url::parse(&server.url, &["postgres", "postgresql"])?;
        let parameters = &mut parameters(&url)?;
        let negotiations = [("postgres", false), ("direct", true)];
        let direct_tls = parameters.choice("sslnegotiation", &negotiations)? == Some(true);
        let (mode, tls) = tls(server, parameters, direct_tls)?;
        let balances = [("disable", false), ("random", true)];
        let options = Self {
            hosts: hosts(parameters)?,
            shuffles_hosts: parameters.choice("load_balance_hosts", &balances)? == Some(true),
            target: (parameters.choice("target_session_attrs", &TARGETS)?).unwrap_or(Target::Any),
            startup: startup(&url, parameters)?,
            password_file: parameters.take("passfile"),
            auth_methods: (parameters.take("require_auth").as_deref())
                .map(auth_methods)
                .transpose()?,
            mode,
            direct_tls,
            tls,
            connect_time: positive(parameters, "connect_timeout")?
                .map_or(CONNECT_TIME, |seconds| {
                    Duration::from_secs(seconds.into()).min(QUERY_TIME)
                }),
            keepalive: keepalive(parameters)?,
            tcp_user_timeout: positive(parameters, "tcp_user_timeout")?
                .map(|milliseconds| Duration::from_millis(milliseconds.into())),
        };
        check_remaining(parameters)?;
        Ok(options)
    }
}

/// The query comes before the rest of the URL, and both come before a service's file.
fn parameters(url: &Url) -> Result<Parameters> {
    let (names, ports): (Vec<_>, Vec<_>) = url.hosts.iter().copied().unzip();
    let (names, ports) = (names.join(","), ports.join(","));
    let user = url.credentials.split(':').next().unwrap_or_default();
    let parts = [
        ("host", names.as_str()),
        ("port", ports.as_str()),
        ("user", user),
        ("dbname", url.database),
    ];
    let parts = parts.iter().filter(|(_, value)| !value.is_empty());
    let decoded = parts.chain(&url.query).map(|pair| match *pair {
        ("ssl", "true") | ("requiressl", "1") => ("sslmode".into(), "require".into()),
        (name, value) => (url::decode(name), url::decode(value)),
    });
    let mut parameters = Parameters(decoded.collect());
    if let Some(service) = parameters.take("service") {
        parameters.0.splice(..0, config_files::service(&service)?);
    }
    Ok(parameters)
}

fn hosts(parameters: &mut Parameters) -> Result<Vec<Host>> {
    let [names, addresses, ports] = ["host", "hostaddr", "port"].map(|name| {
        let list = parameters.take(name);
        let items = list.iter().flat_map(|list| list.split(','));
        items.map(String::from).collect::<Vec<_>>()
    });
    let count = names.len().max(addresses.len());
    let fits = |list: &[String]| list.is_empty() || list.len() == count;
    if count == 0 || !fits(&names) || !fits(&addresses) || !(fits(&ports) || ports.len() == 1) {
        return Err(Error::bad_request(
            "the URL needs a host, and as many of host, hostaddr and port as of each other",
        ));
    }
    let host = |at: usize| -> Result<Host> {
        let [name, address] =
            [&names, &addresses].map(|list| list.get(at).filter(|item| !item.is_empty()));
        let port = ports.get(at).or(ports.first());
        Ok(Host {
            name: name.or(address).cloned().unwrap_or_default(),
            address: (address.or(name).cloned()).ok_or_else(|| url::invalid("host"))?,
            port: url::port(port.map_or("", String::as_str), DEFAULT_PORT)?,
        })
    };
    (0..count).map(host).collect()
}

fn startup(url: &Url, parameters: &mut Parameters) -> Result<Config> {
    let mut config = Config::new();
    // So the driver negotiates nothing, and takes the socket for the result of its handshake.
    config.ssl_mode(SslMode::Require);
    config.ssl_negotiation(SslNegotiation::Direct);
    if let Some(user) = parameters.take("user") {
        config.user(user);
    }
    let written = url.credentials.split_once(':');
    let written = written.map(|(_, password)| percent_decode_str(password).collect::<Vec<_>>());
    let in_query = url.query.iter().any(|(name, _)| *name == "password");
    let parameter = parameters.take("password").map(String::into_bytes);
    if let Some(password) = written.filter(|_| !in_query).or(parameter) {
        config.password(password);
    }
    if let Some(database) = parameters.take("dbname") {
        config.dbname(database);
    }
    if let Some(options) = parameters.take("options") {
        config.options(options);
    }
    let fallback = parameters.take("fallback_application_name");
    let name = parameters.take("application_name").or(fallback);
    config.application_name(name.as_deref().unwrap_or("caprail"));
    let bindings = [
        ("disable", ChannelBinding::Disable),
        ("prefer", ChannelBinding::Prefer),
        ("require", ChannelBinding::Require),
    ];
    if let Some(binding) = parameters.choice("channel_binding", &bindings)? {
        config.channel_binding(binding);
    }
    Ok(config)
}

fn tls(
    server: &Server,
    parameters: &mut Parameters,
    direct: bool,
) -> Result<(Mode, MakeRustlsConnect)> {
    let mut tls = Tls::new(server, parameters)?;
    if direct && tls.mode < Mode::Require {
        return Err(Error::bad_request(
            "sslnegotiation=direct needs sslmode=require, or a stricter mode",
        ));
    }
    let uses = [
        ("disable", Some(false)),
        ("allow", None),
        ("require", Some(true)),
    ];
    match parameters.choice("sslcertmode", &uses)?.flatten() {
        Some(false) => tls.identity = None,
        Some(true) if tls.identity.is_none() => {
            return Err(Error::bad_request(
                "sslcertmode=require needs a client certificate",
            ));
        }
        _ => {}
    }
    if let Some(folder) = parameters.take("sslcrldir") {
        tls.revocation_lists
            .extend(config_files::revocation_lists(&folder)?);
    }
    let minors = [("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];
    let oldest = parameters.choice("ssl_min_protocol_version", &minors)?;
    let newest = parameters.choice("ssl_max_protocol_version", &minors)?;
    let allowed = oldest.unwrap_or(0)..=newest.unwrap_or(3);
    let versions = [(3, &TLS13), (2, &TLS12)].into_iter();
    let versions = versions.filter(|(minor, _)| allowed.contains(minor));
    tls.versions = versions.map(|(_, version)| version).collect();
    let mut client = tls.client()?;
    client.enable_sni = parameters.number::<i32>("sslsni")? != Some(0);
    if direct {
        client.alpn_protocols = vec![b"postgresql".to_vec()];
    }
    Ok((tls.mode, MakeRustlsConnect::new(client)))
}

/// Either the methods that are allowed, or each with `!` those that are not.
fn auth_methods(list: &str) -> Result<Vec<&'static str>> {
    let (negated, known) = (list.starts_with('!'), AUTH_METHODS.map(|(_, name)| name));
    let named = list.split(',').map(|item| {
        let name = item.strip_prefix(if negated { "!" } else { "" });
        name.filter(|name| known.contains(name))
    });
    let named: Vec<_> =
        (named.collect::<Option<_>>()).ok_or_else(|| url::invalid("require_auth"))?;
    let allowed = known.into_iter();
    Ok(allowed
        .filter(|name| named.contains(name) != negated)
        .collect())
}

fn keepalive(parameters: &mut Parameters) -> Result<Option<TcpKeepalive>> {
    let seconds = |count: u32| Duration::from_secs(count.into());
    let idle = positive(parameters, "keepalives_idle")?.map_or(KEEPALIVE, seconds);
    let mut keepalive = TcpKeepalive::new().with_time(idle);
    if let Some(interval) = positive(parameters, "keepalives_interval")? {
        keepalive = keepalive.with_interval(seconds(interval));
    }
    // The second is the driver's name for it.
    for name in ["keepalives_count", "keepalives_retries"] {
        if let Some(count) = positive(parameters, name)? {
            keepalive = keepalive.with_retries(count);
        }
    }
    Ok((parameters.number::<i32>("keepalives")? != Some(0)).then_some(keepalive))
}

/// Zero and less mean the default.
fn positive(parameters: &mut Parameters, name: &str) -> Result<Option<u32>> {
    let number = parameters.number::<i32>(name)?;
    Ok(number.filter(|it| *it > 0).map(i32::unsigned_abs))
}

fn check_remaining(parameters: &Parameters) -> Result<()> {
    for (name, value) in &parameters.0 {
        let problem = match LIMITED.iter().find(|(limited, _)| *limited == *name) {
            Some((_, taken)) if value.is_empty() || taken.contains(&value.as_str()) => continue,
            Some(_) => "asks for something that Caprail does not support",
            None if IGNORED.contains(&name.as_str()) => continue,
            None => "is not a parameter that PostgreSQL takes",
        };
        return Err(Error::bad_request(format!("the URL's {name} {problem}")));
    }
    Ok(())
}
