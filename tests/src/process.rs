//! Child processes that end with the test process, however that ends.

use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use crate::wait::poll_until;

/// Reads a pipe that only the test process holds, so it wakes when that process is gone.
const WATCHER: &str = r#"
read -r _
kill "-$1" "$2"
for _ in $(seq 50); do kill -0 "$2" || break; sleep 0.1; done
rm -rf "$3"
"#;

/// A running program whose output goes to a file.
pub struct Process {
    child: Child,
    watcher: Child,
    signal: Signal,
    log: PathBuf,
}

impl Process {
    /// Starts `command`, which `signal` ends at once. If the test process exits first, `folder` is removed too.
    pub fn start(command: &mut Command, signal: Signal, folder: &Path) -> Self {
        let log = folder.join("output.log");
        let output = File::create(&log).expect("a log file");
        let child = command
            .stdin(Stdio::null())
            .stderr(output.try_clone().expect("a second handle"))
            .stdout(output)
            .spawn()
            .unwrap_or_else(|cause| panic!("{command:?} did not start: {cause}"));
        let watcher = Command::new("sh")
            .args(["-c", WATCHER, "watcher"])
            .args([signal.as_raw().to_string(), child.id().to_string()])
            .arg(folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()
            .expect("sh starts");
        Self {
            child,
            watcher,
            signal,
            log,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// All that it has written to either stream.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// How it ended, if it has.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().expect("the child's status")
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).expect("the signal is sent");
    }

    /// Waits for a whole line that holds `marker`, and gives the rest of it. Panics if the program ends first.
    pub async fn wait_for_line(&mut self, marker: &str) -> String {
        let mut rest = None;
        poll_until(async || {
            let ended = self.exit_status().is_some();
            let log = self.log();
            let line = log
                .split_once(marker)
                .and_then(|(_, after)| after.split_once('\n'));
            rest = line.map(|(rest, _)| rest.trim().to_owned());
            ended || rest.is_some()
        })
        .await;
        rest.unwrap_or_else(|| panic!("the program never said '{marker}':\n{}", self.log()))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.watcher.kill();
        let _ = self.watcher.wait();
        if let Ok(None) = self.child.try_wait() {
            let _ = kill_process(Pid::from_child(&self.child), self.signal);
            let _ = self.child.wait();
        }
    }
}

/// A loopback port that nothing listened on a moment ago.
pub fn free_port() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
    listener.local_addr().expect("its address").port()
}

/// One of this workspace's programs: in `$CAPRAIL_BIN_DIR`, or else where cargo builds it.
pub fn program(name: &str) -> PathBuf {
    let path = match std::env::var_os("CAPRAIL_BIN_DIR") {
        Some(folder) => Path::new(&folder).join(name),
        None => {
            let test = std::env::current_exe().expect("the test's own path");
            test.with_file_name("..").join(name)
        }
    };
    assert!(
        path.exists(),
        "{} is missing: build it first",
        path.display()
    );
    path
}
