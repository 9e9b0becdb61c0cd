//! A scan of files, as it is sent to a worker.
//!
//! It names no path and holds no credential, only a digest of the table. A worker reads a table that it has loaded
//! itself, in that very version, or fails the task.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use caprail_model::Value;
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::{exec_datafusion_err, internal_datafusion_err};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use serde::{Deserialize, Serialize};

use crate::columns::arrow_type;
use crate::compute::COMPARISONS;
use crate::files::{FileScan, FileTable, Share, Snapshot};
use crate::optimizer::PruningHint;

/// The tables that this process has loaded, by their digests.
static TABLES: Mutex<Vec<(u64, Weak<Snapshot>)>> = Mutex::new(Vec::new());

/// Lets other workers name a table, for as long as its folder or a query holds it.
pub(crate) fn offer(snapshot: &Arc<Snapshot>) {
    let mut tables = TABLES.lock().unwrap_or_else(PoisonError::into_inner);
    tables.retain(|(_, table)| table.strong_count() > 0);
    tables.push((digest(snapshot), Arc::downgrade(snapshot)));
}

/// Equal only where the same release would read the same rows in each share.
fn digest(snapshot: &Snapshot) -> u64 {
    let mut hasher = DefaultHasher::new();
    let layout = (snapshot.rows, snapshot.parts(), snapshot.parquet_bytes());
    let release = env!("CARGO_PKG_VERSION");
    (release, snapshot.version, &snapshot.schema.file, layout).hash(&mut hasher);
    (snapshot.schema.columns.iter()).for_each(|it| (&it.name, &it.ty).hash(&mut hasher));
    hasher.finish()
}

#[derive(Serialize, Deserialize)]
struct SentScan {
    table: u64,
    /// Each column's position in the table, and its name in the plan.
    columns: Vec<(usize, String)>,
    partitions: usize,
    task: (usize, usize),
    /// Each hint's column, its comparison, and its values as JSON.
    hints: Vec<(usize, String, Vec<String>)>,
}

#[derive(Debug)]
pub(super) struct FileScanCodec;

impl PhysicalExtensionCodec for FileScanCodec {
    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        buffer: &mut Vec<u8>,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let scan = FileScan::of(&node);
        let scan =
            scan.ok_or_else(|| internal_datafusion_err!("{} cannot be sent", node.name()))?;
        let names = scan
            .table
            .schema
            .fields()
            .iter()
            .map(|field| field.name().clone());
        let hint = |hint: &PruningHint| {
            let values = hint.values.iter().map(|value| value.to_json().to_string());
            (hint.column, hint.comparison.name().into(), values.collect())
        };
        let Share { index, of } = scan.task.unwrap_or(Share::WHOLE);
        let sent = SentScan {
            table: digest(&scan.table.snapshot),
            columns: scan.table.positions.iter().copied().zip(names).collect(),
            partitions: scan.partitions,
            task: (index, of),
            hints: scan.hints.iter().map(hint).collect(),
        };
        serde_json::to_writer(buffer, &sent)
            .map_err(|cause| DataFusionError::External(cause.into()))
    }

    fn try_decode(
        &self,
        buffer: &[u8],
        _: &[Arc<dyn ExecutionPlan>],
        _: &TaskContext,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let sent = serde_json::from_slice::<SentScan>(buffer)
            .ok()
            .and_then(SentScan::into_scan);
        let scan = sent.ok_or_else(|| {
            exec_datafusion_err!("a worker has not loaded this version of a table")
        })?;
        Ok(DataSourceExec::from_data_source(scan))
    }
}

impl SentScan {
    fn into_scan(self) -> Option<FileScan> {
        let tables = TABLES.lock().unwrap_or_else(PoisonError::into_inner);
        let mut versions = tables.iter().filter(|(digest, _)| *digest == self.table);
        let snapshot = versions.find_map(|(_, table)| table.upgrade())?;
        let type_of = |at: usize| Some(&snapshot.schema.columns.get(at)?.ty);
        let field =
            |(at, name): &(usize, String)| Some(Field::new(name, arrow_type(type_of(*at)?), true));
        let fields = self.columns.iter().map(field).collect::<Option<Vec<_>>>()?;
        let hint = |(at, name, values): &(usize, String, Vec<String>)| {
            let comparison = COMPARISONS.into_iter().find(|it| it.name() == name)?;
            let value = |json: &String| {
                Value::from_json(json.as_bytes())
                    .ok()?
                    .coerce(type_of(*at)?)
                    .ok()
            };
            let values = values.iter().map(value).collect::<Option<_>>()?;
            PruningHint::new(*at, type_of(*at)?, comparison, values)
        };
        let (index, of) = self.task;
        Some(FileScan {
            hints: self.hints.iter().filter_map(hint).collect(),
            table: FileTable {
                positions: self.columns.iter().map(|(at, _)| *at).collect(),
                schema: Arc::new(Schema::new(fields)),
                snapshot,
            },
            partitions: self.partitions,
            dynamic_filters: Vec::new(),
            task: Some(Share { index, of }),
        })
    }
}
