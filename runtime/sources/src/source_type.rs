//! The types that are served as text, but that their database compares in a way of its own.

use std::net::IpAddr;

const SECOND: i128 = 1_000_000;
const HOUR: i128 = 3600 * SECOND;
const DAY: i128 = 24 * HOUR;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SourceType {
    /// What SQL casts text to.
    pub name: String,
    pub kind: SourceKind,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum SourceKind {
    /// The labels, in their order.
    Enum(Vec<String>),
    /// MySQL's `SET`, which is ordered as the number that has a bit for each of its members.
    Set(Vec<String>),
    /// A time of day, or on MySQL a duration.
    Time,
    Interval,
    IpAddress,
    /// A MAC address or a bit string.
    Digits,
    /// An `ltree`.
    Path,
    /// Only the database knows its order.
    Other,
}

impl SourceType {
    /// An enum's labels, in their order.
    pub fn labels(&self) -> Option<&[String]> {
        match &self.kind {
            SourceKind::Enum(labels) => Some(labels),
            _ => None,
        }
    }

    pub fn compares_with(&self, other: &Self) -> bool {
        self == other
            || matches!(
                (&self.kind, &other.kind),
                (SourceKind::Time, SourceKind::Time)
            )
    }

    /// Whether a value can be written in one way only, so that equality is that of text.
    pub fn is_labelled(&self) -> bool {
        matches!(self.kind, SourceKind::Enum(_) | SourceKind::Set(_))
    }

    /// Whether the database may show equal values as different texts, such as `1 day` and `24:00:00`.
    pub fn has_synonyms(&self) -> bool {
        matches!(self.kind, SourceKind::Interval | SourceKind::Other)
    }

    /// Whether [`Self::sort_key`] knows its order.
    pub fn has_sort_keys(&self) -> bool {
        self.kind != SourceKind::Other
    }

    /// A text of characters above the space, that is ordered as the value is.
    ///
    /// It reads all that the database shows by default, but not all that the database reads.
    pub fn sort_key(&self, text: &str) -> Option<String> {
        let number = |number: i128| format!("{:032x}", number.cast_unsigned() ^ (1 << 127));
        match &self.kind {
            SourceKind::Enum(_) | SourceKind::Set(_) => Some(number(self.rank(text)?.into())),
            SourceKind::Time => clock(text).map(number),
            SourceKind::Interval => interval(text).map(number),
            SourceKind::IpAddress => ip_address(text),
            SourceKind::Digits => {
                let digits = text.replace([':', '-', '.'], "").to_ascii_lowercase();
                (digits.bytes().all(|digit| digit.is_ascii_hexdigit())).then_some(digits)
            }
            SourceKind::Path => Some(text.replace('.', "!")),
            SourceKind::Other => None,
        }
    }

    /// The position of an enum's label, from 1, or the bits of a set's members.
    ///
    /// MySQL stores the empty text, which comes first, in place of a label that it does not know.
    pub(crate) fn rank(&self, text: &str) -> Option<u64> {
        let position = |labels: &[String], text: &str| {
            let find = |text: &str| labels.iter().position(|label| label == text);
            find(text).or_else(|| find(&as_in_mysql_catalog(text)))
        };
        match &self.kind {
            SourceKind::Enum(labels) => match position(labels, text) {
                Some(at) => Some(at as u64 + 1),
                None => text.is_empty().then_some(0),
            },
            SourceKind::Set(members) => (text.split_terminator(',')).try_fold(0, |bits, member| {
                Some(bits | 1 << position(members, member)?)
            }),
            _ => None,
        }
    }

    /// The microseconds of a time.
    pub(crate) fn duration(&self, text: &str) -> Option<i128> {
        clock(text).filter(|_| self.kind == SourceKind::Time)
    }

    /// Whether PostgreSQL certainly reads the text as a value of this type.
    pub(crate) fn is_plainly_valid(&self, text: &str) -> bool {
        let is_word = |label: &str| {
            let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
            (1..=255).contains(&label.len()) && label.bytes().all(is_plain)
        };
        match &self.kind {
            SourceKind::Enum(labels) => labels.iter().any(|label| label == text),
            SourceKind::Time => {
                !text.starts_with(['+', '-']) && clock(text).is_some_and(|time| time <= DAY)
            }
            SourceKind::IpAddress => ip_address(text).is_some(),
            SourceKind::Path => text.len() < 2000 && text.split('.').all(is_word),
            _ => false,
        }
    }
}

/// MySQL's catalog has `?` for each character of a label that takes four bytes.
fn as_in_mysql_catalog(label: &str) -> String {
    label.replace(|letter: char| letter.len_utf8() == 4, "?")
}

fn digits(text: &str) -> Option<i128> {
    let is_plain = text.len() <= 18 && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| is_plain)
}

fn signed(text: &str, read: impl Fn(&str) -> Option<i128>) -> Option<i128> {
    match text.strip_prefix('-') {
        Some(magnitude) => Some(-read(magnitude)?),
        None => read(text.strip_prefix('+').unwrap_or(text)),
    }
}

/// The microseconds of `10:30` or `-100:30:01.5`.
fn clock(text: &str) -> Option<i128> {
    signed(text, |text| {
        let (hours, rest) = text.split_once(':')?;
        let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "0"));
        let (seconds, fraction) = seconds.split_once('.').unwrap_or((seconds, "0"));
        let sixtieths = |text| digits(text).filter(|number| *number < 60);
        let unit = 10_i128.pow(6_usize.checked_sub(fraction.len())? as u32);
        let seconds = sixtieths(minutes)? * 60 + sixtieths(seconds)?;
        Some(digits(hours)? * HOUR + seconds * SECOND + digits(fraction)? * unit)
    })
}

/// The microseconds of `1 year -2 mons 3 days 04:05:06`. PostgreSQL compares a month as 30 days.
fn interval(text: &str) -> Option<i128> {
    let (mut words, mut total) = (text.split(' '), 0_i128);
    while let Some(word) = words.next() {
        total = total.checked_add(match clock(word) {
            Some(time) => time,
            None => {
                let unit = words.next()?;
                let unit = match unit.strip_suffix('s').unwrap_or(unit) {
                    "year" => 360 * DAY,
                    "mon" | "month" => 30 * DAY,
                    "week" => 7 * DAY,
                    "day" => DAY,
                    "hour" => HOUR,
                    "min" | "minute" => 60 * SECOND,
                    "sec" | "second" => SECOND,
                    _ => return None,
                };
                signed(word, digits)? * unit
            }
        })?;
    }
    Some(total)
}

/// Addresses are ordered by their family, then by their network's bits, and then by all their bits.
fn ip_address(text: &str) -> Option<String> {
    let (address, mask) = match text.split_once('/') {
        Some((_, mask)) if mask.len() > 1 && mask.starts_with('0') => return None,
        Some((address, mask)) => (address, Some(usize::try_from(digits(mask)?).ok()?)),
        None => (text, None),
    };
    let (family, bits) = match address.parse().ok()? {
        IpAddr::V4(address) => (4, format!("{:032b}", address.to_bits())),
        IpAddr::V6(address) => (6, format!("{:0128b}", address.to_bits())),
    };
    let network = bits.get(..mask.unwrap_or(bits.len()))?;
    Some(format!("{family}{network}/{bits}"))
}
