//! `--log`, `--host` and `--watch`.

mod dialogue;
pub(super) mod logbook;

use super::options::Options;
use super::rows::Row;
use super::rtc;
use adjtimex::drift::Entry;
use adjtimex::rtc::Adjfile;
use adjtimex::{Clock, Error, State};
use adjtimex_cli_support::console::{self, Outcome, say};
use adjtimex_cli_support::time::{local, timestamp};
use dialogue::Dialogue;
use logbook::Logbook;
use serde_json::json;
use std::io::IsTerminal;

pub fn add_entry(options: &Options) -> Outcome {
    let adjfile = rtc::adjfile(options)?;
    let mut logbook = Logbook::open(options.log_path())?;
    let has_reference = options.watch || options.host.is_some();
    let mut dialogue = Dialogue::new();
    let watched = match options.watch.then(|| dialogue.read_watch()).transpose()? {
        Some(None) => return Ok(()),
        watched => watched.flatten(),
    };
    let reading = match rtc::open(options, adjfile).and_then(|mut source| source.read()) {
        Ok(reading) => Some(reading),
        // A reference is worth logging on a machine that has no RTC.
        Err(error)
            if has_reference
                && options.rtc.is_none()
                && !options.directisa
                && is_absent(&error) =>
        {
            say(format_args!("warning: {error}; logging without it"));
            None
        }
        Err(error) => return Err(error.into()),
    };
    let referenced = options
        .host
        .as_deref()
        .map(|server| {
            adjtimex_cli_support::sntp::query(server).map(logbook::ReferenceReading::from)
        })
        .transpose()?
        .or(watched);
    let state = Clock::system().state()?;
    let mut entry = logbook::entry(referenced, reading, &state);
    if let Some(reading) = &reading {
        rtc::warn_of_doubts(options, &adjfile, reading);
    }

    let doubts = logbook.doubts(&entry, &state, &adjfile);
    let since = logbook
        .last
        .map_or("the last entry".to_owned(), |last| local(last.system));
    let mut judge = |clock: &str, doubt: Option<String>| {
        if options.verbose > 0 || std::io::stdin().is_terminal() {
            say(format_args!(
                "the {clock} {}",
                doubt
                    .as_ref()
                    .map_or("seems undisturbed".to_owned(), |why| format!(
                        "counts as disturbed: {why}"
                    ))
            ));
        }
        dialogue.confirm(
            &format!("Has the {clock} run undisturbed since {since}?"),
            doubt.is_none(),
        )
    };
    // Scripts pipe their answers in this order, and a first entry has only the second question.
    entry.system_undisturbed = logbook.last.is_some() && judge("system clock", doubts.system);
    entry.rtc_undisturbed = judge("RTC", doubts.rtc) && entry.rtc.is_some();
    append(options, &mut logbook, entry, &state)?;

    if options.json {
        console::line(json!({
            "system_time": timestamp(entry.system),
            "reference_time": entry.reference.map(|it| timestamp(it.time)),
            "reference_sigma_ns": entry.reference.map(|it| it.sigma.as_nanos() as i64),
            "rtc_time": entry.rtc.map(timestamp),
            "tick": entry.tick,
            "freq": entry.freq,
            "system_undisturbed": entry.system_undisturbed,
            "rtc_undisturbed": entry.rtc_undisturbed,
        }))?;
    } else if let Some(reference) = entry.reference {
        let [theirs, ours, ahead] = [reference.time, entry.system, reference.time - entry.system]
            .map(|it| it.as_secs_f64());
        console::line(format_args!(
            "      reference time is {}",
            local(reference.time)
        ))?;
        console::line(format_args!(
            "reference time - system time = {theirs:.3} - {ours:.3} = {ahead:.3} sec"
        ))?;
    }
    Ok(())
}

fn is_absent(error: &Error) -> bool {
    [libc::ENOENT, libc::EACCES].contains(&error.errno())
}

/// Logs a row of `--compare`, and asks nothing.
pub fn add_unattended(
    options: &Options,
    logbook: &mut Logbook,
    row: &Row,
    adjfile: &Adjfile,
) -> Outcome {
    let mut entry = logbook::entry(None, Some(row.reading), &row.state);
    let doubts = logbook.doubts(&entry, &row.state, adjfile);
    entry.system_undisturbed = doubts.system.is_none();
    entry.rtc_undisturbed = doubts.rtc.is_none();
    append(options, logbook, entry, &row.state)
}

fn append(options: &Options, logbook: &mut Logbook, entry: Entry, state: &State) -> Outcome {
    if options.dry_run {
        say(format_args!("dry run: not logged: {entry}"));
    } else if let Err(error) = logbook.append(entry, state)? {
        say(format_args!(
            "warning: {error}; the next entry will count both clocks as disturbed"
        ));
    } else if options.verbose > 0 {
        say(format_args!("logged: {entry}"));
    }
    Ok(())
}
