//! The state in Prometheus's text format.

use super::facts::Facts;
use adjtimex::rtc::Battery;
use adjtimex::{Nanos, Status, Unit};

pub fn prometheus(facts: &Facts) -> String {
    let state = &facts.state;
    let pps = &facts.state.pps;
    let seconds = Nanos::as_secs_f64;
    let flag = |on: bool| f64::from(u8::from(on));
    let mut metrics = vec![
        (
            "rate_ratio",
            "Speed against nominal, from tick plus frequency; 1 is nominal.",
            1.0 + state.rate().ppm() / 1e6,
        ),
        (
            "rate_ppm",
            "The same as parts per million faster than nominal.",
            state.rate().ppm(),
        ),
        (
            "frequency_ppm",
            "The frequency's part of the rate.",
            state.freq.ppm(),
        ),
        (
            "frequency_at_limit",
            "1 if the frequency can go no further.",
            flag(facts.freq_at_limit),
        ),
    ];
    if !state.is_ptp {
        metrics.extend([
            (
                "tick_seconds",
                "The tick; 0.01 is nominal.",
                state.tick_us as f64 / 1e6,
            ),
            (
                "synchronized",
                "1 if STA_UNSYNC is clear, and not merely by the start of ntpd.",
                flag(facts.marked_synchronized()),
            ),
            (
                "time_error",
                "1 if the kernel returns TIME_ERROR, whatever the cause.",
                flag(facts.returns_time_error()),
            ),
            (
                "error_bounded",
                "1 if maxerror is under its 16 s ceiling, and not merely by the start of ntpd.",
                flag(facts.error_is_bounded()),
            ),
            (
                "maxerror_seconds",
                "The bound on the error; 16 means unknown.",
                seconds(state.maxerror),
            ),
            (
                "esterror_seconds",
                "The daemon's estimate of the error.",
                seconds(state.esterror),
            ),
            (
                "error_limit_in_seconds",
                "Time until maxerror reaches its ceiling.",
                seconds(state.time_to_error_limit()),
            ),
            (
                "kernel_writes_rtc",
                "1 if the kernel copies this clock to the RTC.",
                flag(facts.kernel_writes_rtc()),
            ),
            (
                "pll_enabled",
                "1 if the kernel's PLL is on; otherwise an offset of 0 means nothing.",
                flag(state.status.has_any(Status::PLL)),
            ),
            (
                "offset_seconds",
                "What the PLL has yet to correct.",
                seconds(state.offset),
            ),
            (
                "time_constant",
                "The PLL's time constant, as stored.",
                state.time_constant as f64,
            ),
            (
                "slew_seconds",
                "What a slew has yet to correct.",
                seconds(facts.slew()),
            ),
            (
                "slew_ends_in_seconds",
                "Time until that slew ends.",
                seconds(state.time_to_slew()),
            ),
            (
                "leap_armed_seconds",
                "1 if a second will be inserted, -1 if deleted.",
                facts.leap().map_or(0.0, |leap| leap.0.into()),
            ),
            (
                "leap_timestamp_seconds",
                "When that happens; 0 if none is armed.",
                facts.leap().map_or(0.0, |leap| seconds(leap.1)),
            ),
            (
                "tai_offset_seconds",
                "TAI minus UTC; 0 means unset.",
                state.tai_s.into(),
            ),
            (
                "nano_mode",
                "1 if STA_NANO is set.",
                flag(state.unit() == Unit::Nano),
            ),
            (
                "daemon_visible",
                "1 if a daemon that steers the clock shows in /proc.",
                flag(facts.is_daemon_visible()),
            ),
            (
                "worst_error_seconds",
                "maxerror plus any pending correction.",
                seconds(facts.worst_error()),
            ),
            ("status", "The STA_* bits.", state.status.bits().into()),
        ]);
    }
    metrics.extend(facts.rtc.ahead.map(|ahead| {
        (
            "rtc_ahead_seconds",
            "How far the RTC is ahead, to the second.",
            seconds(ahead),
        )
    }));
    if facts.rtc.battery != Battery::Unknown {
        let help = "1 if the RTC reports no trouble; 0 if its battery is low or empty, or it has lost the time.";
        metrics.push((
            "rtc_battery_ok",
            help,
            flag(facts.rtc.battery == Battery::Ok),
        ));
    }
    if facts.uses_pps() {
        metrics.extend([
            (
                "pps_signal",
                "1 if a PPS signal is present.",
                flag(state.status.has_any(Status::PPSSIGNAL)),
            ),
            (
                "pps_frequency_ppm",
                "The frequency that the pulses imply.",
                pps.freq.ppm(),
            ),
            (
                "pps_stability_ppm",
                "How much that wanders.",
                pps.stability.ppm(),
            ),
            (
                "pps_jitter_seconds",
                "How much the pulses scatter.",
                seconds(pps.jitter),
            ),
            (
                "pps_jitter_exceeded_total",
                "Pulses dropped for jitter.",
                pps.jitter_count as f64,
            ),
            (
                "pps_calibrations_total",
                "Calibrations made.",
                pps.calibration_count as f64,
            ),
            (
                "pps_errors_total",
                "Calibrations that failed.",
                pps.error_count as f64,
            ),
            (
                "pps_stability_exceeded_total",
                "Calibrations that wandered too far.",
                pps.stability_count as f64,
            ),
        ]);
    }
    // The label is our own name for the clock, never the path that the user typed.
    let sample = |(name, help, value): (&str, &str, f64)| {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let name = format!("adjtimex_{name}");
        format!(
            "# HELP {name} {help}\n# TYPE {name} {kind}\n{name}{{clock=\"{}\"}} {value}\n",
            facts.clock
        )
    };
    metrics.into_iter().map(sample).collect()
}
