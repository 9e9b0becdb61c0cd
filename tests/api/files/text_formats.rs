//! CSV and NDJSON in their encodings and dialects.
//!
//! Each file gives the clean file's rows, or a message with the line, the value and the fix.

use serde_json::json;

use super::{entity, raw_rows, serve, serve_each, stem};

const CLEAN: &str = "id,name,zip,price,day,open
1,Zoë,01234,1234.50,2024-03-01,true
2,\"Ray, \"\"Jo\"\"\",90210,0.99,2024-12-25,false
3,Bo,,20.00,2024-01-02,
";

const ROWS: &str = concat!(
    r#"[{"id":1,"name":"Zoë","zip":"01234","price":1234.50,"day":"2024-03-01","open":true},"#,
    r#"{"id":2,"name":"Ray, \"Jo\"","zip":"90210","price":0.99,"day":"2024-12-25","open":false},"#,
    r#"{"id":3,"name":"Bo","zip":null,"price":20.00,"day":"2024-01-02","open":null}]"#,
);

const GERMAN: &str = "id;name;zip;price;day;open
1;Zoë;01234;1.234,5;01.03.2024;TRUE
2;\"Ray, \"\"Jo\"\"\";90210;0,99;25.12.2024;FALSE
3;Bo;;20;02.01.2024;
";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|character| character as u8).collect()
}

#[tokio::test]
async fn a_file_gives_the_same_rows_however_it_was_saved() {
    let lines = |edit: fn(&str) -> String| CLEAN.lines().map(edit).collect::<String>();
    let ndjson = ROWS[1..ROWS.len() - 1].replace("},{", "}\r\n\r\n{");
    let files = [
        ("clean.csv", CLEAN.into()),
        ("mark.CSV", format!("\u{feff}{CLEAN}").into()),
        (
            "wide.csv",
            utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        ),
        ("wide-unmarked.csv", utf16(CLEAN, u16::to_be_bytes)),
        ("windows.csv", CLEAN.replace('\n', "\r\n").into()),
        ("old-mac.csv", CLEAN.trim_end().replace('\n', "\r").into()),
        ("german.csv", GERMAN.into()),
        ("announced.csv", format!("sep=;\n{GERMAN}").into()),
        ("tabs.tsv", GERMAN.replace(';', "\t").into()),
        (
            "blank-rows.csv",
            lines(|line| format!("\n{line}\n  \n,,,,,\n")).into(),
        ),
        (
            "title.csv",
            format!("Shops,,,,,\nExported,2024-05-01\n\n{CLEAN}").into(),
        ),
        (
            "spaces.csv",
            CLEAN.replace(',', " , ").replace("Ray ,  ", "Ray, ").into(),
        ),
        (
            "extra-delimiter.csv",
            lines(|line| format!("{line},\n")).into(),
        ),
        (
            "thousands.csv",
            CLEAN.replace("1234.50", "\"1,234.50\"").into(),
        ),
        (
            "month-first.csv",
            CLEAN
                .replace("2024-03-01", "3/1/2024")
                .replace("2024-12-25", "12/25/2024")
                .replace("2024-01-02", "1/2/2024")
                .into(),
        ),
        (
            "currency.csv",
            GERMAN
                .replace(",5;", ",5 €;")
                .replace("0,99", "0,99 €")
                .into(),
        ),
        (
            "missing-word.csv",
            CLEAN.replace("02,\n", "02,N/A\n").into(),
        ),
        ("array.json", ROWS.into()),
        ("indented.json", ROWS.replace('{', "\r\n  {\r\n").into()),
        ("lines.ndjson", format!("\u{feff}{ndjson}").into()),
    ];
    let files = files.map(|(name, content)| (name, content, json!({})));
    let server = serve_each(&files).await;
    for (name, ..) in files {
        assert_eq!(raw_rows(&server, stem(name)).await, ROWS, "{name}");
    }
}

#[tokio::test]
async fn an_ambiguous_file_is_refused_with_its_line_its_value_and_the_fix() {
    let cases: [(&str, Vec<u8>, &[&str]); 16] = [
        (
            "code-page.csv",
            latin1(CLEAN),
            &["line 2", "'1,Zo'", "csv.encoding", "likely windows-1252"],
        ),
        (
            "day-or-month.csv",
            "a,on\nx,01/02/2024\n".into(),
            &["line 2", "'01/02/2024'", "csv.dateFormat"],
        ),
        (
            "point-or-group.csv",
            "a;n\nx;1\ny;1.234\n".into(),
            &["line 3", "'1.234'", "csv.decimalSeparator"],
        ),
        (
            "list-or-number.csv",
            "a,n\nx,\"1,5\"\n".into(),
            &["line 2", "'1,5'", "csv.decimalSeparator"],
        ),
        (
            "stray-cell.csv",
            CLEAN.replace("0.99", "#DIV/0!").into(),
            &["line 3", "'price'", "'#DIV/0!'", "type: string"],
        ),
        (
            "totals.csv",
            "a,b,n\nx,y,1\nTotal,,1\n".into(),
            &["line 3", "'Total'", "delete it"],
        ),
        (
            "pandas.csv",
            ",colour\napple,red\npear,green\n".into(),
            &["line 1", "csv.headerRow"],
        ),
        (
            "open-quote.csv",
            "a,b\n1,\"x\n2,y\n3,z\n".into(),
            &["line 2", "never closed"],
        ),
        (
            "long-row.csv",
            "a,b\n1,x\n2,Ray, Jo\n3,y\n".into(),
            &["line 3", "3 of 2 cells", "quote"],
        ),
        (
            "cut-off.csv",
            CLEAN[..CLEAN.len() - 12].into(),
            &["line 4", "5 of 6 cells"],
        ),
        (
            "no-header.csv",
            "1,x\n2,y\n".into(),
            &["line 1", "csv.headerRow"],
        ),
        (
            "twins.csv",
            "a,a\n1,2\n".into(),
            &["line 1", "two columns are named 'a'"],
        ),
        ("empty.csv", Vec::new(), &["is empty"]),
        (
            "workbook.csv",
            b"PK\x03\x04rest".into(),
            &["workbook", "export it as CSV"],
        ),
        (
            "array.json",
            ROWS[..ROWS.len() - 1].into(),
            &["line 1", "array is not closed"],
        ),
        (
            "broken.ndjson",
            "{\"a\":1}\n{\"a\":\n".into(),
            &["line 2", "not a JSON object"],
        ),
    ];
    let server = serve_each(
        &cases
            .clone()
            .map(|(name, content, _)| (name, content, json!({}))),
    )
    .await;
    for (name, _, parts) in cases {
        server
            .expect_load_error(stem(name), &[&[name], parts].concat())
            .await;
    }
}

#[tokio::test]
async fn the_setting_that_a_message_names_resolves_the_ambiguity() {
    let cases = [
        (
            "code-page.csv",
            latin1("a\nZoë\n"),
            json!({"csv": {"encoding": "windows-1252"}}),
            r#"[{"a":"Zoë"}]"#,
        ),
        (
            "day.csv",
            "on\n01/02/2024\n".into(),
            json!({"csv": {"dateFormat": "%d/%m/%Y"}}),
            r#"[{"on":"2024-02-01"}]"#,
        ),
        (
            "digits.csv",
            "on\n20240201\n".into(),
            json!({"csv": {"dateFormat": "%Y%m%d"}}),
            r#"[{"on":"2024-02-01"}]"#,
        ),
        (
            "group.csv",
            "a;n\nx;1.234\n".into(),
            json!({"csv": {"decimalSeparator": ","}}),
            r#"[{"a":"x","n":1234}]"#,
        ),
        (
            "years.csv",
            "a,b\nx,2024\ny,5\n".into(),
            json!({"csv": {"headerRow": 2}}),
            r#"[{"x":"y","2024":5}]"#,
        ),
        (
            "colons.csv",
            "a:b\n1:2\n".into(),
            json!({"csv": {"delimiter": ":"}}),
            r#"[{"a":1,"b":2}]"#,
        ),
        (
            "houses.csv",
            "n\n1\n2\n2a\n".into(),
            json!({"fields": [{"name": "n", "type": "string"}]}),
            r#"[{"n":"1"},{"n":"2"},{"n":"2a"}]"#,
        ),
        (
            "currencies.csv",
            "p\n$1\n€1\n".into(),
            json!({}),
            r#"[{"p":"$1"},{"p":"€1"}]"#,
        ),
        (
            "answers.csv",
            "ok\nyes\n".into(),
            json!({"fields": [{"name": "ok", "type": "boolean"}]}),
            r#"[{"ok":true}]"#,
        ),
    ];
    let server = serve_each(
        &cases
            .clone()
            .map(|(name, content, settings, _)| (name, content, settings)),
    )
    .await;
    for (name, .., rows) in cases {
        assert_eq!(raw_rows(&server, stem(name)).await, rows, "{name}");
    }
}

#[tokio::test]
async fn two_entities_may_read_one_file_in_different_ways() {
    let reading = |name, format| entity(name, "days.csv", json!({"csv": {"dateFormat": format}}));
    let server = serve(
        &[("days.csv", b"on\n01/02/2024\n")],
        vec![reading("uk", "%d/%m/%Y"), reading("us", "%m/%d/%Y")],
    )
    .await;
    assert_eq!(raw_rows(&server, "uk").await, r#"[{"on":"2024-02-01"}]"#);
    assert_eq!(raw_rows(&server, "us").await, r#"[{"on":"2024-01-02"}]"#);
}

#[tokio::test]
async fn the_last_row_decides_a_type_as_much_as_the_first_and_money_adds_up_exactly() {
    let rows: String = (1..=20_000)
        .map(|id| format!("{id},{},0.1\n", 10_000 + id))
        .collect();
    let file = format!("id,zip,price\n{rows}9007199254740993,00501,0.05\n");
    let server = serve(
        &[("late.csv", file.as_bytes())],
        vec![entity("late", "late.csv", json!({"key": ["id"]}))],
    )
    .await;
    assert_eq!(
        raw_rows(&server, "late?sort=-id&limit=2").await,
        r#"[{"id":9007199254740993,"zip":"00501","price":0.05},{"id":20000,"zip":"30000","price":0.10}]"#
    );
    assert_eq!(
        raw_rows(&server, "late?metrics=sum(price)").await,
        r#"[{"sum_price":2000.05}]"#
    );
}

#[tokio::test]
async fn ndjson_keeps_its_digits_and_its_nested_values() {
    let file = concat!(
        r#"{"id":1,"at":"2024-03-01T12:00:00.123456+05:30","doc":{"n":1.10}}"#,
        "\n",
        r#"{"doc":[null],"id":2,"late":123456789012345678901234567890123456789012.5}"#,
    );
    let server = serve(
        &[("e.jsonl", file.as_bytes())],
        vec![entity("events", "e.jsonl", json!({"key": ["id"]}))],
    )
    .await;
    let rows = concat!(
        r#"[{"id":1,"at":"2024-03-01T06:30:00.123456Z","doc":{"n":1.10},"late":null},"#,
        r#"{"id":2,"at":null,"doc":[null],"late":123456789012345678901234567890123456789012.5}]"#,
    );
    assert_eq!(raw_rows(&server, "events").await, rows);
}
