//! The state in plain words.

use super::facts::Facts;
use crate::time::utc;
use adjtimex::{ClockState, Nanos, Rate, Status};

/// A label and its lines, for each thing that is worth saying.
pub fn explain(facts: &Facts) -> Vec<(&'static str, Vec<String>)> {
    let state = &facts.state;
    let mut rows = vec![("Time", vec![utc(state.time)]), ("Rate", rate(facts))];
    if state.is_ptp {
        return rows;
    }
    let tai = match state.tai_s {
        0 => "unset (0); CLOCK_TAI shows UTC".to_owned(),
        seconds => format!("{seconds} s"),
    };
    let rtc = match (facts.has_rtc, facts.kernel_writes_rtc()) {
        (false, _) => "none found",
        (_, true) => "the kernel writes it every 11 minutes, as most are built to",
        (_, false) => "the kernel does not write it while the clock is not marked synchronized",
    };
    rows.extend([
        ("Synchronized", synchronized(facts)),
        ("Error", error(facts)),
        ("RTC", vec![rtc.to_owned()]),
        ("PLL", vec![pll(facts)]),
        ("Slew", vec![slew(facts)]),
        ("Leap second", vec![leap(facts)]),
        ("TAI offset", vec![tai]),
        ("Unit", vec![format!("{}, for every program on this machine", state.unit())]),
        ("Status bits", vec![format!("{} ({:#x})", state.status, state.status.bits())]),
    ]);
    rows.extend(facts.uses_pps().then(|| ("PPS", pps(facts))));
    rows
}

fn rate(facts: &Facts) -> Vec<String> {
    let (state, ppm) = (&facts.state, facts.state.rate().ppm());
    let percent = if ppm.abs() >= 1000.0 { format!(", {:.2}%", ppm.abs() / 1e4) } else { String::new() };
    let (pace, effect) = if ppm > 0.0 { ("faster", "gains") } else { ("slower", "loses") };
    let mut lines = vec![match state.rate() {
        rate if rate == Rate::default() => "0 ppm, 0 s/day: nominal, neither sped up nor slowed".to_owned(),
        _ => {
            format!("{ppm:+.3} ppm{percent} {pace} than nominal: it {effect} {:.3} s/day", ppm.abs() * 0.0864)
        }
    }];
    if !state.is_ptp {
        let from_tick = Rate::from_tick_and_freq(state.tick_us, 0);
        lines.push(format!(
            "tick {} ({from_tick:+}) plus frequency {:+.3} ppm",
            state.tick_us,
            state.freq.ppm()
        ));
    }
    lines.extend(
        facts.freq_at_limit.then(|| "the frequency is at its limit: more may have been asked for".to_owned()),
    );
    lines
}

fn synchronized(facts: &Facts) -> Vec<String> {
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
    vec![by_bit.to_owned(), format!("{by_bound}, which is what timedatectl reports")]
}

fn error(facts: &Facts) -> Vec<String> {
    let state = &facts.state;
    if !facts.error_is_bounded() {
        return vec!["unknown: maxerror is 16 s, a ceiling and not a measurement".to_owned()];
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
            format!("on, with an offset of {offset:+} left to correct; time constant {}", state.time_constant)
        }
        (false, Nanos::ZERO) => "off, so its offset of 0 means nothing".to_owned(),
        (false, offset) => format!("off, but an earlier offset of {offset:+} is still being corrected"),
    }
}

fn slew(facts: &Facts) -> String {
    let (slew, takes) = (facts.slew(), facts.state.time_to_slew());
    match slew {
        Nanos::ZERO => "none pending".to_owned(),
        _ => {
            format!("{slew:+} pending; it ends in {}, at {}", takes.roughly(), utc(facts.state.time + takes))
        }
    }
}

fn leap(facts: &Facts) -> String {
    match (facts.leap(), facts.state.clock_state) {
        (Some((seconds, at)), _) => {
            let verb = if seconds > 0 { "inserted" } else { "deleted" };
            format!("armed: one is {verb} in {}, just before {}", (at - facts.state.time).roughly(), utc(at))
        }
        (None, ClockState::InLeap) => "an inserted second is under way".to_owned(),
        (None, ClockState::AfterLeap) => "over; its flag has yet to be cleared".to_owned(),
        (None, _) => "none armed".to_owned(),
    }
}

fn pps(facts: &Facts) -> Vec<String> {
    let (status, pps) = (facts.state.status, &facts.state.pps);
    let steers = match (status.has_any(Status::PPSFREQ), status.has_any(Status::PPSTIME)) {
        (true, true) => "frequency and phase",
        (true, false) => "frequency",
        (false, true) => "phase",
        (false, false) => "nothing",
    };
    let signal = if status.has_any(Status::PPSSIGNAL) { "a signal is present" } else { "there is no signal" };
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
