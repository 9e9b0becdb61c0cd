//! Holds this build to what each release offered and stored. `tests/releases/README.md` says how to add a release.

mod calls;
mod client;
mod dump;
mod exchange;
mod flags;
mod scenario;
mod schemas;

use std::path::Path;

use caprail_tests::releases::Release;
use caprail_tests::{Database, Kind, Launch, Server, manifests};

use exchange::Exchange;

/// A server on a database, with a release's manifests.
struct Deployment {
    server: Server,
    _database: Database,
}

impl Deployment {
    /// Starts on what the release left in its database.
    async fn restore(release: &Release, kind: Kind) -> Self {
        let database = dump::restore(kind, &release.path(&file(kind, "dump.sql"))).await;
        let manifests = release.read(&file(kind, "manifests.yaml"));
        Self {
            server: serve(&manifests, &database).await,
            _database: database,
        }
    }
}

/// The database's address is kept out of the manifests, since the revision is a hash of them.
async fn serve(manifests: &str, database: &Database) -> Server {
    let launch = Launch::new(manifests).env("CAPRAIL_SECRET_DB_URL", &database.url);
    let folder = Path::new(&database.url).parent().unwrap().to_str().unwrap();
    match database.kind {
        Kind::Sqlite => launch.args(&["--data-dir", folder]).start().await,
        _ => launch.start().await,
    }
}

fn file(kind: Kind, name: &str) -> String {
    format!("{kind:?}/{name}").to_lowercase()
}

/// Stores data through the release, dumps the database, and then records requests to the restored dump.
async fn record(release: &Release, kind: Kind) {
    let manifests = manifests::join(&scenario::manifests(kind));
    let database = Database::with(kind, &scenario::schema(kind)).await;
    let bookmarks = scenario::store(&serve(&manifests, &database).await, kind).await;
    release.write(&file(kind, "manifests.yaml"), manifests);
    release.write(&file(kind, "dump.sql"), dump::of(&database).await);

    let first = Deployment::restore(release, kind).await;
    let exchanges = scenario::read_back(&first.server, kind, &bookmarks).await;
    let second = Deployment::restore(release, kind).await;
    let mut lines = String::new();
    for mut exchange in exchanges {
        exchange.mask_what_varies(&second.server).await;
        lines += &format!("{}\n", exchange.to_json());
    }
    release.write(&file(kind, "exchanges.ndjson"), lines);
}

async fn replay(kind: Kind) {
    if let Some(release) = Release::to_record() {
        record(&release, kind).await;
    }
    for release in Release::all() {
        let deployment = Deployment::restore(&release, kind).await;
        let (recording, mut breaks) = (file(kind, "exchanges.ndjson"), Vec::new());
        for (at, line) in release.read(&recording).lines().enumerate() {
            let exchange = Exchange::from_json(serde_json::from_str(line).unwrap());
            let mut found = exchange.replay(&deployment.server).await;
            found.extend(client::round_trips(&exchange));
            breaks.extend(found.iter().map(|it| format!("line {}: {it}", at + 1)));
        }
        release.assert_kept(&recording, &breaks);
    }
}

#[tokio::test]
async fn what_a_release_stored_in_sqlite_opens_and_its_requests_keep_their_responses() {
    replay(Kind::Sqlite).await;
}

#[tokio::test]
async fn what_a_release_stored_in_postgres_opens_and_its_requests_keep_their_responses() {
    replay(Kind::Postgres).await;
}

#[tokio::test]
async fn what_a_release_stored_in_mariadb_opens_and_its_requests_keep_their_responses() {
    replay(Kind::MariaDb).await;
}
