//! The format of a table's files: by their extensions, and by their first bytes where those say nothing or mislead.

use std::io::Read;

use caprail_model::{Error, Result};
use caprail_sources::FileOptions;
use futures::{StreamExt, TryStreamExt, stream};

use super::listing::Listing;
use super::store::File;
use super::text::Compression;

/// The first bytes, by which a file is recognised. A pointer of Git LFS is shorter.
const HEAD_BYTES: u64 = 256;
/// Enough to hold the first block of a compressed file.
const COMPRESSED_HEAD_BYTES: u64 = 256 << 10;
const CONCURRENT_FETCHES: usize = 16;

const CONVERT: &str = "save it as Parquet or CSV";
const UNPACK: &str = "unpack it, or compress it with gzip or zstd";

/// What is not read: how it starts, what it is, and what to do about it.
const SIGNATURES: [(&[u8], &str, &str); 13] = [
    (
        b"version https://git-lfs",
        "a pointer of Git LFS, not the file itself",
        "fetch it with `git lfs pull`",
    ),
    (
        b"\xd0\xcf\x11\xe0",
        "an .xls workbook, or a workbook with a password",
        "save it as .xlsx without one, or export it as CSV",
    ),
    (b"Obj\x01", "Avro", CONVERT),
    (b"ARROW1\0", "an Arrow file", CONVERT),
    (b"SEQ\x06", "a Hadoop sequence file", CONVERT),
    (b"%PDF-", "a PDF document", CONVERT),
    (b"<?xml", "XML", CONVERT),
    (b"<!DOCTYPE html", "a web page", CONVERT),
    (b"<html", "a web page", CONVERT),
    (
        b"SQLite format 3\0",
        "a database",
        "serve it as a sqlite source",
    ),
    (b"BZh91AY", "compressed with bzip2", UNPACK),
    (b"\xfd7zXZ\0", "compressed with xz", UNPACK),
    (b"\xff\xfe\0\0", "in UTF-32", "save it as UTF-8"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Format {
    Parquet,
    Csv,
    /// An array of objects, or an object on each line.
    Json,
    Workbook,
}

/// What a file's name says of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum FileName {
    Format(Format),
    /// Data in a format that is not read, and what to do about it.
    Unsupported(&'static str),
    /// It has no extension, as Hive and Athena write.
    Bare,
    /// `.txt`, which may be a table or a note.
    PlainText,
    /// Documentation, a picture, a checksum or a lock.
    Auxiliary,
    Unknown,
}

impl FileName {
    pub fn of(path: &str) -> Self {
        const NOTES: [&str; 9] = [
            "readme",
            "license",
            "licence",
            "notice",
            "notes",
            "changelog",
            "manifest",
            "makefile",
            "dockerfile",
        ];
        let (stem, extension) = split(path);
        match extension.as_deref() {
            _ if stem.starts_with("~$") => Self::Auxiliary,
            None | Some("txt") if NOTES.iter().any(|note| stem.eq_ignore_ascii_case(note)) => {
                Self::Auxiliary
            }
            None => Self::Bare,
            Some("parquet" | "parq" | "pq") => Self::Format(Format::Parquet),
            Some("csv" | "tsv" | "tab") => Self::Format(Format::Csv),
            Some("ndjson" | "jsonl" | "json") => Self::Format(Format::Json),
            Some("xlsx" | "xlsm") => Self::Format(Format::Workbook),
            Some("txt") => Self::PlainText,
            Some("xls" | "xlsb" | "ods") => Self::Unsupported("save the workbook as .xlsx"),
            Some("orc" | "avro" | "arrow" | "feather") => Self::Unsupported(CONVERT),
            // Any other archive may be the one that its folder was unpacked from.
            Some("zip") if matches!(Self::of(stem), Self::Format(_)) => Self::Unsupported(UNPACK),
            Some("bz2" | "xz" | "lz4" | "snappy" | "deflate") => Self::Unsupported(UNPACK),
            Some("md" | "pdf" | "crc" | "md5" | "sha256" | "metadata" | "yaml" | "yml") => {
                Self::Auxiliary
            }
            Some("png" | "jpg" | "jpeg" | "gif" | "svg") => Self::Auxiliary,
            Some(_) => Self::Unknown,
        }
    }

    /// Whether a folder's table would lack rows without the file.
    pub fn is_data(self) -> bool {
        matches!(self, Self::Format(_) | Self::Unsupported(_) | Self::Bare)
    }
}

/// A file's name without its folders and its extensions, if it is a name that data has.
pub fn data_file_stem(path: &str) -> Option<&str> {
    FileName::of(path).is_data().then(|| split(path).0)
}

/// A file's stem, and its extension in small letters. That of gzip or zstd is part of neither.
pub(super) fn split(path: &str) -> (&str, Option<String>) {
    fn once(name: &str) -> (&str, Option<String>) {
        name.rsplit_once('.').map_or((name, None), |(stem, end)| {
            (stem, Some(end.to_ascii_lowercase()))
        })
    }
    match once(path.rsplit('/').next().unwrap_or(path)) {
        (stem, Some(end)) if ["gz", "gzip", "zst", "zstd"].contains(&end.as_str()) => once(stem),
        plain => plain,
    }
}

impl Format {
    /// The one format of all the files.
    pub async fn of(listing: &Listing, options: &FileOptions) -> Result<Self> {
        let formats = stream::iter(listing.files.clone())
            .map(Self::of_file)
            .buffered(CONCURRENT_FETCHES);
        let formats: Vec<_> = formats.try_collect().await?;
        let (format, first) = (formats[0], &listing.files[0].name);
        if let Some(at) = formats.iter().position(|other| *other != format) {
            let other = &listing.files[at].name;
            return Err(Error::bad_request(format!(
                "'{first}' and '{other}' differ in format; keep one format in a table's folder"
            )));
        }
        if options.sheet.is_some() && format != Self::Workbook {
            return Err(Error::bad_request(format!(
                "'{first}' is not a workbook; remove the entity's sheet"
            )));
        }
        Ok(format)
    }

    async fn of_file(file: File) -> Result<Self> {
        let refusal = |what: &str, fix: &str| {
            Err(Error::bad_request(format!(
                "'{}' is {what}; {fix}",
                file.name
            )))
        };
        let named = match FileName::of(&file.name) {
            FileName::Unsupported(fix) => return refusal("in a format that is not read", fix),
            FileName::Format(Self::Parquet) if file.meta.size > HEAD_BYTES => {
                return Ok(Self::Parquet);
            }
            FileName::Format(format) => Some(format),
            _ => None,
        };
        let head = head(&file).await?;
        let starts_with = |start: &[u8]| {
            (head.get(..start.len())).is_some_and(|own| own.eq_ignore_ascii_case(start))
        };
        if let Some((_, what, fix)) = SIGNATURES.iter().find(|(start, ..)| starts_with(start)) {
            return refusal(what, fix);
        }
        match (named, Self::of_content(&head)) {
            (Some(Self::Csv | Self::Json), Some(Self::Workbook)) => refusal(
                "a workbook or a ZIP archive, not text",
                "name it .xlsx, or export it as CSV",
            ),
            (Some(Self::Csv | Self::Json), Some(Self::Parquet)) => {
                refusal("Parquet, not text", "name it .parquet")
            }
            (Some(Self::Csv), Some(Self::Json)) => refusal("JSON, not CSV", "name it .json"),
            (Some(Self::Workbook), found) if found != named => refusal(
                "not a workbook",
                "give it the extension of its format, such as .csv",
            ),
            (Some(format), _) | (None, Some(format)) => Ok(format),
            (None, None) if head.starts_with(b"ORC") => refusal("ORC", CONVERT),
            (None, None) => refusal("not Parquet, a workbook or text", CONVERT),
        }
    }

    fn of_content(head: &[u8]) -> Option<Self> {
        // Hive separates cells with the byte 1, and UTF-16 has a zero beside each Latin letter.
        let is_binary = |byte: &u8| matches!(byte, 2..=8 | 14..=25);
        let is_wide = head.starts_with(b"\xff\xfe") || head.starts_with(b"\xfe\xff");
        let mut visible = head.iter().filter(|byte| byte.is_ascii_graphic());
        Some(match (head, visible.next(), visible.next()) {
            ([b'P', b'A', b'R', b'1', ..=0x1f, ..], ..) => Self::Parquet,
            ([b'P', b'K', 3, 4, ..], ..) => Self::Workbook,
            _ if !is_wide && head.iter().any(is_binary) => return None,
            (_, Some(b'{'), Some(b'"' | b'}')) | (_, Some(b'['), Some(b'{' | b']')) => Self::Json,
            _ => Self::Csv,
        })
    }
}

/// The first bytes of a file, decompressed.
async fn head(file: &File) -> Result<Vec<u8>> {
    let start = async |length: u64| file.read(0..length.min(file.meta.size)).await;
    let raw = start(HEAD_BYTES).await?;
    let Some(compression) = Compression::of(&raw) else {
        return Ok(raw.into());
    };
    let (raw, mut head) = (start(COMPRESSED_HEAD_BYTES).await?, Vec::new());
    // Damage is reported when the whole file is read.
    let _ = compression
        .decoder(raw.as_ref())
        .and_then(|decoder| decoder.take(HEAD_BYTES).read_to_end(&mut head));
    Ok(head)
}
