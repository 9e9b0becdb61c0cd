//! MySQL and MariaDB. Each session is set to UTC, to strict writes and to `utf8mb4`, whatever the server's defaults.

mod collation;
mod connection;
pub(crate) mod dialect;
mod failure;
mod introspect;
mod source_types;
mod values;
mod writability;
mod write_zone;

use async_trait::async_trait;
use caprail_model::{Error, Result};
use mysql_async::{Conn, DriverError, Opts, OptsBuilder, SslOpts};

use crate::dialect::Dialect;
use crate::driver::{Connection, Driver, PREPARED_STATEMENTS, Product};
use crate::failure::RESULT_BYTES;
use crate::server::{Address, KEEPALIVE, Server};
use crate::tls::Mode;
use crate::{Database, Failure};

/// Reads the settings. Nothing is connected yet.
pub fn open(server: &Server) -> Result<Database> {
    let address = server.address(&["mysql", "mariadb"], "ssl-mode")?;
    let options = Opts::from_url(&address.url).map_err(|cause| {
        Error::bad_request(format!("the URL is not one that MySQL takes: {cause}"))
    })?;
    let tls = tls(&address)
        .or_else(|| options.ssl_opts().cloned())
        .filter(|_| address.mode != Mode::Disable);
    let preferred = tls.is_none() && address.mode == Mode::Prefer;
    let options = OptsBuilder::from_opts(options)
        .ssl_opts(tls)
        .prefer_socket(false)
        .client_found_rows(true)
        .tcp_keepalive(Some(KEEPALIVE))
        .stmt_cache_size(PREPARED_STATEMENTS)
        .setup(vec![session_settings()]);
    let first = preferred.then(|| options.clone().ssl_opts(unverified()).into());
    Database::new(
        MysqlDriver {
            first,
            options: options.into(),
        },
        server.connections,
    )
}

fn session_settings() -> String {
    format!(
        "SET NAMES utf8mb4, time_zone = '+00:00', autocommit = 1, group_concat_max_len = {RESULT_BYTES}, \
         div_precision_increment = 20, sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', {}",
        dialect::SORT_SETTINGS
    )
}

fn tls(address: &Address) -> Option<SslOpts> {
    let verified = SslOpts::default()
        .with_disable_built_in_roots(address.roots.is_some())
        .with_root_certs(
            address
                .roots
                .iter()
                .map(|pem| pem.clone().into_bytes().into())
                .collect(),
        );
    match address.mode {
        Mode::Disable | Mode::Prefer => None,
        Mode::Require => Some(unverified()),
        // The driver's switch to overlook the name has no effect: it looks for words that rustls does not use.
        Mode::VerifyCa | Mode::VerifyFull => Some(verified),
    }
}

fn unverified() -> SslOpts {
    SslOpts::default()
        .with_danger_accept_invalid_certs(true)
        .with_danger_skip_domain_validation(true)
}

struct MysqlDriver {
    /// With TLS, where that is only preferred.
    first: Option<Opts>,
    options: Opts,
}

#[async_trait]
impl Driver for MysqlDriver {
    fn product(&self) -> Product {
        Product::Mysql
    }

    fn dialect(&self) -> &'static dyn Dialect {
        &dialect::MysqlDialect
    }

    fn begin(&self, writes: bool) -> &'static str {
        if writes {
            "START TRANSACTION"
        } else {
            "START TRANSACTION READ ONLY"
        }
    }

    async fn connect(&self) -> Result<Box<dyn Connection>, Failure> {
        let connected = match Conn::new(self.first.as_ref().unwrap_or(&self.options).clone()).await
        {
            Err(mysql_async::Error::Driver(DriverError::NoClientSslFlagFromServer))
                if self.first.is_some() =>
            {
                Conn::new(self.options.clone()).await
            }
            connected => connected,
        };
        Ok(Box::new(connection::MysqlConnection::new(
            connected.map_err(Failure::unavailable)?,
        )))
    }
}
