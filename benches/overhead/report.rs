//! `report` on long logs.

use crate::row;
use adjtimex_test_support::*;
use std::io::{BufWriter, Write};
use std::process::{Command, Stdio};
use std::time::Instant;

/// Repeats a real log's records of chronyd, at these seconds. It stops if nobody reads on.
fn write_records(out: impl Write, seconds: impl Iterator<Item = i64>) -> std::io::Result<()> {
    let sample = records(source("tests/data/audit-v1.jsonl"))
        .into_iter()
        .filter(|record| record["program"] == "chronyd");
    let tails: Vec<_> = sample
        .skip(8)
        .map(|record| {
            record
                .to_string()
                .split_once(",\"host\"")
                .unwrap()
                .1
                .to_owned()
        })
        .collect();
    let mut out = BufWriter::new(out);
    for (second, tail) in seconds.zip(tails.iter().cycle()) {
        let time = jiff::Timestamp::from_second(1_800_000_000 + second).unwrap();
        writeln!(
            out,
            "{{\"v\":1,\"time\":\"{time:.6}\",\"boottime_ns\":{second}000000000,\"host\"{tail}"
        )?;
    }
    out.flush()
}

pub fn report() {
    write_records(std::fs::File::create("million").unwrap(), 1..=1_000_000).unwrap();
    let seconds = |command: &mut Command| {
        let start = Instant::now();
        assert!(
            command
                .arg("million")
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .status()
                .unwrap()
                .success()
        );
        start.elapsed().as_secs_f64()
    };
    row(
        "report on a million records / jq -c .request",
        seconds(&mut adjtimex("report")),
        seconds(command("jq").args(["-c", ".request"])),
        "s",
    );
    // chronyd writes two million records a year.
    for (millions, in_order) in [(1, true), (20, true), (2, false), (20, false)] {
        let mut report = command("time");
        report
            .args(["-qo", "cost", "-f", "%e s, %M KB, exit %x"])
            .arg(program());
        report
            .args(["report", "--plot", "plot.svg"])
            .stdin(Stdio::piped())
            .stdout(Stdio::null());
        let mut report = report.spawn().unwrap();
        let count = millions * 1_000_000;
        let seconds = (1..=count).map(|second| if in_order { second } else { count + 1 - second });
        let _ = write_records(report.stdin.take().unwrap(), seconds);
        report.wait().unwrap();
        let order = if in_order { "in order" } else { "backwards" };
        print!(
            "report --plot on {millions} million records {order}, from a pipe: {}",
            read("cost")
        );
    }
}
