//! The setting options and `--print`.

use super::options::Options;
use crate::output::{self, Outcome, say};
use crate::status::{Facts, open_clock};
use adjtimex::{ClockState, Finding, Nanos, Rate, Severity, Status, Timex};
use serde_json::json;
use std::fmt::Write;

pub fn apply(options: &Options) -> Outcome {
    let (clock, setters) = (open_clock(options.clock.as_deref())?, options.setters());
    let mut raw = setters.request(&clock)?;
    let reply = match clock.adjust(&mut raw) {
        Ok(reply) => reply,
        Err(error) => {
            if options.print && !options.json {
                output::print(variables(&raw, ClockState::Ok))?;
            }
            if error.errno() == libc::EINVAL && options.clock.is_none() && !options.json {
                output::print(range_report())?;
            }
            return Err(error.into());
        }
    };
    let is_wanted =
        |finding: &&Finding| finding.severity() > Severity::Note || options.verbose > 0 || options.dry_run;
    for finding in reply.findings.iter().filter(is_wanted) {
        say(format_args!("{}: {finding}", finding.severity().name()));
    }
    if options.clock.is_some() {
        // A PTP clock's reply holds next to nothing.
        raw = Timex { modes: raw.modes, ..clock.state()?.to_timex() };
    }
    // Before any printing, which a closed pipe would end.
    if options.reset && !setters.is_empty() {
        clock.step(Nanos::ZERO)?;
    }
    if options.dry_run && !setters.is_empty() {
        say(format_args!("dry run: nothing is changed. The rate would be {}", clock.state()?.rate()));
    }
    if options.json {
        let mut state = Facts::of(&clock)?.json();
        let finding = |it: &Finding| json!({ "code": it.code(), "severity": it.severity().name(), "message": it.to_string() });
        state["findings"] = reply.findings.iter().map(finding).collect();
        output::line(state)?;
    } else if options.print {
        output::print(variables(&raw, reply.clock_state))?;
    }
    Ok(())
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
    let mut text: String = fields.iter().map(|(label, value)| format!("{label:>13}: {value}\n")).collect();
    let in_nanos = Status::from_bits(raw.status as u32).has_any(Status::NANO);
    let ((unit, places), secs, fraction) =
        (if in_nanos { ("ns", 9) } else { ("us", 6) }, raw.time_sec, raw.time_fraction);
    let _ = writeln!(text, "     raw time:  {secs}s {fraction}{unit} = {secs}.{fraction:0places$}");
    if clock_state != ClockState::Ok {
        let _ = writeln!(text, " return value = {}", clock_state as i32);
    }
    text
}

fn range_report() -> String {
    let (hz, ticks, freq) = (100, Rate::TICK_RANGE, Rate::FREQ_LIMIT.as_freq());
    format!(
        "for this kernel:\n   USER_HZ = {hz} (nominally {hz} ticks per second)\n   {} <= tick <= {}\n   -{freq} <= frequency <= {freq}\n",
        ticks.start(),
        ticks.end()
    )
}
