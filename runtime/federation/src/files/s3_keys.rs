//! Lets the S3 client list and read every key. Its paths cannot hold an empty segment (`a//b`), a segment of dots or
//! a control character, and one such key fails a whole listing.
//!
//! So each is escaped with a private-use character in the listings that come in, and restored in the requests that go out.

use std::sync::{Arc, OnceLock, Weak};

use async_trait::async_trait;
use object_store::aws::{AwsAuthorizer, AwsCredential, AwsCredentialProvider};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use object_store::{ClientOptions, CredentialProvider};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use quick_xml::escape::{partial_escape, unescape};

/// A control character is shifted by this much.
const CONTROLS: u32 = 0x10_ff00;
/// It stands for nothing.
const FILLER: char = '\u{10ff80}';

/// What a signature expects to be encoded in a path.
const ENCODED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

#[derive(Clone, Debug, Default)]
pub(super) struct KeyEscaper {
    /// Weak, since a provider holds clients that this has made.
    credentials: Arc<OnceLock<Weak<dyn CredentialProvider<Credential = AwsCredential>>>>,
}

impl KeyEscaper {
    /// A request is signed before its key is restored, so it has to be signed again.
    pub fn sign_with(&self, credentials: &AwsCredentialProvider) {
        self.credentials.get_or_init(|| Arc::downgrade(credentials));
    }

    async fn restore_key(&self, request: &mut HttpRequest) -> Result<(), HttpError> {
        let path = request.uri().path();
        let escaped = percent_decode_str(path).decode_utf8_lossy();
        let key = restore(&escaped);
        if key == escaped {
            return Ok(());
        }
        let key = utf8_percent_encode(&key, ENCODED).to_string();
        let uri = request.uri().to_string().replacen(path, &key, 1);
        *request.uri_mut() = uri.parse().map_err(failed)?;
        // The header reads `AWS4-HMAC-SHA256 Credential=ID/DATE/REGION/s3/aws4_request, ...`.
        let signature = request.headers_mut().remove("authorization");
        let scope = signature.as_ref().and_then(|it| it.to_str().ok());
        let region = scope.and_then(|scope| scope.rsplit('/').nth(2));
        let provider = self.credentials.get().and_then(Weak::upgrade);
        if let Some((region, provider)) = region.zip(provider) {
            let credential = provider.get_credential().await.map_err(failed)?;
            AwsAuthorizer::new(&credential, "s3", region).authorize(request, None);
        }
        Ok(())
    }
}

fn failed(cause: impl std::error::Error + Send + Sync + 'static) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, cause)
}

impl HttpConnector for KeyEscaper {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Client {
            inner: ReqwestConnector::default().connect(options)?,
            escaper: self.clone(),
        }))
    }
}

#[derive(Debug)]
struct Client {
    inner: HttpClient,
    escaper: KeyEscaper,
}

#[async_trait]
impl HttpService for Client {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let lists = (request.uri().query()).is_some_and(|query| query.contains("list-type=2"));
        self.escaper.restore_key(&mut request).await?;
        let response = self.inner.execute(request).await?;
        if !lists {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let listing = body.bytes().await?;
        let listing = escape_elements(&String::from_utf8_lossy(&listing), "Key");
        let listing = escape_elements(&listing, "Prefix");
        Ok(HttpResponse::from_parts(head, listing.into()))
    }
}

fn escape_elements(xml: &str, element: &str) -> String {
    let start = format!("<{element}>");
    let parts = xml.split(&start).enumerate().map(|(at, part)| {
        let escaped = part.find('<').filter(|_| at > 0).and_then(|end| {
            let key = escape(&unescape(&part[..end]).ok()?);
            Some(partial_escape(key).into_owned() + &part[end..])
        });
        escaped.unwrap_or_else(|| part.into())
    });
    Vec::from_iter(parts).join(&start)
}

fn escape(key: &str) -> String {
    let shift = |c: char| match c.is_ascii_control() {
        true => char::from_u32(CONTROLS + u32::from(c)).unwrap_or(c),
        false => c,
    };
    let mut escaped = String::new();
    for part in key.split_inclusive('/') {
        let segment = part.strip_suffix('/').unwrap_or(part);
        escaped.extend(segment.chars().map(shift));
        escaped.extend(matches!(segment, "" | "." | "..").then_some(FILLER));
        escaped.push_str(&part[segment.len()..]);
    }
    escaped
}

/// Dots keep their filler, because a URL would follow them to another key.
fn restore(escaped: &str) -> String {
    let unshift = |c: char| {
        let control = u32::from(c).checked_sub(CONTROLS).and_then(char::from_u32);
        control.filter(char::is_ascii_control).unwrap_or(c)
    };
    let segments = escaped.split('/').map(|segment| match segment {
        _ if segment.strip_prefix(FILLER) == Some("") => String::new(),
        _ => segment.chars().map(unshift).collect(),
    });
    Vec::from_iter(segments).join("/")
}
