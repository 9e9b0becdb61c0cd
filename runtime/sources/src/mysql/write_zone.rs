//! Runs writes in the server's own time zone, so that defaults and triggers see the date that other programs do.
//!
//! All else runs in UTC. A write takes the zone's present offset, in which no local time is ambiguous.

use mysql_async::Conn;
use mysql_async::prelude::Queryable;

use crate::Failure;

const IS_UTC: &str = "SELECT IF(@@global.time_zone = 'SYSTEM', @@system_time_zone, @@global.time_zone) IN ('UTC', '+00:00')";

const OFFSET: &str =
    "TIMEDIFF(CONVERT_TZ(UTC_TIMESTAMP(), '+00:00', @@global.time_zone), UTC_TIMESTAMP())";

#[derive(Default)]
pub(super) struct WriteZone {
    is_utc: Option<bool>,
    is_entered: bool,
}

impl WriteZone {
    /// Gives the session the zone for a write, or that for any other statement.
    pub async fn select(&mut self, conn: &mut Conn, for_write: bool) -> Result<(), Failure> {
        if for_write == self.is_entered {
            return Ok(());
        }
        if self.is_utc.is_none() {
            self.is_utc = conn.query_first(IS_UTC).await?;
        }
        if self.is_utc == Some(true) {
            return Ok(());
        }
        // MariaDB takes no offset beyond 13 hours.
        let sql = match for_write {
            true => format!(
                "SET time_zone = IF(TIME_TO_SEC({OFFSET}) > 46800, @@global.time_zone, \
                 REPLACE(CONCAT('+', TIME_FORMAT({OFFSET}, '%H:%i')), '+-', '-'))"
            ),
            false => "SET time_zone = '+00:00'".into(),
        };
        conn.query_drop(sql).await?;
        self.is_entered = for_write;
        Ok(())
    }
}
