//! What simulated time costs: the test clock, the test library and `simulate`.

use crate::release::unpack_release;
use crate::{figures, median, row};
use adjtimex_test_support::*;
use std::path::Path;
use std::time::Instant;

/// A day on the clock for unit tests, with the PLL at work.
pub fn simulation() {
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
pub fn test_library() {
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
pub fn simulate() {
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

/// Simulated time is to cost only what wakes.
pub fn wakes() {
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
        ("a day of sleeps with one thread", ["alone", "86400"]),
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
