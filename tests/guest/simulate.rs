//! `adjtimex simulate` with real daemons, and beside the real runs that it predicts.

use crate::simulation::{half_an_hour, rate_and_steps};
use crate::*;
use serde_json::Value;

/// ntpd-rs is only in Debian's newer releases.
fn guest_for(daemon: &str) -> &'static str {
    match daemon {
        "ntpd-rs" => "--warp --debian sid --kernel newest",
        _ => "--warp",
    }
}

/// `words` start the daemon with the configuration that `tests/tools/run-daemon` has left.
fn is_predicted(daemon: &str, words: &str, within_ppm: f64) {
    guest(guest_for(daemon), || {
        for offset in ["0.07", "100"] {
            let real = half_an_hour(daemon, offset, "");
            shell(&format!(
                "rm -f log /var/lib/chrony/drift /var/lib/systemd/timesync/clock; echo 0.0 >/etc/ntp.drift
                printf 'interface %s\\n' 'listen all' 'ignore wildcard' >>/etc/ntp.conf
                $A simulate --duration 1800s --oscillator -100 --offset -{offset}s --log log \
                    --ntp 192.0.2.1:123 --delay 100us --jitter 5us -- {words}"
            ))
            .ok();
            let simulated = rate_and_steps("log");
            println!(
                "measured: {offset} s off: ppm and steps are {real:.3?} for real, {simulated:.3?} simulated"
            );
            assert_near(simulated.0, real.0, within_ppm);
            assert_eq!(simulated.1, real.1);
        }
    });
}

#[test]
fn chronyd_is_predicted() {
    is_predicted("chronyd", "chronyd -F 1 -f /etc/chrony.conf", 1.0);
}

#[test]
fn ntpd_is_predicted() {
    is_predicted(
        "ntpd",
        "ntpd -g -u ntpsec:ntpsec -i /var/lib/ntpsec -c /etc/ntp.conf",
        3.0,
    );
}

#[test]
fn ntpd_rs_is_predicted() {
    is_predicted("ntpd-rs", "ntp-daemon -c /etc/ntp.toml", 1.0);
}

#[test]
fn timesyncd_is_predicted() {
    is_predicted("timesyncd", "/usr/lib/systemd/systemd-timesyncd", 1.0);
}

/// Follows the manual's recipe that names `program`, as root and as a user, but for a shorter time.
fn follow_the_recipe(daemon: &str, program: &str) {
    guest(guest_for(daemon), || {
        let manual = read(source("docs/guide/simulate.md"));
        let recipes = code_blocks(&manual, "sh");
        let recipe = recipes.iter().find(|it| it.contains(program)).unwrap();
        let recipe = recipe
            .replace("--duration 1d", "--duration 2h")
            .replace("--settle 12h", "--settle 1h")
            .replace("--duration 7d", "--duration 5d")
            .replace(" -- ", " --start 2035-01-01 --summary summary -- ");
        shell("install -t /usr/bin $A; install -t /usr/lib ${LIB%.so}_test.so.1; mkdir -p /etc/systemd /var/lib/systemd").ok();
        let state = || {
            shell("find /etc /var/lib /run -printf '%p %s %T@ %m %U\\n' | sort")
                .ok()
                .out
        };
        let (before, clock_before) = (state(), clock_ahead());
        for user in ["0", "65534"] {
            shell(&format!("rm -rf home; install -d -o {user} home")).ok();
            let as_user = format!("setpriv --reuid {user} --regid {user} --clear-groups");
            let ran = shell(&format!(
                "cd home; PATH=/usr/bin:/usr/sbin {as_user} sh -ec \"$0\""
            ))
            .arg(&recipe)
            .ok();
            let summary: Value = serde_json::from_str(&read("home/summary")).unwrap();
            println!("measured: as uid {user}: {summary}");
            assert!(!ran.err.contains("adjtimex: warning"), "{}", ran.err);
            assert_eq!(summary["ended"], "duration", "{}", ran.err);
            assert!(summary["steps"].as_u64() >= Some(1));
            assert_near(summary["max_offset_ns"].clone(), 0.0, 50e6);
        }
        assert_eq!(state(), before);
        assert_near(clock_ahead(), clock_before, 0.001);
    });
}

#[test]
fn chronyds_recipe_works_and_leaves_nothing() {
    follow_the_recipe("chronyd", "./chronyd");
}

#[test]
fn ntpds_recipe_works_and_leaves_nothing() {
    follow_the_recipe("ntpd", "./ntpd");
}

#[test]
fn ntpd_rss_recipe_works_and_leaves_nothing() {
    follow_the_recipe("ntpd-rs", "ntp-daemon");
}

#[test]
fn timesyncds_recipe_works_and_leaves_nothing() {
    follow_the_recipe("timesyncd", "systemd-timesyncd");
}

#[test]
fn todays_chronyd_follows_the_ptp_clock_and_ptp4l_its_master() {
    guest("--warp --debian sid --kernel newest", || {
        let chronyd = "chronyd -d -u root -F 1 'refclock PHC /dev/ptp0' 'makestep 1 3' 'pidfile /tmp/pid' 'cmdport 0'";
        let options =
            "--duration 20min --oscillator 50 --offset 3s --settle 15min --max-offset 10us";
        shell(&format!("$A simulate {options} -- {chronyd}")).ok();

        // Both ends share the machine, so each packet must arrive at the moment at which it was sent.
        let link =
            "ip link add one type veth peer name two; ip link set one up; ip link set two up";
        let ptp4l = "ptp4l -2 -S -q --free_running 1";
        let both = format!(
            "{ptp4l} -i one --serverOnly 1 --uds_address /tmp/a & {ptp4l} -i two -s -m --uds_address /tmp/b"
        );
        let said = shell(&format!(
            "{link}; $A simulate --duration 5min -- sh -c '{both}'"
        ))
        .ok()
        .out;
        let offsets = Vec::from_iter(
            said.lines()
                .filter_map(|line| line.split("master offset").nth(1)),
        );
        assert!(offsets.len() > 50, "{said}");
        assert!(
            offsets
                .iter()
                .all(|rest| rest.trim_start().starts_with("0 ")),
            "{said}"
        );
    });
}

#[test]
fn a_suspend_does_what_a_real_one_does() {
    let program = c_program("suspend", Link::Libc, "");
    guest("--timeout 120", || {
        let simulated = adjtimex("simulate --at 1s:suspend=20s --")
            .arg(&program)
            .arg("sleep 2")
            .ok();
        // QEMU's machine does not wake from `mem`. The kernel's own test stops its timekeeping all the same.
        let suspend =
            "echo core >/sys/power/pm_test; echo 20 >/sys/module/suspend/parameters/pm_test_delay
            echo mem >/sys/power/state";
        let real = command(&program).arg(suspend).ok();
        assert_has(
            &real.out,
            &["clock 7 has gone on: 1", "clock 1 has gone on: 0"],
        );
        assert_eq!(simulated.out, real.out);
    });
}
