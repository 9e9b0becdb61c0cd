//! Pages through generated rows of every sortable type, and compares with plain SQL.

use caprail_tests::seed::seeded;
use caprail_tests::{Database, Kind, Server};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use serde_json::{Value, json};

use super::samples::{self, POSTGRES_TYPES, Sample};
use super::{THINGS, capability, entity, filtered, ids, paged, plain_ids, serve};

const ROWS: usize = 18;

#[tokio::test]
async fn sqlite_gives_each_row_once_in_the_order_of_plain_sql() {
    pages(Kind::Sqlite).await;
}

#[tokio::test]
async fn postgres_gives_each_row_once_in_the_order_of_plain_sql() {
    pages(Kind::Postgres).await;
}

#[tokio::test]
async fn mariadb_gives_each_row_once_in_the_order_of_plain_sql() {
    pages(Kind::MariaDb).await;
}

#[tokio::test]
async fn mysql_gives_each_row_once_in_the_order_of_plain_sql() {
    pages(Kind::Mysql).await;
}

async fn pages(kind: Kind) {
    let (mut random, samples) = (seeded(16), samples::of_kind(kind));
    let database = Database::new(kind).await;
    if kind == Kind::Postgres {
        database.run(POSTGRES_TYPES).await;
    }
    database.run(&script(&samples, &mut random)).await;
    let server = serve(&capability(&database, json!([entity("things")]))).await;
    let mut wrong = Vec::new();
    for (at, sample) in samples.into_iter().enumerate() {
        let name = format!("c{at}");
        let column = Column {
            database: &database,
            server: &server,
            oracle: sample.oracle.replace("{}", &name),
            name,
        };
        let mut checks = column.sorts(&mut random).await;
        checks.extend(column.groups(&mut random).await);
        // Such a column holds values that no filter can name.
        if !(kind == Kind::Sqlite && sample.declaration.is_empty()) {
            checks.extend(column.bounds(&mut random).await);
        }
        wrong.extend(
            (checks
                .into_iter()
                .filter(|(_, found, expected)| found != expected))
            .map(|(what, found, expected)| {
                format!("{} {what}: {found:?}, not {expected:?}", sample.declaration)
            }),
        );
    }
    assert!(wrong.is_empty(), "{kind:?}\n{}", wrong.join("\n"));
}

/// Each column has all its values, two nulls and some repeats, in an order of its own. Some have an index.
fn script(samples: &[&Sample], random: &mut StdRng) -> String {
    let mut rows: Vec<_> = (1..=ROWS).map(|id| vec![id.to_string()]).collect();
    let (mut columns, mut indexes) = (Vec::new(), String::new());
    for (at, sample) in samples.iter().enumerate() {
        let values = sample.values();
        let mut cells = [values.clone(), vec!["NULL".into(); 2]].concat();
        assert!(cells.len() <= ROWS);
        cells.resize_with(ROWS, || values.choose(random).unwrap().clone());
        cells.shuffle(random);
        rows.iter_mut()
            .zip(cells)
            .for_each(|(row, cell)| row.push(cell));
        columns.push(format!("c{at} {}", sample.declaration));
        let is_short =
            values.iter().all(|value| value.len() < 100) && sample.declaration != "point";
        if is_short && *[true, false].choose(random).unwrap() {
            indexes += &format!("CREATE INDEX i{at} ON things (c{at});");
        }
    }
    let insert = |row: &Vec<String>| format!("INSERT INTO things VALUES ({});", row.join(", "));
    format!(
        "CREATE TABLE things (id INTEGER PRIMARY KEY, {}); {indexes} {}",
        columns.join(", "),
        rows.iter().map(insert).collect::<String>()
    )
}

/// What was asked, what came, and what plain SQL gives.
type Check = (String, Vec<i64>, Vec<i64>);

struct Column<'a> {
    database: &'a Database,
    server: &'a Server,
    name: String,
    oracle: String,
}

impl Column<'_> {
    async fn plain(&self, query: &str) -> Vec<i64> {
        let settings = match self.database.kind.is_mysql_family() {
            true => "SET max_sort_length = 65536, sort_buffer_size = 8388608;",
            false => "",
        };
        plain_ids(self.database, &format!("{settings} {query}")).await
    }

    async fn paged(&self, query: &str, field: &str, random: &mut StdRng) -> Vec<i64> {
        let limit = [1, 2, 3, 5].choose(random).unwrap();
        paged(
            self.server,
            &format!("{THINGS}?{query}&limit={limit}"),
            field,
        )
        .await
    }

    async fn sorts(&self, random: &mut StdRng) -> Vec<Check> {
        let Self { name, oracle, .. } = self;
        let mut checks = Vec::new();
        for (sign, direction, nulls) in [("", "ASC", "FIRST"), ("-", "DESC", "LAST")] {
            let nulls = match self.database.kind {
                Kind::Postgres => format!("NULLS {nulls}"),
                _ => String::new(),
            };
            let query = format!("sort={sign}{name}&fields=id");
            let plain = format!("SELECT id FROM things ORDER BY {oracle} {direction} {nulls}, id");
            let found = self.paged(&query, "id", random).await;
            checks.push((query, found, self.plain(&plain).await));
        }
        checks
    }

    /// Equality of text is stricter than plain SQL's, so only the number of rows in all groups is compared.
    async fn groups(&self, random: &mut StdRng) -> Option<Check> {
        let query = format!("group={}&metrics=count()", self.name);
        let rows = self.paged(&query, "count", random).await.iter().sum();
        Some((query, vec![rows], vec![ROWS as i64]))
    }

    /// A row's value, as it is served, divides the rows as it does in plain SQL.
    async fn bounds(&self, random: &mut StdRng) -> Vec<Check> {
        let Self {
            name,
            oracle,
            server,
            ..
        } = self;
        let (all, mut checks) = (Vec::from_iter(1..=ROWS), Vec::new());
        for id in all.choose_multiple(random, 3) {
            let row = server.get(&format!("{THINGS}/{id}?fields={name}")).await;
            let raw = row.expect(200).raw(&format!("/data/{name}"));
            let value = match serde_json::from_str(raw) {
                Ok(Value::String(text)) => text,
                _ => raw.to_owned(),
            };
            if raw == "null" || !is_nameable(&value) {
                continue;
            }
            for (operator, sign) in [("gte", ">="), ("lt", "<")] {
                let found = filtered(server, name, operator, &value)
                    .query("fields", "id")
                    .await;
                let bound = format!("(SELECT {oracle} FROM things WHERE id = {id})");
                let plain =
                    format!("SELECT id FROM things WHERE {oracle} {sign} {bound} ORDER BY id");
                checks.push((
                    format!("{operator} {value:.40}"),
                    ids(&found),
                    self.plain(&plain).await,
                ));
            }
        }
        checks
    }
}

/// A filter takes no stored value that is not of its field's type, and none that is too long for a URL.
fn is_nameable(value: &str) -> bool {
    let odd = ["NaN", "many", "AA==", "someday"].contains(&value) || value.contains("-00-00");
    !odd && value.len() < 1000 && !value.contains(['\0', char::REPLACEMENT_CHARACTER])
}
