//! The other targets, each on a kernel of its architecture. This test program cannot run there, so
//! each test sends a script, and judges what it prints.

use crate::*;
use std::path::PathBuf;
use std::sync::OnceLock;

struct Port {
    triple: &'static str,
    arch: &'static str,
    /// The compiler's flags for each size of `time_t`.
    time_sizes: &'static [&'static str],
    staged: OnceLock<PathBuf>,
}

const fn port(
    triple: &'static str,
    arch: &'static str,
    time_sizes: &'static [&'static str],
) -> Port {
    Port {
        triple,
        arch,
        time_sizes,
        staged: OnceLock::new(),
    }
}

const BOTH_SIZES: &[&str] = &["", "-D_TIME_BITS=64 -D_FILE_OFFSET_BITS=64"];
static AARCH64: Port = port("aarch64-unknown-linux-gnu", "arm64", &[""]);
static ARMHF: Port = port("armv7-unknown-linux-gnueabihf", "armhf", BOTH_SIZES);
static I686: Port = port("i686-unknown-linux-gnu", "i386", BOTH_SIZES);
static MUSL: Port = port("x86_64-unknown-linux-musl", "amd64", &[""]);

impl Port {
    fn cross(&self, arguments: &str) -> std::process::Command {
        let mut cross = command(source("tests/tools/cross"));
        cross.within(3600);
        cross
            .current_dir(ROOT)
            .arg(self.triple)
            .args(arguments.split_whitespace());
        cross
    }

    /// The program and the libraries, and beside them a directory of C tests for each size of
    /// `time_t`.
    fn staged(&self) -> &PathBuf {
        self.staged.get_or_init(|| {
            let target = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("cross");
            let [debug, release, staged] =
                ["debug", "release", "staged"].map(|name| target.join(self.triple).join(name));
            // The libraries are built as they ship. The program is not optimized, which saves
            // minutes for each target and makes it stop at an overflow.
            for part in ["--release -p libadjtimex -p libadjtimex-dry-run -p libadjtimex-test", "--features cli --bin adjtimex"] {
                self.cross(&format!("build --locked --no-default-features {part} --target-dir"))
                    .arg(&target)
                    .envs([("CARGO_INCREMENTAL", "0"), ("CARGO_PROFILE_DEV_DEBUG", "false")])
                    .ok();
            }
            std::fs::create_dir_all(&staged).unwrap();
            std::fs::copy(debug.join("adjtimex"), staged.join("adjtimex")).unwrap();
            for name in ["libadjtimex.so.1", "libadjtimex_dry_run.so", "libadjtimex_test.so"] {
                std::fs::copy(release.join(name), staged.join(name)).unwrap();
            }
            let shared = format!("{0}/libadjtimex.so.1 -Wl,-rpath,{0}", staged.display());
            let archive = release.join("libadjtimex.a").display().to_string();
            let linked = [
                ("api", &*archive),
                ("drift", &shared),
                ("rtc", &shared),
                ("differential", &shared),
                ("raw_calls", "-static"),
            ];
            let plain = ["libc_calls", "faults", "sinks", "simulated", "passing_time", "unharmed", "random_waits"].map(|name| (name, ""));
            for (index, flags) in self.time_sizes.iter().enumerate() {
                let directory = staged.join(format!("c{index}"));
                std::fs::create_dir_all(&directory).unwrap();
                for (name, link) in linked.iter().chain(&plain) {
                    // The raw calls are the same with either size.
                    let flags = if *name == "raw_calls" { "" } else { flags };
                    self.cross(&format!(
                        "cc -Wall -Wextra -Werror -O1 -pthread -I include {flags} c-tests/{name}.c {link} -o"
                    ))
                    .arg(directory.join(name))
                    .ok();
                }
            }
            staged
        })
    }

    /// Runs `script` in an empty directory, with our program as `$A` and the library as `$LIB`.
    #[track_caller]
    fn run(&self, options: &str, script: &str) -> Ran {
        let staged = self.staged().display();
        let start = format!(
            "set -eE; trap 'echo \"failed: $BASH_COMMAND\" >&2' ERR; A={staged}/adjtimex LIB={staged}/libadjtimex.so.1; cd $(mktemp -d)"
        );
        command(source("tests/tools/guest"))
            .within(3600)
            .args([
                "--timeout",
                "1200",
                "--arch",
                self.arch,
                "--copy",
                &staged.to_string(),
            ])
            .args(options.split_whitespace())
            .args(["bash", "-c", &format!("{start}\n{script}")])
            .ok()
    }

    /// The same once for each size of `time_t`, with the C tests in `$C`.
    #[track_caller]
    fn run_c(&self, options: &str, script: &str, judge: impl Fn(Ran)) {
        for index in 0..self.time_sizes.len() {
            judge(self.run(
                options,
                &format!("C={}/c{index}\n{script}", self.staged().display()),
            ));
        }
    }
}

fn in_log(ran: &Ran) -> Vec<serde_json::Value> {
    records(file_with(&ran.out))
}

fn answers_as_its_libc(port: &Port) {
    let script = include_str!("../scripts/port-like-libc.sh");
    port.run_c("--warp", script, |ran| {
        println!("{}: {}", port.triple, ran.err.trim());
        let set = in_log(&ran)
            .into_iter()
            .find_map(|record| record["request"]["time_ns"].as_i64());
        assert!(
            set >= Some(i64::from(i32::MAX) * 1_000_000_000),
            "{}",
            ran.out
        );
    });
}

fn passes_the_c_tests(port: &Port) {
    let script = "exec >&2; $C/api; $C/drift; $C/rtc; ADJTIMEX_DRY_RUN=1 LD_PRELOAD=$LIB $C/libc_calls
        for case in reads waits cancellation packets killed_writers clocks_of_deadlines; do $A run --dry-run --log= $C/simulated $case; done";
    port.run_c("--warp", script, drop);
}

fn runs_in_simulated_time(port: &Port) {
    let script = "export FEW_ROUNDS=1; TEST=$(dirname $A)/libadjtimex_test.so
        for program in $C/passing_time $C/unharmed; do for case in $($program); do
            echo $case >&2; EXACT=1 LD_PRELOAD=$TEST $program $case >&2
        done; done
        for case in $($C/unharmed); do echo dry $case >&2; $A run --dry-run --log= $C/unharmed $case >&2; done
        LD_PRELOAD=$TEST $C/random_waits 1 20 separate; echo next
        $A run --dry-run --log= $C/random_waits 1 20; echo next
        $C/random_waits 1 20";
    port.run_c("--warp", script, |ran| {
        let [on_test_library, in_dry_run, real] = Vec::from_iter(ran.out.split("next\n"))[..]
        else {
            panic!("{ran:?}")
        };
        assert!(assert_same_events(real, on_test_library, "the test library") > 10);
        assert_eq!(assert_same_events(real, in_dry_run, "a dry run"), 20);
    });
}

fn survives_faults(port: &Port) {
    let faults = [
        ("reused_descriptors", 4),
        ("threads_and_forks", 5000),
        ("rotation", 1),
        ("planted_symlink", 1),
        ("fifo", 1),
        ("jail", 1),
        ("sandbox", 4),
        ("faults_in_a_flood", 2120),
        ("size_limit", 2),
        ("dropped_privileges", 0),
    ];
    let mut script =
        "inject() { cd $(mktemp -d); env LD_PRELOAD=$LIB ADJTIMEX_LOG=log \"$@\" >&2; }\n"
            .to_owned();
    for (fault, _) in &faults {
        script += &format!("inject $C/faults {fault}; echo {fault}=$(cat log | wc -l)\n");
    }
    script += "exec >&2; inject $C/faults signal_handlers
        for pipe in stderr_pipe stderr_socket; do inject ADJTIMEX_LOG=stderr ADJTIMEX_LOG_FORMAT=json $C/faults $pipe; done";
    if port.time_sizes.len() > 1 {
        script += "; inject $C/faults old_kernel";
    }
    port.run_c("--warp", &script, |ran| {
        let lines = fields(&ran.out);
        for (fault, count) in &faults {
            assert_eq!(lines[*fault], *count, "{fault}: {ran:?}");
        }
    });
}

fn waits_for_no_sink(port: &Port) {
    let script = "for kind in terminal pipe socket fifo file; do for state in stalled closed; do
            cd $(mktemp -d); LD_PRELOAD=$LIB ADJTIMEX_DRY_RUN=1 $C/sinks $kind $state dropped >&2
        done; done";
    port.run_c("--warp", script, drop);
}

/// Also after 2038, with a log beyond 2 GB, which this machine then reads.
fn guards_hold_and_the_log_travels(port: &Port) {
    let script = include_str!("../scripts/port-guards.sh");
    let ran = port.run(
        "--warp --rtc 2026-12-01T00:00:00",
        &format!("C={}/c0\n{script}", port.staged().display()),
    );
    let log = in_log(&ran);
    assert_eq!(
        [&log[0]["after"]["rate_ppm"], &log[1]["request"]["step_ns"]],
        [1944, -20_000_000_000i64]
    );
    assert!(
        log[0]["time"].as_str().unwrap().starts_with("2039-"),
        "{}",
        log[0]
    );
    assert_has(
        &adjtimex("report -").feed(&ran.out).ok().out,
        &["adjtimex", "-20 s"],
    );
}

macro_rules! on_each_port {
    ($($module:ident: $port:ident),*) => {$(
        mod $module {
            on_each_port!($port; answers_as_its_libc passes_the_c_tests runs_in_simulated_time survives_faults guards_hold_and_the_log_travels);

            #[test]
            #[ignore = "takes minutes on an emulated processor"]
            fn waits_for_no_sink() {
                super::waits_for_no_sink(&super::$port);
            }
        }
    )*};
    ($port:ident; $($test:ident)*) => {$(
        #[test]
        fn $test() {
            super::$test(&super::$port);
        }
    )*};
}

on_each_port!(aarch64: AARCH64, armhf: ARMHF, i686: I686, musl: MUSL);

/// Its server is a second chronyd, which leaves the clock alone.
#[test]
fn chronyd_lives_under_its_filter_on_arm() {
    let script = include_str!("../scripts/port-chronyd.sh");
    for port in [&AARCH64, &ARMHF] {
        let log = in_log(&port.run("--warp", script));
        let step = log.iter().find_map(|record| {
            record["request"]["step_ns"]
                .as_f64()
                .filter(|step| *step != 0.0)
        });
        assert_near(step, 5e9, 1e8);
        assert!(
            log.len() > 20 && log.last().unwrap()["uid"] == 101,
            "{log:?}"
        );
    }
}

#[test]
fn trace_names_writers_on_aarch64_with_btf_and_without() {
    let script = "
        $A trace --log log --duration 20s 2>said &
        until grep -q watching said; do kill -0 $!; sleep 0.1; done
        date -s '+20 seconds' >&2; $A --rate 5; wait $!; cat log";
    for start in ["", "mount -t tmpfs none /sys/kernel/btf"] {
        let log = in_log(&AARCH64.run("--warp", &format!("{start}\n{script}")));
        assert_eq!(
            [&log[0]["program"], &log[1]["program"]],
            ["date", "adjtimex"]
        );
        assert_eq!(log[1]["after"]["rate_ppm"], 5);
        assert!(
            !start.is_empty() || log[0]["parent"] == "bash",
            "{}",
            log[0]
        );
    }
}

#[test]
fn trace_says_that_it_cannot_run_on_a_32_bit_kernel() {
    for port in [&ARMHF, &I686] {
        assert_has(
            &port.run("", "! $A trace").err,
            &["needs a kernel for x86_64 or aarch64", "status --follow"],
        );
    }
}

#[test]
fn a_musl_launcher_judges_commands_by_its_own_library() {
    let script = format!(
        "$A run {}/c0/libc_calls none; echo then >&2; $A run true || true",
        MUSL.staged().display()
    );
    let said = MUSL.run("", &script).err;
    let (of_musl, of_glibc) = said.split_once("then\n").unwrap();
    assert!(!of_musl.contains("warning"), "{of_musl}");
    assert_has(of_glibc, &["uses glibc and not musl"]);
}
