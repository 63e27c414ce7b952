//! `adjtimex simulate`. Expected values are plain arithmetic. The daemons run in the guest.

use crate::test_library::python;
use crate::*;
use serde_json::Value;
use std::process::Stdio;

/// Runs a shell script, and gives what has happened and the summary.
fn simulate(options: &str, script: &str) -> (Ran, Value) {
    let directory = tempfile::tempdir().unwrap();
    let ran = adjtimex(&format!("simulate --summary summary {options} -- sh -c"))
        .arg(script)
        .env("A", program())
        .current_dir(&directory)
        .run();
    let summary = std::fs::read_to_string(directory.path().join("summary"));
    let summary = summary.unwrap_or_else(|_| panic!("{ran:?}"));
    (ran, serde_json::from_str(&summary).unwrap())
}

const IDLE: &str = "exec sleep 99999999";

#[test]
fn without_a_daemon_the_offset_is_what_arithmetic_says() {
    let (ran, summary) = simulate("--duration 30d --oscillator 37.5 --offset -20s", IDLE);
    assert_eq!(summary["simulated_ns"], 30 * 86_400 * 1_000_000_000i64);
    // A line from -20 s to 77.2 s.
    assert_near(summary["offset_ns"].clone(), 77.2e9, 1e4);
    assert_near(summary["max_offset_ns"].clone(), 77.2e9, 1e4);
    let mean_square: f64 = (400.0 - 20.0 * 77.2 + 77.2 * 77.2) / 3.0;
    assert_near(
        summary["rms_offset_ns"].clone(),
        mean_square.sqrt() * 1e9,
        1e4,
    );
    assert_eq!(
        [&summary["rate_error_ppm"], &summary["writes"]],
        [37.5, 0.0]
    );
    assert_eq!(summary["ended"], "duration");
    assert_has(
        &ran.ok().err,
        &["simulated 30 days", "+77.2 s", "+37.500 ppm"],
    );
}

#[test]
fn events_come_at_their_true_time_and_no_peak_is_missed() {
    let events = "--at 1h:step=3s --at 3601s:step=-3s --at 2h:oscillator=100 --at 3h:suspend=2h --at 4h:oscillator=-50";
    let (_, summary) = simulate(&format!("--duration 6h {events}"), IDLE);
    // An hour at 100 ppm, nothing during the suspend, and an hour at -50 ppm.
    assert_near(summary["offset_ns"].clone(), 0.18e9, 1e3);
    assert_eq!(
        [&summary["max_offset_ns"], &summary["steps"]],
        [3_000_000_000i64, 0]
    );
}

#[test]
fn all_processes_share_the_machine_and_the_run_lasts_as_long_as_the_last() {
    let script =
        "date -s +1hour >/dev/null; (sleep 86400; date -u +%FT%R) & timeout 60 sleep 100; echo $?";
    let (ran, summary) = simulate("--start 2038-01-19T03:00:00Z", script);
    assert_eq!(ran.ok().out, "124\n2038-01-20T04:00\n");
    assert_eq!([&summary["writes"], &summary["steps"]], [1, 1]);
    assert_eq!(summary["ended"], "command");
}

#[test]
fn a_raw_call_reaches_the_machine_and_its_static_program_is_named() {
    let ask = c_program("ask", Link::Libc, "-static");
    let script = format!(
        "{} 'modes=FREQUENCY freq=655360'; sleep 1000",
        ask.display()
    );
    let (ran, summary) = simulate("", &script);
    assert_near(summary["offset_ns"].clone(), 1e7, 1e3);
    assert_has(&ran.ok().err, &["statically linked", "reads real time"]);
    adjtimex("simulate")
        .arg(ask)
        .run()
        .fails("cannot be simulated");
    assert_has(&simulate("", "env -i true").0.err, &["without LD_PRELOAD"]);
}

#[test]
fn the_exit_status_makes_it_a_test() {
    let cases = [
        ("--duration 1h --offset 2ms --max-offset 3ms", IDLE, 0, ""),
        (
            "--duration 1h --offset -4ms --max-offset 3ms",
            IDLE,
            1,
            "beyond --max-offset",
        ),
        (
            "--duration 1h --offset 9s --at 9s:step=-9s --settle 10s --max-offset 1us",
            IDLE,
            0,
            "",
        ),
        (
            "--duration 1h --max-offset 1s",
            "sleep 3599",
            1,
            "before its --duration",
        ),
        ("--duration 1h --max-offset 1s", "sleep 3600", 0, ""),
        (
            "--settle 1h --max-offset 1s",
            "sleep 60",
            1,
            "no time is left",
        ),
        ("--max-offset 1s", "true", 1, "no time is left"),
        ("--duration 1h --max-offset 1s", "exit 7", 7, "status 7"),
        (
            "--duration 1h",
            "trap '' TERM; while sleep 1; do :; done",
            0,
            "",
        ),
    ];
    for (options, script, code, words) in cases {
        let (ran, summary) = simulate(options, script);
        assert_eq!(ran.code, Some(code), "{options} {script}: {ran:?}");
        assert_eq!(summary["passed"], code == 0);
        assert_has(&ran.err, &[words]);
    }
    assert_eq!(adjtimex("simulate /missing").run().code, Some(127));
}

#[test]
fn bad_values_are_refused_before_anything_starts() {
    let other = file_with("my notes");
    let onto_another_file = format!("--summary {}", other.path().display());
    let cases = [
        ("--duration -1d", "not negative"),
        ("--duration 0", "more than zero"),
        ("--duration 9999d", "ten years"),
        ("--oscillator nan", "within"),
        ("--oscillator 20%", "within"),
        ("--wander -1", "negative"),
        ("--start 1900-01-01", "1970"),
        ("--offset -36500d", "--offset"),
        ("--ntp 0.0.0.0:123", "one IPv4 address"),
        ("--ntp 127.0.0.1", "port"),
        ("--delay 1ms", "--ntp"),
        ("--at 1h:outage=1h", "--ntp"),
        ("--at 1h:storm=1h", "step, oscillator"),
        ("--at 1h", "such as"),
        ("--at 1h:step=-36500d", "--at"),
        (
            "--at 1h:leap=insert --at 1h:leap=delete",
            "before the one before",
        ),
        ("--duration 1h --at 2h:step=1s", "before the end"),
        ("--duration 1h --settle 1h", "leaves nothing"),
        ("--plot /missing/plot.svg", "/missing/plot.svg"),
        ("--plot same --summary same", "of their own"),
        (&onto_another_file, "not the summary"),
    ];
    for (options, words) in cases {
        let ran = adjtimex(&format!("simulate {options} echo started")).run();
        assert_eq!(ran.fails(words).out, "", "{options}");
    }
    assert_eq!(read(other), "my notes");
}

/// Prints the leap indicator, the round trip and the server's lead for each poll, or else "lost".
fn poll_the_server(options: &str, polls: u32, interval_s: u32) -> (Ran, Value) {
    let client = source("tests/data/ntp_client.py");
    let script = format!("{} {} {polls} {interval_s}", python(), client.display());
    simulate(&format!("--ntp 127.0.0.1:11123 {options}"), &script)
}

fn column(ran: &Ran, place: usize) -> Vec<f64> {
    let words = ran
        .out
        .lines()
        .filter_map(|line| line.split(' ').nth(place));
    words.map(|word| word.parse().unwrap()).collect()
}

#[test]
fn the_server_has_true_time_behind_its_delay_and_its_jitter() {
    if !has_tool("python3") {
        return;
    }
    let (ran, _) = poll_the_server("--offset 2s --delay 1ms --at 15s:outage=10s", 4, 10);
    assert_eq!(
        ran.ok().out,
        "0 2000 -2000000\n0 2000 -2000000\nlost\n0 2000 -2000000\n"
    );

    let noisy = |seed| {
        let options =
            format!("--start 2030-01-01 --delay 1ms --jitter 100us --wander 1 --seed {seed}");
        let (ran, mut summary) = poll_the_server(&options, 1000, 1);
        summary["real_ns"].take();
        (column(&ran.ok(), 1), summary)
    };
    let (round_trips, summary) = noisy(5);
    assert_near(round_trips.iter().sum::<f64>() / 1000.0, 2200.0, 15.0);
    assert!(round_trips.iter().all(|micros| *micros >= 1999.0));
    assert_eq!(noisy(5), (round_trips, summary.clone()));
    assert_ne!(noisy(6).1["offset_ns"], summary["offset_ns"]);
}

#[test]
fn the_server_announces_a_leap_second_and_true_time_has_it() {
    if !has_tool("python3") {
        return;
    }
    for (leap, indicator, lead) in [("insert", 1.0, -1e6), ("delete", 2.0, 1e6)] {
        let options = format!("--start 2027-06-30T23:59:35Z --at 5s:leap={leap}");
        let (ran, summary) = poll_the_server(&options, 4, 10);
        assert_eq!(column(&ran, 0), [0.0, indicator, indicator, 0.0]);
        assert_eq!(column(&ran, 2), [0.0, 0.0, 0.0, lead]);
        assert_eq!(summary["offset_ns"], -lead as i64 * 1000);

        let follows = format!("sleep 6; $A --leap {leap}; sleep 60");
        let (ran, summary) = simulate(&format!("{options} --offset 1ms"), &follows);
        assert_eq!(summary["max_offset_ns"], 1_000_000, "{ran:?}");
        assert!(!ran.err.contains("Daemons ignore"));
    }
    let (ran, _) = simulate("--start 2027-03-03 --at 0:leap=insert", "true");
    assert_has(&ran.err, &["Daemons ignore"]);
}

#[test]
fn the_network_is_private_or_else_the_user_is_told() {
    let ours = std::fs::read_link("/proc/self/ns/net").unwrap();
    let (ran, _) = simulate(
        "--ntp 127.0.0.1:11123",
        "readlink /proc/self/ns/net; tail -n +3 /proc/net/dev",
    );
    let is_private = ran.out.lines().next() != ours.to_str();
    assert_eq!(
        ran.err.contains("cannot make a private network"),
        !is_private
    );
    assert_has(&ran.err, &["nothing has asked the server"]);
}

#[test]
fn a_stall_is_named_and_ctrl_c_leaves_a_summary_and_no_process() {
    use nix::sys::signal::{SIGINT, kill};
    use std::io::{BufRead, BufReader};
    let directory = tempfile::tempdir().unwrap();
    let script =
        "setsid sh -c 'trap \"\" TERM; echo $$ >pid; exec sleep 99999999' & while :; do :; done";
    let mut run = adjtimex("simulate --duration 30d --summary summary -- sh -c");
    run.arg(script)
        .current_dir(&directory)
        .stderr(Stdio::piped());
    let mut child = run.spawn().unwrap();
    let mut said = BufReader::new(child.stderr.take().unwrap()).lines();
    assert_has(
        &said.next().unwrap().unwrap(),
        &["sh (pid ", "stalls the simulated time"],
    );
    kill(nix::unistd::Pid::from_raw(child.id() as i32), SIGINT).unwrap();
    assert_eq!(finish(&run, child).code, Some(130));
    assert_has(
        &read(directory.path().join("summary")),
        &["\"interrupted\""],
    );
    let daemon = format!("/proc/{}", read(directory.path().join("pid")).trim());
    assert!(!std::fs::exists(daemon).unwrap());
}

#[test]
fn the_plot_stays_small_and_the_log_has_the_simulated_time() {
    let directory = tempfile::tempdir().unwrap();
    let options = "--start 2031-05-05T00:00Z --duration 300d --wander 1 --at 9d:step=1s --plot plot.svg --log log";
    adjtimex(&format!("simulate {options} -- sh -c"))
        .arg("for day in 1 2; do $0 --rate $day; sleep 86400; done; exec sleep 99999999")
        .arg(program())
        .current_dir(&directory)
        .ok();
    let plot = read(directory.path().join("plot.svg"));
    assert_has(
        &plot,
        &["step of +1 s", "Rate error (ppm)", "sh for 300 days"],
    );
    assert!(plot.len() < 50_000);
    let log = directory.path().join("log");
    assert_has(
        records(&log)[1]["simulated_time"].as_str().unwrap(),
        &["2031-05-0"],
    );
    assert_has(
        &adjtimex("report").arg(log).ok().out,
        &["2031-05-05 00:00:00"],
    );
}
