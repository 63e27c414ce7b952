//! A dry run beside the real run that it predicts.

use crate::*;
use serde_json::Value;

/// Half an hour against a reference that is 100 ppm fast: the rate that it ends at, and the number
/// of steps.
pub fn half_an_hour(daemon: &str, offset: &str, flags: &str) -> (f64, usize) {
    reset_clock();
    shell(&format!(
        "rm -f log; $TOOLS/run-daemon {daemon} 1800 $A run --log log {flags} --"
    ))
    .envs([("OFFSET", offset), ("PPM", "100")])
    // With longer polls ntpd is still converging at the end, and two real runs differ by several
    // ppm.
    .env("NTPD_MAXPOLL", "3")
    .ok();
    rate_and_steps("log")
}

pub fn rate_and_steps(log: &str) -> (f64, usize) {
    let log = records(log);
    let is_step = |record: &&Value| {
        record["request"]["step_ns"]
            .as_f64()
            .is_some_and(|step| step != 0.0)
            || !record["request"]["time_ns"].is_null()
    };
    // A median: one packet that meets a timer interrupt moves timesyncd's rate by 2 ppm, for real
    // too.
    let mut last: Vec<_> = log
        .iter()
        .rev()
        .take(15)
        .map(|it| it["after"]["rate_ppm"].as_f64().unwrap())
        .collect();
    last.sort_by(f64::total_cmp);
    (last[last.len() / 2], log.iter().filter(is_step).count())
}

fn is_predicted(daemon: &str, within_ppm: f64) {
    guest("--warp", || {
        for offset in ["0.07", "100"] {
            let real = half_an_hour(daemon, offset, "");
            let dry = half_an_hour(daemon, offset, "--dry-run");
            println!(
                "measured: {offset} s off: ppm and steps are {real:.3?} for real, {dry:.3?} in a dry run"
            );
            assert_eq!(kernel_rate(), 0.0, "the real clock is left alone");
            assert_near(real.0, 100.0, 20.0);
            assert_near(dry.0, real.0, within_ppm);
            assert_eq!(dry.1, real.1);
            if daemon == "chronyd" {
                let drift = read("/var/lib/chrony/drift");
                assert_near(
                    drift
                        .split_whitespace()
                        .next()
                        .unwrap()
                        .parse::<f64>()
                        .unwrap(),
                    -100.0,
                    1.0,
                );
            }
        }
    });
}

#[test]
fn chronyd() {
    is_predicted("chronyd", 1.0);
}

#[test]
fn ntpd() {
    is_predicted("ntpd", 3.0);
}

#[test]
fn timesyncd() {
    is_predicted("timesyncd", 1.0);
}

/// Its master shares the real clock, so it must undo a step that only the simulated one has made.
#[test]
fn ptp4l_with_software_stamps_finds_its_master() {
    guest("--warp", || {
        let stepped = "date -s '+100 seconds' >/dev/null; exec \"$@\"";
        shell("$TOOLS/run-daemon ptp4l 120 $A run --dry-run --log log -- sh -c \"$0\" sh")
            .arg(stepped)
            .ok();
        let log = records("log");
        let mut own = log.iter().filter(|record| record["program"] == "ptp4l");
        let step = own
            .find_map(|record| record["request"]["step_ns"].as_f64())
            .unwrap();
        let rate = &log.last().unwrap()["after"]["rate_ppm"];
        println!("measured: it steps by {step} ns, and ends at {rate} ppm");
        assert_near(step, -100e9, 1e8);
        assert_near(rate.clone(), 0.0, 5.0);
    });
}

#[test]
fn a_leap_second_looks_the_same() {
    let program = c_program("leap", Link::Libc, "");
    guest("--warp", || {
        for arguments in ["insert", "delete", "insert unsynchronized"] {
            let [dry, real] = ["$A run --dry-run --log= --", ""].map(|launcher| {
                reset_clock();
                shell(&format!("{launcher} $0 {arguments}"))
                    .arg(&program)
                    .ok()
                    .out
            });
            assert_has(&real, &["second 2, TAI ahead by 3"]);
            assert_eq!(dry, real);
        }
    });
}

#[test]
fn a_second_takes_a_second_and_no_other_user_reaches_the_clock() {
    let program = c_program("simulated", Link::Libc, "");
    guest("--warp", || {
        adjtimex("run --dry-run --log= --")
            .arg(&program)
            .arg("waits")
            .ok();
        let wait = "import ctypes as c, time; libc = c.CDLL(None); due = time.time_ns() + 10**9; start = time.monotonic(); \
                    libc.sem_timedwait((c.c_long * 4)(), (c.c_long * 2)(*divmod(due, 10**9))); print(time.monotonic() - start)";
        let script = "date -s +100seconds >/dev/null; python3 -c \"$0\"";
        let took = adjtimex("run --dry-run sh -c")
            .args([script, wait])
            .ok()
            .out;
        assert_near(took.trim().parse::<f64>().unwrap(), 1.0, 0.005);

        let script = "memory=/proc/$$/fd/${ADJTIMEX_SIMULATION%%,*}; test -w $memory && \
                      setpriv --reuid 65534 sh -c \"exec 9<>$memory\"";
        assert_has(
            &adjtimex("run --dry-run sh -c").arg(script).run().err,
            &["Permission denied"],
        );
    });
}

/// The manual's recipes, by a user with no privilege, against a server that is 100 s ahead.
#[test]
fn each_daemon_has_a_recipe_without_root() {
    guest("--warp", || {
        let manual = read(source("docs/guide/dry-run.md"));
        let recipes = code_blocks(&manual, "sh");
        shell("install -t /usr/bin $A; install -t /usr/lib $LIB.1; install -Dt /usr/lib/adjtimex ${LIB%.so}_dry_run.so; sysctl net.ipv4.ip_unprivileged_port_start=123").ok();
        enforce_apparmor();
        for daemon in ["chronyd", "ntpd", "timesyncd"] {
            let recipe = recipes
                .iter()
                .find(|recipe| recipe.contains(daemon))
                .unwrap();
            shell("rm -rf home; install -d -o nobody home").ok();
            std::fs::write(
                "home/recipe",
                recipe.replace("ntp.example.org", "192.0.2.1"),
            )
            .unwrap();
            let as_nobody = "cd home; PATH=/usr/bin:/usr/sbin USER=nobody exec setpriv --reuid 65534 --regid 65534 --clear-groups sh recipe";
            let start = clock_ahead();
            let ran = shell(&format!("$TOOLS/run-daemon {daemon} 120 sh -c \"$0\""))
                .arg(as_nobody)
                .env("OFFSET", "100")
                .ok();
            assert!(
                ran.err.contains(": step +100.0") || ran.err.contains(": step +99.9"),
                "{daemon}: {}",
                ran.err
            );
            assert_near(clock_ahead(), start, 0.001);
            assert_eq!(apparmor_denials(), "");
        }
    });
}
