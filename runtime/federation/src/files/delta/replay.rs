//! The data files of a table's latest version.

use std::collections::HashMap;
use std::sync::Arc;

use caprail_model::Type;
use datafusion::arrow::array::{ArrayRef, StructArray};
use delta_kernel::actions::deletion_vector::DeletionVectorDescriptor;
use delta_kernel::engine::arrow_data::EngineDataArrowExt;
use delta_kernel::{KernelResult, Snapshot, SnapshotRef};
use serde::Deserialize;

use super::engine::{ConfinedEngine, own};
use crate::columns::decode;
use crate::error::from_datafusion;
use crate::files::listing::MAX_FILES;

/// A row of the kernel's scan, which is what is left of an `add` action.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct DataFile {
    /// A URL, usually a relative one.
    pub path: String,
    pub size: u64,
    modification_time: Option<i64>,
    /// As JSON.
    pub stats: Option<String>,
    pub deletion_vector: Option<DeletionVectorDescriptor>,
    #[serde(rename = "fileConstantValues")]
    pub constants: Constants,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Constants {
    pub partition_values: HashMap<String, Option<String>>,
}

impl DataFile {
    /// What tells these rows from any others, in any version.
    pub fn identity(&self) -> String {
        let (path, vector) = (&self.path, &self.deletion_vector);
        format!("{:?}", (path, self.size, self.modification_time, vector))
    }
}

/// The files are in the order of their paths, whichever checkpoint the replay starts from.
pub(super) fn latest(engine: &ConfinedEngine) -> KernelResult<(SnapshotRef, Vec<DataFile>)> {
    let log = &engine.log;
    let table = Snapshot::builder_for(log.url.as_str()).build(engine)?;
    let scan = table.clone().scan_builder().without_row_transforms();
    let mut files: Vec<DataFile> = Vec::new();
    for found in scan.build()?.scan_metadata(engine)? {
        let rows = found?.scan_files.apply_selection_vector()?;
        let rows: ArrayRef = Arc::new(StructArray::from(rows.try_into_record_batch()?));
        for row in decode(&rows, &Type::Json).map_err(|failure| own(from_datafusion(failure)))? {
            files.push(serde_json::from_str(&row.to_text())?);
        }
        if files.len() > MAX_FILES {
            return Err(own(log.refusal(format!(
                "it has more than the limit of {MAX_FILES} data files; compact it with OPTIMIZE"
            ))));
        }
    }
    files.sort_by(|a, b| a.path.cmp(&b.path));
    if let Some(twins) = files.windows(2).find(|pair| pair[0].path == pair[1].path) {
        let path = &twins[0].path;
        return Err(own(log.refusal(format!("its log adds '{path}' twice"))));
    }
    Ok((table, files))
}
