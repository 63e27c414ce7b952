//! A user's program is as clean under valgrind and ThreadSanitizer with us as without us.

use crate::*;

/// `wrapper` and `program` are run with a log, in a dry run, and on the test clock.
fn is_clean(wrapper: &[&str], program: std::path::PathBuf) {
    let logged = "run --log log --log-reads --";
    let dry = "run --dry-run --log log --log-reads --";
    for (launcher, arguments) in [(logged, None), (dry, None), (logged, Some("test-clock"))] {
        let directory = tempfile::tempdir().unwrap();
        let ran = adjtimex(launcher)
            .args(wrapper)
            .arg(&program)
            .args(arguments)
            .current_dir(&directory)
            .ok();
        assert_eq!(ran.err, "", "{launcher} {arguments:?}");
        assert!(records(directory.path().join("log")).len() >= 800);
    }
}

#[test]
fn valgrind_finds_nothing() {
    if has_tool("valgrind") {
        let valgrind = ["valgrind", "-q", "--error-exitcode=9", "--leak-check=full"];
        is_clean(&valgrind, c_program("clean", Link::Shared, ""));
    }
}

#[test]
fn thread_sanitizer_finds_nothing() {
    // Its runtime cannot cope with all the address randomization of newer kernels.
    is_clean(
        &["setarch", "-R"],
        c_program("clean", Link::Shared, "-fsanitize=thread"),
    );
}
