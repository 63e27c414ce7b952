//! The test library beside a real kernel, as root, and under other people's programs.

use crate::*;

fn the_kernel_passes_the_test_librarys_cases(options: &str) {
    let programs = ["passing_time", "unharmed"].map(|name| c_program(name, Link::Libc, ""));
    let stepped_wait = c_program("stepped_wait", Link::Libc, "");
    guest(options, || {
        for program in &programs {
            for case in command(program).ok().out.lines() {
                reset_clock();
                command(program).arg(case).env("FEW_ROUNDS", "1").ok();
            }
        }
        reset_clock();
        for (kind, step) in STEPPED_WAITS {
            check_stepped_wait(command(&stepped_wait), kind, step);
        }
    });
}

#[test]
fn linux_6_1_passes_the_test_librarys_cases() {
    the_kernel_passes_the_test_librarys_cases("--warp");
}

#[test]
fn the_newest_linux_passes_the_test_librarys_cases() {
    the_kernel_passes_the_test_librarys_cases("--warp --kernel newest");
}

#[test]
fn a_test_that_runs_as_root_moves_no_real_clock() {
    let sandboxed = c_program("machine_clock", Link::Test, "");
    let without_sandbox = c_program("test_clock", Link::Shared, "");
    guest("--warp", || {
        let before = clock_ahead();
        assert_eq!(command(&sandboxed).arg("sandbox").ok().err, "");
        let child =
            "date -s +1hour; env -u LD_PRELOAD hwclock --set --date 2031-01-01 --noadjfile --utc";
        shell(&format!("LD_PRELOAD=$0 sh -c '{child}'"))
            .arg(built("libadjtimex_test.so"))
            .run();
        assert_near(clock_ahead(), before, 0.01);
        assert!(!read("/sys/class/rtc/rtc0/date").starts_with("2031"));
        assert_eq!(
            command(&without_sandbox)
                .run()
                .err
                .matches("may still set the real clock")
                .count(),
            1
        );
    });
}

fn hwclock_and_phc_ctl_work_unchanged(options: &str) {
    guest(options, || {
        let as_nobody = |script: &str| {
            let user = "setpriv --reuid nobody --regid nogroup --clear-groups env ADJTIMEX_LOG=stderr LD_PRELOAD=$0";
            let ran = shell(&format!("{user} {script}"))
                .arg(built("libadjtimex_test.so"))
                .ok();
            ran.out + &ran.err
        };
        assert_has(
            &as_nobody("hwclock --systohc --noadjfile --utc -v"),
            &["RTC_SET_TIME) was successful"],
        );
        assert_has(
            &as_nobody("hwclock --hctosys --noadjfile --utc"),
            &["(CLOCK_REALTIME): step", "[dry run]"],
        );
        let said =
            as_nobody("phc_ctl -q /dev/ptp0 -- caps set 1000 freq 100000 wait 10000 get cmp");
        assert_has(
            &said,
            &[
                "62499999 maximum",
                "clock time is 11001.0000",
                "offset from CLOCK_REALTIME",
            ],
        );
    });
}

#[test]
fn debian_12s_hwclock_and_phc_ctl_work_unchanged() {
    hwclock_and_phc_ctl_work_unchanged("--warp");
}

#[test]
fn todays_hwclock_and_phc_ctl_work_unchanged() {
    hwclock_and_phc_ctl_work_unchanged("--warp --kernel newest --debian sid");
}

#[test]
fn a_dry_run_holds_in_namespaces_and_a_filter_is_named() {
    let container = c_program("container", Link::Libc, "");
    let ask = c_program("ask", Link::Libc, "-static");
    guest("--warp", || {
        let dates = "unshare -T --monotonic 86400 -f date +%s; sleep 3; date +%s";
        let said = adjtimex("run --dry-run sh -c")
            .arg(format!("date +%s; {dates}"))
            .ok()
            .out;
        let seconds = Vec::from_iter(said.lines().map(|line| line.parse::<i64>().unwrap()));
        assert!(
            seconds[1] - seconds[0] < 3 && (3..6).contains(&(seconds[2] - seconds[1])),
            "{said}"
        );

        shell("unshare -pf $A run --dry-run --log log -- $0 settime_by=9")
            .arg(&ask)
            .ok();
        assert_eq!(records("log")[0]["program"], "");

        let script = format!(
            "$0 {} $A run -- date -s '+1 second'",
            libc::SYS_clock_settime
        );
        assert_has(&shell(&script).arg(container).run().err, &["call_filtered"]);
        let said = shell("setpriv --bounding-set -sys_admin $A run --max-step 1s true")
            .ok()
            .err;
        assert_has(&said, &["CAP_SYS_ADMIN"]);
        shell("$A run --dry-run -- rtcwake -m no -s 3600")
            .run()
            .fails("");
        assert_eq!(read("/sys/class/rtc/rtc0/wakealarm"), "");
    });
}

#[test]
fn the_calls_for_whole_jobs_work_on_the_guests_clocks() {
    use adjtimex::{Clock, Leap, Nanos, Rate};
    guest("--warp --ptp", || {
        let ptp = Clock::open("/dev/ptp0").unwrap();
        let limit = ptp.rate_limit().unwrap();
        assert_near(
            limit.ppm() * 1000.0,
            read("/sys/class/ptp/ptp0/max_adjustment")
                .trim()
                .parse()
                .unwrap(),
            1.0,
        );
        ptp.set_rate(limit).unwrap();
        assert!(
            ptp.set_rate(Rate::from_freq(limit.as_freq() + 200))
                .is_err()
        );
        let offset = ptp.offset().unwrap();
        println!("measured: {offset:?}");
        let by_reads = ptp.state().unwrap().time - Clock::system().state().unwrap().time;
        assert_near(offset.ahead.as_secs_f64(), by_reads.as_secs_f64(), 0.1);

        let clock = Clock::system();
        let pause = |seconds| std::thread::sleep(std::time::Duration::from_secs(seconds));
        for (leap, jump) in [(Leap::Insert, -1.0), (Leap::Delete, 1.0)] {
            clock
                .set_time(Nanos::from_secs(1_814_400_000 - 20))
                .unwrap();
            clock.set_leap(leap).unwrap();
            pause(3);
            clock.step(Nanos::from_millis(1)).unwrap();
            clock.set_leap(leap).unwrap();
            let before = clock_ahead();
            pause(20);
            assert_near(clock_ahead() - before, jump, 0.01);
        }
        clock
            .set_synchronized(Nanos::from_millis(2), Nanos::from_millis(1))
            .unwrap();
        assert_eq!(kernel(&["modes=0"])["status"] & 0x40, 0);
    });
}
