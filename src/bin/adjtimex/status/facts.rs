//! `adjtimex status`: what a clock's state means.

mod metrics;
mod words;

pub use metrics::prometheus;
pub use words::explain;

use crate::audit::{Line, json};
use crate::timex::changes::{self, Look};
use crate::timex::model::{ERROR_LIMIT, leap_instant, time_to_error_limit, time_to_slew};
use crate::{Clock, Error, Nanos, Rate, State, Status, clock, sys};
use serde_json::{Value, json};

/// A clock's state, and what follows from it.
pub struct Facts {
    pub clock: String,
    pub state: State,
    freq_at_limit: bool,
    has_rtc: bool,
}

/// As monitoring plugins exit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Ok,
    Warning,
    Critical,
    Unknown,
}

impl Facts {
    pub fn of(clock: &Clock) -> Result<Self, Error> {
        Ok(Self::new(clock, clock.state()?))
    }

    pub fn new(clock: &Clock, state: State) -> Self {
        let has_rtc = std::fs::read_dir("/sys/class/rtc").is_ok_and(|mut devices| devices.next().is_some());
        let freq_at_limit = match state.is_ptp {
            true => clock::ptp_limits(clock.id).is_reached_by(state.freq),
            false => state.freq.abs() >= Rate::FREQ_LIMIT,
        };
        Self { clock: clock::ClockName::of(clock.id).to_string(), state, freq_at_limit, has_rtc }
    }

    fn marked_synchronized(&self) -> bool {
        !self.state.status.has_any(Status::UNSYNC)
    }

    fn error_is_bounded(&self) -> bool {
        self.state.maxerror < ERROR_LIMIT
    }

    fn kernel_writes_rtc(&self) -> bool {
        self.marked_synchronized() && self.has_rtc
    }

    fn slew(&self) -> Nanos {
        self.state.slew.unwrap_or_default()
    }

    /// +1 to insert a second, -1 to delete one, and when.
    fn leap(&self) -> Option<(i32, Nanos)> {
        leap_instant(&self.state).map(|at| (if self.state.status.has_any(Status::INS) { 1 } else { -1 }, at))
    }

    fn uses_pps(&self) -> bool {
        self.state.status.has_any(Status::PPS | Status::PPSSIGNAL)
    }

    /// The verdict, and its reason in a few words.
    pub fn health(&self) -> (Health, &'static str) {
        match (self.marked_synchronized(), self.error_is_bounded()) {
            _ if self.state.is_ptp => {
                (Health::Unknown, "a PTP clock does not record whether it is synchronized")
            }
            (false, false) => (Health::Critical, "not synchronized"),
            (false, true) => {
                (Health::Warning, "the error is bounded, but the clock is not marked synchronized")
            }
            (true, false) => (Health::Warning, "marked synchronized, but the error bound has run out"),
            _ if self.freq_at_limit => (Health::Warning, "synchronized, but the frequency is at its limit"),
            _ if self.state.rate().abs() > Rate::FREQ_LIMIT => {
                (Health::Warning, "synchronized, but running more than 500 ppm off nominal")
            }
            _ => (Health::Ok, "synchronized"),
        }
    }

    /// One line in the form of a monitoring plugin, with performance data.
    pub fn plugin_line(&self) -> String {
        let ((health, reason), state) = (self.health(), &self.state);
        let (rate, offset, maxerror) =
            (state.rate().decimal_ppm(), state.offset.seconds_to(9), state.maxerror.seconds_to(6));
        let bounds = if state.is_ptp {
            String::new()
        } else {
            format!(" offset={offset}s maxerror={maxerror}s;;16;0;16")
        };
        format!("CLOCK {}: {reason} | rate_ppm={rate}{bounds}", format!("{health:?}").to_uppercase())
    }

    /// The keys of an audit record's state, and what `status` derives from them.
    pub fn json(&self) -> Value {
        let state = &self.state;
        let mut line = Line::new();
        json::state(&mut line, Some(state));
        let mut all = json!({ "clock": self.clock, "time": super::timestamp(state.time) });
        let nanos = |span: Nanos| span.count(Nanos(1));
        let rate =
            json!({ "rate_s_per_day": state.rate().ppm() * 0.0864, "freq_at_limit": self.freq_at_limit });
        let system = json!({
            "result": state.clock_state.name(),
            "status_names": state.status.to_string().split(',').filter(|name| *name != "0").collect::<Vec<_>>(),
            "synchronized": self.marked_synchronized(),
            "error_bounded": self.error_is_bounded(),
            "error_limit_in_ns": nanos(time_to_error_limit(state.maxerror)),
            "kernel_writes_rtc": self.kernel_writes_rtc(),
            "pll": state.status.has_any(Status::PLL),
            "slew_ends_in_ns": nanos(time_to_slew(self.slew())),
            "leap": self.leap().map(|(seconds, at)| json!({ "seconds": seconds, "time": super::timestamp(at) })),
            "pps": self.uses_pps().then(|| json!({
                "signal": state.status.has_any(Status::PPSSIGNAL),
                "freq_ppm": state.pps.freq.ppm(),
                "stability_ppm": state.pps.stability.ppm(),
                "jitter_ns": nanos(state.pps.jitter),
                "shift": state.pps.shift,
                "jitter_count": state.pps.jitter_count,
                "calibration_count": state.pps.calibration_count,
                "error_count": state.pps.error_count,
                "stability_count": state.pps.stability_count,
            })),
        });
        let parts =
            [serde_json::from_slice(line.as_ref()).ok(), Some(rate), Some(system).filter(|_| !state.is_ptp)];
        for part in parts.into_iter().flatten() {
            if let (Some(all), Value::Object(part)) = (all.as_object_mut(), part) {
                all.extend(part);
            }
        }
        all
    }
}

/// Sees every writer's changes, whichever way it reached the kernel.
pub struct Follower<'a> {
    clock: &'a Clock,
    last: Look,
}

impl<'a> Follower<'a> {
    pub fn new(clock: &'a Clock) -> Result<Self, Error> {
        Ok(Self { clock, last: look(clock)? })
    }

    /// Waits for the next change, and gives the new state with words for each difference.
    ///
    /// `None` once nobody reads standard output any more.
    pub fn next_change(&mut self) -> Result<Option<(State, Vec<String>)>, Error> {
        while sys::file::readiness(libc::STDOUT_FILENO) & (libc::POLLERR | libc::POLLHUP) == 0 {
            std::thread::sleep(std::time::Duration::from_millis(50));
            let new = look(self.clock)?;
            let old = std::mem::replace(&mut self.last, new);
            let mut changes: Vec<_> = changes::between(&old, &new).map(|change| change.to_string()).collect();
            let (from, to) = (old.state, new.state);
            if from.clock_state != to.clock_state {
                changes.push(format!("state {} -> {}", from.clock_state.name(), to.clock_state.name()));
            }
            if !changes.is_empty() {
                return Ok(Some((to, changes)));
            }
        }
        Ok(None)
    }
}

fn look(clock: &Clock) -> Result<Look, Error> {
    let start = sys::clock::moment();
    let state = clock.state()?;
    // The clock's own reading, so that a step of a PTP clock shows too.
    let blur = sys::clock::moment().boottime - start.boottime;
    Ok(Look { state, moment: changes::Moment { realtime: state.time, boottime: start.boottime, blur } })
}
