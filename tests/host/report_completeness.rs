//! `adjtimex report` hides nothing.

use crate::report::{record, report};
use crate::*;
use serde_json::{Value, json};

#[test]
fn every_step_is_listed_and_the_largest_stay() {
    let step = |second, request: Value| record("date", 2, second, json!({ "request": request }));
    let mut lines: Vec<_> = (0..40)
        .map(|second| step(second, json!({ "step_ns": 1_000_000 })))
        .collect();
    lines[17] = step(17, json!({ "step_ns": -20_000_000_000i64 }));
    lines[22] = record(
        "hwclock",
        3,
        22,
        json!({ "clock": "/dev/rtc0", "request": { "time_ns": 5 } }),
    );
    let leap =
        json!({ "reason": "leap_second", "request": { "time_ns": 1_800_000_022_000_000_000i64 } });
    lines[23] = record("kernel", 0, 23, leap);
    let steps = report(&lines, "")["steps"].take();
    assert_eq!(steps.as_array().unwrap().len(), 40);
    assert_eq!(
        [&steps[22]["step_ns"], &steps[23]["step_ns"]],
        [&Value::Null, &json!(-1_000_000_000)]
    );
    let text = adjtimex("report").feed(&lines.concat()).ok().out;
    assert_has(
        &text,
        &[
            "-20 s by date",
            "size unknown, by hwclock[3] on /dev/rtc0",
            "-1 s by kernel",
            " more, ",
        ],
    );
}

#[test]
fn a_gap_in_the_count_is_told_unless_its_writer_has_told_it() {
    let missing = |seqs: &[u64], more: Value| {
        let line = |(seq, second): (&u64, i64)| {
            let mut keys = if second == 2 { more.clone() } else { json!({}) };
            keys["seq"] = json!(seq);
            record("chronyd", 1, second, keys)
        };
        let lines: Vec<_> = seqs.iter().zip(0..).map(line).collect();
        (
            report(&lines, "")["missing"].as_u64().unwrap(),
            adjtimex("report").feed(&lines.concat()).ok().out,
        )
    };
    let (count, text) = missing(&[1, 2, 8, 9], json!({}));
    assert!(count == 5 && text.contains("5 records missing"), "{text}");
    assert_eq!(missing(&[1, 2, 8, 9], json!({ "lost": 5 })).0, 0);
    assert_eq!(
        missing(&[40, 41, 1, 42], json!({ "supervised": true })).0,
        0
    );
    assert_eq!(
        missing(&[70, 71, 1, 2], json!({})).0,
        0,
        "a rotated log, and then a new process"
    );
    assert_eq!(missing(&[2, 1, 4, 3], json!({})).0, 0, "threads that race");
}

#[test]
fn one_rule_finds_a_record_in_any_wrapper() {
    let line = record("chronyd", 1, 1, json!({ "host": "own", "boot": "" }));
    let cell = format!("\"{}\"", line.trim().replace('"', "\"\""));
    for wrapped in [
        json!({ "message": line, "host": { "name": "web1" } }).to_string(),
        json!({ "labels": { "job": "{a}" }, "line": line }).to_string(),
        json!({ "streams": [{ "values": [["1", json!({ "log": line }).to_string()]] }] })
            .to_string(),
        format!("\u{feff}Time,Line,Level\r\n2026-12-21,{cell},\"info\"\r\n"),
        format!("Time;Line\n2026-12-21;{cell}\n"),
        format!("Time\tLine\n2026-12-21\t{cell}\n"),
        format!("Mon Dec 21 16:29:12 2026 daemon.info adjtimex[153]: {line}"),
    ] {
        let report = report(std::slice::from_ref(&wrapped), "");
        assert_eq!(
            [&report["records"], &report["skipped"]],
            [1, 0],
            "{wrapped}"
        );
        assert_eq!(report["writers"][0]["host"], "own");
    }
}

#[test]
fn a_truncated_file_gives_what_its_packer_gives() {
    let lines: String = (0..4000)
        .map(|second| record("chronyd", 1, second, json!({})))
        .collect();
    let plain = file_with(lines);
    for compressor in ["xz", "zstd"] {
        let cut = file_with("");
        let script = format!(
            "{compressor} -c $0 >$1; truncate -s $(($(stat -c %s $1) * 2 / 3)) $1; {compressor} -dc <$1 | wc -l"
        );
        let theirs: u64 = command("sh")
            .args(["-c", &script])
            .args([plain.path(), cut.path()])
            .ok()
            .out
            .trim()
            .parse()
            .unwrap();
        let ran = adjtimex("report --json")
            .arg(cut.path())
            .run()
            .fails("is cut short or damaged");
        let ours = serde_json::from_str::<Value>(&ran.out).unwrap()["records"]
            .as_u64()
            .unwrap();
        // Our xz decoder leaves the last 5 bytes, and here a record packs into fewer.
        assert!(
            theirs > 1000 && (theirs - 2..=theirs).contains(&ours),
            "{compressor}: {ours} of {theirs}"
        );
    }
}

#[test]
fn a_directory_that_cannot_take_the_sorting_is_named() {
    let reversed: String = (0..60_000)
        .rev()
        .map(|second| record("chronyd", 1, second, json!({})))
        .collect();
    let ran = adjtimex("report")
        .arg(file_with(reversed).path())
        .env("TMPDIR", "/missing")
        .run();
    ran.fails("cannot be kept in /missing for sorting: No such file");
}

#[test]
fn a_plot_marks_a_value_off_the_scale_and_ends_a_line_at_a_handover() {
    let rate = |program, pid, second, ppm| {
        record(
            program,
            pid,
            second,
            json!({ "after": { "rate_ppm": ppm } }),
        )
    };
    let mut lines: Vec<_> = (0..40)
        .map(|second| rate("chronyd", 1, second * 10, 30.0))
        .collect();
    lines[20] = rate("intruder", 2, 200, 5000.0);
    lines[21] = rate("chronyd", 1, 210, 9000.0);
    let directory = tempfile::tempdir().unwrap();
    adjtimex("report --plot plot.svg")
        .current_dir(&directory)
        .feed(&lines.concat())
        .ok();
    let svg = read(directory.path().join("plot.svg"));
    assert_has(
        &svg,
        &[
            ">+5000.0</text>",
            ">+9000.0</text>",
            "h-10z\" fill=\"#e69f00\"",
        ],
    );
    let in_legend = 1;
    assert_eq!(
        svg.matches("stroke=\"#0072b2\"").count(),
        in_legend + 2,
        "{svg}"
    );
}
