//! From a file's bytes to text, as editors and shells really save it.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::diagnostic::Diagnostic;

/// Reads UTF-8 and UTF-16, and gives lines that end in `\n`. A legacy code page is refused, not guessed.
pub fn decode(file: &Path, bytes: &[u8]) -> Result<String, Diagnostic> {
    let refuse =
        |line, cause: &str| Diagnostic::new(file, line, format!("{cause}; save the file as UTF-8"));
    let encoding = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            return Err(refuse(None, "the text is UTF-32"));
        }
        // Without a byte-order mark, YAML tells UTF-16 by the first character's zero byte.
        [0, ..] => UTF_16BE,
        [_, 0, ..] => UTF_16LE,
        _ => Encoding::for_bom(bytes).map_or(UTF_8, |(encoding, _)| encoding),
    };
    let (text, malformed) = encoding.decode_with_bom_removal(bytes);
    // Files that were joined keep their marks, at the start of a line.
    let text = text
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace("\n\u{feff}", "\n");
    if malformed {
        let line = text
            .lines()
            .position(|line| line.contains(char::REPLACEMENT_CHARACTER));
        return Err(refuse(
            line.map(|at| at + 1),
            &format!("the text is not valid {}", encoding.name()),
        ));
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(bytes: &[u8]) -> Result<String, String> {
        decode(Path::new("a.yaml"), bytes).map_err(|diagnostic| diagnostic.to_string())
    }

    #[test]
    fn every_unicode_form_gives_the_same_text() {
        let clean = "a: é𝄞\nb: 1\n";
        for saved in [
            clean.into(),
            format!("\u{feff}{clean}"),
            clean.replace('\n', "\r\n"),
            clean.replace('\n', "\r"),
        ] {
            let little: Vec<_> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<_> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                assert_eq!(decoded(bytes).as_deref(), Ok(clean), "{bytes:?}");
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_at_its_line() {
        assert_eq!(
            decoded(b"a: 1\nb: caf\xe9\n").unwrap_err(),
            "a.yaml:2: the text is not valid UTF-8; save the file as UTF-8"
        );
    }
}
