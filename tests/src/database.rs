//! A database of a test's own, reached without Caprail.

use mysql_async::prelude::Queryable;
use rusqlite::types::ValueRef;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio_postgres::{NoTls, SimpleQueryMessage};

use crate::DatabaseServer;
use crate::wait::DEADLINE;

/// Makes one syntax for quotes and strings work on every database.
const STANDARD_MYSQL: &str =
    "SET sql_mode = 'ANSI_QUOTES,PIPES_AS_CONCAT,NO_BACKSLASH_ESCAPES,STRICT_ALL_TABLES'";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Sqlite,
    Postgres,
    MariaDb,
    Mysql,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::Sqlite, Self::Postgres, Self::MariaDb, Self::Mysql];

    /// Whether it is a `mysql` source.
    pub fn is_mysql_family(self) -> bool {
        matches!(self, Self::MariaDb | Self::Mysql)
    }
}

pub struct Database {
    pub kind: Kind,
    /// A URL without a password, or for SQLite the file's path.
    pub url: String,
    _folder: Option<TempDir>,
}

impl Database {
    /// A new, empty database: a temporary file, or one on the shared server.
    pub async fn new(kind: Kind) -> Self {
        if kind != Kind::Sqlite {
            return DatabaseServer::shared(kind).await.database().await;
        }
        let folder = TempDir::new().expect("a temporary folder");
        let url = format!("{}/test.db", folder.path().display());
        std::fs::write(&url, "").expect("an empty file");
        Self {
            kind,
            url,
            _folder: Some(folder),
        }
    }

    /// A new database on which `script` has run.
    pub async fn with(kind: Kind, script: &str) -> Self {
        let database = Self::new(kind).await;
        database.run(script).await;
        database
    }

    pub(crate) fn at(kind: Kind, url: String) -> Self {
        Self {
            kind,
            url,
            _folder: None,
        }
    }

    /// The same database at another port: that of a relay, or of a standby.
    pub fn at_port(&self, port: u16) -> Self {
        let mut url = reqwest::Url::parse(&self.url).expect("a server's URL");
        url.set_port(Some(port)).expect("a URL with a host");
        Self::at(self.kind, url.into())
    }

    /// An item of a Capability's `sources`. Printed, it is also one line of YAML.
    pub fn source(&self, name: &str) -> Value {
        match self.kind {
            Kind::Sqlite => json!({"name": name, "sqlite": {"path": self.url}}),
            Kind::Postgres => json!({"name": name, "postgres": {"url": self.url}}),
            Kind::MariaDb | Kind::Mysql => json!({"name": name, "mysql": {"url": self.url}}),
        }
    }

    /// Runs statements. Names take double quotes on every database.
    pub async fn run(&self, script: &str) {
        self.send(script, false).await;
    }

    /// The rows of a query, each as its values' text joined by `|`. A null is `NULL`.
    pub async fn rows(&self, query: &str) -> Vec<String> {
        let rows = self.send(query, true).await.into_iter();
        let cell = |cell: Option<String>| cell.unwrap_or_else(|| "NULL".into());
        rows.map(|row| row.into_iter().map(cell).collect::<Vec<_>>().join("|"))
            .collect()
    }

    async fn send(&self, sql: &str, is_query: bool) -> Rows {
        let rows = match self.kind {
            Kind::Sqlite => sqlite(&self.url, sql, is_query),
            Kind::Postgres => postgres(&self.url, sql).await,
            Kind::MariaDb | Kind::Mysql => mysql(&self.url, sql).await,
        };
        rows.unwrap_or_else(|cause| panic!("{:?}: {cause:#}\n{sql:.2000}", self.kind))
    }
}

type Rows = Vec<Vec<Option<String>>>;

fn sqlite(path: &str, sql: &str, is_query: bool) -> anyhow::Result<Rows> {
    let connection = rusqlite::Connection::open(path)?;
    connection.busy_timeout(DEADLINE)?;
    if !is_query {
        connection.execute_batch(&format!("PRAGMA synchronous = OFF; {sql}"))?;
        return Ok(Rows::new());
    }
    let text = |value: ValueRef<'_>| match value {
        ValueRef::Null => None,
        ValueRef::Integer(number) => Some(number.to_string()),
        ValueRef::Real(number) => Some(number.to_string()),
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => Some(lossy(bytes)),
    };
    let mut statement = connection.prepare(sql)?;
    let width = statement.column_count();
    let rows = statement.query_map([], |row| {
        (0..width).map(|at| row.get_ref(at).map(text)).collect()
    })?;
    Ok(rows.collect::<Result<_, _>>()?)
}

async fn postgres(url: &str, sql: &str) -> anyhow::Result<Rows> {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
    tokio::spawn(connection);
    let messages = client.simple_query(sql).await?;
    let rows = messages.iter().filter_map(|message| match message {
        SimpleQueryMessage::Row(row) => Some(
            (0..row.len())
                .map(|at| row.get(at).map(String::from))
                .collect(),
        ),
        _ => None,
    });
    Ok(rows.collect())
}

async fn mysql(url: &str, sql: &str) -> anyhow::Result<Rows> {
    let mut connection = mysql_async::Conn::from_url(format!("{url}?prefer_socket=false")).await?;
    connection.query_drop(STANDARD_MYSQL).await?;
    let mut rows = Rows::new();
    let mut results = connection.query_iter(sql).await?;
    while !results.is_empty() {
        for row in results.collect::<mysql_async::Row>().await? {
            let cell = |at| row.get::<Option<Vec<u8>>, usize>(at).flatten();
            rows.push(
                (0..row.len())
                    .map(|at| cell(at).as_deref().map(lossy))
                    .collect(),
            );
        }
    }
    results.drop_result().await?;
    connection.disconnect().await?;
    Ok(rows)
}

fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
