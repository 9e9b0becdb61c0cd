//! gzip and zstd, and the limit on what a table's files may unpack to.

use std::io::{self, Read};

use caprail_model::{Error, Result};
use flate2::read::MultiGzDecoder;
use tokio::runtime::Handle;

use crate::files::store::File;

/// A table may unpack to this many bytes, and [`RATIO`] more for each byte of its files.
const BASE_BYTES: u64 = 32 << 20;
const RATIO: u64 = 200;

const MAGIC_BYTES: u64 = 4;

#[derive(Clone, Copy)]
pub(in crate::files) enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // pzstd starts with a frame that is to be skipped.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    pub fn decoder<'a>(self, bytes: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
        Ok(match self {
            Self::Gzip => Box::new(MultiGzDecoder::new(bytes)),
            Self::Zstd => Box::new(zstd::Decoder::new(bytes)?),
        })
    }
}

/// A file's bytes, decompressed if they are compressed.
pub(super) fn open(file: &File) -> Result<Box<dyn Read>> {
    let (mut rest, mut head) = (file.reader(), Vec::new());
    let read = rest.by_ref().take(MAGIC_BYTES).read_to_end(&mut head);
    read.map_err(|cause| unreadable(&file.name, cause))?;
    let compression = Compression::of(&head);
    let bytes = io::Cursor::new(head).chain(rest);
    match compression {
        Some(compression) => {
            (compression.decoder(bytes)).map_err(|cause| unreadable(&file.name, cause))
        }
        None => Ok(Box::new(bytes)),
    }
}

/// The store's own error, or else that of a decoder.
pub(super) fn unreadable(file: &str, cause: io::Error) -> Error {
    cause.downcast().unwrap_or_else(|cause| {
        Error::bad_request(format!(
            "'{file}' is damaged or cut off ({cause}); write it again"
        ))
    })
}

/// The bytes that a table's files may still unpack to.
pub(super) struct Allowance(u64);

impl Allowance {
    pub fn of(files: &[File]) -> Self {
        let bytes: u64 = files.iter().map(|file| file.meta.size).sum();
        Self(bytes.saturating_mul(RATIO).saturating_add(BASE_BYTES))
    }

    /// Decompresses a file of text only to count its bytes, which is far quicker than to parse them.
    pub fn check_text(&mut self, file: &File) -> Result<()> {
        let head = Handle::current().block_on(file.read(0..MAGIC_BYTES.min(file.meta.size)))?;
        if Compression::of(&head).is_some() {
            self.count(&file.name, open(file)?)?;
        }
        Ok(())
    }

    /// Reads to the end, since the sizes that a file declares may be false.
    pub fn count(&mut self, file: &str, bytes: impl Read) -> Result<u64> {
        let count = io::copy(&mut bytes.take(self.0.saturating_add(1)), &mut io::sink());
        let count = count.map_err(|cause| unreadable(file, cause))?;
        self.spend(file, count).map(|()| count)
    }

    pub fn spend(&mut self, file: &str, bytes: u64) -> Result<()> {
        self.0 = self.0.checked_sub(bytes).ok_or_else(|| {
            Error::bad_request(format!(
                "'{file}' unpacks to more than the limit of {} MiB plus {RATIO} times its table's size; \
                 save it as Parquet, or as CSV without compression",
                BASE_BYTES >> 20
            ))
        })?;
        Ok(())
    }
}
