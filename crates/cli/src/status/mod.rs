//! `adjtimex status`.

mod explain;
mod facts;
mod follow;
mod metrics;
mod surroundings;

pub use facts::Facts;

use adjtimex::internal::has_error_bound;
use adjtimex::{Clock, Error, Nanos, State, Status};
use adjtimex_cli_support::console::{self, BAD, BOLD, DOUBTFUL, Failure, GOOD, Outcome};
use adjtimex_cli_support::plugin::{Health, Limits};
use adjtimex_cli_support::steering::{Daemon, daemons, steering};
use adjtimex_cli_support::time::{parse_length, timestamp};
use clap::Args;
use explain::explain;
use follow::{Changed, Follower};
use metrics::prometheus;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

#[derive(Args, Debug, Default)]
pub struct Options {
    /// Explain this PTP clock, such as /dev/ptp0
    #[arg(long, value_name = "DEVICE")]
    pub clock: Option<PathBuf>,
    /// Print JSON, in the names of the audit record
    #[arg(long)]
    pub json: bool,
    /// Print metrics for node_exporter's textfile collector
    #[arg(long, conflicts_with_all = ["json", "check", "follow"])]
    pub prometheus: bool,
    /// Act as a monitoring plugin: exit 0 OK, 1 warning, 2 critical, 3 unknown
    #[arg(long, group = "judging", conflicts_with = "follow")]
    pub check: bool,
    /// With --check: warn if the error bound plus any pending correction is larger. With --wait:
    /// wait until it is not
    #[arg(short, long, value_name = "TIME", requires = "judging", value_parser = parse_length)]
    pub warning: Option<Nanos>,
    /// With --check: critical if it is larger
    #[arg(short, long, value_name = "TIME", requires = "check", value_parser = parse_length)]
    pub critical: Option<Nanos>,
    /// With --check: critical if no time daemon is visible, or none of this name
    #[arg(
        long,
        value_name = "NAME",
        requires = "check",
        conflicts_with = "clock"
    )]
    pub expect_daemon: Option<Option<String>>,
    /// First wait until the error is bounded or a daemon feeds the PLL; exit 1 after TIMEOUT
    #[arg(
        long,
        group = "judging",
        value_name = "TIMEOUT",
        value_parser = parse_length,
        conflicts_with_all = ["clock", "check"]
    )]
    pub wait: Option<Option<Nanos>>,
    /// Go on, and print each change as it happens
    #[arg(long)]
    pub follow: bool,
}

pub fn open_clock(device: Option<&Path>) -> Result<Clock, Error> {
    device.map_or(Ok(Clock::system()), Clock::open)
}

pub const UNKNOWN: u8 = Health::Unknown as u8;

/// Gives a monitoring system the cause of a failure, since it shows only standard output.
pub fn print_unknown(plugin: &str, failure: &Failure) {
    let cause = match failure {
        Failure::Usage(error) if error.use_stderr() => error.to_string(),
        Failure::Library(error) => error.to_string(),
        _ => return,
    };
    let cause = cause
        .lines()
        .next()
        .unwrap_or_default()
        .trim_start_matches("error: ");
    let _ = console::line(format_args!(
        "{plugin} UNKNOWN: {}",
        cause.replace('|', "/")
    ));
}

pub fn show(options: &Options) -> Outcome {
    if let Some(timeout) = options.wait {
        wait_until_synchronized(timeout, options.warning)?;
    }
    let limits = Limits::new(options.warning, options.critical)?;
    let clock = open_clock(options.clock.as_deref())?;
    let mut facts = Facts::of(&clock)?;
    facts.limits = limits;
    facts.expected_daemon.clone_from(&options.expect_daemon);
    let has_stopped = facts.ptp.is_some_and(|ptp| ptp.has_stopped);
    let follower = options
        .follow
        .then(|| Follower::new(&clock, has_stopped))
        .transpose()?;
    let printed = match options {
        Options { json: true, .. } => console::line(facts.json()),
        Options {
            prometheus: true, ..
        } => console::print(prometheus(&facts)),
        Options { check: true, .. } => console::line(facts.plugin_line()),
        _ => write_screen(&mut anstream::stdout().lock(), &facts),
    };
    if options.check {
        // The verdict stands even if nobody reads the line.
        return Err(Failure::Exit(facts.health().0 as u8));
    }
    printed?;
    let Some(mut follower) = follower else {
        return Ok(());
    };
    if !options.json && io::stdout().is_terminal() {
        console::say("following; `adjtimex trace` also names who makes each change");
    }
    while let Some(Changed {
        state,
        words: changes,
        step,
    }) = follower.next_change()?
    {
        if options.json {
            let mut line = Facts::new(&clock, state).json();
            line["changes"] = changes.into();
            line["step_ns"] = step
                .and_then(|step| serde_json::Number::from_i128(step.as_nanos()))
                .into();
            console::line(line)?;
        } else {
            console::line(format_args!(
                "{}  {}",
                timestamp(state.time),
                changes.join("; ")
            ))?;
        }
    }
    Ok(())
}

fn wait_until_synchronized(timeout: Option<Nanos>, limit: Option<Nanos>) -> Result<(), Error> {
    let start = Instant::now();
    let mut last = Clock::system().state()?;
    loop {
        let state = Clock::system().state()?;
        let is_synchronized = has_error_bound(&state) || pll_is_being_fed(&last, &state);
        let error = facts::worst_error(&state);
        let exceeded = limit.filter(|limit| error > *limit);
        if is_synchronized && exceeded.is_none() {
            return Ok(());
        }
        last = state;
        if let Some(timeout) =
            timeout.filter(|timeout| start.elapsed().as_secs_f64() >= timeout.as_secs_f64())
        {
            let words = match exceeded.filter(|_| is_synchronized) {
                Some(limit) => format!(
                    "after {timeout} the clock may still be {error} off, which is more than {limit}"
                ),
                None => format!("the clock is still not synchronized after {timeout}"),
            };
            return Err(Error::new(libc::ETIMEDOUT, words));
        }
        std::thread::sleep(Duration::from_millis(100));
    }
}

/// Some daemons never set maxerror. Their sign of life is a small offset in the PLL, which by
/// itself only shrinks.
fn pll_is_being_fed(last: &State, state: &State) -> bool {
    // Daemons step the clock for more.
    const SMALL: Nanos = Nanos::from_millis(128);
    if !state.status.has_any(Status::PLL) || state.offset.abs() > SMALL {
        return false;
    }
    let was_renewed = state.offset.abs() > last.offset.abs() + Nanos::from_micros(1);
    let vouches = |daemon: &&Daemon| daemon.is_busybox || state.offset != Nanos::ZERO;
    was_renewed || steering(&daemons()).iter().any(vouches)
}

fn write_screen(f: &mut impl Write, facts: &Facts) -> io::Result<()> {
    let (health, reason) = facts.health();
    let style = match health {
        Health::Ok => GOOD,
        Health::Warning => DOUBTFUL,
        Health::Critical => BAD,
        Health::Unknown => BOLD,
    };
    writeln!(f, "{BOLD}{}{BOLD:#}: {style}{reason}{style:#}", facts.clock)?;
    explain(facts).iter().try_for_each(|(label, lines)| {
        writeln!(
            f,
            "  {BOLD}{label:<14}{BOLD:#}{}",
            lines.join(&format!("\n{:16}", ""))
        )
    })
}
