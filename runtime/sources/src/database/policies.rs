//! The database's own policies: whose statements run under them, and what that needs of the source.

use caprail_model::{Error, Result, Type};

use super::Database;
use crate::Bindings;
use crate::driver::RowExt;
use crate::postgres::Settings;

/// From version 16, a member of a role needs a further right to take it.
const UNUSABLE_ROLES: &str = "
    SELECT wanted, quote_ident(wanted), quote_ident(session_user), r.oid IS NULL
    FROM unnest($1::text[]) wanted LEFT JOIN pg_roles r ON rolname = wanted
    WHERE r.oid IS NULL OR NOT pg_has_role(session_user, r.oid,
        CASE WHEN current_setting('server_version_num')::int < 160000 THEN 'MEMBER' ELSE 'SET' END)";

impl Database {
    /// Whether callers' statements run under the database's own policies, which may hide a row or refuse a write.
    pub fn applies_policies(&self) -> bool {
        self.driver.session().is_some()
    }

    /// Checks that the login user can take each role that a caller may get.
    pub async fn check_roles(&self) -> Result<()> {
        let Some(session) = self.driver.session().filter(|it| it.role.is_some()) else {
            return Ok(());
        };
        let types = [Type::Text, Type::Text, Type::Text, Type::Boolean];
        let unusable = self.query_internal_with(UNUSABLE_ROLES, &types, vec![session.roles()]);
        let Some(role) = unusable.await?.into_iter().next() else {
            return Ok(());
        };
        let (name, quoted, user) = (role.text(0), role.text(1), role.text(2));
        // It may be fixed with no edit of a manifest, so it counts as transient.
        Err(Error::unavailable(match role.flag(3) {
            true => format!("session.role: the database has no role '{name}'"),
            false => format!(
                "session.role: the login user may not take the role '{name}'; run GRANT {quoted} TO {user}"
            ),
        }))
    }

    /// Refuses to stream an entity's changes where callers have roles. The login user reads the log, so a role's
    /// policies and grants would hide nothing in it.
    pub fn check_streamable(&self) -> Result<()> {
        match self.driver.session().is_some_and(|it| it.role.is_some()) {
            true => Err(Error::bad_request(
                "changes: the source's session sets a role, whose policies and grants would not apply to a stream; \
                 remove changes, or declare the entity with rules in a source that has no session.role",
            )),
            false => Ok(()),
        }
    }

    /// `None` for a statement that runs as the login user, with no settings.
    pub(super) fn settings(&self, bindings: Bindings<'_>) -> Result<Option<Settings>> {
        match self.driver.session().zip(bindings.caller) {
            Some((session, caller)) => session.settings(caller),
            None => Ok(None),
        }
    }
}
