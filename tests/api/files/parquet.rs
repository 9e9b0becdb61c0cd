//! Parquet's types, and files too large to be kept in memory.

use std::sync::Arc;

use caprail_tests::{Server, eventually};
use datafusion::arrow::array::*;
use datafusion::arrow::datatypes::{DataType, Field, Int8Type, Int32Type};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::data_type::{ByteArrayType, Int96Type};
use datafusion::parquet::file::properties::WriterProperties;
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::parser::parse_message_type;
use serde_json::json;

use super::{entity, raw_rows, serve};

/// A file with row groups of 50,000 rows.
pub fn parquet(columns: Vec<(&str, ArrayRef)>) -> Vec<u8> {
    parquet_in_groups(50_000, columns)
}

pub fn parquet_in_groups(rows: usize, columns: Vec<(&str, ArrayRef)>) -> Vec<u8> {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let properties = WriterProperties::builder()
        .set_max_row_group_row_count(Some(rows))
        .build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

#[tokio::test]
async fn every_type_is_served_as_a_database_would_serve_it() {
    let point = StructArray::from(vec![(
        Arc::new(Field::new("x", DataType::Int32, true)),
        Arc::new(Int32Array::from(vec![3])) as ArrayRef,
    )]);
    let file = parquet(vec![
        ("small", Arc::new(Int16Array::from(vec![-7]))),
        ("huge", Arc::new(UInt64Array::from(vec![u64::MAX]))),
        ("single", Arc::new(Float32Array::from(vec![0.1]))),
        (
            "money",
            Arc::new(
                Decimal128Array::from(vec![232_860])
                    .with_precision_and_scale(10, 2)
                    .unwrap(),
            ),
        ),
        (
            "at",
            Arc::new(
                TimestampMillisecondArray::from(vec![1_709_274_600_123])
                    .with_timezone("Asia/Tokyo"),
            ),
        ),
        (
            "clock",
            Arc::new(Time64MicrosecondArray::from(vec![3_600_000_000])),
        ),
        (
            "mood",
            Arc::new(DictionaryArray::<Int8Type>::from_iter(["ok"])),
        ),
        (
            "bytes",
            Arc::new(LargeBinaryArray::from_vec(vec![&[0, 1, 255]])),
        ),
        (
            "list",
            Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>([Some([
                Some(1),
                None,
            ])])),
        ),
        ("point", Arc::new(point)),
        ("a.b c", Arc::new(NullArray::new(1))),
    ]);
    let server = serve(
        &[("all.parquet", &file)],
        vec![entity("all", "all.parquet", json!({}))],
    )
    .await;
    let rows = concat!(
        r#"[{"small":-7,"huge":18446744073709551615,"single":0.1,"money":2328.60,"at":"2024-03-01T06:30:00.123Z","#,
        r#""clock":"01:00:00","mood":"ok","bytes":"AAH/","list":[1,null],"point":{"x":3},"a.b c":null}]"#,
    );
    assert_eq!(raw_rows(&server, "all").await, rows);
    assert_eq!(
        raw_rows(
            &server,
            "all?filter[single]=0.1&filter[money][gt]=2328.599&filter[mood]=ok"
        )
        .await,
        rows
    );
    assert_eq!(raw_rows(&server, "all?filter[money]=2328.601").await, "[]");
}

#[tokio::test]
async fn an_enum_and_the_timestamps_in_a_list_of_hive_are_served() {
    let schema = "message hive {
        required binary mood (ENUM);
        required group times (LIST) { repeated group bag { required int96 array_element; } }
    }";
    let schema = Arc::new(parse_message_type(schema).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut mood = group.next_column().unwrap().unwrap();
    let moods = mood.typed::<ByteArrayType>();
    moods.write_batch(&["glad".into()], None, None).unwrap();
    mood.close().unwrap();
    let mut times = group.next_column().unwrap().unwrap();
    // The Julian day of 9999-12-31.
    let last_day = [vec![0, 0, 5_373_484].into()];
    let days = times.typed::<Int96Type>();
    days.write_batch(&last_day, Some(&[1]), Some(&[0])).unwrap();
    times.close().unwrap();
    group.close().unwrap();
    let files = [("hive.parquet", &writer.into_inner().unwrap()[..])];
    let server = serve(&files, vec![entity("hive", "hive.parquet", json!({}))]).await;
    assert_eq!(
        raw_rows(&server, "hive").await,
        r#"[{"mood":"glad","times":["9999-12-31T00:00:00Z"]}]"#
    );
}

#[tokio::test]
async fn a_file_that_is_cut_off_is_reported_and_blocks_no_other() {
    let whole = parquet(vec![("id", Arc::new(Int64Array::from(vec![1])))]);
    let files = [
        ("whole.parquet", whole.as_slice()),
        ("cut.parquet", &whole[..whole.len() / 2]),
    ];
    let server = serve(
        &files,
        ["whole", "cut"]
            .map(|name| entity(name, &format!("{name}.parquet"), json!({})))
            .into(),
    )
    .await;
    server
        .expect_load_error("cut", &["'cut.parquet' is not a whole Parquet file"])
        .await;
    assert_eq!(raw_rows(&server, "whole").await, r#"[{"id":1}]"#);
}

const ROWS: i32 = 60_000;

/// Wide enough that the table is not kept in memory.
fn note(id: i32) -> String {
    format!("{id:x>400}")
}

async fn check_queries(server: &Server) {
    eventually("the file is read", async || {
        server.get("/t/rest/v1/big?limit=1").await.status == 200
    })
    .await;
    let ids = async |query: &str| {
        server
            .get(&format!("/t/rest/v1/big?{query}"))
            .await
            .column("id")
    };
    assert_eq!(
        ids("filter[id][in]=7,55000,3000000000").await,
        json!([7, 55_000])
    );
    assert_eq!(
        ids("range[id]=(49999,50001]").await,
        json!([50_000, 50_001])
    );
    assert_eq!(
        ids(&format!("filter[note]={}", note(59_999))).await,
        json!([59_999])
    );
    assert_eq!(
        ids("sort=-id&limit=2&offset=1").await,
        json!([ROWS - 1, ROWS - 2])
    );
    assert_eq!(
        raw_rows(server, "big?metrics=count(),avg(id)").await,
        r#"[{"count":60000,"avg_id":30000.5}]"#
    );
}

#[tokio::test]
async fn a_large_parquet_file_is_scanned_with_its_filters() {
    let (ids, notes) = (
        Int32Array::from_iter_values(1..=ROWS),
        StringArray::from_iter_values((1..=ROWS).map(note)),
    );
    let file = parquet(vec![("id", Arc::new(ids)), ("note", Arc::new(notes))]);
    check_queries(
        &serve(
            &[("big.parquet", &file)],
            vec![entity("big", "big.parquet", json!({"key": ["id"]}))],
        )
        .await,
    )
    .await;
}

#[tokio::test]
async fn a_large_csv_file_gives_the_same_results() {
    let file: String = ["id,note\n".into()]
        .into_iter()
        .chain((1..=ROWS).map(|id| format!("{id},{}\n", note(id))))
        .collect();
    check_queries(
        &serve(
            &[("big.csv", file.as_bytes())],
            vec![entity("big", "big.csv", json!({"key": ["id"]}))],
        )
        .await,
    )
    .await;
}

#[tokio::test]
async fn memory_does_not_grow_with_a_csv_file() {
    let peak = async |megabytes: usize| {
        let rows =
            (0..megabytes * 10).map(|id| format!("{id},{}\n", format!("x{id:07}").repeat(12_500)));
        let file: String = ["id,text\n".into()].into_iter().chain(rows).collect();
        let server = serve(
            &[("big.csv", file.as_bytes())],
            vec![entity("big", "big.csv", json!({"key": ["id"]}))],
        )
        .await;
        eventually("the file is read", async || {
            server.get("/t/rest/v1/big?fields=id&limit=1").await.status == 200
        })
        .await;
        assert_eq!(
            raw_rows(&server, "big?metrics=count()").await,
            format!(r#"[{{"count":{}}}]"#, megabytes * 10)
        );
        server.peak_memory()
    };
    let (small, large) = (peak(30).await, peak(100).await);
    assert!(
        large < small + (35 << 20),
        "{small} bytes for 30 MB, and {large} for 100 MB"
    );
}
