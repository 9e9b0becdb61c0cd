//! Pulls. A replica gets each document at the sequence number of its last write, tombstones included.

use caprail_model::documents::Response;
use caprail_model::{Comparison, Direction, Error, ErrorKind, Name, Result, limits};
use caprail_sources::documents::DocumentColumn;

use super::store::{Counters, DocumentStore};

/// Written `c1-<epoch>-<seq>-<start>`, where `c1` is the version of this form.
#[derive(Clone, Copy)]
struct Checkpoint {
    epoch: i64,
    seq: i64,
    /// The head when the replica began. It never saw what was deleted before, so it does not miss those tombstones.
    start: i64,
}

impl DocumentStore<'_> {
    pub async fn pull(self, checkpoint: Option<&str>, limit: Option<u64>) -> Result<Response> {
        let given = checkpoint.map(Checkpoint::parse).transpose()?;
        let mut checkpoint = match given.filter(|given| given.seq > 0) {
            Some(given) => given,
            None => Checkpoint::first(self.counters().await?),
        };
        let mut documents = Vec::new();
        if checkpoint.epoch != 0 {
            let mut search = self.all();
            search.require(
                DocumentColumn::Seq as usize,
                Comparison::Gt,
                checkpoint.seq.into(),
            );
            search.order_by(DocumentColumn::Seq as usize, Direction::Ascending);
            search.limit(limit.unwrap_or(limits::DEFAULT_PAGE) as usize);
            documents = self.documents(&search).await?;
        }
        // Checked last, so that no purge can come between the check and the page.
        if checkpoint.seq > 0 && !checkpoint.is_valid(self.counters().await?) {
            return Err(Error::new(
                ErrorKind::CheckpointExpired,
                "deletions since this checkpoint are no longer known; \
                 discard the replica's documents, and pull again without a checkpoint",
            ));
        }
        checkpoint.seq = documents.last().map_or(checkpoint.seq, |last| last.seq);
        let Checkpoint { epoch, seq, start } = checkpoint;
        Ok(Response::Page {
            documents: documents
                .iter()
                .map(|it| it.record(self.collection))
                .collect(),
            next: Some(Name::from(format!("c1-{epoch}-{seq}-{start}"))),
        })
    }

    async fn counters(self) -> Result<Counters> {
        Ok(Counters::read(&self.fetch(&self.select_counters()).await?).unwrap_or_default())
    }
}

impl Checkpoint {
    fn first(counters: Counters) -> Self {
        Self {
            epoch: counters.epoch,
            seq: 0,
            start: counters.head,
        }
    }

    fn parse(text: &str) -> Result<Self> {
        let numbers = text.strip_prefix("c1-").unwrap_or_default().split('-');
        match numbers.map(str::parse).collect::<Vec<_>>()[..] {
            [Ok(epoch), Ok(seq), Ok(start)] => Ok(Self { epoch, seq, start }),
            _ => Err(Error::bad_request(format!(
                "'{text:.60}' is not a checkpoint; send the one that the last pull gave, or none"
            ))),
        }
    }

    fn is_valid(self, now: Counters) -> bool {
        self.epoch == now.epoch && (now.purged..=now.head).contains(&self.seq.max(self.start))
    }
}
