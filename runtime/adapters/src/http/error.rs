//! An error's status, details and log line, which are the same in every protocol.

use caprail_model::{Error, ErrorKind};
use http::StatusCode;

pub fn status(kind: ErrorKind) -> StatusCode {
    match kind {
        ErrorKind::BadRequest | ErrorKind::Restriction | ErrorKind::UnknownRelation => {
            StatusCode::BAD_REQUEST
        }
        ErrorKind::Unauthorized => StatusCode::UNAUTHORIZED,
        ErrorKind::Forbidden => StatusCode::FORBIDDEN,
        ErrorKind::NotFound => StatusCode::NOT_FOUND,
        ErrorKind::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
        ErrorKind::Conflict => StatusCode::CONFLICT,
        ErrorKind::PreconditionFailed => StatusCode::PRECONDITION_FAILED,
        ErrorKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        ErrorKind::Unprocessable => StatusCode::UNPROCESSABLE_ENTITY,
        ErrorKind::RateLimited => StatusCode::TOO_MANY_REQUESTS,
        ErrorKind::ExecutionFailed => StatusCode::INTERNAL_SERVER_ERROR,
        ErrorKind::NotImplemented => StatusCode::NOT_IMPLEMENTED,
        ErrorKind::Unavailable | ErrorKind::SchemaChanged => StatusCode::SERVICE_UNAVAILABLE,
        ErrorKind::IndexNotReady => StatusCode::SERVICE_UNAVAILABLE,
        ErrorKind::CheckpointExpired => StatusCode::GONE,
        ErrorKind::Timeout => StatusCode::GATEWAY_TIMEOUT,
    }
}

/// What a program needs of an error beside its message, for protocols that carry it in a form of their own.
pub fn details(error: &Error) -> serde_json::Value {
    let mut details = serde_json::json!({"code": error.kind.code()});
    if !error.violations.is_empty() {
        details["violations"] = error.violations.clone().into();
    }
    if let Some(seconds) = error.retry_after {
        details["retryAfter"] = seconds.into();
    }
    details
}

/// The [`details`] with the message, for an error that ends a stream.
pub fn details_with_message(error: &Error) -> serde_json::Value {
    let mut details_with_message = details(error);
    details_with_message["message"] = error.message.as_str().into();
    details_with_message
}

/// Logs what the caller is not told. An error reply does this itself; an error inside a 200 needs the call.
pub fn log(request_id: &str, error: &Error) {
    let Some(cause) = &error.cause else { return };
    let (code, detail) = (error.kind.code(), error.message.as_str());
    match error.kind {
        ErrorKind::ExecutionFailed => tracing::error!(request_id, code, cause, "{detail}"),
        kind if status(kind).is_server_error() => {
            tracing::warn!(request_id, code, cause, "{detail}");
        }
        _ => tracing::debug!(request_id, code, cause, "{detail}"),
    }
}
