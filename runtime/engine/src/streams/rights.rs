//! Ties a position to the read rules under which it was given, as `<position>~<digest>`.
//!
//! Whoever resumes with other scopes or claims, or after an edit of the rules, may see other rows, and gets a reset.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use caprail_model::{Events, Result};
use futures::{StreamExt, TryStreamExt};
use sha2::{Digest, Sha256};

use super::Subscription;
use crate::{Dataset, TenantExecutor};

/// A position from which there is no resuming.
const NOWHERE: &str = "1-0-snapshot";

impl TenantExecutor {
    /// The entity's events, for this caller.
    pub async fn watch(&self, subscription: Subscription<'_>) -> Result<Events> {
        let suffix = self.position_suffix(subscription.dataset)?;
        let after = subscription.after.map(|after| {
            match after.split_at(after.find('~').unwrap_or(after.len())) {
                (position, theirs) if theirs == suffix => position,
                _ => NOWHERE,
            }
        });
        let events = self
            .events(Subscription {
                after,
                ..subscription
            })
            .await?;
        if suffix.is_empty() {
            return Ok(events);
        }
        let marked = events.map_ok(move |mut events| {
            (events.iter_mut()).for_each(|event| event.position.push_str(&suffix));
            events
        });
        Ok(marked.boxed())
    }

    /// Empty for an entity that only its tenant column restricts.
    fn position_suffix(&self, dataset: &Dataset) -> Result<String> {
        let rules = dataset.table().map(|table| self.catalog.rules_of(table));
        Ok(match rules.transpose()?.flatten() {
            Some(rules) => {
                let digest = Sha256::digest(rules.read_rights(&self.caller).to_json());
                format!("~{}", BASE64_URL_SAFE_NO_PAD.encode(&digest[..9]))
            }
            None => String::new(),
        })
    }
}
