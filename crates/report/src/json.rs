//! The report for programs.

use crate::input::Report;
use crate::verdict::Verdict;
use crate::watched::{End, SilenceKind};
use crate::writers::Writer;
use adjtimex::Nanos;
use adjtimex_cli_support::console::Outcome;
use adjtimex_cli_support::time::timestamp;
use serde_json::{Value, json};
use std::io::Write;

fn nanoseconds(span: Nanos) -> Value {
    json!(serde_json::Number::from_i128(span.as_nanos()))
}

/// Adds the keys that name the author of a step or a slew.
fn with_author(mut item: Value, author: &Writer) -> Value {
    let identity = &author.identity;
    item["program"] = json!(identity.program);
    item["pid"] = json!(identity.pid);
    item["host"] = json!(identity.place.host);
    item["clock"] = json!(identity.place.clock);
    item["dry_run"] = json!(identity.dry_run);
    item["uid"] = json!(author.uid);
    item["login_uid"] = json!(author.login_uid);
    item["command"] = json!(author.command);
    item["parent"] = json!(author.parent);
    item["run_by"] = json!(author.run_by);
    item["service"] = json!(author.service);
    item
}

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
        r#","damaged":{},"moved_ns":{},"refusals":{},"verdict":"{}","reason":{}"#,
        report.skipped.damage.0,
        nanoseconds(verdict.moved),
        summary.refusals,
        verdict.health.name().to_lowercase(),
        json!(verdict.words)
    )?;
    let mut watched = summary.watches.inside().map(|watch| {
        json!({
            "host": watch.host,
            "boot": watch.boot,
            "first": timestamp(watch.first.time),
            "last": timestamp(watch.last.time),
            "end": match watch.end { End::Logged => "logged", End::NotYet => "not_yet", End::Unknown => "unknown" },
        })
    });
    let mut unexplained = summary.jumps.iter().map(|jump| {
        json!({
            "step_ns": nanoseconds(jump.size),
            "after": timestamp(jump.after.time),
            "before": timestamp(jump.before.time),
            "host": jump.host,
            "boot": jump.boot,
        })
    });
    let mut unwatched = summary.watches.silences.iter().map(|silence| {
        let last = match silence.kind {
            SilenceKind::Until(end) => Some(timestamp(end)),
            _ => None,
        };
        json!({ "host": silence.host, "first": timestamp(silence.from), "last": last })
    });
    let mut resumes = summary.watches.resumes.iter().map(|resume| {
        json!({
            "host": resume.host,
            "time": timestamp(resume.time),
            "suspended_ns": nanoseconds(resume.slept),
        })
    });
    let mut slews = summary.slews.all.iter().map(|slew| {
        let item = json!({
            "first": timestamp(slew.start),
            "last": timestamp(slew.end),
            "slew_ns": nanoseconds(slew.size),
            "peak_ppm": slew.peak_ppm,
        });
        with_author(item, &slew.author)
    });
    let mut failed_steps = summary.failed_steps.iter().map(|failed| {
        let item = json!({
            "time": timestamp(failed.step.time),
            "step_ns": failed.step.size.map(nanoseconds),
            "result": failed.error,
        });
        with_author(item, summary.author_of(&failed.step))
    });
    let mut other_files = report
        .skipped
        .other_files
        .iter()
        .map(|(name, _)| json!(name));
    let programs = summary.programs().into_iter();
    let findings = summary.findings.iter();
    let lists: [(&str, &mut dyn Iterator<Item = Value>); 11] = [
        ("other_files", &mut other_files),
        ("watched", &mut watched),
        ("unwatched", &mut unwatched),
        ("resumes", &mut resumes),
        ("slews", &mut slews),
        ("failed_steps", &mut failed_steps),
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
    summary.steps.each(|step| -> Outcome {
        let item = json!({
            "time": timestamp(step.time),
            "step_ns": step.size.map(nanoseconds),
            "result_unknown": step.result_is_unknown,
            "leap_second": step.is_leap_second,
        });
        let item = with_author(item, summary.author_of(&step));
        Ok(write!(
            out,
            "{}{item}",
            std::mem::replace(&mut separator, ",")
        )?)
    })?;
    Ok(writeln!(out, "]}}")?)
}
