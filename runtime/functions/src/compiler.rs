//! Compiling AssemblyScript on this machine, with the very script that a compile Job runs.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use caprail_crds::{COMPILE_TIME, Compilation};
use tokio::io::AsyncWriteExt;
use tokio::process::Command;
use tokio::sync::Semaphore;

const SCRIPT: &str = include_str!("../compiler/compile.mjs");
const PACKAGES: [&str; 2] = ["assemblyscript", "json-as"];

/// Each one takes a core and some hundreds of MiB, for seconds.
static RUNNING: Semaphore = Semaphore::const_new(2);

/// Node.js, and a folder whose `node_modules` holds the packages.
pub struct Compiler {
    node: PathBuf,
    folder: PathBuf,
}

impl Compiler {
    /// Looks in `folder`, or else around each `asc` on the PATH. The error says what to install.
    pub fn find(folder: Option<&Path>) -> Result<Self, String> {
        let installed = |folder: &&Path| {
            let has = |package| folder.join("node_modules").join(package).is_dir();
            PACKAGES.into_iter().all(has)
        };
        let packages = PACKAGES.join(" ");
        let folder = match folder {
            Some(folder) => Some(folder).filter(installed).map(PathBuf::from).ok_or_else(|| {
                let folder = folder.display();
                format!("there is no AssemblyScript compiler in {folder}; run 'npm install --prefix {folder} {packages}'")
            }),
            None => on_path("asc")
                .filter_map(|asc| asc.canonicalize().ok())
                .find_map(|asc| asc.ancestors().find(installed).map(PathBuf::from))
                .ok_or_else(|| {
                    format!(
                        "there is no AssemblyScript compiler: no asc with json-as beside it is on the PATH; \
                         run 'npm install --global {packages}', pass --compiler-dir, or give a ready-made module"
                    )
                }),
        }?;
        let node = on_path(&format!("node{}", env::consts::EXE_SUFFIX)).next();
        let node = node.and_then(|node| std::path::absolute(node).ok()).ok_or(
            "the AssemblyScript compiler needs Node.js 20 or later, and there is no node on the PATH",
        )?;
        Ok(Self { node, folder })
    }

    /// An `Err` is a failure of the compiler, and says nothing of the source. Dropping the future ends the process.
    pub async fn compile(&self, source: &str) -> Result<Compilation, String> {
        let _permit = RUNNING.acquire().await;
        let output = tokio::time::timeout(COMPILE_TIME, self.run(source))
            .await
            .map_err(|_| format!("the compiler did not finish within {COMPILE_TIME:?}"))?
            .map_err(|cause| format!("cannot run {}: {cause}", self.node.display()))?;
        Compilation::read(&String::from_utf8_lossy(&output.stdout)).ok_or_else(|| {
            let stderr = String::from_utf8_lossy(&output.stderr);
            let stderr = stderr.lines().find(|line| line.contains("Error"));
            let (folder, status) = (self.folder.display(), output.status);
            let stderr = stderr.unwrap_or("it gave no result");
            format!("the compiler in {folder} ended with {status}: {stderr}")
        })
    }

    async fn run(&self, source: &str) -> std::io::Result<std::process::Output> {
        let mut child = Command::new(&self.node)
            .args(["--input-type=module", "--eval", SCRIPT])
            .current_dir(&self.folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;
        if let Some(mut input) = child.stdin.take() {
            // A compiler that ends before it has read says why in its output.
            let _ = input.write_all(source.as_bytes()).await;
        }
        child.wait_with_output().await
    }
}

fn on_path(program: &str) -> impl Iterator<Item = PathBuf> {
    let folders: Vec<_> = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    let files = folders.into_iter().map(move |folder| folder.join(program));
    files.filter(|file| file.is_file())
}
