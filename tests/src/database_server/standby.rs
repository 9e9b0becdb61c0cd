//! A PostgreSQL standby, which follows its primary by streaming replication.

use std::fs;
use std::process::Command;
use std::sync::atomic::AtomicU32;

use rustix::process::Signal;
use tempfile::TempDir;

use super::{DatabaseServer, set_owner_and_mode};
use crate::{Database, Process, eventually, free_port};

impl DatabaseServer {
    /// Starts a standby that reaches this server at `port`, which may be a relay's. `SELECT pg_promote()` promotes it.
    ///
    /// Not every build of PostgreSQL has `pg_basebackup`, so this server is shut down while its folder is copied.
    pub async fn standby(&mut self, port: u16) -> Self {
        let mut running = self.process.take().expect("the primary is running");
        running.signal(Signal::INT);
        let has_ended = async || running.exit_status().is_some();
        eventually("the primary has shut down", has_ended).await;

        let folder = TempDir::new().expect("a temporary folder");
        set_owner_and_mode(folder.path(), 0o700);
        let mut copy = Command::new("cp");
        let copied = copy.arg("-a").arg(self.data()).arg(folder.path()).status();
        assert!(copied.is_ok_and(|status| status.success()), "{copy:?}");
        let signal = folder.path().join("data/standby.signal");
        fs::write(&signal, "").expect("the standby's signal file");
        set_owner_and_mode(&signal, 0o600);
        self.start().await;

        let mut standby = Self {
            process: None,
            kind: self.kind,
            postgres_version: self.postgres_version,
            port: free_port(),
            arguments: self.arguments.clone(),
            databases: AtomicU32::new(0),
            folder,
        };
        let mut command = standby.postgres();
        command.args(&standby.arguments).arg(format!(
            "--primary_conninfo=host=127.0.0.1 port={port} user=postgres"
        ));
        let mut process = Process::start(&mut command, Signal::QUIT, standby.folder.path());
        process.wait_for_line("started streaming WAL").await;
        standby.process = Some(process);
        standby
    }

    /// A standby that cancels at once any read that holds up its recovery.
    pub async fn hot_standby(&mut self) -> Self {
        self.arguments
            .push("--max_standby_streaming_delay=0".into());
        self.standby(self.port).await
    }

    /// This server's copy of another's database.
    pub fn copy_of(&self, database: &Database) -> Database {
        Database::at(
            self.kind,
            database.url_at(&format!("127.0.0.1:{}", self.port)),
        )
    }
}

impl Database {
    /// Its URL with other hosts and ports.
    pub fn url_at(&self, hosts: &str) -> String {
        let (user, rest) = self.url.split_once('@').expect("a user");
        let (_, name) = rest.split_once('/').expect("a database");
        format!("{user}@{hosts}/{name}")
    }
}
