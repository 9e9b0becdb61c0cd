//! PostgreSQL. Parameters travel as text and results in binary, and no setting outlasts its transaction.

mod client;
mod connection;
mod decode;
pub(crate) mod dialect;
mod encode;
mod failure;
mod introspect;
mod session;
mod virtual_columns;
mod writability;

use async_trait::async_trait;
use caprail_model::{Error, Result};
use tokio_postgres::Config;
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::dialect::Dialect;
use crate::driver::{Connection, Driver, Product};
use crate::server::Server;
use crate::tls::{self, Mode};
use crate::{Database, Failure};

pub(crate) use session::Settings;
pub use session::{RoleChoice, Session};

/// Reads the settings. Nothing is connected yet.
///
/// Without `prepared`, no statement outlives its run, as PgBouncer's transaction mode requires.
pub fn open(server: &Server, prepared: bool, session: Session) -> Result<Database> {
    let address = server.address(&["postgres", "postgresql"], "sslmode")?;
    let mut config: Config = address.url.parse().map_err(|cause| {
        Error::bad_request(format!(
            "the URL is not one that PostgreSQL takes: {}",
            failure::chain(&cause)
        ))
    })?;
    config.ssl_mode(match address.mode {
        Mode::Disable => SslMode::Disable,
        Mode::Prefer => SslMode::Prefer,
        _ => SslMode::Require,
    });
    if config.get_application_name().is_none() {
        config.application_name("caprail");
    }
    config.keepalives_idle(crate::server::KEEPALIVE);
    let tls = MakeRustlsConnect::new(tls::client(address.mode, address.roots.as_deref())?);
    Database::new(
        PostgresDriver {
            config,
            tls,
            prepared,
            session: (session != Session::default()).then_some(session),
        },
        server.connections,
    )
}

struct PostgresDriver {
    config: Config,
    tls: MakeRustlsConnect,
    prepared: bool,
    session: Option<Session>,
}

#[async_trait]
impl Driver for PostgresDriver {
    fn product(&self) -> Product {
        Product::Postgres
    }

    fn dialect(&self) -> &'static dyn Dialect {
        &dialect::PostgresDialect
    }

    /// A write keeps the database's own zone, for defaults such as `current_date`. UTC is for native statements.
    fn begin(&self, writes: bool) -> &'static str {
        if writes {
            "BEGIN"
        } else {
            "BEGIN READ ONLY; SET LOCAL TimeZone = 'UTC'"
        }
    }

    /// Without prepared statements there is a pooler, which may give each statement to another server connection.
    fn uses_pipelining(&self) -> bool {
        self.prepared
    }

    fn session(&self) -> Option<&Session> {
        self.session.as_ref()
    }

    async fn connect(&self) -> Result<Box<dyn Connection>, Failure> {
        let connected = self.config.connect(self.tls.clone()).await;
        let (client, socket) =
            connected.map_err(|cause| Failure::unavailable(failure::chain(&cause)))?;
        Ok(Box::new(connection::PostgresConnection::new(
            client,
            socket,
            self.tls.clone(),
            self.prepared,
            self.session(),
        )))
    }
}
