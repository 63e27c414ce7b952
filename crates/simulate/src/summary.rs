//! The result of a run: as words, as JSON, and as an exit status.

use crate::options::Options;
use adjtimex::test_clock::Statistics;
use adjtimex::{Error, Nanos};
use adjtimex_cli_support::console::{counted, say};
use adjtimex_cli_support::time::timestamp;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

pub enum End {
    Duration,
    /// The command's last process has ended.
    Command,
    Interrupted(Signal),
    EventFailed(Error),
}

pub struct Summary {
    pub start: Nanos,
    pub simulated: Nanos,
    pub real: Nanos,
    pub end: End,
    /// The command's exit status, if it has ended by itself.
    pub status: Option<u8>,
    /// The statistics since `--settle`, and those until then.
    pub latest: Statistics,
    pub unsettled: Option<Statistics>,
    /// It is `None` without a server.
    pub requests: Option<u64>,
}

fn nanos(span: Nanos) -> i64 {
    span.count(Nanos::new(1))
}

impl Summary {
    /// Returns `None` if the run has ended before anything was left after settling.
    fn settled(&self, options: &Options) -> Option<&Statistics> {
        let is_left = options.settle.is_none_or(|settle| self.simulated > settle);
        is_left.then_some(&self.latest)
    }

    /// The writes and the steps of the whole run.
    fn counts(&self) -> (u64, u64) {
        let before = self.unsettled.unwrap_or_default();
        (
            before.writes + self.latest.writes,
            before.steps + self.latest.steps,
        )
    }

    pub fn json(&self, options: &Options) -> Value {
        let settled = self.settled(options);
        let (writes, steps) = self.counts();
        json!({
            "simulated_ns": nanos(self.simulated),
            "real_ns": nanos(self.real),
            "start": timestamp(self.start),
            "seed": options.seed,
            "ended": match self.end {
                End::Duration => "duration",
                End::Command => "command",
                End::Interrupted(_) => "interrupted",
                End::EventFailed(_) => "event_failed",
            },
            "command_status": self.status,
            "offset_ns": nanos(self.latest.offset),
            "rate_error_ppm": self.latest.rate_error_ppm,
            "settle_ns": nanos(options.settle.unwrap_or_default()),
            "rms_offset_ns": settled.map(|it| nanos(it.rms_offset)),
            "max_offset_ns": settled.map(|it| nanos(it.max_offset)),
            "writes": writes,
            "steps": steps,
            "steps_after_settling": settled.map(|it| it.steps),
            "ntp_requests": self.requests,
            "passed": self.exit_status(options) == 0,
        })
    }

    pub fn tell(&self, options: &Options) {
        let why = match (&self.end, self.status) {
            (End::Duration, _) => String::new(),
            (End::Command, Some(status @ 1..)) => {
                format!(", until the command failed with status {status}")
            }
            (End::Command, _) => ", until the command ended".to_owned(),
            (End::Interrupted(signal), _) => format!(", until {signal}"),
            (End::EventFailed(error), _) => format!(", until an event failed: {error}"),
        };
        say(format_args!(
            "simulated {} in {:.1} s{why}",
            self.simulated.roughly(),
            self.real.as_secs_f64()
        ));
        let (writes, steps) = self.counts();
        say(format_args!(
            "the command made {} and {}; at the end the offset is {}, and the rate error {:+.3} ppm",
            counted(writes, "write"),
            counted(steps, "step"),
            rounded(self.latest.offset, "+"),
            self.latest.rate_error_ppm
        ));
        if let Some(settled) = self.settled(options) {
            let since = options
                .settle
                .map(|settle| format!("after the first {}, ", settle.roughly()));
            say(format_args!(
                "{}the offset was {} rms, and at most {}",
                since.unwrap_or_default(),
                rounded(settled.rms_offset, ""),
                rounded(settled.max_offset, "")
            ));
        }
        if self.requests == Some(0) {
            say(
                "warning: nothing has asked the server. Does the command have its address and its port?",
            );
        }
        if let Some(failure) = self.failed_check(options) {
            say(format_args!("failed: {failure}"));
        }
    }

    /// A run that is checked must not pass merely because it has measured nothing.
    fn failed_check(&self, options: &Options) -> Option<String> {
        options.settle.or(options.max_offset)?;
        if options
            .duration
            .is_some_and(|duration| self.simulated < duration)
        {
            return Some("the run has ended before its --duration".to_owned());
        }
        let Some(settled) = self
            .settled(options)
            .filter(|it| it.simulated > Nanos::ZERO)
        else {
            return Some("no time is left to judge after settling".to_owned());
        };
        let limit = options
            .max_offset
            .filter(|limit| settled.max_offset > *limit)?;
        Some(format!(
            "an offset of {} is beyond --max-offset, {limit}",
            settled.max_offset
        ))
    }

    pub fn exit_status(&self, options: &Options) -> u8 {
        match (&self.end, self.status) {
            (End::Interrupted(signal), _) => 128 + *signal as u8,
            (_, Some(status @ 1..)) => status,
            (End::EventFailed(_), _) => 1,
            _ => self.failed_check(options).is_some().into(),
        }
    }
}

/// `span` to three digits. A positive one gets `plus` in front.
fn rounded(span: Nanos, plus: &str) -> String {
    let digits = span.as_nanos().unsigned_abs().checked_ilog10().unwrap_or(0) + 1;
    let unit = 10i128.pow(digits.saturating_sub(3).min(9));
    let size = Nanos::new((span.as_nanos().abs() + unit / 2) / unit * unit);
    format!("{}{size}", if span < Nanos::ZERO { "-" } else { plus })
}
