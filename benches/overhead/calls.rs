//! Single calls, and loading the library.

use crate::{figures, row, timing};
use adjtimex_test_support::*;
use std::path::{Path, PathBuf};

pub fn logged_calls(place: &str, write_settings: &str, count: &str) {
    let traced = |kind| {
        figures(
            command("strace")
                .args(["-o", "trace", "-e", "trace=clock_adjtime"])
                .arg(timing())
                .args([kind, "100"]),
        )[0]
    };
    for (kind, settings) in [("read", "LOG_READS=1"), ("write", write_settings)] {
        let times =
            figures(preloaded(timing(), &format!("LOG=log {settings}")).args([kind, count]));
        let [glibc, ours, append] = times[..] else {
            panic!("{times:?}")
        };
        let case = format!(
            "logged {kind}{}",
            if settings.contains("DRY_RUN") {
                ", simulated"
            } else {
                place
            }
        );
        row(
            &format!("{case} / glibc and one append"),
            ours,
            glibc + append,
            "ns",
        );
        row(&format!("{case} / glibc"), ours, glibc, "ns");
        row(
            &format!("{case} / strace"),
            ours,
            traced(if in_guest() { kind } else { "read" }),
            "ns",
        );
        std::fs::remove_file("log").unwrap();
    }
}

pub fn calls() {
    let times = figures(preloaded(timing(), "").args(["read", "20000"]));
    row("call with no setting / glibc", times[1], times[0], "ns");
    let system_calls = |preload: &Path, count| {
        command("strace")
            .args(["-o", "trace", "-E"])
            .arg(format!("LD_PRELOAD={}", preload.display()))
            .arg(timing())
            .args(["read", count])
            .ok();
        read("trace").lines().count() as f64
    };
    let [ours, theirs] = [built("libadjtimex.so"), PathBuf::new()]
        .map(|preload| system_calls(&preload, "11") - system_calls(&preload, "1"));
    row("system calls in 1020 such calls / glibc", ours, theirs, "");
    logged_calls("", "DRY_RUN=1", "2000");
    let times = figures(
        adjtimex("run --dry-run --log= --")
            .arg(timing())
            .args(["clock", "200000"]),
    );
    row(
        "clock_gettime in a dry run / glibc",
        times[1],
        times[0],
        "ns",
    );
    supervising("read", "--log-reads");
    supervising("read", "");
    let sizes =
        figures(preloaded(timing(), "DRY_RUN=1 LOG=/dev/null").args(["memory", "10000000"]));
    row(
        "memory after ten million logged calls / after 1000",
        sizes[1],
        sizes[0],
        "KB",
    );
}

pub fn loading() {
    std::fs::write("empty.c", "").unwrap();
    command("cc")
        .args(["-shared", "-o", "empty.so", "empty.c"])
        .ok();
    let library = built("libadjtimex.so");
    let starts = [
        "start",
        "4000",
        "",
        "/bin/true",
        "--",
        "./empty.so",
        "/bin/true",
        "--",
    ];
    let times = figures(
        command(timing())
            .args(starts)
            .arg(&library)
            .arg("/bin/true"),
    );
    row(
        "loading under LD_PRELOAD / an empty C library",
        times[2] - times[0],
        times[1] - times[0],
        "us",
    );
    println!(
        "the stripped .so is {} KB",
        library.metadata().unwrap().len() / 1000
    );
    let needs = "readelf -d $0 | grep -o 'Shared library.*'; readelf -V $0 | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -1";
    println!(
        "it needs: {}",
        command("sh")
            .args(["-c", needs])
            .arg(&library)
            .ok()
            .out
            .replace('\n', " ")
    );
}

pub fn supervising(kind: &str, log_flags: &str) {
    let launcher = program().display().to_string();
    // The first figure is libc's own function, which goes around the library, and the second is the
    // library's.
    let time = |wrapper: &str| {
        figures(
            command("env")
                .args(wrapper.split_whitespace())
                .arg(timing())
                .args([kind, "100"]),
        )
    };
    let bare = time("")[0];
    let strace = time("strace -o trace -e trace=clock_adjtime")[0];
    for mode in ["--enforce", "--dry-run"] {
        let times = time(&format!(
            "{launcher} run {mode} {log_flags} --log supervised"
        ));
        let case = format!("{kind} under {mode} {log_flags}");
        row(&format!("raw {case} / bare"), times[0], bare, "ns");
        row(&format!("raw {case} / strace"), times[0], strace, "ns");
        row(&format!("library's {case} / bare"), times[1], bare, "ns");
    }
}
