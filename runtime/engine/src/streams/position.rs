//! A position in a change log, as subscribers hold it: `1-<epoch>-<seq>`, where 1 is the version of this form.

use caprail_model::{Error, Name, Result};

/// Stands for the sequence number while a snapshot is in progress.
const UNFINISHED: &str = "snapshot";

pub(super) struct Position<'a> {
    pub epoch: &'a str,
    /// `None` in the middle of a snapshot, from where there is no resuming.
    pub seq: Option<i64>,
}

impl<'a> Position<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        let parts = text
            .strip_prefix("1-")
            .and_then(|rest| rest.split_once('-'));
        let position = parts.and_then(|(epoch, seq)| match seq {
            UNFINISHED => Some(Self { epoch, seq: None }),
            _ => seq.parse().ok().map(|seq| Self {
                epoch,
                seq: Some(seq),
            }),
        });
        position.ok_or_else(|| {
            Error::bad_request(format!(
                "'{text:.60}' is not a position in a stream; resume with the id of an event"
            ))
        })
    }

    pub fn encode(&self) -> Name {
        match self.seq {
            Some(seq) => compact_str::format_compact!("1-{}-{seq}", self.epoch),
            None => compact_str::format_compact!("1-{}-{UNFINISHED}", self.epoch),
        }
    }
}
