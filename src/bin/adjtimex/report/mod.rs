//! `adjtimex report`.

mod conflicts;
pub mod input;
mod record;
pub mod summary;
mod traces;
mod writers;

use crate::output::{BAD, BOLD, DOUBTFUL, Failure, Outcome, counted, say, shown};
use crate::outputs::{self, Kind};
use crate::time::{parse_time, timestamp, utc};
use adjtimex::{Error, Nanos, escaped};
use anstyle::Style;
use clap::Args;
use conflicts::Conflict;
use input::Input;
use serde_json::{Value, json};
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};
use summary::Report;
use writers::{Identity, MOST_WRITERS, Period};

#[derive(Args, Debug)]
pub struct Options {
    /// Audit logs in JSON, bare or as syslog and journalctl print them; - is standard input
    #[arg(value_name = "FILE", default_value = "-")]
    pub files: Vec<PathBuf>,
    /// Leave out records before this: 2026-12-21T10:00:00Z, a local "2026-12-21 10:00", or -2h
    #[arg(long, value_name = "TIME", value_parser = parse_time, allow_hyphen_values = true)]
    pub since: Option<Nanos>,
    /// Leave out records after this
    #[arg(long, value_name = "TIME", value_parser = parse_time, allow_hyphen_values = true)]
    pub until: Option<Nanos>,
    /// Draw rate and offset over time
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

pub fn show(options: &Options) -> Outcome {
    if options.since.zip(options.until).is_some_and(|(since, until)| since > until) {
        return Err(Error::invalid("--since is later than --until").into());
    }
    if let Some(plot) = &options.plot {
        let name = |path| if path == Path::new("-") { Path::new("/dev/stdin") } else { path };
        outputs::check(
            plot,
            Kind::Plot,
            &options.files.iter().map(PathBuf::as_path).map(name).collect::<Vec<_>>(),
        )?;
    }
    let inputs = options.files.iter().map(|path| open(path)).collect::<Result<_, _>>()?;
    let mut report = Report::new(summary::Options {
        since: options.since,
        until: options.until,
        plot: options.plot.is_some(),
    });
    input::read_all(inputs, &mut report)?;
    let skipped = &report.skipped;
    let newer =
        format!("in format version {}, newer than this program reads; upgrade it", skipped.newest_version);
    for (tally, why) in [
        (&skipped.foreign, "torn, or no audit record in JSON"),
        (&skipped.too_long, "longer than 1 MB"),
        (&skipped.newer, &newer),
    ] {
        if tally.count > 0 {
            say(format_args!(
                "skipped {}, the first at {}: {why}",
                counted(tally.count, "line"),
                tally.first
            ));
        }
    }
    if report.writers().any(|writer| writer.identity.pid.is_none()) {
        say(format_args!("beyond {MOST_WRITERS} processes, writers are merged by program"));
    }
    if let Some(path) = &options.plot {
        report.chart().save(path)?;
    }
    let mut out = BufWriter::new(anstream::stdout().lock());
    if options.json { write_json(&mut out, &report) } else { write_text(&mut out, &report) }?;
    out.flush()?;
    // An empty log is an answer; one of which nothing could be read is not.
    if report.records + report.out_of_range == 0 && skipped_lines(&report) > 0 {
        Err(Failure::Exit(1))
    } else {
        Ok(())
    }
}

fn open(path: &Path) -> Result<Input<'static>, adjtimex::Error> {
    if path == Path::new("-") {
        if io::stdin().is_terminal() {
            say("reading audit records from the terminal; name a file to read that");
        }
        return Input::new("standard input".to_owned(), io::stdin());
    }
    let name = shown(path).to_string();
    let file = File::open(path).map_err(|cause| Error::on_file("read", path, cause))?;
    Input::new(name, file)
}

fn skipped_lines(report: &Report) -> u64 {
    report.skipped.foreign.count + report.skipped.too_long.count + report.skipped.newer.count
}

fn during(period: Period) -> String {
    if utc(period.first) == utc(period.last) {
        format!("at {}", utc(period.first))
    } else {
        format!("from {} to {}", utc(period.first), utc(period.last))
    }
}

fn whereabouts(identity: &Identity) -> String {
    let (host, dry_run) = (&identity.place.host, if identity.dry_run { " (dry run)" } else { "" });
    format!(
        "{}{}{}{dry_run}",
        escaped(&identity.place.clock),
        if host.is_empty() { "" } else { " of " },
        escaped(host)
    )
}

fn write_text(out: &mut impl Write, report: &Report) -> Outcome {
    let (period, skipped) =
        (report.period.map(|it| format!(" {}", during(it))).unwrap_or_default(), skipped_lines(report));
    writeln!(
        out,
        "{}{period}; {} skipped, {} lost by their writers",
        counted(report.records, "record"),
        counted(skipped, "line"),
        report.lost
    )?;
    let heading = |out: &mut dyn Write, title: &str, count: usize| {
        writeln!(out, "\n{BOLD}{title}{BOLD:#}{}", if count == 0 { ": none" } else { "" })
    };

    heading(out, "Writers", report.writers().count())?;
    for writer in report.writers() {
        let failed = if writer.failed > 0 { format!(" ({} failed)", writer.failed) } else { String::new() };
        writeln!(out, "  {BOLD}{}{BOLD:#} on {}", writer.identity.name(), whereabouts(&writer.identity))?;
        writeln!(
            out,
            "    {}{failed} {}",
            counted(writer.writes, "write"),
            writer.period.map(during).unwrap_or_default()
        )?;
        if writer.failed < writer.writes {
            let rates = writer.rates.map(|(low, high)| format!("; rate {low:+.3} to {high:+.3} ppm"));
            writeln!(out, "    set {}{}", writer.sets().join(", "), rates.unwrap_or_default())?;
        }
    }

    heading(out, "Steps", report.step_count as usize)?;
    report.each_step(|step| -> Outcome {
        Ok(writeln!(
            out,
            "  {}  {:+} by {} on {}",
            utc(step.time),
            step.size,
            step.author.name(),
            whereabouts(step.author)
        )?)
    })?;

    heading(out, "Findings", report.findings.len())?;
    let mut findings: Vec<_> = report.findings.iter().collect();
    let weights = [("error", BAD), ("warning", DOUBTFUL)];
    let weight =
        |severity: &str| weights.iter().position(|(name, _)| *name == severity).unwrap_or(weights.len());
    findings.sort_by_key(|(_, group)| (weight(&group.severity), std::cmp::Reverse(group.count)));
    for (code, group) in findings {
        let style = weights.get(weight(&group.severity)).map_or(Style::new(), |(_, style)| *style);
        writeln!(
            out,
            "  {style}{} {}{style:#}, {}",
            escaped(&group.severity),
            escaped(code),
            counted(group.count, "time")
        )?;
        writeln!(out, "    {}", escaped(&group.example))?;
    }

    let conflicts = report.conflicts();
    heading(out, "Conflicts", conflicts.len())?;
    for Conflict { processes, period, outside, .. } in conflicts {
        let (names, period) = (processes.iter().map(|it| it.name()).collect::<Vec<_>>(), during(period));
        let place = processes.first().map(|it| whereabouts(it)).unwrap_or_default();
        match outside {
            None => {
                writeln!(out, "  {BAD}{}{BAD:#} steered {place} together\n    {period}", names.join(" and "))?
            }
            Some((count, example)) => {
                writeln!(
                    out,
                    "  {BAD}a writer outside the log{BAD:#} changed {place}, as seen by {}",
                    names.join(" and ")
                )?;
                writeln!(out, "    {} {period}; {}", counted(count, "time"), escaped(example))?;
            }
        }
    }
    Ok(())
}

/// Written piece by piece, since the lists can be long.
fn write_json(out: &mut impl Write, report: &Report) -> Outcome {
    let [first, last] = [report.period.map(|it| it.first), report.period.map(|it| it.last)]
        .map(|it| json!(it.map(timestamp)));
    write!(
        out,
        r#"{{"records":{},"skipped":{},"lost":{},"first":{first},"last":{last}"#,
        report.records,
        skipped_lines(report),
        report.lost
    )?;
    let findings = report.findings.iter();
    let lists: [(&str, &mut dyn Iterator<Item = Value>); 3] = [
        ("writers", &mut report.writers().map(|writer| writer.json())),
        ("conflicts", &mut report.conflicts().into_iter().map(|conflict| conflict.json())),
        ("findings", &mut findings.map(|(code, it)| json!({ "code": code, "severity": it.severity, "count": it.count, "example": it.example }))),
    ];
    for (name, items) in lists {
        write!(out, r#","{name}":["#)?;
        items
            .enumerate()
            .try_for_each(|(index, item)| write!(out, "{}{item}", if index == 0 { "" } else { "," }))?;
        write!(out, "]")?;
    }
    write!(out, r#","steps":["#)?;
    let mut separator = "";
    report.each_step(|step| -> Outcome {
        let Identity { place, program, pid, dry_run, .. } = step.author;
        let item = json!({
            "time": timestamp(step.time), "step_ns": serde_json::Number::from_i128(step.size.as_nanos()),
            "program": program, "pid": pid, "host": place.host, "clock": place.clock, "dry_run": dry_run,
        });
        Ok(write!(out, "{}{item}", std::mem::replace(&mut separator, ","))?)
    })?;
    Ok(writeln!(out, "]}}")?)
}
