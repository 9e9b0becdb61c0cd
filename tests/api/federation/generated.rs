//! Generated joins and subqueries, over tables of sizes that take every way of joining, against SQLite.

use caprail_tests::manifests::{self, READS};
use caprail_tests::seed::seeded;
use caprail_tests::{Dataset, Oracle, Server, Store, sql_actions};
use rand::prelude::*;
use serde_json::json;

/// Split, they lie in SQLite, PostgreSQL, MariaDB, Parquet, SQLite and PostgreSQL.
const TABLES: [(&str, usize); 6] = [
    ("a", 2500),
    ("b", 3000),
    ("c", 300),
    ("d", 1200),
    ("e", 40),
    ("f", 400),
];

fn oracle() -> Oracle {
    let table = |(name, rows): (&str, usize)| {
        format!(
            "CREATE TABLE {name} (id INTEGER PRIMARY KEY, link INTEGER, small INTEGER, word VARCHAR(9), price NUMERIC(10,2));
             WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {rows})
             INSERT INTO {name}
             SELECT i, nullif(i * 37 % 1500, i % 9), nullif(i * {rows} / 13 % 7, 6), nullif(char(65 + i % 3 * 16, 97 + i % 5), 'Aa'), i % 8 / 4.0
             FROM n;"
        )
    };
    Oracle::new(&TABLES.map(table).concat())
}

struct Generator {
    random: StdRng,
    aliases: usize,
}

impl Generator {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.random).unwrap().clone()
    }

    /// A table, or a select from one, and its alias.
    fn input(&mut self) -> (String, String) {
        self.aliases += 1;
        let (table, alias) = (self.pick(&TABLES).0, format!("t{}", self.aliases));
        let rows = match self.random.random_range(0..8) {
            0 => format!("(SELECT * FROM {table} ORDER BY small, id LIMIT 200)"),
            1 => format!(
                "(SELECT link AS id, min(id) AS link, count(*) AS small, max(word) AS word, sum(price) AS price FROM {table} GROUP BY link)"
            ),
            _ => table.into(),
        };
        (format!("{rows} {alias}"), alias)
    }

    fn matched(&mut self, alias: &str, scope: &[String]) -> String {
        let (other, (own, theirs)) = (
            self.pick(scope),
            self.pick(&[("id", "link"), ("link", "id"), ("id", "id")]),
        );
        let also = self.pick(&[
            "",
            "",
            " AND {a}.small = {b}.small",
            " AND {a}.price < {b}.price",
        ]);
        format!(
            "{alias}.{own} = {other}.{theirs}{}",
            also.replace("{a}", alias).replace("{b}", &self.pick(scope))
        )
    }

    /// The `FROM` and `WHERE` of a correlated subquery, and its alias.
    fn related(&mut self, scope: &[String], depth: usize) -> (String, String) {
        let (input, alias) = self.input();
        let (matched, inner) = (
            self.matched(&alias, scope),
            [scope, std::slice::from_ref(&alias)].concat(),
        );
        (
            format!(
                "FROM {input} WHERE {matched} AND {}",
                self.condition(&inner, depth)
            ),
            alias,
        )
    }

    fn condition(&mut self, scope: &[String], depth: usize) -> String {
        let alias = if self.random.random_bool(0.6) {
            scope.last().unwrap().clone()
        } else {
            self.pick(scope)
        };
        match self.random.random_range(0..if depth == 0 { 5 } else { 12 }) {
            0 => format!(
                "{alias}.small {} {}",
                self.pick(&["=", "<>", ">"]),
                self.random.random_range(0..5)
            ),
            1 => format!(
                "{alias}.word {}",
                self.pick(&[
                    "IS NULL",
                    "IS NOT NULL",
                    "= 'Qb'",
                    "IN ('Ab', 'ab')",
                    "> 'Qa'"
                ])
            ),
            2 => format!("{alias}.id <= {}", self.pick(&[5, 100, 2200])),
            3 => format!("{alias}.price * 2 > {}.small", self.pick(scope)),
            4 => format!("coalesce({alias}.small, 9) > 1"),
            5 | 6 => format!(
                "({} {} {})",
                self.condition(scope, depth - 1),
                self.pick(&["AND", "OR"]),
                self.condition(scope, depth - 1)
            ),
            7 => format!("NOT ({})", self.condition(scope, depth - 1)),
            8 => format!(
                "(SELECT count(*) {}) {}",
                self.related(scope, depth - 1).0,
                self.pick(&["= 0", "> 0", "> 1"])
            ),
            _ => format!(
                "{}EXISTS (SELECT 1 {})",
                self.pick(&["", "", "NOT "]),
                self.related(scope, depth - 1).0
            ),
        }
    }

    fn query(&mut self) -> String {
        let (mut from, first) = self.input();
        let mut scope = vec![first];
        for _ in 0..self.random.random_range(0..3) {
            let (input, alias) = self.input();
            from += &format!(
                " {}JOIN {input} ON {}",
                self.pick(&["", "LEFT "]),
                self.matched(&alias, &scope)
            );
            scope.push(alias);
            if self.random.random_bool(0.3) {
                let depth = self.pick(&[0, 0, 1]);
                from += &format!(" AND {}", self.condition(&scope, depth));
            }
        }
        let (body, one, other) = (
            format!("FROM {from} WHERE {}", self.condition(&scope, 2)),
            self.pick(&scope),
            self.pick(&scope),
        );
        let ids = scope
            .iter()
            .map(|alias| format!("{alias}.id"))
            .collect::<Vec<_>>()
            .join(", ");
        match self.random.random_range(0..4) {
            0 => format!(
                "SELECT count(*) AS n, sum({one}.price) AS total, avg({other}.id) AS mean {body}"
            ),
            1 => format!(
                "SELECT {one}.word, count(DISTINCT {other}.link) AS n, max({other}.price) AS most {body} GROUP BY {one}.word ORDER BY {one}.word"
            ),
            2 => {
                let (related, alias) = self.related(&scope, 0);
                let value = self.pick(&[
                    format!("sum({alias}.small) {related}"),
                    format!("{alias}.price {related} ORDER BY {alias}.small, {alias}.id LIMIT 1"),
                ]);
                format!("SELECT {one}.id, (SELECT {value}) AS total {body} ORDER BY {ids} LIMIT 30")
            }
            _ => format!(
                "SELECT {one}.id, {other}.word {body} ORDER BY {other}.small DESC, {ids} LIMIT 30 OFFSET 3"
            ),
        }
    }
}

#[tokio::test]
async fn generated_joins_and_subqueries_across_sources_give_sqlites_results() {
    compare_with_sqlite(Store::Split, 1, 60).await;
}

#[tokio::test]
async fn generated_joins_and_subqueries_over_files_give_sqlites_results() {
    compare_with_sqlite(Store::Parquet, 2, 40).await;
}

async fn compare_with_sqlite(store: Store, seed: u64, queries: usize) {
    let (oracle, mut generator) = (
        oracle(),
        Generator {
            random: seeded(seed),
            aliases: 0,
        },
    );
    let queries: Vec<_> = (0..queries)
        .map(|at| (format!("q{at}"), generator.query()))
        .collect();
    let entities = TABLES.map(|(name, _)| json!({"name": name, "table": name}));
    let mut all = manifests::open(json!({"entities": entities}), READS);
    all.extend(
        queries
            .iter()
            .map(|(name, query)| sql_actions::action("t", name, json!({"query": query}), &[])),
    );
    let dataset = Dataset::new(&oracle, store).await;
    dataset.apply(&mut all);
    let server = Server::start(&manifests::join(&all)).await;
    let mut wrong = Vec::new();
    for (name, query) in &queries {
        let response = server.get(&format!("/t/rest/v1/{name}")).await;
        if response.status != 200
            || sql_actions::values(&response.data()) != sql_actions::values(&oracle.rows(query))
        {
            wrong.push(format!(
                "{query}\n{:.300}\n{:?}\n{:.300}",
                response.text,
                server.load_error(name).await,
                oracle.rows(query).to_string()
            ));
        }
    }
    assert!(
        wrong.is_empty(),
        "{} wrong\n{}",
        wrong.len(),
        wrong.join("\n\n")
    );
}
