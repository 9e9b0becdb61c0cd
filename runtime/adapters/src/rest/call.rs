//! One exchange with one Action: what every handler starts from.

use caprail_model::{Numbers, Operation, Query, Record, Request, Response, Result, Session};

use super::options;
use super::routes::Target;
use crate::field_path::PathRoot;
use crate::http::Exchange;

pub struct Call<'a> {
    pub exchange: &'a Exchange,
    pub session: &'a dyn Session,
    pub target: Target<'a>,
    pub numbers: Numbers,
}

impl<'a> Call<'a> {
    pub fn root(&self) -> PathRoot<'a> {
        PathRoot {
            surface: self.session.surface(),
            action: self.target.action,
        }
    }

    /// The query that the `accepted` options state, and the arguments from the path and the query string.
    pub fn options(&self, accepted: &[&str]) -> Result<(Query, Record)> {
        let mut arguments = self.target.arguments.clone();
        let query = options::read(
            self.root(),
            &self.exchange.query()?,
            accepted,
            &mut arguments,
        )?;
        Ok((query, arguments))
    }

    pub async fn execute(&self, arguments: Record, operation: Operation) -> Result<Response> {
        let request = Request {
            action: self.target.action.name.clone(),
            arguments,
            operation,
        };
        self.session.execute(request).await
    }
}
