//! PgBouncer in transaction mode, in front of the shared PostgreSQL server.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::{DatabaseServer, Kind, Process, free_port};

/// It has one connection to each database, and ends when dropped.
pub struct Pooler {
    pub process: Process,
    pub port: u16,
    _folder: TempDir,
}

impl Pooler {
    /// It logs in to the server as `user`, whoever its client is.
    pub async fn start(user: &str) -> Self {
        let backend = DatabaseServer::shared(Kind::Postgres).await.port();
        let (folder, port) = (TempDir::new().expect("a temporary folder"), free_port());
        fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o755))
            .expect("its mode is set");
        let settings = folder.path().join("pgbouncer.ini");
        let text = format!(
            "[databases]\n* = host=127.0.0.1 port={backend} user={user}\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = any\npool_mode = transaction\ndefault_pool_size = 1\n"
        );
        fs::write(&settings, text).expect("the settings are written");
        let mut command = DatabaseServer::command("pgbouncer");
        let mut process = Process::start(command.arg(&settings), Signal::KILL, folder.path());
        process.wait_for_line("process up").await;
        Self {
            process,
            port,
            _folder: folder,
        }
    }
}
