//! A position in a change log, as subscribers hold it: `1-<epoch>.<head>.<digest>-<seq>`, where 1 is the version of this
//! form. A release that knows no anchor takes it for a part of the epoch, and answers with a reset.

use caprail_model::{Error, Name, Result};
use compact_str::format_compact;

/// Stands for the sequence number while a snapshot is in progress.
const UNFINISHED: &str = "snapshot";

pub(super) struct Position<'a> {
    pub epoch: &'a str,
    pub anchor: Option<Anchor>,
    /// `None` in the middle of a snapshot, from where there is no resuming.
    pub seq: Option<i64>,
}

/// The history that a position belongs to: a digest of its tables' changes up to `head`, which is not before it.
#[derive(Clone, PartialEq)]
pub(super) struct Anchor {
    pub head: i64,
    pub digest: Name,
}

impl<'a> Position<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        Self::read(text).ok_or_else(|| {
            Error::bad_request(format!(
                "'{text:.60}' is not a position in a stream; resume with the id of an event"
            ))
        })
    }

    fn read(text: &'a str) -> Option<Self> {
        let (log, seq) = text.strip_prefix("1-")?.split_once('-')?;
        let seq = match seq {
            UNFINISHED => None,
            _ => Some(seq.parse().ok()?),
        };
        let (epoch, anchor) = match Vec::from_iter(log.split('.'))[..] {
            [epoch] => (epoch, None),
            [epoch, head, digest] => {
                let (head, digest) = (head.parse().ok()?, digest.into());
                (epoch, Some(Anchor { head, digest }))
            }
            _ => return None,
        };
        Some(Self { epoch, anchor, seq })
    }

    pub fn encode(&self) -> Name {
        let epoch = self.epoch;
        match (self.seq, &self.anchor) {
            (None, _) => format_compact!("1-{epoch}-{UNFINISHED}"),
            (Some(seq), None) => format_compact!("1-{epoch}-{seq}"),
            (Some(seq), Some(Anchor { head, digest })) => {
                format_compact!("1-{epoch}.{head}.{digest}-{seq}")
            }
        }
    }
}
