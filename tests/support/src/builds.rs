//! Our program and libraries, and the C programs that are built against them.

use crate::children::{Run, command};
use crate::{ROOT, in_guest, source};
use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{LazyLock, Mutex};

/// A file in the directory that holds the program and its libraries, as a release build leaves them.
///
/// They come from the build directory that `LIBADJTIMEX_TEST_BUILD` names. Without it, they are
/// cargo's program and the libraries that it carries, since `cargo test` builds no cdylib.
pub fn built(name: &str) -> PathBuf {
    static DIRECTORY: LazyLock<PathBuf> = LazyLock::new(|| {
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
        let directory = program.with_file_name(format!("{kind}-for-{suite}"));
        command(source("tests/tools/stage"))
            .args([&program, &libraries, &directory])
            .ok();
        directory
    });
    DIRECTORY.join(name)
}

pub fn program() -> PathBuf {
    built("adjtimex")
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
        // The first start of a guest also downloads it.
        .within(3600)
        .args(["--timeout", "1200"])
        .args(options.split_whitespace());
    let test = std::env::current_exe().unwrap();
    for path in [
        &test,
        &built(""),
        &source("tests/tools"),
        &source("tests/data"),
        &source("tests/scripts"),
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
