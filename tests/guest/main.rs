//! Tests that change a real clock. Each boots a throwaway guest, and runs itself again in there.

mod alerts;
mod classic;
mod daemons;
mod examples;
mod guards;
mod harmless;
mod kernel;
mod leap;
mod measuring;
mod operator;
mod package;
mod ports;
mod random_waits;
mod rtc;
mod rtc_boots;
mod simulate;
mod simulation;
mod supervisor;
mod test_library;
mod trace;
mod versions;
mod witness;

use adjtimex_test_support::*;

/// Runs `body` as root in a guest with these options of `tests/tools/guest`, in an empty directory.
fn guest(options: &str, body: impl FnOnce()) {
    if in_guest() {
        std::fs::create_dir("/tmp/work")
            .and_then(|()| std::env::set_current_dir("/tmp/work"))
            .unwrap();
        return body();
    }
    let thread = std::thread::current();
    let ran = guest_command(options)
        .args([
            "--exact",
            thread.name().unwrap(),
            "--include-ignored",
            "--nocapture",
        ])
        .ok();
    assert_has(&ran.out, &["1 passed"]);
    // Only the measurements: a second runner's summary would be counted twice.
    ran.out
        .lines()
        .filter_map(|line| line.split_once("measured: "))
        .for_each(|(_, line)| println!("{}: {line}", thread.name().unwrap()));
}

/// A shell, in which `$A` is our program and `adjtimex` is Debian's.
fn shell(script: &str) -> std::process::Command {
    assert!(in_guest());
    let mut shell = command("bash");
    shell
        .args(["-c", script])
        .env("A", program())
        .env("LIB", built("libadjtimex.so"))
        .env("TOOLS", source("tests/tools"));
    shell
}

/// The kernel's state, without our library.
fn kernel(calls: &[&str]) -> Reply {
    assert!(in_guest());
    fields(
        command(ask_program())
            .args(calls)
            .ok()
            .out
            .lines()
            .last()
            .unwrap(),
    )
}

/// As after boot.
fn reset_clock() {
    let defaults =
        "modes=FREQUENCY|STATUS|TIMECONST|NANO|TICK status=UNSYNC freq=0 tick=10000 constant=2";
    kernel(&[
        "modes=SETOFFSET sec=0 usec=0",
        "modes=STATUS|TAI status=PLL constant=0",
        defaults,
        "modes=MICRO",
    ]);
}

fn kernel_rate() -> f64 {
    let state = kernel(&["modes=0"]);
    (state["tick"] - 10_000) as f64 * 100.0 + state["freq"] as f64 / 65_536.0
}

/// CLOCK_REALTIME less CLOCK_BOOTTIME in seconds, which only a step changes.
fn clock_ahead() -> f64 {
    let moment = adjtimex::model::Moment::now();
    (moment.realtime - moment.boottime).as_secs_f64()
}

/// Scripts that step the clock by hours without the preload seeing it, and the program that does it
/// in each.
///
/// The first works only once after boot.
const WAYS_AROUND: [(&str, &str); 5] = [
    ("TZ=EST5 hwclock --systz --localtime --noadjfile", "hwclock"),
    (
        "python3 -c 'import ctypes as c; t = (c.c_long * 26)(0x100); t[9] = 3600; exit(c.CDLL(\"libc.so.6\").adjtimex(t) < 0)'",
        "python3",
    ),
    ("env -i /bin/date -s +1hour", "date"),
    ("su - root -c 'date -s +1hour'", "date"),
    ("busybox date -s @$(($(date +%s) + 3600))", "busybox"),
];

const STRACE: &str =
    "strace -f -qq -o trace -e trace=adjtimex,clock_adjtime,clock_settime,settimeofday";

/// In what `STRACE` has left.
fn writes_in_strace() -> usize {
    let is_write = |line: &&str| {
        line.contains("settime")
            || line.contains("modes=") && !line.contains("modes=0,") && !line.contains("SS_READ")
    };
    read("trace").lines().filter(is_write).count()
}

/// Starts systemd as the first process of a namespace, has it run `script` once it is up, and gives
/// what that says.
fn boot(script: &str) -> String {
    let unit = "[Unit]\nAfter=multi-user.target\nSuccessAction=exit-force\nFailureAction=exit-force\nWants=multi-user.target\n\
                IgnoreOnIsolate=yes\n[Service]\nType=oneshot\nExecStart=/bin/sh -e /root/after-boot\n";
    std::fs::write("/etc/systemd/system/after-boot.service", unit).unwrap();
    std::fs::write(
        "/root/after-boot",
        format!("exec >/root/said 2>&1\n{script}\necho done"),
    )
    .unwrap();
    // That namespace stands for a machine here, though systemd takes it for a container.
    for unit in ["adjtimex-restore", "adjtimex-rtc"] {
        let directory = format!("/usr/local/lib/systemd/system/{unit}.service.d");
        std::fs::create_dir_all(&directory).unwrap();
        std::fs::write(
            directory + "/machine.conf",
            "[Unit]\nConditionVirtualization=\n",
        )
        .unwrap();
    }
    // systemd would empty /tmp, where this test runs.
    shell("rm -f /usr/lib/tmpfiles.d/tmp.conf /root/said").ok();
    let systemd = "container=other timeout 200 unshare -pfm --kill-child --mount-proc /lib/systemd/systemd --unit=after-boot.service";
    let ran = shell(&format!("systemd-machine-id-setup; {systemd}")).run();
    assert!(std::fs::exists("/root/said").unwrap(), "{ran:?}");
    let said = read("/root/said");
    said.strip_suffix("done\n")
        .unwrap_or_else(|| panic!("{said}"))
        .to_owned()
}

/// Loads Debian's profiles for chronyd and ntpd.
fn enforce_apparmor() {
    let load = "cd /etc/apparmor.d; touch local/usr.sbin.{chronyd,ntpd}; mkdir -p tunables/{home,multiarch,xdg-user-dirs}.d
        apparmor_parser -r usr.sbin.{chronyd,ntpd}; dmesg -C";
    shell(&format!("set -e; {load}")).ok();
}

fn apparmor_denials() -> String {
    shell("dmesg | grep DENIED").run().out
}

fn go_program() -> std::path::PathBuf {
    let program = built("step-in-go");
    if !in_guest() {
        let part = program.with_extension(format!("{:?}", std::thread::current().id()));
        command("go")
            .args(["build", "-o"])
            .arg(&part)
            .arg(source("c-tests/step.go"))
            .env("GOCACHE", std::env::temp_dir().join("go-cache"))
            .ok();
        std::fs::rename(part, &program).unwrap();
    }
    program
}
