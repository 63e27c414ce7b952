//! The state in plain words.

use super::facts::Facts;
use crate::adjfile::S_PER_DAY_IN_A_PPM;
use crate::saved_rate;
use adjtimex::{ClockState, Nanos, Rate, Status};
use adjtimex_cli_support::steering::steering;
use adjtimex_cli_support::time::utc;

/// A label and its lines, for each thing that is worth saying.
pub fn explain(facts: &Facts) -> Vec<(&'static str, Vec<String>)> {
    let state = &facts.state;
    let mut rows = vec![("Time", vec![utc(state.time)]), ("Rate", rate(facts))];
    if let Some(ptp) = facts.ptp {
        let mut lines = vec![format!("{:+} from the system clock", ptp.ahead)];
        lines.extend(
            ptp.has_stopped
                .then(|| "it has stopped, as some do while their interface is down".to_owned()),
        );
        rows.push(("Offset", lines));
    }
    if state.is_ptp {
        return rows;
    }
    let tai = match state.tai_s {
        0 => "unset (0); CLOCK_TAI shows UTC".to_owned(),
        seconds => format!("{seconds} s"),
    };
    rows.extend([
        ("Daemon", daemons(facts)),
        ("Synchronized", synchronized(facts)),
        ("Error", error(facts)),
        ("RTC", rtc(facts)),
        ("PLL", vec![pll(facts)]),
        ("Slew", vec![slew(facts)]),
        ("Leap second", leap(facts)),
        ("TAI offset", vec![tai]),
        (
            "Unit",
            vec![format!(
                "{}, for every program on this machine",
                state.unit()
            )],
        ),
        (
            "Status bits",
            vec![format!("{} ({:#x})", state.status, state.status.bits())],
        ),
    ]);
    rows.extend(facts.uses_pps().then(|| ("PPS", pps(facts))));
    rows
}

fn rate(facts: &Facts) -> Vec<String> {
    let state = &facts.state;
    let ppm = state.rate().ppm();
    let mut lines = vec![if state.rate() == Rate::default() {
        "0 ppm, 0 s/day: nominal, neither sped up nor slowed".to_owned()
    } else {
        let percent = if ppm.abs() >= 1000.0 {
            format!(", {:.2}%", ppm.abs() / 1e4)
        } else {
            String::new()
        };
        let pace = if ppm > 0.0 { "faster" } else { "slower" };
        format!(
            "{:.3} ppm{percent} {pace} than nominal, which is {:+.3} s/day",
            ppm.abs(),
            ppm * S_PER_DAY_IN_A_PPM
        )
    }];
    if !state.is_ptp {
        lines.extend(purpose_of_rate(facts));
        let from_tick = Rate::from_tick_and_freq(state.tick_us, 0);
        lines.push(format!(
            "tick {} ({from_tick:+}) plus frequency {:+.3} ppm",
            state.tick_us,
            state.freq.ppm()
        ));
    }
    lines.extend(
        facts
            .freq_at_limit
            .then(|| "the frequency is at its limit: more may have been asked for".to_owned()),
    );
    lines
}

/// The state does not tell an oscillator's error from an offset that is being slewed away, so
/// neither do we.
fn purpose_of_rate(facts: &Facts) -> Option<String> {
    let rate = facts.state.rate();
    let is_beyond_a_crystal = rate.abs() > Rate::FREQ_LIMIT;
    let daemons = steering(&facts.daemons);
    Some(match daemons.first() {
        _ if rate == Rate::default() => return None,
        _ if facts.rate_is_saved => format!("that is the rate saved in {}", saved_rate::PATH),
        Some(daemon) if is_beyond_a_crystal => {
            format!("no crystal is that far off: {} is most likely slewing an offset away", daemon.program)
        }
        Some(_) => {
            "that is a correction, for the oscillator and for any offset that is being slewed away".to_owned()
        }
        None if is_beyond_a_crystal && !facts.error_is_bounded() => {
            "warning: no crystal is that far off, and nothing seems to steer; `adjtimex --rate 0` resets it"
                .to_owned()
        }
        None => return None,
    })
}

fn daemons(facts: &Facts) -> Vec<String> {
    let names: Vec<_> = facts.daemons.iter().map(ToString::to_string).collect();
    let mut lines = vec![if names.is_empty() {
        "none is visible from here".to_owned()
    } else {
        names.join(", ")
    }];
    match steering(&facts.daemons).len() {
        0 if facts.error_is_bounded() => lines.push(
            "but something has guaranteed the clock; `adjtimex trace` names who writes to it".to_owned(),
        ),
        0 | 1 => {}
        _ => lines.push(
            "warning: two daemons that steer one clock fight; `adjtimex trace` shows whether these do"
                .to_owned(),
        ),
    }
    lines
}

fn rtc(facts: &Facts) -> Vec<String> {
    if !facts.rtc.exists {
        return vec!["none found".to_owned()];
    }
    let writes = if facts.kernel_writes_rtc() {
        "the kernel writes it every 11 minutes, as most are built to"
    } else {
        "the kernel does not write it while the clock is not marked synchronized"
    };
    [
        &[facts.rtc.position(), writes.to_owned()][..],
        &facts.rtc.doubts,
    ]
    .concat()
}

fn synchronized(facts: &Facts) -> Vec<String> {
    if adjtimex::internal::is_fresh_from_ntpd(&facts.state) {
        return vec![
            "no: the status bit and maxerror are still what ntpd writes at its start".to_owned(),
            "timedatectl takes that for a yes".to_owned(),
        ];
    }
    let by_bit = if facts.marked_synchronized() {
        "yes by the status bit (STA_UNSYNC is clear)"
    } else {
        "no by the status bit (STA_UNSYNC is set)"
    };
    let by_bound = if facts.error_is_bounded() {
        "yes by maxerror (under 16 s)"
    } else {
        "no by maxerror (not under 16 s)"
    };
    vec![
        by_bit.to_owned(),
        format!("{by_bound}, which is what timedatectl reports"),
    ]
}

fn error(facts: &Facts) -> Vec<String> {
    let state = &facts.state;
    if adjtimex::internal::is_fresh_from_ntpd(state) {
        return vec!["unknown: ntpd has not measured it yet".to_owned()];
    }
    if !facts.error_is_bounded() {
        let unknown =
            "unknown: maxerror has reached 16 s, a ceiling and not a measurement".to_owned();
        return [unknown].into_iter().chain(facts.why_unbounded()).collect();
    }
    let estimate = if state.esterror < state.maxerror + Nanos::new(1) {
        format!(", estimated {}", state.esterror)
    } else {
        String::new()
    };
    let left = state.time_to_error_limit().roughly();
    vec![
        format!("at most {}{estimate}", state.maxerror),
        format!("maxerror reaches its 16 s ceiling in {left} unless a daemon renews it"),
    ]
}

fn pll(facts: &Facts) -> String {
    let state = &facts.state;
    match (state.status.has_any(Status::PLL), state.offset) {
        (true, offset) => {
            format!(
                "on, with an offset of {offset:+} left to correct; time constant {}",
                state.time_constant
            )
        }
        (false, Nanos::ZERO) => "off, so its offset of 0 means nothing".to_owned(),
        (false, offset) => {
            format!("off, but an earlier offset of {offset:+} is still being corrected")
        }
    }
}

fn slew(facts: &Facts) -> String {
    let slew = facts.slew();
    let takes = facts.state.time_to_slew();
    match slew {
        Nanos::ZERO => "none pending".to_owned(),
        _ => {
            format!(
                "{slew:+} pending; it ends in {}, at {}",
                takes.roughly(),
                utc(facts.state.time + takes)
            )
        }
    }
}

fn leap(facts: &Facts) -> Vec<String> {
    let mut lines = vec![match (facts.leap(), facts.state.clock_state) {
        (Some((seconds, at)), _) => {
            let verb = if seconds > 0 { "inserted" } else { "deleted" };
            format!(
                "armed: one is {verb} in {}, just before {}",
                (at - facts.state.time).roughly(),
                utc(at)
            )
        }
        (None, ClockState::InLeap) => "an inserted second is under way".to_owned(),
        (None, ClockState::AfterLeap) => "over; its flag has yet to be cleared".to_owned(),
        (None, _) => "none armed".to_owned(),
    }];
    if facts.leap().is_some() && !facts.marked_synchronized() {
        lines.push(
            "that is by its flag: STA_UNSYNC hides whether the leap is over, or was lost to a step"
                .to_owned(),
        );
    }
    if facts.state.has_unusual_leap() {
        lines.push(
            "that date is unusual: leap seconds have come only on 30 June and 31 December"
                .to_owned(),
        );
    }
    lines
}

fn pps(facts: &Facts) -> Vec<String> {
    let status = facts.state.status;
    let pps = &facts.state.pps;
    let steers = match (
        status.has_any(Status::PPSFREQ),
        status.has_any(Status::PPSTIME),
    ) {
        (true, true) => "frequency and phase",
        (true, false) => "frequency",
        (false, true) => "phase",
        (false, false) => "nothing",
    };
    let signal = if status.has_any(Status::PPSSIGNAL) {
        "a signal is present"
    } else {
        "there is no signal"
    };
    vec![
        format!("set to steer {steers}; {signal}"),
        format!(
            "frequency {:+.3} ppm, stability {:.3} ppm, jitter {}",
            pps.freq.ppm(),
            pps.stability.ppm(),
            pps.jitter
        ),
        format!(
            "{} calibrations, {} failed, {} unstable; {} pulses dropped for jitter",
            pps.calibration_count, pps.error_count, pps.stability_count, pps.jitter_count
        ),
    ]
}
