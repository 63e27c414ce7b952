//! Starting programs, safely and with a time limit.

use crate::in_guest;
use serde_json::Value;
use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

/// Whether `tool` can be run. CI installs every tool, so there a missing one is a failure.
pub fn has_tool(tool: &str) -> bool {
    let is_there = command(tool).arg("--version").output().is_ok();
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
    fn feed(&mut self, input: &str) -> Ran {
        let child = self
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn();
        let mut child = child.unwrap_or_else(|error| panic!("{self:?}: {error}"));
        let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
        let output = child.wait_with_output().unwrap();
        let [out, err] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Ran {
            code: output.status.code(),
            out,
            err,
        }
    }
}
