//! An error response, as problem details (RFC 9457) in the shape that Capabilities give theirs.

use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use caprail_model::ErrorKind;
use serde_json::json;

pub type Result<T, E = Problem> = std::result::Result<T, E>;

#[derive(Clone, Debug)]
pub struct Problem {
    pub status: StatusCode,
    pub detail: String,
    violations: Vec<String>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self {
            status,
            detail: detail.into(),
            violations: Vec::new(),
        }
    }

    pub fn malformed(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub fn not_found(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    pub fn conflict(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::CONFLICT, detail)
    }

    pub fn invalid(violations: Vec<String>) -> Self {
        let problem = Self::new(StatusCode::UNPROCESSABLE_ENTITY, violations.join("; "));
        Self {
            violations,
            ..problem
        }
    }

    /// A failure of the operator's own call, whose cause is for its log and not for the caller.
    pub fn unavailable(cause: impl std::fmt::Display) -> Self {
        tracing::warn!(%cause, "the registry could not ask the API server");
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "the registry could not ask the Kubernetes API server; the operator's log has the cause",
        )
    }

    pub fn render(&self, instance: &str) -> Response {
        let title = self.status.canonical_reason().unwrap_or_default();
        let code = match self.status {
            StatusCode::PAYLOAD_TOO_LARGE => "TOO_LARGE".into(),
            StatusCode::UNPROCESSABLE_ENTITY => "UNPROCESSABLE".into(),
            StatusCode::TOO_MANY_REQUESTS => "RATE_LIMITED".into(),
            StatusCode::GATEWAY_TIMEOUT => "TIMEOUT".into(),
            _ => title.to_uppercase().replace(' ', "_"),
        };
        let mut body = json!({
            "type": format!("urn:caprail:problem:{}", code.to_lowercase().replace('_', "-")),
            "title": title,
            "status": self.status.as_u16(),
            "detail": self.detail,
            "instance": instance,
            "success": false,
            "error": {"type": code, "message": self.detail},
        });
        if !self.violations.is_empty() {
            body["violations"] = json!(self.violations);
        }
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some((WWW_AUTHENTICATE, "Bearer")),
            StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS => {
                Some((RETRY_AFTER, "1"))
            }
            _ => None,
        };
        let media_type = [(CONTENT_TYPE, "application/problem+json")];
        let mut response = (self.status, media_type, body.to_string()).into_response();
        let advice = advice.map(|(name, value)| (name, HeaderValue::from_static(value)));
        response.headers_mut().extend(advice);
        response
    }
}

/// It is stored in the response's extensions, and rendered by the middleware, which knows the request's path.
impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.status, axum::Extension(self)).into_response()
    }
}

/// What the API server told the caller is passed on, since kubectl would have shown it too.
impl From<kube::Error> for Problem {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) if (400..500).contains(&status.code) => Self::new(
                StatusCode::from_u16(status.code).unwrap_or_default(),
                status.message,
            ),
            other => Self::unavailable(other),
        }
    }
}

impl From<caprail_model::Error> for Problem {
    fn from(error: caprail_model::Error) -> Self {
        let status = match error.kind {
            ErrorKind::NotImplemented => StatusCode::NOT_IMPLEMENTED,
            ErrorKind::Timeout => StatusCode::GATEWAY_TIMEOUT,
            _ => StatusCode::BAD_REQUEST,
        };
        Self::new(status, error.message)
    }
}
