//! Each ordinary type reads the same at the top and in an expansion, finds its own row, and can be written back.

use caprail_tests::manifests::{self, WRITES};
use caprail_tests::{Database, Kind, Server};
use serde_json::json;

/// A declaration, a literal of it, and the JSON that the contract asks for.
type Case = (&'static str, &'static str, &'static str);

const POSTGRES_TYPES: &str = "
    CREATE TYPE mood AS ENUM ('sad', 'ok');
    CREATE DOMAIN price AS numeric(8, 3);
    CREATE DOMAIN moment AS timestamptz;
    CREATE TYPE pair AS (a int, b text);
    CREATE EXTENSION citext";

const POSTGRES: &[Case] = &[
    ("boolean", "true", "true"),
    ("smallint", "-7", "-7"),
    ("bigint", "-9223372036854775808", "-9223372036854775808"),
    (
        "numeric(40, 10)",
        "123456789012345678901234567890.0000000001",
        "123456789012345678901234567890.0000000001",
    ),
    ("numeric", "-0.00001200", "-0.00001200"),
    ("numeric", "100000000", "100000000"),
    ("price", "2.5", "2.500"),
    ("money", "12.30", "12.30"),
    ("real", "0.1", "0.1"),
    (
        "double precision",
        "0.30000000000000004",
        "0.30000000000000004",
    ),
    ("char(5)", "'ab'", r#""ab""#),
    ("citext", "'Tea'", r#""Tea""#),
    ("text", r#"'a "b" \ 𝄞'"#, r#""a \"b\" \\ 𝄞""#),
    ("mood", "'ok'", r#""ok""#),
    (
        "uuid",
        "'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'",
        r#""a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11""#,
    ),
    ("date", "'1899-12-31'", r#""1899-12-31""#),
    (
        "timestamp",
        "'2024-03-01 06:30:00.5'",
        r#""2024-03-01T06:30:00.500Z""#,
    ),
    (
        "timestamptz",
        "'1880-01-01 12:00:00+05:30'",
        r#""1880-01-01T06:30:00Z""#,
    ),
    (
        "moment",
        "'2024-03-01 12:00:00+09'",
        r#""2024-03-01T03:00:00Z""#,
    ),
    ("time", "'12:30:01'", r#""12:30:01""#),
    ("interval", "'1 day 2 hours'", r#""1 day 02:00:00""#),
    ("inet", "'192.0.2.0/24'", r#""192.0.2.0/24""#),
    ("point", "'(1,2)'", r#""(1,2)""#),
    ("int4range", "'[1,5)'", r#""[1,5)""#),
    ("pair", "'(1,x)'", r#""(1,x)""#),
    ("bytea", r"'\x00ff10'", r#""AP8Q""#),
    (
        "json",
        r#"'{"n":12345678901234567890.5}'"#,
        r#"{"n":12345678901234567890.5}"#,
    ),
    ("jsonb", "'[1]'", "[1]"),
    ("int[]", "'{{1,2},{3,NULL}}'", "[[1,2],[3,null]]"),
    (
        "text[]",
        r#"'{"a,b","\"",NULL,"NULL"}'"#,
        r#"["a,b","\"",null,"NULL"]"#,
    ),
    ("price[]", "'{1.5}'", "[1.500]"),
    ("mood[]", "'{sad,ok}'", r#"["sad","ok"]"#),
    (
        "timestamptz[]",
        "'{2024-03-01 12:00:00+09}'",
        r#"["2024-03-01T03:00:00Z"]"#,
    ),
];

const MARIADB: &[Case] = &[
    ("BOOLEAN", "TRUE", "true"),
    ("BIT(1)", "1", "true"),
    ("BIT(8)", "200", "200"),
    ("TINYINT", "-7", "-7"),
    ("INT(5) ZEROFILL", "42", "42"),
    (
        "BIGINT UNSIGNED",
        "18446744073709551615",
        "18446744073709551615",
    ),
    (
        "DECIMAL(40, 10)",
        "123456789012345678901234567890.0000000001",
        "123456789012345678901234567890.0000000001",
    ),
    ("FLOAT", "0.1", "0.1"),
    ("DOUBLE", "0.30000000000000004", "0.30000000000000004"),
    ("YEAR", "2024", "2024"),
    ("CHAR(5)", "'ab'", r#""ab""#),
    ("VARCHAR(9) CHARACTER SET latin1", "'né'", r#""né""#),
    ("TEXT", r#"'a "b" \ 𝄞'"#, r#""a \"b\" \\ 𝄞""#),
    ("ENUM('sad', 'ok')", "'ok'", r#""ok""#),
    ("SET('a', 'b')", "'a,b'", r#""a,b""#),
    (
        "UUID",
        "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'",
        r#""a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11""#,
    ),
    ("INET6", "'2001:db8::1'", r#""2001:db8::1""#),
    ("DATE", "'1899-12-31'", r#""1899-12-31""#),
    (
        "DATETIME(6)",
        "'2024-03-01 06:30:00.123456'",
        r#""2024-03-01T06:30:00.123456Z""#,
    ),
    // The server's zone is nine hours ahead.
    (
        "TIMESTAMP NULL",
        "'2024-03-01 12:00:00'",
        r#""2024-03-01T03:00:00Z""#,
    ),
    ("TIME", "'-100:30:01'", r#""-100:30:01""#),
    ("POINT", "POINT(1, 2)", r#""POINT(1 2)""#),
    ("VARBINARY(9)", "x'00ff10'", r#""AP8Q""#),
    ("BLOB", "x'00ff10'", r#""AP8Q""#),
    (
        "JSON",
        r#"'{"n":12345678901234567890.5}'"#,
        r#"{"n":12345678901234567890.5}"#,
    ),
];

const SQLITE: &[Case] = &[
    ("BOOLEAN", "1", "true"),
    ("BOOLEAN", "'false'", "false"),
    ("BIGINT", "-9223372036854775808", "-9223372036854775808"),
    ("NUMERIC(10,2)", "0.1 + 0.2", "0.30"),
    ("DECIMAL(10,2)", "3", "3.00"),
    ("NUMERIC", "9007199254740993", "9007199254740993"),
    ("REAL", "0.30000000000000004", "0.30000000000000004"),
    ("NVARCHAR(40)", r#"'a "b" \ 𝄞'"#, r#""a \"b\" \\ 𝄞""#),
    ("TEXT COLLATE NOCASE", "'Tea'", r#""Tea""#),
    ("DATE", "'2021-01-02 00:00:00'", r#""2021-01-02""#),
    (
        "DATETIME",
        "'2024-03-01T12:00:00.123456+05:30'",
        r#""2024-03-01T06:30:00.123456Z""#,
    ),
    ("TIMESTAMP", "1709274600", r#""2024-03-01T06:30:00Z""#),
    (
        "DATETIME",
        "julianday('2024-03-01 06:30:00')",
        r#""2024-03-01T06:30:00Z""#,
    ),
    ("TIME", "'12:30:01'", r#""12:30:01""#),
    ("BLOB", "x'00ff10'", r#""AP8Q""#),
    (
        "JSON",
        r#"'{"n":12345678901234567890.5}'"#,
        r#"{"n":12345678901234567890.5}"#,
    ),
    ("", "42", "42"),
    ("", "'loose'", r#""loose""#),
];

#[tokio::test]
async fn every_postgres_type_survives_the_round_trip() {
    round_trip(
        Database::with(Kind::Postgres, POSTGRES_TYPES).await,
        POSTGRES,
    )
    .await;
}

#[tokio::test]
async fn every_mariadb_type_survives_the_round_trip() {
    round_trip(Database::new(Kind::MariaDb).await, MARIADB).await;
}

#[tokio::test]
async fn every_sqlite_declaration_survives_the_round_trip() {
    round_trip(Database::new(Kind::Sqlite).await, SQLITE).await;
}

/// Row 1 holds the literals, and row 2, its child, only nulls.
async fn round_trip(database: Database, cases: &[Case]) {
    let columns: Vec<_> = cases
        .iter()
        .enumerate()
        .map(|(at, case)| format!("c{at} {}", case.0))
        .collect();
    let literals: Vec<_> = cases.iter().map(|case| case.1).collect();
    database
        .run(&format!(
            "CREATE TABLE things (id INTEGER PRIMARY KEY, up INTEGER, {});
             INSERT INTO things VALUES (1, NULL, {});
             INSERT INTO things (id, up) VALUES (2, 1)",
            columns.join(", "),
            literals.join(", ")
        ))
        .await;
    let relations = json!([
        {"name": "parent", "entity": "things", "join": {"up": "id"}},
        {"name": "children", "entity": "things", "join": {"id": "up"}},
    ]);
    let entity =
        json!({"name": "things", "source": "main", "table": "things", "relations": relations});
    let spec = json!({"sources": [database.source("main")], "entities": [entity]});
    let server = Server::start(&manifests::join(&manifests::open(spec, WRITES))).await;
    let things = "/t/rest/v1/things";

    let nested = server
        .get(&format!("{things}/1?expand=children.parent"))
        .await;
    nested.expect(200);
    let members: Vec<_> = cases
        .iter()
        .enumerate()
        .map(|(at, case)| format!(r#""c{at}":{}"#, case.2))
        .collect();
    let written = server
        .call("POST", things)
        .json_text(&format!(r#"{{"id":3,{}}}"#, members.join(",")))
        .await;
    written.expect(201);

    for (at, (declaration, _, expected)) in cases.iter().enumerate() {
        assert_eq!(
            nested.raw(&format!("/data/c{at}")),
            *expected,
            "{declaration}"
        );
        assert_eq!(
            nested.raw(&format!("/data/children/0/c{at}")),
            "null",
            "{declaration}"
        );
        assert_eq!(
            nested.raw(&format!("/data/children/0/parent/c{at}")),
            *expected,
            "{declaration}, nested"
        );
        assert_eq!(
            written.raw(&format!("/data/c{at}")),
            *expected,
            "{declaration}, written"
        );
        if expected.starts_with(['[', '{']) {
            continue;
        }
        let text =
            serde_json::from_str::<String>(expected).unwrap_or_else(|_| expected.to_string());
        let found = server
            .get(things)
            .query(&format!("filter[c{at}]"), &text)
            .await;
        assert_eq!(found.column("id"), json!([1, 3]), "{declaration}, filtered");
        assert_eq!(
            page_through(&server, &format!("{things}?sort=-c{at}&limit=1")).await,
            [1, 3, 2],
            "{declaration}, paged"
        );
    }
}

async fn page_through(server: &Server, list: &str) -> Vec<i64> {
    let (mut ids, mut page) = (Vec::new(), server.get(list).await);
    loop {
        ids.push(page.data()[0]["id"].as_i64().unwrap());
        match page.json()["page"]["next"].as_str() {
            Some(next) if ids.len() < 5 => page = server.get(list).query("after", next).await,
            _ => return ids,
        }
    }
}

#[tokio::test]
async fn equality_is_exact_where_the_column_is_not() {
    for (kind, setup, declaration) in [
        (Kind::Sqlite, "", "TEXT COLLATE NOCASE"),
        (Kind::Postgres, "CREATE EXTENSION citext;", "citext"),
        (Kind::MariaDb, "", "VARCHAR(9) CHARACTER SET utf8mb3"),
    ] {
        let script = format!(
            "{setup} CREATE TABLE items (id INTEGER PRIMARY KEY, name {declaration});
             INSERT INTO items VALUES (1, 'thé'), (2, 'THé'), (3, 'thé '), (4, 'the'), (5, 'THÉ')"
        );
        let database = Database::with(kind, &script).await;
        let server = super::serve_items(database.source("main")).await;
        for (operator, value, ids) in [
            ("eq", "thé", json!([1])),
            ("ne", "thé", json!([2, 3, 4, 5])),
            ("in", "THé,the,𝄞", json!([2, 4])),
            ("like", "TH%", json!([2, 5])),
            ("ilike", "%hÉ", json!([1, 2, 5])),
        ] {
            let found = server
                .get("/t/rest/v1/items")
                .query(&format!("filter[name][{operator}]"), value)
                .await;
            assert_eq!(found.column("id"), ids, "{kind:?} {operator}");
        }
        let groups = server
            .get("/t/rest/v1/items?group=name&metrics=count()")
            .await;
        assert_eq!(groups.column("count"), json!([1, 1, 1, 1, 1]), "{kind:?}");
    }
}

#[tokio::test]
async fn a_value_that_is_not_of_its_type_is_served_as_stored_and_stops_no_page() {
    for (kind, declaration, odd) in [
        (Kind::Sqlite, "DATETIME", "someday"),
        (Kind::Postgres, "timestamp", "infinity"),
    ] {
        let script = format!(
            "CREATE TABLE items (id INTEGER PRIMARY KEY, due {declaration});
             INSERT INTO items VALUES (1, '{odd}'), (2, '2024-01-01'), (3, '{odd}')"
        );
        let database = Database::with(kind, &script).await;
        let server = super::serve_items(database.source("main")).await;
        assert_eq!(server.get("/t/rest/v1/items/1").await.data()["due"], odd);
        assert_eq!(
            page_through(&server, "/t/rest/v1/items?sort=-due&limit=1").await,
            [1, 3, 2]
        );
    }
}

#[tokio::test]
async fn a_value_that_would_not_come_back_as_it_was_written_is_refused() {
    for (kind, declaration, value, cause) in [
        (
            Kind::Sqlite,
            "JSON",
            "123456789012345678901234567890",
            "15 significant digits",
        ),
        (
            Kind::Sqlite,
            "NUMERIC",
            "0.12345678901234567891",
            "15 significant digits",
        ),
        (
            Kind::MariaDb,
            "DECIMAL(5, 2)",
            "1.005",
            "at most 2 decimal places",
        ),
        (
            Kind::Postgres,
            "int[]",
            "[[[[[[[1]]]]]]]",
            "out of the range or form",
        ),
    ] {
        let database = Database::with(
            kind,
            &format!("CREATE TABLE items (id INTEGER PRIMARY KEY, v {declaration})"),
        )
        .await;
        let server = super::serve_items(database.source("main")).await;
        let response = server
            .call("POST", "/t/rest/v1/items")
            .json_text(&format!(r#"{{"id": 1, "v": {value}}}"#))
            .await;
        response.expect_error(422, cause).expect_error(422, "'v'");
    }
}
