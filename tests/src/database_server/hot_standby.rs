//! A PostgreSQL standby that streams from another server.

use std::process::Command;
use std::sync::atomic::AtomicU32;

use rustix::process::Signal;
use tempfile::TempDir;

use super::{DatabaseServer, set_owner_and_mode};
use crate::{Database, Process, free_port};

impl DatabaseServer {
    /// Restarts this server to copy its data. The standby cancels at once any read that holds up its recovery.
    pub async fn hot_standby(&mut self) -> Self {
        let mut standby = Self {
            process: None,
            port: free_port(),
            arguments: Vec::new(),
            databases: AtomicU32::new(0),
            folder: TempDir::new().expect("a temporary folder"),
            ..*self
        };
        set_owner_and_mode(standby.folder.path(), 0o700);
        self.stop();
        let mut copy = Command::new("cp");
        let copied = copy.args(["-a", &self.data(), &standby.data()]).status();
        assert!(copied.is_ok_and(|status| status.success()));
        self.start().await;

        std::fs::write(format!("{}/standby.signal", standby.data()), "").expect("a signal file");
        let mut command = standby.postgres();
        let primary = format!("host=127.0.0.1 port={} user=postgres", self.port);
        command.arg(format!("--primary_conninfo={primary}"));
        command.arg("--max_standby_streaming_delay=0");
        let mut process = Process::start(&mut command, Signal::QUIT, standby.folder.path());
        process.wait_for_line("ready to accept read").await;
        standby.process = Some(process);
        standby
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
