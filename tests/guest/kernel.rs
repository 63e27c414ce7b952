//! The library against a real kernel.

use crate::*;
use std::os::unix::net::UnixDatagram;

fn replies_match(kernel: &str) {
    let program = c_program("differential", Link::Shared, "");
    guest(&format!("--warp --kernel {kernel}"), || {
        let drains = (kernel == "newest").then_some(("DRAINS_EVERY_TICK", "1"));
        println!(
            "measured: {}",
            command(program).envs(drains).ok().out.trim()
        );
        let log = records("log");
        assert!(log.len() > 10_000);
        let surprises: Vec<_> = log
            .iter()
            .filter(|record| codes(record, "note").contains(&"model_mismatch"))
            .collect();
        assert!(surprises.is_empty(), "{}", surprises[0]);
    });
}

#[test]
fn glibc_the_log_and_the_simulation_agree_on_linux_6_1() {
    replies_match("6.1");
}

#[test]
fn glibc_the_log_and_the_simulation_agree_on_linux_6_12() {
    replies_match("6.12");
}

#[test]
fn glibc_the_log_and_the_simulation_agree_on_linux_6_18() {
    replies_match("6.18");
}

#[test]
fn glibc_the_log_and_the_simulation_agree_on_the_newest_linux() {
    replies_match("newest");
}

#[test]
fn each_unit_of_a_caller_meets_each_unit_of_the_machine() {
    guest("--warp", || {
        for (caller, per_us) in [("micro", 1), ("nano", 1000)] {
            for (flag, machine) in [("modes=MICRO", 0), ("modes=NANO", 0x2000)] {
                reset_clock();
                kernel(&["settime_by=0", flag]);
                let sub_micro = if caller == "nano" { 250 } else { 0 };
                let write = format!(
                    "modes=OFFSET|STATUS|TIMECONST status=PLL|FREQHOLD offset={} constant=1",
                    100_000 * per_us + sub_micro
                );
                let (replies, _) = ask(
                    &format!("UNITS={caller}"),
                    &[&write, "modes=0", "sh=sleep 0.1", "gettime=1"],
                );
                assert_eq!(
                    (replies[0]["offset"], replies[0]["status"] & 0x2000 != 0),
                    (100_000 * per_us + sub_micro, caller == "nano")
                );
                assert_eq!(replies[1]["offset"] / per_us, 100_000);
                assert!(
                    (100_000..900_000).contains(&(replies[2]["usec"] / per_us)),
                    "{replies:?}"
                );
                assert_eq!(kernel(&["modes=0"])["status"], 0x81 | machine);
                let exact = kernel(&["modes=NANO"]);
                assert_eq!(
                    (exact["offset"], exact["constant"]),
                    (
                        100_000_000 + sub_micro,
                        if caller == "nano" { 1 } else { 5 }
                    )
                );

                kernel(&[flag]);
                let steps = [
                    "modes=STATUS status=UNSYNC",
                    "modes=SETOFFSET|NANO sec=0 usec=1000",
                    "modes=SETOFFSET|MICRO sec=0 usec=1000",
                    "modes=OFFSET_SINGLESHOT offset=7000",
                ];
                let (_, log) = ask(&format!("UNITS={caller}"), &steps);
                assert_eq!(
                    [&log[1]["request"]["step_ns"], &log[2]["request"]["step_ns"]],
                    [1000, 1_000_000]
                );
                let state = kernel(&["modes=OFFSET_SS_READ"]);
                assert_eq!((state["status"], state["offset"]), (0x40 | machine, 7000));
            }
        }
    });
}

#[test]
fn no_offset_is_misread_while_another_process_flips_the_unit() {
    let program = c_program("unit_race", Link::Libc, "");
    guest("--cpus 2", || {
        let misread = |settings| {
            preloaded(&program, settings)
                .ok()
                .out
                .trim()
                .parse::<u32>()
                .unwrap()
        };
        let with = misread("UNITS=micro");
        let without = misread("UNITS=kernel");
        println!(
            "measured: of 100000 offsets, {with} misread with the layer and {without} without"
        );
        assert!(with == 0 && without > 1000);
    });
}

#[test]
fn the_host_survives_faults_that_need_root() {
    let faults = c_program("faults", Link::Libc, "");
    guest("", || {
        let inject = |fault: &str| {
            std::fs::create_dir_all(fault).unwrap();
            preloaded(&faults, "LOG=log")
                .arg(fault)
                .current_dir(fault)
                .ok();
            format!("{fault}/log")
        };
        assert_eq!(marks(inject("jail")), [1]);
        assert_eq!(marks(inject("dropped_privileges") + ".1"), [1]);
        assert_eq!(records(inject("sandbox")).len(), 4);
        // On a real clock, our own threads must not look like another writer.
        let log = records(inject("signal_handlers"));
        assert!(log.iter().all(|record| codes(record, "note").is_empty()));
        shell("mkdir full_disk && mount -t tmpfs -o size=64k none full_disk").ok();
        let log = records(inject("full_disk"));
        assert_eq!((log.len(), &log[0]["lost"]), (1, &3.into()));

        let syslog = UnixDatagram::bind("/dev/log").unwrap();
        let hear = |syslog: &UnixDatagram| {
            let mut datagram = [0; 4096];
            let count = syslog.recv(&mut datagram).unwrap();
            String::from_utf8_lossy(&datagram[..count]).into_owned()
        };
        preloaded(&faults, "LOG=syslog").arg("sandbox").ok();
        assert_has(&hear(&syslog), &["<30>adjtimex[", "]: {\"v\":1,"]);

        // A syslog that does not read, and then a new one.
        shell("mkfifo full restarted").ok();
        let mut writer = preloaded(ask_program(), "LOG=syslog");
        writer
            .args(["modes=ESTERROR esterror=1"; 2000])
            .args(["sh=echo >full; cat restarted", "modes=ESTERROR esterror=2"]);
        let writer = std::thread::spawn(move || writer.ok());
        read("full");
        drop((syslog, std::fs::remove_file("/dev/log")));
        let syslog = UnixDatagram::bind("/dev/log").unwrap();
        std::fs::write("restarted", "").unwrap();
        writer.join().unwrap();
        let record: serde_json::Value =
            serde_json::from_str(hear(&syslog).split_once(": ").unwrap().1).unwrap();
        assert!(
            record["lost"].as_u64() > Some(1000) && record["seq"] == 2001,
            "{record}"
        );
    });
}

#[test]
fn nothing_under_a_dry_run_moves_a_clock() {
    let raw_calls = c_program("raw_calls", Link::Libc, "-static");
    guest("--warp --ptp", || {
        // Both clocks less the uptime, which only a step changes.
        let script = "date >/dev/null; now=$(date +%s); read up _ </proc/uptime; read rtc </sys/class/rtc/rtc0/since_epoch; \
                      echo $((now - ${up%.*})); echo $((rtc - ${up%.*}))";
        let clocks = || shell(script).ok().out;
        let seconds = |text: String| {
            text.lines()
                .map(|line| line.parse().unwrap())
                .collect::<Vec<f64>>()
        };
        let before = seconds(clocks());
        let state = kernel(&["modes=FREQUENCY|TICK tick=10001 freq=77"]);
        let ran = adjtimex("run --dry-run").arg(&raw_calls).ok();
        assert_eq!(
            ran.out, "5\n",
            "the clock calls are simulated, and the two ways to the RTC are closed"
        );
        assert_has(&ran.err, &["is statically linked"]);
        assert_has(
            &adjtimex("run --dry-run date -s").arg("+1 hour").ok().err,
            &["(1 h)"],
        );
        // The simulated clock starts from the real one, though the filter hides that.
        assert_eq!(
            fields(
                &adjtimex("run --dry-run")
                    .arg(ask_program())
                    .arg("modes=0")
                    .ok()
                    .out
            )["freq"],
            77
        );
        assert_has(
            &adjtimex("run --dry-run phc_ctl /dev/ptp0 freq 5000")
                .ok()
                .err,
            &["/dev/ptp0", "freq 5 ppm"],
        );
        assert_eq!(
            adjtimex("status --clock /dev/ptp0 --json").run().json()["rate_ppm"],
            0
        );
        shell("$TOOLS/run-daemon chronyd 300 $A run --dry-run --log log --")
            .env("OFFSET", "500")
            .ok();
        assert!(
            records("log")
                .iter()
                .any(|record| record["request"]["step_ns"].as_f64() > Some(4e11))
        );

        assert_eq!((kernel(&["modes=0"])["freq"], state["tick"]), (77, 10001));
        seconds(clocks())
            .iter()
            .zip(before)
            .for_each(|(after, before)| assert_near(*after, before, 1.0));
        assert_eq!(
            command(&raw_calls).ok().out,
            "7\n",
            "without the filter, every way works"
        );
    });
}

#[test]
fn a_privileged_program_ignores_the_variables() {
    let linked = c_program("ask", Link::Shared, "");
    guest("", || {
        shell("install -m 4755 $0 setuid; install $0 plain; install $0 capable; setcap cap_sys_time+ep capable; install -t /usr/lib $LIB.1 $A").arg(&linked).ok();
        let as_nobody = |line: &str| {
            shell(&format!(
                "setpriv --reuid 65534 --regid 65534 --clear-groups env {line}"
            ))
            .ok()
        };
        let settings = "ADJTIMEX_DRY_RUN=1 ADJTIMEX_LOG=/tmp/log ADJTIMEX_MAX_RATE=0";
        assert_has(
            &as_nobody(&format!("{settings} ./plain 'modes=FREQUENCY freq=5'")).out,
            &["errno=1"],
        );
        std::fs::remove_file("/tmp/log").unwrap();
        for (program, freq, warning) in [
            ("setuid", 6, "is setuid"),
            ("capable", 7, "has file capabilities"),
        ] {
            as_nobody(&format!(
                "{settings} ./{program} 'modes=FREQUENCY freq={freq}'"
            ));
            assert_eq!(
                (
                    kernel(&["modes=0"])["freq"],
                    std::fs::exists("/tmp/log").unwrap()
                ),
                (freq, false)
            );
            assert_has(
                &as_nobody(&format!("/usr/lib/adjtimex run ./{program}")).err,
                &[warning, "cannot take hold"],
            );
        }
    });
}

fn ptp_is_served(kernel: &str) {
    let c_tests = ["rtc", "ptp"].map(|name| c_program(name, Link::Shared, ""));
    guest(&format!("--warp --ptp --kernel {kernel}"), || {
        shell("$A run --log log phc_ctl /dev/ptp0 set 1000 freq 1944000 adj -- -0.25").ok();
        let log = records("log");
        assert!(
            log.iter().all(|record| record["clock"] == "/dev/ptp0"
                && record["findings"] == serde_json::json!([])),
            "{log:?}"
        );
        assert_eq!(log[0]["request"]["time_ns"], 1_000_000_000_000i64);
        assert_eq!(
            [&log[1]["request"]["freq_ppm"], &log[1]["after"]["rate_ppm"]],
            [1944, 1944]
        );
        assert_eq!(log[2]["request"]["step_ns"], -250_000_000);

        adjtimex("--clock /dev/ptp0 --rate -700 ").ok();
        let read_by_python = "import ctypes as c, os; t = (c.c_long * 26)(); c.CDLL(None).clock_adjtime(~os.open('/dev/ptp0', 0) << 3 | 3, t); print(t[2])";
        assert_eq!(
            command("python3").args(["-c", read_by_python]).ok().out,
            "-45875200\n"
        );
        assert_has(
            &adjtimex("--clock /dev/ptp0 -p").ok().out,
            &["frequency: -45875200"],
        );
        assert_has(
            &adjtimex("status --clock /dev/ptp0").ok().out,
            &["/dev/ptp0", " 700.000 ppm slower"],
        );
        assert_has(
            &adjtimex("--clock /dev/ptp0 --step 1s -f 0").ok().err,
            &["drops ADJ_FREQUENCY"],
        );
        for dry_run in ["", "--dry-run"] {
            adjtimex(&format!("{dry_run} --clock /dev/ptp0 --rate 90%"))
                .run()
                .fails("beyond the PTP driver's limit");
            adjtimex(&format!("{dry_run} --clock /dev/ptp0 --tai 37"))
                .run()
                .fails("does not support ADJ_TAI");
        }
        // Only newer kernels tell beforehand that a driver takes no phase offset.
        for dry_run in if kernel == "6.1" {
            &[""][..]
        } else {
            &["", "--dry-run"]
        } {
            adjtimex(&format!("{dry_run} --clock /dev/ptp0 -o 5us"))
                .run()
                .fails("does not support ADJ_OFFSET");
        }
        for test in c_tests {
            command(test).current_dir("/var/log").ok();
        }
    });
}

#[test]
fn ptp_clocks_and_the_rtc_helpers_on_linux_6_1() {
    ptp_is_served("6.1");
}

#[test]
fn ptp_clocks_and_the_rtc_helpers_on_linux_6_12() {
    ptp_is_served("6.12");
}
