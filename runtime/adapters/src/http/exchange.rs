//! One HTTP request, as an adapter receives it.

use std::borrow::Cow;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock, OnceLock};

use axum::extract::Request;
use bytes::Bytes;
use caprail_model::suggest::did_you_mean;
use caprail_model::{
    CapabilityInfo, Error, ErrorKind, Name, Protocol, Result, Service, SessionRequest, Tenant,
    Value, limits,
};
use http::header::{
    AsHeaderName, CACHE_CONTROL, CONTENT_TYPE, EXPECT, ORIGIN, X_CONTENT_TYPE_OPTIONS,
};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use tokio::sync::Mutex;

use super::body::RequestBody;
use super::unread::{self, SideEffects};
use super::{
    GuardedSession, Reply, SessionFactory, accept, credential, problem, public_url, tenant, url,
};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// A request to one protocol and version of a Capability that is served. Its caller is not yet identified.
pub struct Exchange {
    service: Arc<dyn Service>,
    endpoint: Endpoint,
    head: Parts,
    /// Behind a lock only so that an `&Exchange` may be held across an await.
    body: Mutex<RequestBody>,
    request_id: Name,
    /// Known once the caller is admitted.
    tenant: OnceLock<Tenant>,
    side_effects: SideEffects,
}

struct Endpoint {
    info: Arc<CapabilityInfo>,
    capability: Name,
    protocol: Protocol,
    version: Name,
    /// The bytes of the path that name these three.
    length: usize,
}

impl Exchange {
    /// The exchange, or the response to a path that leads to no Capability.
    pub fn new(service: Arc<dyn Service>, request: Request) -> Result<Self, Box<Reply>> {
        let (head, body) = request.into_parts();
        let endpoint = Endpoint::of(head.uri.path(), service.as_ref())
            .map_err(|error| problem::unrouted(head.uri.path(), &error))?;
        Ok(Self {
            service,
            endpoint,
            request_id: request_id(&head.headers),
            tenant: OnceLock::new(),
            side_effects: SideEffects::default(),
            head,
            body: Mutex::new(RequestBody::new(body)),
        })
    }

    pub fn info(&self) -> &CapabilityInfo {
        &self.endpoint.info
    }

    pub fn capability(&self) -> &str {
        &self.endpoint.capability
    }

    pub fn protocol(&self) -> Protocol {
        self.endpoint.protocol
    }

    pub fn request_id(&self) -> &str {
        &self.request_id
    }

    pub fn method(&self) -> &Method {
        &self.head.method
    }

    pub fn is_get_or_head(&self) -> bool {
        matches!(self.head.method, Method::GET | Method::HEAD)
    }

    pub fn head(&self) -> &Parts {
        &self.head
    }

    pub fn headers(&self) -> &HeaderMap {
        &self.head.headers
    }

    /// The first header of that name, if it is visible ASCII.
    pub fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        self.head.headers.get(name)?.to_str().ok()
    }

    /// The whole path, as it was sent.
    pub fn path(&self) -> &str {
        self.head.uri.path()
    }

    /// The segments after the version, still percent-encoded. A trailing slash adds none.
    pub fn raw_segments(&self) -> impl Iterator<Item = &str> {
        self.path()[self.endpoint.length..]
            .split_terminator('/')
            .skip(1)
    }

    /// The segments after the version, decoded.
    pub fn segments(&self) -> Result<Vec<Cow<'_, str>>> {
        self.raw_segments().map(url::decode).collect()
    }

    /// The query string as it was sent, without its `?`.
    pub fn raw_query(&self) -> &str {
        self.head.uri.query().unwrap_or_default()
    }

    /// The decoded pairs of the query string, in order and with their repeats.
    pub fn query(&self) -> Result<Vec<url::Pair<'_>>> {
        url::pairs(self.raw_query())
    }

    /// The scheme and host by which the caller reached this server: `https://api.example.com`.
    pub fn origin(&self) -> String {
        public_url::origin(&self.head, self.info())
    }

    /// The path of the version's root as the caller sees it, without a trailing slash: `/shop/rest/v1`.
    pub fn base_path(&self) -> String {
        let root = &self.path()[..self.endpoint.length];
        format!("{}{root}", public_url::prefix(&self.head))
    }

    /// The request's path as the caller sees it, without a trailing slash.
    pub fn public_path(&self) -> String {
        let mut path = self.base_path();
        path.extend(self.raw_segments().flat_map(|segment| ["/", segment]));
        path
    }

    /// [`Self::base_path`] as an absolute URL.
    pub fn base_url(&self) -> String {
        self.origin() + &self.base_path()
    }

    /// Identifies and admits the caller.
    pub async fn open(&self) -> Result<GuardedSession<'_>> {
        let credential = credential::of(&self.head.headers)?;
        let request = SessionRequest {
            capability: &self.endpoint.capability,
            protocol: self.endpoint.protocol,
            version: &self.endpoint.version,
            credential: credential.as_deref(),
            request_id: &self.request_id,
        };
        let session = match self.named_tenant()? {
            Some(tenant) => self.service.open_in(request, &tenant).await?,
            None => self.service.open(request).await?,
        };
        self.tenant.get_or_init(|| session.tenant().clone());
        Ok(GuardedSession::new(session, &self.side_effects))
    }

    fn named_tenant(&self) -> Result<Option<Tenant>> {
        match self.info().has_membership {
            true => tenant::of(&self.head.headers),
            false => Ok(None),
        }
    }

    /// Counts the adapter's reply against the tenant's budget of unread responses, which may refuse it.
    pub async fn count_unread(&self, reply: Reply) -> Result<Reply> {
        match self.tenant.get() {
            Some(tenant) => unread::reserve(tenant, &self.side_effects, reply).await,
            None => Ok(reply),
        }
    }

    /// Opens this caller's sessions after the exchange has ended.
    pub fn session_factory(&self) -> Result<SessionFactory> {
        Ok(SessionFactory {
            service: self.service.clone(),
            capability: self.endpoint.capability.clone(),
            protocol: self.endpoint.protocol,
            version: self.endpoint.version.clone(),
            numbers: accept::numbers(&self.head.headers),
            request_id: self.request_id.clone(),
            credential: credential::of(&self.head.headers)?.map(Into::into),
            has_membership: self.info().has_membership,
            tenant: self.named_tenant()?,
        })
    }

    /// The body's media type in lower case, without its parameters.
    pub fn media_type(&self) -> Option<String> {
        let name = self.header(CONTENT_TYPE)?.split(';').next()?;
        Some(name.trim().to_ascii_lowercase())
    }

    /// Takes the body, which may hold at most `limit` bytes. A second call finds it empty.
    pub async fn body(&self, limit: usize) -> Result<Bytes> {
        let unadmitted = || Error::internal("a body was read before its caller was admitted");
        let tenant = self.tenant.get().ok_or_else(unadmitted)?;
        self.body.lock().await.read(tenant, limit).await
    }

    /// Takes the body as JSON with every digit kept. An empty one is null.
    pub async fn json(&self, limit: usize) -> Result<Value> {
        self.check_json_content_type()?;
        match self.body(limit).await? {
            body if body.is_empty() => Ok(Value::Null),
            body => Value::from_json(&body),
        }
    }

    /// A web page must label its body as JSON, which makes the browser ask for CORS first. Otherwise a form on any
    /// site could write with the credentials that the browser remembers. Other clients need no label.
    pub fn check_json_content_type(&self) -> Result<()> {
        let is_json = |name: String| name == "application/json" || name.ends_with("+json");
        if self.head.headers.contains_key(ORIGIN) && !self.media_type().is_some_and(is_json) {
            return Err(Error::bad_request(
                "a request from a web page must have Content-Type: application/json",
            ));
        }
        Ok(())
    }

    pub fn check_url(&self) -> Result<()> {
        if self.path().len() + self.raw_query().len() <= limits::URL_BYTES {
            return Ok(());
        }
        let limit = limits::URL_BYTES >> 10;
        let message = format!("the URL is longer than the limit of {limit} KiB");
        Err(Error::new(ErrorKind::TooLarge, message))
    }

    /// Adds the headers that every response carries, and disposes of what was not read.
    pub fn finish(self, headers: &mut HeaderMap) {
        // A caller that asked before sending its body has now been told not to.
        if !self.head.headers.contains_key(EXPECT) {
            self.body.into_inner().discard();
        }
        // A shared cache does not know that X-API-Key makes a response one tenant's.
        let private = HeaderValue::from_static("private, no-cache");
        headers.entry(CACHE_CONTROL).or_insert(private);
        headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        if let Ok(id) = HeaderValue::from_str(&self.request_id) {
            headers.insert(REQUEST_ID, id);
        }
    }
}

impl Endpoint {
    fn of(path: &str, service: &dyn Service) -> Result<Self> {
        let mut segments = path.split('/').skip(1);
        let mut next = || segments.next().filter(|segment| !segment.is_empty());
        let (Some(capability), Some(protocol), Some(version)) = (next(), next(), next()) else {
            return Err(Error::not_found(
                "every route starts with /{capability}/{protocol}/{version}, such as /shop/rest/v1",
            ));
        };
        let info = service
            .about(capability)
            .ok_or_else(|| Error::not_found(format!("no capability '{capability}' is served")))?;
        let length = capability.len() + protocol.len() + version.len() + 3;
        let protocol = Protocol::named(protocol).ok_or_else(|| {
            let hint = did_you_mean(protocol, Protocol::ALL.map(Protocol::name));
            Error::not_found(format!("no protocol '{protocol}'{hint}"))
        })?;
        Ok(Self {
            info,
            capability: capability.into(),
            protocol,
            version: version.into(),
            length,
        })
    }
}

/// The id that a proxy gave the request, if it is safe in a log. Otherwise a new one.
fn request_id(headers: &HeaderMap) -> Name {
    static NEXT: LazyLock<AtomicU64> =
        LazyLock::new(|| AtomicU64::new(uuid::Uuid::new_v4().as_u64_pair().0));
    let safe = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte);
    headers
        .get(REQUEST_ID)
        .and_then(|id| id.to_str().ok())
        .filter(|id| (1..=128).contains(&id.len()) && id.bytes().all(safe))
        .map_or_else(
            || compact_str::format_compact!("{:016x}", NEXT.fetch_add(1, Ordering::Relaxed)),
            Name::from,
        )
}
