//! Nothing lasts that should not, and nothing is said that is not so.

use crate::*;

#[test]
fn a_dry_run_leaves_no_file_however_it_was_asked_for() {
    guest("--warp", || {
        for way in [
            "ADJTIMEX_DRY_RUN=1 $A",
            "$A run --dry-run --log= -- $A",
            "$A run --dry-run --log= -- env -i $A",
        ] {
            for job in [
                "--rate 5000 --save",
                "--log=clocks",
                "--adjust=3 --force-adjust --save",
            ] {
                assert_has(&shell(&format!("{way} {job}")).ok().err, &["dry run"]);
                assert_eq!(
                    shell("ls /etc/default/adjtimex clocks*").run().out,
                    "",
                    "{way} {job}"
                );
            }
        }
        assert_eq!(kernel_rate(), 0.0);
    });
}

#[test]
fn a_rate_that_cannot_be_saved_is_said_to_be_in_force() {
    guest("--warp", || {
        shell("mount -t tmpfs -o size=4k none /etc/default; head -c 4096 /dev/zero >/etc/default/filler")
            .ok();
        adjtimex("--rate 9 --save")
            .run()
            .fails("the clock now has 9 ppm, but that is not saved");
    });
}

#[test]
fn the_saved_rate_is_restored_at_boot_and_never_later() {
    let unit =
        include_str!("../../packaging/adjtimex-restore.service").replace("@PREFIX@", "/usr/local");
    guest("--warp", || {
        std::fs::write("/etc/systemd/system/adjtimex-restore.service", unit).unwrap();
        shell("install -D $A /usr/local/bin/adjtimex; cd /etc/systemd/system; mkdir -p sysinit.target.wants; ln -s ../adjtimex-restore.service sysinit.target.wants").ok();
        boot(
            "/usr/local/bin/adjtimex --rate 7 --save; /usr/local/bin/adjtimex --rate 3; systemctl isolate multi-user.target; systemctl start adjtimex-restore",
        );
        assert_eq!(kernel_rate(), 3.0);
        boot("true");
        assert_eq!(kernel_rate(), 7.0);
    });
}

#[test]
fn status_names_no_cause_that_it_does_not_know() {
    guest("--warp", || {
        let status = || adjtimex("status").ok().out;
        adjtimex("--save --rate").arg("15 s per hour fast").ok();
        assert!(status().contains("the rate saved in") && !status().contains("--rate 0"));

        let as_daemon = |name: &str, script: &str| {
            shell(&format!(
                "cp /bin/sleep {name}; ./{name} 100 & sleep 1; {script}; kill $!"
            ))
            .ok()
            .out
        };
        let slewing = as_daemon("chronyd", "date -s +1hour; adjtimex -t 9167; $A status");
        assert!(
            slewing.contains("slewing an offset away") && !slewing.contains("zone"),
            "{slewing}"
        );
        assert_has(&as_daemon("htpdate", "$A status"), &["htpdate["]);

        reset_clock();
        // The guest's busybox has no ntpd. This has its name, and does what it does: it feeds the
        // PLL, and no more.
        let busybox = "cp /bin/bash busybox; (exec -a busybox ./busybox ntpd) & \
               $A status --wait 600s; echo waited $?; $A status --check; kill %1";
        std::fs::write(
            "ntpd",
            "while :; do adjtimex -S 1 -T 4 -o 3000; sleep 30; done",
        )
        .unwrap();
        assert_has(
            &shell(busybox).ok().out,
            &["waited 0", "busybox ntpd never sets maxerror"],
        );

        shell("date -s '2027-08-31 12:00'; adjtimex -S 16 -m 0").ok();
        assert_has(
            &adjtimex("status --check").ok().out,
            &["CLOCK OK", "behind this clock", "unusual date"],
        );
        let wrong = adjtimex("status --check --nonsense").run();
        assert!(
            wrong.code == Some(3) && wrong.out.starts_with("CLOCK UNKNOWN: unexpected argument"),
            "{wrong:?}"
        );
    });
}

#[test]
fn a_second_is_deleted_after_one_was_inserted() {
    guest("--warp", || {
        let leap = |day: &str, what: &str| {
            shell(&format!("date -s '{day} 23:59:50'; $A --leap {what}")).ok();
            let before = clock_ahead();
            shell("sleep 15").ok();
            clock_ahead() - before
        };
        assert_near(leap("2027-06-30", "insert"), -1.0, 0.01);
        assert_near(leap("2027-12-31", "delete"), 1.0, 0.01);
    });
}
