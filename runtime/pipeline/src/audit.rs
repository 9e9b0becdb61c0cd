//! The audit trail: one line of the log for each write and each refusal.
//!
//! A line says who asked for what and how it ended. It holds no credential and no value of a row.

use caprail_model::{Error, ErrorKind, Request};

use crate::identify::Caller;

/// Who asked, and where.
#[derive(Clone, Copy)]
pub struct Asker<'a> {
    pub capability: &'a str,
    pub protocol: &'a str,
    pub request_id: &'a str,
    /// Absent if the credential identified nobody.
    pub caller: Option<&'a Caller>,
}

/// What was asked, while it is under way. If it is dropped before [`Entry::close`], the caller left, and a write may or
/// may not have happened.
pub struct Entry<'a> {
    asker: Asker<'a>,
    asked: Vec<Asked<'a>>,
}

#[derive(Clone, Copy)]
pub struct Asked<'a> {
    pub action: &'a str,
    pub operation: &'static str,
    pub writes: bool,
}

impl<'a> From<&'a Request> for Asked<'a> {
    fn from(request: &'a Request) -> Self {
        Self {
            action: &request.action,
            operation: request.operation.name(),
            writes: request.operation.writes(),
        }
    }
}

impl<'a> Asker<'a> {
    pub fn open(self, asked: impl IntoIterator<Item: Into<Asked<'a>>>) -> Entry<'a> {
        let asked = asked.into_iter().map(Into::into).collect();
        Entry { asker: self, asked }
    }

    pub fn refused(self, error: &Error) {
        self.line(None, "refused", Some(error));
    }

    /// A read is recorded only if it was refused.
    pub fn failed_read(self, asked: Asked, error: &Error) {
        if is_refusal(error) {
            self.line(Some(asked), "refused", Some(error));
        }
    }

    fn line(self, asked: Option<Asked>, outcome: &str, error: Option<&Error>) {
        // Other messages may quote what the caller sent.
        let reason = error
            .filter(|error| is_refusal(error))
            .map(|error| error.message.as_str());
        tracing::info!(
            target: "audit",
            outcome,
            capability = self.capability,
            protocol = self.protocol,
            tenant = self.caller.map(|caller| caller.tenant.as_str()),
            subject = self.caller.and_then(|caller| caller.subject.as_deref()),
            action = asked.map(|asked| asked.action),
            operation = asked.map(|asked| asked.operation),
            code = error.map(|error| error.kind.code()),
            reason,
            request_id = self.request_id,
            "audit"
        );
    }
}

impl Entry<'_> {
    pub fn close<T>(mut self, ended: Result<T, Error>) -> Result<T, Error> {
        let error = ended.as_ref().err();
        for asked in std::mem::take(&mut self.asked) {
            if asked.writes || error.is_some_and(is_refusal) {
                self.asker.line(Some(asked), outcome(error), error);
            }
        }
        ended
    }
}

impl Drop for Entry<'_> {
    fn drop(&mut self) {
        for asked in self.asked.iter().filter(|asked| asked.writes) {
            self.asker.line(Some(*asked), "abandoned", None);
        }
    }
}

fn outcome(error: Option<&Error>) -> &'static str {
    match error {
        None => "written",
        Some(error) if is_refusal(error) => "refused",
        Some(_) => "failed",
    }
}

fn is_refusal(error: &Error) -> bool {
    use ErrorKind::{Forbidden, MethodNotAllowed, RateLimited, Restriction, Unauthorized};
    matches!(
        error.kind,
        Unauthorized | Forbidden | MethodNotAllowed | RateLimited | Restriction
    )
}
