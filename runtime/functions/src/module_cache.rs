//! The modules of one Capability, cached by the digest of the code that each was made from.
//!
//! So only changed code is compiled again, and a result can never be taken for that of other code. Source text
//! compiles in the background, while its last good version is served.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use caprail_crds::{Compilation, FunctionAction, module_file};
use flate2::read::GzDecoder;
use tokio::task::{AbortHandle, JoinSet, spawn_blocking};

use crate::Function;
use crate::compiler::Compiler;
use crate::module::Module;

const MAX_MODULE_BYTES: u64 = 16 << 20;
/// How long to wait before a retry when the compiler itself has failed.
const RETRY_DELAY: Duration = Duration::from_secs(30);

/// What turns source text into modules.
#[derive(Clone, Debug)]
pub enum Builder {
    /// The compiler in this folder, or else the one on the PATH.
    Local(Option<PathBuf>),
    /// The operator, which delivers them to this folder.
    Operator(PathBuf),
}

/// Why a function cannot be called. The message is for its status.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NotReady {
    /// It may become ready with no edit.
    Pending(String),
    Invalid(String),
}

#[derive(Default)]
pub struct ModuleCache {
    entries: HashMap<String, Entry>,
    /// The digests asked for since the last [`Self::prune`].
    wanted: HashSet<String>,
    compiles: JoinSet<(String, Entry)>,
}

enum Entry {
    Compiling(AbortHandle),
    /// The operator has not delivered it.
    Awaited,
    /// The compiler itself failed, at that time.
    CompilerFailed(String, Instant),
    Finished(Result<Arc<Module>, String>),
}

impl ModuleCache {
    /// Never waits for the AssemblyScript compiler.
    pub async fn function(
        &mut self,
        name: &str,
        declared: &FunctionAction,
        builder: &Builder,
    ) -> Result<Function, NotReady> {
        let digest = declared.digest();
        self.wanted.insert(digest.clone());
        if self.entries.get(&digest).is_none_or(Entry::needs_retry) {
            let entry = self.start(&digest, declared, builder).await?;
            self.entries.insert(digest.clone(), entry);
        }
        match &self.entries[&digest] {
            Entry::Finished(Ok(module)) => {
                Ok(Function::new(name, module.clone(), declared.timeout()))
            }
            Entry::Finished(Err(error)) => Err(NotReady::Invalid(error.clone())),
            Entry::Compiling(_) => Err(NotReady::Pending("it is being compiled".into())),
            Entry::Awaited => Err(NotReady::Pending("it has no compiled module yet".into())),
            Entry::CompilerFailed(cause, _) => Err(NotReady::Pending(cause.clone())),
        }
    }

    /// Forgets the code that was not asked for since the last call, and stops its compiler.
    pub fn prune(&mut self) {
        let wanted = std::mem::take(&mut self.wanted);
        for (_, entry) in self
            .entries
            .extract_if(|digest, _| !wanted.contains(digest))
        {
            if let Entry::Compiling(task) = entry {
                task.abort();
            }
        }
    }

    /// The digests of the modules that the operator has yet to deliver.
    pub fn awaited(&self) -> BTreeSet<String> {
        let entries = self.entries.iter();
        let awaited = entries.filter(|(_, entry)| matches!(entry, Entry::Awaited));
        awaited.map(|(digest, _)| digest.clone()).collect()
    }

    pub fn is_compiling(&self) -> bool {
        (self.entries.values()).any(|entry| matches!(entry, Entry::Compiling(_)))
    }

    /// Returns when a compilation has ended, and so asking again is worthwhile. It can be cancelled without loss.
    pub async fn compile_finished(&mut self) {
        loop {
            match self.compiles.join_next().await {
                Some(Ok((digest, entry))) => return drop(self.entries.insert(digest, entry)),
                Some(Err(error)) if error.is_panic() => {
                    std::panic::resume_unwind(error.into_panic())
                }
                Some(Err(_)) => {}
                None => std::future::pending().await,
            }
        }
    }

    async fn start(
        &mut self,
        digest: &str,
        declared: &FunctionAction,
        builder: &Builder,
    ) -> Result<Entry, NotReady> {
        match (declared.source.clone(), builder) {
            (None, _) => {
                let module = declared.module.as_deref().unwrap_or_default();
                Ok(load(decode(module)).await)
            }
            (Some(_), Builder::Operator(folder)) => {
                load_delivered(&folder.join(module_file(digest))).await
            }
            (Some(source), Builder::Local(folder)) => {
                let compiler = Compiler::find(folder.as_deref()).map_err(NotReady::Pending)?;
                let digest = digest.to_owned();
                let task = async move { (digest, compile(&compiler, &source).await) };
                Ok(Entry::Compiling(self.compiles.spawn(task)))
            }
        }
    }
}

impl Entry {
    fn needs_retry(&self) -> bool {
        match self {
            Self::Awaited => true,
            Self::CompilerFailed(_, since) => since.elapsed() > RETRY_DELAY,
            Self::Compiling(_) | Self::Finished(_) => false,
        }
    }
}

async fn compile(compiler: &Compiler, source: &str) -> Entry {
    match compiler.compile(source).await {
        Ok(Compilation::Module(packed)) => {
            load(decode(&packed).and_then(|gzip| unpack(&gzip))).await
        }
        Ok(Compilation::Error(message)) => {
            Entry::Finished(Err(format!("it does not compile:\n{message}")))
        }
        Err(cause) => Entry::CompilerFailed(cause, Instant::now()),
    }
}

async fn load_delivered(file: &Path) -> Result<Entry, NotReady> {
    match tokio::fs::read(file).await {
        Ok(gzip) => Ok(load(unpack(&gzip)).await),
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Entry::Awaited),
        Err(cause) => Err(NotReady::Pending(format!(
            "cannot read {}: {cause}",
            file.display()
        ))),
    }
}

async fn load(binary: Result<Vec<u8>, String>) -> Entry {
    let loaded = spawn_blocking(move || Module::load(&binary?).map(Arc::new)).await;
    Entry::Finished(
        loaded.unwrap_or_else(|cause| Err(format!("the module cannot be loaded: {cause}"))),
    )
}

/// Line breaks are allowed, as `base64` writes them and YAML keeps them.
fn decode(text: &str) -> Result<Vec<u8>, String> {
    let text: String = text.split_ascii_whitespace().collect();
    (BASE64_STANDARD.decode(text))
        .map_err(|cause| format!("function.module is not base64: {cause}"))
}

fn unpack(gzip: &[u8]) -> Result<Vec<u8>, String> {
    let mut binary = Vec::new();
    match GzDecoder::new(gzip)
        .take(MAX_MODULE_BYTES + 1)
        .read_to_end(&mut binary)
    {
        Ok(size) if size as u64 <= MAX_MODULE_BYTES => Ok(binary),
        Ok(_) => Err(format!(
            "the module is larger than the limit of {} MiB",
            MAX_MODULE_BYTES >> 20
        )),
        Err(cause) => Err(format!("the compiled module is damaged: {cause}")),
    }
}
