//! The audit trail: one line of the log for each write and each rejected request.
//!
//! A line says who asked for what and how it ended. It holds no credential and no value of a row.

use caprail_model::{Error, ErrorKind, Request};

use crate::identify::Caller;

/// Who made a request, and to which Capability.
#[derive(Clone, Copy)]
pub struct AuditContext<'a> {
    pub capability: &'a str,
    pub protocol: &'a str,
    pub request_id: &'a str,
    /// Absent if the credential identified nobody.
    pub caller: Option<&'a Caller>,
}

/// Operations in flight. If it is dropped before [`Entry::close`], the caller disconnected, and a write may or may not
/// have happened.
pub struct Entry<'a> {
    context: AuditContext<'a>,
    operations: Vec<AuditedOperation<'a>>,
}

#[derive(Clone, Copy)]
pub struct AuditedOperation<'a> {
    pub action: &'a str,
    pub name: &'static str,
    pub writes: bool,
}

impl<'a> From<&'a Request> for AuditedOperation<'a> {
    fn from(request: &'a Request) -> Self {
        Self {
            action: &request.action,
            name: request.operation.name(),
            writes: request.operation.writes(),
        }
    }
}

impl<'a> AuditContext<'a> {
    pub fn open(
        self,
        operations: impl IntoIterator<Item: Into<AuditedOperation<'a>>>,
    ) -> Entry<'a> {
        let operations = operations.into_iter().map(Into::into).collect();
        Entry {
            context: self,
            operations,
        }
    }

    pub fn refused(self, error: &Error) {
        self.log(None, "refused", Some(error));
    }

    /// A write is always recorded, and a read only if it was refused.
    pub fn record(self, operation: AuditedOperation, error: Option<&Error>) {
        if operation.writes || error.is_some_and(is_rejection) {
            self.log(Some(operation), outcome(error), error);
        }
    }

    fn log(self, operation: Option<AuditedOperation>, outcome: &str, error: Option<&Error>) {
        // Other messages may quote what the caller sent.
        let reason = error
            .filter(|error| is_rejection(error))
            .map(|error| error.message.as_str());
        tracing::info!(
            target: "audit",
            outcome,
            capability = self.capability,
            protocol = self.protocol,
            tenant = self.caller.map(|caller| caller.tenant.as_str()),
            subject = self.caller.and_then(|caller| caller.subject.as_deref()),
            action = operation.map(|operation| operation.action),
            operation = operation.map(|operation| operation.name),
            code = error.map(|error| error.kind.code()),
            reason,
            request_id = self.request_id,
            "audit"
        );
    }
}

impl Entry<'_> {
    pub fn close<T>(mut self, result: Result<T, Error>) -> Result<T, Error> {
        for operation in std::mem::take(&mut self.operations) {
            self.context.record(operation, result.as_ref().err());
        }
        result
    }
}

impl Drop for Entry<'_> {
    fn drop(&mut self) {
        for operation in self.operations.iter().filter(|it| it.writes) {
            self.context.log(Some(*operation), "abandoned", None);
        }
    }
}

fn outcome(error: Option<&Error>) -> &'static str {
    match error {
        None => "written",
        Some(error) if is_rejection(error) => "refused",
        Some(_) => "failed",
    }
}

fn is_rejection(error: &Error) -> bool {
    use ErrorKind::{Forbidden, MethodNotAllowed, RateLimited, Restriction, Unauthorized};
    matches!(
        error.kind,
        Unauthorized | Forbidden | MethodNotAllowed | RateLimited | Restriction
    )
}
