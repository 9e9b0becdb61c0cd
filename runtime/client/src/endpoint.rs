//! One caller's calls to the canonical endpoint: their time limits, and which of them are tried again.

use std::io;
use std::time::Duration;

use caprail_model::wire::{self, Call, Frame, Wire};
use caprail_model::{Error, ErrorKind, Operation, Result, SessionRequest, Tenant, documents};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{StatusCode, Url};
use tokio::io::{AsyncBufRead, AsyncBufReadExt};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::io::StreamReader;

use crate::{Client, Settings};

pub(crate) struct Endpoint {
    http: reqwest::Client,
    url: Url,
    headers: HeaderMap,
    pub settings: Settings,
}

/// The frames of a response that are yet to be read.
pub(crate) struct Frames(Box<dyn AsyncBufRead + Send + Unpin>);

/// An attempt that failed, and whether any server can have seen it.
struct FailedAttempt {
    error: Error,
    sent: bool,
}

impl Endpoint {
    pub fn new(client: &Client, request: SessionRequest<'_>) -> Result<Self> {
        let mut url = client.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            let root = [request.capability, request.protocol.name(), request.version];
            path.pop_if_empty()
                .extend(root)
                .extend(["canonical", wire::VERSION]);
        }
        let mut headers = HeaderMap::new();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        if let Ok(id) = HeaderValue::from_str(request.request_id) {
            headers.insert("x-request-id", id);
        }
        if let Some(credential) = request.credential {
            let unsendable = |_| {
                Error::new(
                    ErrorKind::Unauthorized,
                    "the credential is not one line of text",
                )
            };
            let mut bearer =
                HeaderValue::from_str(&format!("Bearer {credential}")).map_err(unsendable)?;
            bearer.set_sensitive(true);
            headers.insert(AUTHORIZATION, bearer);
        }
        Ok(Self {
            http: client.http.clone(),
            url,
            headers,
            settings: client.settings,
        })
    }

    /// Makes every later call in this tenant.
    pub fn name_tenant(&mut self, tenant: &Tenant) -> Result<()> {
        // HTTP drops the spaces around a value, which would name another tenant.
        let name = Some(tenant.as_str()).filter(|name| name.trim_ascii() == *name);
        let value = name.and_then(|name| HeaderValue::from_str(name).ok());
        let unsendable =
            || Error::bad_request(format!("the tenant '{tenant}' cannot be sent in a header"));
        self.headers
            .insert("x-tenant", value.ok_or_else(unsendable)?);
        Ok(())
    }

    /// The first frame of the response, and the rest.
    pub async fn call(&self, call: &Call) -> Result<(Frame, Frames)> {
        let (body, began) = (call.to_line(), Instant::now());
        let mut retried = 0;
        loop {
            let FailedAttempt { error, sent } = match self.attempt(&body, self.time_for(call)).await
            {
                Ok(response) => return Ok(response),
                Err(miss) => miss,
            };
            let again = is_transient(&error) && (!sent || is_repeatable(call));
            match self
                .settings
                .backoff
                .wait(retried, began.elapsed())
                .filter(|_| again)
            {
                Some(wait) => sleep(wait).await,
                None => return Err(error),
            }
            retried += 1;
        }
    }

    async fn attempt(
        &self,
        body: &[u8],
        limit: Duration,
    ) -> Result<(Frame, Frames), FailedAttempt> {
        let seen = |error| FailedAttempt { error, sent: true };
        let request = self
            .http
            .post(self.url.clone())
            .headers(self.headers.clone());
        let attempt = async {
            let response =
                request
                    .body(body.to_vec())
                    .send()
                    .await
                    .map_err(|cause| FailedAttempt {
                        sent: !cause.is_connect(),
                        error: connection_failed(&cause),
                    })?;
            if response
                .headers()
                .get(CONTENT_TYPE)
                .is_none_or(|it| it != wire::MEDIA_TYPE)
            {
                return Err(seen(not_canonical(response.status())));
            }
            let bytes = response.bytes_stream().map_err(io::Error::other);
            let mut frames = Frames(Box::new(StreamReader::new(bytes.boxed())));
            Ok((frames.next(limit).await.map_err(seen)?, frames))
        };
        timeout(limit, attempt)
            .await
            .map_err(|_| seen(timed_out(limit)))?
    }

    fn time_for(&self, call: &Call) -> Duration {
        use documents::Operation::{Create, Get, Write};
        let on_one_row = match call {
            Call::Open => true,
            Call::Documents(request) => {
                matches!(request.operation, Get(..) | Create(..) | Write(..))
            }
            Call::Execute(request) => match &request.operation {
                Operation::Get { key, select, .. }
                | Operation::Update { key, select, .. }
                | Operation::Delete { key, select, .. } => {
                    !key.is_empty() && select.expand.is_empty()
                }
                Operation::Create { rows, select } => rows.len() == 1 && select.expand.is_empty(),
                _ => false,
            },
            _ => false,
        };
        if on_one_row {
            self.settings.row_timeout
        } else {
            self.settings.query_timeout
        }
    }
}

impl Frames {
    /// A frame that reports a failure is that failure. So is the end of the response, since a whole one says that it is.
    pub async fn next(&mut self, limit: Duration) -> Result<Frame> {
        let mut line = Vec::new();
        let read = timeout(limit, self.0.read_until(b'\n', &mut line)).await;
        read.map_err(|_| timed_out(limit))?
            .map_err(|cause| connection_failed(&cause))?;
        if line.last() != Some(&b'\n') {
            return Err(connection_failed(&io::Error::from(
                io::ErrorKind::UnexpectedEof,
            )));
        }
        match Frame::from_line(&line).map_err(|error| unexpected().caused_by(error))? {
            Frame::Failed(error) => Err(error),
            frame => Ok(frame),
        }
    }

    /// The batches of an export.
    pub fn rows(
        mut self,
        limit: Duration,
    ) -> BoxStream<'static, Result<Vec<caprail_model::Record>>> {
        Box::pin(async_stream::try_stream! {
            loop {
                match self.next(limit).await? {
                    Frame::Rows(rows) => yield rows,
                    Frame::End => break,
                    _ => Err(unexpected())?,
                }
            }
        })
    }
}

/// Whether it is a failure of the server or the network, which another attempt may not meet.
pub(crate) fn is_transient(error: &Error) -> bool {
    use ErrorKind::{ExecutionFailed, IndexNotReady, SchemaChanged, Timeout, Unavailable};
    matches!(
        error.kind,
        ExecutionFailed | Unavailable | SchemaChanged | Timeout | IndexNotReady
    )
}

/// Whether doing it twice is the same as doing it once. There are no idempotency keys, so no write is.
fn is_repeatable(call: &Call) -> bool {
    use Operation::{Execution, Executions, Explain, Export, Get, List, Render};
    match call {
        Call::Open | Call::Watch(_) | Call::Lapsed => true,
        Call::Execute(request) => {
            matches!(
                request.operation,
                List(_)
                    | Export(_)
                    | Explain(_)
                    | Get { .. }
                    | Render
                    | Executions(_)
                    | Execution(_)
            )
        }
        Call::Documents(request) => !request.operation.writes(),
        Call::Transact(_) => false,
    }
}

/// A response that is not in canonical frames: a proxy's, or that of a server without the Capability.
fn not_canonical(status: StatusCode) -> Error {
    let kind = match status.as_u16() {
        401 => ErrorKind::Unauthorized,
        403 => ErrorKind::Forbidden,
        404 => ErrorKind::NotFound,
        413 => ErrorKind::TooLarge,
        429 => ErrorKind::RateLimited,
        504 => ErrorKind::Timeout,
        500 | 502.. => ErrorKind::Unavailable,
        _ => ErrorKind::NotImplemented,
    };
    Error::new(
        kind,
        format!("no Capability responded at this URL; the status was {status}"),
    )
}

pub(crate) fn unexpected() -> Error {
    Error::new(
        ErrorKind::NotImplemented,
        "the server's response is not one that this client understands",
    )
}

fn connection_failed(cause: &(dyn std::error::Error + 'static)) -> Error {
    let causes = std::iter::successors(Some(cause), |cause| cause.source());
    let causes: Vec<_> = causes.map(ToString::to_string).collect();
    Error::new(
        ErrorKind::Unavailable,
        "the connection to the server failed",
    )
    .caused_by(causes.join(": "))
}

fn timed_out(limit: Duration) -> Error {
    Error::new(
        ErrorKind::Timeout,
        format!("the server did not respond within the limit of {limit:?}"),
    )
}
