//! Starting programs, safely and with a time limit.

use crate::in_guest;
use serde_json::Value;
use std::ffi::OsStr;
use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

/// The variable in a command's environment that holds its time limit, in seconds.
const TIME_LIMIT: &str = "LIBADJTIMEX_TEST_TIME_LIMIT";
const USUAL_LIMIT_S: u64 = 180;
/// A guest can skip a day in minutes. The limit on the guest as a whole counts real time.
const USUAL_LIMIT_IN_GUEST_S: u64 = 3 * 86_400;

/// Whether `tool` can be run. CI installs every tool, so there a missing one is a failure.
pub fn has_tool(tool: &str) -> bool {
    let is_there = command("sh")
        .args(["-c", "command -v \"$0\"", tool])
        .run()
        .code
        == Some(0);
    assert!(
        is_there || std::env::var_os("LIBADJTIMEX_TEST_ALL").is_none(),
        "{tool} is missing"
    );
    if !is_there {
        eprintln!("there is no {tool} here, so what needs it is left out");
    }
    is_there
}

/// Takes CAP_SYS_TIME from this thread and from all that it starts, root or not.
pub fn give_up_the_clock() -> std::io::Result<()> {
    use caps::{CapSet, Capability::CAP_SYS_TIME};
    let drop_from = |set| {
        if caps::has_cap(None, set, CAP_SYS_TIME)? {
            caps::drop(None, set, CAP_SYS_TIME)
        } else {
            Ok(())
        }
    };
    // Root would get it back on `exec` from the bounding set.
    if nix::unistd::geteuid().is_root() {
        drop_from(CapSet::Bounding).map_err(std::io::Error::other)?;
    }
    [CapSet::Effective, CapSet::Inheritable, CapSet::Permitted]
        .into_iter()
        .try_for_each(drop_from)
        .map_err(std::io::Error::other)
}

/// A command that, outside the guest, cannot move the clock whatever we get wrong.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for (name, _) in
        std::env::vars().filter(|(name, _)| name.starts_with("ADJTIMEX_") || name.contains("COLOR"))
    {
        command.env_remove(name);
    }
    command.env("TZ", "UTC");
    if !in_guest() {
        // SAFETY: besides system calls it may only allocate, which glibc allows after a fork.
        unsafe { command.pre_exec(give_up_the_clock) };
    }
    command
}

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "\n{}\n{}", self.out, self.err);
        self
    }

    /// It exited 1, and its error holds `words`.
    #[track_caller]
    pub fn fails(self, words: &str) -> Self {
        assert!(
            self.code == Some(1) && self.err.contains(words),
            "wanted a failure with {words:?}: {self:#?}"
        );
        self
    }

    /// The last line of its output.
    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(self.ok().out.lines().last().unwrap()).unwrap()
    }
}

pub trait Run {
    /// Replaces the usual time limit.
    fn within(&mut self, seconds: u64) -> &mut Self;

    /// Runs it with `input`. It fails the test if the command, or its output, has not ended within
    /// its time limit.
    fn feed(&mut self, input: &str) -> Ran;

    fn run(&mut self) -> Ran {
        self.feed("")
    }

    #[track_caller]
    fn ok(&mut self) -> Ran {
        self.run().ok()
    }
}

impl Run for Command {
    fn within(&mut self, seconds: u64) -> &mut Self {
        self.env(TIME_LIMIT, seconds.to_string())
    }

    fn feed(&mut self, input: &str) -> Ran {
        let child = self
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn();
        let mut child = child.unwrap_or_else(|error| panic!("{self:?}: {error}"));
        let (mut pipe, input) = (child.stdin.take().unwrap(), input.to_owned());
        std::thread::spawn(move || pipe.write_all(input.as_bytes()));
        finish(self, child)
    }
}

/// Waits for a `child` of `command`, and for the end of whatever output of it is piped.
pub fn finish(command: &Command, mut child: Child) -> Ran {
    let given = command.get_envs().find(|(name, _)| *name == TIME_LIMIT);
    let limit_s = match given.and_then(|(_, value)| value) {
        Some(seconds) => seconds.to_str().unwrap().parse().unwrap(),
        None if in_guest() => USUAL_LIMIT_IN_GUEST_S,
        None => USUAL_LIMIT_S,
    };
    let end = Instant::now() + Duration::from_secs(limit_s);
    let left = || end.saturating_duration_since(Instant::now());

    let pid = child.id();
    let outputs = [
        read_in_background(child.stdout.take()),
        read_in_background(child.stderr.take()),
    ];
    let status = in_background(move || child.wait().unwrap()).recv_timeout(left());
    if status.is_err() {
        kill_with_descendants(pid);
    }
    // A command that has just been killed gets a moment more, so that the failure shows its output.
    let [out, err] = outputs.map(|output| output.recv_timeout(left().max(Duration::from_secs(2))));
    match (status, out, err) {
        (Ok(status), Ok(out), Ok(err)) => Ran {
            code: status.code(),
            out,
            err,
        },
        (_, out, err) => panic!(
            "this has not ended within {limit_s} s: {command:?}\n{}\n{}",
            out.unwrap_or_default(),
            err.unwrap_or_default()
        ),
    }
}

fn in_background<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> mpsc::Receiver<T> {
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || drop(sender.send(work())));
    receiver
}

fn read_in_background(pipe: Option<impl Read + Send + 'static>) -> mpsc::Receiver<String> {
    in_background(move || {
        let mut bytes = Vec::new();
        if let Some(mut pipe) = pipe {
            pipe.read_to_end(&mut bytes).unwrap();
        }
        String::from_utf8_lossy(&bytes).into_owned()
    })
}

fn kill_with_descendants(pid: u32) {
    use nix::sys::signal::{SIGKILL, SIGSTOP, kill};
    let send = |signal| kill(nix::unistd::Pid::from_raw(pid as i32), signal);
    // It is stopped first, so that it starts no more children.
    let _ = send(SIGSTOP);
    for entry in std::fs::read_dir("/proc").unwrap().flatten() {
        let status = std::fs::read_to_string(entry.path().join("status")).unwrap_or_default();
        let child = entry
            .file_name()
            .to_str()
            .and_then(|name| name.parse().ok());
        if let Some(child) = child.filter(|_| status.contains(&format!("\nPPid:\t{pid}\n"))) {
            kill_with_descendants(child);
        }
    }
    let _ = send(SIGKILL);
}
