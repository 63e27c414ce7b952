//! `adjtimex status`.

use crate::args::Status;
use crate::output::{self, BAD, BOLD, DOUBTFUL, Failure, GOOD, Outcome};
use crate::set::open_clock;
use adjtimex::tool::status::{Facts, Follower, Health, explain, prometheus};
use adjtimex::tool::timestamp;
use std::fmt;

pub const UNKNOWN: u8 = Health::Unknown as u8;

pub fn show(options: &Status) -> Outcome {
    let opened = open_clock(options.clock.as_deref()).and_then(|clock| Ok((Facts::of(&clock)?, clock)));
    let (facts, clock) = match opened {
        // A monitoring system shows only standard output.
        Err(error) if options.check && !options.json => {
            output::line(format_args!("CLOCK UNKNOWN: {error}"))?;
            return Err(Failure::Exit(UNKNOWN));
        }
        opened => opened?,
    };
    let follower = options.follow.then(|| Follower::new(&clock)).transpose()?;
    let printed = match options {
        Status { json: true, .. } => output::line(facts.json()),
        Status { prometheus: true, .. } => output::print(prometheus(&facts)),
        Status { check: true, .. } => output::line(facts.plugin_line()),
        _ => output::print(fmt::from_fn(|f| write_screen(f, &facts))),
    };
    if options.check {
        // The verdict stands even if nobody reads the line.
        return Err(Failure::Exit(facts.health().0 as u8));
    }
    printed?;
    let Some(mut follower) = follower else { return Ok(()) };
    while let Some((state, changes)) = follower.next_change()? {
        if options.json {
            let mut line = Facts::new(&clock, state).json();
            line["changes"] = changes.into();
            output::line(line)?;
        } else {
            output::line(format_args!("{}  {}", timestamp(state.time), changes.join("; ")))?;
        }
    }
    Ok(())
}

fn write_screen(f: &mut fmt::Formatter<'_>, facts: &Facts) -> fmt::Result {
    let (health, reason) = facts.health();
    let style = match health {
        Health::Ok => GOOD,
        Health::Warning => DOUBTFUL,
        Health::Critical => BAD,
        Health::Unknown => BOLD,
    };
    writeln!(f, "{BOLD}{}{BOLD:#}: {style}{reason}{style:#}", facts.clock)?;
    explain(facts).iter().try_for_each(|(label, lines)| {
        writeln!(f, "  {BOLD}{label:<14}{BOLD:#}{}", lines.join(&format!("\n{:16}", "")))
    })
}
