//! Our program beside Debian's adjtimex 1.29.

use crate::*;

#[test]
fn command_lines_leave_the_same_state_and_output() {
    guest("--warp", || {
        let lines = [
            "-p",
            "--print",
            "-pV",
            "-tick 10001 -frequency -65536",
            "-t10002 -f-65536 -p",
            "-pt 10005",
            "-tick=9999 -freq 77 -pr",
            "--tic 9000 --fr=+65536 --p",
            "-t 010001 -t 10003 -p",
            "-f 40000000 -p",
            "-f ' 12' -p",
            "-f 140737488356",
            "--print --tick 0",
            "-t 11001 -f 5",
            "-S 1 -o 1000 -p",
            "-S 1 -o -700000 -p",
            "-o 1000 -p",
            "-S 8193 -p",
            "-S 16 -m 5 -p",
            "-T 2 -p",
            "--tim 9 -p",
            "-m 99000000 -e -5 -p",
            "--maxerr 5 --e 6 -p",
            "-s 4000 -p",
            "-si -4000",
            "-R",
            "-u",
            "-R -S 0 -m 5 -p",
            "-res -t 10001",
            "-st 65 -p",
            "--f 1",
            "-ti 1",
            "-t=10001",
            "--ver",
            "-c0",
            "-i 1 -c",
            "-c -p",
            "-a -f 0",
            "--compare=x",
            "--bogus",
            "-t",
            "-p=1",
        ];
        for setup in ["modes=0", "modes=STATUS|NANO status=PLL|UNSYNC"] {
            for line in lines {
                let [theirs, ours] = ["adjtimex", "$A"].map(|program| {
                    reset_clock();
                    kernel(&["settime_by=0", setup]);
                    let ran = shell(&format!("{program} {line}")).run();
                    let mut states = [kernel(&["modes=0"]), kernel(&["modes=OFFSET_SS_READ"])];
                    states
                        .iter_mut()
                        .for_each(|state| state.retain(|name, _| !name.ends_with("sec")));
                    let shape = |line: &str| {
                        line.split(char::is_numeric)
                            .filter(|part| !part.is_empty())
                            .collect::<Vec<_>>()
                            .join("N")
                    };
                    let out: Vec<_> = ran
                        .out
                        .lines()
                        .map(|line| {
                            if line.contains("raw time") {
                                shape(line)
                            } else {
                                line.to_owned()
                            }
                        })
                        .collect();
                    (ran.code, out, states)
                });
                assert_eq!(ours, theirs, "{line} after {setup}");
            }
        }
        println!(
            "measured: {} command lines alike, in both units",
            lines.len()
        );
    });
}

#[test]
fn debians_scripts_work_with_our_program() {
    guest("--warp --hpet", || {
        let truth = adjtimex("-c2 -i 300 --json").run().json()["error_ppm"]
            .as_f64()
            .unwrap();
        // An RTC that loses 8.64 s a day is 100 ppm slow.
        shell("cp $A /usr/sbin/adjtimex; mkdir /etc/default; echo \"8.64 $(date +%s) 0\" >/etc/adjtime; adjtimex -t 10020; adjtimexconfig").ok();
        assert_near(kernel_rate(), 100.01 - truth, 0.05);
        let installed = kernel(&["modes=0"]);
        assert_has(
            &read("/etc/default/adjtimex"),
            &[&format!(
                "TICK={}\nFREQ={}\n",
                installed["tick"], installed["freq"]
            )],
        );
        reset_clock();
        shell(". /etc/default/adjtimex; /sbin/adjtimex -tick \"$TICK\" -frequency \"$FREQ\"").ok();
        assert_near(kernel_rate(), 100.01 - truth, 0.05);
    });
}

#[test]
fn new_options_reach_the_kernel() {
    guest("--warp", || {
        for (flag, nano) in [("--micro", 0), ("--nano", 0x2000)] {
            reset_clock();
            let start = kernel(&["settime_by=0", "modes=0"])["sec"];
            for line in [
                flag,
                "--step -100s",
                "--rate -8.64s/day",
                "--tai 37",
                "-S PLL,FREQHOLD -o -20ms -m 1.5s",
            ] {
                assert_eq!(adjtimex(line).ok().err, "");
            }
            let state = kernel(&["modes=0"]);
            assert_eq!(
                [
                    state["sec"],
                    state["tai"],
                    state["status"],
                    state["maxerror"]
                ],
                [start - 100, 37, 0x81 | nano, 1_500_000]
            );
            assert_eq!(
                (state["offset"], kernel_rate()),
                (if nano == 0 { -20_000 } else { -20_000_000 }, -100.0)
            );
        }
        adjtimex("--dry-run --rate 5 --step 1h").ok();
        assert_eq!(kernel_rate(), -100.0);
    });
}
