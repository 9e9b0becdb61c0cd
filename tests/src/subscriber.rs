//! Clients of streams: Server-Sent Events, lines of JSON, and WebSockets.

use std::io::BufRead;

use futures::{SinkExt, StreamExt};
use serde_json::Value;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async};

use crate::Call;
use crate::wait::DEADLINE;

/// A response that is read as it comes.
pub struct Subscriber {
    response: reqwest::Response,
    unread: Vec<u8>,
    /// How much of `unread` has been taken.
    taken: usize,
    /// What a browser would send as `Last-Event-ID`.
    pub last_id: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ServerSentEvent {
    pub event: String,
    /// As it was sent.
    pub data: String,
}

impl ServerSentEvent {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.data).unwrap_or_else(|cause| panic!("{cause} in {self:?}"))
    }
}

impl Subscriber {
    /// Returns once the subscription is established.
    pub async fn open(call: Call) -> Self {
        let opened = Self::try_open(call).await;
        opened.unwrap_or_else(|refusal| panic!("{refusal}"))
    }

    /// The error is the status and the body that refused the subscription.
    pub async fn try_open(call: Call) -> Result<Self, String> {
        let response = call.open().await;
        if response.status() != 200 {
            return Err(format!(
                "{}: {:?}",
                response.status(),
                response.text().await
            ));
        }
        Ok(Self {
            response,
            unread: Vec::new(),
            taken: 0,
            last_id: String::new(),
        })
    }

    /// `None` once the response has ended or broken off.
    pub async fn line(&mut self) -> Option<String> {
        loop {
            let mut line = Vec::new();
            (&self.unread[self.taken..])
                .read_until(b'\n', &mut line)
                .ok()?;
            if let Some(whole) = line.strip_suffix(b"\n") {
                self.taken += line.len();
                return Some(String::from_utf8(whole.into()).expect("a line of UTF-8"));
            }
            (self.unread, self.taken) = (line, 0);
            self.unread
                .extend_from_slice(&self.response.chunk().await.ok()??);
        }
    }

    /// The next block of Server-Sent Events, even one that would fire no listener.
    pub async fn block(&mut self) -> Option<ServerSentEvent> {
        let (mut id, mut event, mut data) = (None, String::new(), String::new());
        loop {
            match self.line().await?.split_once(": ") {
                Some(("id", value)) => id = Some(value.to_owned()),
                Some(("event", value)) => event = value.into(),
                Some(("data", value)) => data = value.into(),
                Some(_) => {}
                None => break,
            }
        }
        self.last_id = id.unwrap_or_else(|| self.last_id.clone());
        Some(ServerSentEvent { event, data })
    }

    /// The next event, or `None` at the end of the stream.
    pub async fn try_next(&mut self) -> Option<ServerSentEvent> {
        let event = async {
            loop {
                match self.block().await? {
                    heartbeat if heartbeat.event.is_empty() => {}
                    sent => return Some(sent),
                }
            }
        };
        timeout(DEADLINE, event).await.expect("an event in time")
    }

    pub async fn next(&mut self) -> ServerSentEvent {
        self.try_next().await.expect("the stream goes on")
    }

    /// Checks the next events, each given as its name, a space and its data.
    pub async fn expect(&mut self, expected: &[&str]) {
        for expected in expected {
            let ServerSentEvent { event, data } = self.next().await;
            assert_eq!(format!("{event} {data}"), *expected);
        }
    }

    /// The next line of JSON whose `type` is not a heartbeat.
    pub async fn next_json(&mut self) -> Value {
        let event = async {
            loop {
                let line = self.line().await.expect("the stream goes on");
                let event: Value = serde_json::from_str(&line).expect("a line of JSON");
                if event["type"] != "heartbeat" {
                    return event;
                }
            }
        };
        timeout(DEADLINE, event).await.expect("an event in time")
    }
}

/// A WebSocket whose frames are JSON.
pub struct Socket(WebSocketStream<MaybeTlsStream<TcpStream>>);

impl Socket {
    /// `url` starts with `http`. The error is the status that refused the handshake.
    pub async fn connect(url: &str, headers: &[(&'static str, &str)]) -> Result<Self, u16> {
        let mut request = url
            .replacen("http", "ws", 1)
            .into_client_request()
            .expect("a URL");
        for (name, value) in headers {
            request
                .headers_mut()
                .insert(*name, value.parse().expect("a header"));
        }
        match connect_async(request).await {
            Ok((socket, _)) => Ok(Self(socket)),
            Err(Error::Http(response)) => Err(response.status().as_u16()),
            Err(cause) => panic!("{url}: {cause}"),
        }
    }

    pub async fn send(&mut self, frame: Value) {
        self.0
            .send(Message::text(frame.to_string()))
            .await
            .expect("the frame is sent");
    }

    /// The next frame that is no heartbeat, or else the code and the reason of the close.
    pub async fn try_next(&mut self) -> Result<Value, (u16, String)> {
        let frame = async {
            loop {
                match self
                    .0
                    .next()
                    .await
                    .expect("a close frame")
                    .expect("a whole frame")
                {
                    Message::Text(text) if text.contains(r#""type":"heartbeat""#) => {}
                    Message::Text(text) => return Ok(serde_json::from_str(&text).expect("JSON")),
                    Message::Close(Some(close)) => {
                        return Err((close.code.into(), close.reason.to_string()));
                    }
                    _ => {}
                }
            }
        };
        timeout(DEADLINE, frame).await.expect("a frame in time")
    }

    pub async fn next(&mut self) -> Value {
        self.try_next().await.expect("the socket stays open")
    }
}
