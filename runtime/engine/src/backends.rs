//! From a source's settings to its open databases or folder, and the choice among them for a tenant.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

use caprail_crds::{
    Entity, FilesSource, PostgresSession, SecretSource, Source, SourceKind, TenantDatabase,
};
use caprail_federation::{Folder, Location};
use caprail_model::{Error, ErrorKind, Name, Result, Tenant};
use caprail_sources::{Backend, Database, Server, TableSchema, mysql, postgres, sqlite};

use crate::Environment;
use crate::streams::LogReader;

const DEFAULT_CONNECTIONS: usize = 16;

/// A source's settings, with its Secrets and scripts read.
#[derive(Clone, PartialEq)]
enum Address {
    Postgres {
        server: Server,
        prepared: bool,
        session: postgres::Session,
    },
    Mysql(Server),
    Sqlite {
        path: Option<PathBuf>,
        script: Option<String>,
    },
    Files(Location),
}

/// One open database or folder.
pub(crate) struct OpenBackend {
    source: String,
    address: Address,
    raised_messages: bool,
    pub backend: Arc<dyn Backend>,
    /// The same, if it takes writes.
    pub database: Option<Arc<Database>>,
    /// Each entity's table as it was last seen, which is used while the source is unreachable.
    schemas: Mutex<HashMap<String, (Entity, TableSchema)>>,
    reader: OnceLock<Arc<LogReader>>,
}

impl OpenBackend {
    pub fn database(&self) -> Result<&Arc<Database>> {
        (self.database.as_ref())
            .ok_or_else(|| Error::bad_request("this takes a database, not files"))
    }

    /// The reader of the database's change log, which starts on first use.
    pub fn reader(&self) -> Result<&Arc<LogReader>> {
        let database = self.database()?;
        Ok((self.reader).get_or_init(|| Arc::new(LogReader::start(database.clone()))))
    }

    pub fn last_schema(&self, entity: &Entity) -> Option<TableSchema> {
        let schemas = self.schemas.lock().unwrap_or_else(PoisonError::into_inner);
        let same_table =
            |earlier: &Entity| (&earlier.schema, &earlier.table) == (&entity.schema, &entity.table);
        schemas
            .get(&entity.name)
            .filter(|(earlier, _)| same_table(earlier))
            .map(|(_, schema)| schema.clone())
    }

    /// Records an entity's table, and tells whether it differs from the one that was seen before.
    pub fn record_schema(&self, entity: &Entity, schema: &TableSchema) -> bool {
        let mut schemas = self.schemas.lock().unwrap_or_else(PoisonError::into_inner);
        schemas
            .insert(entity.name.clone(), (entity.clone(), schema.clone()))
            .is_some_and(|(_, earlier)| earlier != *schema)
    }
}

/// A source, as far as it could be opened.
pub(crate) struct OpenSource {
    pub name: Name,
    /// For the tenants that have no database of their own.
    shared: Option<Result<Arc<OpenBackend>>>,
    per_tenant: Vec<(String, Result<Arc<OpenBackend>>)>,
    /// A tenant's database that responded when the usual representative did not.
    pub fallback: OnceLock<Arc<OpenBackend>>,
}

impl OpenSource {
    /// A tenant with a database of its own gets that one or an error, never the shared one.
    pub fn opened_for(&self, tenant: &Tenant) -> Result<&Arc<OpenBackend>> {
        let per_tenant = self
            .per_tenant
            .iter()
            .find(|(name, _)| name == tenant.as_str())
            .map(|(_, opened)| opened);
        match per_tenant.or(self.shared.as_ref()) {
            Some(Ok(opened)) => Ok(opened),
            Some(Err(error)) => Err(Error::unavailable(error.diagnosis())),
            None => Err(Error::new(
                ErrorKind::Forbidden,
                format!("tenant '{tenant}' has no database for this data"),
            )),
        }
    }

    /// The database, if all tenants share it.
    pub fn only_database(&self) -> Result<&Arc<Database>> {
        match self.per_tenant.as_slice() {
            [] => self.representative()?.database(),
            _ => Err(Error::bad_request(
                "this takes one database, not one for each tenant",
            )),
        }
    }

    /// The database whose tables stand for those of all.
    pub fn representative(&self) -> Result<&Arc<OpenBackend>> {
        if let Some(opened) = self.fallback.get() {
            return Ok(opened);
        }
        let per_tenant = || self.per_tenant.iter().map(|(_, opened)| opened);
        let first = self
            .shared
            .as_ref()
            .or_else(|| per_tenant().find(|opened| opened.is_ok()))
            .or_else(|| per_tenant().next());
        first
            .ok_or_else(|| Error::bad_request("no database is given"))?
            .as_ref()
            .map_err(Clone::clone)
    }

    /// Why some tenant's own database could not be opened.
    pub fn tenant_error(&self) -> Option<Error> {
        self.per_tenant.iter().find_map(|(tenant, opened)| {
            let error = opened.as_ref().err()?;
            Some(Error::unavailable(format!(
                "the database of tenant '{tenant}': {}",
                error.diagnosis()
            )))
        })
    }

    pub fn opened(&self) -> impl Iterator<Item = &Arc<OpenBackend>> {
        self.shared
            .iter()
            .chain(self.per_tenant.iter().map(|(_, opened)| opened))
            .flatten()
    }

    pub fn same_as(&self, other: &Self) -> bool {
        self.name == other.name
            && self
                .per_tenant
                .iter()
                .map(|(tenant, _)| tenant)
                .eq(other.per_tenant.iter().map(|(tenant, _)| tenant))
            && self
                .opened()
                .map(Arc::as_ptr)
                .eq(other.opened().map(Arc::as_ptr))
    }
}

/// Opens each address once.
#[derive(Default)]
pub(crate) struct BackendCache(tokio::sync::Mutex<Vec<Weak<OpenBackend>>>);

impl BackendCache {
    pub async fn open(&self, source: &Source, environment: &dyn Environment) -> OpenSource {
        let open = async |tenant| match address(source, tenant, environment) {
            Ok(Some(address)) => Some(self.reuse_or_open(source, address).await),
            Ok(None) => None,
            Err(error) => Some(Err(error)),
        };
        let mut per_tenant = Vec::new();
        for tenant in &source.tenants {
            let opened = open(Some(tenant))
                .await
                .unwrap_or_else(|| Err(Error::bad_request("no database is given")));
            per_tenant.push((tenant.tenant.clone(), opened));
        }
        OpenSource {
            name: source.name.as_str().into(),
            shared: open(None).await,
            per_tenant,
            fallback: OnceLock::new(),
        }
    }

    async fn reuse_or_open(&self, source: &Source, address: Address) -> Result<Arc<OpenBackend>> {
        let raised_messages = source.raised_messages();
        let mut known = self.0.lock().await;
        known.retain(|opened| opened.strong_count() > 0);
        let must_be_created = matches!(&address, Address::Sqlite { path: Some(path), script: Some(_) } if !path.exists());
        let same = |opened: &Arc<OpenBackend>| {
            opened.source == source.name
                && opened.address == address
                && opened.raised_messages == raised_messages
        };
        if let Some(opened) = known
            .iter()
            .filter_map(Weak::upgrade)
            .rfind(same)
            .filter(|_| !must_be_created)
        {
            return Ok(opened);
        }
        let settings = address.clone();
        let backend = tokio::task::spawn_blocking(move || backend(settings, raised_messages))
            .await
            .map_err(Error::internal)??;
        let opened = Arc::new(OpenBackend {
            source: source.name.clone(),
            address,
            raised_messages,
            database: backend.clone().database(),
            backend,
            schemas: Mutex::default(),
            reader: OnceLock::new(),
        });
        known.push(Arc::downgrade(&opened));
        Ok(opened)
    }
}

/// The one line of wiring for each kind of source.
fn backend(address: Address, raised_messages: bool) -> Result<Arc<dyn Backend>> {
    let database = match address {
        Address::Postgres {
            server,
            prepared,
            session,
        } => postgres::open(&server, prepared, session)?,
        Address::Mysql(server) => mysql::open(&server)?,
        Address::Sqlite { path, script } => sqlite::open(path.as_deref(), script.as_deref())?,
        Address::Files(location) => return Ok(Arc::new(Folder::open(location)?)),
    };
    Ok(Arc::new(database.with_raised_messages(raised_messages)))
}

/// The address of a tenant's own database, or else of the shared one. `None` if the source gives none.
fn address(
    source: &Source,
    tenant: Option<&TenantDatabase>,
    environment: &dyn Environment,
) -> Result<Option<Address>> {
    let server = |url: &Option<String>,
                  url_from: &Option<SecretSource>,
                  [roots, certificate, key]: [&Option<SecretSource>; 3],
                  connections: Option<i32>| {
        let (url, url_from) =
            tenant.map_or((url, url_from), |tenant| (&tenant.url, &tenant.url_from));
        let connections = connections
            .and_then(|count| count.try_into().ok())
            .unwrap_or(DEFAULT_CONNECTIONS)
            .max(1);
        let roots = secret(roots, environment)?;
        let (certificate, key) = (secret(certificate, environment)?, secret(key, environment)?);
        Ok::<_, Error>(
            secret(url_from, environment)?
                .or(url.clone())
                .map(|url| Server {
                    url,
                    roots,
                    certificate,
                    key,
                    connections,
                }),
        )
    };
    Ok(match source.kind() {
        Some(SourceKind::Postgres(database)) => server(
            &database.url,
            &database.url_from,
            [
                &database.ca_from,
                &database.client_cert_from,
                &database.client_key_from,
            ],
            database.max_connections,
        )?
        .map(|server| Address::Postgres {
            server,
            prepared: database.prepared_statements.unwrap_or(true),
            session: database.session.clone().map(session).unwrap_or_default(),
        }),
        Some(SourceKind::Mysql(database)) => server(
            &database.url,
            &database.url_from,
            [
                &database.ca_from,
                &database.client_cert_from,
                &database.client_key_from,
            ],
            database.max_connections,
        )?
        .map(Address::Mysql),
        Some(SourceKind::Sqlite(_)) if tenant.is_some_and(|tenant| tenant.path.is_none()) => None,
        Some(SourceKind::Sqlite(database)) => Some(Address::Sqlite {
            path: tenant
                .map_or(&database.path, |tenant| &tenant.path)
                .as_deref()
                .map(|path| environment.path(path))
                // Only a server creates the file, since its script never runs again.
                .filter(|path| {
                    environment.installs() || database.script.is_none() || path.exists()
                }),
            script: database
                .script
                .as_deref()
                .map(|script| read_script(&environment.path(script)))
                .transpose()?,
        }),
        Some(SourceKind::Files(files)) if tenant.is_none() => {
            Some(Address::Files(location(files, environment)?))
        }
        Some(SourceKind::Files(_)) | None => None,
    })
}

fn session(PostgresSession { claims, role }: PostgresSession) -> postgres::Session {
    let role = role.map(|role| postgres::RoleChoice {
        from: role.from,
        allowed: role.allowed,
        anonymous: role.anonymous,
    });
    postgres::Session { claims, role }
}

fn location(files: &FilesSource, environment: &dyn Environment) -> Result<Location> {
    if !files.path.starts_with("s3://") {
        return Ok(Location::Local(environment.path(&files.path)));
    }
    let s3 = files.s3.clone().unwrap_or_default();
    let trimmed =
        |from| secret(from, environment).map(|value| value.map(|value| value.trim().to_owned()));
    let credentials = trimmed(&s3.access_key_id_from)?.zip(trimmed(&s3.secret_access_key_from)?);
    Ok(Location::S3 {
        url: files.path.clone(),
        endpoint: s3.endpoint,
        region: s3.region,
        allow_http: s3.allow_http,
        credentials,
    })
}

/// A Secret that is missing may yet be created.
fn secret(from: &Option<SecretSource>, environment: &dyn Environment) -> Result<Option<String>> {
    let read = |from: &SecretSource| {
        environment.secret(&from.secret_key_ref.name, &from.secret_key_ref.key)
    };
    from.as_ref()
        .map(read)
        .transpose()
        .map_err(|cause| Error::unavailable(&cause))
}

fn read_script(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).map_err(|cause| {
        Error::unavailable(format!(
            "cannot read the script {}: {cause}",
            path.display()
        ))
    })?;
    match encoding_rs::UTF_8.decode(&bytes) {
        (script, _, false) if !script.contains('\0') => Ok(script.into_owned()),
        _ => Err(Error::bad_request(format!(
            "the script {} is not text in UTF-8; save it as UTF-8",
            path.display()
        ))),
    }
}
