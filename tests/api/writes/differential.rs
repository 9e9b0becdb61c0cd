//! Generated tables, each with a twin that plain SQL writes to. After every write the two hold the same bytes.

use caprail_tests::seed::seeded;
use caprail_tests::{Kind, Response};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use serde_json::{Value, json};

use super::samples::{self, POSTGRES_TYPES, Sample, Samples};
use crate::rest::{Fixture, at};

const COLUMNS: usize = 7;
const STORED_ROWS: usize = 4;

struct Table {
    /// The entity. Its table has `_own` after this name, and the twin `_plain`.
    name: String,
    columns: Vec<Samples>,
    /// The literal of each column's default.
    defaults: Vec<Option<&'static str>>,
    /// It counts the updates of each row.
    has_trigger: bool,
    /// Writes go through a view with a computed column.
    has_view: bool,
}

/// A column's position, and a value for it. `None` is null.
type Assignment = (usize, Option<Sample>);

impl Table {
    fn generate(number: usize, columns: &[Samples], kind: Kind, random: &mut StdRng) -> Self {
        let default = |(_, samples): &Samples| match samples[0] {
            Sample::Same(literal, _) if random.random_bool(0.3) => Some(literal),
            _ => None,
        };
        Self {
            name: format!("t{number}"),
            defaults: columns.iter().map(default).collect(),
            columns: columns.to_vec(),
            has_trigger: random.random(),
            // SQLite writes through no view by itself, and MySQL inserts through none with a computed column.
            has_view: kind == Kind::Postgres && random.random(),
        }
    }

    fn script(&self, kind: Kind, side: &str) -> String {
        let table = format!("{}_{side}", self.name);
        let columns =
            (self.columns.iter().zip(&self.defaults).enumerate()).map(|(at, (column, default))| {
                let default =
                    default.map_or(String::new(), |literal| format!("DEFAULT ({literal})"));
                format!("c{at} {} {default}", column.0)
            });
        let mut script = format!(
            "CREATE TABLE {table} (id INTEGER PRIMARY KEY, note INTEGER, updates INTEGER DEFAULT 0,
               doubled INTEGER GENERATED ALWAYS AS (note * 2) STORED, {});",
            Vec::from_iter(columns).join(", ")
        );
        for row in 0..STORED_ROWS {
            let literals = self.columns.iter().map(|(_, samples)| {
                let stored = samples
                    .iter()
                    .rev()
                    .filter_map(|sample| literal(Some(*sample)));
                stored.cycle().nth(row).unwrap()
            });
            script += &format!(
                "INSERT INTO {table} (id, {}) VALUES ({row}, {});",
                Vec::from_iter((0..self.columns.len()).map(|at| format!("c{at}"))).join(", "),
                Vec::from_iter(literals).join(", ")
            );
        }
        if self.has_trigger {
            let (when, action) = match kind {
                Kind::Postgres => ("BEFORE", "EXECUTE FUNCTION count_update()".into()),
                Kind::Sqlite => (
                    "AFTER",
                    format!(
                        "BEGIN UPDATE {table} SET updates = updates + 1 WHERE id = NEW.id; END"
                    ),
                ),
                _ => ("BEFORE", "SET NEW.updates = OLD.updates + 1".into()),
            };
            script += &format!(
                "CREATE TRIGGER {table}_updates {when} UPDATE ON {table} FOR EACH ROW {action};"
            );
        }
        if self.has_view {
            script +=
                &format!("CREATE VIEW {table}_view AS SELECT *, id + 1 AS next FROM {table};");
        }
        script
    }

    fn entity(&self) -> Value {
        let view = if self.has_view { "_view" } else { "" };
        json!({"name": self.name, "table": format!("{}_own{view}", self.name), "key": ["id"]})
    }

    /// Every value in a form that tells all stored ones apart.
    fn dump(&self, kind: Kind, side: &str) -> String {
        let cells = self
            .columns
            .iter()
            .enumerate()
            .map(|(at, column)| match kind {
                Kind::Postgres => format!("c{at}"),
                Kind::Sqlite => format!("quote(c{at})"),
                _ if column.0 == "FLOAT" => format!("c{at} + 0e0"),
                _ => format!("HEX(CAST(c{at} AS BINARY))"),
            });
        let cells = Vec::from_iter(cells).join(", ");
        format!(
            "SELECT id, note, updates, doubled, {cells} FROM {}_{side} ORDER BY id",
            self.name
        )
    }

    fn assignments(&self, random: &mut StdRng) -> Vec<Assignment> {
        let mut chosen = Vec::new();
        for (at, (_, samples)) in self.columns.iter().enumerate() {
            match samples.choose(random).filter(|_| random.random_bool(0.9)) {
                _ if random.random_bool(0.5) => {}
                Some(Sample::Stored(_)) => {}
                Some(Sample::Altered(_)) if random.random_bool(0.6) => {}
                sample => chosen.push((at, sample.copied())),
            }
        }
        chosen
    }
}

fn literal(sample: Option<Sample>) -> Option<&'static str> {
    match sample {
        None => Some("NULL"),
        Some(Sample::Same(literal, _) | Sample::Stored(literal)) => Some(literal),
        Some(Sample::Altered(_)) => None,
    }
}

fn json_text(sample: Option<Sample>) -> &'static str {
    match sample {
        Some(Sample::Same(_, json) | Sample::Altered(json)) => json,
        _ => "null",
    }
}

/// The members as they were read, with these in their place.
fn body(read: Option<&Response>, own: &[(String, String)], assignments: &[Assignment]) -> String {
    let mut members = std::collections::BTreeMap::new();
    if let Some(read) = read {
        for name in read.data().as_object().unwrap().keys() {
            members.insert(name.clone(), read.raw(&format!("/data/{name}")).to_owned());
        }
    }
    members.extend(own.iter().cloned());
    members.extend(
        assignments
            .iter()
            .map(|(at, sample)| (format!("c{at}"), json_text(*sample).into())),
    );
    let members = members
        .iter()
        .map(|(name, json)| format!("\"{name}\":{json}"));
    format!("{{{}}}", Vec::from_iter(members).join(","))
}

/// Makes one write through Caprail, and gives the plain statement that must have the same effect, if any.
async fn write(
    fixture: &Fixture,
    table: &Table,
    step: usize,
    random: &mut StdRng,
) -> Option<String> {
    let (name, mut assignments) = (&table.name, table.assignments(random));
    let is_refused = assignments
        .iter()
        .any(|(_, sample)| literal(*sample).is_none());
    let send = async |method: &str, path: &str, body: String, status: u16| {
        println!("{method} {path} {body}");
        fixture
            .call(method, &at(path))
            .json_text(&body)
            .await
            .expect(status);
    };
    let id = 100 + step;
    if random.random_bool(0.3) {
        let body = body(None, &[("id".into(), id.to_string())], &assignments);
        send("POST", name, body, if is_refused { 422 } else { 201 }).await;
        let names = String::from_iter(assignments.iter().map(|(at, _)| format!(", c{at}")));
        let literals = assignments
            .iter()
            .map(|(_, sample)| Some(format!(", {}", literal(*sample)?)));
        let literals = literals.collect::<Option<String>>()?;
        return Some(format!(
            "INSERT INTO {name}_plain (id{names}) VALUES ({id}{literals})"
        ));
    }
    let ids = fixture
        .database
        .rows(&format!("SELECT id FROM {name}_plain ORDER BY id"))
        .await;
    let key = ids.choose(random).unwrap();
    let path = format!("{name}/{key}");
    if ids.len() > 2 * STORED_ROWS {
        send("DELETE", &path, String::new(), 204).await;
        return Some(format!("DELETE FROM {name}_plain WHERE id = {key}"));
    }
    let read = fixture.get(&at(&path)).await;
    // A value that reads as the one that is there is no change, so none is asked of plain SQL.
    assignments.retain(|(at, sample)| {
        let shown = read.raw(&format!("/data/c{at}"));
        let parse = |json: &str| serde_json::from_str::<Value>(json).unwrap();
        literal(*sample).is_none() || parse(shown) != parse(json_text(*sample))
    });
    let (method, whole) = *[("PUT", true), ("PATCH", true), ("PATCH", false)]
        .choose(random)
        .unwrap();
    let body = body(
        whole.then_some(&read),
        &[("note".into(), id.to_string())],
        &assignments,
    );
    send(method, &path, body, if is_refused { 422 } else { 200 }).await;
    let set = assignments
        .iter()
        .map(|(at, sample)| Some(format!(", c{at} = {}", literal(*sample)?)));
    let set = set.collect::<Option<String>>()?;
    Some(format!(
        "UPDATE {name}_plain SET note = {id}{set} WHERE id = {key}"
    ))
}

async fn check(kind: Kind) {
    let steps =
        std::env::var("CAPRAIL_CASES").map_or(25, |cases| cases.parse::<usize>().unwrap() / 10);
    let (mut random, mut types) = (seeded(31), samples::of(kind));
    types.shuffle(&mut random);
    let tables = types.chunks(COLUMNS).enumerate();
    let tables =
        Vec::from_iter(tables.map(|(at, columns)| Table::generate(at, columns, kind, &mut random)));
    let mut script = match kind {
        Kind::Postgres => format!(
            "{POSTGRES_TYPES} CREATE FUNCTION count_update() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN NEW.updates = OLD.updates + 1; RETURN NEW; END';"
        ),
        _ => String::new(),
    };
    for side in ["own", "plain"] {
        script.extend(tables.iter().map(|table| table.script(kind, side)));
    }
    let fixture = Fixture::new(kind, &script, tables.iter().map(Table::entity).collect()).await;
    for table in &tables {
        println!(
            "{:?}",
            Vec::from_iter(table.columns.iter().map(|column| column.0).enumerate())
        );
        let assert_twins = async || {
            let [own, plain] = ["own", "plain"].map(|side| table.dump(kind, side));
            assert_eq!(
                fixture.database.rows(&own).await,
                fixture.database.rows(&plain).await
            );
        };
        for id in 0..STORED_ROWS {
            let url = at(&format!("{}/{id}", table.name));
            let read = fixture.get(&url).await;
            let put = fixture
                .call("PUT", &url)
                .json_text(read.expect(200).raw("/data"));
            put.header("if-match", read.header("etag").unwrap())
                .await
                .expect(200);
        }
        assert_twins().await;
        for step in 0..steps {
            if let Some(statement) = write(&fixture, table, step, &mut random).await {
                fixture.database.run(&statement).await;
            }
            assert_twins().await;
        }
    }
}

#[tokio::test]
async fn on_sqlite() {
    check(Kind::Sqlite).await;
}

#[tokio::test]
async fn on_postgres() {
    check(Kind::Postgres).await;
}

#[tokio::test]
async fn on_mariadb() {
    check(Kind::MariaDb).await;
}

#[tokio::test]
async fn on_mysql() {
    check(Kind::Mysql).await;
}
