//! Stopping a statement, which takes a second connection.
//!
//! `KILL` names a session by a number. That is someone else's on another server behind the same address, and on the same
//! server after a restart. So each session holds a lock with a random name, and is killed only where that lock is found.

use mysql_async::Conn;
use mysql_async::prelude::Queryable;
use uuid::Uuid;

use super::connector::Endpoint;

/// A load balancer may send some of them to other servers.
const ATTEMPTS: usize = 4;

pub(super) struct SessionLock {
    name: String,
    session: u32,
}

impl SessionLock {
    /// Where the server has no named locks, as in some clusters, the session is never found.
    pub async fn take(conn: &mut Conn) -> mysql_async::Result<Self> {
        let lock = Self {
            name: format!("caprail.{}", Uuid::new_v4()),
            session: conn.id(),
        };
        match conn.query_drop(format!("DO {}", lock.expression())).await {
            Err(error) if error.is_fatal() => Err(error),
            _ => Ok(lock),
        }
    }

    /// The SQL that takes it.
    pub fn expression(&self) -> String {
        format!("GET_LOCK('{}', 0)", self.name)
    }

    /// Kills the session unless it has become idle. The session must stay open meanwhile.
    pub async fn kill_holder(&self, endpoint: &Endpoint) -> Result<(), String> {
        for _ in 0..ATTEMPTS {
            let mut other = endpoint.connect().await?;
            let found = self.kill_from(&mut other).await;
            if found.map_err(|cause| cause.to_string())? {
                return Ok(());
            }
        }
        Err("the session is on none of the servers that were reached".into())
    }

    /// Whether the session is on that connection's server.
    async fn kill_from(&self, other: &mut Conn) -> mysql_async::Result<bool> {
        let Self { name, session } = self;
        let query = format!(
            "SELECT command <> 'Sleep' FROM information_schema.processlist \
             WHERE id = {session} AND IS_USED_LOCK('{name}') = {session}"
        );
        let is_busy: Option<bool> = other.query_first(query).await?;
        if is_busy == Some(true) {
            other
                .query_drop(format!("KILL CONNECTION {session}"))
                .await?;
        }
        Ok(is_busy.is_some())
    }
}
