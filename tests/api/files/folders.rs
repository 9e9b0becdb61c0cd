//! Folders as tables, the bounds of a source, tenants, and files that change.

use std::sync::Arc;

use caprail_tests::manifests::{self, READS};
use caprail_tests::{Launch, eventually, jwt};
use datafusion::arrow::array::{Int32Array, Int64Array, StringArray};
use serde_json::json;

use super::{entity, parquet, raw_rows, serve, warnings_of};

#[tokio::test]
async fn a_folder_is_one_table_with_the_columns_of_all_its_files_and_of_its_subfolders() {
    let old = parquet(vec![("id", Arc::new(Int32Array::from(vec![1])))]);
    let new = parquet(vec![
        ("note", Arc::new(StringArray::from(vec!["x"]))),
        ("id", Arc::new(Int64Array::from(vec![2]))),
    ]);
    let files: [(&str, &[u8]); 6] = [
        ("plays/year=2023/a.parquet", &old),
        ("plays/year=2024/b.parquet", &new),
        ("plays/_SUCCESS", b""),
        ("plays/.trash/c.parquet", &old),
        ("Café (2)/year=2023/a.csv", b"id\n1\n"),
        ("Café (2)/year=2024/b.csv", b"note;id\nx;2\n"),
    ];
    let key = || json!({"key": ["id"]});
    let server = serve(
        &files,
        vec![
            entity("plays", "plays", key()),
            entity("sheets", "Café (2)/", key()),
        ],
    )
    .await;
    for name in ["plays", "sheets"] {
        let rows = server.get(&format!("/t/rest/v1/{name}")).await.data();
        assert_eq!(
            rows,
            json!([{"id": 1, "note": null, "year": 2023}, {"id": 2, "note": "x", "year": 2024}]),
            "{name}"
        );
        assert_eq!(
            server
                .get(&format!("/t/rest/v1/{name}?filter[year][gt]=2023"))
                .await
                .column("id"),
            json!([2])
        );
    }
}

#[tokio::test]
async fn each_file_of_a_folder_is_read_whatever_its_name_or_is_reported() {
    let part = |id| parquet(vec![("id", Arc::new(Int64Array::from(vec![id])))]);
    let (first, second) = (part(1), part(2));
    let pointer = b"version https://git-lfs.github.com/spec/v1\noid sha256:0f\nsize 9\n";
    let files: &[(&str, &[u8])] = &[
        ("hive/000000_0", &first),
        ("hive/000001_0", b""),
        ("hive/b.parquet", &second),
        ("hive/README", b"Made each night"),
        ("unload/0000_part_00", b"1\x01a\n"),
        ("unload/0001_part_00", b"2\x01b\n"),
        ("stream/events-1", b"{\"id\":1}\n"),
        ("stream/events-2", b"[{\"id\":2}]"),
        ("plain/a.txt", b"id\n1\n"),
        ("plain/b.txt", b"id\n2\n"),
        ("spare/a.csv", b"id\n1\n2\n"),
        ("spare/b.dat", b"id\n3\n"),
        ("spare/about.md", b"# About"),
        ("note/a.csv", b"id\n1\n"),
        ("note/TODO", b"ask for March\n"),
        ("book/a.csv", b"id\n1\n"),
        ("book/b.xls", b"?"),
        ("avro/0", b"Obj\x01\x04\x14avro.codec"),
        ("pointer/a.parquet", &first),
        ("pointer/b.parquet", pointer),
    ];
    let read = ["hive", "unload", "stream", "plain", "spare"];
    let refused = [
        (
            "note",
            "'note/TODO' has no column of the folder's other files",
        ),
        ("book", "'book/b.xls' is in a format that is not read"),
        ("avro", "'avro/0' is Avro"),
        ("pointer", "'pointer/b.parquet' is a pointer of Git LFS"),
    ];
    let of = |name| match name {
        "unload" => entity(name, name, json!({"csv": {"columns": ["id", "tag"]}})),
        _ => entity(name, name, json!({})),
    };
    let names = read.into_iter().chain(refused.map(|(name, _)| name));
    let server = serve(files, names.map(of).collect()).await;
    for name in read {
        let ids = raw_rows(&server, &format!("{name}?fields=id")).await;
        assert_eq!(ids, r#"[{"id":1},{"id":2}]"#, "{name}");
    }
    for (name, cause) in refused {
        server.expect_load_error(name, &[cause]).await;
    }
    let warnings = server.admin("/status").await.json()["warnings"].clone();
    assert_eq!(warnings.as_array().unwrap().len(), 1, "{warnings}");
    assert!(
        warnings_of(&server, "spare/b.dat")
            .await
            .contains("left out")
    );
}

#[tokio::test]
async fn a_table_cannot_lie_outside_its_source() {
    let launch = Launch::new("")
        .file("secret.csv", "word\nhush\n")
        .file("data/open.csv", "word\nhello\n");
    let folder = launch.folder();
    std::os::unix::fs::symlink(folder.join("secret.csv"), folder.join("data/out.csv")).unwrap();
    std::os::unix::fs::symlink("open.csv", folder.join("data/within.csv")).unwrap();
    let absolute = folder.join("secret.csv").display().to_string();
    let tables = [
        ("up", "../secret.csv"),
        ("absolute", &absolute),
        ("linked", "out.csv"),
        ("within", "within.csv"),
    ];
    let entities = tables.map(|(name, table)| entity(name, table, json!({})));
    let server = launch
        .file(
            "manifests.yaml",
            super::manifests(json!({"path": "data"}), entities.into()),
        )
        .start()
        .await;
    for name in ["up", "absolute", "linked"] {
        server
            .expect_load_error(name, &["inside the source's folder"])
            .await;
        assert!(
            !server
                .get(&format!("/t/rest/v1/{name}"))
                .await
                .text
                .contains("hush")
        );
    }
    assert_eq!(raw_rows(&server, "within").await, r#"[{"word":"hello"}]"#);
}

#[tokio::test]
async fn a_wrong_name_or_format_is_reported_with_the_fix() {
    let files: [(&str, &[u8]); 4] = [
        ("plays.csv", b"a\n1\n"),
        ("book.xlsx", b"PK"),
        ("mixed/a.csv", b"a\n1\n"),
        ("mixed/b.ndjson", b"{}"),
    ];
    let tables = [
        ("slip", "palys.csv"),
        ("bare", "plays"),
        ("book", "book.xlsx"),
        ("mixed", "mixed"),
    ];
    let server = serve(
        &files,
        tables
            .map(|(name, table)| entity(name, table, json!({})))
            .into(),
    )
    .await;
    server
        .expect_load_error(
            "slip",
            &["no file 'palys.csv'", "did you mean 'plays.csv'?"],
        )
        .await;
    server
        .expect_load_error("bare", &["did you mean 'plays.csv'?"])
        .await;
    server
        .expect_load_error("book", &["'book.xlsx' is not a workbook"])
        .await;
    server
        .expect_load_error(
            "mixed",
            &["'mixed/a.csv' and 'mixed/b.ndjson' differ in format"],
        )
        .await;
}

#[tokio::test]
async fn a_changed_file_is_served_with_no_restart() {
    let server = serve(
        &[("a.csv", b"id\n1\n")],
        vec![entity("a", "a.csv", json!({}))],
    )
    .await;
    let serves = async |rows| {
        eventually("the new rows", async || {
            server.get("/t/rest/v1/a").await.json()["data"] == rows
        })
        .await
    };
    serves(json!([{"id": 1}])).await;
    server.write("data/a.csv", "id\n2\n");
    serves(json!([{"id": 2}])).await;
    server.write("data/a.csv", "id,name\nx,y\n");
    serves(json!([{"id": "x", "name": "y"}])).await;

    server.write("data/a.csv", "id,name\nx,\"y\n");
    eventually("the error is reported", async || {
        server.load_error("a").await.is_some()
    })
    .await;
    let rejection = server.get("/t/rest/v1/a").await;
    assert!(
        rejection.status != 200 && !rejection.text.contains("a.csv"),
        "{rejection:?}"
    );
    server.write("data/a.csv", "id\n3\n");
    serves(json!([{"id": 3}])).await;
}

#[tokio::test]
async fn a_tenant_sees_only_its_own_rows_of_a_file() {
    let notes = entity(
        "notes",
        "notes.csv",
        json!({"key": ["id"], "tenantColumn": "owner"}),
    );
    let mut all = manifests::open(
        json!({"sources": [{"name": "lake", "files": {"path": "."}}], "entities": [notes]}),
        READS,
    );
    manifests::spec(&mut all, "Capability", "t")["auth"] = json!({"jwt": jwt::auth()});
    all.push(jwt::secret());
    let server = Launch::new(&manifests::join(&all))
        .file("notes.csv", "id,owner\n1,o'hara\n2,O'Hara\n3,\n4,acme\n")
        .start()
        .await;
    let get = |path: &str| {
        server
            .get(&format!("/t/rest/v1/notes{path}"))
            .bearer(&jwt::token("o'hara", ""))
    };
    assert_eq!(get("").await.data(), json!([{"id": 1}]));
    assert_eq!(get("?metrics=count()").await.data(), json!([{"count": 1}]));
    get("/4").await.expect_error(404, "NOT_FOUND");
}
