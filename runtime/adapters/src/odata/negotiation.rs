//! The version and the flavour of JSON that a caller asks for.

use caprail_filter::unsupported;
use caprail_model::{Error, Numbers, Result};
use http::HeaderName;
use http::header::ACCEPT;

use super::layout::JsonFormat;
use crate::http::{Exchange, Reply, accept, reply};

const VERSION: HeaderName = HeaderName::from_static("odata-version");

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Version {
    V4,
    V401,
}

impl Version {
    pub fn number(self) -> &'static str {
        match self {
            Self::V4 => "4.0",
            Self::V401 => "4.01",
        }
    }
}

/// 4.0 unless more is asked for, since Excel and Power BI read nothing later.
pub fn version(exchange: &Exchange) -> Version {
    let requested = exchange
        .header("odata-maxversion")
        .or_else(|| exchange.header(VERSION));
    match requested.and_then(|number| number.trim().parse::<f32>().ok()) {
        Some(number) if number > 4.0 => Version::V401,
        _ => Version::V4,
    }
}

pub fn with_version(exchange: &Exchange, reply: Reply) -> Reply {
    reply::with_header(reply, VERSION, version(exchange).number())
}

/// Refuses a `$format` other than `wanted` and `application/{wanted}`.
pub fn check_format(format: Option<&str>, wanted: &str) -> Result<()> {
    let Some(name) = format.and_then(|format| format.split(';').next()) else {
        return Ok(());
    };
    let name = name.trim().to_ascii_lowercase();
    match name.strip_prefix("application/").unwrap_or(&name) {
        given if given == wanted => Ok(()),
        _ if name.contains('/') || ["json", "xml", "atom"].contains(&name.as_str()) => {
            Err(unsupported(format_args!("$format={name} here")))
        }
        _ => Err(Error::bad_request(format!(
            "there is no $format '{name}'; use {wanted}"
        ))),
    }
}

impl JsonFormat {
    /// `$format` wins over `Accept`.
    pub fn of(exchange: &Exchange, format: Option<&str>) -> Result<Self> {
        check_format(format, "json")?;
        let accepted = exchange
            .header(ACCEPT)
            .and_then(|ranges| ranges.split(',').next());
        let requested = format.or(accepted).unwrap_or_default();
        let says = |name, value: &str| {
            accept::parameter(requested, name)
                .is_some_and(|given| given.eq_ignore_ascii_case(value))
        };
        Ok(Self {
            numbers: match format {
                Some(_) if says("IEEE754Compatible", "true") => Numbers::Quoted,
                _ => accept::numbers(exchange.headers()),
            },
            annotated: !says("odata.metadata", "none") && !says("metadata", "none"),
        })
    }

    pub fn media_type(self) -> &'static str {
        match (self.annotated, self.numbers) {
            (true, Numbers::Plain) => "application/json;odata.metadata=minimal",
            (false, Numbers::Plain) => "application/json;odata.metadata=none",
            (true, Numbers::Quoted) => {
                "application/json;odata.metadata=minimal;IEEE754Compatible=true"
            }
            (false, Numbers::Quoted) => {
                "application/json;odata.metadata=none;IEEE754Compatible=true"
            }
        }
    }
}
