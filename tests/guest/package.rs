//! The Debian packages, installed for real.

use crate::*;
use std::path::PathBuf;
use std::sync::OnceLock;

/// The directory that holds them.
fn packages() -> &'static PathBuf {
    static DIRECTORY: OnceLock<PathBuf> = OnceLock::new();
    DIRECTORY.get_or_init(|| {
        let directory = built("packages");
        if !in_guest() {
            command("make")
                .args(["-s", "deb"])
                .arg(format!("BUILD={}", built("").display()))
                .arg(format!("PACKAGES={}", directory.display()))
                .current_dir(ROOT)
                .ok();
        }
        directory
    })
}

/// The directory with the packages of a release, which are built from the history.
fn released_package(version: &str) -> PathBuf {
    static ONE_AT_A_TIME: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    let directory = built(&format!("packages-{version}"));
    if !in_guest() && !directory.exists() {
        command(source("tests/tools/released-package"))
            .within(3600)
            .arg(version)
            .arg(&directory)
            .ok();
    }
    directory
}

/// Lets apt work, and stands in for the C library's headers, which the guest lacks.
fn prepare_dpkg() {
    // The guest has three daemons that exclude each other, which apt would want to mend first.
    shell("sed -i '/^Conflicts:.*time-daemon/d' /var/lib/dpkg/status").ok();
    let control = "Package: libc6-dev\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: a stand-in\n";
    shell(
        "mkdir -p stand-in/DEBIAN; cat >stand-in/DEBIAN/control; dpkg-deb -b stand-in; dpkg -i stand-in.deb",
    )
    .feed(control)
    .ok();
}

/// Puts our packages in the place of Debian's adjtimex.
fn install(debs: &std::path::Path) {
    prepare_dpkg();
    shell("dpkg -r adjtimex; dpkg -i $0/*.deb").arg(debs).ok();
}

#[test]
fn lintian_finds_no_error() {
    let ran = command("sh")
        .args(["-c", "lintian --fail-on error $0/*.deb"])
        .arg(packages())
        .ok();
    println!("{}", ran.out);
}

#[test]
fn they_serve_python_and_the_shell() {
    let debs = packages();
    guest("", || {
        kernel(&["modes=FREQUENCY|TICK tick=10001 freq=65536"]);
        install(debs);
        assert_eq!(kernel_rate(), 101.0, "installing leaves the clock alone");
        let manual = read(source("docs/guide/other-languages.md"));
        let python = code_blocks(&manual, "python")[0];
        assert_has(
            &command("python3").args(["-c", python]).ok().out,
            &["101.0 ppm"],
        );
        let ran =
            shell("adjtimex run --dry-run -- sh -c 'echo $LD_PRELOAD; date -s \"+1 hour\"'").ok();
        let libraries = [
            "/usr/lib/x86_64-linux-gnu/libadjtimex.so.1",
            "-gnu/adjtimex/libadjtimex_dry_run.so",
        ];
        assert_has(&ran.out, &libraries);
        assert_has(&ran.err, &["(1 h)"]);
        shell("logrotate --debug /etc/logrotate.d/adjtimex").ok();
    });
}

/// Installs the packages in `earlier` one after the other, and then ours.
fn upgrade(installer: &str, earlier: &[PathBuf]) {
    let debs = packages();
    guest("--warp", || {
        prepare_dpkg();
        std::fs::write("/etc/default/adjtimex", "TICK=10001\nFREQ=655360\n").unwrap();
        for directory in earlier {
            shell("dpkg -i $0/*.deb")
                .arg(directory)
                .env("DEBIAN_FRONTEND", "noninteractive")
                .ok();
        }
        assert!(
            !shell("adjtimex --version")
                .ok()
                .out
                .contains(adjtimex::VERSION)
        );
        reset_clock();
        shell(&format!("{installer} $0/*.deb")).arg(debs).ok();
        shell("dpkg -l | awk '/^rc/ { print $2 }' | xargs -r dpkg --purge").ok();
        assert_eq!(kernel_rate(), 0.0, "installing leaves the clock alone");
        assert_eq!(
            shell("dpkg --verify adjtimex libadjtimex1 libadjtimex-dev")
                .ok()
                .out,
            ""
        );
        assert_eq!(
            shell("find /etc/init.d /etc/rc?.d /etc/systemd -name '*adjtimex*'")
                .run()
                .out,
            "/etc/systemd/system/sysinit.target.wants/adjtimex-restore.service\n"
        );

        let said = boot(include_str!("../scripts/after-an-upgrade.sh"));
        assert_eq!(kernel_rate(), 110.0);
        assert_has(
            &said,
            &[
                adjtimex::VERSION,
                "\"rate_ppm\":110",
                "\ndisabled\n",
                "the trace has stopped",
            ],
        );
        let traced = records("/var/log/adjtimex/trace.jsonl");
        assert_eq!(traced[0]["program"], "date");
        assert_has(
            traced[0]["cgroup"].as_str().unwrap(),
            &["after-boot.service"],
        );
    });
}

/// The guest keeps Debian's package here.
fn debians_package() -> PathBuf {
    "/root".into()
}

#[test]
fn dpkg_upgrades_debians_package() {
    upgrade("dpkg -i", &[debians_package()]);
}

#[test]
fn apt_upgrades_debians_package() {
    upgrade("apt-get -y install", &[debians_package()]);
}

#[test]
fn dpkg_upgrades_our_first_package() {
    upgrade("dpkg -i", &[debians_package(), released_package("0.1.0")]);
}

#[test]
fn apt_upgrades_our_first_package() {
    upgrade(
        "apt-get -y install",
        &[debians_package(), released_package("0.1.0")],
    );
}

#[test]
fn apt_upgrades_version_0_2() {
    upgrade(
        "apt-get -y install",
        &[debians_package(), released_package("0.2.0")],
    );
}

#[test]
fn apt_upgrades_version_0_3() {
    upgrade(
        "apt-get -y install",
        &[debians_package(), released_package("0.3.0")],
    );
}

#[test]
fn an_upgrade_keeps_the_administrators_choices() {
    let debs = packages();
    let earlier = released_package("0.2.0");
    guest("--warp", || {
        prepare_dpkg();
        let install = |directory: &PathBuf| {
            shell("dpkg -i $0/*.deb")
                .arg(directory)
                .env("DEBIAN_FRONTEND", "noninteractive")
                .ok()
        };
        let is_enabled = |unit: &str| shell("systemctl is-enabled $0").arg(unit).run().out;
        install(&debians_package());
        shell("systemctl disable adjtimex").ok();
        install(debs);
        assert_eq!(is_enabled("adjtimex-restore"), "disabled\n");

        shell("dpkg --purge adjtimex libadjtimex-dev libadjtimex1").ok();
        install(&earlier);
        shell("systemctl enable adjtimex-trace; echo '# edited' >>/etc/logrotate.d/adjtimex").ok();
        install(debs);
        let units = ["adjtimex-restore", "adjtimex-trace", "adjtimex-rtc"];
        assert_eq!(
            units.map(is_enabled),
            ["enabled\n", "enabled\n", "disabled\n"]
        );
        assert_has(&read("/etc/logrotate.d/adjtimex"), &["# edited"]);
        shell("systemctl disable adjtimex-restore").ok();
        install(debs);
        assert_eq!(is_enabled("adjtimex-restore"), "disabled\n");
    });
}

/// Does what the script of chrony's package would have done.
fn set_chrony_up() {
    let directories =
        "install -d -o _chrony -m 750 /var/log/chrony /var/lib/chrony; mkdir -p /etc/chrony";
    shell(&format!(
        "{directories}; echo 'server 127.0.0.1' >/etc/chrony/chrony.conf"
    ))
    .ok();
}

/// Every recipe of the README and the manual that starts a daemon, as it stands there.
#[test]
fn the_recipes_work_under_debians_apparmor_profiles() {
    let debs = packages();
    let recipes = built("recipes");
    if !in_guest() {
        std::fs::write(
            &recipes,
            read(source("README.md")) + &read(source("docs/guide/auditing.md")),
        )
        .unwrap();
    }
    guest("--warp", || {
        install(debs);
        set_chrony_up();
        enforce_apparmor();
        let manual = read(&recipes);
        let recipes = manual.lines().filter(|line| line.ends_with("chronyd -F 1"));
        let recipes = Vec::from_iter(recipes.map(|line| line.trim().trim_start_matches("$ sudo ")));
        assert_eq!(recipes.len(), 3);
        for recipe in recipes {
            let ran = shell(&format!("rm -f /var/log/chrony/audit.*; {recipe}; sleep 5; pkill chronyd; sleep 2; cat /var/log/chrony/audit.*")).ok();
            assert!(
                ran.out.contains("chronyd") && ran.err.is_empty(),
                "{recipe}: {ran:?}"
            );
        }

        let rotate = "printf 'create\\ninclude /etc/logrotate.d/adjtimex-chrony\\n' >rules; logrotate -f rules";
        let recipe = "adjtimex run --log /var/log/chrony/audit.jsonl -- chronyd -F 1";
        shell(&format!(
            "{recipe}; sleep 5; {rotate}; pkill chronyd; sleep 2"
        ))
        .ok();
        assert_eq!(
            shell("stat -c %U /var/log/chrony/audit.jsonl").ok().out,
            "_chrony\n"
        );
        assert_eq!(apparmor_denials(), "");

        let said = shell("adjtimex run --log /var/log/audit.jsonl -- chronyd --version")
            .ok()
            .err;
        assert_has(&said, &["AppArmor confines", "\"/var/log/audit.jsonl w,\""]);
        assert_has(&apparmor_denials(), &["audit.jsonl"]);
    });
}

#[test]
fn the_rtcs_unit_is_skipped_on_a_board_without_one() {
    let debs = packages();
    guest("--warp --boot initcall_blacklist=cmos_init", || {
        install(debs);
        shell("rm /dev/rtc; ! ls /dev/rtc* && systemctl enable adjtimex-rtc && systemctl mask chrony ntpsec systemd-timesyncd").ok();
        let said = boot("systemctl show -p ActiveState -p Result -p After adjtimex-rtc");
        assert_has(&said, &["ActiveState=inactive", "local-fs.target"]);
        assert!(!said.contains("Result=exit-code"), "{said}");
    });
}

#[test]
fn the_units_restore_the_time_warn_of_a_step_and_set_the_rtc_at_shutdown() {
    let debs = packages();
    guest("--warp", || {
        install(debs);
        let truth = clock_ahead();
        shell("adjtimex rtc set; systemctl enable adjtimex-rtc adjtimex-trace; systemctl mask chrony ntpsec systemd-timesyncd; date -s 2001-01-01").ok();
        let said = boot(
            "sleep 5; journalctl -p warning -t adjtimex; journalctl -t adjtimex | adjtimex report 2>&1 | tail -1
            adjtimex --step 1000s; adjtimex -m 0; systemctl stop adjtimex-rtc",
        );
        assert_has(
            &said,
            &[
                "warning: the system clock was stepped by +2",
                "adjtimex-rtc.service",
                "0 lines skipped",
            ],
        );
        assert_near(clock_ahead() - truth, 1000.0, 0.05);
        assert_near(
            adjtimex("rtc --json").run().json()["corrected_ahead_ns"].clone(),
            0.0,
            2e7,
        );
    });
}

#[test]
fn the_traces_unit_comes_back_and_its_group_can_read_every_log() {
    let debs = packages();
    guest("--warp", || {
        install(debs);
        shell(
            "systemctl enable adjtimex-trace; systemctl mask chrony ntpsec systemd-timesyncd
            install -D -m 600 /dev/null /var/log/adjtimex/trace.jsonl.1",
        )
        .ok();
        let said = boot(
            "getent group adjtimex
            for signal in KILL ABRT; do systemctl kill -s $signal adjtimex-trace; sleep 20; systemctl is-active adjtimex-trace; done
            choom -n 1000 -p $(systemctl show -P MainPID adjtimex-trace) >/dev/null; echo f >/proc/sysrq-trigger; sleep 20
            grep oom_kill /proc/vmstat; systemctl show -p NRestarts adjtimex-trace; systemctl is-active adjtimex-trace
            date -s '+2 seconds'; sleep 2
            monitor() { setpriv --reuid nobody --regid nogroup $1 adjtimex report --since -1h /var/log/adjtimex || echo refused; }
            monitor --groups=adjtimex; monitor --clear-groups
            systemctl stop adjtimex-trace; groupdel adjtimex; systemctl start adjtimex-trace; systemctl is-active adjtimex-trace",
        );
        assert_has(
            &said,
            &[
                ":\nactive\nactive\noom_kill 1\nNRestarts=3\nactive\n",
                "command: date -s +2 seconds",
            ],
        );
        assert!(
            said.ends_with("refused\nactive\n") && said.matches("refused\n").count() == 1,
            "{said}"
        );
    });
}

#[test]
fn the_manuals_drop_ins_work_under_apparmor() {
    let debs = packages();
    guest("--warp", || {
        install(debs);
        set_chrony_up();
        enforce_apparmor();
        let manual = read(source("docs/guide/auditing.md"));
        let drop_ins = code_blocks(&manual, "ini");
        assert_eq!(drop_ins.len(), 2);
        shell("mkdir -p /etc/systemd/system/chrony.service.d; systemctl mask ntpsec systemd-timesyncd").ok();
        for (drop_in, log) in drop_ins
            .iter()
            .zip(["cat /var/log/chrony/audit.jsonl", "journalctl -t adjtimex"])
        {
            std::fs::write("/etc/systemd/system/chrony.service.d/audit.conf", drop_in).unwrap();
            let said = boot(&format!(
                "systemctl start chrony; sleep 5; {log} | adjtimex report"
            ));
            assert_has(&said, &["chronyd["]);
            assert_eq!(apparmor_denials(), "");
        }
    });
}
