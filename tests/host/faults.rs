//! The host program comes first. `c-tests/faults.c` checks that it is unharmed; this checks the
//! log.

use crate::*;
use std::path::PathBuf;

struct Scene(tempfile::TempDir, Ran);

impl Scene {
    fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }
}

#[track_caller]
fn inject(fault: &str, settings: &str) -> Scene {
    let directory = tempfile::tempdir().unwrap();
    let ran = preloaded(
        c_program("faults", Link::Libc, ""),
        &format!("DRY_RUN=1 LOG=log {settings}"),
    )
    .arg(fault)
    .current_dir(&directory)
    .ok();
    Scene(directory, ran)
}

#[test]
fn closed_and_reused_descriptors() {
    assert_eq!(
        marks(inject("reused_descriptors", "").file("log")),
        [1, 2, 3, 4]
    );
    assert_eq!(
        inject("replaced_stderr", "LOG=stderr")
            .1
            .err
            .matches("adjtimex(")
            .count(),
        1
    );
}

#[test]
fn threads_and_processes_share_one_file() {
    let log = records(inject("threads_and_forks", "").file("log"));
    let distinct: std::collections::BTreeSet<_> = log
        .iter()
        .map(|record| (record["pid"].as_u64(), record["seq"].as_u64()))
        .collect();
    assert_eq!((log.len(), distinct.len()), (20 * 250, 20 * 250));
}

#[test]
fn signal_handlers() {
    let scene = inject("signal_handlers", "");
    assert_eq!(
        marks(scene.file("log")).len().to_string(),
        scene.1.out.trim()
    );
}

#[test]
fn rotation_by_renaming_truncating_and_deleting() {
    let scene = inject("rotation", "");
    assert_eq!(
        ["log.1", "log.2", "log.3", "log"].map(|name| marks(scene.file(name))),
        [[1], [2], [4], [5]]
    );
}

#[test]
fn a_symlink_planted_later() {
    let log = records(inject("planted_symlink", "").file("log"));
    assert_eq!((log.len(), &log[0]["lost"]), (1, &1.into()));
}

#[test]
fn a_file_that_can_grow_no_further() {
    let text = read(inject("size_limit", "").file("log"));
    let (torn, whole) = text.split_once('\n').unwrap();
    assert_eq!(
        (
            torn.len(),
            &serde_json::from_str::<serde_json::Value>(whole).unwrap()["lost"]
        ),
        (100, &3.into())
    );
}

#[test]
fn full_and_closed_pipes_and_sockets() {
    inject("stderr_pipe", "LOG=stderr LOG_FORMAT=json");
    inject("stderr_socket", "LOG=stderr LOG_FORMAT=json");
    let log = records(inject("fifo", "").file("log"));
    assert!(
        log.len() == 1 && log[0]["lost"].as_u64() > Some(2000),
        "{log:?}"
    );
}

#[test]
fn a_seccomp_filter_that_kills_and_no_heap() {
    assert_eq!(
        records(inject("sandbox", "LOG_READS=1 UNITS=nano MAX_STEP=99999d").file("log")).len(),
        5
    );
    let log = records(inject("sandbox", "").file("log"));
    assert!(codes(&log[1], "warning").len() >= 7, "{}", log[1]);
}

#[test]
fn eperm_names_the_capability_or_the_sandbox() {
    let log = records(inject("denied_reads", "DRY_RUN= LOG_READS=1").file("log"));
    assert_eq!(
        [codes(&log[0], "error"), codes(&log[1], "error")],
        [["needs_cap_sys_time"], ["sandboxed"]]
    );
}

#[test]
fn rotation_in_a_flood_loses_no_record() {
    let scene = inject("rotation_in_a_flood", "");
    let old = marks(scene.file("log.1"));
    let new = marks(scene.file("log"));
    assert!(new.contains(&3001) && old.into_iter().chain(new).eq(1..=3001));
}

#[test]
fn a_flood_still_notices_a_reused_descriptor_and_a_new_size_limit() {
    assert_eq!(
        marks(inject("faults_in_a_flood", "").file("log")),
        [1; 2120]
    );
}

#[test]
fn a_child_goes_on_whatever_the_parents_threads_were_doing() {
    inject("busy_fork", "LOG=");
}

#[test]
fn a_log_that_is_out_of_reach_for_good_is_told_once() {
    let said = inject("closed_and_dropped", "").1.err;
    assert_has(
        &said,
        &["records are lost: cannot write to /", "permission denied"],
    );
    assert_eq!(said.lines().count(), 1);
}

#[test]
fn no_sink_in_any_state_harms_the_host() {
    try_every_sink(&c_program("sinks", Link::Libc, ""));
}
