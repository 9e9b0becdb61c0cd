//! PostgreSQL. Parameters travel as text and results in binary, and no setting outlasts its transaction.

mod client;
mod config_files;
mod connection;
mod connector;
mod container;
mod decode;
pub(crate) mod dialect;
mod encode;
mod failure;
mod introspect;
mod options;
mod session;
mod socket;
mod virtual_columns;
mod writability;

use std::sync::Arc;

use async_trait::async_trait;
use caprail_model::Result;

use crate::dialect::Dialect;
use crate::driver::{Connection, Driver, Product};
use crate::server::Server;
use crate::{Database, Failure};
use options::Options;

pub use container::Container;
pub(crate) use session::Settings;
pub use session::{RoleChoice, Session};

/// Reads the settings. Nothing is connected yet.
///
/// Without `prepared`, no statement outlives its run, as PgBouncer's transaction mode requires.
pub fn open(server: &Server, prepared: bool, session: Session) -> Result<Database> {
    Database::new(
        PostgresDriver {
            options: Arc::new(Options::new(server)?),
            prepared,
            session: (session != Session::default()).then_some(session),
        },
        server.connections,
    )
}

struct PostgresDriver {
    options: Arc<Options>,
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
        Ok(Box::new(connection::PostgresConnection::new(
            connector::connect(&self.options).await?,
            self.prepared,
            self.session(),
        )))
    }
}
