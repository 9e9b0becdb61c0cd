//! Calling a function, so that a fast call is cheap and a slow one blocks nothing else.
//!
//! A call starts on its caller's thread. If it outlasts one slice of time, it moves to a thread of its own with a
//! low priority, where it ends at its deadline or when its caller disconnects.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::sync::{AcquireError, OwnedSemaphorePermit, SemaphorePermit, oneshot};
use tokio::time::{Instant, timeout_at};

use crate::Failure;
use crate::module::Module;

/// A module under an Action's name and timeout. Two are equal if they share the same loaded module, name and timeout.
#[derive(Clone)]
pub struct Function {
    name: Arc<str>,
    module: Arc<Module>,
    timeout: Duration,
}

/// The right to make one call without waiting.
pub struct CallPermit {
    function: Function,
    _permits: (OwnedSemaphorePermit, SemaphorePermit<'static>),
}

type Outcome = Result<Vec<String>, Failure>;

impl Function {
    pub(crate) fn new(name: &str, module: Arc<Module>, timeout: Duration) -> Self {
        Self {
            name: name.into(),
            module,
            timeout,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Waits for a permit, for at most as long as a call may run.
    pub async fn acquire(&self) -> Result<CallPermit, Failure> {
        let permits = async {
            let own = self.module.permits.clone().acquire_owned().await?;
            Ok::<_, AcquireError>((own, self.module.sandbox.slot().await?))
        };
        match tokio::time::timeout(self.timeout, permits).await {
            Ok(Ok(permits)) => Ok(CallPermit {
                function: self.clone(),
                _permits: permits,
            }),
            _ => Err(Failure::Busy(self.timeout)),
        }
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.module, &other.module)
            && (&self.name, self.timeout) == (&other.name, other.timeout)
    }
}

impl CallPermit {
    pub async fn call(self, input: String) -> Result<String, Failure> {
        Ok(self.call_each(vec![input]).await?.remove(0))
    }

    /// Returns an output for each input. They share one instance, and one timeout.
    pub async fn call_each(self, inputs: Vec<String>) -> Outcome {
        let timeout = self.function.timeout;
        let deadline = Instant::now() + timeout;
        let mut run = async move { self.run(&inputs).await }.boxed();
        if let Some(outcome) = (&mut run).now_or_never() {
            return outcome;
        }
        let (sender, outcome) = oneshot::channel();
        thread::Builder::new()
            .name("function".into())
            .spawn(move || finish(run, sender))
            .map_err(|_| Failure::Busy(timeout))?;
        match timeout_at(deadline, outcome).await {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(_)) => Err(Failure::Trapped("its thread ended".into())),
            Err(_) => Err(Failure::Timeout(timeout)),
        }
    }

    /// The permits outlive the instance, so the pool always has a free slot for whoever holds them.
    async fn run(&self, inputs: &[String]) -> Outcome {
        let Function { name, module, .. } = &self.function;
        module.run(name.clone(), inputs).await
    }
}

/// Runs slice after slice, for as long as someone waits for the outcome.
fn finish(mut run: BoxFuture<'static, Outcome>, sender: oneshot::Sender<Outcome>) {
    // On Linux a priority belongs to one thread. If it is refused, the call merely competes on equal terms.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
    while !sender.is_closed() {
        if let Some(outcome) = (&mut run).now_or_never() {
            return drop(sender.send(outcome));
        }
    }
}
