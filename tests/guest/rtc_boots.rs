//! What `adjtimex rtc` leaves for the next boot, with a real kernel and its own writes to the RTC.

use crate::*;

const NEW_YORK: &str = "TZ=EST5EDT,M3.2.0,M11.1.0";
const WINTER: &str = "--warp --rtc 2027-01-10T20:00:00";
const LOCAL: &str = "printf '0 0 0\\n0\\nLOCAL\\n' >/etc/adjtime";
/// The kernel writes the RTC within seconds of this mark.
const KERNEL_WRITES: &str = "adjtimex -m 0 -S 0; sleep 700; adjtimex -S 64 -m 16000000";

fn in_new_york(script: &str) -> Ran {
    shell(&format!("export {NEW_YORK}; set -e; {script}")).run()
}

/// The chip's digits less the system clock's UTC, in hours.
fn chip_ahead_h() -> f64 {
    let script = "echo $(($(cat /sys/class/rtc/rtc0/since_epoch) - $(date +%s)))";
    (shell(script).run().json().as_f64().unwrap() / 3600.0).round()
}

/// Each row needs a boot of its own, since only the first zone of a boot counts.
fn sample(night: &str, file: &str, user: &str) {
    let is_it = |row: &RtcCycle| (row.night.name, row.file, row.user) == (night, file, user);
    let mut row = RtcCycle::all().find(is_it).unwrap();
    // The guest's two clocks differ by up to 1 ppm, anew in each boot, which a day would add up.
    row.night.seconds = row.night.seconds.min(600);
    let start = row.night.start.trim_end_matches('Z');
    guest(&format!("--warp --rtc {start}"), || {
        let truth = clock_ahead();
        let here = std::env::current_dir().unwrap();
        let kernel_writes = KERNEL_WRITES.replace("700", "20");
        row.command(&["unshare", "-m"], &here)
            .env("KERNEL_WRITES", kernel_writes)
            .ok();
        println!("measured: {:+.4} s", clock_ahead() - truth);
        row.check(&here, clock_ahead() - truth);
    });
}

#[test]
fn a_chip_in_the_west_survives_the_kernels_write() {
    sample("west", "plain", "kernel");
}

#[test]
fn hwclock_reads_a_bind_mount_in_the_east() {
    sample("east", "bind-mount", "hwclock");
}

#[test]
fn the_second_half_past_one_is_restored_on_a_full_disk() {
    sample("second-0130", "full-disk", "we");
}

#[test]
fn the_kernel_writes_local_time_after_a_restore_and_after_a_refusal() {
    guest(WINTER, || {
        let truth = clock_ahead();
        in_new_york("echo 0 2200000000 0 LOCAL >/etc/adjtime; $A rtc restore")
            .fails("already believed this chip");
        assert_near(clock_ahead(), truth, 0.001);
        in_new_york(KERNEL_WRITES).ok();
        assert_eq!(chip_ahead_h(), -5.0);
        in_new_york(&format!("{LOCAL}; $A rtc restore; $A rtc restore")).ok();
        assert_near(clock_ahead(), truth, 0.6);
    });
}

/// The kernel has taken the chip's local time for UTC, as at a real boot.
#[test]
fn the_first_restore_shifts_once_and_a_guard_sees_five_hours() {
    guest(WINTER, || {
        let truth = clock_ahead() + 5.0 * 3600.0;
        in_new_york(&format!("{LOCAL}; $A rtc restore --dry-run")).ok();
        assert_near(clock_ahead(), truth - 5.0 * 3600.0, 0.001);
        in_new_york("ADJTIMEX_MAX_STEP=6h $A rtc restore").ok();
        assert_near(clock_ahead(), truth, 1.0);
        in_new_york(KERNEL_WRITES).ok();
        assert_eq!(chip_ahead_h(), -5.0);
    });
}

#[test]
fn a_change_to_utc_holds_against_the_kernels_write() {
    guest(WINTER, || {
        let said = in_new_york(&format!(
            "{LOCAL}; $A rtc restore; $A rtc set --utc; {KERNEL_WRITES}"
        ));
        assert!(!said.ok().err.contains("warning"));
        assert_eq!(chip_ahead_h(), 0.0);
    });
}

#[test]
fn a_change_to_local_time_names_the_steps_that_are_safe() {
    guest(WINTER, || {
        let said = in_new_york("$A rtc restore; adjtimex -m 0 -S 0; $A rtc set --localtime")
            .ok()
            .err;
        let truth = clock_ahead();
        in_new_york("sleep 700").ok();
        assert_eq!(chip_ahead_h(), 0.0, "the warning has no cause");
        let steps = said.split('`').skip(1).step_by(2);
        let steps = Vec::from_iter(steps.map(|step| step.replace("adjtimex", "$A")));
        assert_eq!(steps.len(), 2, "{said}");
        in_new_york(&format!(
            "{}; sleep 700; date -s 2001-01-01; $A rtc restore",
            steps.join(";")
        ))
        .ok();
        assert_near(clock_ahead(), truth, 0.005);
    });
}

#[test]
fn the_hints_about_the_zone_are_safe_to_follow() {
    guest(WINTER, || {
        let truth = clock_ahead();
        for (state, hint) in [(":", "rtc set"), ("adjtimex -m 0 -S 0", "rtc set --utc")] {
            let said = in_new_york(&format!(
                "hwclock -w --utc --noadjfile; {LOCAL}; {state}; $A rtc"
            ))
            .ok()
            .err;
            assert_has(&said, &[&format!("`adjtimex {hint}`")]);
            in_new_york(&format!(
                "$A {hint}; {KERNEL_WRITES}; date -s 2001-01-01; $A rtc restore"
            ))
            .ok();
            assert_near(clock_ahead(), truth, 0.6);
        }
    });
}
