//! Fast reads are pipelined on one connection to PostgreSQL, and none is affected by what happens to another.

use std::time::Duration;

use caprail_tests::manifests::{self, READS};
use caprail_tests::{Database, Kind, Launch, Response, Server, eventually, jwt};
use futures::future::join_all;
use serde_json::json;
use tokio::task::JoinHandle;
use tokio_postgres::{Client, NoTls};

/// A read of a row waits while a test holds the lock of its number, and one of row 0 fails.
const SCRIPT: &str = "
    CREATE TABLE stored (id INTEGER, tenant TEXT, name TEXT, PRIMARY KEY (id, tenant));
    INSERT INTO stored SELECT id, tenant, tenant || id FROM generate_series(0, 16) id, unnest('{a,b}'::text[]) tenant;
    CREATE VIEW items AS
        SELECT *, pg_advisory_xact_lock_shared(id)::text AS waited, 100 / id AS part FROM stored";
const WAITING: &str =
    "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'";
const HELD_UP: &str = "held up on a shared connection";

struct Fixture {
    server: Server,
    database: Database,
    locker: Client,
}

impl Fixture {
    async fn new() -> Self {
        let database = Database::with(Kind::Postgres, SCRIPT).await;
        let entity = json!({"name": "items", "source": "main", "table": "items", "key": ["id"], "tenantColumn": "tenant"});
        let spec = json!({"sources": [database.source("main")], "entities": [entity], "auth": {"jwt": jwt::auth()}});
        let all = [manifests::open(spec, READS), vec![jwt::secret()]].concat();
        // Each thread has pipelined connections of its own.
        let launch = Launch::new(&manifests::join(&all)).env("TOKIO_WORKER_THREADS", "1");
        let launch = launch.env("RUST_LOG", "info,caprail_sources=debug");
        let (locker, socket) = tokio_postgres::connect(&database.url, NoTls).await.unwrap();
        tokio::spawn(socket);
        Self {
            server: launch.start().await,
            database,
            locker,
        }
    }

    fn read(&self, tenant: &str, id: usize) -> JoinHandle<Response> {
        let call = self.server.get(&format!("/t/rest/v1/items/{id}"));
        tokio::spawn(call.bearer(&jwt::token(tenant, "")).into_future())
    }

    async fn expect(&self, tenant: &str, id: usize) {
        let response = self.read(tenant, id).await.unwrap();
        assert_eq!(response.data()["name"], format!("{tenant}{id}"));
    }

    async fn waiting(&self) -> usize {
        self.database.rows(WAITING).await.len()
    }

    /// Leaves row 1 locked, and gives a read of it. `behind` has then sent reads that were queued behind that one.
    ///
    /// Only a statement that has proved fast is pipelined, which a busy machine can delay.
    async fn block_connection(&self, mut behind: impl AsyncFnMut()) -> JoinHandle<Response> {
        let mut first = None;
        eventually("reads share a connection", async || {
            self.unlock().await;
            for _ in 0..60 {
                self.expect("a", 2).await;
            }
            self.locker
                .batch_execute("SELECT pg_advisory_lock(1)")
                .await
                .unwrap();
            first = Some(self.read("a", 1));
            eventually("it waits", async || self.waiting().await > 0).await;
            behind().await;
            self.server.log().contains(HELD_UP)
        })
        .await;
        first.unwrap()
    }

    async fn unlock(&self) {
        self.locker
            .batch_execute("SELECT pg_advisory_unlock_all()")
            .await
            .unwrap();
    }
}

#[tokio::test]
async fn reads_behind_one_that_meets_a_lock_go_around_it() {
    let fixture = Fixture::new().await;
    let behind = async || drop(join_all((2..6).map(|id| fixture.expect("a", id))).await);
    let first = fixture.block_connection(behind).await;
    assert!(!first.is_finished());
    fixture.unlock().await;
    assert_eq!(first.await.unwrap().data()["name"], "a1");
}

#[tokio::test]
async fn when_their_callers_leave_all_the_reads_of_a_shared_connection_are_cancelled() {
    let fixture = Fixture::new().await;
    let behind = async || {
        let reads = [(); 3].map(|()| fixture.read("a", 1));
        tokio::time::sleep(Duration::from_millis(400)).await;
        reads.iter().for_each(JoinHandle::abort);
    };
    fixture.block_connection(behind).await.abort();
    // One that was only queued would begin to wait a moment after the one before it had ended.
    let mut quiet = 0;
    eventually("no read waits", async || {
        quiet = if fixture.waiting().await == 0 {
            quiet + 1
        } else {
            0
        };
        quiet == 20
    })
    .await;
}

#[tokio::test]
async fn each_read_gets_its_own_row_or_failure_and_a_lost_connection_costs_none() {
    let fixture = Fixture::new().await;
    let first = fixture
        .block_connection(async || fixture.expect("a", 2).await)
        .await;
    fixture.unlock().await;
    first.await.unwrap();

    let burst = || join_all((1..=16).map(|id| fixture.expect(["a", "b"][id % 2], id)));
    let cut = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE datname = current_database() AND application_name = 'caprail'";
    for round in 0..20 {
        for _ in 0..40 {
            fixture.expect("a", 2).await;
        }
        let disturbance = async {
            if round % 2 == 0 {
                fixture
                    .read("a", 0)
                    .await
                    .unwrap()
                    .expect_error(400, "out of the range");
            } else {
                fixture.locker.batch_execute(cut).await.unwrap();
            }
        };
        tokio::join!(burst(), disturbance, burst());
    }
}
