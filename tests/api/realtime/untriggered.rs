//! Changes for which a database fires no trigger, or shows a trigger no value.

use caprail_tests::manifests::resource;
use caprail_tests::{Database, DatabaseOptions, DatabaseServer, Kind, Subscriber};
use serde_json::json;

use super::{Fixture, NOTES, manifests_of, notes};

const PARTITIONED: &str = "
    CREATE TABLE note (id int PRIMARY KEY, tenant varchar(20) NOT NULL, stars int, secret text)
    PARTITION BY RANGE (id)";

impl Fixture {
    /// A stream that has had its snapshot.
    async fn follow(&self) -> Subscriber {
        let mut stream = self.subscribe("fields=id&snapshot=true").await;
        while stream.next().await.event != "ready" {}
        stream
    }

    /// Checks that `script` brings a reset, after which the stream has the rows that the table has.
    async fn expect_reset(&self, stream: &mut Subscriber, script: &str) {
        self.database.run(script).await;
        let stored = self.database.rows("SELECT id FROM note ORDER BY id").await;
        while stream.next().await.event != "reset" {}
        let mut held = Vec::new();
        loop {
            let sent = stream.next().await;
            match sent.event.as_str() {
                "ready" => break,
                "reset" => held.clear(),
                _ => held.push(sent.json()["id"].to_string()),
            }
        }
        assert_eq!(held, stored, "{:?}: {script}", self.database.kind);
    }

    /// Checks that `script` resets a stream that was away meanwhile. A new server looks at the catalog at once.
    async fn expect_reset_on_resuming(&mut self, script: &str) {
        let position = self.follow().await.last_id;
        self.server.process.signal(rustix::process::Signal::KILL);
        self.database.run(script).await;
        self.server = self.replica().await;
        let sent = self
            .subscribe(&format!("after={position}"))
            .await
            .next()
            .await;
        assert_eq!(sent.event, "reset", "{:?}: {script}", self.database.kind);
    }
}

#[tokio::test]
async fn a_change_to_a_postgres_partition_is_a_reset() {
    let script = format!(
        "{PARTITIONED};
         CREATE TABLE low PARTITION OF note FOR VALUES FROM (0) TO (10);
         CREATE TABLE high PARTITION OF note FOR VALUES FROM (10) TO (20) PARTITION BY RANGE (id);
         CREATE TABLE highest PARTITION OF high DEFAULT;
         INSERT INTO note (id, tenant) VALUES (1, 'demo'), (11, 'demo')"
    );
    let mut fixture = Fixture::on(Kind::Postgres, &script).await;
    let mut stream = fixture.follow().await;
    fixture.expect_reset(&mut stream, "TRUNCATE highest").await;
    for script in [
        "ALTER TABLE note DETACH PARTITION low",
        "ALTER TABLE note ATTACH PARTITION low FOR VALUES FROM (0) TO (10)",
        "DROP TABLE high",
    ] {
        fixture.expect_reset_on_resuming(script).await;
    }
    let mut stream = fixture.follow().await;
    fixture.database.run("DELETE FROM low").await;
    stream.expect(&[r#"delete {"id":1}"#]).await;
}

#[tokio::test]
async fn the_rows_of_a_table_that_inherits_are_streamed_for_as_long_as_it_does() {
    let script = format!(r#"{NOTES} CREATE TABLE "memo$$" (extra int) INHERITS (note)"#);
    let mut fixture = Fixture::on(Kind::Postgres, &script).await;
    let insert = |table: &str, id: i64| format!("INSERT INTO {table} VALUES ({id}, 'demo');");
    let mut stream = fixture.follow().await;
    fixture.database.run(&insert(r#""memo$$""#, 1)).await;
    stream.expect(&[r#"create {"id":1}"#]).await;
    for script in [
        r#"TRUNCATE "memo$$""#,
        "CREATE TABLE letter () INHERITS (note)",
        r#"ALTER TABLE "memo$$" NO INHERIT note"#,
    ] {
        fixture.expect_reset_on_resuming(script).await;
    }
    let mut stream = fixture.follow().await;
    let both = insert(r#""memo$$""#, 2) + &insert("letter", 3);
    fixture.database.run(&both).await;
    stream.expect(&[r#"create {"id":3}"#]).await;
}

#[tokio::test]
async fn what_postgres_changes_without_a_trigger_is_a_reset_and_maintenance_is_none() {
    let script = format!(
        "{NOTES} CREATE TYPE mood AS ENUM ('sad'); ALTER TABLE note ADD mood mood;
         INSERT INTO note (id, tenant, stars, mood) VALUES (1, 'demo', 1, 'sad')"
    );
    let mut fixture = Fixture::on(Kind::Postgres, &script).await;
    for script in [
        "ALTER TABLE note ALTER stars TYPE int USING stars * 2",
        "ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'",
        "ALTER TABLE note DISABLE TRIGGER ALL; DELETE FROM note; ALTER TABLE note ENABLE TRIGGER ALL",
    ] {
        fixture.expect_reset_on_resuming(script).await;
    }
    let position = fixture.follow().await.last_id;
    for script in ["VACUUM FULL ANALYZE note", "CREATE INDEX ON note (stars)"] {
        fixture.database.run(script).await;
    }
    fixture.server = fixture.replica().await;
    fixture.insert(2, 0).await;
    let mut stream = fixture
        .subscribe(&format!("fields=id&after={position}"))
        .await;
    stream.expect(&[r#"create {"id":2}"#]).await;
}

#[tokio::test]
async fn a_table_that_makes_way_for_another_is_no_longer_streamed() {
    for kind in Kind::ALL {
        let mut fixture = Fixture::notes(kind, |_| {}).await;
        let swap = format!("ALTER TABLE note RENAME TO old; {NOTES}");
        fixture.expect_reset_on_resuming(&swap).await;
        let mut stream = fixture.follow().await;
        let old = "INSERT INTO old (id, tenant) VALUES (1, 'demo')";
        fixture.database.run(old).await;
        fixture.insert(2, 0).await;
        stream.expect(&[r#"create {"id":2}"#]).await;
    }
}

#[tokio::test]
async fn a_truncation_on_mysql_is_a_reset() {
    for kind in [Kind::MariaDb, Kind::Mysql] {
        let script = format!(
            "{PARTITIONED} (PARTITION low VALUES LESS THAN (10), PARTITION high VALUES LESS THAN (20));
             INSERT INTO note (id, tenant) VALUES (1, 'demo'), (11, 'demo')"
        );
        let mut fixture = Fixture::on(kind, &script).await;
        for script in [
            "ALTER TABLE note TRUNCATE PARTITION low",
            "ALTER TABLE note DROP PARTITION low",
            "ALTER TABLE note REMOVE PARTITIONING",
        ] {
            fixture.expect_reset_on_resuming(script).await;
        }
        let mut stream = fixture.follow().await;
        fixture.expect_reset(&mut stream, "TRUNCATE note").await;
    }
}

#[tokio::test]
async fn the_rows_that_sqlite_replaces_are_deleted() {
    let tables = [
        "id INTEGER PRIMARY KEY, tenant TEXT, body TEXT, stars INTEGER, secret TEXT)",
        "id INT PRIMARY KEY, tenant TEXT, body TEXT, stars INTEGER, secret TEXT) WITHOUT ROWID",
    ];
    for (table, recursive) in [(tables[0], "OFF"), (tables[0], "ON"), (tables[1], "OFF")] {
        let script = format!(
            "CREATE TABLE note ({table};
             CREATE UNIQUE INDEX by_body ON note (body COLLATE NOCASE);
             INSERT INTO note (id, tenant, body) VALUES
                 (1, 'demo', 'a'), (2, 'demo', 'b'), (3, 'demo', 'c'), (4, 'demo', 'd'), (5, 'demo', 'e')"
        );
        let fixture = Fixture::on(Kind::Sqlite, &script).await;
        let mut stream = fixture.subscribe("fields=id,stars").await;
        let writes = format!(
            "PRAGMA recursive_triggers = {recursive};
             REPLACE INTO note (id, tenant) VALUES (1, 'other');
             INSERT OR IGNORE INTO note (id, tenant, body) VALUES (2, 'demo', 'c');
             INSERT INTO note (id, tenant) VALUES (2, 'demo') ON CONFLICT DO UPDATE SET stars = 1;
             REPLACE INTO note (id, tenant, body) VALUES (6, 'demo', 'B');
             UPDATE OR REPLACE note SET body = 'd' WHERE id = 3;
             INSERT OR IGNORE INTO note (id, tenant) VALUES (5, 'demo');
             DELETE FROM note WHERE id = 5;
             REPLACE INTO note (id, tenant, body) VALUES (3, 'demo', 'b');"
        );
        fixture.database.run(&writes).await;
        let events = [
            r#"delete {"id":1}"#,
            r#"update {"id":2,"stars":1}"#,
            r#"delete {"id":2}"#,
            r#"create {"id":6,"stars":null}"#,
            r#"delete {"id":4}"#,
            r#"update {"id":3,"stars":null}"#,
            r#"delete {"id":5}"#,
        ];
        stream.expect(&events).await;
        let mut both = [stream.next().await.data, stream.next().await.data];
        both.sort();
        assert_eq!(both, [r#"{"id":3}"#, r#"{"id":6}"#]);
        stream.expect(&[r#"create {"id":3,"stars":null}"#]).await;
    }
}

#[tokio::test]
async fn a_new_unique_index_on_sqlite_is_a_reset_and_is_then_followed() {
    let mut fixture = Fixture::notes(Kind::Sqlite, |_| {}).await;
    fixture.insert(1, 7).await;
    let index = "CREATE UNIQUE INDEX by_stars ON note (stars)";
    fixture.expect_reset_on_resuming(index).await;
    let mut stream = fixture.follow().await;
    let replace = "REPLACE INTO note (id, tenant, stars) VALUES (2, 'demo', 7)";
    fixture.database.run(replace).await;
    let events = [r#"delete {"id":1}"#, r#"create {"id":2}"#];
    stream.expect(&events).await;
}

#[tokio::test]
async fn an_insert_that_sqlite_ignores_affects_no_row() {
    let sql = "INSERT OR IGNORE INTO note (id, tenant) VALUES (1, :tenant)";
    let fixture = Fixture::notes(Kind::Sqlite, |all| {
        let spec =
            json!({"capability": "t", "sql": {"source": "main", "native": sql, "writes": true}});
        all.push(resource("Action", "add", spec));
    });
    let fixture = fixture.await;
    for affected in [1, 0, 0] {
        let response = fixture.server.post("/t/rest/v1/add", json!({})).await;
        let affected = format!(r#""affected":{affected}"#);
        assert!(
            response.expect(200).text.contains(&affected),
            "{response:?}"
        );
    }
}

#[tokio::test]
async fn a_virtual_column_has_its_value_in_rows_in_filters_and_as_the_tenant() {
    let options = DatabaseOptions {
        postgres_version: Some(18),
        ..DatabaseOptions::default()
    };
    let postgres = DatabaseServer::dedicated(Kind::Postgres, options).await;
    for kind in Kind::ALL {
        let database = match kind {
            Kind::Postgres => postgres.database().await,
            _ => Database::new(kind).await,
        };
        let table = "CREATE TABLE note (
            id int PRIMARY KEY, owner varchar(20), seq int, secret text,
            tenant varchar(20) GENERATED ALWAYS AS (lower(owner)) VIRTUAL,
            stars decimal(6, 1) GENERATED ALWAYS AS (id + seq / 3.0) VIRTUAL
        )";
        database.run(table).await;
        let all = manifests_of(&database, json!([notes()]));
        let mut fixture = Fixture::start(database, all).await;
        let mut stream = fixture.subscribe("fields=stars&filter[stars][gt]=2").await;
        let writes = "
            INSERT INTO note (id, owner, seq) VALUES (1, 'DEMO', 1), (2, 'OTHER', 9);
            UPDATE note SET seq = 4;
            UPDATE note SET seq = 0";
        fixture.database.run(writes).await;
        let events = [r#"create {"stars":2.3}"#, r#"delete {"id":1}"#];
        stream.expect(&events).await;
        if kind == Kind::Postgres {
            let other = "ALTER TABLE note ALTER stars SET EXPRESSION AS (seq * 10)";
            fixture.expect_reset_on_resuming(other).await;
            let mut stream = fixture.subscribe("fields=stars").await;
            fixture.database.run("UPDATE note SET seq = 2").await;
            stream.expect(&[r#"update {"stars":20.0}"#]).await;
        }
    }
}
