//! What the library takes from its host: stack, descriptors and memory.

use crate::*;

fn footprint(case: &str, settings: &str) -> (i64, tempfile::TempDir) {
    let directory = tempfile::tempdir().unwrap();
    // Binding lazily, the loader would save the vector registers on the stack, as it does for any
    // function.
    let program = c_program("footprint", Link::Libc, "-Wl,-z,now");
    let ran = preloaded(program, settings)
        .arg(case)
        .current_dir(&directory)
        .ok();
    (ran.out.trim().parse().unwrap_or_default(), directory)
}

#[test]
fn a_call_takes_at_most_8_kb_of_stack() {
    let mut most = 0;
    for log in [
        "LOG=",
        "LOG=log",
        "LOG=stderr",
        "LOG=/missing/log",
        "LOG=/dev/full LOG_FORMAT=text",
    ] {
        for others in [
            "",
            "DRY_RUN=1",
            "DRY_RUN=1 UNITS=nano",
            "STRICT=1 MAX_STEP=1s MAX_RATE=1ppm",
            "MAX_STEP=x",
        ] {
            for case in ["stack_use", "stack_use_on_the_test_clock"] {
                let (bytes, _) = footprint(case, &format!("{log} LOG_READS=1 {others}"));
                assert!(
                    (1..=8192).contains(&bytes),
                    "{case}: {bytes} bytes with {log} {others}"
                );
                most = most.max(bytes);
            }
        }
    }
    println!("measured: a call takes at most {most} bytes of stack");
}

#[test]
fn the_log_takes_no_low_descriptor() {
    let (_, directory) = footprint("low_descriptors", "DRY_RUN=1 LOG=log");
    assert_eq!(records(directory.path().join("log")).len(), 3);
    let script = adjtimex("run --log log -- sh -c")
        .arg("echo hello >&3")
        .current_dir(&directory)
        .run();
    assert!(script.code != Some(0) && !read(directory.path().join("log")).contains("hello"));
}

#[test]
fn a_vfork_leaves_its_parents_pid_and_count_alone() {
    let (pid, directory) = footprint("vforks", "DRY_RUN=1 LOG=log");
    let (own, others): (Vec<_>, Vec<_>) = records(directory.path().join("log"))
        .into_iter()
        .partition(|record| record["pid"] == pid);
    assert_eq!([own.len(), others.len()], [20, 20]);
    assert!(
        own.iter()
            .zip(1..)
            .all(|(record, seq)| record["seq"] == seq)
    );
    assert!(others.iter().all(|record| record["seq"] == 1));
}

#[test]
fn no_clock_log_aborts_its_reader() {
    let review = |content: String| {
        let log = file_with(content);
        let script = "ulimit -d 20000; exec $0 --review $1";
        command("sh")
            .args(["-c", script])
            .arg(program())
            .arg(log.path())
            .run()
    };
    review("1\n".repeat(2_000_000)).fails("the next 1999000 lines are skipped too");
    review("x".repeat(30_000_000)).fails("is not a clock log");
    let entry =
        |second| format!("2026-01-01 00:00 {second}.0 0.1 {second}.0 10000 0 y {second}.0 y\n");
    review((1_800_000_000..1_800_200_000).map(entry).collect()).fails("memory");
}
