//! The Debian packages, installed for real.

use crate::*;
use std::path::PathBuf;
use std::sync::OnceLock;

/// The folder that holds them.
fn packages() -> &'static PathBuf {
    static FOLDER: OnceLock<PathBuf> = OnceLock::new();
    FOLDER.get_or_init(|| {
        let folder = built("packages");
        if !in_guest() {
            command("make")
                .args(["-s", "deb"])
                .arg(format!("BUILD={}", built("").display()))
                .arg(format!("PACKAGES={}", folder.display()))
                .current_dir(ROOT)
                .ok();
        }
        folder
    })
}

/// The folder with the package of version 0.1.0, which is built from the history.
fn released_package() -> &'static PathBuf {
    static FOLDER: OnceLock<PathBuf> = OnceLock::new();
    FOLDER.get_or_init(|| {
        let folder = built("packages-0.1.0");
        if !in_guest() {
            command(source("tests/tools/released-package"))
                .arg(&folder)
                .ok();
        }
        folder
    })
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
        prepare_dpkg();
        kernel(&["modes=FREQUENCY|TICK tick=10001 freq=65536"]);
        shell("dpkg -r adjtimex; dpkg -i $0/*.deb").arg(debs).ok();
        assert_eq!(kernel_rate(), 101.0, "installing leaves the clock alone");
        let python = read(source("docs/guide/other-languages.md"));
        let python = python
            .split_once("```python\n")
            .unwrap()
            .1
            .split_once("```")
            .unwrap()
            .0;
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
        for folder in earlier {
            shell("dpkg -i $0/*.deb")
                .arg(folder)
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
            ""
        );

        let said = boot(
            "/sbin/adjtimex --version; /sbin/adjtimex status --json
            systemctl is-enabled adjtimex-trace || true
            systemctl start adjtimex-trace; sleep 20; date -s '+20 seconds'
            dpkg --purge adjtimex; pgrep -x adjtimex || echo the trace has stopped",
        );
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
    upgrade("dpkg -i", &[debians_package(), released_package().clone()]);
}

#[test]
fn apt_upgrades_our_first_package() {
    upgrade(
        "apt-get -y install",
        &[debians_package(), released_package().clone()],
    );
}
