//! The rows of a file with one JSON object on each line.

use caprail_model::{Result, Value};

use super::cell::Notation;
use super::lines::Lines;
use super::{ColumnNames, FilePosition, RowVisitor, excerpt};

pub(super) fn read(mut lines: Lines, names: &mut ColumnNames, visit: RowVisitor) -> Result<()> {
    while let Some((line, text)) = lines.next()? {
        let (position, text) = (
            FilePosition {
                file: lines.file,
                line,
            },
            text.trim(),
        );
        let record = match Value::from_json(text.as_bytes()) {
            Ok(Value::Record(record)) => record,
            _ if text.is_empty() => continue,
            _ if text.starts_with('[') => {
                return Err(position.error(
                    "this is a JSON array; write one object on each line, as `jq -c '.[]'` does",
                ));
            }
            other => {
                let cause = other
                    .err()
                    .map(|error| format!(" ({})", error.message.replace("line 1 ", "")))
                    .unwrap_or_default();
                return Err(position.error(format!(
                    "{} is not a JSON object{cause}; write one whole object on each line",
                    excerpt(text)
                )));
            }
        };
        let mut cells = Vec::new();
        for (name, value) in *record {
            let at = names.index_of(&name, position)?;
            cells.extend((!value.is_null()).then_some((at, value)));
        }
        visit(names, position, Notation::Json, cells)?;
    }
    Ok(())
}
