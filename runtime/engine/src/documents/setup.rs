//! A `documents` Action's tables in each database of its source, which are made when they are first needed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use caprail_crds::{DocumentsAction, IndexOrder};
use caprail_model::{Direction, Error, Name, Result};
use caprail_sources::Database;
use caprail_sources::documents::{DocumentColumn, DocumentTables, IndexFields};
use caprail_sources::plan::Rows;
use tokio::sync::OnceCell;

use super::terms::OpenTerms;
use crate::backends::OpenBackend;
use crate::catalog::with_timeout;
use crate::dataset::{DatasetDefinition, DefaultOrder};
use crate::streams::DatasetLog;
use crate::{Catalog, Dataset, FieldInfo, TenantExecutor};

/// How long a watch may be disconnected and still resume. Replicas do not depend on it.
const WATCH_RETENTION: Duration = Duration::from_secs(60 * 60);
/// How long a load waits for new indexes. Their building then goes on without it.
const INDEX_TIME: Duration = Duration::from_secs(2);

/// The collections that one pattern matches.
pub struct Collections {
    source: Name,
    pub(super) tables: Arc<DocumentTables>,
    pub(super) declared_indexes: Vec<IndexFields>,
    pub(super) log: Arc<DatasetLog>,
    /// How long a tombstone is kept.
    pub(super) retention: Duration,
    installations: Vec<Installation>,
}

/// The tables in one database, and how far they are set up.
pub(super) struct Installation {
    opened: Arc<OpenBackend>,
    pub database: Arc<Database>,
    pub open_terms: OpenTerms,
    installed: OnceCell<()>,
    indexed: Arc<AtomicBool>,
}

impl Catalog {
    /// Sets up the source's main database now, and a tenant's own one on that tenant's first request.
    pub async fn collections(&self, spec: &DocumentsAction) -> Result<Collections> {
        let source = self.source(&spec.source)?;
        let main = source.representative()?;
        let (tables, log) = layout(spec, main.database()?)?;
        let installations = source.opened().map(|opened| {
            Ok(Installation {
                opened: opened.clone(),
                database: opened.database()?.clone(),
                open_terms: OpenTerms::default(),
                installed: OnceCell::new(),
                indexed: Arc::default(),
            })
        });
        let collections = Collections {
            source: source.name.clone(),
            tables: Arc::new(tables),
            declared_indexes: declared_indexes(spec),
            log: Arc::new(log),
            retention: spec.retention(),
            installations: installations.collect::<Result<_>>()?,
        };
        if self.installs {
            collections.installed_in(main).await?;
        } else {
            let (tables, tracked) = (&collections.tables, &collections.log.tracked);
            with_timeout(tables.dry_run(main.database()?, tracked)).await?;
        }
        Ok(collections)
    }
}

impl Collections {
    pub(super) async fn installation(&self, executor: &TenantExecutor) -> Result<&Installation> {
        let source = executor.catalog.source(&self.source)?;
        self.installed_in(source.opened_for(executor.tenant())?)
            .await
    }

    async fn installed_in(&self, opened: &Arc<OpenBackend>) -> Result<&Installation> {
        let installation = self
            .installations
            .iter()
            .find(|installation| Arc::ptr_eq(&installation.opened, opened));
        let installation = installation
            .ok_or_else(|| Error::internal("documents are used with another catalog"))?;
        let install = || Box::pin(self.install(installation));
        installation.installed.get_or_try_init(install).await?;
        Ok(installation)
    }

    async fn install(&self, installation: &Installation) -> Result<()> {
        with_timeout(self.tables.ensure_tables(&installation.database)).await?;
        installation
            .opened
            .reader()?
            .install(&self.log.tracked, WATCH_RETENTION)
            .await?;
        let (tables, database) = (self.tables.clone(), installation.database.clone());
        let indexed = installation.indexed.clone();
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

impl Installation {
    pub fn is_indexed(&self) -> bool {
        self.indexed.load(Ordering::Acquire)
    }
}

/// An Action's tables and their log, as they are or will be.
pub(crate) fn layout(
    spec: &DocumentsAction,
    database: &Database,
) -> Result<(DocumentTables, DatasetLog)> {
    let tables = DocumentTables::new(
        database,
        &spec.source,
        &spec.pattern,
        &declared_indexes(spec),
    )?;
    let columns = tables.documents.columns().iter().enumerate();
    let shown = DocumentColumn::Collection as usize..=DocumentColumn::Data as usize;
    let fields = columns.filter(|(at, _)| shown.contains(at));
    let definition = DatasetDefinition {
        name: spec.pattern.as_str().into(),
        rows: Rows::Table(tables.documents.clone()),
        sources: vec![spec.source.as_str().into()],
        fields: fields
            .map(|(at, column)| FieldInfo::of(at, column, false))
            .collect(),
        key: vec!["id".into()],
        relations: Vec::new(),
        references: Vec::new(),
        unchecked_references: Vec::new(),
        write_only: Vec::new(),
        order: DefaultOrder::Columns(Vec::new()),
        constants: Vec::new(),
        may_hide_writes: false,
        positions: Default::default(),
    };
    let log = DatasetLog::new(&Dataset(Arc::new(definition)), database)?;
    Ok((tables, log))
}

fn declared_indexes(spec: &DocumentsAction) -> Vec<IndexFields> {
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
