//! `caprail serve`, on manifests in a temporary folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use reqwest::{Client, Method};
use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::wait::{DEADLINE, poll_until};
use crate::{Call, Process, program};

const MANIFESTS: &str = "manifests.yaml";

/// A server that is yet to start. Its host's time zone is not UTC, so that any reliance on it shows.
pub struct Launch {
    root: TempDir,
    command: Command,
}

impl Launch {
    /// Serves a folder that holds `manifests.yaml`, and runs in it.
    pub fn new(manifests: &str) -> Self {
        let root = TempDir::new().expect("a temporary folder");
        let folder = manifests_folder(&root);
        write(&folder.join(MANIFESTS), manifests.as_bytes());
        let mut command = Command::new(program("caprail"));
        command
            .arg("serve")
            .arg(&folder)
            .args(["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"])
            .current_dir(&folder)
            .envs([("TZ", "Asia/Tokyo"), ("NO_COLOR", "1")])
            .envs(["NO_PROXY", "no_proxy"].map(|name| (name, "127.0.0.1,localhost")))
            .env("TMPDIR", root.path());
        Self { root, command }
    }

    /// Puts a file beside the manifests.
    pub fn file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        write(&self.folder().join(name), content.as_ref());
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.command.env(name, value);
        self
    }

    pub fn args(mut self, arguments: &[&str]) -> Self {
        self.command.args(arguments);
        self
    }

    pub fn folder(&self) -> PathBuf {
        manifests_folder(&self.root)
    }

    /// Returns once both ports listen.
    pub async fn start(mut self) -> Server {
        let mut process = Process::start(&mut self.command, Signal::KILL, self.root.path());
        let client = Client::builder().no_proxy().read_timeout(DEADLINE).build();
        Server {
            url: process.wait_for_line("Listening on ").await,
            admin_url: process.wait_for_line("Admin on ").await,
            client: client.expect("an HTTP client"),
            process,
            root: self.root,
        }
    }
}

/// A running server. It ends when dropped, and prints its log if the test has failed.
pub struct Server {
    pub process: Process,
    root: TempDir,
    url: String,
    admin_url: String,
    client: Client,
}

impl Server {
    pub async fn start(manifests: &str) -> Self {
        Launch::new(manifests).start().await
    }

    /// The absolute URL of a path. One that is absolute already stays as it is.
    pub fn url(&self, path: &str) -> String {
        if path.starts_with("http://") {
            return path.to_owned();
        }
        format!("{}{path}", self.url)
    }

    pub fn call(&self, method: &str, path: &str) -> Call {
        let method: Method = method.parse().expect("an HTTP method");
        Call::new(self.client.request(method, self.url(path)))
    }

    pub fn get(&self, path: &str) -> Call {
        self.call("GET", path)
    }

    pub fn post(&self, path: &str, body: Value) -> Call {
        self.call("POST", path).json(body)
    }

    pub fn put(&self, path: &str, body: Value) -> Call {
        self.call("PUT", path).json(body)
    }

    pub fn patch(&self, path: &str, body: Value) -> Call {
        self.call("PATCH", path).json(body)
    }

    pub fn delete(&self, path: &str) -> Call {
        self.call("DELETE", path)
    }

    /// A GET on the admin port.
    pub fn admin(&self, path: &str) -> Call {
        self.get(&format!("{}{path}", self.admin_url))
    }

    /// The error that `/status` lists under `faults` for the source, entity or Action of that name.
    pub async fn load_error(&self, name: &str) -> Option<String> {
        let status = self.admin("/status").await.json();
        let capabilities = status["capabilities"]
            .as_object()
            .expect("a report")
            .values();
        let mut errors = capabilities
            .flat_map(|capability| capability["faults"].as_array())
            .flatten();
        let named = |error: &&Value| {
            ["source", "entity", "action"]
                .iter()
                .any(|kind| error["piece"][kind] == name)
        };
        errors
            .find(named)
            .and_then(|error| error["message"].as_str())
            .map(String::from)
    }

    /// Checks that the component has an error whose message has each of `parts`.
    pub async fn expect_load_error(&self, name: &str, parts: &[&str]) {
        let error = self
            .load_error(name)
            .await
            .unwrap_or_else(|| panic!("{name} has no error"));
        assert!(
            parts.iter().all(|part| error.contains(part)),
            "the error of {name} lacks one of {parts:?}: {error}"
        );
    }

    /// Every row at a REST path, as an array.
    pub async fn export(&self, path: &str) -> Value {
        let response = self.get(path).accept("application/x-ndjson").await;
        let lines = response.expect(200).text.lines();
        lines
            .map(|line| serde_json::from_str::<Value>(line).expect("a row"))
            .collect()
    }

    /// The folder of the manifests.
    pub fn folder(&self) -> PathBuf {
        manifests_folder(&self.root)
    }

    /// Replaces a file beside the manifests in one step, and does not wait for a reload.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let draft = self.root.path().join("draft");
        write(&draft, content.as_ref());
        fs::rename(draft, self.folder().join(name)).expect("the file is replaced");
    }

    /// Replaces the manifests, and waits until `/status` reports something new.
    pub async fn rewrite(&self, manifests: &str) {
        let before = self.admin("/status").await.text;
        self.write(MANIFESTS, manifests);
        let changed = poll_until(async || self.admin("/status").await.text != before).await;
        assert!(changed, "/status never changed from {before}");
    }

    pub fn log(&self) -> String {
        self.process.log()
    }

    pub async fn wait_for_log(&self, text: &str) {
        let logged = poll_until(async || self.log().contains(text)).await;
        assert!(logged, "the server never logged '{text}'");
    }

    /// The most memory that it has held, in bytes. The kernel counts roughly, so a later reading may be a little less.
    pub fn peak_memory(&self) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.id()));
        let kibibytes = status.ok().and_then(|status| {
            let (_, rest) = status.split_once("VmHWM:")?;
            rest.split_whitespace().next()?.parse::<u64>().ok()
        });
        kibibytes.expect("the peak in /proc") << 10
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let last = &lines[lines.len().saturating_sub(40)..];
            eprintln!("The end of the server's log:\n{}", last.join("\n"));
        }
    }
}

/// It is separate from the log, whose every line would otherwise look like an edit.
fn manifests_folder(root: &TempDir) -> PathBuf {
    root.path().join("served")
}

fn write(path: &Path, content: &[u8]) {
    fs::create_dir_all(path.parent().expect("a folder"))
        .and_then(|()| fs::write(path, content))
        .unwrap_or_else(|cause| panic!("{} was not written: {cause}", path.display()));
}
