//! `adjtimex rtc`, on a mock chip with known truth and on the guest's CMOS clock.

use crate::*;
use serde_json::Value;
use std::path::PathBuf;
use std::time::Instant;

fn mock_library() -> PathBuf {
    c_program("mock_rtc", Link::Libc, "-shared -fPIC")
}

fn truth_teller() -> PathBuf {
    c_program("mock_rtc", Link::Libc, "-DTELL_TRUTH")
}

fn guest_with_mock(body: impl FnOnce()) {
    mock_library();
    truth_teller();
    guest("--warp", body);
}

/// A chip of `c-tests/mock_rtc.c`, by its settings.
struct Chip(String);

impl Chip {
    /// It begins 2.27 s ahead, and without `/etc/adjtime`.
    fn new(settings: &str) -> Self {
        shell("rm -f chip /etc/adjtime").ok();
        Self(
            settings
                .split_whitespace()
                .map(|setting| format!("CHIP_{setting} "))
                .collect(),
        )
    }

    fn run(&self, script: &str) -> Ran {
        shell(&format!(
            "export {} LD_PRELOAD={}; {script}",
            self.0,
            mock_library().display()
        ))
        .run()
    }

    fn truth(&self, key: &str) -> f64 {
        shell(&format!("{} $0", self.0))
            .arg(truth_teller())
            .run()
            .json()[key]
            .as_f64()
            .unwrap()
    }

    /// The system clock counts as synchronized for the next eight hours.
    fn calibrate(&self) -> Value {
        self.run("adjtimex -m 0; $A rtc calibrate --json").json()
    }
}

/// What sysfs calls the chip from now on.
fn name_the_chip(name: &str) {
    shell("echo $0 >name; mount --bind name /sys/class/rtc/rtc0/name")
        .arg(name)
        .ok();
}

fn drift_in_the_file() -> f64 {
    read("/etc/adjtime")
        .split(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn a_set_is_within_2_ms_for_any_restart_delay() {
    guest_with_mock(|| {
        // With the delay that hwclock would choose for a CMOS clock, and for any other.
        for (restart_ms, delay) in [
            (500, 0.5),
            (508, 0.0),
            (1000, 0.0),
            (1005, 0.0),
            (130, 0.0),
            (820, 0.0),
        ] {
            let mut worst_ms = 0.0_f64;
            let mut longest = 0.0_f64;
            let settings = format!("RESTART_MS={restart_ms}");
            for pause in 0..5 {
                let chip = Chip::new(&settings);
                shell(&format!("sleep 0.{}", 2 * pause)).ok();
                let start = Instant::now();
                let said = chip.run("$A rtc set --json").json();
                longest = longest.max(start.elapsed().as_secs_f64());
                worst_ms = worst_ms.max(chip.truth("ahead_ms").abs());
                let doubt_ms = said["uncertainty_ns"].as_f64().unwrap() / 1e6;
                assert_near(
                    said["ahead_ns"].as_f64().unwrap() / 1e6,
                    chip.truth("ahead_ms"),
                    doubt_ms,
                );
            }
            let chip = Chip::new(&settings);
            chip.run(&format!("hwclock --systohc --utc --delay {delay}"))
                .ok();
            let theirs = chip.truth("ahead_ms");
            println!(
                "measured: restart {restart_ms} ms: {worst_ms} ms in {longest:.1} s; hwclock {theirs} ms"
            );
            assert!(
                worst_ms <= 2.0 && longest < 10.0,
                "{restart_ms} ms: {worst_ms} ms in {longest} s"
            );
        }
    });
}

/// How far `hwclock --hctosys` moves the system clock after `set`, in milliseconds.
fn error_after_boot(run: impl Fn(&str) -> Ran, set: &str) -> f64 {
    run(set).ok();
    let before = clock_ahead();
    run("hwclock --hctosys").ok();
    (clock_ahead() - before) * 1e3
}

#[test]
fn hwclock_allows_for_an_edge_that_never_moves() {
    guest_with_mock(|| {
        for step in ["0s", "0.2s", "0.26s", "0.45s", "0.7s"] {
            let [ours, theirs] = ["$A rtc set", "hwclock --systohc --utc"].map(|set| {
                let chip = Chip::new("RESTART_MS=0");
                chip.truth("ahead_ms");
                error_after_boot(
                    |script| chip.run(script),
                    &format!("$A --step {step}; {set}"),
                )
            });
            println!("measured: {ours:.1} ms; after hwclock's own set {theirs:.1} ms");
            assert_near(ours, 0.0, 5.0);
        }
    });
}

#[test]
fn a_flat_battery_is_told_and_a_set_mends_the_time() {
    guest_with_mock(|| {
        for (voltage, battery) in [
            ("", "unknown"),
            ("VOLTAGE=0", "ok"),
            ("VOLTAGE=2", "low"),
            ("VOLTAGE=4", "empty"),
        ] {
            let chip = Chip::new(voltage);
            let shown = chip.run("$A rtc --json").json();
            assert_eq!(shown["battery"], battery);
            assert_near(shown["ahead_ns"].clone(), chip.truth("ahead_ms") * 1e6, 1e6);
            let verdict = match battery {
                "low" => 1,
                "empty" => 2,
                _ => 0,
            };
            assert_eq!(chip.run("$A rtc --check").code, Some(verdict), "{battery}");
            let is_mentioned = chip.run("$A status").ok().out.contains("battery");
            assert_eq!(is_mentioned, ["low", "empty"].contains(&battery));
        }
        assert_eq!(Chip::new("BACKUP=2").run("$A rtc --check").code, Some(0));
        let said = Chip::new("BACKUP=0").run("$A rtc --check").out;
        assert_has(&said, &["RTC WARNING", "switch-over"]);
        let chip = Chip::new("VOLTAGE=1");
        assert_has(
            &chip.run("$A rtc").ok().out,
            &["no valid time", "the time was lost"],
        );
        chip.run("$A rtc restore").fails("no valid time");
        assert_has(&chip.run("$A rtc --check").out, &["RTC CRITICAL", "lost"]);
        let ran = chip
            .run("printf '0 0 0\\n0\\nLOCAL\\n' >/etc/adjtime; TZ=Asia/Kolkata $A rtc set")
            .ok();
        assert_has(&ran.out, &["without a valid time"]);
        assert_near(chip.truth("ahead_ms"), 19_800_000.0, 2.0);
        assert!(read("/etc/adjtime").ends_with("\nLOCAL\n"));
    });
}

#[test]
fn a_refused_or_dry_set_changes_neither_chip_nor_file() {
    guest_with_mock(|| {
        let chip = Chip::new("STEP_PPB=4340 PPM=30");
        chip.run("ADJTIMEX_LOG=log ADJTIMEX_MAX_STEP=1s $A rtc set")
            .fails("ADJTIMEX_MAX_STEP");
        chip.run("$A rtc set --adjfile /missing/adjtime")
            .fails("Nothing is changed");
        chip.run("echo nonsense >bad; $A rtc set --adjfile bad")
            .fails("line 1");
        chip.run("$A rtc calibrate").fails("not synchronized");
        chip.run("ADJTIMEX_LOG=log $A rtc set --dry-run").ok();
        chip.run("ADJTIMEX_DRY_RUN=1 $A rtc set").ok();
        assert_has(
            &chip
                .run("adjtimex -m 0; $A rtc calibrate --dry-run")
                .ok()
                .out,
            &["gains 2.6 s/day"],
        );
        assert_eq!(
            [chip.truth("writes"), chip.truth("correction_ppb")],
            [0.0, 0.0]
        );
        assert!(!std::fs::exists("/etc/adjtime").unwrap());

        chip.run("ADJTIMEX_LOG=log $A rtc set").ok();
        let log = records("log");
        let flags = |key| Vec::from_iter(log.iter().map(|record| record[key] == true));
        assert_eq!(
            [flags("refused"), flags("dry_run")],
            [[true, false, false], [false, true, false]]
        );
        assert_eq!(log[2]["clock"], "/dev/rtc0");
        assert_near(log[2]["request"]["step_ns"].clone(), -2.27e9, 3e7);
    });
}

#[test]
fn calibration_leaves_half_a_trim_step() {
    guest_with_mock(|| {
        for (ppm, step_ppb, gain) in [(-60, 4340, 1), (60, 954, 1), (23, 4340, 0), (-35, 4069, -1)]
        {
            let chip = Chip::new(&format!("PPM={ppm} STEP_PPB={step_ppb} TRIM_GAIN={gain}"));
            name_the_chip(if gain == 0 {
                "rtc-pcf85063 1-0051"
            } else {
                "unknown"
            });
            for run in ["first", "second"] {
                let start = Instant::now();
                chip.calibrate();
                let left = chip.truth("ppm");
                let took = start.elapsed().as_secs();
                let file = drift_in_the_file();
                println!(
                    "measured: {ppm} ppm, gain {gain}, {run} run: {left} ppm, {file} s/day, in {took} s"
                );
                assert_near(left, 0.0, f64::from(step_ppb) / 2000.0 + 1.0);
                assert_near(file, -left * 0.0864, 0.1);
            }
        }
    });
}

#[test]
fn calibration_without_a_trim_goes_to_the_file_whoever_sets_the_rtc() {
    guest_with_mock(|| {
        for ppm in [-60.0, 0.0, 41.5] {
            // The system clock is the truth, however it is steered.
            adjtimex("--rate 7").ok();
            let chip = Chip::new(&format!("PPM={}", ppm + 7.0));
            let others = "(sleep 40; hwclock --systohc --utc --noadjfile) &";
            chip.run(&format!(
                "adjtimex -m 0; {others} $A rtc calibrate && wait $!"
            ))
            .ok();
            println!(
                "measured: {ppm} ppm: the file is off by {:.3} s/day",
                drift_in_the_file() + ppm * 0.0864
            );
            assert_near(drift_in_the_file(), -ppm * 0.0864, 0.1);
        }
    });
}

#[test]
fn a_calibration_can_be_interrupted_or_undone() {
    guest_with_mock(|| {
        let chip = Chip::new("PPM=40 STEP_PPB=4340");
        let file = "1.500000 1700000000 0.000000\n1700000000\nUTC\n";
        std::fs::write("/etc/adjtime", file).unwrap();
        let once_trimmed = "until [ -s log ]; do sleep 5; done; sleep 10";
        chip.run(&format!(
            "adjtimex -m 0; ADJTIMEX_LOG=log $A rtc calibrate & {once_trimmed}; kill $!; wait $!"
        ))
        .fails("Nothing is changed");
        assert_eq!(chip.truth("correction_ppb"), 0.0);
        assert_eq!(read("/etc/adjtime"), file);

        let undo = &chip.calibrate()["undo"];
        assert_eq!(undo[0], "echo 0 >/sys/class/rtc/rtc0/offset");
        shell(undo[1].as_str().unwrap()).ok();
        assert_eq!(read("/etc/adjtime"), file);
    });
}

#[test]
fn a_comparison_blames_the_right_clock_and_adjust_waits_until_it_is_sure() {
    guest_with_mock(|| {
        let chip = Chip::new("PPM=-57.87");
        let said = chip.run("adjtimex -m 0 -S 0; $A -c20").ok().err;
        assert_has(&said, &["RTC loses", "rtc calibrate"]);
        let numbers = Vec::from_iter(
            said.split([' ', ')'])
                .filter_map(|word| word.parse::<f64>().ok()),
        );
        assert_near(numbers[0], 5.0, numbers[1] + 0.05);
        reset_clock();
        let hwclocks = "(sleep 15; for i in 1 2 3; do hwclock --show; done >/dev/null) &";
        chip.run(&format!("{hwclocks} $A --adjust")).ok();
        assert_near(kernel_rate(), -57.87, 1.5);
    });
}

#[test]
fn c_programs_set_and_trim() {
    let test = c_program("rtc_on_mock", Link::Shared, "");
    guest_with_mock(|| {
        let chip = Chip::new("PPM=25 STEP_PPB=4340 VOLTAGE=2");
        chip.run(test.to_str().unwrap()).ok();
        assert_near(chip.truth("ppm"), -1.04, 1e-3);
    });
}

#[test]
fn an_old_kernels_trim_is_reached_through_sysfs() {
    guest("--warp --kernel 5.10", || {
        let sysfs = "cd /sys/class/rtc/rtc0; mount -t tmpfs none $PWD; cd $PWD; touch since_epoch; echo 8680 >offset";
        shell(sysfs).ok();
        assert_eq!(adjtimex("rtc --json").run().json()["trim_ppm"], -8.68);
        assert_eq!(
            adjtimex::rtc::Rtc::open(None)
                .unwrap()
                .set_trim(4.34)
                .unwrap(),
            4.34
        );
        assert_eq!(read("/sys/class/rtc/rtc0/offset"), "-4340\n");
    });
}

fn the_cmos_clock_is_set(options: &str) {
    guest(options, || {
        shell("date -s '2031-05-06 07:08:09.4'; echo '1.0 1600000000 0' >/etc/adjtime").ok();
        let file = read("/etc/adjtime");
        shell("setpriv --bounding-set -sys_time $A rtc set")
            .run()
            .fails("CAP_SYS_TIME");
        assert_eq!(read("/etc/adjtime"), file);
        assert_has(&adjtimex("rtc").ok().out, &["rtc_cmos", "years) behind"]);

        let run = |script: &str| shell(script).run();
        let [ours, theirs] =
            ["$A rtc set", "hwclock --systohc"].map(|set| error_after_boot(run, set));
        println!("measured: {ours:.1} ms; after hwclock's own set {theirs:.1} ms");
        assert_near(ours, 0.0, 5.0);
        assert_eq!(read("/sys/class/rtc/rtc0/date"), "2031-05-06\n");
    });
}

#[test]
fn the_cmos_clock_is_set_on_linux_6_1() {
    the_cmos_clock_is_set("--warp");
}

#[test]
fn the_cmos_clock_is_set_on_the_newest_linux() {
    the_cmos_clock_is_set("--warp --kernel newest --debian sid");
}

#[test]
fn tai_comes_from_the_list_of_leap_seconds_and_is_saved() {
    guest("--warp --rtc 2020-01-01T00:00:00", || {
        let tai = || kernel(&["modes=0"])["tai"];
        assert_has(&adjtimex("--tai 35").ok().err, &["warning", "37"]);
        assert!(!adjtimex("--tai auto --save").ok().err.contains("warning"));
        assert_eq!(tai(), 37);
        reset_clock();
        adjtimex("--restore").ok();
        assert_eq!(tai(), 37);
        assert_has(
            &shell("date -s 2060-01-01; $A --tai auto").ok().err,
            &["expired"],
        );
    });
}

#[test]
fn a_board_keeps_its_time_for_a_day_without_a_daemon() {
    guest_with_mock(|| {
        let chip = Chip::new("PPM=-58");
        chip.run("$A rtc set && $A rtc calibrate --rate 58 ppm slow")
            .ok();
        let truth = clock_ahead();
        let start = chip
            .run("sleep 86400; date -s 1971-01-01; $A rtc set")
            .fails("--force");
        assert_has(&start.err, &["before the RTC was last set"]);
        chip.run("ADJTIMEX_MAX_STEP=1h $A rtc restore")
            .fails("ADJTIMEX_MAX_STEP");
        chip.run("$A rtc restore --dry-run").ok();
        assert!(clock_ahead() < truth - 1e9);
        chip.run("$A rtc restore").ok();
        let ours = clock_ahead() - truth;
        chip.run("hwclock --hctosys").ok();
        let theirs = clock_ahead() - truth;
        println!(
            "measured: after a day, restore is {:.1} ms off, and hwclock {:.1} ms",
            ours * 1e3,
            theirs * 1e3
        );
        assert_near(ours, 0.0, 0.02);
        assert_near(ours, theirs, 0.01);
    });
}

#[test]
fn a_restore_is_within_2_ms_in_2_5_s() {
    guest_with_mock(|| {
        let mut worst_ms = 0.0_f64;
        let mut longest = 0.0_f64;
        for pause in 0..20 {
            let chip = Chip::new("");
            chip.truth("ahead_ms");
            shell(&format!("sleep 0.{:02}", 5 * pause)).ok();
            let start = Instant::now();
            chip.run("$A rtc restore").ok();
            longest = longest.max(start.elapsed().as_secs_f64());
            worst_ms = worst_ms.max(chip.truth("ahead_ms").abs());
        }
        println!("measured: {worst_ms} ms in {longest:.2} s");
        assert!(worst_ms <= 2.0 && longest <= 2.5);

        let chip = Chip::new("");
        chip.run("printf '0 0 0\\n0\\nLOCAL\\n' >/etc/adjtime; TZ=Asia/Kolkata $A rtc restore")
            .ok();
        assert_near(chip.truth("ahead_ms"), 19_800_000.0, 2.0);
        assert_has(
            &chip.run("adjtimex -m 0; $A rtc restore").ok().out,
            &["left alone"],
        );
        reset_clock();
        chip.run("echo 0 2200000000 0 >/etc/adjtime; $A rtc restore")
            .fails("before the RTC was last set");
        chip.run("$A rtc restore --force").ok();
    });
}

#[test]
fn chip_and_file_agree_whatever_signal_ends_a_set() {
    guest_with_mock(|| {
        for (signal, after) in [
            ("INT", 0.5),
            ("INT", 2.0),
            ("TERM", 2.7),
            ("KILL", 0.5),
            ("KILL", 2.7),
            ("KILL", 3.6),
        ] {
            let chip = Chip::new("");
            let stale = "echo 2 $(($(date +%s) - 8640000)) 0 >/etc/adjtime; cp /etc/adjtime old";
            chip.run(&format!(
                "{stale}; timeout -s {signal} {after} $A rtc set; sleep 9"
            ));
            assert_eq!(
                chip.truth("writes") > 0.0,
                read("/etc/adjtime") != read("old"),
                "{signal} {after}"
            );
        }
    });
}

#[test]
fn a_calibration_holds_beside_the_kernel_another_one_and_a_hangup() {
    guest_with_mock(|| {
        let chip = Chip::new("PPM=-24");
        let said = chip.run("adjtimex -m 0 -S 0; $A rtc calibrate").ok().out;
        assert!(
            said.contains("rtc calibrate --rate '2") && !std::fs::exists("/etc/adjtime").unwrap(),
            "{said}"
        );

        reset_clock();
        let chip = Chip::new("PPM=40 STEP_PPB=4340");
        let meanwhile = "sleep 50; kill -HUP $!; printf '0 0 0\\n0\\nLOCAL\\n' >/etc/adjtime; ! $A rtc calibrate";
        let said = chip
            .run(&format!(
                "adjtimex -m 0; nohup $A rtc calibrate & {meanwhile} && wait $!"
            ))
            .ok()
            .err;
        assert_has(
            &said,
            &["another calibration", "if this is killed, `echo 0 >"],
        );
        assert!(read("/etc/adjtime").ends_with("LOCAL\n") && chip.truth("ppm").abs() < 3.0);
    });
}

/// An M41T00 has the opposite sign, and trims in bursts.
#[test]
fn a_trim_that_cannot_be_confirmed_needs_a_known_sign() {
    guest_with_mock(|| {
        for (name, correction_ppb) in [("unknown", 0.0), ("rtc-ds1307 1-0068", 20_340.0)] {
            name_the_chip(name);
            let chip = Chip::new("PPM=-20 STEP_PPB=4068 TRIM_GAIN=0");
            chip.calibrate();
            assert_eq!(chip.truth("correction_ppb"), correction_ppb, "{name}");
            assert_near(
                drift_in_the_file(),
                (20.0 - correction_ppb / 1000.0) * 0.0864,
                0.1,
            );
        }
    });
}
