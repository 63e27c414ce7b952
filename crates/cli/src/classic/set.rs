//! The setting options and `--print`.

use super::options::Options;
use super::setters::Setters;
use crate::status::{Facts, open_clock};
use adjtimex::{ClockState, Finding, Nanos, Rate, Severity, State, Status, Timex};
use adjtimex_cli_support::console::{self, Outcome, say};
use adjtimex_cli_support::steering;
use adjtimex_cli_support::time::timestamp;
use serde_json::json;
use std::fmt::Write;

pub fn apply(options: &Options, setters: Setters) -> Outcome {
    let clock = open_clock(options.clock.as_deref())?;
    let before = options.dry_run.then(|| clock.state()).transpose()?;
    if let Some(leap) = setters.leap {
        adjtimex::internal::prepare_for_leap(&clock, leap.into())?;
    }
    let mut raw = setters.request(&clock)?;
    let reply = match clock.adjust(&mut raw) {
        Ok(reply) => reply,
        Err(error) => {
            if options.print && !options.json {
                console::print(variables(&raw, ClockState::Ok))?;
            }
            if error.errno() == libc::EINVAL && options.clock.is_none() && !options.json {
                console::print(range_report())?;
            }
            return Err(error.into());
        }
    };
    let is_wanted = |finding: &&Finding| {
        finding.severity() > Severity::Note
            || options.verbose > 0
            || options.dry_run
            || setters.leap.is_some()
            || finding.code() == "slew_slow"
    };
    for finding in reply
        .findings
        .iter()
        .filter(|finding| is_wanted(finding) && !options.quiet)
    {
        say(format_args!(
            "{}: {}",
            finding.severity().name(),
            in_terms_of_options(finding)
        ));
    }
    if let Some(slip) = setters
        .slip()
        .filter(|_| !options.quiet && !options.restore)
    {
        say(format_args!("note: {slip}"));
    }
    if let Some(tai) = setters.tai.filter(|_| !options.quiet) {
        super::tai::doubts(tai)
            .iter()
            .for_each(|doubt| say(format_args!("warning: {doubt}")));
    }
    if !setters.is_empty() && options.clock.is_none() && !options.quiet {
        if let Some(daemon) = steering::steering(&steering::daemons()).first() {
            say(format_args!(
                "warning: {daemon} is running, and will undo this if it steers the clock. Stop it first"
            ));
        }
    }
    if options.clock.is_some() {
        // A PTP clock's reply holds next to nothing.
        raw = Timex {
            modes: raw.modes,
            ..clock.state()?.to_timex()
        };
    }
    // Before any printing, which a closed pipe would end.
    if options.reset && !setters.is_empty() {
        clock.step(Nanos::ZERO)?;
    }
    if let Some(before) = before.filter(|_| !setters.is_empty()) {
        let effects = effects(setters.step, &before, &clock.state()?);
        let changed = if adjtimex::internal::simulation::is_shared() && options.clock.is_none() {
            "the simulated clock has changed, and no real one"
        } else {
            "nothing is changed"
        };
        say(format_args!("dry run: {changed}. {effects}"));
    }
    if options.json {
        let mut state = Facts::of(&clock)?.json();
        let finding = |it: &Finding| {
            json!({
                "code": it.code(),
                "severity": it.severity().name(),
                "message": it.to_string(),
            })
        };
        state["findings"] = reply.findings.iter().map(finding).collect();
        console::line(state)?;
    } else if options.print {
        console::print(variables(&raw, reply.clock_state))?;
    }
    Ok(())
}

/// A finding advises a C programmer. Here, an option does the same.
fn in_terms_of_options(finding: &Finding) -> String {
    let advice = finding
        .to_string()
        .replace("slew with ADJ_OFFSET_SINGLESHOT", "slew with -s");
    advice.replace("Set STA_PLL,", "Turn it on with -S PLL,")
}

/// What a dry run did to the simulated clock, in words.
fn effects(step: Option<Nanos>, before: &State, after: &State) -> String {
    type Field = (&'static str, fn(&State) -> String);
    let fields: [Field; 8] = [
        ("rate", |state| state.rate().to_string()),
        ("slew", |state| state.slew.unwrap_or_default().to_string()),
        ("PLL offset", |state| state.offset.to_string()),
        ("status", |state| state.status.to_string()),
        ("maxerror", |state| state.maxerror.to_string()),
        ("esterror", |state| state.esterror.to_string()),
        ("time constant", |state| state.time_constant.to_string()),
        ("TAI offset", |state| format!("{} s", state.tai_s)),
    ];
    let mut effects =
        Vec::from_iter(step.map(|by| format!("step {by:+}, to {}", timestamp(after.time))));
    for (name, value) in fields {
        if value(before) != value(after) {
            effects.push(format!("{name} {} -> {}", value(before), value(after)));
        }
    }
    let effects = if effects.is_empty() {
        "nothing".to_owned()
    } else {
        effects.join("; ")
    };
    format!(
        "What would happen: {effects}. The rate would be {}",
        after.rate()
    )
}

fn variables(raw: &Timex, clock_state: ClockState) -> String {
    let fields = [
        ("mode", raw.modes.into()),
        ("offset", raw.offset),
        ("frequency", raw.freq),
        ("maxerror", raw.maxerror),
        ("esterror", raw.esterror),
        ("status", raw.status.into()),
        ("time_constant", raw.constant),
        ("precision", raw.precision),
        ("tolerance", raw.tolerance),
        ("tick", raw.tick),
    ];
    let mut text: String = fields
        .iter()
        .map(|(label, value)| format!("{label:>13}: {value}\n"))
        .collect();
    let in_nanos = Status::from_bits(raw.status as u32).has_any(Status::NANO);
    let (unit, places) = if in_nanos { ("ns", 9) } else { ("us", 6) };
    let secs = raw.time_sec;
    let fraction = raw.time_fraction;
    let _ = writeln!(
        text,
        "     raw time:  {secs}s {fraction}{unit} = {secs}.{fraction:0places$}"
    );
    if clock_state != ClockState::Ok {
        let _ = writeln!(text, " return value = {}", clock_state as i32);
    }
    text
}

fn range_report() -> String {
    let hz = 100;
    let ticks = Rate::TICK_RANGE;
    let freq = Rate::FREQ_LIMIT.as_freq();
    format!(
        "for this kernel:\n   USER_HZ = {hz} (nominally {hz} ticks per second)\n   {} <= tick <= {}\n   -{freq} <= frequency <= {freq}\n",
        ticks.start(),
        ticks.end()
    )
}
