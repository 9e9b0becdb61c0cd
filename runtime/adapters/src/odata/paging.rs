//! Paging that the server drives. `$top` is the size of the whole result, and a next link leads on through it.

use caprail_filter::Options;
use caprail_model::{Error, Paging, Result};
use chrono::{DateTime, Datelike, SubsecRound, Utc};
use http::HeaderName;

use super::model::Table;
use super::resource::{Addressed, Resource, ResourceData};
use crate::http::{Exchange, Reply, accept, reply, url};

/// In a skip token, it stands between the cursor and the value that `now()` had on the first page.
const CLOCK_MARK: char = '!';

pub struct Pager<'e> {
    exchange: &'e Exchange,
    top: Option<u64>,
    cursor: Option<&'e str>,
    /// The name and the value of the preference `maxpagesize`.
    preferred: Option<(&'static str, u64)>,
    pub now: DateTime<Utc>,
}

impl<'e> Pager<'e> {
    pub fn new(exchange: &'e Exchange, options: &Options<'e>) -> Result<Self> {
        let (cursor, now) = match options.skiptoken.and_then(|it| it.split_once(CLOCK_MARK)) {
            Some((cursor, clock)) => (Some(cursor), read_clock(clock)?),
            None => (options.skiptoken, Utc::now().trunc_subsecs(3)),
        };
        let preferences = exchange.headers().get_all("prefer").iter();
        let preferences = preferences.filter_map(|header| header.to_str().ok());
        let preferred = preferences
            .flat_map(|header| header.split(','))
            .find_map(|preference| {
                let size = |name| Some((name, accept::parameter(preference, name)?.parse().ok()?));
                size("odata.maxpagesize").or_else(|| size("maxpagesize"))
            });
        Ok(Self {
            exchange,
            top: options.top,
            cursor,
            preferred: preferred.filter(|(_, size)| *size > 0),
            now,
        })
    }

    /// A `$top` above the largest page is passed on as it is, and so is refused.
    pub fn page(&self, table: Table, page: &mut Paging) {
        page.after = self.cursor.map(String::from);
        page.limit = match (self.top, self.preferred_size(table)) {
            (Some(top), Some(size)) if top <= largest(table) => Some(top.min(size)),
            (top, size) => top.or(size),
        };
    }

    /// The request again, with what remains of `$top`, and the cursor instead of `$skip`.
    pub fn next_link(&self, data: &ResourceData, clock: Option<DateTime<Utc>>) -> Option<String> {
        let ResourceData::Many {
            rows,
            cursor: Some(cursor),
            ..
        } = data
        else {
            return None;
        };
        let mut link = self.exchange.origin() + &self.exchange.public_path();
        link.push('?');
        let kept = self.exchange.raw_query().split('&').filter(|pair| {
            let name = url::decode(pair.split('=').next().unwrap_or_default()).unwrap_or_default();
            !pair.is_empty()
                && !matches!(
                    Options::system_name(&name),
                    Some("$top" | "$skip" | "$skiptoken")
                )
        });
        link.extend(kept.flat_map(|pair| [pair, "&"]));
        if let Some(top) = self.top {
            let left = top
                .checked_sub(rows.len() as u64)
                .filter(|left| *left > 0)?;
            link += &format!("$top={left}&");
        }
        link += &format!("$skiptoken={cursor}");
        link.extend(clock.map(|now| format!("{CLOCK_MARK}{}", now.timestamp_millis())));
        Some(link)
    }

    /// Tells the caller the page size that its preference came to.
    pub fn with_preference_applied(&self, resource: &Resource, reply: Reply) -> Reply {
        let applies = resource.is_paged() && matches!(resource.addressed, Addressed::Rows);
        match (self.preferred, self.preferred_size(resource.root.table)) {
            (Some((name, _)), Some(size)) if applies => {
                let header = HeaderName::from_static("preference-applied");
                reply::with_header(reply, header, &format!("{name}={size}"))
            }
            _ => reply,
        }
    }

    fn preferred_size(&self, table: Table) -> Option<u64> {
        let (_, size) = self.preferred.filter(|_| table.takes_top())?;
        Some(size.min(largest(table)))
    }
}

fn largest(table: Table) -> u64 {
    table.action.restrictions.largest_page()
}

fn read_clock(text: &str) -> Result<DateTime<Utc>> {
    let now = text.parse().ok().and_then(DateTime::from_timestamp_millis);
    now.filter(|now| (1..=9999).contains(&now.year()))
        .ok_or_else(|| Error::bad_request("$skiptoken is not one that a next link gave"))
}
