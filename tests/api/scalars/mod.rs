//! One table of cases for the scalar functions, against every evaluator and dialect.
//!
//! The registry runs the same table in its own tests.

use bigdecimal::BigDecimal;
use caprail_tests::manifests::{self, READS, resource};
use caprail_tests::{Dataset, Oracle, Response, Server, Store};
use serde_json::{Value, json};

struct Case {
    /// Tells its columns and its Actions from those of other cases.
    number: usize,
    function: String,
    arguments: Vec<String>,
    result: String,
    unicode_result: String,
    server_result: String,
}

fn cases() -> Vec<Case> {
    let rows = manifests::parse(include_str!("cases.yaml")).remove(0);
    let text = |json: &Value| json.as_str().unwrap().to_owned();
    let case = |(number, row): (usize, &Value)| Case {
        number,
        function: text(&row[0]),
        arguments: row[1].as_array().unwrap().iter().map(text).collect(),
        result: text(&row[2]),
        unicode_result: text(row[3].get("unicode").unwrap_or(&row[2])),
        server_result: text(row[3].get("server").unwrap_or(&row[2])),
    };
    let rows = rows.as_array().unwrap().iter();
    rows.enumerate().map(case).collect()
}

impl Case {
    /// Where the store evaluates it.
    fn result_in(&self, store: Store) -> &str {
        match store {
            Store::Postgres | Store::MariaDb | Store::Mysql => &self.server_result,
            _ => &self.result,
        }
    }

    fn columns(&self) -> Vec<String> {
        let column = |at| format!("c{}_{at}", self.number);
        (0..self.arguments.len()).map(column).collect()
    }

    fn call(&self, name: &str) -> String {
        format!("{name}({})", self.columns().join(", "))
    }

    fn operator(&self, sign: &str) -> String {
        format!("({})", self.columns().join(&format!(" {sign} ")))
    }

    fn odata(&self) -> String {
        match self.function.as_str() {
            name @ ("add" | "sub" | "mul" | "div" | "divby" | "mod") => self.operator(name),
            name => self.call(name),
        }
    }

    /// What formulas and SQL spell alike.
    fn common(&self) -> Option<String> {
        Some(match self.function.as_str() {
            "tolower" => self.call("lower"),
            "toupper" => self.call("upper"),
            name @ ("trim" | "length" | "round" | "floor") => self.call(name),
            "concat" => self.operator("||"),
            "add" => self.operator("+"),
            "sub" => self.operator("-"),
            "mul" => self.operator("*"),
            "divby" => self.operator("/"),
            "mod" => self.operator("%"),
            _ => return None,
        })
    }

    fn formula(&self) -> Option<String> {
        (self.common()).or((self.function == "ceiling").then(|| self.call("ceiling")))
    }

    /// SQL's own `substr` and `second` mean something else.
    fn sql(&self) -> Option<String> {
        self.common().or_else(|| match self.function.as_str() {
            "div" => Some(self.operator("/")),
            "ceiling" => Some(self.call("ceil")),
            "indexof" => Some(format!("{} - 1", self.call("strpos"))),
            part @ ("year" | "month" | "day" | "hour" | "minute") => {
                Some(format!("extract({part} FROM {})", self.columns()[0]))
            }
            _ => None,
        })
    }

    /// The complaint, unless the response has `expected` at `pointer`.
    fn mismatch(&self, response: &Response, pointer: &str, expected: &str) -> Option<String> {
        let is_right = response.status == 200 && is_same(response.raw(pointer), expected);
        let Self {
            function,
            arguments,
            ..
        } = self;
        (!is_right).then(|| {
            format!(
                "{function}{arguments:?} is {expected:?}: {} {}",
                response.url, response.text
            )
        })
    }
}

fn is_same(json: &str, literal: &str) -> bool {
    let number = |text: &str| text.parse::<BigDecimal>().ok();
    match serde_json::from_str(json) {
        Ok(Value::String(text)) => format!("'{text}'") == literal,
        _ => json == literal || number(json).is_some_and(|found| Some(found) == number(literal)),
    }
}

/// The type of a column for a literal, and the literal in SQL.
fn stored(literal: &str) -> (String, String) {
    let quoted = || format!("'{}'", literal.replace('T', " ").trim_end_matches('Z'));
    let ty = match literal.split_once('.') {
        _ if literal.starts_with('\'') => "TEXT".into(),
        _ if literal.ends_with('Z') => return ("DATETIME".into(), quoted()),
        _ if literal.matches('-').count() == 2 => return ("DATE".into(), quoted()),
        _ if literal.contains('e') => "REAL".into(),
        Some((_, fraction)) => format!("NUMERIC(12, {})", fraction.len()),
        None => "BIGINT".into(),
    };
    (ty, literal.into())
}

/// Serves one row, with a column for each argument of each case.
async fn serve(store: Store, actions: Vec<Value>) -> (Server, Dataset) {
    let (mut columns, mut values) = (String::new(), String::new());
    for case in cases() {
        for (column, literal) in case.columns().iter().zip(&case.arguments) {
            let (ty, value) = stored(literal);
            columns += &format!(", {column} {ty}");
            values += &format!(", {value}");
        }
    }
    let script = format!(
        "CREATE TABLE t (id INTEGER PRIMARY KEY{columns}); INSERT INTO t VALUES (1{values});"
    );
    let dataset = Dataset::new(&Oracle::new(&script), store).await;
    let mut all = manifests::open(json!({"entities": [{"name": "t", "table": "t"}]}), READS);
    all.extend(actions);
    dataset.apply(&mut all);
    (Server::start(&manifests::join(&all)).await, dataset)
}

const SINGLE_STORES: [Store; 5] = [
    Store::Sqlite,
    Store::Postgres,
    Store::MariaDb,
    Store::Mysql,
    Store::Parquet,
];

#[track_caller]
fn assert_none(mismatches: &[String]) {
    assert!(mismatches.is_empty(), "{}", mismatches.join("\n"));
}

#[test]
fn the_table_has_every_function() {
    let names = caprail_model::Function::NAMES.map(|(_, name)| name);
    for name in names
        .iter()
        .chain(&["add", "sub", "mul", "div", "divby", "mod"])
    {
        assert!(cases().iter().any(|case| case.function == *name), "{name}");
    }
}

#[tokio::test]
async fn a_filter_means_the_same_on_every_source() {
    let mut mismatches = Vec::new();
    for store in SINGLE_STORES {
        let (server, _dataset) = serve(store, Vec::new()).await;
        for case in cases() {
            let filter = format!("{} eq {}", case.odata(), case.result_in(store));
            let response = server
                .get("/t/odata/v1/t/$count")
                .query("$filter", &filter)
                .await;
            if response.text != "1" {
                mismatches.push(format!(
                    "{store:?}: {:?} {filter:?}: {}",
                    case.arguments, response.text
                ));
            }
        }
    }
    assert_none(&mismatches);
}

#[tokio::test]
async fn portable_sql_means_the_same_in_a_database_and_in_datafusion() {
    // No database is asked for `reverse`, so the whole select list stays in DataFusion.
    let variants = [("pushed", ""), ("local", ", reverse(c0_0) AS reversed")];
    let in_sql = || cases().into_iter().filter(|case| case.sql().is_some());
    let mut mismatches = Vec::new();
    for store in SINGLE_STORES {
        let actions = in_sql().flat_map(|case| {
            variants.map(|(name, more)| {
                let query = format!("SELECT {} AS r{more} FROM t", case.sql().unwrap());
                let spec = json!({"capability": "t", "sql": {"query": query, "single": true}});
                resource("Action", &format!("{name}{}", case.number), spec)
            })
        });
        let (server, _dataset) = serve(store, actions.collect()).await;
        for case in in_sql() {
            for (name, expected) in [("pushed", case.result_in(store)), ("local", &case.result)] {
                let response = server
                    .get(&format!("/t/rest/v1/{name}{}", case.number))
                    .await;
                let mismatch = case.mismatch(&response, "/data/r", expected);
                mismatches.extend(mismatch.map(|it| format!("{store:?}: {it}")));
            }
        }
    }
    assert_none(&mismatches);
}

#[tokio::test]
async fn a_formula_follows_the_same_table() {
    let in_formulas = || cases().into_iter().filter(|case| case.formula().is_some());
    let computed = in_formulas().map(|case| (format!("r{}", case.number), json!(case.formula())));
    let post = json!([{"compute": Value::from_iter(computed)}]);
    let spec = json!({"capability": "t", "entity": {"name": "t"}, "pipeline": {"post": post}});
    let (server, _dataset) = serve(Store::Sqlite, vec![resource("Action", "computed", spec)]).await;
    let mut mismatches = Vec::new();
    for case in in_formulas() {
        let field = format!("r{}", case.number);
        let response = server
            .get(&format!("/t/rest/v1/computed/1?fields={field}"))
            .await;
        mismatches.extend(case.mismatch(
            &response,
            &format!("/data/{field}"),
            &case.unicode_result,
        ));
    }
    assert_none(&mismatches);
}

#[tokio::test]
async fn a_match_that_ignores_case_takes_either_small_sigma_on_every_source() {
    let capitals = cases()
        .into_iter()
        .find(|case| case.arguments[0] == "'ΟΔΟΣ'");
    let filter = format!("filter[{}][ilike]", capitals.unwrap().columns()[0]);
    for store in SINGLE_STORES {
        let (server, _dataset) = serve(store, Vec::new()).await;
        for (word, ids) in [
            ("οδος", json!([1])),
            ("οδοσ", json!([1])),
            ("οδός", json!([])),
        ] {
            let response = server
                .get("/t/rest/v1/t?fields=id")
                .query(&filter, word)
                .await;
            assert_eq!(response.column("id"), ids, "{store:?}: {word}");
        }
    }
}
