//! No request by a caller depends on rows that it may not read.
//!
//! Two servers hold the same rows that the caller may read, and different ones that it may not. Generated requests go to
//! both, on every protocol, and must get the same responses. Rules see all of the tenant's rows, so plain SQL picks out
//! the differences and the writes for which the rules decide the same on both.

use caprail_tests::seed::seeded;
use caprail_tests::{Oracle, Store, encode};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::application::Application;
use super::callers::{Caller, TENANTS};
use super::rows::{COLUMNS, ENTITIES, Row, Rows, every_key, literal, random_row};
use super::rule_sets::Rules;
use super::writes::Write;
use crate::tenants::requests::{KEYS, Request, Served, get, read};

const RULE_SETS: usize = 3;
const REQUESTS: usize = 50;
/// Only rows that the caller may not read have this level. Arithmetic that reached one would overflow, and the error
/// would show that it exists.
const HUGE: i64 = i64::MAX / 2;

const QUERIES: [&str; 8] = [
    "SELECT p.id, count(t.id) AS n FROM projects p LEFT JOIN tasks t ON t.parent_id = p.id
     GROUP BY p.id ORDER BY p.id",
    "SELECT c.id, t.level * 1000 AS n FROM comments c JOIN tasks t ON t.id = c.parent_id
     WHERE t.level * 1000 > c.level ORDER BY c.id",
    "SELECT id, level AS n FROM projects p
     WHERE NOT EXISTS (SELECT 1 FROM members m WHERE m.parent_id = p.id AND m.level * 1000 > 5000) ORDER BY id",
    "SELECT id, (SELECT max(level) FROM comments c WHERE c.parent_id = t.id) AS n FROM tasks t ORDER BY id",
    "SELECT id, level AS n FROM members WHERE parent_id IN (SELECT parent_id FROM tasks) ORDER BY id",
    "SELECT id, level AS n FROM members UNION ALL SELECT id, level FROM comments ORDER BY id, n",
    "SELECT id, count(*) OVER () AS n FROM tasks WHERE level * 1000 > 0 ORDER BY id",
    "SELECT m.id, p.id AS n FROM members m FULL JOIN projects p ON p.id = m.parent_id ORDER BY m.id, p.id",
];

/// What plain SQL says that the rules decide for one caller.
struct Model {
    rules: Rules,
    caller: Caller,
}

impl Model {
    /// Rules that let the caller read some rows of each table, and withhold a good many of its tenant's.
    fn new(rng: &mut StdRng) -> (Self, Rows) {
        loop {
            let tenant = *TENANTS.choose(rng).unwrap();
            let model = Self {
                rules: Rules::new(rng),
                caller: Caller::new(rng, tenant),
            };
            let rows = Rows::new(rng, tenant);
            let (database, readable) = (model.database(&rows), model.readable(&rows));
            let counts = ENTITIES.iter().enumerate().map(|(at, entity)| {
                let all = database.value(&format!("SELECT count(*) FROM tenant_{}", entity.name));
                (readable.of(at).count() as u64, all.as_u64().unwrap())
            });
            let withheld = counts.filter(|(read, all)| read + 3 <= *all).count();
            if withheld >= 3 && (0..ENTITIES.len()).all(|at| readable.of(at).count() >= 4) {
                return (model, rows);
            }
        }
    }

    fn database(&self, rows: &Rows) -> Oracle {
        Oracle::new(&(rows.script() + &self.rules.views(self.caller.tenant)))
    }

    fn readable(&self, rows: &Rows) -> Rows {
        let database = self.database(rows);
        let mut readable = rows.clone();
        for (at, entity) in ENTITIES.iter().enumerate() {
            let policies = self.rules.policies(at, "read", &self.caller);
            let allowed: String = policies
                .iter()
                .map(|it| format!(" OR {}", it.using))
                .collect();
            let name = entity.name;
            let query = format!("SELECT id FROM tenant_{name} AS {name} WHERE false{allowed}");
            let ids = database.column(&query);
            let ids = ids.as_array().unwrap();
            readable
                .0
                .retain(|key, row| key.0 != at || ids.contains(&row["id"]));
        }
        readable
    }

    /// Adds, removes or replaces each row that the caller may not read, unless that alters what it may.
    fn vary(&self, rng: &mut StdRng, rows: &Rows) -> Rows {
        let readable = self.readable(rows);
        let mut varied = rows.clone();
        for key in every_key().filter(|key| !readable.0.contains_key(key)) {
            let mut row = match rows.0.get(&key) {
                Some(row) if rng.random_bool(0.3) => row.clone(),
                _ => random_row(rng, key.1, self.caller.tenant),
            };
            if rng.random_bool(0.5) {
                row["level"] = json!(HUGE);
            }
            let candidate = varied.with(key, rng.random_bool(0.75).then_some(row));
            if self.readable(&candidate).0 == readable.0 {
                varied = candidate;
            }
        }
        varied
    }

    fn apply(&self, write: &Write, rows: &Rows) -> Rows {
        rows.with(
            write.key,
            write.result(rows, &self.rules, self.caller.tenant),
        )
    }

    /// All that the response to a write may depend on, beyond the rows that the caller could read before it. A row that
    /// it may not read does not exist for it, so no rule's result on such a row is among this.
    fn decisions(&self, write: &Write, rows: &Rows, readable: &Rows) -> Vec<Value> {
        let mut decisions = Vec::new();
        if write.misses_row(readable) {
            return decisions;
        }
        let policies = self
            .rules
            .policies(write.key.0, write.operation, &self.caller);
        let holds = |database: &Oracle, row: &Row, condition: &str| {
            let columns = COLUMNS.map(|name| format!("{} AS {name}", literal(&row[name])));
            let (columns, table) = (columns.join(", "), write.table());
            database.value(&format!(
                "SELECT {condition} FROM (SELECT {columns}) AS {table}"
            ))
        };
        let before = self.database(rows);
        if let Some(row) = rows.0.get(&write.key) {
            decisions.extend(policies.iter().map(|it| holds(&before, row, &it.using)));
        }
        if write.misses_parent(readable) {
            return decisions;
        }
        let written = self.apply(write, rows);
        if let Some(row) = written.0.get(&write.key) {
            for database in [before, self.database(&written)] {
                decisions.extend(policies.iter().map(|it| holds(&database, row, &it.check)));
            }
        }
        let readable = self.readable(&written).0.into_iter();
        decisions.extend(readable.map(|entry| json!(entry)));
        decisions
    }
}

/// Arithmetic, and the counts, sorts and groups that only OData offers.
fn computation(rng: &mut StdRng) -> Request {
    let (name, value) = (ENTITIES.choose(rng).unwrap().name, rng.random_range(KEYS));
    let parent = &ENTITIES[*[0, 2].choose(rng).unwrap()];
    let (owner, many) = (parent.name, parent.relations[1..].choose(rng).unwrap().0);
    let test = format!("level mul 1000 gt {value}000");
    let (set, option, text) = match rng.random_range(0..10) {
        0 => (name, "filter", test),
        1 => (name, "filter", format!("parent/{test} or parent eq null")),
        2 => (name, "filter", format!("id eq {value} and {test}")),
        3 => (
            name,
            "orderby",
            "parent/level mul 1000 desc,level mul 1000".into(),
        ),
        4 => (
            name,
            "apply",
            format!("filter({test})/groupby((parent/done),aggregate(level with sum as total))"),
        ),
        5 => (owner, "filter", format!("{many}/any(v: v/{test})")),
        6 => (owner, "filter", format!("{many}/all(v: v/{test})")),
        7 => (owner, "filter", format!("{many}/$count eq {}", value % 3)),
        8 => (owner, "orderby", format!("{many}/$count desc")),
        _ => (
            owner,
            "expand",
            format!("{many}($filter={test};$orderby=level desc;$top=1;$count=true)"),
        ),
    };
    get(format!("odata/v1/{set}?${option}={}", encode(&text)))
}

fn random_read(rng: &mut StdRng) -> (&'static str, Request) {
    let (name, value) = (ENTITIES.choose(rng).unwrap().name, rng.random_range(KEYS));
    match rng.random_range(0..14) {
        0..3 => ("computation", computation(rng)),
        3 | 4 => {
            let at = rng.random_range(0..QUERIES.len());
            (
                "sql",
                get(format!("rest/v1/q{at}?filter[n][ne]={value}&count=true")),
            )
        }
        5 | 6 => {
            let options = ["q=ann", "sort=-parent.level", "filter[parent][null]=true"];
            let option = options.choose(rng).unwrap();
            let mut export = get(format!("rest/v1/{name}?expand=parent&{option}"));
            export.accept = ["text/csv", "application/x-ndjson"].choose(rng).copied();
            ("export", export)
        }
        _ => read(rng, &ENTITIES),
    }
}

async fn assert_independent_under_new_rules(store: Store, rng: &mut StdRng, served: &mut Served) {
    let (model, mut rows) = Model::new(rng);
    let Model { rules, caller } = &model;
    rules.print();
    let mut varied = model.vary(rng, &rows);
    assert_ne!(rows.0, varied.0);
    let (one, other) = tokio::join!(
        Application::serve(store, &rows, rules, &QUERIES),
        Application::serve(store, &varied, rules, &QUERIES)
    );
    let mut compare = async |kind: &'static str, request: Request| {
        let (first, second) = tokio::join!(
            one.execute(caller, &request),
            other.execute(caller, &request)
        );
        served.compare(kind, &format!("{request:?} by {caller:?}"), &first, &second)
    };
    let mut readable = model.readable(&rows);
    for _ in 0..REQUESTS {
        let (kind, request) = random_read(rng);
        compare(kind, request).await;
        let Some(entity) = one.writable.choose(rng) else {
            continue;
        };
        let write = Write::new(rng, *entity, &rows, &readable);
        if model.decisions(&write, &rows, &readable) != model.decisions(&write, &varied, &readable)
        {
            continue;
        }
        let request = match rng.random_range(0..4) {
            0 => write.rest(),
            1 => write.replacement(&rows),
            2 => write.gql(),
            _ => write.mcp(),
        };
        if compare("write", request).await {
            (rows, varied) = (model.apply(&write, &rows), model.apply(&write, &varied));
            readable = model.readable(&rows);
        }
    }
    for (application, rows) in [(one, rows), (other, varied)] {
        application.expect_stored(&rows).await;
        application.expect_readable(caller, &readable).await;
    }
}

async fn assert_independent(store: Store, seed: u64) {
    let (mut rng, mut served) = (seeded(seed), Served::default());
    for _ in 0..RULE_SETS {
        assert_independent_under_new_rules(store, &mut rng, &mut served).await;
    }
    served.expect_kinds(if store == Store::Parquet { 8 } else { 9 });
}

#[tokio::test]
async fn on_sqlite() {
    assert_independent(Store::Sqlite, 11).await;
}

#[tokio::test]
async fn on_postgres() {
    assert_independent(Store::Postgres, 12).await;
}

#[tokio::test]
async fn on_mariadb() {
    assert_independent(Store::MariaDb, 13).await;
}

#[tokio::test]
async fn on_parquet() {
    assert_independent(Store::Parquet, 14).await;
}

#[tokio::test]
async fn split_across_sources() {
    assert_independent(Store::Split, 15).await;
}
