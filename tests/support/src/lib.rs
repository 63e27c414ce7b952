//! What the host suite and the guest suite share.
#![allow(unsafe_code, missing_docs)]

use serde_json::Value;
use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{LazyLock, Mutex};

/// The top of the source tree.
pub const ROOT: &str = {
    let own = env!("CARGO_MANIFEST_DIR").as_bytes();
    match std::str::from_utf8(own.split_at(own.len() - "/tests/support".len()).0) {
        Ok(root) => root,
        Err(_) => unreachable!(),
    }
};

pub fn in_guest() -> bool {
    std::env::var_os("CLOCK_GUEST").is_some() && read("/proc/cmdline").contains("clock_guest")
}

pub fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(&path)
        .unwrap_or_else(|error| panic!("{}: {error}", path.as_ref().display()))
}

pub fn source(path: &str) -> PathBuf {
    Path::new(ROOT).join(path)
}

/// A file in the folder that holds the program and its libraries, as a release build leaves them.
///
/// They come from the build folder that `LIBADJTIMEX_TEST_BUILD` names. Without it, they are
/// cargo's program and the libraries that it carries, since `cargo test` builds no cdylib.
pub fn built(name: &str) -> PathBuf {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
        if in_guest() {
            return std::env::var_os("STAGED").unwrap().into();
        }
        // This test is PROFILE/deps/NAME-HASH, and cargo's program is PROFILE/adjtimex.
        let test = std::env::current_exe().unwrap();
        let (program, libraries) = match std::env::var_os("LIBADJTIMEX_TEST_BUILD")
            .map(PathBuf::from)
        {
            Some(build) => (build.join("adjtimex"), build),
            None => {
                let carried = std::env::var_os("LIBADJTIMEX_BUNDLED");
                let carried = carried.expect("run the tests by cargo, with the feature `bundled`");
                (
                    test.parent().unwrap().with_file_name("adjtimex"),
                    carried.into(),
                )
            }
        };
        let suite = test
            .file_name()
            .unwrap()
            .to_str()
            .unwrap()
            .split('-')
            .next()
            .unwrap();
        let kind = if program.starts_with(&libraries) {
            "shipped"
        } else {
            "carried"
        };
        let folder = program.with_file_name(format!("{kind}-for-{suite}"));
        command(source("tests/tools/stage"))
            .args([&program, &libraries, &folder])
            .args((kind == "carried").then(|| build_test_library(&program)))
            .ok();
        folder
    });
    FOLDER.join(name)
}

/// The program does not carry it, so that `cargo run` need not wait for it.
fn build_test_library(program: &Path) -> PathBuf {
    let target = program.ancestors().nth(2).unwrap();
    command(env!("CARGO"))
        .args([
            "build",
            "--release",
            "--locked",
            "-p",
            "libadjtimex-test",
            "--target-dir",
        ])
        .arg(target)
        .current_dir(ROOT)
        .ok();
    target.join("release/libadjtimex_test.so")
}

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

pub fn program() -> PathBuf {
    built("adjtimex")
}

pub fn file_with(content: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(content.as_ref()).unwrap();
    file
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

/// Our program, with arguments that hold no spaces.
pub fn adjtimex(arguments: &str) -> Command {
    let mut command = command(program());
    command.args(arguments.split_whitespace());
    command
}

/// `program` with the library preloaded and `NAME=value` settings, less their prefix.
pub fn preloaded(program: impl AsRef<OsStr>, settings: &str) -> Command {
    let mut command = command(program);
    command.env("LD_PRELOAD", built("libadjtimex.so"));
    for (name, value) in settings
        .split_whitespace()
        .map(|setting| setting.split_once('=').unwrap())
    {
        command.env(format!("ADJTIMEX_{name}"), value);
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    /// To libc alone: the library can only be preloaded.
    Libc,
    Shared,
    Static,
    /// To the test library.
    Test,
}

/// A C compiler that is set up for our header and library; `arguments` name the input and the
/// output.
pub fn compiler(name: &str, link: Link, arguments: &[&OsStr]) -> Command {
    let mut cc = command(name);
    cc.args(["-Wall", "-Wextra", "-Werror", "-O1", "-g", "-pthread", "-I"])
        .arg(source("include"))
        .args(arguments);
    match link {
        Link::Libc => &mut cc,
        Link::Shared => cc
            .arg("-Wl,--no-as-needed")
            .arg(built("libadjtimex.so"))
            .arg(format!("-Wl,-rpath,{}", built("").display())),
        Link::Test => cc
            .arg(built("libadjtimex_test.so"))
            .arg(format!("-Wl,-rpath,{}", built("").display())),
        Link::Static => cc.arg(built("libadjtimex.a")),
    };
    cc
}

/// Compiles `c-tests/NAME.c`, once in a run. The guest uses what the host has compiled.
pub fn c_program(name: &str, link: Link, flags: &str) -> PathBuf {
    static DONE: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    let variant: String = format!("{link:?}{flags}")
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .collect();
    let program = built("c-tests").join(variant).join(name);
    let mut done = DONE.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    if !in_guest() && !done.contains(&program) {
        std::fs::create_dir_all(program.parent().unwrap()).unwrap();
        // Under its own name first, since a runner may give each test a process.
        let input = source(&format!("c-tests/{name}.c"));
        let part = program.with_extension(std::process::id().to_string());
        compiler("cc", link, &[input.as_ref(), "-o".as_ref(), part.as_ref()])
            .args(flags.split_whitespace())
            .ok();
        std::fs::rename(part, &program).unwrap();
        done.push(program.clone());
    }
    program
}

/// Starts this very program in a guest with these options of `tests/tools/guest`, and with all that
/// the tests use.
pub fn guest_command(options: &str) -> Command {
    ask_program();
    let mut script = command(source("tests/tools/guest"));
    script
        .current_dir(ROOT)
        .args(["--timeout", "1200"])
        .args(options.split_whitespace());
    let test = std::env::current_exe().unwrap();
    for path in [
        &test,
        &built(""),
        &source("tests/tools"),
        &source("tests/data"),
        &source("docs"),
    ] {
        script.arg("--copy").arg(path);
    }
    script
        .arg("env")
        .arg(format!("STAGED={}", built("").display()))
        .arg(test);
    script
}

/// `c-tests/ask.c`, which makes the calls that its arguments spell.
pub fn ask_program() -> PathBuf {
    c_program("ask", Link::Libc, "")
}

pub type Reply = BTreeMap<String, i64>;

/// Reads words such as `freq=65536` and `status=0x40`.
pub fn fields(line: &str) -> Reply {
    let number = |text: &str| {
        text.strip_prefix("0x").map_or_else(
            || text.parse().ok(),
            |hex| i64::from_str_radix(hex, 16).ok(),
        )
    };
    line.split_whitespace()
        .filter_map(|word| word.split_once('='))
        .filter_map(|(name, value)| Some((name.to_owned(), number(value)?)))
        .collect()
}

/// Makes the calls under `settings`, and gives the replies and the audit records.
#[track_caller]
pub fn ask(settings: &str, calls: &[&str]) -> (Vec<Reply>, Vec<Value>) {
    let folder = tempfile::tempdir().unwrap();
    let log = folder.path().join("log");
    let ran = preloaded(ask_program(), settings)
        .env("ADJTIMEX_LOG", &log)
        .args(calls)
        .ok();
    (ran.out.lines().map(fields).collect(), records(log))
}

/// The records of calls, without those that a trace writes about itself.
pub fn records(log: impl AsRef<Path>) -> Vec<Value> {
    let mut records = all_records(log);
    records.retain(|record| {
        !record["call"]
            .as_str()
            .is_some_and(|call| call.starts_with("trace_"))
    });
    records
}

pub fn all_records(log: impl AsRef<Path>) -> Vec<Value> {
    read(log)
        .lines()
        .map(|line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}")))
        .collect()
}

/// The codes of a record's findings of one severity.
pub fn codes<'a>(record: &'a Value, severity: &str) -> Vec<&'a str> {
    let findings = record["findings"].as_array().unwrap().iter();
    findings
        .filter(|finding| finding["severity"] == severity)
        .map(|finding| finding["code"].as_str().unwrap())
        .collect()
}

/// What `c-tests/faults.c` sent in each record of a log.
pub fn marks(log: impl AsRef<Path>) -> Vec<i64> {
    records(log)
        .iter()
        .map(|record| record["request"]["esterror_ns"].as_i64().unwrap() / 1000)
        .collect()
}

#[track_caller]
pub fn assert_near(value: impl Into<Value>, truth: f64, within: f64) {
    let value = value.into();
    assert!(
        value
            .as_f64()
            .is_some_and(|value| (value - truth).abs() <= within),
        "{value} is not within {within} of {truth}"
    );
}

#[track_caller]
pub fn assert_has(text: &str, pieces: &[&str]) {
    for piece in pieces {
        assert!(text.contains(piece), "{piece:?} is not in:\n{text}");
    }
}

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
                let folder = tempfile::tempdir().unwrap();
                let ran = preloaded(sinks, "DRY_RUN=1")
                    .args([kind, state, user])
                    .current_dir(&folder)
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
        self.1.read_to_string(&mut self.2).unwrap();
        assert!(self.0.wait().unwrap().success(), "{}", self.2);
        self.2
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

/// The text of each block in `markdown` that is fenced as `language`.
pub fn code_blocks<'a>(markdown: &'a str, language: &str) -> Vec<&'a str> {
    markdown
        .split(&format!("```{language}\n"))
        .skip(1)
        .map(|rest| rest.split_once("```").unwrap().0)
        .collect()
}
