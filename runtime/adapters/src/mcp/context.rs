//! What every method needs of its exchange.

use caprail_model::{Numbers, Session};

use super::tools::Tools;
use crate::http::{Exchange, accept};

/// One exchange, with its caller admitted.
pub struct Context<'a> {
    pub exchange: &'a Exchange,
    pub session: &'a dyn Session,
    pub tools: &'a Tools,
}

impl Context<'_> {
    pub fn numbers(&self) -> Numbers {
        accept::numbers(self.exchange.headers())
    }
}
