//! Whole results as Parquet and Arrow, read by pyarrow, pandas, Polars and DuckDB.

use caprail_tests::{Kind, Server, conformance, sql_actions};
use serde_json::{Value, json};

use super::exports::big_table;
use super::{Fixture, at};

const PARQUET: &str = "application/vnd.apache.parquet";
const ARROW: &str = "application/vnd.apache.arrow.stream";
const FORMATS: [(&str, &str); 2] = [(PARQUET, "parquet"), (ARROW, "arrows")];

/// The bytes that arrive, and whether they are all.
async fn download(server: &Server, path: &str, media_type: &str) -> (Vec<u8>, bool) {
    let mut response = server.get(&at(path)).accept(media_type).open().await;
    assert_eq!(response.status(), 200, "{path}");
    assert_eq!(response.headers()["content-type"], media_type);
    let mut bytes = Vec::new();
    loop {
        match response.chunk().await {
            Ok(Some(chunk)) => bytes.extend(chunk),
            end => return (bytes, end.is_ok()),
        }
    }
}

/// What the readers find in each export, first as Parquet and then as Arrow.
async fn read(server: &Server, paths: &[&str], whole: bool) -> Vec<Value> {
    let folder = tempfile::tempdir().unwrap();
    let mut readers = conformance::python("lake/export_readers.py");
    for (at, path) in paths.iter().enumerate() {
        for (media_type, extension) in FORMATS {
            let (bytes, ended) = download(server, path, media_type).await;
            assert_eq!(ended, whole, "{path} as {extension}");
            let file = folder.path().join(format!("{at}.{extension}"));
            std::fs::write(&file, bytes).unwrap();
            readers.arg(file);
        }
    }
    serde_json::from_str(&conformance::run(&mut readers).await).unwrap()
}

#[tokio::test]
async fn every_reader_finds_the_rows_of_the_json_in_exact_types() {
    let script = r#"
        CREATE TABLE items (id bigint PRIMARY KEY, parent_id bigint, price numeric(30,4), ratio float8, open boolean,
          name text, day date, at timestamptz, bytes bytea, tags int[], token uuid, free numeric, wide numeric(50,1),
          doc json, ends date, grid int[]);
        INSERT INTO items VALUES
          (9007199254740993, NULL, 12345678901234567890123456.7800, 0.1, true, '=é', '0001-01-01',
           '9999-12-31 23:59:59.999999Z', '\x00ff', '{1,NULL}', '0b7e4f52-93c1-4d0a-8f6e-5a2d1c3b4e5f', 1.50, 2,
           '"quoted"', '-infinity', '{{1},{2}}');
        INSERT INTO items (id, parent_id, price, name, tags) VALUES (2, 9007199254740993, -0.05, '', '{}');"#;
    let entities = json!([{"name": "items", "relations": [
        {"name": "parent", "entity": "items", "join": {"parent_id": "id"}},
        {"name": "children", "entity": "items", "join": {"id": "parent_id"}},
    ]}]);
    let fixture = Fixture::edited(Kind::Postgres, script, entities, |all| {
        let sql = json!({"query": "SELECT id, price, day FROM items ORDER BY id"});
        all.push(sql_actions::action("t", "report", sql, &[]));
    })
    .await;
    let price = "decimal128(30, 4)";
    let like_json = [
        (
            "items?fields=id,price,ratio,open,name,day,at,bytes,tags,token",
            format!(
                "int64; {price}; double; bool; string; date32[day]; timestamp[us, tz=UTC]; binary; list<item: int64>; string"
            ),
        ),
        (
            "items?fields=id,parent.price,children.id",
            format!("int64; struct<price: {price}>; list<item: struct<id: int64>>"),
        ),
        (
            "items?group=parent.name&metrics=count(),sum(id),sum(price),max(day)&sort=parent.name",
            "string; int64; decimal128(38, 0); decimal128(38, 4); date32[day]".into(),
        ),
        (
            "items?fields=id,price&filter[id]=0",
            format!("int64; {price}"),
        ),
        ("report", format!("int64; {price}; date32[day]")),
    ];
    let as_text = "items?fields=free,wide,doc&filter[open]=true";
    let mut due = Vec::new();
    for (path, types) in &like_json {
        let rows = fixture.get(&at(path)).await.raw("/data").to_owned();
        due.push((*path, rows, types.as_str()));
    }
    let texts = r#"[{"free":"1.50","wide":"2.0","doc":"\"quoted\""}]"#;
    due.push((as_text, texts.into(), "string; string; string"));
    let paths = Vec::from_iter(due.iter().map(|(path, ..)| *path));
    let found = read(&fixture, &paths, true).await;
    for ((path, rows, types), found) in due.iter().zip(found.chunks(2)) {
        let due = json!({"rows": vec![rows; 4], "types": Vec::from_iter(types.split("; "))});
        assert_eq!(found, [due.clone(), due], "{path}");
    }

    let folder = tempfile::tempdir().unwrap();
    let (bytes, _) = download(&fixture, "items?fields=ends&filter[open]=true", PARQUET).await;
    std::fs::write(folder.path().join("ends.parquet"), bytes).unwrap();
    let mut duckdb = conformance::python_program("python");
    let code =
        "import duckdb; print(duckdb.sql('SELECT ends::text FROM ends.parquet').fetchone()[0])";
    let ends = conformance::run(duckdb.args(["-c", code]).current_dir(&folder)).await;
    assert_eq!(ends.trim(), "-infinity");

    let grid = fixture.get(&at("items?fields=grid")).accept(ARROW).await;
    grid.expect_error(422, "field 'grid'");
}

#[tokio::test]
async fn a_value_that_its_column_cannot_hold_is_refused() {
    let script = "CREATE TABLE loose (id INTEGER PRIMARY KEY, n INTEGER, price NUMERIC(4,2));
                  INSERT INTO loose VALUES (1, 'many', 123.5);";
    let fixture = Fixture::new(Kind::Sqlite, script, json!([{"name": "loose"}])).await;
    for field in ["n", "price"] {
        let export = fixture.get(&at(&format!("loose?fields={field}")));
        let refusal = export.accept(PARQUET).await;
        refusal.expect_error(422, &format!("field '{field}'"));
    }
}

#[tokio::test]
async fn no_reader_takes_an_export_that_broke_off_for_a_whole_one() {
    let script = big_table(5)
        + "CREATE VIEW failing AS SELECT id, note, 1 / (90000 - id) AS ratio FROM big; ANALYZE";
    let entities = json!([{"name": "failing", "key": ["id"]}]);
    let fixture = Fixture::new(Kind::Postgres, &script, entities).await;
    for found in read(&fixture, &["failing"], false).await {
        assert_eq!(found["rows"], json!([null, null, null, null]));
    }
}

#[tokio::test]
async fn memory_does_not_grow_with_the_rows() {
    let script =
        big_table(5) + "CREATE VIEW noise AS SELECT id, randomblob(1000) AS bytes FROM big;";
    let entities = json!([{"name": "noise", "key": ["id"]}]);
    let fixture = Fixture::new(Kind::Sqlite, &script, entities).await;
    for (media_type, _) in FORMATS {
        download(&fixture, "noise?limit=20000", media_type).await;
        let before = fixture.peak_memory();
        let (bytes, whole) = download(&fixture, "noise", media_type).await;
        assert!(whole && bytes.len() > 90 << 20);
        let after = fixture.peak_memory();
        println!("{media_type}: a peak of {before} bytes, then of {after}");
        assert!(after < before + (40 << 20), "{media_type}");
    }
}
