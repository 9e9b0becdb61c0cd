//! The rows of a JSON file: an array of objects, or one object on each line.

use caprail_model::{Result, Value};

use super::cell::Notation;
use super::lines::{Lines, ROW_BYTES};
use super::{ColumnNames, FilePosition, RowVisitor, excerpt};

pub(super) fn read(mut lines: Lines, names: &mut ColumnNames, visit: RowVisitor) -> Result<()> {
    let file = lines.file;
    let mut row = |line, text: &str| {
        let position = FilePosition { file, line };
        let record = match Value::from_json(text.as_bytes()) {
            Ok(Value::Record(record)) => record,
            other => {
                let cause = other
                    .err()
                    .map(|error| format!(" ({})", error.message.replace("line 1 ", "")))
                    .unwrap_or_default();
                return Err(position.error(format!(
                    "{} is not a JSON object{cause}; write one whole object on each line, or one array of objects",
                    excerpt(text)
                )));
            }
        };
        let mut cells = Vec::new();
        for (name, value) in *record {
            let at = names.index_of(&name, position)?;
            cells.extend((!value.is_null()).then_some((at, value)));
        }
        visit(names, position, Notation::Typed, cells)
    };
    if lines.first_character()? == Some('[') {
        return each_item(lines, row);
    }
    while let Some(line) = lines.next()? {
        if !line.text.trim().is_empty() {
            row(line.number, line.text.trim())?;
        }
    }
    Ok(())
}

/// Gives the line and the text of each item of an array, which may be all on one line, and holds only one at a time.
fn each_item(mut lines: Lines, mut visit: impl FnMut(usize, &str) -> Result<()>) -> Result<()> {
    let file = lines.file;
    let error = |line, what: &str| Err(FilePosition { file, line }.error(what));
    let (mut item, mut item_line, mut line) = (String::new(), 1, 1);
    let (mut depth, mut is_first, mut is_closed) = (0_usize, true, false);
    let (mut in_string, mut is_escaped) = (false, false);
    while let Some(block) = lines.next_block()? {
        for character in block.chars() {
            line += usize::from(character == '\n');
            match character {
                _ if is_escaped => is_escaped = false,
                '\\' if in_string => is_escaped = true,
                '"' if !is_closed => in_string = !in_string,
                _ if in_string => {}
                _ if character.is_whitespace() && item.is_empty() => continue,
                _ if is_closed => {
                    let what = "more follows the JSON array; write one array of objects, or one object on each line";
                    return error(line, what);
                }
                '[' if depth == 0 => {
                    depth = 1;
                    continue;
                }
                ',' | ']' if depth == 1 => {
                    is_closed = character == ']';
                    if item.is_empty() && !(is_closed && is_first) {
                        return error(line, "the JSON array has a comma too many; remove it");
                    }
                    if !item.is_empty() {
                        visit(item_line, item.trim_end())?;
                    }
                    item.clear();
                    is_first = false;
                    continue;
                }
                '[' | '{' => depth += 1,
                ']' | '}' if depth > 1 => depth -= 1,
                _ => {}
            }
            if item.is_empty() {
                item_line = line;
            }
            item.push(character);
        }
        if item.len() > ROW_BYTES {
            let limit = ROW_BYTES >> 20;
            return error(
                item_line,
                &format!("the item is longer than the limit of {limit} MiB"),
            );
        }
    }
    if is_closed {
        return Ok(());
    }
    error(
        item_line,
        "the JSON array is not closed after the item that starts here; export it again",
    )
}
