//! The console at `/{capability}/`: a page for browsers, embedded in the binary.
//!
//! It is the same for everyone and holds no data. What it shows, it fetches through the other protocols with the
//! caller's own credential.

use caprail_model::Service;
use http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, LOCATION, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use http::{Method, StatusCode};

use crate::http::{Reply, reply};

/// Nothing is loaded from elsewhere or sent there, and no text can become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

macro_rules! files {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("page/", $name)))),*] };
}

const FILES: [(&str, &str); 9] = files![
    "index.html",
    "console.css",
    "api.js",
    "builder.js",
    "dom.js",
    "forms.js",
    "main.js",
    "table.js",
    "views.js"
];

/// `None` for a request that is not for a console, or for one that is switched off.
pub fn serve(service: &dyn Service, method: &Method, path: &str) -> Option<Reply> {
    let path = path.strip_prefix('/')?;
    let (capability, name) = match path.split_once('/') {
        Some((capability, "")) => (capability, Some("index.html")),
        Some((capability, rest)) => (capability, Some(rest.strip_prefix("console/")?)),
        None => (path, None),
    };
    if !matches!(*method, Method::GET | Method::HEAD) || !service.about(capability)?.console {
        return None;
    }
    let Some(name) = name else {
        // Relative, so that it holds behind a proxy that adds a prefix.
        return Some(reply::with_header(
            reply::empty(StatusCode::TEMPORARY_REDIRECT),
            LOCATION,
            &format!("{capability}/"),
        ));
    };
    let (_, content) = FILES.iter().find(|(known, _)| *known == name)?;
    let media_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        _ => "text/javascript; charset=utf-8",
    };
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (CACHE_CONTROL, "no-cache"),
        (REFERRER_POLICY, "no-referrer"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    let file = reply::new(StatusCode::OK, media_type, *content);
    Some(headers.into_iter().fold(file, |file, (name, value)| {
        reply::with_header(file, name, value)
    }))
}
