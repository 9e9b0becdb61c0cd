//! A file's lines, in whatever encoding and with whatever line ends it was saved.

use std::io::Read;

use caprail_model::{Error, Result};
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::compression::unreadable;
use super::{FilePosition, excerpt};

/// The most bytes of one row.
pub(super) const ROW_BYTES: usize = 16 << 20;

const BLOCK: usize = 64 << 10;

#[derive(Clone)]
pub(super) struct Line {
    pub number: usize,
    pub text: String,
    /// As it is written. Empty at the end of the file.
    pub end: &'static str,
}

pub(super) struct Lines<'a> {
    pub file: &'a str,
    bytes: Box<dyn Read + 'a>,
    declared: Option<&'static Encoding>,
    decoder: Option<Decoder>,
    text: String,
    /// How much of `text` has been given out.
    taken: usize,
    end: Option<End>,
    line: usize,
}

#[derive(Clone, Copy)]
enum End {
    OfFile,
    /// The bytes that follow are not of the encoding, and are likely of this one.
    Malformed(&'static Encoding),
}

impl<'a> Lines<'a> {
    /// A byte-order mark overrules `encoding`.
    pub fn new(file: &'a str, bytes: impl Read + 'a, encoding: Option<&str>) -> Result<Self> {
        let named = |label: &str| {
            let known = Encoding::for_label_no_replacement(
                label
                    .replace("cp932", "shift_jis")
                    .replace("cp949", "euc-kr")
                    .as_bytes(),
            );
            known.ok_or_else(|| Error::bad_request(format!("csv.encoding '{label}' is unknown; use a name such as utf-8, utf-16le or windows-1252")))
        };
        let declared = encoding.map(named).transpose()?;
        Ok(Self {
            file,
            bytes: Box::new(bytes),
            declared,
            decoder: None,
            text: String::new(),
            taken: 0,
            end: None,
            line: 0,
        })
    }

    pub fn next(&mut self) -> Result<Option<Line>> {
        let mut searched = 0;
        loop {
            let rest = &self.text[self.taken..];
            let (length, end) = match (
                line_end(&rest[searched..]).map(|at| at + searched),
                self.end,
            ) {
                (Some(at), _) if rest[at..].starts_with("\r\n") => (at, "\r\n"),
                (Some(at), _) if rest[at..].starts_with('\n') => (at, "\n"),
                // A line feed may yet follow a carriage return.
                (Some(at), end) if end.is_some() || &rest[at..] != "\r" => (at, "\r"),
                (None, Some(End::OfFile)) if rest.is_empty() => return Ok(None),
                (None, Some(End::OfFile)) => (rest.len(), ""),
                (None, Some(End::Malformed(likely))) => return Err(self.malformed(likely)),
                (found, _) => {
                    searched = found.unwrap_or(rest.len());
                    self.fill()?;
                    continue;
                }
            };
            let text = rest[..length].to_owned();
            (self.taken, self.line) = (self.taken + length + end.len(), self.line + 1);
            let number = self.line;
            return Ok(Some(Line { number, text, end }));
        }
    }

    /// The next character that is not whitespace. It stays unread.
    pub fn first_character(&mut self) -> Result<Option<char>> {
        loop {
            match self.text[self.taken..].trim_start().chars().next() {
                None if self.end.is_none() => self.fill()?,
                found => return Ok(found),
            }
        }
    }

    /// Some more of the text, whatever its lines are.
    pub fn next_block(&mut self) -> Result<Option<&str>> {
        while self.taken == self.text.len() {
            match self.end {
                Some(End::OfFile) => return Ok(None),
                Some(End::Malformed(likely)) => return Err(self.malformed(likely)),
                None => self.fill()?,
            }
        }
        let block = &self.text[std::mem::replace(&mut self.taken, self.text.len())..];
        self.line += block.matches('\n').count();
        Ok(Some(block))
    }

    fn fill(&mut self) -> Result<()> {
        self.text.drain(..std::mem::take(&mut self.taken));
        if self.text.len() > ROW_BYTES {
            return Err(self.position().error(format!(
                "the line is longer than the limit of {} MiB; write one row a line",
                ROW_BYTES >> 20
            )));
        }
        let mut block = Vec::with_capacity(BLOCK);
        let read = self
            .bytes
            .by_ref()
            .take(BLOCK as u64)
            .read_to_end(&mut block);
        read.map_err(|cause| unreadable(self.file, cause))?;
        let encoding = self.declared.unwrap_or(match block.as_slice() {
            [1..=127, 0, _, 0, ..] => UTF_16LE,
            [0, 1..=127, 0, _, ..] => UTF_16BE,
            _ => UTF_8,
        });
        let (decoder, last) = (
            self.decoder.get_or_insert_with(|| encoding.new_decoder()),
            block.len() < BLOCK,
        );
        self.text.reserve(
            decoder
                .max_utf8_buffer_length_without_replacement(block.len())
                .unwrap_or(4 * BLOCK),
        );
        self.end = match decoder
            .decode_to_string_without_replacement(&block, &mut self.text, last)
            .0
        {
            DecoderResult::InputEmpty => last.then_some(End::OfFile),
            DecoderResult::Malformed(..) | DecoderResult::OutputFull => {
                let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
                // A block may start in the middle of a character, and a line does not.
                let start = block.iter().position(|byte| *byte == b'\n');
                detector.feed(&block[start.filter(|_| self.line > 0).unwrap_or(0)..], last);
                Some(End::Malformed(detector.guess(None, Utf8Detection::Deny)))
            }
        };
        Ok(())
    }

    fn malformed(&self, likely: &'static Encoding) -> Error {
        let before = self.text.rsplit(['\n', '\r']).next().unwrap_or_default();
        let near = &before[before.char_indices().rev().nth(29).map_or(0, |(at, _)| at)..];
        let encoding = self
            .decoder
            .as_ref()
            .map_or(UTF_8, Decoder::encoding)
            .name();
        self.position().error(format!(
            "the text after {} is not {encoding}; save the file as UTF-8, or set csv.encoding to its code page, which is likely {}",
            excerpt(near),
            likely.name().to_ascii_lowercase()
        ))
    }

    fn position(&self) -> FilePosition<'_> {
        FilePosition {
            file: self.file,
            line: self.line + 1,
        }
    }
}

/// Two searches for a byte are much faster than one for either of two characters.
fn line_end(text: &str) -> Option<usize> {
    let feed = text.find('\n');
    text[..feed.unwrap_or(text.len())].find('\r').or(feed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_end_or_a_character_may_straddle_two_blocks() {
        for padding in BLOCK - 4..BLOCK + 2 {
            let first = format!("{}é", "x".repeat(padding));
            let text = format!("{first}\r\nb\rc\n\nd");
            let mut lines = Lines::new("t.csv", text.as_bytes(), None).unwrap();
            let read = std::iter::from_fn(|| lines.next().unwrap());
            let read = Vec::from_iter(read.map(|line| (line.number, line.text + line.end)));
            assert_eq!(
                read,
                [
                    (1, first + "\r\n"),
                    (2, "b\r".into()),
                    (3, "c\n".into()),
                    (4, "\n".into()),
                    (5, "d".into())
                ]
            );
        }
    }
}
