//! A session over HTTP. The server keeps nothing for it: each call carries the credential, and any replica serves it.

use std::sync::Arc;

use async_trait::async_trait;
use caprail_model::wire::{Call, Frame};
use caprail_model::{
    Error, EventKind, Events, Name, Request, Response, Result, Session, Surface, Tenant, Watch,
    documents,
};
use tokio::time::{Instant, sleep};

use crate::endpoint::{Endpoint, Frames, is_transient, unexpected};

pub(crate) struct RemoteSession {
    pub endpoint: Arc<Endpoint>,
    pub tenant: Tenant,
    pub surface: Arc<Surface>,
}

#[async_trait]
impl Session for RemoteSession {
    fn tenant(&self) -> &Tenant {
        &self.tenant
    }

    /// As it was when the session was opened.
    fn surface(&self) -> &Arc<Surface> {
        &self.surface
    }

    async fn execute(&self, request: Request) -> Result<Response> {
        let (Frame::Responses(mut responses), rest) =
            self.endpoint.call(&Call::Execute(request)).await?
        else {
            return Err(unexpected());
        };
        let mut response = responses.pop().ok_or_else(unexpected)?;
        if let Response::Stream(rows) = &mut response {
            rows.batches = rest.rows(self.endpoint.settings.query_timeout);
        }
        Ok(response)
    }

    async fn transact(&self, requests: Vec<Request>) -> Result<Vec<Response>> {
        match self.endpoint.call(&Call::Transact(requests)).await? {
            (Frame::Responses(responses), _) => Ok(responses),
            _ => Err(unexpected()),
        }
    }

    async fn watch(&self, watch: Watch) -> Result<Events> {
        let call = Call::Watch(watch);
        let (_, rest) = self.endpoint.call(&call).await?;
        self.resuming(call, rest).await
    }

    async fn documents(&self, request: documents::Request) -> Result<documents::Response> {
        let call = Call::Documents(request);
        match self.endpoint.call(&call).await? {
            (Frame::Documents(documents::Response::Events(_)), rest) => self
                .resuming(call, rest)
                .await
                .map(documents::Response::Events),
            (Frame::Documents(response), _) => Ok(response),
            _ => Err(unexpected()),
        }
    }

    /// A server that stops revokes nothing, so long as another responds.
    async fn lapsed(&self) -> Error {
        loop {
            let mut frames = match self.endpoint.call(&Call::Lapsed).await {
                Ok((_, frames)) => frames,
                Err(error) => return error,
            };
            loop {
                match frames.next(self.endpoint.settings.watch_timeout).await {
                    Ok(_) => {}
                    Err(error) if is_transient(&error) => break,
                    Err(error) => return error,
                }
            }
            sleep(self.endpoint.settings.backoff.base).await;
        }
    }
}

impl RemoteSession {
    /// A watch that breaks is made again after its last event. It ends with an error that is not transient, or when the retries are spent.
    async fn resuming(&self, mut call: Call, mut frames: Frames) -> Result<Events> {
        let (endpoint, settings) = (self.endpoint.clone(), self.endpoint.settings);
        // Without the first position, a break would lose what happens until the next connection.
        let mut frame = Ok(frames.next(settings.query_timeout).await?);
        Ok(Box::pin(async_stream::try_stream! {
            // A server that accepts the watch and then fails it at once must not be asked for ever.
            let (mut breaks, mut advanced, mut since) = (0, false, Instant::now());
            let mut is_first = true;
            loop {
                match frame {
                    Ok(Frame::Events(events)) => {
                        if let Some(last) = events.last() {
                            let is_idle = !std::mem::take(&mut is_first) && last.kind == EventKind::Heartbeat;
                            advanced |= resume_after(&mut call, &last.position) || is_idle;
                        }
                        yield events;
                    }
                    Ok(_) => Err(unexpected())?,
                    Err(error) => {
                        if advanced || breaks == 0 {
                            (breaks, since) = (0, Instant::now());
                        }
                        let wait = settings.backoff.wait(breaks, since.elapsed());
                        sleep(wait.filter(|_| is_transient(&error)).ok_or(error)?).await;
                        (breaks, advanced, is_first) = (breaks + 1, false, true);
                        frames = endpoint.call(&call).await?.1;
                    }
                }
                frame = frames.next(settings.watch_timeout).await;
            }
        }))
    }
}

/// Returns whether the position is a new one.
fn resume_after(call: &mut Call, position: &Name) -> bool {
    if let Call::Watch(Watch { after, .. })
    | Call::Documents(documents::Request {
        operation: documents::Operation::Watch { after, .. },
        ..
    }) = call
    {
        return after.replace(position.clone()).as_ref() != Some(position);
    }
    false
}
