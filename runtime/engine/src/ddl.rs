//! The scripts with which an administrator sets a database up, where the source's own user may not.

use std::collections::BTreeMap;

use caprail_crds::{DocumentsAction, Entity, Source};
use caprail_model::{Error, Result};

use crate::streams::DatasetLog;
use crate::{Catalog, Engine, Environment, documents};

/// What a script does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Script {
    /// Creates the change log, its triggers and the tables of documents.
    Install,
    /// Drops the change log and all its triggers. Documents stay.
    Remove,
}

impl Engine {
    /// The script for one source's entities and documents. It reads the source, and changes nothing.
    pub async fn script(
        &self,
        script: Script,
        source: &Source,
        entities: &[Entity],
        collections: &[&DocumentsAction],
        environment: &dyn Environment,
    ) -> Result<String> {
        let logged = |entity: &&Entity| entity.source == source.name && entity.changes.is_some();
        let unrelated = |entity: &Entity| Entity {
            relations: Vec::new(),
            ..entity.clone()
        };
        let entities: Vec<_> = entities.iter().filter(logged).map(unrelated).collect();
        let opened = self.opened.open(source, environment).await;
        let catalog = Catalog::load(vec![opened], &entities).await;
        if let Some(error) = catalog
            .errors()
            .first()
            .filter(|_| script == Script::Install)
        {
            return Err(Error::bad_request(&error.message));
        }
        let database = catalog.source(&source.name)?.representative()?.database()?;
        let logs = catalog.declared_logs().map(|(_, log)| log);
        let mut logs: Vec<DatasetLog> = match script {
            Script::Install => logs.collect::<Result<_>>()?,
            Script::Remove => logs.flatten().collect(),
        };
        let mut tables = String::new();
        for spec in collections.iter().filter(|spec| spec.source == source.name) {
            let (document_tables, log) = documents::layout(spec, database)?;
            tables += &(document_tables.script(database).await? + "\n");
            logs.push(log);
        }
        let distinct = logs.iter().map(|log| (log.tracked.name(), &log.tracked));
        let tracked: Vec<_> = BTreeMap::from_iter(distinct).into_values().collect();
        let log = database.change_log();
        let script = match script {
            Script::Install => tables + &log.installation_script(&tracked).await?,
            Script::Remove => log.removal_script(&tracked).await?,
        };
        Ok(format!("BEGIN;\n\n{script}\nCOMMIT;\n"))
    }
}
