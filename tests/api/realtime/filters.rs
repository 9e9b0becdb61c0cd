//! A stream shows the rows that a list with the same filter does, byte for byte, whatever their types and collations.

use caprail_tests::{Database, Kind, Subscriber};
use serde_json::json;

use super::{Fixture, manifests_of};

const SHARED: &str = r#"
    INSERT INTO "Line Items" (id, "a.b", price, ratio, flag, day, at) VALUES
        (9007199254740992, 'apple', 0.10, 0.1, TRUE, '2024-02-29', '2024-03-01 06:30:00.123456'),
        (9007199254740993, 'Apple', 19.99, 0.30000000000000004, FALSE, '2024-03-01', '2024-03-01 00:00:00'),
        (3, 'apple ', 20, -1e300, NULL, NULL, '2024-03-02 00:00:00'),
        (4, 'Zebra 100% "it''s" \ 𝄞', -5.50, NULL, TRUE, '1999-12-31', NULL),
        (5, 'null', NULL, 2, FALSE, NULL, NULL),
        (6, NULL, 0, 0, NULL, NULL, NULL),
        (7, '', 1, 1, NULL, NULL, NULL);"#;

const FILTERS: &[&str] = &[
    "",
    "filter[id]=9007199254740993",
    "filter[id][gt]=3.5",
    "filter[id][in]=3,4,8",
    "filter[a.b]=apple",
    "filter[a.b][ne]=apple",
    "filter[a.b][in]=Apple,null",
    "filter[a.b][gt]=apple",
    "filter[a.b][lte]=APPLE",
    "filter[a.b][like]=pple",
    "filter[a.b][ilike]=APP%25",
    "filter[a.b][null]=true",
    "q=zebra",
    "filter[price]=0.1",
    "filter[price][ne]=20",
    "range[price]=(0,19.99]",
    "filter[price][lt]=19.99000000000000001",
    "filter[ratio]=0.1",
    "filter[ratio][gt]=0.3",
    "filter[flag]=true",
    "filter[flag][ne]=false",
    "filter[day][gte]=2024-02-29",
    "filter[at]=2024-03-01",
    "filter[at]=2024-03-01T12:00:00.123456%2B05:30",
    "filter[at][gt]=2024-03-01T06:30:00.1234559Z",
    "filter[blob][null]=false",
];

/// The columns of a database's own types, and values for them.
fn own(kind: Kind) -> (&'static str, &'static str) {
    match kind {
        Kind::Postgres => (
            r#""a.b" text COLLATE "und-x-icu", at timestamp, "blob" bytea, doc json, zoned timestamptz, single real,
               code char(4), tags text[], uid uuid, span interval"#,
            r#"SET TimeZone = 'Asia/Tokyo'; SET extra_float_digits = 0; SET IntervalStyle = sql_standard;
               UPDATE "Line Items" SET "blob" = '\x00ff', doc = '{"z": 1.10, "a": "é"}', zoned = '2024-03-01 12:00',
                   single = 0.1, code = 'ab', tags = '{a,NULL,"b c"}', span = '-1 day -2 hours',
                   uid = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11' WHERE id = 3"#,
        ),
        Kind::MariaDb | Kind::Mysql => (
            r#""a.b" VARCHAR(40) CHARACTER SET utf8mb4 COLLATE utf8mb4_general_ci, at DATETIME(6), "blob" BLOB,
               doc JSON, zoned TIMESTAMP NULL, single FLOAT, old VARCHAR(9) CHARACTER SET latin1, bits BIT(9),
               mood ENUM('sad', 'ok'), big BIGINT UNSIGNED, uid UUID, span TIME, spot POINT"#,
            r#"SET time_zone = '+09:00';
               UPDATE "Line Items" SET "blob" = x'00ff', doc = '{"z": 1.10, "a": "é"}', zoned = '2024-03-01 12:00',
                   single = 0.1, old = 'é', bits = 257, mood = 'ok', big = 18446744073709551615, span = '-26:00:01',
                   uid = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', spot = POINT(1, 2) WHERE id = 3"#,
        ),
        Kind::Sqlite => (
            r#""a.b" TEXT COLLATE NOCASE, at DATETIME, "blob" BLOB, doc JSON, loose, count INTEGER"#,
            r#"UPDATE "Line Items" SET "blob" = x'00ff', doc = '{"z": 1.10, "a": "é"}', loose = 'a', count = 'many'
               WHERE id = 3"#,
        ),
    }
}

async fn assert_streams_agree_with_lists(kind: Kind) {
    let (columns, values) = own(kind);
    let columns = match kind {
        Kind::Mysql => columns.replace("uid UUID", "uid CHAR(36)"),
        _ => columns.into(),
    };
    let table = format!(
        r#"CREATE TABLE "Line Items" (
            id BIGINT PRIMARY KEY, price DECIMAL(10,2), ratio DOUBLE PRECISION, flag BOOLEAN, day DATE, {columns}
        )"#
    );
    let database = Database::with(kind, &table).await;
    let items = json!({"name": "items", "source": "main", "table": "Line Items", "changes": {}});
    let manifests = manifests_of(&database, json!([items]));
    let fixture = Fixture::start(database, manifests).await;
    let open = async |query: &str| {
        Subscriber::open(fixture.server.get(&format!("/t/stream/v1/items?{query}"))).await
    };
    let mut streams = Vec::new();
    for filter in FILTERS {
        let mut stream = open(filter).await;
        stream.block().await;
        streams.push((filter, stream.last_id.clone(), stream));
    }
    fixture.database.run(&format!("{SHARED} {values}")).await;
    let mut lists = Vec::new();
    for filter in FILTERS {
        let list = fixture
            .server
            .get(&format!("/t/rest/v1/items?{filter}"))
            .accept("application/x-ndjson");
        let mut rows: Vec<_> = list
            .await
            .expect(200)
            .text
            .lines()
            .map(String::from)
            .collect();
        rows.sort();
        lists.push(rows);
    }
    // Each row that a stream showed is now deleted in it, which is how the stream's end is known.
    fixture.database.run(r#"DELETE FROM "Line Items""#).await;

    for ((filter, start, stream), listed) in streams.into_iter().zip(lists) {
        assert!(!listed.is_empty(), "{kind:?}: {filter} shows nothing");
        // One is evaluated as the changes come, and the other by the database, from the log.
        for mut stream in [stream, open(&format!("{filter}&after={start}")).await] {
            let mut shown = std::collections::HashMap::new();
            loop {
                let sent = stream.next().await;
                if sent.event == "delete" {
                    break;
                }
                shown.insert(sent.json()["id"].as_i64().expect(&sent.data), sent.data);
            }
            let mut shown: Vec<_> = shown.into_values().collect();
            shown.sort();
            assert_eq!(shown, listed, "{kind:?}: {filter}");
        }
    }
}

#[tokio::test]
async fn on_sqlite() {
    assert_streams_agree_with_lists(Kind::Sqlite).await;
}

#[tokio::test]
async fn on_postgres() {
    assert_streams_agree_with_lists(Kind::Postgres).await;
}

#[tokio::test]
async fn on_mariadb() {
    assert_streams_agree_with_lists(Kind::MariaDb).await;
}

#[tokio::test]
async fn on_mysql() {
    assert_streams_agree_with_lists(Kind::Mysql).await;
}

#[tokio::test]
async fn json_s_null_is_not_sql_s() {
    for (kind, ty) in [
        (Kind::Postgres, "json"),
        (Kind::Postgres, "jsonb"),
        (Kind::Mysql, "JSON"),
        (Kind::Sqlite, "JSON"),
    ] {
        let table = format!("CREATE TABLE items (id INTEGER PRIMARY KEY, doc {ty})");
        let database = Database::with(kind, &table).await;
        let items = json!({"name": "items", "source": "main", "table": "items", "changes": {}});
        let manifests = manifests_of(&database, json!([items]));
        let fixture = Fixture::start(database, manifests).await;
        let url = "/t/stream/v1/items?fields=id&filter[doc][null]=true";
        let mut stream = Subscriber::open(fixture.server.get(url)).await;
        let writes = "INSERT INTO items VALUES (1, 'null'), (2, NULL); UPDATE items SET doc = 'null' WHERE id = 2;
                      DELETE FROM items WHERE id = 1; INSERT INTO items VALUES (3, NULL)";
        fixture.database.run(writes).await;
        stream
            .expect(&[
                r#"create {"id":2}"#,
                r#"delete {"id":2}"#,
                r#"create {"id":3}"#,
            ])
            .await;
    }
}
