//! `adjtimex report` reads logs as tools leave them.

use crate::report::{record, report};
use crate::*;
use serde_json::{Value, json};

#[test]
fn it_reads_what_syslog_and_the_journal_make_of_a_record() {
    let line = record("chronyd", 1, 10, json!({}));
    for (prefix, host) in [
        ("Dec 21 10:00:00 web1 adjtimex[1]: ", "web1"),
        (
            "2026-12-21T10:00:00.1+01:00 10.0.0.7 chronyd[1]: ",
            "10.0.0.7",
        ),
        ("Mon 2026-12-21 10:00:00 UTC web1 adjtimex[1]: ", "web1"),
        ("[  123.456] web1 adjtimex[1]: ", "web1"),
        ("<30>1 2026-12-21T10:00:00Z web1 adjtimex 1 - - ", "web1"),
        ("Dec 21 10:00:00 web1 daemon.info adjtimex[1]: ", "web1"),
        ("<30>Dec 21 10:00:00 adjtimex[1]: ", ""),
        ("\u{feff}", ""),
        ("{\"v\":1,\"time\":\"20", ""),
    ] {
        assert_eq!(
            report(&[format!("{prefix}{}\r\n\r\n", line.trim())], "")["writers"][0]["host"],
            host,
            "{prefix}"
        );
    }
    assert_eq!(
        report(
            &[json!({ "_HOSTNAME": "db", "MESSAGE": line }).to_string()],
            ""
        )["writers"][0]["host"],
        "db"
    );
}

#[test]
fn what_it_cannot_read_is_counted_and_named() {
    let good = record("chronyd", 1, 10, json!({}));
    let lines = [
        &good[..50],
        "stray words",
        "{\"v\":2,\"all\":\"new\"}",
        &"x".repeat(1_100_000),
        good.trim(),
    ]
    .join("\n");
    let ran = adjtimex("report --json -").feed(&lines);
    assert_has(
        &ran.err,
        &[
            "skipped 2 lines, the first at standard input:1",
            "input:3: in format version 2",
            "input:4: longer than 1 MB",
        ],
    );
    assert_eq!(ran.json()["skipped"], 4);
    let joined = report(
        &[
            good.replace('\n', "\r"),
            good[..50].to_owned(),
            good.trim().to_owned(),
            good.clone(),
        ],
        "",
    );
    assert_eq!(
        [&joined["records"], &joined["skipped"]],
        [1, 1],
        "and a repeat counts once"
    );
    adjtimex("report")
        .feed("not a log\n")
        .fails("skipped 1 line");
    adjtimex("report /nonexistent").run().fails("/nonexistent");
    adjtimex("report --since soon")
        .run()
        .fails("expected a time");
    assert_eq!(report(&[], "")["writers"], json!([]));
}

fn summary_after(script: &str) -> Ran {
    let directory = tempfile::tempdir().unwrap();
    std::fs::copy(
        source("tests/data/audit-v1.jsonl"),
        directory.path().join("log"),
    )
    .unwrap();
    let script = format!("report() {{ $0 report --json \"$@\"; }}; {script}");
    command("bash")
        .args(["-c", &script])
        .arg(program())
        .current_dir(&directory)
        .run()
}

#[test]
fn logs_as_tools_leave_them_give_the_clean_files_result() {
    let summary = |script: &str| {
        let mut summary = summary_after(script).json();
        summary["repeats"].take();
        summary
    };
    let clean = summary("report log");
    for script in [
        "tac log | report",
        "shuf --random-source=log log >mixed; report mixed",
        "report log log",
        "head -100 log >a; tail -100 log >b; report b a",
        "head -100 log | gzip >a; tail -n +101 log | gzip >>a; report <a",
        "mkdir -p all/old; split -l 1 log all/old/; gzip all/old/a*; report all",
        "mkdir all; for i in $(seq 1500); do sed -n $((i % 157 + 1))p log >all/$i; done; ulimit -n 256; report all/*",
        "{ echo '-- Boot 0123 --'; cat log; echo '-- No entries --'; } | report",
        "sed 's/$/#012\\r/' log | report",
    ] {
        assert_eq!(summary(script), clean, "{script}");
    }
    for compressor in ["xz", "zstd"] {
        let compressed = source("tests/data").join(format!("audit-v1.jsonl.{compressor}"));
        assert_eq!(
            summary(&format!("cat {0} {0} | report", compressed.display())),
            clean,
            "{compressor}"
        );
    }
}

#[test]
fn records_may_be_pretty_printed_or_wrapped_by_docker() {
    let path = source("tests/data/audit-v1.jsonl");
    let summary = |text: &str| report(&[text.to_owned()], "");
    let clean = summary(&read(&path));
    let log = records(&path);
    let docker = |record: &Value| {
        format!(
            "{}\n",
            json!({
                "log": format!("{record}\n"),
                "stream": "stderr",
                "time": "2026-12-21T10:00:00Z",
            })
        )
    };
    assert_eq!(summary(&log.iter().map(docker).collect::<String>()), clean);
    assert_eq!(
        summary(
            &log.iter()
                .map(|record| format!("{record:#}\n"))
                .collect::<String>()
        ),
        clean
    );
    assert_eq!(
        [
            summary(&format!("{:#}", json!(log))),
            summary(&json!(log).to_string())
        ],
        [clean.clone(), clean]
    );
}

#[test]
fn a_long_log_out_of_order_is_sorted_from_a_file_and_from_a_pipe() {
    let mut lines: Vec<_> = (0..21_000)
        .map(|second| record("chronyd", 1, second, json!({ "boot": "a" })))
        .collect();
    let clean = report(&lines, "");
    lines.rotate_left(500);
    assert_eq!(report(&lines, ""), clean);
    assert_eq!(
        adjtimex("report --json")
            .arg(file_with(lines.concat()).path())
            .run()
            .json(),
        clean
    );
}

#[test]
fn a_damaged_file_is_named_and_the_rest_is_read() {
    let ran = summary_after("gzip <log | head -c 1500 >cut.gz; report log cut.gz")
        .fails("cannot read cut.gz from line");
    assert_has(&ran.out, &["\"records\":157"]);
}

#[test]
fn the_text_format_is_named_and_gets_no_verdict() {
    let text = preloaded(ask_program(), "DRY_RUN=1 LOG=stderr")
        .arg("settime_by=5")
        .ok()
        .err;
    let ran = adjtimex("report").feed(&text).fails("--log-format json");
    assert!(
        !ran.out.contains("Conflicts") && !ran.err.contains("torn"),
        "{ran:?}"
    );
    assert!(
        !adjtimex("report")
            .feed("-- No entries --\n")
            .ok()
            .out
            .contains("Conflicts")
    );
}
