//! Text in gzip and zstd.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::json;

use super::{entity, raw_rows, serve, serve_each, stem};

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn zstd(bytes: impl Read) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

#[tokio::test]
async fn compressed_text_is_read_to_its_last_member_whatever_its_name() {
    let (csv, json) = (b"n\n1\n2\n".as_slice(), br#"[{"n":1},{"n":2}]"#.as_slice());
    let files = [
        ("one.csv.gz", gzip(csv)),
        ("two.JSON.ZST", zstd(json)),
        (
            "members.csv.gz",
            [gzip(&csv[..4]), gzip(&csv[4..])].concat(),
        ),
        (
            "frames.tsv.zst",
            [zstd(&csv[..4]), zstd(&csv[4..])].concat(),
        ),
        ("unmarked.csv", gzip(csv)),
        ("unpacked.csv.gz", csv.into()),
        ("athena.gz", gzip(json)),
    ];
    let server = serve_each(&files.clone().map(|(name, bytes)| (name, bytes, json!({})))).await;
    for (name, _) in files {
        assert_eq!(
            raw_rows(&server, stem(name)).await.as_bytes(),
            json,
            "{name}"
        );
    }
}

#[tokio::test]
async fn a_file_that_is_cut_off_or_unpacks_past_the_limit_is_refused() {
    let rows: String = (0..2000).map(|n| format!("{n}\n")).collect();
    let (whole_gzip, whole_zstd) = (gzip(rows.as_bytes()), zstd(rows.as_bytes()));
    let blanks = zstd(std::io::repeat(b'\n').take(20 << 20));
    let files: [(&str, &[u8]); 5] = [
        ("short.csv.gz", &whole_gzip[..whole_gzip.len() - 4]),
        ("short.csv.zst", &whole_zstd[..whole_zstd.len() - 4]),
        // It would unpack to 20 GiB.
        ("bomb.csv.zst", &blanks.repeat(1 << 10)),
        ("shared/a.csv.zst", &blanks),
        ("shared/b.csv.zst", &blanks),
    ];
    let cases = [
        ("gzip", "short.csv.gz", "is damaged or cut off"),
        ("zstd", "short.csv.zst", "is damaged or cut off"),
        (
            "bomb",
            "bomb.csv.zst",
            "more than the limit of 32 MiB plus 200 times",
        ),
        (
            "shared",
            "shared",
            "b.csv.zst' unpacks to more than the limit",
        ),
    ];
    let entities = cases.map(|(name, table, _)| entity(name, table, json!({})));
    let server = serve(&files, entities.into()).await;
    for (name, table, cause) in cases {
        server.expect_load_error(name, &[table, cause]).await;
    }
}
