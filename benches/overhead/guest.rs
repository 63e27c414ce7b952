//! What can be measured only in the guest.

use crate::calls::{logged_calls, supervising};
use crate::{figures, row, timing};
use adjtimex_test_support::*;

/// Real writes, and Debian's program. Under --warp, time there counts instructions: 2 ns each.
pub fn guest() {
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
