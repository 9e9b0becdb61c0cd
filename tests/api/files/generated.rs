//! Known tables in generated dialects, and the same files with random damage.

use caprail_tests::{Server, seed};
use chrono::{Days, NaiveDate};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use serde_json::{Map, Value, json};

use super::compressed::{gzip, zstd};
use super::{serve_each, stem};

const FILES: usize = 150;

const TEXTS: [&str; 14] = [
    "Ida",
    "Zoë",
    "two words",
    "Roe, Jo",
    "a;b",
    "x|y",
    "\"Big\" Joe",
    "7\" disc",
    "\"open",
    "one\ntwo",
    "one\r\ntwo",
    "tab\there",
    "#tag",
    "it's",
];

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Text,
    Integer,
    Amount,
    Date,
    Boolean,
}

#[derive(Clone, Copy, PartialEq)]
enum Quoting {
    Minimal,
    All,
    Backslash,
    None,
}

struct Dialect {
    delimiter: char,
    quoting: Quoting,
    decimal: char,
    group: &'static str,
    date: &'static str,
}

/// A file, the rows that were written to it, and the settings that say how.
struct Sample {
    name: String,
    bytes: Vec<u8>,
    rows: Value,
    csv: Value,
}

fn pick<T: Copy>(random: &mut StdRng, choices: &[T]) -> T {
    *choices.choose(random).unwrap()
}

impl Dialect {
    fn new(random: &mut StdRng, width: usize) -> Self {
        let (decimal, other) = pick(random, &[('.', ","), (',', ".")]);
        let quoting = [
            Quoting::Minimal,
            Quoting::All,
            Quoting::Backslash,
            Quoting::None,
        ];
        let delimiter = pick(random, &[',', ';', '\t', '|']);
        let may_be_bare = width > 1 && delimiter == '\t';
        Self {
            delimiter,
            quoting: pick(random, &quoting[..3 + usize::from(may_be_bare)]),
            decimal,
            group: pick(random, &["", " ", "\u{a0}", other]),
            date: pick(
                random,
                &["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y"],
            ),
        }
    }

    /// A value as it is served, and as it is written.
    fn cell(&self, random: &mut StdRng, kind: Kind) -> (Value, String) {
        match kind {
            Kind::Text => match pick(random, &TEXTS) {
                text if self.quoting == Quoting::None && text.contains(['\t', '\n']) => {
                    self.cell(random, kind)
                }
                text => (json!(text), text.into()),
            },
            Kind::Integer => {
                let number = random.random::<i64>() >> pick(random, &[0, 40, 56]);
                (json!(number), number.to_string())
            }
            Kind::Amount => {
                let (thousands, units) =
                    (random.random_range(0..3), random.random_range(100..1000));
                let (cents, group) = (pick(random, &[25, 50, 75]), self.group);
                let start = if thousands > 0 {
                    format!("{thousands}{group}")
                } else {
                    String::new()
                };
                let number = f64::from(thousands * 1000 + units) + f64::from(cents) / 100.0;
                (
                    json!(number),
                    format!("{start}{units}{}{cents}", self.decimal),
                )
            }
            Kind::Date => {
                let day = NaiveDate::default() + Days::new(random.random_range(0..20_000));
                (json!(day.to_string()), day.format(self.date).to_string())
            }
            Kind::Boolean => {
                let truth: bool = random.random();
                (json!(truth), truth.to_string().to_uppercase())
            }
        }
    }

    fn line(&self, cells: &[String]) -> String {
        let quoted = |cell: &String| {
            let is_plain = !cell.contains([self.delimiter, '"', '\n']) && cells != [""];
            match self.quoting {
                Quoting::None => cell.clone(),
                Quoting::Minimal | Quoting::Backslash if is_plain => cell.clone(),
                Quoting::Backslash => format!("\"{}\"", cell.replace('"', "\\\"")),
                _ => format!("\"{}\"", cell.replace('"', "\"\"")),
            }
        };
        Vec::from_iter(cells.iter().map(quoted)).join(&self.delimiter.to_string())
    }

    fn settings(&self) -> Value {
        json!({
            "delimiter": self.delimiter,
            "decimalSeparator": self.decimal,
            "dateFormat": self.date,
            "quote": if self.quoting == Quoting::None { "" } else { "\"" },
            "escape": if self.quoting == Quoting::Backslash { "\\" } else { "\"" },
        })
    }
}

impl Sample {
    fn new(random: &mut StdRng, number: usize) -> Self {
        use Kind::*;
        let mut names = ["name", "unit price", "größe", "net, gross", "note"].map(String::from);
        names.shuffle(random);
        // Alone, a name with a comma above numbers with a comma is two columns.
        let fewest = 1 + usize::from(names[0].contains(','));
        let names = &names[..random.random_range(fewest..=5)];
        let kind = |_| pick(random, &[Text, Text, Integer, Amount, Date, Boolean]);
        let kinds = Vec::from_iter(names.iter().map(kind));
        let dialect = Dialect::new(random, names.len());
        let (mut rows, mut lines) = (Vec::new(), Vec::new());
        for row in 0..random.random_range(2..8) {
            // A row of nothing but nulls is a blank row, and a column of them has no type.
            let kept = random.random_range(0..names.len().max(2));
            let cell =
                |(at, kind): (usize, &Kind)| match row > 0 && at != kept && random.random_bool(0.2)
                {
                    true => (Value::Null, String::new()),
                    false => dialect.cell(random, *kind),
                };
            let (values, cells): (Vec<_>, Vec<_>) = kinds.iter().enumerate().map(cell).unzip();
            rows.push(Map::from_iter(names.iter().cloned().zip(values)));
            lines.push(dialect.line(&cells));
        }
        let (rows, mut csv) = (json!(rows), dialect.settings());
        // Nothing tells a first row of words from a header, or a title from the name of a lone column.
        if kinds.iter().any(|kind| *kind != Text) && random.random_bool(0.15) {
            csv["columns"] = json!(names);
        } else {
            let above: &[&[&str]] = &[&[], &[], &["# Made today, by us"], &["Stock list", ""]];
            let above = pick(random, &above[..3 + usize::from(names.len() > 1)]);
            lines.insert(0, dialect.line(names));
            lines.splice(..0, above.iter().map(|line| line.to_string()));
            csv["headerRow"] = json!(above.len() + 1);
        }
        if kinds.starts_with(&[Text, Amount]) && random.random() {
            let amounts = rows
                .as_array()
                .unwrap()
                .iter()
                .filter_map(|row| row[&names[1]].as_f64());
            let sum =
                format!("{:.2}", amounts.sum::<f64>()).replace('.', &dialect.decimal.to_string());
            let mut totals = vec!["Total".into(), sum];
            totals.resize(names.len(), String::new());
            lines.push(dialect.line(&totals));
            csv["footerRows"] = json!(1);
        }
        let end = pick(random, &["\n", "\r\n", "\r"]);
        let (extension, text) = match random.random_range(0..10) {
            0 => ("json", format!("{rows:#}")),
            1 => (
                "jsonl",
                rows.as_array()
                    .unwrap()
                    .iter()
                    .map(|row| format!("{row}{end}"))
                    .collect(),
            ),
            2..6 if dialect.delimiter == '\t' => ("tsv", lines.join(end)),
            _ => ("csv", lines.join(end) + end),
        };
        let bytes = match random.random_range(0..6) {
            0 => format!("\u{feff}{text}").into(),
            1 => (format!("\u{feff}{text}").encode_utf16())
                .flat_map(u16::to_le_bytes)
                .collect(),
            2 => {
                csv["encoding"] = json!("windows-1252");
                encoding_rs::WINDOWS_1252.encode(&text).0.into()
            }
            _ => text.into_bytes(),
        };
        let (suffix, bytes) = match random.random_range(0..8) {
            0 => (".gz", gzip(&bytes)),
            1 => (".zst", zstd(bytes.as_slice())),
            _ => ("", bytes),
        };
        Self {
            name: format!("t{number}.{extension}{suffix}"),
            bytes,
            rows,
            csv,
        }
    }

    fn all(random: &mut StdRng) -> Vec<Self> {
        (0..FILES).map(|number| Self::new(random, number)).collect()
    }

    /// Whether it is served. If it is, then with its rows, and otherwise with a fault that names it.
    async fn check(&self, server: &Server, has_known_rows: bool) -> bool {
        let response = server
            .get(&format!("/t/rest/v1/{}", stem(&self.name)))
            .await;
        let shown = format!("{}: {}", self.name, self.bytes.escape_ascii());
        if response.status != 200 {
            let fault = server
                .load_error(stem(&self.name))
                .await
                .unwrap_or_default();
            assert!(fault.contains(&self.name), "{shown}\n{fault}\n{response:?}");
        } else if has_known_rows {
            let sorted = |rows: &Value| {
                let mut rows = rows.as_array().unwrap().clone();
                rows.sort_by_key(Value::to_string);
                rows
            };
            assert_eq!(sorted(&response.data()), sorted(&self.rows), "{shown}");
        }
        response.status == 200
    }
}

async fn serve(samples: &[Sample], is_declared: impl Fn(usize) -> bool) -> Server {
    let files = samples.iter().enumerate().map(|(at, sample)| {
        let settings = if is_declared(at) {
            json!({"csv": sample.csv})
        } else {
            json!({})
        };
        (sample.name.as_str(), sample.bytes.clone(), settings)
    });
    serve_each(&Vec::from_iter(files)).await
}

#[tokio::test]
async fn a_file_without_settings_gives_its_table_or_a_refusal_and_never_another_table() {
    let samples = Sample::all(&mut seed::seeded(1));
    let (server, mut served) = (serve(&samples, |_| false).await, 0);
    for sample in &samples {
        served += usize::from(sample.check(&server, true).await);
    }
    assert!(served > FILES / 3, "only {served} files are read");
}

#[tokio::test]
async fn a_file_with_its_settings_gives_its_table() {
    let samples = Sample::all(&mut seed::seeded(2));
    let server = serve(&samples, |_| true).await;
    for sample in &samples {
        let is_served = sample.check(&server, true).await;
        assert!(
            is_served,
            "{:?}",
            server.load_error(stem(&sample.name)).await
        );
    }
}

#[tokio::test]
async fn a_damaged_file_is_read_or_refused_by_name_with_no_panic() {
    const PIECES: [&str; 16] = [
        "\"", "\\", ",", "\t", "\n", "\r", "\0", "é", "# ", "[", "}", "1e999", "-", ".", "NaN",
        "sep=",
    ];
    let mut random = seed::seeded(3);
    let mut samples = Sample::all(&mut random);
    for Sample { bytes, .. } in &mut samples {
        for _ in 0..random.random_range(1..6) {
            let at = random.random_range(0..=bytes.len());
            let end = bytes
                .len()
                .min(at + pick(&mut random, &[0, 0, 1, 1, 8, 1000]));
            let piece = match random.random_range(0..8) {
                0 => vec![random.random()],
                1 => Vec::new(),
                _ => pick(&mut random, &PIECES).into(),
            };
            bytes.splice(at..end, piece);
        }
    }
    let server = serve(&samples, |at| at % 2 == 0).await;
    for sample in &samples {
        sample.check(&server, false).await;
    }
    assert!(!server.log().contains("panicked"));
}
