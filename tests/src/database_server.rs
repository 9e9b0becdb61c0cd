//! Real PostgreSQL, MariaDB and MySQL servers on loopback, which trust every local caller.
//!
//! Their time zone is not UTC, so that any reliance on it shows.

mod hot_standby;

use std::fs;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::process::{Signal, geteuid};
use tempfile::TempDir;
use tokio::sync::OnceCell;

use crate::{Database, Kind, Process, free_port};

/// The user `nobody`, since no server runs as root.
const NOBODY: u32 = 65534;

/// What a dedicated server has beyond the defaults.
#[derive(Default)]
pub struct DatabaseOptions {
    /// Further arguments of `postgres`, `mariadbd` or `mysqld`. `{folder}` stands for the folder of `files`.
    pub arguments: Vec<String>,
    /// Names and contents of files that only the server may read, such as a TLS key.
    pub files: Vec<(String, Vec<u8>)>,
    /// PostgreSQL 13 or 18. The default is the version in `$CAPRAIL_POSTGRES`, or else the system's.
    pub postgres_version: Option<u8>,
}

/// A database server. It ends when dropped.
pub struct DatabaseServer {
    process: Option<Process>,
    kind: Kind,
    postgres_version: Option<u8>,
    port: u16,
    arguments: Vec<String>,
    databases: AtomicU32,
    folder: TempDir,
}

impl DatabaseServer {
    /// The one that all tests of this process share.
    pub async fn shared(kind: Kind) -> &'static Self {
        static SHARED: [OnceCell<DatabaseServer>; 4] = [const { OnceCell::const_new() }; 4];
        SHARED[kind as usize]
            .get_or_init(|| Self::dedicated(kind, DatabaseOptions::default()))
            .await
    }

    /// One for a single test, which may stop and start it.
    pub async fn dedicated(kind: Kind, options: DatabaseOptions) -> Self {
        let folder = TempDir::new().expect("a temporary folder");
        set_owner_and_mode(folder.path(), 0o700);
        for (name, content) in options.files {
            let path = folder.path().join(name);
            fs::write(&path, content).expect("a file for the server");
            set_owner_and_mode(&path, 0o600);
        }
        let folder_path = folder.path().to_string_lossy();
        let arguments = options.arguments.iter();
        let mut database_server = Self {
            process: None,
            kind,
            postgres_version: options.postgres_version.or_else(|| {
                let version = std::env::var("CAPRAIL_POSTGRES").ok()?;
                Some(version.parse().expect("CAPRAIL_POSTGRES is 13 or 18"))
            }),
            port: 0,
            arguments: arguments
                .map(|text| text.replace("{folder}", &folder_path))
                .collect(),
            databases: AtomicU32::new(0),
            folder,
        };
        database_server.initialise();
        database_server.port = free_port();
        database_server.start().await;
        database_server
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// A new, empty database.
    pub async fn database(&self) -> Database {
        let name = format!("test_{}", self.databases.fetch_add(1, Ordering::Relaxed));
        let (server, first) = match self.kind {
            Kind::Postgres => ("postgres://postgres", "postgres"),
            _ => ("mysql://root", "mysql"),
        };
        let at = |name| {
            Database::at(
                self.kind,
                format!("{server}@127.0.0.1:{}/{name}", self.port),
            )
        };
        at(first).run(&format!("CREATE DATABASE {name}")).await;
        at(&name)
    }

    /// Ends it as a crash would, and keeps its data.
    pub fn stop(&mut self) {
        self.process = None;
    }

    /// Starts it on the port that it had, and returns once it takes connections.
    pub async fn start(&mut self) {
        let (mut command, signal, ready) = match self.kind {
            Kind::Postgres => (self.postgres(), Signal::QUIT, "ready to accept connections"),
            _ => (self.mysql(), Signal::KILL, "ready for connections"),
        };
        command.args(&self.arguments);
        let mut process = Process::start(&mut command, signal, self.folder.path());
        process.wait_for_line(ready).await;
        self.process = Some(process);
    }

    pub fn log(&self) -> String {
        self.process.as_ref().map(Process::log).unwrap_or_default()
    }

    /// A command for a program of the servers' packages, such as `pgbouncer`, that does not run as root.
    pub fn command(name: &str) -> Command {
        unprivileged(&find_program(name))
    }

    /// A command for one of this server's own programs.
    fn program(&self, name: &str) -> Command {
        let server = match (self.kind, self.postgres_version) {
            (Kind::Mysql, _) => "mysql".to_owned(),
            (Kind::Postgres, Some(version)) => format!("postgres-{version}"),
            _ => return Self::command(name),
        };
        let program = installed_servers().join(&server).join("bin").join(name);
        assert!(
            program.exists(),
            "{name} is missing: run tests/databases/install {server}"
        );
        unprivileged(&program)
    }

    fn data(&self) -> String {
        format!("{}/data", self.folder.path().display())
    }

    fn initialise(&self) {
        let mut command;
        match self.kind {
            Kind::Sqlite => panic!("SQLite has no server"),
            Kind::Postgres => {
                command = self.program("initdb");
                command.args(["--no-sync", "--auth=trust", "--username=postgres"]);
                command.args(["--encoding=UTF8", "--pgdata", &self.data()]);
            }
            Kind::MariaDb => {
                command = Self::command("mariadb-install-db");
                command.args(["--no-defaults", "--auth-root-authentication-method=normal"]);
                command.args(["--skip-test-db", "--innodb-log-file-size=16M"]);
                command.arg(format!("--datadir={}", self.data()));
            }
            Kind::Mysql => {
                command = self.mysql();
                command.arg("--initialize-insecure");
            }
        }
        let output = command.env("TMPDIR", self.folder.path()).output();
        let output = output.unwrap_or_else(|cause| panic!("{command:?} did not start: {cause}"));
        assert!(output.status.success(), "{command:?} failed: {output:?}");
    }

    fn postgres(&self) -> Command {
        let mut command = self.program("postgres");
        command.args(["-D", &self.data(), "-p", &self.port.to_string()]);
        command.args([
            "--listen_addresses=127.0.0.1",
            "--unix_socket_directories=",
            "--timezone=Asia/Tokyo",
            "--max_connections=400",
            "--shared_buffers=32MB",
            "--fsync=off",
        ]);
        command
    }

    fn mysql(&self) -> Command {
        let folder = self.folder.path().display();
        let (program, own): (_, &[&str]) = match self.kind {
            Kind::Mysql => (
                "mysqld",
                &[
                    "--mysqlx=OFF",
                    "--innodb-redo-log-capacity=16M",
                    "--sync-binlog=0",
                    "--performance-schema=OFF",
                ],
            ),
            _ => ("mariadbd", &["--innodb-log-file-size=16M"]),
        };
        let mut command = self.program(program);
        command.args([
            "--no-defaults",
            &format!("--datadir={}", self.data()),
            &format!("--socket={folder}/socket"),
            &format!("--tmpdir={folder}"),
            &format!("--port={}", self.port),
            "--bind-address=127.0.0.1",
            "--character-set-server=utf8mb4",
            "--default-time-zone=+09:00",
            "--max-connections=400",
            "--innodb-flush-log-at-trx-commit=2",
        ]);
        command.args(own);
        command
    }
}

fn unprivileged(program: &Path) -> Command {
    let mut command = Command::new(program);
    if geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command.current_dir("/").env("LC_ALL", "C.UTF-8");
    command
}

/// Where `tests/databases/install` puts them.
fn installed_servers() -> PathBuf {
    let cache = if geteuid().is_root() {
        PathBuf::from("/var/cache")
    } else {
        std::env::home_dir().expect("a home folder").join(".cache")
    };
    cache.join("caprail/databases")
}

/// Gives a file to the user that the servers run as.
fn set_owner_and_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).expect("its mode is set");
    if geteuid().is_root() {
        chown(path, Some(NOBODY), Some(NOBODY)).expect("its owner is set");
    }
}

/// Debian keeps these programs off an ordinary user's `PATH`.
fn find_program(name: &str) -> PathBuf {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten();
    std::env::split_paths(&path)
        .chain(versions.flatten().map(|version| version.path().join("bin")))
        .chain([PathBuf::from("/usr/sbin")])
        .map(|folder| folder.join(name))
        .find(|program| program.exists())
        .unwrap_or_else(|| {
            panic!("{name} is missing: install postgresql, mariadb-server and pgbouncer")
        })
}
