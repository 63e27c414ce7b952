//! The options of adjtimex(8), on the simulated clock.

use crate::*;

#[test]
fn print_keeps_its_form() {
    let out = adjtimex("--dry-run -tick 10001 -freq -77 -S 64 -m 5 -e 6 --micro -T 2 -p")
        .ok()
        .out;
    let expected = "    frequency: -77\n     maxerror: 5\n     esterror: 6\n       status: 64\ntime_constant: 6\n    precision: 1\n    tolerance: 32768000\n         tick: 10001\n     raw time:  ";
    assert_has(
        &out,
        &[
            "         mode: 20542\n       offset: ",
            expected,
            "us = ",
            "\n return value = 5\n",
        ],
    );
    assert!(adjtimex("-p").ok().out.starts_with("         mode: 0\n"));
}

#[test]
fn values_may_carry_units() {
    for (line, key, expected) in [
        ("-f 12.5ppm", "freq_ppm", 12.5),
        ("-f 65536", "freq_ppm", 1.0),
        ("--rate 1944", "tick_us", 10_019.0),
        ("--rate -8.64s/day", "rate_ppm", -100.0),
        ("-s -20s", "slew_ns", -20e9),
        ("-S 0x41 -T 6 -o 200ms --nano", "offset_ns", 200e6),
        ("-S pll,UNSYNC --micro", "status", 65.0),
        ("-e 1.5ms", "esterror_ns", 1.5e6),
        ("--tai 37", "tai_s", 37.0),
    ] {
        assert_near(
            adjtimex(&format!("--dry-run --json {line}")).run().json()[key].clone(),
            expected,
            expected.abs() / 1000.0,
        );
    }
}

#[test]
fn clamps_and_drops_are_reported() {
    assert_has(
        &adjtimex("--dry-run -f 40000000").ok().err,
        &["warning: freq 610.35", "applies 500 ppm"],
    );
    assert_has(
        &adjtimex("--dry-run -S 64 -o 1000").ok().err,
        &["is dropped, because STA_PLL is off"],
    );
    let ran = adjtimex("--dry-run --print --tick 0")
        .run()
        .fails("outside 9000..11000");
    assert!(ran.out.ends_with("for this kernel:\n   USER_HZ = 100 (nominally 100 ticks per second)\n   9000 <= tick <= 11000\n   -32768000 <= frequency <= 32768000\n"));
}

#[test]
fn every_failure_names_its_cause_and_exits_1() {
    for (line, words) in [
        ("-f abc", "a rate with its unit"),
        ("-f 12.5", "or a whole number"),
        ("-t 10002abc", "invalid value"),
        ("-S 4294967361", "32-bit"),
        ("--step 5", "with its unit"),
        ("--rate 11%", "beyond"),
        ("-s 5 -t 10001", "cannot be used with"),
        ("-t 10001 -l", "cannot be used with"),
        ("-c -p", "cannot be used with"),
        ("-c 0", "invalid value"),
        ("-c -i 1", "2..=1000"),
        ("--ti 5", "ambiguous: --tick, --timeconstant"),
        ("--dry", "unknown option"),
        ("stauts", "the commands are"),
        ("-t 10001", "CAP_SYS_TIME"),
        ("-r /nonexistent", "No such file"),
        ("--logfile /nonexistent -r", "/nonexistent"),
        ("-c --rtc /nonexistent", "cannot open the RTC"),
        ("--clock /dev/null -p", "not a PTP clock"),
        ("--plot x.svg", "needs --review"),
    ] {
        assert_eq!(adjtimex(line).run().fails(words).out, "", "{line}");
    }
    let full = std::fs::File::create("/dev/full").unwrap();
    assert_eq!(
        finish(
            &adjtimex("-p"),
            adjtimex("-p")
                .stdout(full)
                .stderr(std::process::Stdio::piped())
                .spawn()
                .unwrap()
        )
        .code,
        Some(1)
    );
}

#[test]
fn help_and_version() {
    for line in ["-h", "-help", "--he", "-t 1 --help --bogus"] {
        assert_has(
            &adjtimex(line).ok().out,
            &["Usage: adjtimex", "--slew", "--rate"],
        );
    }
    assert_has(&adjtimex("--help-all").ok().out, &["--force-adjust"]);
    assert_has(&adjtimex("run -h").ok().out, &["Usage: adjtimex run"]);
    assert_eq!(
        adjtimex("-v").ok().out,
        format!("adjtimex {}\n", adjtimex::VERSION)
    );
    assert_has(
        &adjtimex("generate man").ok().out,
        &[".TH adjtimex 8", "\\-\\-max\\-step", "\\-\\-timeconstant"],
    );
    for shell in ["bash", "zsh", "fish"] {
        assert_has(
            &adjtimex(&format!("generate {shell}")).ok().out,
            &["prometheus", "singleshot"],
        );
    }
}

#[test]
fn a_dry_run_of_a_setter_says_what_would_happen() {
    for (line, words) in [
        ("--step 250ms", "step +250 ms, to 2"),
        ("-s 9s", "-> 9 s"),
        ("--tai 99", "-> 99 s"),
        ("--rate 777", "-> 777 ppm"),
    ] {
        assert_has(
            &adjtimex(&format!("--dry-run {line}")).ok().err,
            &["nothing is changed", words],
        );
    }
}

#[test]
fn a_rate_is_taken_as_typed_and_an_error_is_cancelled() {
    for (text, ppm) in [
        ("-15s/h", -4166.667),
        ("12,5", 12.5),
        ("1e1", 10.0),
        ("18.127 ppm fast", -18.127),
        ("8.64 s/day too slow", 100.0),
    ] {
        assert_near(
            adjtimex("--dry-run --json --rate").arg(text).run().json()["rate_ppm"].clone(),
            ppm,
            0.001,
        );
    }
    adjtimex("--dry-run --rate 18,127")
        .run()
        .fails("may also mark thousands");
    adjtimex("--dry-run --rate")
        .arg("18.127 0.05")
        .run()
        .fails("chrony.drift");
}

#[test]
fn habits_from_other_programs_work() {
    assert_has(&adjtimex("help").ok().out, &["Usage: adjtimex"]);
    assert_has(&adjtimex("help trace").ok().out, &["Usage: adjtimex trace"]);
    assert_eq!(
        adjtimex("--json status").run().json()["clock"],
        "CLOCK_REALTIME"
    );
    assert_eq!(adjtimex("-q").ok().out, "");
    assert_eq!(
        adjtimex("--json --review -")
            .feed(&read(source("tests/data/clock-logs/steady.log")))
            .json()["entries"],
        5
    );
}

#[test]
fn the_short_help_fits_a_screen_and_names_only_what_exists() {
    let short = adjtimex("--help").ok().out;
    let all = adjtimex("--help-all").ok().out;
    assert!(short.lines().count() <= 45 && short.contains("--slew") && all.contains("--directisa"));
    let words = short.split([' ', '[', ',', ':', '\n']);
    words
        .filter(|word| word.starts_with("--"))
        .for_each(|option| assert_has(&all, &[option]));
}

#[test]
fn a_slip_gets_a_note() {
    let quietly = |flags| adjtimex(flags).env("ADJTIMEX_DRY_RUN", "1").ok().err;
    assert_has(&quietly("-f 10"), &["0.000153 ppm", "-f 10ppm"]);
    assert_has(&quietly("-s 1h"), &["83.3 days"]);
    let directory = tempfile::tempdir().unwrap();
    let said = |flags| adjtimex(flags).current_dir(&directory).run().err;
    assert_has(&said("report --plot x.png"), &["an SVG picture"]);
    assert_has(&said("run --log journal true"), &["--log syslog"]);
    assert_has(&said("rtc hctosys"), &["rtc restore"]);
}
