//! Headers, footers, quotes and values that could be meant in two ways.

use serde_json::{Value, json};

use super::{raw_rows, serve_each, stem, warnings_of};

const PEOPLE: &str = r#"[{"who":"Ida","town":"Graz"},{"who":"Max","town":"Bern"}]"#;

/// The exact text of each row. A table without a key is not listed in the order of its file.
fn sorted(rows: &str) -> Vec<&str> {
    let mut rows = Vec::from_iter(rows.trim_matches(['[', ']', '{', '}']).split("},{"));
    rows.sort();
    rows
}

/// Checks each file's rows with its `csv` settings, and that it has no warning.
async fn expect_rows(cases: &[(&'static str, &str, Value, &str)]) {
    let file = |(name, text, csv, _): &(&'static str, &str, Value, &str)| {
        (*name, text.as_bytes().to_vec(), json!({"csv": csv}))
    };
    let server = serve_each(&Vec::from_iter(cases.iter().map(file))).await;
    for (name, .., rows) in cases {
        let served = raw_rows(&server, stem(name)).await;
        assert_eq!(sorted(&served), sorted(rows), "{name}");
        assert_eq!(warnings_of(&server, name).await, "");
    }
}

#[tokio::test]
async fn the_header_and_the_delimiter_are_found() {
    let cases = [
        (
            "remark.csv",
            "# made on Monday, by hand\nwho,town\nIda,Graz\nMax,Bern\n",
            PEOPLE,
        ),
        (
            "remarks.csv",
            "## a; b; c\n# d\nwho|town\nIda|Graz\nMax|Bern\n",
            PEOPLE,
        ),
        (
            "title.csv",
            "People\n\nwho;town\nIda;Graz\nMax;Bern\n",
            PEOPLE,
        ),
        ("numpy.csv", "# x,y\n1,2\n", r##"[{"# x":1,"y":2}]"##),
        (
            "counted.csv",
            "#,who\n1,Ida\n",
            r##"[{"#":1,"who":"Ida"}]"##,
        ),
        ("edges.csv", "n1,n2\nn7,n8\n", r#"[{"n1":"n7","n2":"n8"}]"#),
        (
            "stray.csv",
            "a, b\tt\n1,5\t\"x\" y\n",
            r#"[{"a, b":1.5,"t":"\"x\" y"}]"#,
        ),
        (
            "colours.csv",
            "#rgb,n\n#fff,1\nred,2\n",
            r##"[{"#rgb":"#fff","n":1},{"#rgb":"red","n":2}]"##,
        ),
        (
            "sparse.csv",
            "k,,,v\na,b,c,d\n",
            r#"[{"k":"a","v":"d","column_2":"b","column_3":"c"}]"#,
        ),
        (
            "taken.csv",
            "column_2,,v\n1,2,3\n",
            r#"[{"column_2":1,"v":3,"column_2_":2}]"#,
        ),
        (
            "pivot.csv",
            "who,25/03/2024\nIda,4\n",
            r#"[{"who":"Ida","25/03/2024":4}]"#,
        ),
        (
            "comma.csv",
            "who;weight, kg\nIda;61,5\n",
            r#"[{"who":"Ida","weight, kg":61.5}]"#,
        ),
        ("pipe.csv", "n,a|b\n1,x|y\n", r#"[{"n":1,"a|b":"x|y"}]"#),
        (
            "tabs.tsv",
            "a,b,c\td\nx,y,z\tw\n",
            r#"[{"a,b,c":"x,y,z","d":"w"}]"#,
        ),
        (
            "names.tsv",
            "who\nRoe, Ida\nDoe, Max\n",
            r#"[{"who":"Roe, Ida"},{"who":"Doe, Max"}]"#,
        ),
    ];
    expect_rows(&cases.map(|(name, text, rows)| (name, text, json!({}), rows))).await;
}

#[tokio::test]
async fn no_value_is_changed_or_dropped() {
    let cases = [
        (
            "ends.csv",
            "n,t\n1,\"a\r\nb\rc\nd\"\n",
            r#"[{"n":1,"t":"a\r\nb\rc\nd"}]"#,
        ),
        (
            "address.csv",
            "k,t\na,\"Pier 4\nKiel, DE\"\n",
            r#"[{"k":"a","t":"Pier 4\nKiel, DE"}]"#,
        ),
        (
            "long.csv",
            "n\n1152921504606846977\nnan\n",
            r#"[{"n":1152921504606846977},{"n":null}]"#,
        ),
        (
            "floats.csv",
            "n\n1.000000000000000056e-01\nnan\n",
            r#"[{"n":0.1},{"n":"NaN"}]"#,
        ),
        (
            "lone.csv",
            "n\n\"\"\n7\n\n9\n\n",
            r#"[{"n":null},{"n":7},{"n":null},{"n":9}]"#,
        ),
        (
            "inches.tsv",
            "n\tt\n1\t\"Big\" Joe\n2\t7\" disc\n",
            r#"[{"n":1,"t":"\"Big\" Joe"},{"n":2,"t":"7\" disc"}]"#,
        ),
        (
            "pair.tsv",
            "n\tt\n1\t\"a\n2\tb\"\n",
            r#"[{"n":1,"t":"\"a"},{"n":2,"t":"b\""}]"#,
        ),
        (
            "quoted.tsv",
            "n\tt\n1\t\"a\nb\"\"\"\n",
            r#"[{"n":1,"t":"a\nb\""}]"#,
        ),
        (
            "spaces.csv",
            "k;n\na;7 654,25\nb;1 000 000,00\n",
            r#"[{"k":"a","n":7654.25},{"k":"b","n":1000000.00}]"#,
        ),
        (
            "debits.csv",
            "n\n−1.50\n($2.50)\n3.50-\n",
            r#"[{"n":-1.50},{"n":-2.50},{"n":-3.50}]"#,
        ),
        (
            "nan.json",
            r#"[{"n":0.5},{"n":1.5},{"n":"NaN"}]"#,
            r#"[{"n":0.5},{"n":1.5},{"n":"NaN"}]"#,
        ),
        (
            "counts.csv",
            "n\n1 234\n12 000\n25\n",
            r#"[{"n":1234},{"n":12000},{"n":25}]"#,
        ),
        ("phones.csv", "t\n612 345 678\n", r#"[{"t":"612 345 678"}]"#),
        (
            "releases.csv",
            "v\n3.10\n3.9\n3.9.1\n",
            r#"[{"v":"3.10"},{"v":"3.9"},{"v":"3.9.1"}]"#,
        ),
        (
            "wells.csv",
            "w\n12E3\n14\n15\n",
            r#"[{"w":"12E3"},{"w":"14"},{"w":"15"}]"#,
        ),
        ("prices.csv", "p\n2.50\n3\n", r#"[{"p":2.50},{"p":3.00}]"#),
        (
            "zips.json",
            r#"[{"z":1},{"z":2},{"z":"03"}]"#,
            r#"[{"z":"1"},{"z":"2"},{"z":"03"}]"#,
        ),
        (
            "strings.json",
            r#"[{"n":1},{"n":2},{"n":"0.25"}]"#,
            r#"[{"n":1.00},{"n":2.00},{"n":0.25}]"#,
        ),
        (
            "marks.json",
            r#"[{"t":"],\"\\"},{"t":"{"}]"#,
            r#"[{"t":"],\"\\"},{"t":"{"}]"#,
        ),
        (
            "dish.csv",
            "k,n\na,1\nDim sum,1\n",
            r#"[{"k":"a","n":1},{"k":"Dim sum","n":1}]"#,
        ),
    ];
    expect_rows(&cases.map(|(name, text, rows)| (name, text, json!({}), rows))).await;
}

#[tokio::test]
async fn a_setting_reads_a_file_unedited() {
    let named = json!(["who", "town"]);
    expect_rows(&[
        (
            "bare.csv",
            "Ida,Graz\nMax,Bern\n",
            json!({"columns": named}),
            PEOPLE,
        ),
        (
            "twins.csv",
            "n,n\nIda,Graz\nMax,Bern\n",
            json!({"columns": named, "headerRow": 1}),
            PEOPLE,
        ),
        (
            "footer.csv",
            "who,town\nIda,Graz\nMax,Bern\n\nTotal,2\n\"End\" of it\n",
            json!({"footerRows": 2}),
            PEOPLE,
        ),
        (
            "remarks.csv",
            "//a,b\nwho,town\nIda,Graz\n//c,\"d\nMax,Bern\n",
            json!({"comment": "//"}),
            PEOPLE,
        ),
        (
            "single.csv",
            "'who','town'\n'Ida',Graz\nMax,'Bern'\n",
            json!({"quote": "'"}),
            PEOPLE,
        ),
        (
            "spark.csv",
            r#"t
"\"a\\\", \b""#,
            json!({"escape": "\\"}),
            r#"[{"t":"\"a\\\", \\b"}]"#,
        ),
        (
            "literal.csv",
            "t\n\"a\"\n\"b\n",
            json!({"quote": ""}),
            r#"[{"t":"\"a\""},{"t":"\"b"}]"#,
        ),
        (
            "dashes.csv",
            "t,n\n-,1\na,..\n",
            json!({"nullValues": ["-", ".."]}),
            r#"[{"t":null,"n":1},{"t":"a","n":null}]"#,
        ),
        (
            "short.csv",
            "n,t\n1\n2,a\n",
            json!({"nullPadding": true}),
            r#"[{"n":1,"t":null},{"n":2,"t":"a"}]"#,
        ),
        (
            "firm.csv",
            "k,n\na,1\nTotal,1\n",
            json!({"footerRows": 0}),
            r#"[{"k":"a","n":1},{"k":"Total","n":1}]"#,
        ),
        (
            "years.csv",
            "d\n7/31/99\n1/2/05\n",
            json!({"dateFormat": "%m/%d/%y"}),
            r#"[{"d":"1999-07-31"},{"d":"2005-01-02"}]"#,
        ),
    ])
    .await;
}

#[tokio::test]
async fn a_guess_that_could_be_wrong_is_refused() {
    let (russian, japanese) = (
        "город\nМосква и Нижний Новгород\n",
        "名前\n東京都の会社です\n",
    );
    let cyrillic = encoding_rs::WINDOWS_1251.encode(russian).0;
    let kanji = encoding_rs::SHIFT_JIS.encode(japanese).0;
    let cases: &[(&str, &[u8], &[&str])] = &[
        (
            "even.csv",
            b"a,b;c\nx,y;z\n",
            &["',' as at ';'", "csv.delimiter"],
        ),
        (
            "remark.csv",
            b"# who,town\nIda,Graz\n",
            &["line 1", "a comment", "csv.headerRow"],
        ),
        (
            "late-remark.csv",
            b"# a\nk,t\nx,y\n# b,c\n",
            &["line 4", "csv.comment"],
        ),
        (
            "names.csv",
            b"who\nRoe, Ida\nDoe, Max\n",
            &["line 1", "a title", "csv.delimiter"],
        ),
        (
            "half.csv",
            b"a,b,,\nc,d,e,f\ng,h,i,j\n",
            &["line 1", "a title"],
        ),
        (
            "days.csv",
            b"31.01.2023,Rent\n28.02.2023,Gas\n",
            &["line 1", "csv.columns"],
        ),
        (
            "codes.csv",
            b"K-17,Rent\nK-204,Gas\n",
            &["line 1", "csv.columns"],
        ),
        (
            "mail.csv",
            b"Ida,ida@example.org\n",
            &["line 1", "csv.columns"],
        ),
        (
            "totals.csv",
            b"k;n\na;1,5\nb;2\nSumme;3,5\n",
            &["line 4", "'Summe'", "csv.footerRows"],
        ),
        (
            "numbered.csv",
            b"i,k,n\n1,a,5\n2,b,6\n3,Total,11\n",
            &["line 4", "'Total'"],
        ),
        (
            "bare-totals.csv",
            b"k,n\na,1\nb,5\n,6\n",
            &["line 4", "csv.footerRows"],
        ),
        (
            "note.csv",
            b"k,n\na,1\n,\nSource: us,\nDraft,\n",
            &["line 4", "a note", "csv.footerRows"],
        ),
        (
            "pair.csv",
            b"n,t\n1,\"a\n2,b\"\n",
            &["line 2", "look like rows", "csv.quote"],
        ),
        (
            "spark.tsv",
            b"n\tt\n1\t\"a \\\"b\\\"\"\n",
            &["line 2", "csv.escape"],
        ),
        (
            "mixed.tsv",
            b"n\tt\n1\t\"a\"\n2\t\"b\" c\n",
            &["line 2", "csv.quote"],
        ),
        (
            "bad-header.csv",
            b"\"a\"b,c\nx,y\nz,w\n",
            &["line 1", "closing quote"],
        ),
        (
            "years.csv",
            b"d\n7/31/99\n",
            &["line 2", "csv.dateFormat to %m/%d/%y"],
        ),
        (
            "huge.csv",
            b"n\n1152921504606846977\ninf\n",
            &["line 3", "type: number"],
        ),
        (
            "old.csv",
            b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
            &["an .xls workbook"],
        ),
        (
            "pointer.tsv",
            b"version https://git-lfs.github.com/spec/v1\n",
            &["Git LFS"],
        ),
        ("objects.csv", b"{\"a\":1}\n", &["JSON, not CSV"]),
        (
            "numbers.json",
            b"[\n{\"a\":1},\n2]",
            &["line 3", "not a JSON object"],
        ),
        (
            "arrays.json",
            b"[{\"a\":1}]\n[{\"a\":2}]",
            &["line 2", "more follows"],
        ),
        (
            "cyrillic.csv",
            &cyrillic,
            &["csv.encoding", "likely windows-1251"],
        ),
        ("kanji.csv", &kanji, &["csv.encoding", "likely shift_jis"]),
    ];
    let files = cases
        .iter()
        .map(|(name, bytes, _)| (*name, bytes.to_vec(), json!({})));
    let mut files = Vec::from_iter(files);
    files.push((
        "headed.csv",
        "A,b\nx,y\n".into(),
        json!({"csv": {"columns": ["a", "b"]}}),
    ));
    let server = serve_each(&files).await;
    for (name, _, parts) in cases {
        server
            .expect_load_error(stem(name), &[&[*name], *parts].concat())
            .await;
    }
    server
        .expect_load_error("headed", &["this is a header"])
        .await;
}

#[tokio::test]
async fn what_is_read_in_the_likelier_way_has_a_warning_until_it_is_declared() {
    let decimal = json!({"fields": [{"name": "v", "type": "decimal"}]});
    let (header, footer) = (
        json!({"csv": {"headerRow": 2}}),
        json!({"csv": {"footerRows": 0}}),
    );
    let cases = [
        (
            "spelled.csv",
            "v\n4.2\n5\n4.20\n",
            "line 4: column 'v' has '4.2' and '4.20'",
            &decimal,
        ),
        (
            "versions.csv",
            "v\n4.9\n4.10\n",
            "'4.9' and '4.10'",
            &decimal,
        ),
        (
            "padded.csv",
            "v\n01.5\n",
            "'01.5', which is read as 1.5",
            &decimal,
        ),
        (
            "title.csv",
            "Our people\nwho,town\nIda,Graz\n",
            "is taken for the header",
            &header,
        ),
        (
            "average.csv",
            "k,n\na,2\nb,4\nTotal,3\n",
            "line 4: the row of 'Total'",
            &footer,
        ),
        (
            "subtotal.csv",
            "k,n\na,2\nSubtotal,2\nb,4\n",
            "line 3: the row of 'Subtotal'",
            &footer,
        ),
    ];
    let server = serve_each(&cases.map(|(name, text, ..)| (name, text.into(), json!({})))).await;
    for (name, _, warning, _) in cases {
        raw_rows(&server, stem(name)).await;
        let found = warnings_of(&server, name).await;
        assert!(found.contains(warning), "{name}: {found}");
    }
    let declared = cases.map(|(name, text, _, settings)| (name, text.into(), settings.clone()));
    let status = serve_each(&declared).await.admin("/status").await.json();
    assert_eq!(status["warnings"], json!([]));
    assert_eq!(status["capabilities"]["t"]["faults"], json!([]));
}
