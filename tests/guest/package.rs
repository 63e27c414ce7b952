//! The Debian package, installed for real.

use crate::*;
use std::{path::PathBuf, sync::OnceLock};

/// The folder that holds it.
fn package() -> &'static PathBuf {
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

#[test]
fn it_serves_python_and_the_shell() {
    let deb = package();
    guest("", || {
        kernel(&["modes=FREQUENCY|TICK tick=10001 freq=65536"]);
        shell("dpkg -i $0/*.deb").arg(deb).ok();
        assert_eq!(kernel_rate(), 101.0, "installing leaves the clock alone");
        let python = read(source("docs/c-api.md"));
        let python = python.split_once("```python\n").unwrap().1.split_once("```").unwrap().0;
        assert_has(&command("python3").args(["-c", python]).ok().out, &["101.0 ppm"]);
        let ran = shell("adjtimex run --dry-run -- sh -c 'echo $LD_PRELOAD; date -s \"+1 hour\"'").ok();
        assert_has(&(ran.out + &ran.err), &["/usr/lib/x86_64-linux-gnu/libadjtimex.so.1", "(1 h)"]);
    });
}

fn replaces_debians(installer: &str) {
    let deb = package();
    guest("--warp", || {
        // The guest has three daemons that exclude each other, which apt would want to mend first.
        shell("sed -i '/^Conflicts:.*time-daemon/d' /var/lib/dpkg/status").ok();
        let debians =
            "printf 'TICK=10001\\nFREQ=655360\\n' >/etc/default/adjtimex; dpkg -i /root/adjtimex-1.29.deb";
        shell(debians).env("DEBIAN_FRONTEND", "noninteractive").ok();
        assert_has(&shell("/sbin/adjtimex --version").ok().out, &["1.29"]);
        reset_clock();
        shell(&format!("{installer} $0/*.deb && dpkg --purge adjtimex")).arg(deb).ok();
        assert_eq!(kernel_rate(), 0.0, "installing leaves the clock alone");

        let said = boot(
            "/sbin/adjtimex status --json
            systemctl is-enabled adjtimex-trace || true
            systemctl start adjtimex-trace; sleep 20; date -s '+20 seconds'; systemctl stop adjtimex-trace",
        );
        assert_eq!(kernel_rate(), 110.0);
        assert_has(&said, &["\"rate_ppm\":110", "\ndisabled\n"]);
        let traced = records("/var/log/adjtimex/trace.jsonl");
        assert_eq!(traced[0]["program"], "date");
        assert_has(traced[0]["cgroup"].as_str().unwrap(), &["after-boot.service"]);
    });
}

#[test]
fn by_dpkg_it_takes_over_debians_rate_for_the_next_boot() {
    replaces_debians("dpkg -i");
}

#[test]
fn by_apt_it_takes_over_debians_rate_for_the_next_boot() {
    replaces_debians("apt-get -y install");
}
