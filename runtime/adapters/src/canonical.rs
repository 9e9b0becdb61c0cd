//! The endpoint of Caprail's own client: canonical calls in, and canonical frames out.
//!
//! It opens nothing that a Package has not: under `ws` it offers every operation of the Package's Actions, and
//! under `docs` it reaches documents.

use caprail_model::wire::{self, Call, Frame, Wire};
use caprail_model::{
    Error, Events, Operation, Protocol, Response, Result, Session, documents, limits,
};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use http::Method;

use crate::http::{Exchange, GuardedSession, Reply, body, error_reply, reply, streaming};

type Frames = BoxStream<'static, Result<Frame>>;

pub fn is_addressed(exchange: &Exchange) -> bool {
    matches!(exchange.protocol(), Protocol::Ws | Protocol::Docs)
        && exchange.raw_segments().next() == Some("canonical")
}

pub async fn serve(exchange: &Exchange) -> Result<Reply> {
    let session = exchange.open().await?;
    if !exchange.raw_segments().eq(["canonical", wire::VERSION]) {
        let served = format!("{}/canonical/{}", exchange.base_path(), wire::VERSION);
        return Err(Error::not_found(format!(
            "this server's canonical endpoint is {served}"
        )));
    }
    if exchange.method() != Method::POST {
        return Ok(error_reply::method_not_allowed(exchange, "POST"));
    }
    exchange.check_json_content_type()?;
    let body = exchange.body(limits::BULK_BODY_BYTES).await?;
    let call = Call::from_line(&body)?;
    if body.len() > limits::BODY_BYTES && !is_bulk(&call) {
        return Err(body::too_large(limits::BODY_BYTES));
    }
    Ok(match run(exchange, session, call).await? {
        (only, None) => reply::new(http::StatusCode::OK, wire::MEDIA_TYPE, only.to_line()),
        (first, Some(rest)) => {
            let lines =
                stream::iter([Ok(first.to_line())]).chain(rest.map_ok(|frame| frame.to_line()));
            streaming::reply(exchange, wire::MEDIA_TYPE, lines, error_frame)
        }
    })
}

pub fn format_error(exchange: &Exchange, error: &Error) -> Reply {
    error_reply::new(exchange, error, wire::MEDIA_TYPE, error_frame(error))
}

/// The first frame, and those that follow it.
async fn run(
    exchange: &Exchange,
    session: GuardedSession<'_>,
    call: Call,
) -> Result<(Frame, Option<Frames>)> {
    let frames = |events: Events| Some(events.map_ok(Frame::Events).boxed());
    Ok(match (call, exchange.protocol()) {
        (Call::Open, _) => {
            let info = exchange.info().clone().into();
            (
                Frame::Opened(info, session.tenant().clone(), session.surface().clone()),
                None,
            )
        }
        (Call::Lapsed, _) => (
            Frame::Events(Vec::new()),
            Some(until_revoked(session.into_inner())),
        ),
        (Call::Execute(request), Protocol::Ws) => {
            let mut response = session.execute(request).await?;
            let rows = match &mut response {
                Response::Stream(rows) => Some(take(&mut rows.batches)),
                _ => None,
            };
            (Frame::Responses(vec![response]), rows.map(until_end))
        }
        (Call::Transact(requests), Protocol::Ws) => {
            (Frame::Responses(session.transact(requests).await?), None)
        }
        (Call::Watch(watch), Protocol::Ws) => (
            Frame::Events(Vec::new()),
            frames(session.watch(watch).await?),
        ),
        (Call::Documents(request), Protocol::Docs) => {
            let mut response = session.documents(request).await?;
            let events = match &mut response {
                documents::Response::Events(events) => frames(take(events)),
                _ => None,
            };
            (Frame::Documents(response), events)
        }
        _ => {
            return Err(Error::bad_request(
                "documents are reached with the protocol docs, and every other Action with ws",
            ));
        }
    })
}

fn until_end(mut batches: BoxStream<'static, Result<Vec<caprail_model::Record>>>) -> Frames {
    Box::pin(async_stream::try_stream! {
        while let Some(rows) = batches.try_next().await? {
            yield Frame::Rows(rows);
        }
        yield Frame::End;
    })
}

/// Empty frames keep the connection open.
fn until_revoked(session: Box<dyn Session>) -> Frames {
    Box::pin(async_stream::stream! {
        loop {
            match tokio::time::timeout(limits::HEARTBEAT, session.revoked()).await {
                Ok(error) => break yield Err(error),
                Err(_) => yield Ok(Frame::Events(Vec::new())),
            }
        }
    })
}

fn take<T: Send + 'static>(stream: &mut BoxStream<'static, T>) -> BoxStream<'static, T> {
    std::mem::replace(stream, stream::empty().boxed())
}

fn is_bulk(call: &Call) -> bool {
    match call {
        Call::Execute(request) => matches!(request.operation, Operation::Create { .. }),
        Call::Transact(_) => true,
        Call::Documents(request) => matches!(request.operation, documents::Operation::Push(_)),
        _ => false,
    }
}

fn error_frame(error: &Error) -> Vec<u8> {
    Frame::Failed(error.clone()).to_line()
}
