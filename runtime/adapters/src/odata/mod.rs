//! The OData 4.0 and 4.01 read service.
//!
//! A URL's path is resolved to a [`Resource`], which its options turn into one canonical request and the layout of
//! the response. Only [`run`] waits on anything.

mod apply;
mod capabilities;
mod layout;
mod metadata;
mod model;
mod negotiation;
mod paging;
mod payload;
mod query;
mod resource;
mod translate;
mod xml;

use caprail_filter::{Binder, Options, unsupported};
use caprail_model::{Error, ErrorKind, Result, Session};
use http::StatusCode;
use http::header::ALLOW;
use serde_json::json;

use self::layout::JsonFormat;
use self::model::Model;
use self::paging::Pager;
use self::payload::Payload;
use self::resource::Resource;
use self::translate::Translation;
use crate::http::{Exchange, Reply, error_reply, reply};

pub async fn serve(exchange: &Exchange) -> Result<Reply> {
    Ok(negotiation::with_version(exchange, run(exchange).await?))
}

/// OData's form of an error. Each violation of a restriction is one of its details.
pub fn format_error(exchange: &Exchange, error: &Error) -> Reply {
    let code = error.kind.code();
    let details = error.violations.iter();
    let details: Vec<_> = details
        .map(|message| json!({"code": code, "message": message}))
        .collect();
    let body = json!({"error": {"code": code, "message": error.message, "details": details}});
    let mut reply = error_reply::new(exchange, error, reply::JSON, body.to_string());
    if error.kind == ErrorKind::MethodNotAllowed && !exchange.is_get_or_head() {
        reply = reply::with_header(reply, ALLOW, "GET, HEAD");
    }
    negotiation::with_version(exchange, reply)
}

async fn run(exchange: &Exchange) -> Result<Reply> {
    let session = exchange.open().await?;
    let segments = exchange.segments()?;
    check_method(exchange, segments.last().map(AsRef::as_ref))?;
    let pairs = exchange.query()?;
    let options = Options::parse(pairs.iter().map(|(name, value)| (&**name, &**value)))?;
    let model = Model::of(session.surface());

    let payload = || JsonFormat::of(exchange, options.format).map(|it| Payload::new(exchange, it));
    let (first, rest) = match segments.split_first() {
        None => {
            check_no_options(&options, "the service document")?;
            return Ok(payload()?.service_document(&model));
        }
        Some((only, [])) if only == "$metadata" => {
            check_no_options(&options, "$metadata")?;
            negotiation::check_format(options.format, "xml")?;
            let document = metadata::document(&model, negotiation::version(exchange));
            return Ok(reply::new(StatusCode::OK, "application/xml", document));
        }
        Some(path) => path,
    };

    let payload = payload()?;
    let pager = Pager::new(exchange, &options)?;
    let (resource, translation, clock) = {
        let path = resource::parse(first, rest)?;
        let custom = resource::custom_arguments(&model, &path[0], &options)?;
        let mut binder = Binder::new(&options, pager.now);
        let resource = Resource::resolve(&model, &path, &custom, &mut binder)?;
        let translation = Translation::new(&resource, &options, &pager, &mut binder)?;
        (resource, translation, binder.clock())
    };
    let response = session.execute(translation.request).await?;
    let data = resource.find(response)?;
    let next = pager.next_link(&data, clock);
    let reply = payload.reply(&resource, &translation.layout, data, next);
    Ok(pager.with_preference_applied(&resource, reply))
}

fn check_method(exchange: &Exchange, last: Option<&str>) -> Result<()> {
    match last {
        Some(name @ ("$batch" | "$query")) => Err(unsupported(name)),
        _ if exchange.is_get_or_head() => Ok(()),
        _ => Err(Error::new(
            ErrorKind::MethodNotAllowed,
            "this OData service only reads; use GET, or write through the rest protocol",
        )),
    }
}

fn check_no_options(options: &Options, subject: &str) -> Result<()> {
    match options.custom.first() {
        Some((name, _)) => Err(Options::unknown(name, [])),
        None => options.allow_only(&["$format"], subject),
    }
}
