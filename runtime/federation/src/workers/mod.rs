//! Runs one query over Parquet files on several pods. Any of them plans it, and all of them read a share.
//!
//! A plan that a worker takes is already held to its caller's rows, so the token that lets one in reaches every row.

mod codec;
mod discovery;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use caprail_model::{Aggregate, Error};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_distributed::{
    DesiredTaskCountEvent, DesiredTaskCountEventResponse, DistributedExt, DistributedLeafExec,
    ScaleUpLeafNodeEvent, ScaleUpLeafNodeEventResponse, SessionStateBuilderExt, Worker,
    WorkerQueryContext,
};
use subtle::ConstantTimeEq;
use tokio::net::TcpListener;
use tonic::codegen::http::{HeaderMap, HeaderValue};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Status};

use crate::compute::{ExactAggregate, ExactFunction};
use crate::files::{FileScan, Share};
use crate::memory;
use codec::FileScanCodec;
use discovery::Peers;

pub(crate) use codec::offer;

const TOKEN_HEADER: &str = "x-caprail-worker-token";

static WORKERS: OnceLock<Workers> = OnceLock::new();
static SCANNED_ROWS: AtomicU64 = AtomicU64::new(0);

pub struct Settings {
    /// Each is a host and a port, and stands for all the addresses of that host.
    pub names: Vec<String>,
    pub token: String,
    /// A query is shared if its Parquet files have more bytes than this.
    pub above: u64,
}

pub(crate) struct Workers {
    peers: Peers,
    token: HeaderValue,
    above: u64,
}

/// Takes plans from the other workers, and from now on shares this process's queries with them. It ends only in an error.
pub async fn serve(listener: TcpListener, settings: Settings) -> caprail_model::Result<()> {
    let mut token = HeaderValue::from_str(&settings.token)
        .map_err(|_| Error::bad_request("the workers' token must be printable ASCII"))?;
    token.set_sensitive(true);
    let workers = WORKERS.get_or_init(|| Workers {
        peers: Peers::default(),
        token,
        above: settings.above,
    });
    let session = move |query: WorkerQueryContext| std::future::ready(workers.working(query));
    let worker = Worker::from_session_builder(session).with_runtime_env(memory::RUNTIME.clone());
    let service =
        InterceptedService::new(worker.into_worker_server(), move |call| workers.admit(call));
    let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
    let server = Server::builder()
        .http2_keepalive_interval(Some(discovery::PING_INTERVAL))
        .add_service(service);
    tokio::select! {
        served = server.serve_with_incoming(incoming) => served.map_err(Error::internal),
        () = workers.peers.follow(&settings.names) => Ok(()),
    }
}

/// The rows that this process has read from files as a worker.
pub fn scanned_rows() -> u64 {
    SCANNED_ROWS.load(Ordering::Relaxed)
}

pub(crate) fn count_scanned(rows: usize) {
    SCANNED_ROWS.fetch_add(rows as u64, Ordering::Relaxed);
}

impl Workers {
    pub fn running() -> Option<&'static Self> {
        WORKERS.get()
    }

    pub fn should_share(&self, parquet_bytes: u64) -> bool {
        parquet_bytes > self.above && self.peers.answering().len() > 1
    }

    /// After a failure, no worker is used until it has answered again.
    pub fn suspect(&self, failure: &DataFusionError) {
        tracing::warn!(%failure, "a query has failed on the workers");
        self.peers.forget();
    }

    /// The session that divides a plan into the workers' tasks.
    pub fn coordinating(&self, mut session: SessionState) -> Result<SessionState> {
        // A filter that a join learns of stays in the join's own process.
        let options = session.config_mut().options_mut();
        options.set(
            "datafusion.optimizer.enable_dynamic_filter_pushdown",
            "false",
        )?;
        Ok(self
            .connected(SessionStateBuilder::new_from_existing(session))?
            .with_distributed_planner()
            .with_distributed_worker_resolver(self.peers.answering())
            .with_distributed_metrics_collection(false)?
            .with_distributed_desired_task_count_handler(task_count)
            .with_distributed_scale_up_leaf_node_handler(share_scan)
            .build())
    }

    /// The session that runs a task.
    fn working(
        &self,
        WorkerQueryContext { mut builder, .. }: WorkerQueryContext,
    ) -> Result<SessionState> {
        let options = builder.config().get_or_insert_default().options_mut();
        options.execution = memory::session_config().options().execution.clone();
        builder
            .scalar_functions()
            .get_or_insert_default()
            .extend(ExactFunction::all());
        let sums = [Aggregate::Sum, Aggregate::Avg].map(ExactAggregate::function);
        builder
            .aggregate_functions()
            .get_or_insert_default()
            .extend(sums);
        Ok(self.connected(builder)?.build())
    }

    fn connected(&self, session: SessionStateBuilder) -> Result<SessionStateBuilder> {
        let mut headers = HeaderMap::new();
        headers.insert(TOKEN_HEADER, self.token.clone());
        session
            .with_distributed_user_codec(FileScanCodec)
            .with_distributed_channel_resolver(self.peers.clone())
            .with_distributed_passthrough_headers(headers)
    }

    fn admit(&self, call: Request<()>) -> Result<Request<()>, Status> {
        let token = call.metadata().get(TOKEN_HEADER);
        match token.is_some_and(|token| token.as_bytes().ct_eq(self.token.as_bytes()).into()) {
            true => Ok(call),
            false => Err(Status::unauthenticated("this is not the workers' token")),
        }
    }
}

/// As many tasks as there are row groups, and so usually one for each worker.
fn task_count(event: DesiredTaskCountEvent) -> Option<Result<DesiredTaskCountEventResponse>> {
    let snapshot = &FileScan::of(event.plan)?.table.snapshot;
    let tasks = if snapshot.parquet_bytes() == 0 {
        1
    } else {
        snapshot.parts()
    };
    Some(Ok(DesiredTaskCountEventResponse::desired(tasks)))
}

fn share_scan(event: ScaleUpLeafNodeEvent) -> Option<Result<ScaleUpLeafNodeEventResponse>> {
    let (scan, of) = (FileScan::of(event.plan)?, event.task_count);
    let shares = (0..of).map(|index| -> Arc<dyn ExecutionPlan> {
        let task = Some(Share { index, of });
        DataSourceExec::from_data_source(FileScan {
            task,
            ..scan.clone()
        })
    });
    let leaf = DistributedLeafExec::try_new(event.plan.clone(), shares);
    Some(leaf.map(|leaf| ScaleUpLeafNodeEventResponse::new(Arc::new(leaf))))
}
