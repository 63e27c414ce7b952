//! The comparison with the last release.

use crate::{figures, median, row, timing};
use adjtimex_test_support::*;
use std::path::{Path, PathBuf};

/// The program and the test library of the last release, which is built from the git history.
pub fn unpack_release() -> (PathBuf, PathBuf) {
    command(source("tests/tools/released-package"))
        .within(3600)
        .args(["0.3.0", "released"])
        .ok();
    command("sh")
        .args([
            "-c",
            "for deb in released/*.deb; do dpkg-deb -x $deb released; done",
        ])
        .ok();
    let find = "realpath released/usr/lib/*/libadjtimex_test.so.1";
    let test_library = command("sh").args(["-c", find]).ok().out;
    let program = std::fs::canonicalize("released/usr/bin/adjtimex").unwrap();
    (program, test_library.trim().into())
}

/// The same calls under the last release.
pub fn release() {
    let (released, _) = unpack_release();
    let library = "released/usr/lib/*/libadjtimex.so.1";
    let starts = format!("$0 start 4000 '' /bin/true -- $1 /bin/true -- $PWD/{library} /bin/true");
    let times = figures(
        command("sh")
            .args(["-c", &starts])
            .args([timing(), built("libadjtimex.so")]),
    );
    row(
        "loading under LD_PRELOAD / 0.3.0",
        times[1] - times[0],
        times[2] - times[0],
        "us",
    );

    let clock_reads = |launcher: &Path| {
        let mut run = command(launcher);
        run.args(["run", "--dry-run", "--log=", "--"]).arg(timing());
        figures(run.args(["clock", "20000"]))[1]
    };
    let (ours, theirs) = (0..11)
        .map(|_| (clock_reads(&program()), clock_reads(&released)))
        .unzip();
    row(
        "clock_gettime in a dry run / 0.3.0",
        median(ours),
        median(theirs),
        "ns",
    );

    let logged = "--log log --log-reads";
    for (case, flags) in [("guarded read", "--log= --strict"), ("logged read", logged)] {
        for mode in ["", "--enforce", "--dry-run"] {
            let time = |launcher: &Path| {
                let _ = std::fs::remove_file("log");
                let words = format!("run {flags} {mode} --");
                figures(
                    command(launcher)
                        .args(words.split_whitespace())
                        .arg(timing())
                        .args(["own", "100"]),
                )[0]
            };
            let (ours, theirs) = (0..31).map(|_| (time(&program()), time(&released))).unzip();
            row(
                &format!("{case} under run {mode} / 0.3.0"),
                median(ours),
                median(theirs),
                "ns",
            );
        }
    }
}
