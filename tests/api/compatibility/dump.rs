//! A whole database as a script: Caprail's own tables and triggers included.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use caprail_tests::{Database, Kind};
use reqwest::Url;

pub async fn of(database: &Database) -> String {
    let (script, prefix) = match database.kind {
        Kind::Sqlite => (sqlite(database).await, "caprail_"),
        Kind::Postgres => {
            let mut command = Command::new("pg_dump");
            let dump = run(command.args(["--inserts", "--no-owner", &database.url]));
            (dump, "caprail_live.")
        }
        Kind::MariaDb | Kind::Mysql => {
            let flags = ["--skip-comments", "--hex-blob", "--skip-extended-insert"];
            let dump = run(mariadb("mariadb-dump", database).args(flags));
            (dump, "caprail_")
        }
    };
    let is_noise = |line: &&str| line.is_empty() || line.starts_with(['\\', '-']);
    let statements: Vec<_> = script.lines().filter(|line| !is_noise(line)).collect();
    format!(
        "{}\n-- A position in a watch of documents lasts an hour, so the log moves far ahead. It keeps the low 32 bits of\n\
         -- its times, which positions depend on.\n\
         UPDATE {prefix}changes SET logged_at = logged_at + 1000 * 4294967296;\n\
         -- A restored table is stored anew, which would otherwise reset its streams.\n\
         DELETE FROM {prefix}tracked WHERE name LIKE '%:%';\n",
        statements.join("\n")
    )
}

pub async fn restore(kind: Kind, dump: &Path) -> Database {
    let database = Database::new(kind).await;
    let script = fs::read_to_string(dump).unwrap();
    match kind {
        // Its dumps use the client's own DELIMITER.
        Kind::MariaDb | Kind::Mysql => drop(run(
            mariadb("mariadb", &database).stdin(File::open(dump).unwrap())
        )),
        _ => database.run(&script).await,
    }
    database
}

/// The rows come before the triggers, which would log them again.
async fn sqlite(database: &Database) -> String {
    let objects = |test: &str| format!("FROM sqlite_master WHERE sql IS NOT NULL AND {test}");
    let definitions = |test| format!("SELECT sql || ';' {}", objects(test));
    let mut statements = database.rows(&definitions("type = 'table'")).await;
    let tables = format!("SELECT name {}", objects("type = 'table'"));
    for table in database.rows(&tables).await {
        let values =
            format!("SELECT 'quote(\"' || name || '\")' FROM pragma_table_info('{table}')");
        let values = database.rows(&values).await.join(" || ', ' || ");
        let inserts =
            format!("SELECT 'INSERT INTO {table} VALUES (' || {values} || ');' FROM {table}");
        statements.extend(database.rows(&inserts).await);
    }
    statements.extend(database.rows(&definitions("type <> 'table'")).await);
    statements.join("\n")
}

fn mariadb(program: &str, database: &Database) -> Command {
    let url = Url::parse(&database.url).unwrap();
    let mut command = Command::new(program);
    command.args(["--no-defaults", "--host=127.0.0.1", "--user=root"]);
    command.arg("--default-character-set=utf8mb4");
    command.arg(format!("--port={}", url.port().unwrap()));
    command.arg(&url.path()[1..]);
    command
}

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {complaint}");
    String::from_utf8(output.stdout).unwrap()
}
