//! Checks that the parts of a source agree with its kind.

use super::Scope;
use crate::error::Finding;
use crate::{FilesSource, SessionRole, Source, SourceKind, State};

pub fn check(source: &Source) -> Vec<Finding> {
    let mut findings = Vec::new();
    let (url, schemes): (_, &[&str]) = match source.kind() {
        Some(SourceKind::Postgres(db)) => (
            Some(("postgres.url", &db.url)),
            &["postgres://", "postgresql://"],
        ),
        Some(SourceKind::Mysql(db)) => (Some(("mysql.url", &db.url)), &["mysql://", "mariadb://"]),
        Some(SourceKind::Files(files)) => {
            findings.extend(check_files(files).map(|finding| finding.under("files")));
            (None, &[])
        }
        Some(SourceKind::Sqlite(_)) | None => (None, &[]),
    };
    let wrong_scheme = |field: &str, url: &Option<String>| {
        let url = url.as_ref()?;
        let fits = schemes.iter().any(|scheme| url.starts_with(scheme));
        (!fits)
            .then(|| Finding::invalid(field, format!("must start with {}", schemes.join(" or "))))
    };
    findings.extend(url.and_then(|(field, url)| wrong_scheme(field, url)));
    let session = source.postgres.as_ref().and_then(|db| db.session.as_ref());
    if let Some(role) = session.and_then(|session| session.role.as_ref()) {
        findings.extend(check_role(role).map(|finding| finding.under("postgres.session.role")));
    }
    for tenant in &source.tenants {
        let field = format!("tenants[{}]", tenant.tenant);
        findings.extend(match (source.kind(), &tenant.path) {
            (Some(SourceKind::Files(_)), _) => Some(Finding::invalid(
                field,
                "a files source has no databases; use tenantColumn on its entities",
            )),
            (Some(SourceKind::Sqlite(_)), None) => Some(Finding::invalid(
                field,
                "a tenant of a sqlite source takes a path, not a url",
            )),
            (Some(SourceKind::Sqlite(_)), Some(_)) => None,
            (_, Some(_)) => Some(Finding::invalid(
                field,
                "only a sqlite source takes a path; use url or urlFrom",
            )),
            (_, None) => wrong_scheme(&format!("{field}.url"), &tenant.url),
        });
    }
    findings
}

fn check_role(role: &SessionRole) -> Option<Finding> {
    let is_claim = (role.from.strip_prefix("caller.claims.")).is_some_and(|path| !path.is_empty());
    if !is_claim && !matches!(role.from.as_str(), "caller.subject" | "caller.tenant") {
        return Some(Finding::invalid(
            "from",
            "must be caller.claims.NAME, caller.subject or caller.tenant",
        ));
    }
    let allowed = role.allowed.iter().map(|name| ("allowed", name));
    let mut named = allowed.chain(role.anonymous.iter().map(|name| ("anonymous", name)));
    let (field, _) = named.find(|(_, name)| *name == "none")?;
    Some(Finding::invalid(
        field,
        "'none' is no role: PostgreSQL takes it to mean the login user",
    ))
}

fn check_files(files: &FilesSource) -> Option<Finding> {
    let on_s3 = files.path.starts_with("s3://");
    if !on_s3 && files.path.contains("://") {
        return Some(Finding::invalid(
            "path",
            "must be a folder or start with s3://",
        ));
    }
    let s3 = files.s3.as_ref()?;
    let plain = s3
        .endpoint
        .as_ref()
        .is_some_and(|endpoint| endpoint.starts_with("http://"));
    if !on_s3 {
        Some(Finding::invalid(
            "s3",
            "goes only with a path that starts with s3://",
        ))
    } else if plain && !s3.allow_http {
        Some(Finding::invalid(
            "s3.endpoint",
            "is not encrypted; use https://, or set allowHttp: true",
        ))
    } else if s3.access_key_id_from.is_some() != s3.secret_access_key_from.is_some() {
        Some(Finding::invalid(
            "s3",
            "set accessKeyIdFrom and secretAccessKeyFrom together",
        ))
    } else {
        None
    }
}

pub fn check_state(state: &State, scope: Scope) -> Option<Finding> {
    let name = state.source.as_ref()?;
    let wrong_kind = || match scope.definition.sources.get(name)?.kind()? {
        SourceKind::Postgres(_) | SourceKind::Sqlite(_) => None,
        _ => Some("executions are kept in PostgreSQL or SQLite; name such a source".into()),
    };
    let message = scope.unknown_source(name).or_else(wrong_kind)?;
    Some(Finding::invalid("state.source", message))
}
