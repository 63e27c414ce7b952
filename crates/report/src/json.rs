//! The report for programs.

use crate::input::Report;
use crate::verdict::Verdict;
use crate::watched::End;
use crate::writers::WriterId;
use adjtimex_cli_support::console::Outcome;
use adjtimex_cli_support::time::timestamp;
use serde_json::{Value, json};
use std::io::Write;

/// Writes the report piece by piece, since the lists can be long.
pub fn write(out: &mut impl Write, report: &Report) -> Outcome {
    let summary = &report.summary;
    let [first, last] = [
        summary.period.map(|it| it.first),
        summary.period.map(|it| it.last),
    ]
    .map(|it| json!(it.map(timestamp)));
    write!(
        out,
        r#"{{"records":{},"skipped":{},"lost":{},"first":{first},"last":{last}"#,
        summary.records,
        report.skipped.line_count(),
        summary.lost
    )?;
    let unread = json!(
        report
            .skipped
            .files
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
    );
    write!(
        out,
        r#","missing":{},"repeats":{},"unread":{unread}"#,
        summary.missing(),
        report.repeats
    )?;
    let verdict = Verdict::of(report)?;
    write!(
        out,
        r#","refusals":{},"verdict":"{}","reason":{}"#,
        summary.refusals,
        verdict.level.name().to_lowercase(),
        json!(verdict.words)
    )?;
    let mut watched = summary.watches().map(|watch| {
        json!({
            "host": watch.host,
            "boot": watch.boot,
            "first": timestamp(watch.period.first),
            "last": timestamp(watch.period.last),
            "end": match watch.end { End::Logged => "logged", End::NotYet => "not_yet", End::Unknown => "unknown" },
        })
    });
    let mut unexplained = summary.jumps.iter().map(|jump| {
        json!({
            "step_ns": serde_json::Number::from_i128(jump.size.as_nanos()),
            "after": timestamp(jump.after),
            "before": timestamp(jump.before),
            "host": jump.host,
            "boot": jump.boot,
        })
    });
    let programs = summary.programs().into_iter();
    let findings = summary.findings.iter();
    let lists: [(&str, &mut dyn Iterator<Item = Value>); 6] = [
        ("watched", &mut watched),
        ("unexplained_steps", &mut unexplained),
        (
            "programs",
            &mut programs.map(|(program, processes)| {
                let mut item = program.json();
                item["processes"] = processes.into();
                item
            }),
        ),
        (
            "writers",
            &mut summary.writers().map(|writer| writer.json()),
        ),
        (
            "conflicts",
            &mut summary
                .conflicts()
                .into_iter()
                .map(|conflict| conflict.json()),
        ),
        (
            "findings",
            &mut findings.map(|(code, it)| {
                json!({
                    "code": code,
                    "severity": it.severity,
                    "count": it.count,
                    "example": it.example,
                })
            }),
        ),
    ];
    for (name, items) in lists {
        write!(out, r#","{name}":["#)?;
        items.enumerate().try_for_each(|(index, item)| {
            write!(out, "{}{item}", if index == 0 { "" } else { "," })
        })?;
        write!(out, "]")?;
    }
    write!(out, r#","steps":["#)?;
    let mut separator = "";
    summary.each_step(|step| -> Outcome {
        let WriterId {
            place,
            program,
            pid,
            dry_run,
            ..
        } = &step.author.identity;
        let item = json!({
            "time": timestamp(step.time),
            "step_ns": step.size.and_then(|size| serde_json::Number::from_i128(size.as_nanos())),
            "result_unknown": step.result_is_unknown,
            "program": program,
            "pid": pid,
            "host": place.host,
            "clock": place.clock,
            "dry_run": dry_run,
            "uid": step.author.uid,
            "login_uid": step.author.login_uid,
            "command": step.author.command,
            "parent": step.author.parent,
            "run_by": step.author.run_by,
            "service": step.author.service,
        });
        Ok(write!(
            out,
            "{}{item}",
            std::mem::replace(&mut separator, ",")
        )?)
    })?;
    Ok(writeln!(out, "]}}")?)
}
