//! A caller may do through Caprail what plain SQL may do under the same rules, written as PostgreSQL's policies.
//!
//! Where rules differ from policies on purpose, the code that makes up for it says so.

use std::collections::BTreeMap;
use std::fmt::Write as _;

use caprail_tests::seed::seeded;
use caprail_tests::{Database, Kind, Store};
use rand::Rng;
use rand::seq::IndexedRandom;
use serde_json::Value;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, NoTls};

use super::application::Application;
use super::callers::{Caller, TENANTS};
use super::rows::{ENTITIES, Row, Rows, literal};
use super::rule_sets::{OPERATIONS, Policy, Rules};
use super::writes::Write;

const RULE_SETS: usize = 5;
const CALLERS: usize = 5;
const WRITES: usize = 12;

/// A PostgreSQL that holds one caller's policies at a time.
struct Postgres {
    client: Client,
    /// Roles belong to the server, which other tests share, so this one is named after the database.
    role: String,
}

impl Postgres {
    async fn new() -> Self {
        let url = Database::new(Kind::Postgres).await.url;
        let (client, connection) = tokio_postgres::connect(&url, NoTls).await.unwrap();
        tokio::spawn(connection);
        let role = format!("caller_of_{}", url.rsplit('/').next().unwrap());
        let postgres = Self { client, role };
        // Compiling these policies would take longer than running them.
        postgres
            .run(&format!("CREATE ROLE {}; SET jit = off", postgres.role))
            .await;
        postgres
    }

    async fn run(&self, script: &str) {
        let ran = self.client.batch_execute(script).await;
        ran.unwrap_or_else(|cause| panic!("{cause:?}\n{script}"));
    }

    /// The views belong to a superuser, so a rule's relations ignore those tables' policies.
    async fn load(&self, rows: &Rows, rules: &Rules, caller: &Caller) {
        let mut script = String::from("DROP SCHEMA public CASCADE; CREATE SCHEMA public;");
        script += &(rows.script() + &rules.views(caller.tenant));
        for (at, entity) in ENTITIES.iter().enumerate() {
            let (table, belongs) = (entity.name, rules.belongs(at, caller.tenant));
            writeln!(
                script,
                "ALTER TABLE {table} ENABLE ROW LEVEL SECURITY;
                 CREATE POLICY tenant ON {table} AS RESTRICTIVE USING ({belongs});"
            )
            .unwrap();
            for operation in OPERATIONS {
                for (number, policy) in rules.policies(at, operation, caller).iter().enumerate() {
                    let clauses = clauses(operation, number, policy);
                    writeln!(
                        script,
                        "CREATE POLICY {operation}_{number} ON {table} {clauses};"
                    )
                    .unwrap();
                }
            }
        }
        let role = &self.role;
        writeln!(
            script,
            "GRANT USAGE ON SCHEMA public TO {role};
             GRANT ALL ON ALL TABLES IN SCHEMA public TO {role};"
        )
        .unwrap();
        self.run(&script).await;
    }

    async fn readable(&self, rows: &Rows) -> Rows {
        let mut readable = rows.clone();
        self.run(&format!("SET ROLE {}", self.role)).await;
        for (at, entity) in ENTITIES.iter().enumerate() {
            let query = format!("SELECT id FROM {}", entity.name);
            let found = self.client.query(&query, &[]).await.unwrap();
            let ids: Vec<i64> = found.iter().map(|row| row.get(0)).collect();
            readable
                .0
                .retain(|key, _| key.0 != at || ids.contains(&key.1));
        }
        self.run("RESET ROLE").await;
        readable
    }

    /// Tries the write under one rule at a time, since the same rule must satisfy both `where` and `check`. It leaves a
    /// transaction open, which holds the write if a rule allows it.
    async fn begin(&self, write: &Write, result: Option<&Row>, policies: &[Policy]) -> bool {
        let (role, statements) = (&self.role, statements(write, result));
        self.run("BEGIN; SAVEPOINT untouched").await;
        for (number, policy) in policies.iter().enumerate() {
            // Policies cannot name the columns that they allow.
            let allows = |name: &String| {
                policy
                    .fields
                    .as_ref()
                    .is_none_or(|it| it.contains(&name.as_str()))
            };
            if !write.values.keys().all(allows) {
                continue;
            }
            let script = format!(
                "SET LOCAL ROLE {role}; SET LOCAL test.rule = '{number}'; {statements}; RESET ROLE"
            );
            match self.client.batch_execute(&script).await {
                Ok(()) if result.is_none() || self.holds(write, &policy.check).await => {
                    return true;
                }
                Ok(()) => {}
                Err(cause) => {
                    let refusals = [
                        SqlState::INSUFFICIENT_PRIVILEGE,
                        SqlState::INVALID_CURSOR_STATE,
                        SqlState::DIVISION_BY_ZERO,
                    ];
                    let refused = cause.code().is_some_and(|code| refusals.contains(code));
                    assert!(refused, "{cause:?}\n{script}");
                }
            }
            self.run("ROLLBACK TO untouched").await;
        }
        false
    }

    /// A policy's check sees its table as it was before the write. A rule's must also hold after it.
    async fn holds(&self, write: &Write, check: &str) -> bool {
        let query = format!(
            "SELECT {check} FROM {} WHERE id = {}",
            write.table(),
            write.key.1
        );
        self.client.query_one(&query, &[]).await.unwrap().get(0)
    }
}

/// The setting `test.rule` picks the one policy that a write may use.
fn clauses(operation: &str, number: usize, Policy { using, check, .. }: &Policy) -> String {
    let picked = format!("current_setting('test.rule') = '{number}'");
    match operation {
        "read" => format!("FOR SELECT USING ({using})"),
        "create" => format!("FOR INSERT WITH CHECK ({picked} AND {check})"),
        "update" => {
            format!("FOR UPDATE USING ({picked} AND {using}) WITH CHECK ({picked} AND {check})")
        }
        _ => format!("FOR DELETE USING ({picked} AND {using})"),
    }
}

/// A cursor finds the row, because with a plain `WHERE` PostgreSQL would refuse a result that the caller cannot read.
/// Dividing by the number of rows that were changed makes a write that the policies skip fail too.
fn statements(write: &Write, result: Option<&Row>) -> String {
    let (table, id) = (write.table(), write.key.1);
    let change = match (write.operation, result) {
        ("create", Some(row)) => {
            let values: Value = row.values().cloned().collect();
            return format!("INSERT INTO {table} VALUES ({})", literal(&values));
        }
        ("update", _) => {
            let assignment = |(name, value)| format!("{name} = {}", literal(value));
            let assignments: Vec<_> = write.values.iter().map(assignment).collect();
            format!("UPDATE {table} SET {}", assignments.join(", "))
        }
        _ => format!("DELETE FROM {table}"),
    };
    format!(
        "DECLARE target NO SCROLL CURSOR FOR SELECT id FROM {table} WHERE id = {id};
         MOVE target;
         WITH changed AS ({change} WHERE CURRENT OF target RETURNING 1) SELECT 1 / count(*) FROM changed"
    )
}

/// The statuses that fit a write. One that has several defects may be refused for any of them.
fn statuses(write: &Write, readable: &Rows, allowed: bool, orphaned: bool) -> Vec<u16> {
    let mut statuses = Vec::new();
    if write.misses_row(readable) {
        statuses.push(404);
    } else if !allowed {
        statuses.push(403);
    }
    // Unlike a foreign key, a reference must be to a row that the caller may read.
    if write.misses_parent(readable) || orphaned {
        statuses.push(422);
    }
    if statuses.is_empty() {
        statuses.extend([200, 201, 204]);
    }
    statuses
}

async fn assert_same_as_policies(store: Store, seed: u64) {
    let (mut rng, postgres) = (seeded(seed), Postgres::new().await);
    let mut seen = BTreeMap::new();
    for _ in 0..RULE_SETS {
        let tenant = *TENANTS.choose(&mut rng).unwrap();
        let (mut rows, rules) = (Rows::new(&mut rng, tenant), Rules::new(&mut rng));
        rules.print();
        let application = Application::serve(store, &rows, &rules, &[]).await;
        for _ in 0..CALLERS {
            let caller = Caller::new(&mut rng, tenant);
            postgres.load(&rows, &rules, &caller).await;
            let mut readable = postgres.readable(&rows).await;
            application.expect_readable(&caller, &readable).await;
            *seen.entry("readable").or_insert(0) += readable.0.len();
            for _ in 0..WRITES {
                let Some(&entity) = application.writable.choose(&mut rng) else {
                    break;
                };
                let write = Write::new(&mut rng, entity, &rows, &readable);
                let result = write.result(&rows, &rules, tenant);
                let policies = rules.policies(entity, write.operation, &caller);
                let allowed = postgres.begin(&write, result.as_ref(), &policies).await;
                let orphaned = !rules.has_tenant_column(entity)
                    && result
                        .as_ref()
                        .is_some_and(|row| row["parent_id"].is_null());
                let expected = statuses(&write, &readable, allowed, orphaned);
                let request = if rng.random_bool(0.3) {
                    write.replacement(&rows)
                } else {
                    write.rest()
                };
                let response = application.execute(&caller, &request).await;
                let asked = format!(
                    "{request:?} by {caller:?}:\n{} {}",
                    response.status, response.text
                );
                assert!(
                    expected.contains(&response.status),
                    "not {expected:?}: {asked}"
                );
                if response.status >= 300 {
                    postgres.run("ROLLBACK").await;
                    *seen.entry("refused").or_default() += 1;
                    continue;
                }
                postgres.run("COMMIT").await;
                *seen.entry(write.operation).or_default() += 1;
                rows = rows.with(write.key, result);
                readable = postgres.readable(&rows).await;
                let shown = response.text.contains("\"level\"");
                assert_eq!(shown, readable.0.contains_key(&write.key), "{asked}");
            }
        }
        application.expect_stored(&rows).await;
    }
    let kinds = if store == Store::Parquet { 1 } else { 5 };
    assert!(
        seen.len() == kinds && seen.values().all(|count| *count >= 3),
        "{seen:?}"
    );
}

#[tokio::test]
async fn on_sqlite() {
    assert_same_as_policies(Store::Sqlite, 21).await;
}

#[tokio::test]
async fn on_postgres() {
    assert_same_as_policies(Store::Postgres, 22).await;
}

#[tokio::test]
async fn on_mariadb() {
    assert_same_as_policies(Store::MariaDb, 23).await;
}

#[tokio::test]
async fn on_parquet() {
    assert_same_as_policies(Store::Parquet, 24).await;
}

#[tokio::test]
async fn split_across_sources() {
    assert_same_as_policies(Store::Split, 25).await;
}
