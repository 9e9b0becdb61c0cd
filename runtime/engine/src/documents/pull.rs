//! Pulls. A replica gets each document at the sequence number of its last write, tombstones included.

use caprail_model::documents::Response;
use caprail_model::{Comparison, Direction, Error, ErrorKind, Name, Result, limits};
use caprail_sources::documents::DocumentColumn;

use super::store::{Counters, DocumentStore};
use super::terms::Term;

/// Written `c2-<epoch>-<seq>-<start>-<head>-<term>`, where `c2` is the version of this form. `c1` has no anchor.
#[derive(Clone, Copy)]
struct Checkpoint {
    epoch: i64,
    seq: i64,
    /// The head when the replica began. It never saw what was deleted before, so it does not miss those tombstones.
    start: i64,
    anchor: Option<Anchor>,
}

/// The history that a checkpoint belongs to: the head at its pull, and the id of that write's term.
#[derive(Clone, Copy)]
struct Anchor {
    head: i64,
    term: i64,
}

impl DocumentStore<'_> {
    pub async fn pull(self, checkpoint: Option<&str>, limit: Option<u64>) -> Result<Response> {
        let given = checkpoint.map(Checkpoint::parse).transpose()?;
        let given = given.filter(|given| given.seq > 0);
        // Read first, so that what a failover loses later is not taken for a part of the new history.
        let counters = self.counters().await?;
        let term = self.term_at(counters.epoch, counters.head).await?;
        if let Some(anchor) = given.and_then(|given| given.anchor)
            && !self.has_history(anchor, counters, term).await?
        {
            return Err(expired("writes before this checkpoint may have been lost"));
        }
        let mut checkpoint = given.unwrap_or(Checkpoint::first(counters));
        let (seq, mut search) = (DocumentColumn::Seq as usize, self.all());
        search.require(seq, Comparison::Gt, checkpoint.seq.into());
        search.require(seq, Comparison::Le, counters.head.into());
        search.order_by(seq, Direction::Ascending);
        search.limit(limit.unwrap_or(limits::DEFAULT_PAGE) as usize);
        let documents = self.documents(&search).await?;
        // Checked last, so that no purge can come between the check and the page.
        if given.is_some() && !checkpoint.is_valid(self.counters().await?) {
            return Err(expired(
                "deletions since this checkpoint are no longer known",
            ));
        }
        checkpoint.seq = documents.last().map_or(checkpoint.seq, |last| last.seq);
        // A replica keeps the form of its checkpoint until it has caught up.
        if given.is_none() || checkpoint.anchor.is_some() || documents.is_empty() {
            let (head, term) = (counters.head, term.id);
            checkpoint.anchor = Some(Anchor { head, term });
        }
        Ok(Response::Page {
            documents: documents
                .iter()
                .map(|it| it.record(self.collection))
                .collect(),
            next: Some(checkpoint.encode()),
        })
    }

    async fn has_history(self, anchor: Anchor, now: Counters, latest: Term) -> Result<bool> {
        let term = match anchor.head >= latest.first {
            true => latest,
            false => self.term_at(now.epoch, anchor.head).await?,
        };
        Ok(anchor.head <= now.head && anchor.term == term.id)
    }

    async fn counters(self) -> Result<Counters> {
        Ok(Counters::read(&self.fetch(&self.select_counters()).await?).unwrap_or_default())
    }
}

fn expired(why: &str) -> Error {
    let message =
        format!("{why}; discard the replica's documents, and pull again without a checkpoint");
    Error::new(ErrorKind::CheckpointExpired, message)
}

impl Checkpoint {
    fn first(counters: Counters) -> Self {
        Self {
            epoch: counters.epoch,
            seq: 0,
            start: counters.head,
            anchor: None,
        }
    }

    fn parse(text: &str) -> Result<Self> {
        let (version, numbers) = text.split_once('-').unwrap_or_default();
        let numbers: Result<Vec<i64>, _> = numbers.split('-').map(str::parse).collect();
        let (epoch, seq, start, anchor) = match (version, &numbers.unwrap_or_default()[..]) {
            ("c1", &[epoch, seq, start]) => (epoch, seq, start, None),
            ("c2", &[epoch, seq, start, head, term]) => {
                (epoch, seq, start, Some(Anchor { head, term }))
            }
            _ => {
                return Err(Error::bad_request(format!(
                    "'{text:.60}' is not a checkpoint; send the one that the last pull gave, or none"
                )));
            }
        };
        Ok(Self {
            epoch,
            seq,
            start,
            anchor,
        })
    }

    fn encode(self) -> Name {
        let (epoch, seq, start) = (self.epoch, self.seq, self.start);
        Name::from(match self.anchor {
            Some(Anchor { head, term }) => format!("c2-{epoch}-{seq}-{start}-{head}-{term}"),
            None => format!("c1-{epoch}-{seq}-{start}"),
        })
    }

    fn is_valid(self, now: Counters) -> bool {
        self.epoch == now.epoch && (now.purged..=now.head).contains(&self.seq.max(self.start))
    }
}
