//! Where a Capability's data lives.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::rules::{self, DNS_SUBDOMAIN, HTTP_URL, NAME, SECRET_KEY, keyed_by};
use super::values::is_default;

/// A database or a folder of files.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rules::SOURCE_KIND.enforced())]
pub struct Source {
    /// The name that entities and native statements refer to.
    #[schemars(length(max = 63), pattern(NAME))]
    pub name: String,
    /// A PostgreSQL database.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub postgres: Option<PostgresSource>,
    /// A MySQL or MariaDB database.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mysql: Option<MysqlSource>,
    /// An embedded SQLite database.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sqlite: Option<SqliteSource>,
    /// Parquet, CSV, JSON and Excel files, in a folder or on S3.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub files: Option<FilesSource>,
    /// Tenants that have a database of their own, with the same tables.
    #[schemars(length(max = 256), transform = keyed_by("tenant"))]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tenants: Vec<TenantDatabase>,
}

/// The one kind that a [`Source`] sets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SourceKind<'a> {
    Postgres(&'a PostgresSource),
    Mysql(&'a MysqlSource),
    Sqlite(&'a SqliteSource),
    Files(&'a FilesSource),
}

/// A PostgreSQL database.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rules::ONE_URL.enforced())]
pub struct PostgresSource {
    /// A connection URL with no password.
    #[schemars(length(min = 1, max = 1024), transform = rules::Rule::NoPassword.enforced())]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    /// A connection URL, from a Secret.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url_from: Option<SecretSource>,
    /// The most connections that one pod opens to one database.
    #[schemars(range(min = 1, max = 1024))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_connections: Option<i32>,
    /// The PEM certificates that the server's must chain to, in place of the system's roots.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ca_from: Option<SecretSource>,
    /// The PEM certificate that Caprail presents to the server, followed by any intermediate ones.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub client_cert_from: Option<SecretSource>,
    /// The PEM private key of the client certificate, not encrypted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub client_key_from: Option<SecretSource>,
    /// Whether callers see the message of a trigger's or a function's RAISE EXCEPTION. Otherwise they get a stock one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub raised_messages: bool,
    /// Whether statements stay prepared on a connection. The default is true; set false behind PgBouncer in transaction mode.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prepared_statements: Option<bool>,
    /// What the database's own row-level security is told of each caller.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session: Option<PostgresSession>,
}

/// The settings of each transaction that runs for a caller.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct PostgresSession {
    /// Whether the setting request.jwt.claims has the caller's claims as JSON, and request.tenant its tenant.
    #[serde(default, skip_serializing_if = "is_default")]
    pub claims: bool,
    /// The role that a caller's statements run as. Without it they run as the login user.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub role: Option<SessionRole>,
}

/// How a caller's database role is chosen.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SessionRole {
    /// What names the role: a claim such as caller.claims.role, or caller.subject or caller.tenant.
    #[schemars(length(min = 1, max = 256))]
    pub from: String,
    /// The roles that a credential may name. A caller with another, or with none, is refused.
    #[schemars(length(min = 1, max = 256), inner(length(min = 1, max = 63)))]
    pub allowed: Vec<String>,
    /// The role of the anonymous caller, which is refused without one.
    #[schemars(length(min = 1, max = 63))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub anonymous: Option<String>,
}

/// A MySQL or MariaDB database.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rules::ONE_URL.enforced())]
pub struct MysqlSource {
    /// A connection URL with no password.
    #[schemars(length(min = 1, max = 1024), transform = rules::Rule::NoPassword.enforced())]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    /// A connection URL, from a Secret.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url_from: Option<SecretSource>,
    /// The most connections that one pod opens to one database.
    #[schemars(range(min = 1, max = 1024))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_connections: Option<i32>,
    /// The PEM certificates that the server's must chain to, in place of the system's roots.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ca_from: Option<SecretSource>,
    /// The PEM certificate that Caprail presents to the server, followed by any intermediate ones.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub client_cert_from: Option<SecretSource>,
    /// The PEM private key of the client certificate, not encrypted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub client_key_from: Option<SecretSource>,
    /// Whether callers see the message of a trigger's or a routine's SIGNAL. Otherwise they get a stock one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub raised_messages: bool,
}

/// An embedded SQLite database.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rules::SQLITE_DATA.enforced())]
pub struct SqliteSource {
    /// The database file. Without it the database is a scratch one, lost when the process ends.
    #[schemars(length(min = 1, max = 1024))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// A file of SQL that creates the database if it is absent.
    #[schemars(length(min = 1, max = 1024))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub script: Option<String>,
    /// Whether callers see the message of a trigger's RAISE. Otherwise they get a stock one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub raised_messages: bool,
}

/// Parquet, CSV, JSON and Excel files.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct FilesSource {
    /// A folder, or s3://BUCKET/PREFIX/. An entity's table is a file or a folder in it.
    #[schemars(length(min = 1, max = 1024))]
    pub path: String,
    /// How to reach the bucket.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub s3: Option<S3>,
}

/// How to reach an S3 bucket.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct S3 {
    /// The URL of a store other than Amazon's.
    #[schemars(length(max = 1024), pattern(HTTP_URL))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub endpoint: Option<String>,
    /// The bucket's region.
    #[schemars(length(max = 64))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub region: Option<String>,
    /// Whether the endpoint may be plain HTTP.
    #[serde(default, skip_serializing_if = "is_default")]
    pub allow_http: bool,
    /// The access key's id, from a Secret.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub access_key_id_from: Option<SecretSource>,
    /// The access key's secret, from a Secret.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secret_access_key_from: Option<SecretSource>,
}

/// One tenant's own database.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(transform = rules::TENANT_DATABASE.enforced())]
pub struct TenantDatabase {
    /// The tenant's name.
    #[schemars(length(min = 1, max = 256))]
    pub tenant: String,
    /// For postgres and mysql: a connection URL with no password.
    #[schemars(length(min = 1, max = 256), transform = rules::Rule::NoPassword.enforced())]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    /// For postgres and mysql: a connection URL, from a Secret.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url_from: Option<SecretSource>,
    /// For sqlite: the database file. The source's script creates it if it is absent.
    #[schemars(length(min = 1, max = 1024))]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
}

/// A value that is kept in a Secret.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SecretSource {
    /// The Secret and its key.
    pub secret_key_ref: SecretKeyRef,
}

/// One key of a Secret in the same namespace.
#[derive(
    Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields)]
pub struct SecretKeyRef {
    /// The Secret's name.
    #[schemars(length(max = 253), pattern(DNS_SUBDOMAIN))]
    pub name: String,
    /// The key in the Secret.
    #[schemars(length(max = 253), pattern(SECRET_KEY))]
    pub key: String,
}

impl Source {
    /// The source's kind. Every source of a resolved definition has one.
    pub fn kind(&self) -> Option<SourceKind<'_>> {
        (self.postgres.as_ref().map(SourceKind::Postgres))
            .or(self.mysql.as_ref().map(SourceKind::Mysql))
            .or(self.sqlite.as_ref().map(SourceKind::Sqlite))
            .or(self.files.as_ref().map(SourceKind::Files))
    }

    /// Whether callers see the messages that its triggers and functions raise.
    pub fn raised_messages(&self) -> bool {
        match self.kind() {
            Some(SourceKind::Postgres(db)) => db.raised_messages,
            Some(SourceKind::Mysql(db)) => db.raised_messages,
            Some(SourceKind::Sqlite(db)) => db.raised_messages,
            Some(SourceKind::Files(_)) | None => false,
        }
    }

    /// Every Secret key that the source reads.
    pub fn secrets(&self) -> impl Iterator<Item = &SecretKeyRef> {
        let own = match self.kind() {
            Some(SourceKind::Postgres(db)) => vec![
                &db.url_from,
                &db.ca_from,
                &db.client_cert_from,
                &db.client_key_from,
            ],
            Some(SourceKind::Mysql(db)) => vec![
                &db.url_from,
                &db.ca_from,
                &db.client_cert_from,
                &db.client_key_from,
            ],
            Some(SourceKind::Files(FilesSource { s3: Some(s3), .. })) => {
                vec![&s3.access_key_id_from, &s3.secret_access_key_from]
            }
            _ => Vec::new(),
        };
        let tenants = self.tenants.iter().map(|tenant| &tenant.url_from);
        own.into_iter()
            .chain(tenants)
            .flatten()
            .map(|from| &from.secret_key_ref)
    }
}
