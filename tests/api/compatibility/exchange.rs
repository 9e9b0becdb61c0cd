//! One request and its response, in a form that can be stored, sent again and compared.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use caprail_tests::releases::{ANY, Growth, breaks, mask_prose};
use caprail_tests::{Server, Socket, Subscriber};
use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::time::timeout;

const HEADERS: [&str; 6] = [
    "allow",
    "content-type",
    "etag",
    "link",
    "location",
    "odata-version",
];
/// In place of the server's own origin, whose port differs each time.
const ORIGIN: &str = "http://caprail.test";

/// `request` has a `method` and a `path`, and may have `headers` and a `body`. Besides HTTP's methods there are `ADMIN`,
/// a GET on the admin port, and `SOCKET`, whose `body` is a frame. `events` is how many to read of a response that has
/// no end, and `schema` marks a description of the API, whose lists may grow.
pub struct Exchange {
    pub request: Value,
    pub response: Value,
}

impl Exchange {
    pub async fn send(server: &Server, request: Value) -> Self {
        let response = timeout(Duration::from_secs(60), respond(server, &request)).await;
        let response = response.unwrap_or_else(|_| json!({"status": "no response in time"}));
        let response = response.to_string().replace(&server.url(""), ORIGIN);
        let mut response = serde_json::from_str(&response).unwrap();
        mask_prose(&mut response);
        Self { request, response }
    }

    /// The text at a JSON pointer into the response, without an origin.
    #[track_caller]
    pub fn text(&self, pointer: &str) -> String {
        let text = self.response.pointer(pointer).and_then(Value::as_str);
        let text = text.unwrap_or_else(|| panic!("no {pointer} in {}", self.to_json()));
        text.replace(ORIGIN, "")
    }

    pub async fn replay(&self, server: &Server) -> Vec<String> {
        let present = Self::send(server, self.request.clone()).await.response;
        let growth = match self.request["schema"] == true {
            true => Growth::MembersAndItems,
            false => Growth::Members,
        };
        breaks("", &self.response, &present, growth)
    }

    /// Sends it to a second server of the same release, and masks what differs.
    pub async fn mask_what_varies(&mut self, server: &Server) {
        let second = Self::send(server, self.request.clone()).await.response;
        assert_eq!(
            self.response["status"], second["status"],
            "{}",
            self.request
        );
        mask_differences(&mut self.response, &second);
    }

    pub fn to_json(&self) -> Value {
        json!({"request": self.request, "response": self.response})
    }

    pub fn from_json(mut json: Value) -> Self {
        let (request, response) = (json["request"].take(), json["response"].take());
        Self { request, response }
    }
}

fn mask_differences(first: &mut Value, second: &Value) {
    match first {
        Value::Object(members) => {
            (members.iter_mut()).for_each(|(name, member)| mask_differences(member, &second[name]))
        }
        Value::Array(items) => (items.iter_mut().enumerate())
            .for_each(|(at, item)| mask_differences(item, &second[at])),
        _ if first != second => *first = ANY.into(),
        _ => {}
    }
}

async fn respond(server: &Server, request: &Value) -> Value {
    let path = request["path"].as_str().unwrap();
    let events = request["events"].as_u64();
    let mut call = match request["method"].as_str().unwrap() {
        "SOCKET" => return converse(&server.url(path), &request["body"], events.unwrap()).await,
        "ADMIN" => server.admin(path),
        method => server.call(method, path),
    };
    for (name, value) in request["headers"].as_object().into_iter().flatten() {
        call = call.header(name, value.as_str().unwrap());
    }
    call = match &request["body"] {
        Value::Null => call,
        Value::String(text) => call.json_text(text),
        json => call.json(json.clone()),
    };
    if let Some(count) = events {
        return listen(Subscriber::open(call).await, count).await;
    }
    let response = call.await;
    let headers = HEADERS.map(|name| Some((name, response.header(name)?)));
    let headers: BTreeMap<_, _> = headers.into_iter().flatten().collect();
    let body = match headers.get("content-type").copied().unwrap_or_default() {
        xml if xml.contains("xml") => xml_paths(&response.text),
        metrics if metrics.contains("openmetrics") => series(&response.text),
        json if json.contains("json") && !json.contains("ndjson") => parse(&response.text),
        _ => response.text.lines().map(parse).collect(),
    };
    json!({"status": response.status, "headers": headers, "body": body})
}

/// Each element's tag, after those of the elements around it.
fn xml_paths(xml: &str) -> Value {
    let (mut open, mut paths) = (Vec::new(), Vec::new());
    for tag in xml.split_inclusive('>').map(str::trim) {
        if tag.contains("</") {
            paths.extend((!tag.starts_with('<')).then(|| open.concat() + tag));
            open.pop();
        } else if tag.ends_with("/>") || tag.ends_with("?>") {
            paths.push(open.concat() + tag);
        } else {
            // The outer three are the same for all, and would only make each path long.
            open.push(if open.len() < 3 { "" } else { tag });
            paths.push(open.concat());
        }
    }
    paths.into()
}

/// Each metric's type, and each series with the names of its labels.
fn series(metrics: &str) -> Value {
    let names = |line: &str| {
        let parts = line
            .split(['{', ','])
            .filter_map(|part| part.split(['=', ' ']).next());
        Vec::from_iter(parts).join(" ")
    };
    let described = metrics
        .lines()
        .filter_map(|line| match line.starts_with('#') {
            true => line.starts_with("# TYPE").then(|| line.into()),
            false => Some(names(line)),
        });
    BTreeSet::from_iter(described).into_iter().collect()
}

/// The lines of a stream, up to the end of so many events. Heartbeats do not count.
async fn listen(mut stream: Subscriber, mut events: u64) -> Value {
    let mut lines = Vec::new();
    while events > 0
        && let Some(line) = stream.line().await
    {
        let is_idle = line.is_empty() || line.to_lowercase().contains("heartbeat");
        if !is_idle {
            events -= u64::from(line.starts_with('{') || line.starts_with("data: "));
            lines.push(parse(&line));
        }
    }
    json!({"status": 200, "body": lines})
}

async fn converse(url: &str, frame: &Value, replies: u64) -> Value {
    let mut socket = Socket::connect(url, &[]).await.unwrap();
    socket.send(frame.clone()).await;
    let mut frames = Vec::new();
    for _ in 0..replies {
        frames.push(socket.next().await);
    }
    json!({"status": 101, "body": frames})
}

/// JSON in which `20.10` stays apart from `20.1`, as `{"$number": "20.10"}`. What is not JSON stays text.
fn parse(text: &str) -> Value {
    let inner = |raw: &RawValue| parse(raw.get());
    match serde_json::from_str(text) {
        Ok(Value::Array(_)) => {
            let items: Vec<&RawValue> = serde_json::from_str(text).unwrap();
            items.into_iter().map(inner).collect()
        }
        Ok(Value::Object(mut members)) => {
            let raw: BTreeMap<String, &RawValue> = serde_json::from_str(text).unwrap();
            (members.iter_mut()).for_each(|(name, member)| *member = inner(raw[name]));
            members.into()
        }
        Ok(Value::Number(number)) if number.is_f64() => json!({"$number": text}),
        parsed => parsed.unwrap_or_else(|_| text.into()),
    }
}
