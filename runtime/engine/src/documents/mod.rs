//! Collections of JSON documents. They are read and written by ordinary plans, so under the tenant rule.

mod document;
mod filter;
mod order_key;
mod pull;
mod query;
mod setup;
mod store;
mod terms;
mod watch;
mod write;

use caprail_model::documents::{Operation, Request, Response};
use caprail_model::{Error, Result};

use crate::TenantExecutor;
use store::DocumentStore;

pub use setup::Collections;
pub(crate) use setup::layout;

/// The bytes of a collection's path, and of a document's id.
const PATH_BYTES: usize = 512;
const ID_BYTES: usize = 256;

impl TenantExecutor {
    /// A query or a pull has its limit set.
    pub async fn documents(
        &self,
        collections: &Collections,
        request: &Request,
    ) -> Result<Response> {
        check_name("a collection's path", &request.collection, PATH_BYTES)?;
        let installation = collections.installation(self).await?;
        let store = DocumentStore {
            executor: self,
            collections,
            installation,
            collection: &request.collection,
        };
        match &request.operation {
            Operation::Get(id, conditions) => {
                let filters = filter::Filters::new(conditions)?;
                let document = store.get(check_id(id)?).await?;
                let document = document.filter(|document| !document.deleted);
                let document = document.ok_or_else(|| store.missing(id))?;
                let document = document.record(store.collection);
                write::check_if_match(&filters, &document)?;
                let created = false;
                Ok(Response::Document { document, created })
            }
            Operation::Create(id, data) => store.create(id.as_deref(), data).await,
            Operation::Write(id, edit, conditions) => store.edit(id, edit, conditions).await,
            Operation::Query(query) => store.query(query).await,
            Operation::Pull { checkpoint, limit } => {
                store.pull(checkpoint.as_deref(), *limit).await
            }
            Operation::Push(changes) => store.push(changes).await,
            Operation::Watch { filters, after } => store.watch(filters, after.as_deref()).await,
        }
    }
}

fn check_id(id: &str) -> Result<&str> {
    check_name("a document's id", id, ID_BYTES)?;
    if id.contains('/') {
        return Err(Error::bad_request(format!(
            "the id '{id}' may not hold a '/'"
        )));
    }
    Ok(id)
}

fn check_name(what: &str, name: &str, limit: usize) -> Result<()> {
    if name.is_empty() || name.len() > limit || name.contains(char::is_control) {
        return Err(Error::bad_request(format!(
            "{what} must have 1 to {limit} bytes, and no control character"
        )));
    }
    Ok(())
}
