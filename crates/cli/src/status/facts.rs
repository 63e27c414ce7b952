//! What a clock's state means.

use super::surroundings::{Ptp, Rtc};
use crate::saved_rate;
use adjtimex::internal::{has_error_bound, is_fresh_from_ntpd};
use adjtimex::{Clock, ClockState, Error, Nanos, Rate, State, Status};
use adjtimex_cli_support::plugin::{Health, Limits};
use adjtimex_cli_support::steering::{self, Daemon};
use adjtimex_cli_support::time::{timestamp, utc};
use serde_json::{Value, json};
use std::path::Path;

/// A clock's state, and what follows from it.
pub struct Facts {
    pub clock: String,
    pub state: State,
    pub freq_at_limit: bool,
    pub daemons: Vec<Daemon>,
    pub rtc: Rtc,
    pub ptp: Option<Ptp>,
    pub limits: Limits,
    /// Whether a daemon must be visible, and by which name.
    pub expected_daemon: Option<Option<String>>,
    /// Whether the rate is the one that is saved for the next boot.
    pub rate_is_saved: bool,
}

impl Facts {
    pub fn of(clock: &Clock) -> Result<Self, Error> {
        Ok(Self::new(clock, clock.state()?))
    }

    pub fn new(clock: &Clock, state: State) -> Self {
        Self {
            clock: clock.name(),
            state,
            freq_at_limit: clock.is_at_limit(state.freq),
            daemons: steering::daemons(),
            rtc: if state.is_ptp {
                Rtc::default()
            } else {
                Rtc::look()
            },
            ptp: if state.is_ptp {
                Ptp::look(clock).ok()
            } else {
                None
            },
            limits: Limits::default(),
            expected_daemon: None,
            rate_is_saved: saved_rate::read(Path::new(saved_rate::PATH)).is_ok_and(|saved| {
                saved.tick_and_freq() == Some((state.tick_us, state.freq.as_freq()))
            }),
        }
    }

    pub fn marked_synchronized(&self) -> bool {
        !self.state.status.has_any(Status::UNSYNC) && !is_fresh_from_ntpd(&self.state)
    }

    pub fn returns_time_error(&self) -> bool {
        self.state.clock_state == ClockState::Unsynchronized
    }

    /// Why the kernel returns TIME_ERROR although STA_UNSYNC is clear.
    fn other_cause_of_time_error(&self) -> Option<&'static str> {
        let has = |bits: i32| self.state.status.has_any(Status::from_bits(bits as u32));
        if !self.returns_time_error() || has(libc::STA_UNSYNC) {
            return None;
        }
        Some(if has(libc::STA_CLOCKERR) {
            "the clock's hardware has failed (STA_CLOCKERR)"
        } else if has(libc::STA_PPSFREQ | libc::STA_PPSTIME) && !has(libc::STA_PPSSIGNAL) {
            "the PPS signal is lost"
        } else if has(libc::STA_PPSTIME) && has(libc::STA_PPSJITTER) {
            "the PPS signal has too much jitter"
        } else if has(libc::STA_PPSWANDER) {
            "the PPS signal wanders too much"
        } else if has(libc::STA_PPSERROR) {
            "the PPS signal could not be calibrated"
        } else {
            "its status does not tell why"
        })
    }

    /// Why the clock is not marked synchronized although its error is bounded, as far as that is known.
    fn why_unmarked(&self) -> Option<String> {
        if self.marked_synchronized() || !self.error_is_bounded() {
            return None;
        }
        let cause = match steering::steering(&self.daemons)
            .first()
            .map(|it| it.program)
        {
            Some("systemd-timesyncd") if self.rtc.is_local => {
                ". timesyncd means it so, because the RTC is in local time"
            }
            Some("chronyd") => ". chronyd leaves it so without `rtcsync`",
            _ => "",
        };
        Some(format!("the kernel returns TIME_ERROR{cause}"))
    }

    pub fn error_is_bounded(&self) -> bool {
        has_error_bound(&self.state)
    }

    /// Why the error has no bound although a daemon runs, as far as that is known.
    pub fn why_unbounded(&self) -> Option<String> {
        if is_fresh_from_ntpd(&self.state) {
            return Some(
                "ntpd has marked the clock at its start, and has not adjusted it since".to_owned(),
            );
        }
        let daemons = steering::steering(&self.daemons);
        let daemon = daemons.first().filter(|_| !self.error_is_bounded())?;
        Some(if daemon.is_busybox {
            "busybox ntpd never sets maxerror, so the kernel cannot tell how well it does"
                .to_owned()
        } else {
            format!("{} runs, but has not set maxerror", daemon.program)
        })
    }

    /// What is amiss besides the verdict, in a few words each.
    fn concerns(&self) -> Vec<String> {
        const FAR: Nanos = Nanos::from_secs(60);
        let mut concerns = Vec::new();
        if self.rtc.ahead.is_some_and(|ahead| ahead.abs() >= FAR) {
            concerns.push(format!("the RTC is {}", self.rtc.position()));
        }
        concerns.extend(self.rtc.doubts.iter().cloned());
        if let Some((_, at)) = self.leap().filter(|_| self.state.has_unusual_leap()) {
            concerns.push(format!(
                "a leap second is armed for an unusual date, just before {}",
                utc(at)
            ));
        }
        if steering::steering(&self.daemons).len() > 1 {
            concerns.push("more than one time daemon runs".to_owned());
        }
        concerns
    }

    pub fn kernel_writes_rtc(&self) -> bool {
        !self.state.status.has_any(Status::UNSYNC) && self.rtc.exists
    }

    pub fn slew(&self) -> Nanos {
        self.state.slew.unwrap_or_default()
    }

    /// +1 to insert a second, -1 to delete one, and when.
    pub fn leap(&self) -> Option<(i32, Nanos)> {
        self.state.leap_instant().map(|at| {
            (
                if self.state.status.has_any(Status::INS) {
                    1
                } else {
                    -1
                },
                at,
            )
        })
    }

    pub fn uses_pps(&self) -> bool {
        self.state
            .status
            .has_any(Status::PPSFREQ | Status::PPSTIME | Status::PPSSIGNAL)
    }

    pub fn worst_error(&self) -> Nanos {
        worst_error(&self.state)
    }

    /// The verdict, and its causes in a few words, worst first.
    pub fn health(&self) -> (Health, String) {
        let (health, reason) = self.health_by_state();
        if self.state.is_ptp {
            return (health, reason.to_owned());
        }
        let reason = self
            .why_unbounded()
            .or_else(|| self.why_unmarked())
            .map_or(reason.to_owned(), |why| format!("{reason}: {why}"));
        let mut causes = Vec::from_iter(self.runaway_rate());
        causes.push((health, reason));
        causes.extend(self.other_cause_of_time_error().map(|cause| {
            (
                Health::Warning,
                format!("the kernel returns TIME_ERROR: {cause}"),
            )
        }));
        causes.extend(self.error_beside_the_limits());
        causes.extend(self.missing_daemon());
        causes.sort_by_key(|(health, _)| std::cmp::Reverse(*health));
        let worst = causes[0].0;
        (
            worst,
            Vec::from_iter(causes.into_iter().map(|(_, words)| words)).join("; "),
        )
    }

    fn missing_daemon(&self) -> Option<(Health, String)> {
        let none = || "no time daemon is visible".to_owned();
        match &self.expected_daemon {
            Some(Some(name)) => (!steering::is_visible(name, &self.daemons)).then(|| {
                (
                    Health::Critical,
                    format!(
                        "no time daemon named {} is visible",
                        adjtimex::escaped(name)
                    ),
                )
            }),
            _ if self.is_daemon_visible() => None,
            Some(None) => Some((Health::Critical, none())),
            // In a container the daemon is out of sight, so this alone is no fault.
            None => Some((Health::Ok, none())),
        }
    }

    pub fn is_daemon_visible(&self) -> bool {
        !steering::steering(&self.daemons).is_empty()
    }

    /// A daemon slews at such rates for a while. One that is killed meanwhile leaves the rate behind.
    fn runaway_rate(&self) -> Option<(Health, String)> {
        let ppm = Some(self.state.rate())
            .filter(|rate| rate.abs() > Rate::FREQ_LIMIT && !self.rate_is_saved)?
            .ppm();
        let size = if ppm.abs() < 10_000.0 {
            format!("{:.0} ppm", ppm.abs())
        } else {
            format!("{:.1}%", ppm.abs() / 1e4)
        };
        let way = if ppm > 0.0 { "fast" } else { "slow" };
        Some((
            self.health_by_state().0,
            format!("the clock runs {size} {way}"),
        ))
    }

    /// A limit is shown even where it holds, since a bare number may not mean what its author thinks.
    fn error_beside_the_limits(&self) -> Option<(Health, String)> {
        let error = self.worst_error();
        Some(match self.limits.exceeded_by(error) {
            Some((health, limit)) => (
                health,
                format!("it may be {error} off, which is more than {limit}"),
            ),
            None => {
                let limit = self.limits.warning.or(self.limits.critical)?;
                (Health::Ok, format!("the error is within {limit}"))
            }
        })
    }

    fn health_by_state(&self) -> (Health, &'static str) {
        match (self.marked_synchronized(), self.error_is_bounded()) {
            _ if self.state.is_ptp => (
                Health::Unknown,
                "a PTP clock does not record whether it is synchronized",
            ),
            (false, false) => (Health::Critical, "not synchronized"),
            (false, true) => (
                Health::Warning,
                "the error is bounded, but the clock is not marked synchronized",
            ),
            (true, false) => (
                Health::Warning,
                "marked synchronized, but the error bound has run out",
            ),
            _ if self.freq_at_limit => (
                Health::Warning,
                "synchronized, but the frequency is at its limit",
            ),
            _ if self.state.rate().abs() > Rate::FREQ_LIMIT => (
                Health::Warning,
                "synchronized, but running more than 500 ppm off nominal",
            ),
            _ => (Health::Ok, "synchronized"),
        }
    }

    /// One line in the form of a monitoring plugin, with performance data.
    pub fn plugin_line(&self) -> String {
        let state = &self.state;
        let (health, reason) = self.health();
        let reason = [vec![reason], self.concerns()]
            .concat()
            .join("; ")
            .replace('|', "/");
        let rate = ppm(state.rate());
        let offset = state.offset.as_secs_f64();
        let maxerror = state.maxerror.as_secs_f64();
        let bounds = if state.is_ptp {
            String::new()
        } else {
            format!(" offset={offset:.9}s maxerror={maxerror:.6}s;;16;0;16")
        };
        let limited = match self.limits.warning.or(self.limits.critical) {
            None => String::new(),
            Some(_) => format!(
                " error={}s;{}",
                self.worst_error().as_secs_f64(),
                self.limits.in_performance_data()
            ),
        };
        format!(
            "CLOCK {}: {reason} | rate_ppm={rate}{bounds}{limited}",
            health.name()
        )
    }

    /// The keys of an audit record's state, and what `status` derives from them.
    pub fn json(&self) -> Value {
        let state = &self.state;
        let mut all = json!({
            "clock": self.clock,
            "time": timestamp(state.time),
            "rate_ppm": ppm_number(state.rate()),
            "freq_ppm": ppm_number(state.freq),
        });
        let nanos = |span: Nanos| span.count(Nanos::new(1));
        let fields = json!({
            "tick_us": state.tick_us,
            "offset_ns": nanos(state.offset),
            "slew_ns": nanos(self.slew()),
            "status": state.status.bits(),
            "maxerror_ns": nanos(state.maxerror),
            "esterror_ns": nanos(state.esterror),
            "time_constant": state.time_constant,
            "tai_s": state.tai_s,
            "unit": state.unit().name(),
        });
        let rate = json!({ "rate_s_per_day": state.rate().ppm() * 0.0864, "freq_at_limit": self.freq_at_limit,
            "daemons": self.daemons.iter().map(|it| json!({
                "program": it.program,
                "pid": it.pid,
            })).collect::<Value>() });
        let ptp = json!({
            "system_offset_ns": self.ptp.map(|it| nanos(it.ahead)),
            "stopped": self.ptp.map(|it| it.has_stopped),
        });
        let system = json!({
            "result": state.clock_state.name(),
            "status_names": state.status.to_string().split(',').filter(|name| *name != "0").collect::<Vec<_>>(),
            "synchronized": self.marked_synchronized(),
            "time_error": self.returns_time_error(),
            "error_bounded": self.error_is_bounded(),
            "error_limit_in_ns": nanos(state.time_to_error_limit()),
            "kernel_writes_rtc": self.kernel_writes_rtc(),
            "rtc_ahead_ns": self.rtc.ahead.map(nanos),
            "rtc_doubts": self.rtc.doubts,
            "worst_error_ns": nanos(self.worst_error()),
            "pll": state.status.has_any(Status::PLL),
            "slew_ends_in_ns": nanos(state.time_to_slew()),
            "leap": self.leap().map(|(seconds, at)| json!({
                "seconds": seconds,
                "time": timestamp(at),
            })),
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
        let parts = if state.is_ptp {
            vec![rate, ptp]
        } else {
            vec![fields, rate, system]
        };
        for part in parts {
            if let (Some(all), Value::Object(part)) = (all.as_object_mut(), part) {
                all.extend(part);
            }
        }
        all
    }
}

/// The most that the clock can be off right now.
pub fn worst_error(state: &State) -> Nanos {
    let bound = if has_error_bound(state) {
        state.maxerror
    } else {
        State::ERROR_LIMIT
    };
    bound + state.offset.abs() + state.slew.unwrap_or_default().abs()
}

/// Spells a rate as the audit record does.
fn ppm(rate: Rate) -> String {
    rate.to_string().replace(" ppm", "")
}

fn ppm_number(rate: Rate) -> Value {
    ppm(rate).parse().unwrap_or_default()
}
