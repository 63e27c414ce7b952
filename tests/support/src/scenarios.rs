//! Checks that more than one suite makes.

use crate::builds::{adjtimex, preloaded};
use crate::children::{Run, finish};
use crate::in_guest;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

/// Runs `c-tests/sinks.c` on each kind of sink in each state; after dropping root too, if we have
/// that.
pub fn try_every_sink(sinks: &Path) {
    let users: &[&str] = if nix::unistd::geteuid().is_root() {
        &["root", "dropped"]
    } else {
        &["root"]
    };
    for kind in ["terminal", "pipe", "socket", "fifo", "file"] {
        for state in ["stalled", "closed"] {
            for user in users {
                let directory = tempfile::tempdir().unwrap();
                let ran = preloaded(sinks, "DRY_RUN=1")
                    .args([kind, state, user])
                    .current_dir(&directory)
                    .run();
                assert_eq!(ran.code, Some(0), "{kind} {state} {user}: {}", ran.out);
            }
        }
    }
}

/// A running `adjtimex trace`.
pub struct Trace(
    std::process::Child,
    BufReader<std::process::ChildStderr>,
    String,
);

impl Trace {
    /// Starts a trace, and returns once it watches.
    pub fn start(flags: &str) -> Self {
        assert!(in_guest());
        let mut child = adjtimex(&format!("trace {flags}"))
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut errors = BufReader::new(child.stderr.take().unwrap());
        let mut said = String::new();
        while !said.contains("watching") {
            assert!(errors.read_line(&mut said).unwrap() > 0, "{said}");
        }
        Self(child, errors, said)
    }

    pub fn pid(&self) -> u32 {
        self.0.id()
    }

    /// Gives all that it has said.
    pub fn stop(mut self) -> String {
        nix::sys::signal::kill(
            nix::unistd::Pid::from_raw(self.pid() as i32),
            nix::sys::signal::SIGTERM,
        )
        .unwrap();
        self.2 += &String::from_utf8_lossy(self.1.buffer());
        self.0.stderr = Some(self.1.into_inner());
        self.2 + &finish(&adjtimex("trace"), self.0).ok().err
    }
}

/// The kinds of wait in `c-tests/stepped_wait.c`, each with a step forward and one back.
pub const STEPPED_WAITS: [(&str, i32); 16] = {
    let kinds = [
        "sleep", "cond", "sem", "futex", "timerfd", "cancel", "epoll", "signal",
    ];
    let mut all = [("", 0); 16];
    let mut place = 0;
    while place < all.len() {
        all[place] = (kinds[place / 2], [3600, -2][place % 2]);
        place += 1;
    }
    all
};

/// The wait is for 2 s, and the step comes after 0.5 s. The guest suite holds the kernel to the same.
pub fn check_stepped_wait(mut program: Command, kind: &str, step: i32) {
    let said = program.args([kind, &step.to_string()]).ok().out;
    let (taken, result) = said.trim().split_once(' ').unwrap();
    let (expected, wanted) = match (kind, step > 0) {
        ("cancel" | "epoll", _) => (0.5, "ECANCELED"),
        ("cond" | "sem" | "futex", is_forward) => (if is_forward { 0.5 } else { 4.0 }, "ETIMEDOUT"),
        (_, is_forward) => (if is_forward { 0.5 } else { 4.0 }, "ok"),
    };
    // A wait that ignores the step takes 2 s.
    let is_in_time = (expected..expected + 1.4).contains(&taken.parse::<f64>().unwrap());
    assert!(is_in_time && result == wanted, "{kind} {step}: {said}");
}
