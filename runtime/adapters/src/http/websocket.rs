//! A WebSocket that carries several operations at once, each under an id of the caller's choosing.
//!
//! An operation is a task that produces messages no faster than the socket takes them. The socket closes when its
//! caller's access is revoked, when it takes nothing for [`STALL_TIME`], or when it leaves pings unanswered.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::ws::{CloseFrame, Message, WebSocket};
use axum::extract::{FromRequestParts, WebSocketUpgrade};
use caprail_model::limits::{BODY_BYTES, HEARTBEAT, STALL_TIME};
use caprail_model::{Error, ErrorKind, Name, Result, Session, Value};
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, SinkExt, StreamExt};
use http::header::ORIGIN;
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, Interval, interval_at, timeout, timeout_at};

use super::{Exchange, error, rebinding};

/// The operations that one socket may have under way.
const OPERATIONS: usize = 256;
/// The time from the handshake to the message that identifies the caller.
const INIT_TIMEOUT: Duration = Duration::from_secs(10);
/// The time for the caller to acknowledge a close.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);
/// The pings in a row that may go unanswered.
const MISSED_PINGS: u32 = 4;
/// The bytes of a close frame's reason.
const REASON_BYTES: usize = 123;
/// Small, since thousands of sockets may be open and idle.
const SOCKET_BUFFER: usize = 4 << 10;

/// Accepts a WebSocket's handshake. CORS does not apply to one, so its page is checked here.
pub async fn upgrade(exchange: &Exchange) -> Result<WebSocketUpgrade> {
    if exchange.headers().contains_key(ORIGIN) {
        rebinding::check(exchange)?;
    }
    let upgrade = WebSocketUpgrade::from_request_parts(&mut exchange.head().clone(), &()).await;
    let upgrade = upgrade.map_err(|rejection| {
        Error::bad_request(format!("this route takes a WebSocket: {rejection}"))
    })?;
    Ok(upgrade
        .read_buffer_size(SOCKET_BUFFER)
        .write_buffer_size(4 * SOCKET_BUFFER)
        .max_frame_size(BODY_BYTES)
        .max_message_size(BODY_BYTES))
}

/// The messages that an operation produces.
pub enum Output {
    More(Vec<String>),
    Last(String),
}

pub struct Socket {
    socket: WebSocket,
    session: Option<Arc<dyn Session>>,
    revocation: BoxFuture<'static, Error>,
    tasks: JoinSet<()>,
    running: HashMap<Name, AbortHandle>,
    outbox: mpsc::Sender<Outgoing>,
    outgoing: mpsc::Receiver<Outgoing>,
    init_deadline: Instant,
    pings: Interval,
    missed_pings: u32,
}

/// An operation's output, with its id and its task. The id may since have passed to another.
type Outgoing = (Name, tokio::task::Id, Output);

/// The socket is closed, and nothing more can be sent.
pub struct Closed;

impl Socket {
    pub fn new(socket: WebSocket) -> Self {
        let (outbox, outgoing) = mpsc::channel(1);
        Self {
            socket,
            session: None,
            revocation: std::future::pending().boxed(),
            tasks: JoinSet::new(),
            running: HashMap::new(),
            outbox,
            outgoing,
            init_deadline: Instant::now() + INIT_TIMEOUT,
            pings: interval_at(Instant::now() + HEARTBEAT, HEARTBEAT),
            missed_pings: 0,
        }
    }

    /// A message from a caller that is yet to be admitted.
    pub async fn first_message(&mut self) -> Result<Value, Closed> {
        match timeout_at(self.init_deadline, self.receive()).await {
            Ok(message) => message,
            Err(_) => Err(self.close(4408, "Connection initialisation timeout").await),
        }
    }

    /// Keeps the socket open for as long as the caller would be admitted.
    pub async fn admit(&mut self, opened: Result<Box<dyn Session>>) -> Result<(), Closed> {
        let session: Arc<dyn Session> = match opened {
            Ok(session) => session.into(),
            Err(error) => return Err(self.close_with_error(&error).await),
        };
        self.session = Some(session.clone());
        self.revocation = async move { session.revoked().await }.boxed();
        Ok(())
    }

    /// The caller's next message. Meanwhile, it sends what the operations produce.
    pub async fn receive(&mut self) -> Result<Value, Closed> {
        loop {
            tokio::select! {
                error = &mut self.revocation => return Err(self.close_with_error(&error).await),
                Some(output) = self.outgoing.recv() => self.deliver(output).await?,
                Some(Err(ended)) = self.tasks.join_next() => if ended.is_panic() {
                    return Err(self.close_with_error(&Error::internal(ended)).await);
                },
                _ = self.pings.tick() => self.ping().await?,
                message = self.socket.recv() => {
                    self.missed_pings = 0;
                    match message {
                        Some(Ok(Message::Text(text))) => match Value::from_json(text.as_bytes()) {
                            Ok(message) => return Ok(message),
                            Err(error) => return Err(self.close_with_error(&error).await),
                        },
                        Some(Ok(Message::Binary(_))) => return Err(self.close(1003, "send JSON as text").await),
                        Some(Ok(_)) => {}
                        Some(Err(cause)) => return Err(self.close(1009, &cause.to_string()).await),
                        None => return Err(Closed),
                    }
                }
            }
        }
    }

    pub fn is_running(&self, id: &str) -> bool {
        self.running.contains_key(id)
    }

    /// `id` is not running. The operation ends with its [`Output::Last`].
    pub fn start(&mut self, id: Name, mut outputs: BoxStream<'static, Output>) -> Result<()> {
        if self.running.len() >= OPERATIONS {
            let message =
                format!("the socket has its limit of {OPERATIONS} operations under way; end one");
            return Err(Error::new(ErrorKind::RateLimited, message));
        }
        let (outbox, name) = (self.outbox.clone(), id.clone());
        let task = self.tasks.spawn(async move {
            while let Some(output) = outputs.next().await {
                if outbox
                    .send((name.clone(), tokio::task::id(), output))
                    .await
                    .is_err()
                {
                    break;
                }
            }
        });
        self.running.insert(id, task);
        Ok(())
    }

    /// Nothing more of the operation is sent, and its work at the source is cancelled.
    pub fn cancel(&mut self, id: &str) {
        if let Some(task) = self.running.remove(id) {
            task.abort();
        }
    }

    pub async fn send(&mut self, texts: impl IntoIterator<Item = String>) -> Result<(), Closed> {
        self.transmit(texts.into_iter().map(Message::text).collect())
            .await
    }

    /// Closes with 4000 and the error's HTTP status, or with the standard code that tells a client to come back.
    pub async fn close_with_error(&mut self, error: &Error) -> Closed {
        let code = match error::status(error.kind).as_u16() {
            429 | 503 => 1013,
            status => 4000 + status,
        };
        self.close(code, &error.message).await
    }

    pub async fn close(&mut self, code: u16, reason: &str) -> Closed {
        let reason = reason[..reason.floor_char_boundary(REASON_BYTES)].into();
        let frame = Message::Close(Some(CloseFrame { code, reason }));
        if self.transmit(vec![frame]).await.is_ok() {
            // Dropping a connection with unread input would reset it, and could lose the frame.
            let acknowledged = async { while let Some(Ok(_)) = self.socket.recv().await {} };
            let _ = timeout(CLOSE_TIMEOUT, acknowledged).await;
        }
        Closed
    }

    async fn deliver(&mut self, (id, task, output): Outgoing) -> Result<(), Closed> {
        if self
            .running
            .get(&id)
            .is_none_or(|running| running.id() != task)
        {
            return Ok(());
        }
        let last = match output {
            Output::More(texts) => return self.send(texts).await,
            Output::Last(last) => last,
        };
        // An operation that ended because access was revoked must not look like one that failed on its own.
        let revoked = self
            .session
            .as_ref()
            .and_then(|session| session.revoked().now_or_never());
        if let Some(error) = revoked {
            return Err(self.close_with_error(&error).await);
        }
        self.running.remove(&id);
        self.send([last]).await
    }

    async fn ping(&mut self) -> Result<(), Closed> {
        self.missed_pings += 1;
        if self.missed_pings > MISSED_PINGS {
            return Err(self.close(1001, "pings went unanswered").await);
        }
        self.transmit(vec![Message::Ping(Default::default())]).await
    }

    async fn transmit(&mut self, messages: Vec<Message>) -> Result<(), Closed> {
        let mut messages = futures::stream::iter(messages).map(Ok);
        match timeout(STALL_TIME, self.socket.send_all(&mut messages)).await {
            Ok(Ok(())) => Ok(()),
            _ => Err(Closed),
        }
    }
}
