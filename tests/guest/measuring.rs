//! `--compare`, `--adjust`, `--log`, `--host`, `--watch` and `--review`, with a real RTC.

use crate::*;

/// The last row's `error_ppm`.
fn last_error(table: &str) -> f64 {
    table
        .lines()
        .last()
        .unwrap()
        .split_whitespace()
        .nth(2)
        .unwrap()
        .parse()
        .unwrap()
}

fn compare_is_accurate(options: &str) {
    guest(options, || {
        // This boot's true rate: the original's polling, over an interval long enough to drown its
        // error.
        let table = shell("adjtimex -n -u -c2 -i 1000").ok().out;
        let differences: Vec<f64> = table
            .lines()
            .skip(2)
            .map(|row| row.split_whitespace().nth(1).unwrap().parse().unwrap())
            .collect();
        let truth = (differences[1] - differences[0]) * 1000.0;

        let mut ours = Vec::new();
        let mut theirs = Vec::new();
        for rate in [0.0, 37.5, 80.0, -190.0, 4000.0].repeat(4) {
            adjtimex(&format!("--rate {rate}")).ok();
            ours.push(
                adjtimex("--compare=2 --json").run().json()["error_ppm"]
                    .as_f64()
                    .unwrap()
                    - rate
                    - truth,
            );
            theirs.push(last_error(&shell("adjtimex -u --compare=2").ok().out) - rate - truth);
        }
        let worst = |errors: &[f64]| {
            errors
                .iter()
                .fold(0.0, |worst, error| error.abs().max(worst))
        };
        let rms = |errors: &[f64]| {
            (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt()
        };
        let timed = shell("TIMEFORMAT='%P %R'; time $A --compare=2").ok();
        let (cpu, seconds) = timed.err.lines().last().unwrap().split_once(' ').unwrap();
        println!(
            "measured: ours rms {:.3} worst {:.3} ppm, {cpu}% CPU over {seconds} s; 1.29 rms {:.3} worst {:.3} ppm",
            rms(&ours),
            worst(&ours),
            rms(&theirs),
            worst(&theirs)
        );
        assert!(
            worst(&ours) < 0.1 && cpu.parse::<f64>().unwrap() < 5.0,
            "{ours:?}"
        );
        assert_near(last_error(&timed.out), 4000.0 + truth, 0.15);
        assert_near(
            last_error(&adjtimex("-d -c3").ok().out),
            4000.0 + truth,
            0.15,
        );

        let on_a_terminal = "import pty, sys; pty.spawn([sys.argv[1], '-c2'])";
        assert_has(
            &command("python3")
                .args(["-c", on_a_terminal])
                .arg(program())
                .env("TERM", "xterm")
                .ok()
                .out,
            &["measuring: 1 of 10 s"],
        );

        let shape = |table: String| {
            table
                .lines()
                .map(|row| (row.len(), row.split_whitespace().count()))
                .collect::<Vec<_>>()
        };
        assert_eq!(
            shape(adjtimex("-c 4 -i 2").ok().out),
            shape(shell("adjtimex -u -c4 -i 2").ok().out)
        );
    });
}

#[test]
fn compare_without_an_hpet() {
    compare_is_accurate("--warp");
}

#[test]
fn compare_with_an_hpet() {
    compare_is_accurate("--warp --hpet");
}

#[test]
fn adjust_refuses_what_is_unsafe_and_measuring_writes_nothing() {
    guest("--warp", || {
        shell("strace -f -o trace -e trace=%clock,adjtimex,ioctl,openat $A -c2 -l log").ok();
        let trace = read("trace");
        assert!(
            trace
                .lines()
                .filter(|line| line.contains("modes="))
                .all(|line| line.contains("modes=0,") || line.contains("SS_READ"))
        );
        assert!(
            !["settime", "RTC_SET", "UIE", "/dev/port"]
                .iter()
                .any(|word| trace.contains(word))
        );
        let trace = shell("strace -e trace=openat,ioctl $A -c2 -d").ok().err;
        assert!(trace.contains("/dev/port") && !trace.contains("/dev/rtc"));

        adjtimex("--rate 600").ok();
        adjtimex("-a3").run().fails("more than 500 ppm");
        adjtimex("--rate 80 -S 0 -m 0").ok();
        adjtimex("-a3").run().fails("marked synchronized");
        adjtimex("-S 64").ok();
        shell("set -o pipefail; $A -a3 -i 300 | { read; $A --rate 81; cat; }")
            .run()
            .fails("changed during the measurement");
        shell("cp /usr/bin/sleep ntpd; ./ntpd 9999 & until pgrep -x ntpd; do sleep 1; done; trap 'kill $!; wait' EXIT; $A -a3").run().fails("ntpd is running");
        adjtimex("-a3 --dry-run").ok();
        assert_eq!(kernel_rate(), 81.0);
        let undo = adjtimex("-a --plot rtc.svg").ok().err;
        assert_near(kernel_rate(), 0.0, 1.1);
        assert_has(&read("rtc.svg"), &["RTC edges", "fit: "]);
        shell(undo.split_once("To undo that: ").unwrap().1).ok();
        assert_eq!(kernel_rate(), 81.0);
        adjtimex("--rate 9000").ok();
        adjtimex("-a3 --force-adjust").ok();
        assert_near(kernel_rate(), 0.0, 1.1);
    });
}

#[test]
fn a_busy_stopped_or_absent_rtc_is_named_within_seconds() {
    guest("", || {
        let fails_soon = |setup: &str, words| {
            shell(&format!("{setup}; timeout 15 $A -c"))
                .run()
                .fails(words)
        };
        fails_soon("exec 5</dev/rtc0", "is busy");
        // The SET bit of register B halts the chip.
        let register_b = |value| {
            format!(
                "python3 -c \"import os; p = os.open('/dev/port', 2); os.pwrite(p, b'\\x0b', 0x70); os.pwrite(p, bytes([{value}]), 0x71)\""
            )
        };
        fails_soon(&register_b(0x82), "has stopped");
        fails_soon("rm /dev/rtc /dev/rtc0", "no RTC found");
        adjtimex("-c --rtc /dev/null").run().fails("is not an RTC");
    });
}

#[test]
fn an_rtc_in_local_time_is_read_in_its_zone() {
    guest("--warp --rtc 2027-07-01T12:00:00", || {
        let difference = |zone: &str, flags: &str| {
            adjtimex(&format!("-c1 --json {flags}"))
                .env("TZ", zone)
                .run()
                .json()["system_minus_rtc_ns"]
                .as_f64()
                .unwrap()
                / 1e9
        };
        assert_near(difference("Asia/Kolkata", ""), 0.0, 2.0);
        for (zone, east) in [("Asia/Kolkata", 19_800.0), ("America/St_Johns", -9000.0)] {
            shell("hwclock --systohc --localtime").env("TZ", zone).ok();
            assert_near(difference(zone, ""), 0.0, 2.0);
            assert_near(difference(zone, "--utc"), -east, 2.0);
            assert_near(difference(zone, "--adjfile /dev/null"), -east, 2.0);
        }
    });
}

#[test]
fn log_judges_for_itself_what_was_disturbed() {
    guest("--warp", || {
        let flags_after = |script: &str| {
            let ran = shell(&format!("{script}; sleep 100; $A --log log </dev/null")).ok();
            assert_eq!(
                (ran.out.as_str(), ran.err.as_str()),
                ("", ""),
                "cron would mail this"
            );
            let log = read("log");
            let fields: Vec<_> = log.lines().last().unwrap().split_whitespace().collect();
            format!("{}{}", fields[7], fields[9])
        };
        for (script, flags) in [
            ("true", "nn"),
            ("true", "yy"),
            ("$A --step 20ms", "ny"),
            ("$A -s 20ms", "ny"),
            ("$A --rate 50", "ny"),
            ("true", "yy"),
            ("$A --rate 90; sleep 60; $A --rate 50", "ny"),
            ("hwclock --systohc --utc", "yn"),
            ("sed -i 's/\"boot\":\"./\"boot\":\"x/' log.state", "nn"),
            ("rm log.state", "nn"),
            ("$A -S 0 -m 0", "nn"),
        ] {
            assert_eq!(flags_after(script), flags, "after {script}");
        }
        assert_has(
            &shell("printf 'maybe\\nY\\nn\\n' | $A -l log; tail -1 log")
                .ok()
                .out,
            &[" y ", " n\n"],
        );
        shell("sleep 2000 | { timeout 1000 $A -l log; }").ok();

        let before = read("log");
        shell(&format!("prlimit --fsize={} $A -l log", before.len() + 20))
            .run()
            .fails("cannot append");
        assert_eq!(read("log"), before);
    });
}

#[test]
fn watch_asks_again_and_is_right_across_midnight() {
    guest("--warp", || {
        shell("date -s '2040-01-01 00:00:01'").ok();
        let ran = adjtimex("--watch -l log")
            .feed("typed early\ngarbage\n23:59\n24:00:00\nr\n\n23:59:58\n0.001\n\n")
            .ok();
        assert_eq!(ran.err.matches("try again").count(), 3);
        let log = read("log");
        let fields: Vec<f64> = log
            .split_whitespace()
            .skip(2)
            .take(3)
            .map(|field| field.parse().unwrap())
            .collect();
        assert!(
            (-4.0..-2.9).contains(&(fields[0] - fields[2])),
            "the day before: {log}"
        );
        assert_eq!(fields[1], 0.02);
        adjtimex("--watch -l log").feed("\nq\n").ok();
        adjtimex("--watch -l log")
            .feed("\n")
            .fails("nothing is logged");
        assert_eq!(read("log"), log);
        assert_has(&adjtimex("-p").ok().out, &["raw time:  220898"]);
    });
}

const LISTENING: &str = "until grep -q :007B /proc/net/udp; do sleep 1; done";

fn host_then_review_finds_the_rate(date: &str) {
    guest(&format!("--warp --rtc {date}"), || {
        let entries = "for i in 1 2 3 4; do $A --host 127.0.0.1 --log=log; sleep 900; done";
        shell(&format!(
            "$A --rate -120; $TOOLS/ntp-reference --offset 0.25 --ppm 37.5 & {LISTENING}; {entries}; kill %1; wait"
        ))
        .ok();
        let theirs = shell("adjtimex --review=log").ok().out;
        assert_near(
            theirs
                .split_once("sys_error = ")
                .unwrap()
                .1
                .split(' ')
                .next()
                .unwrap()
                .parse::<f64>()
                .unwrap(),
            -37.5,
            0.5,
        );
        shell("install $A ours; setpriv --reuid 65534 ./ours -r log").ok();
        assert_has(
            &adjtimex("--review log --adjust").ok().out,
            &["new tick = 10000  freq = 24"],
        );
        println!("measured: {:.4} ppm for a reference of 37.5", kernel_rate());
        assert_near(kernel_rate(), 37.5, 0.1);
        shell(&format!("$TOOLS/ntp-reference --leap 3 & {LISTENING}; $A -h 127.0.0.1 -l log; status=$?; kill %1; exit $status")).run().fails("not synchronized");
    });
}

#[test]
fn host_then_review_across_the_ntp_era_change() {
    host_then_review_finds_the_rate("2036-02-07T06:20:00");
}

#[test]
fn host_then_review_after_2038() {
    host_then_review_finds_the_rate("2040-06-01T00:00:00");
}

#[test]
fn a_wrong_adjtime_file_is_named_and_spoils_nothing() {
    guest("--warp", || {
        let with_file = |text: &str, line: &str| {
            std::fs::write("/etc/adjtime", text).unwrap();
            adjtimex(line).run()
        };
        let since_2012 = "0.7 1330000000 0\n";
        with_file(since_2012, "-a3 -i3")
            .fails("by the drift in /etc/adjtime, 0.7 s/day since 2012");
        assert_eq!(kernel_rate(), 0.0);
        let said = with_file(since_2012, "-c1").ok().err;
        assert!(
            said.contains("since 2012") && !said.contains("LOCAL"),
            "{said}"
        );
        assert_has(
            &with_file("0 0 0\nLOCAL\n", "-c1").ok().err,
            &["hwclock disagree"],
        );

        std::fs::write("/etc/adjtime", "").unwrap();
        let two_hours_east = "EET-2";
        for (step, zone, blames_the_zone) in [
            ("-18min", two_hours_east, false),
            ("-102min", two_hours_east, true),
            ("0s", "UTC", false),
        ] {
            adjtimex(&format!("--step {step}")).ok();
            let said = adjtimex("-c1").env("TZ", zone).ok().err;
            assert_has(&said, &["ahead of the system clock"]);
            assert_eq!(said.contains("LOCAL"), blames_the_zone, "{said}");
        }
    });
}

#[test]
fn hwclock_can_read_the_rtc_during_a_comparison() {
    guest("--warp", || {
        let table =
            shell("$A -c3 & for i in 1 2 3; do sleep 6.5; hwclock --show >/dev/null || exit; done; wait $!")
                .ok();
        assert_near(last_error(&table.out), 0.0, 1.1);
    });
}
