//! Rows as CSV (RFC 4180) that is safe to open in a spreadsheet.
//!
//! A null is an empty cell and empty text is `""`. The fields of a to-one relation get columns of their own; a
//! to-many relation is one cell of JSON.

use caprail_model::{Decimal, Name, Record, Result, Selection, Value};

use crate::field_path::PathRoot;

/// What a spreadsheet takes for the start of a formula.
const FORMULA: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

pub struct Columns(Vec<Column>);

struct Column {
    /// The position of the member in each row.
    member: usize,
    /// Its name, and then the names that lead into it.
    path: Vec<Name>,
}

impl Columns {
    pub fn new(root: PathRoot<'_>, members: &[Name], select: &Selection) -> Result<Self> {
        let mut columns = Vec::new();
        for (member, name) in members.iter().enumerate() {
            let paths = paths(root, name, select)?.into_iter();
            columns.extend(paths.map(|path| Column { member, path }));
        }
        Ok(Self(columns))
    }

    pub fn header(&self) -> Vec<u8> {
        let names: Vec<_> = self.0.iter().map(|it| it.path.join(".").into()).collect();
        let mut out = Vec::new();
        write_line(&mut out, names.iter());
        out
    }

    pub fn write(&self, out: &mut Vec<u8>, row: &Record) {
        let cells = self.0.iter().map(|column| column.cell(row));
        write_line(out, cells.map(|cell| cell.unwrap_or(&Value::Null)));
    }
}

impl Column {
    fn cell<'a>(&self, row: &'a Record) -> Option<&'a Value> {
        let member = row.values().get(self.member)?;
        self.path[1..]
            .iter()
            .try_fold(member, |value, name| match value {
                Value::Record(record) => record.get(name),
                _ => None,
            })
    }
}

/// The columns that one member of a record gives.
fn paths(root: PathRoot<'_>, member: &Name, select: &Selection) -> Result<Vec<Vec<Name>>> {
    let expansion = select.expand.iter().find(|it| it.alias == *member);
    let (inner, select) = match (
        expansion,
        root.action.relations.iter().find(|it| it.name == *member),
    ) {
        (Some(expansion), Some(relation)) if !relation.many => {
            (root.related(relation)?, &expansion.query.select)
        }
        _ => return Ok(vec![vec![member.clone()]]),
    };
    let mut all = Vec::new();
    for name in inner.members(select) {
        let paths = paths(inner, name, select)?.into_iter();
        all.extend(paths.map(|path| [member.clone()].into_iter().chain(path).collect()));
    }
    Ok(all)
}

fn write_line<'a>(out: &mut Vec<u8>, cells: impl Iterator<Item = &'a Value>) {
    let start = out.len();
    for (at, value) in cells.enumerate() {
        if at > 0 {
            out.push(b',');
        }
        if !value.is_null() {
            write_cell(out, &value.to_text());
        }
    }
    // Readers skip a blank line, which would lose the row.
    if out.len() == start {
        out.extend_from_slice(b"\"\"");
    }
    out.extend_from_slice(b"\r\n");
}

fn write_cell(out: &mut Vec<u8>, text: &str) {
    let is_negative = || text.starts_with('-') && Decimal::parse(text).is_some();
    let runs = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(FORMULA);
    let guard = if runs && !is_negative() { "'" } else { "" };
    // A semicolon or a tab separates cells in some locales, and so could start a formula in the middle of the text.
    if text.is_empty()
        || !guard.is_empty()
        || text.bytes().any(|byte| b",;\t\"\r\n".contains(&byte))
    {
        for part in ["\"", guard, &text.replace('"', "\"\""), "\""] {
            out.extend_from_slice(part.as_bytes());
        }
    } else {
        out.extend_from_slice(text.as_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(cells: &[Value]) -> String {
        let mut out = Vec::new();
        write_line(&mut out, cells.iter());
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn what_a_spreadsheet_would_run_stays_text() {
        let cells = ["=1+1", " @A1", "-2+3", "+47 22", "a;=b", "-5.5"].map(Value::from);
        let expected = r#""'=1+1","' @A1","'-2+3","'+47 22","a;=b",-5.5"#;
        assert_eq!(line(&cells).trim_end(), expected);
    }

    #[test]
    fn a_null_differs_from_empty_text_and_never_makes_a_blank_line() {
        let cells = [Value::Null, "".into(), "say \"a\"\n".into()];
        assert_eq!(line(&cells), ",\"\",\"say \"\"a\"\"\n\"\r\n");
        assert_eq!(line(&[Value::Null]), "\"\"\r\n");
    }
}
