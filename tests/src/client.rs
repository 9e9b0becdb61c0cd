//! HTTP calls, and responses that keep every digit.

use std::collections::HashMap;

use bigdecimal::BigDecimal;
use futures::FutureExt;
use futures::future::BoxFuture;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::RequestBuilder;
use reqwest::header::HeaderMap;
use serde_json::Value;
use serde_json::value::RawValue;

/// `text` as one value in a URL.
pub fn encode(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// A request. Awaiting it gives the whole [`Response`].
#[must_use]
pub struct Call(RequestBuilder);

impl Call {
    pub fn new(request: RequestBuilder) -> Self {
        Self(request)
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        Self(self.0.header(name, value))
    }

    pub fn bearer(self, token: &str) -> Self {
        Self(self.0.bearer_auth(token))
    }

    pub fn api_key(self, key: &str) -> Self {
        self.header("x-api-key", key)
    }

    pub fn accept(self, media_type: &str) -> Self {
        self.header("accept", media_type)
    }

    /// Adds a pair to the query string, encoded.
    pub fn query(self, name: &str, value: &str) -> Self {
        Self(self.0.query(&[(name, value)]))
    }

    pub fn json(self, body: Value) -> Self {
        self.json_text(&body.to_string())
    }

    /// JSON as it is written, for digits or syntax errors that a [`Value`] cannot hold.
    pub fn json_text(self, body: &str) -> Self {
        self.header("content-type", "application/json").body(body)
    }

    /// A body with no media type.
    pub fn body(self, body: impl AsRef<[u8]>) -> Self {
        Self(self.0.body(body.as_ref().to_vec()))
    }

    /// Sends it, and leaves the body to be streamed.
    pub async fn open(self) -> reqwest::Response {
        self.0.send().await.expect("the server responds")
    }
}

impl IntoFuture for Call {
    type Output = Response;
    type IntoFuture = BoxFuture<'static, Response>;

    fn into_future(self) -> Self::IntoFuture {
        async move {
            let response = self.open().await;
            Response {
                url: response.url().to_string(),
                status: response.status().as_u16(),
                headers: response.headers().clone(),
                text: response.text().await.expect("the whole body arrives"),
            }
        }
        .boxed()
    }
}

#[derive(Clone, Debug)]
pub struct Response {
    pub url: String,
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    #[track_caller]
    pub fn expect(&self, status: u16) -> &Self {
        assert_eq!(self.status, status, "{}\n{:.2000}", self.url, self.text);
        self
    }

    /// Checks that this is an error with that status, whose body names `cause`.
    #[track_caller]
    pub fn expect_error(&self, status: u16, cause: &str) -> &Self {
        let escaped = Value::from(cause).to_string();
        let named = self
            .expect(status)
            .text
            .contains(&escaped[1..escaped.len() - 1]);
        assert!(named, "{}\nno '{cause}' in {:.2000}", self.url, self.text);
        self
    }

    /// The body. A number that a float would round becomes a string of its digits.
    #[track_caller]
    pub fn json(&self) -> Value {
        match serde_json::from_str(&self.text) {
            Ok(document) => exact(document),
            Err(cause) => panic!("{}: {cause} in {:.2000}", self.url, self.text),
        }
    }

    /// The member `data` of a successful response.
    #[track_caller]
    pub fn data(&self) -> Value {
        assert!(self.status < 300, "{}\n{:.2000}", self.url, self.text);
        self.json()["data"].take()
    }

    /// One field of each row of [`Self::data`], as an array.
    #[track_caller]
    pub fn column(&self, field: &str) -> Value {
        let data = self.data();
        let rows = data.as_array().expect("the data is a list");
        rows.iter().map(|row| row[field].clone()).collect()
    }

    /// The value at a JSON pointer, exactly as it was sent: `2328.60`.
    #[track_caller]
    pub fn raw(&self, pointer: &str) -> &str {
        pointer
            .split('/')
            .skip(1)
            .try_fold(self.text.as_str(), |json, token| {
                Some(child(json, token)?.get())
            })
            .unwrap_or_else(|| panic!("{}: no {pointer} in {:.2000}", self.url, self.text))
    }
}

fn child<'a>(json: &'a str, token: &str) -> Option<&'a RawValue> {
    if json.starts_with('[') {
        let items: Vec<&RawValue> = serde_json::from_str(json).ok()?;
        return items.get(token.parse::<usize>().ok()?).copied();
    }
    let mut members: HashMap<String, &RawValue> = serde_json::from_str(json).ok()?;
    members.remove(token)
}

fn exact(document: &RawValue) -> Value {
    let json = document.get();
    match serde_json::from_str(json) {
        Ok(Value::Array(_)) => {
            let items: Vec<&RawValue> = serde_json::from_str(json).expect("an array");
            items.into_iter().map(exact).collect()
        }
        Ok(Value::Object(mut members)) => {
            let raw: HashMap<String, &RawValue> = serde_json::from_str(json).expect("an object");
            for (name, value) in &mut members {
                *value = exact(raw[name]);
            }
            members.into()
        }
        Ok(Value::Number(number))
            if number.is_f64()
                && number.to_string().parse().ok() != json.parse::<BigDecimal>().ok() =>
        {
            json.into()
        }
        parsed => parsed.unwrap_or_else(|_| json.into()),
    }
}
