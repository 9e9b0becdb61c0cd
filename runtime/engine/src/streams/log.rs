//! The logged changes of one dataset, and the installation of what records them.

use std::collections::BTreeMap;
use std::sync::Arc;

use caprail_crds::Entity;
use caprail_model::{Error, Name, Result};
use caprail_sources::Database;
use caprail_sources::changes::{Setup, TrackedTable};
use caprail_sources::plan::Rows;

use crate::catalog::with_timeout;
use crate::dataset::{DatasetDefinition, DefaultOrder};
use crate::{Catalog, Dataset};

pub(crate) struct DatasetLog {
    pub tracked: TrackedTable,
    /// The images, with the fields and relations of the rows that they show. So a query binds to either.
    pub images: Dataset,
}

impl DatasetLog {
    /// `database` is one of those that hold the dataset's table.
    pub fn new(dataset: &Dataset, database: &Database) -> Result<Self> {
        let Some(table) = dataset.table().filter(|_| !dataset.key().is_empty()) else {
            return Err(Error::bad_request(format!(
                "changes: {} needs a key, by which events name its rows",
                dataset.name()
            )));
        };
        let tracked = database.change_log().track(table)?;
        let images = DatasetDefinition {
            name: dataset.name().clone(),
            rows: Rows::Table(tracked.images.clone()),
            sources: dataset.0.sources.clone(),
            fields: dataset.fields().to_vec(),
            key: dataset.key().to_vec(),
            relations: dataset.relations().to_vec(),
            references: Vec::new(),
            unchecked_references: Vec::new(),
            write_only: Vec::new(),
            order: DefaultOrder::Columns(Vec::new()),
            constants: Vec::new(),
            may_hide_writes: dataset.may_hide_writes(),
            positions: Default::default(),
        };
        let images = Dataset(Arc::new(images));
        Ok(Self { tracked, images })
    }
}

impl Catalog {
    /// The log of each entity that declares `changes` and whose table was found. Nothing is installed yet.
    pub(crate) fn declared_logs(&self) -> impl Iterator<Item = (&Entity, Result<DatasetLog>)> {
        let logged = self
            .declared()
            .iter()
            .filter(|entity| entity.changes.is_some());
        logged.filter_map(|entity| {
            let dataset = self.dataset(&entity.name).ok()?;
            let database = self
                .source(&entity.source)
                .and_then(|it| it.representative()?.database());
            let log = database.and_then(|database| {
                database.check_streamable()?;
                (dataset.table())
                    .map_or(Ok(()), |table| self.check_dependencies(dataset, table))?;
                DatasetLog::new(dataset, database)
            });
            Some((entity, log))
        })
    }

    /// Installs each log in every database of its source. An entity whose log cannot be installed has a load error, but
    /// is still read and written, and is still watched by the tenants whose databases have the log.
    pub(crate) async fn install_logs(&mut self) {
        let (mut logs, mut outcomes) = (BTreeMap::new(), Vec::new());
        for (entity, log) in self.declared_logs().collect::<Vec<_>>() {
            let installed = match &log {
                Ok(log) => self.install_everywhere(entity, log).await,
                Err(error) => Err(error.clone()),
            };
            outcomes.push((entity.name.clone(), installed));
            logs.insert(Name::from(&entity.name), log.map(Arc::new));
        }
        // An image is read under the rules of the row that it shows.
        for (name, log) in &logs {
            let table = self.dataset(name).ok().and_then(Dataset::table);
            if let (Some(rules), Ok(log)) = (table.and_then(|it| self.rules.get(it)).cloned(), log)
            {
                self.rules.insert(log.tracked.images.clone(), rules);
            }
        }
        self.logs = logs;
        for (entity, outcome) in outcomes {
            match outcome {
                Ok(warnings) => (warnings.iter())
                    .for_each(|warning| self.warn(&entity, format!("changes: {warning}"))),
                Err(error) => self.record_entity_error(entity, &error),
            }
        }
    }

    /// Returns the warnings of all the databases. A load that may not install finds out what a server's would.
    async fn install_everywhere(&self, entity: &Entity, log: &DatasetLog) -> Result<Vec<String>> {
        if (self.unreachable.iter()).any(|source| *source == entity.source) {
            return Ok(Vec::new());
        }
        let same_table = |other: &&Entity| {
            (&other.source, &other.schema, &other.table)
                == (&entity.source, &entity.schema, &entity.table)
        };
        let declared = self.declared().iter().filter(same_table);
        let retentions = declared.filter_map(|other| Some(other.changes.as_ref()?.retention()));
        let retention = retentions.max().unwrap_or_default();
        let databases = self.source(&entity.source)?.opened();
        let installed = databases.map(async |opened| {
            if self.installs {
                return opened.reader()?.install(&log.tracked, retention).await;
            }
            let change_log = opened.database()?.change_log();
            with_timeout(change_log.ensure_installed(&log.tracked, Setup::DryRun)).await
        });
        let installed = futures::future::join_all(installed).await;
        Ok(installed.into_iter().collect::<Result<Vec<_>>>()?.concat())
    }
}
