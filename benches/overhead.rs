//! Measures each overhead beside its baseline. `cargo bench
//! [calls|loading|simulation|test-library|wakes|release|simulate|report|guest]...`
//!
//! It needs strace, jq and GNU time; the last part needs the guest. docs/reference/benchmarks.md
//! has the method.

use adjtimex_test_support::*;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

fn main() {
    let wanted: Vec<_> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    let directory = tempfile::tempdir().unwrap();
    std::env::set_current_dir(&directory).unwrap();
    let parts = [
        ("calls", calls as fn()),
        ("loading", loading),
        ("simulation", simulation),
        ("test-library", test_library),
        ("wakes", wakes),
        ("release", release),
        ("simulate", simulate),
        ("report", report),
        ("guest", guest),
    ];
    for (name, part) in parts {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            part();
        }
    }
}

fn timing() -> PathBuf {
    c_program("timing", Link::Libc, "")
}

fn figures(command: &mut Command) -> Vec<f64> {
    command
        .ok()
        .out
        .split_whitespace()
        .map(|word| word.parse().unwrap())
        .collect()
}

fn row(case: &str, ours: f64, baseline: f64, unit: &str) {
    println!(
        "{case:<60} {ours:>9.1} / {baseline:>9.1} {unit:<2} = {:6.3}",
        ours / baseline
    );
}

fn logged_calls(place: &str, write_settings: &str, count: &str) {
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

fn calls() {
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

fn loading() {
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

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// A day on the clock for unit tests, with the PLL at work.
fn simulation() {
    use adjtimex::{Clock, Nanos, Status, test_clock};
    const DAY: i64 = 86_400;
    let day_in_steps_of = |seconds: i64| {
        let start = Instant::now();
        test_clock::start(Nanos::from_secs(1_800_000_000), 37.5).unwrap();
        Clock::system()
            .change_status(Status::PLL, Status::UNSYNC)
            .unwrap();
        for _ in 0..DAY / seconds {
            Clock::system()
                .set_pll_offset(Nanos::from_millis(1))
                .unwrap();
            test_clock::advance(Nanos::from_secs(seconds)).unwrap();
        }
        start.elapsed().as_secs_f64() * 1e3
    };
    for seconds in [DAY, 16] {
        let ours = median(Vec::from_iter((0..21).map(|_| day_in_steps_of(seconds))));
        row(
            &format!("a simulated day, in steps of {seconds} s / a real one"),
            ours,
            DAY as f64 * 1e3,
            "ms",
        );
    }
}

/// A day of one-second sleeps with the test library, and an `ntp_adjtime` after each.
fn test_library() {
    let program = c_program("simulated_day", Link::Test, "");
    let ours = median(Vec::from_iter(
        (0..11).map(|_| figures(&mut command(&program))[0]),
    ));
    row(
        "a day of sleeps with the test library / a real one",
        ours,
        86_400e3,
        "ms",
    );
}

/// Milliseconds for `count` round trips of an NTP packet between two processes.
fn udp_round_trips(count: &serde_json::Value) -> f64 {
    let program = c_program("round_trips", Link::Libc, "");
    let times = (0..11).map(|_| figures(command(&program).arg(count.to_string()))[0]);
    median(times.collect())
}

/// Debian's chronyd, which polls every 64 s. It is only unpacked, since installing would start it.
fn simulate() {
    let unpack =
        "apt-get -qq -o APT::Sandbox::User=root download chrony && dpkg-deb -x chrony_*.deb chrony";
    command("sh").args(["-c", unpack]).ok();
    let run = |days: u32| {
        let script = format!(
            "unshare --net time -qo memory -f %M $0 simulate --duration {days}d --oscillator 37.5 --summary summary \
             --ntp 127.0.0.1:11123 --delay 1ms --jitter 100us --plot plot.svg -- chrony/usr/sbin/chronyd -d -u root \
             'server 127.0.0.1 port 11123 minpoll 6 maxpoll 6' 'port 0' 'cmdport 0' 'bindcmdaddress /' \"pidfile $PWD/pid\""
        );
        let start = Instant::now();
        command("sh").args(["-c", &script]).arg(program()).ok();
        start.elapsed().as_secs_f64() * 1e3
    };
    let memory = || read("memory").trim().parse::<f64>().unwrap();
    let day = median((0..11).map(|_| run(1)).collect());
    let summary: serde_json::Value = serde_json::from_str(&read("summary")).unwrap();
    let (requests, memory_for_a_day) = (&summary["ntp_requests"], memory());
    let case = format!("a day of chronyd / {requests} UDP round trips");
    row(&case, day, udp_round_trips(requests), "ms");
    row("thirty days / one", run(30), day, "ms");
    row(
        "memory for thirty days / for one",
        memory(),
        memory_for_a_day,
        "KB",
    );
    println!(
        "the plot of thirty days has {} KB",
        read("plot.svg").len() / 1000
    );
}

/// The program and the test library of the last release, which is built from the git history.
fn unpack_release() -> (PathBuf, PathBuf) {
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

/// Simulated time is to cost only what wakes.
fn wakes() {
    let (released, released_test_library) = unpack_release();
    let load = c_program("wakes", Link::Libc, "");
    let time = |library: &Path, arguments: [&str; 2]| {
        figures(command(&load).args(arguments).env("LD_PRELOAD", library))[0]
    };
    let ours = |arguments| {
        let library = built("libadjtimex_test.so");
        median(Vec::from_iter((0..5).map(|_| time(&library, arguments))))
    };
    for (case, arguments) in [
        (
            "a day of sleeps beside an idle thread",
            ["beside_an_idle_thread", "86400"],
        ),
        ("200 threads with different deadlines", ["threads", "200"]),
    ] {
        let theirs = time(&released_test_library, arguments);
        row(&format!("{case} / 0.3.0"), ours(arguments), theirs, "ms");
    }
    for (more, fewer) in [("1000", "100"), ("10000", "1000")] {
        let [many, few] = [more, fewer].map(|count| ours(["timers", count]));
        row(&format!("{more} timers / {fewer}"), many, few, "ms");
    }
    let [ours, theirs] = [program(), released].map(|launcher| {
        let mut run = command(launcher);
        run.args(["run", "--dry-run", "--log=", "--"]).arg(&load);
        figures(run.args(["idle", "20"]))[0]
    });
    row(
        "wakes in 20 idle seconds of a dry run / 0.3.0",
        ours,
        theirs,
        "",
    );
}

/// The same calls under the last release.
fn release() {
    let (released, released_test_library) = unpack_release();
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

    let test_libraries = [built("libadjtimex_test.so"), released_test_library];
    let load = c_program("wakes", Link::Libc, "");
    let time_a_day = |library| {
        let mut day = command(&load);
        figures(day.args(["alone", "86400"]).env("LD_PRELOAD", library))[0]
    };
    let (ours, theirs) = (0..11)
        .map(|_| test_libraries.each_ref().map(time_a_day).into())
        .unzip();
    row(
        "a day of sleeps with the test library / 0.3.0",
        median(ours),
        median(theirs),
        "ms",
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

/// Repeats a real log's records of chronyd, at these seconds. It stops if nobody reads on.
fn write_records(out: impl Write, seconds: impl Iterator<Item = i64>) -> std::io::Result<()> {
    let sample = records(source("tests/data/audit-v1.jsonl"))
        .into_iter()
        .filter(|record| record["program"] == "chronyd");
    let tails: Vec<_> = sample
        .skip(8)
        .map(|record| {
            record
                .to_string()
                .split_once(",\"host\"")
                .unwrap()
                .1
                .to_owned()
        })
        .collect();
    let mut out = BufWriter::new(out);
    for (second, tail) in seconds.zip(tails.iter().cycle()) {
        let time = jiff::Timestamp::from_second(1_800_000_000 + second).unwrap();
        writeln!(
            out,
            "{{\"v\":1,\"time\":\"{time:.6}\",\"boottime_ns\":{second}000000000,\"host\"{tail}"
        )?;
    }
    out.flush()
}

fn report() {
    write_records(std::fs::File::create("million").unwrap(), 1..=1_000_000).unwrap();
    let seconds = |command: &mut Command| {
        let start = Instant::now();
        assert!(
            command
                .arg("million")
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .status()
                .unwrap()
                .success()
        );
        start.elapsed().as_secs_f64()
    };
    row(
        "report on a million records / jq -c .request",
        seconds(&mut adjtimex("report")),
        seconds(command("jq").args(["-c", ".request"])),
        "s",
    );
    // chronyd writes two million records a year.
    for (millions, in_order) in [(1, true), (20, true), (2, false), (20, false)] {
        let mut report = command("time");
        report
            .args(["-qo", "cost", "-f", "%e s, %M KB, exit %x"])
            .arg(program());
        report
            .args(["report", "--plot", "plot.svg"])
            .stdin(Stdio::piped())
            .stdout(Stdio::null());
        let mut report = report.spawn().unwrap();
        let count = millions * 1_000_000;
        let seconds = (1..=count).map(|second| if in_order { second } else { count + 1 - second });
        let _ = write_records(report.stdin.take().unwrap(), seconds);
        report.wait().unwrap();
        let order = if in_order { "in order" } else { "backwards" };
        print!(
            "report --plot on {millions} million records {order}, from a pipe: {}",
            read("cost")
        );
    }
}

/// Real writes, and Debian's program. Under --warp, time there counts instructions: 2 ns each.
fn guest() {
    if !in_guest() {
        timing();
        for kernel in ["6.1", "newest"] {
            let mut guest = guest_command(&format!("--warp --kernel {kernel}"));
            print!("Linux {kernel}:\n{}", guest.arg("guest").ok().out);
        }
        return;
    }
    logged_calls(" in the guest", "", "200");
    tracing();
    supervising("read", "");
    supervising("write", "");
    idle_supervisor();
    let starts = [
        "start",
        "100",
        "",
        "/usr/sbin/adjtimex",
        "--print",
        "--",
        "",
    ];
    let times = figures(command(timing()).args(starts).arg(program()).arg("--print"));
    row(
        "adjtimex --print in the guest / 1.29",
        times[1],
        times[0],
        "us",
    );
}

fn tracing() {
    let time = |wrapper: &str, kind| {
        figures(
            command("env")
                .args(wrapper.split_whitespace())
                .arg(timing())
                .args([kind, "100"]),
        )[0]
    };
    let kinds = ["other", "read", "write"];
    let bare = kinds.map(|kind| time("", kind));
    let under_strace = kinds.map(|kind| time("strace -o /dev/null -e trace=clock_adjtime", kind));
    let trace = Trace::start("--log traced");
    let traced = kinds.map(|kind| time("", kind));
    trace.stop();
    for (index, name) in ["getppid", "read", "write"].into_iter().enumerate() {
        row(
            &format!("{name} under trace / bare"),
            traced[index],
            bare[index],
            "ns",
        );
        row(
            &format!("{name} under strace / bare"),
            under_strace[index],
            bare[index],
            "ns",
        );
    }
}

fn supervising(kind: &str, log_flags: &str) {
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

fn idle_supervisor() {
    let idle = "$0 write 20 >/dev/null; sleep 1; status=/proc/$(pgrep -n adjtimex-superv)/status
        grep ^voluntary $status; sleep 100; grep -E '^(voluntary|VmHWM)' $status";
    println!(
        "the supervisor before and after 100 s:\n{}",
        adjtimex("run --enforce --log supervised sh -c")
            .arg(idle)
            .arg(timing())
            .ok()
            .out
    );
}
