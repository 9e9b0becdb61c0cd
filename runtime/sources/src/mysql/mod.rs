//! MySQL and MariaDB. Each session is set to UTC, to strict writes and to `utf8mb4`, whatever the server's defaults.

mod collation;
mod connection;
mod connector;
pub(crate) mod dialect;
mod failure;
mod introspect;
mod kill;
mod result;
mod source_types;
#[cfg(unix)]
mod tunnel;
mod unprepared;
mod values;
mod writability;
mod write_zone;

use std::sync::Arc;

use async_trait::async_trait;
use caprail_model::Result;
use caprail_model::limits::RESPONSE_BYTES;

use crate::dialect::Dialect;
use crate::driver::{Connection, Driver, PREPARED_STATEMENTS, Product};
use crate::server::{KEEPALIVE, Server};
use crate::{Database, Failure};
use connection::MysqlConnection;
use connector::Connector;
use unprepared::PreparedLimit;

/// Reads the settings. Nothing is connected yet.
pub fn open(server: &Server) -> Result<Database> {
    let connector = Connector::new(server, |options| {
        options
            .prefer_socket(false)
            .client_found_rows(true)
            .tcp_keepalive(Some(KEEPALIVE))
            .stmt_cache_size(PREPARED_STATEMENTS)
            .setup(vec![session_settings()])
    })?;
    Database::new(
        MysqlDriver {
            connector: Arc::new(connector),
            limit: Arc::default(),
        },
        server.connections,
    )
}

fn session_settings() -> String {
    format!(
        "SET NAMES utf8mb4, time_zone = '+00:00', autocommit = 1, group_concat_max_len = {RESPONSE_BYTES}, \
         div_precision_increment = 20, sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', {}",
        dialect::SORT_SETTINGS
    )
}

struct MysqlDriver {
    connector: Arc<Connector>,
    limit: Arc<PreparedLimit>,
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
        let (conn, endpoint) = self.connector.connect().await?;
        let connection = MysqlConnection::new(conn, endpoint, self.limit.clone());
        Ok(Box::new(connection.await?))
    }
}
