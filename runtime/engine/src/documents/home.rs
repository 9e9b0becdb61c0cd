//! A `documents` Action's tables in each database of its source, which are made when they are first needed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use caprail_crds::{DocumentsAction, IndexOrder};
use caprail_model::{Direction, Error, Name, Result};
use caprail_sources::Database;
use caprail_sources::documents::{DocumentTables, Stored, Template};
use caprail_sources::plan::Rows;
use tokio::sync::OnceCell;

use crate::backends::Opened;
use crate::catalog::in_time;
use crate::dataset::{Definition, OwnOrder};
use crate::live::Log;
use crate::{Catalog, Dataset, FieldInfo, TenantExecutor};

/// How long a watch may be away and still resume. Replicas do not depend on it.
const WATCH_RETENTION: Duration = Duration::from_secs(60 * 60);
/// How long a load waits for new indexes. Their building then goes on without it.
const INDEX_TIME: Duration = Duration::from_secs(2);

/// The collections that one pattern matches.
pub struct Collections {
    source: Name,
    pub(super) tables: Arc<DocumentTables>,
    pub(super) templates: Vec<Template>,
    pub(super) log: Arc<Log>,
    /// How long a tombstone is kept.
    pub(super) retention: Duration,
    homes: Vec<Home>,
}

/// One database.
pub(super) struct Home {
    opened: Arc<Opened>,
    pub database: Arc<Database>,
    installed: OnceCell<()>,
    indexed: Arc<AtomicBool>,
}

impl Catalog {
    /// Sets up the source's main database now, and a tenant's own one on that tenant's first request.
    pub async fn collections(&self, spec: &DocumentsAction) -> Result<Collections> {
        let source = self.source(&spec.source)?;
        let main = source.reference()?;
        let (tables, log) = layout(spec, main.database()?)?;
        let homes = source.opened().map(|opened| {
            Ok(Home {
                opened: opened.clone(),
                database: opened.database()?.clone(),
                installed: OnceCell::new(),
                indexed: Arc::default(),
            })
        });
        let collections = Collections {
            source: source.name.clone(),
            tables: Arc::new(tables),
            templates: templates(spec),
            log: Arc::new(log),
            retention: spec.retention(),
            homes: homes.collect::<Result<_>>()?,
        };
        if self.installs {
            collections.installed_in(main).await?;
        }
        Ok(collections)
    }
}

impl Collections {
    pub(super) async fn home(&self, executor: &TenantExecutor) -> Result<&Home> {
        let source = executor.catalog.source(&self.source)?;
        self.installed_in(source.opened_for(&executor.tenant)?)
            .await
    }

    async fn installed_in(&self, opened: &Arc<Opened>) -> Result<&Home> {
        let home = self
            .homes
            .iter()
            .find(|home| Arc::ptr_eq(&home.opened, opened));
        let home =
            home.ok_or_else(|| Error::internal("documents are used with another catalog"))?;
        let install = || Box::pin(self.install(home));
        home.installed.get_or_try_init(install).await?;
        Ok(home)
    }

    async fn install(&self, home: &Home) -> Result<()> {
        in_time(self.tables.ensure_tables(&home.database)).await?;
        home.opened
            .reader()?
            .keep(&self.log.tracked, WATCH_RETENTION)
            .await?;
        let (tables, database) = (self.tables.clone(), home.database.clone());
        let indexed = home.indexed.clone();
        let building = tokio::spawn(async move {
            let built = tables.ensure_indexes(&database).await;
            indexed.store(built.is_ok(), Ordering::Release);
            built.inspect_err(|error| {
                tracing::warn!(cause = error.diagnosis(), "an index was not built")
            })
        });
        match tokio::time::timeout(INDEX_TIME, building).await {
            Ok(built) => built.map_err(Error::internal)?,
            Err(_) => Ok(()),
        }
    }
}

impl Home {
    pub fn is_indexed(&self) -> bool {
        self.indexed.load(Ordering::Acquire)
    }
}

/// An Action's tables and their log, as they are or will be.
pub(crate) fn layout(spec: &DocumentsAction, database: &Database) -> Result<(DocumentTables, Log)> {
    let tables = DocumentTables::new(database, &spec.source, &spec.pattern, &templates(spec))?;
    let columns = tables.documents.columns().iter().enumerate();
    let shown = Stored::Collection as usize..=Stored::Data as usize;
    let fields = columns.filter(|(at, _)| shown.contains(at));
    let definition = Definition {
        name: spec.pattern.as_str().into(),
        rows: Rows::Table(tables.documents.clone()),
        sources: vec![spec.source.as_str().into()],
        fields: fields
            .map(|(at, column)| FieldInfo::of(at, column, false))
            .collect(),
        key: vec!["id".into()],
        relations: Vec::new(),
        references: Vec::new(),
        unguarded: Vec::new(),
        order: OwnOrder::Columns(Vec::new()),
        constants: Vec::new(),
    };
    let log = Log::new(&Dataset(Arc::new(definition)), database)?;
    Ok((tables, log))
}

fn templates(spec: &DocumentsAction) -> Vec<Template> {
    let field = |declared: &caprail_crds::IndexField| {
        let direction = match declared.order {
            Some(IndexOrder::Desc) => Direction::Descending,
            _ => Direction::Ascending,
        };
        (Name::from(&declared.field), direction)
    };
    let indexes = spec.indexes.iter();
    indexes
        .map(|index| index.fields.iter().map(field).collect())
        .collect()
}
