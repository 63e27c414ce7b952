//! What each fuzz target does with its input. The test suite replays kept inputs through the same functions.
#![allow(dead_code)]

use adjtimex::tool::report::{self, Input, Report};
use adjtimex::tool::setters::Given;
use adjtimex::tool::{internals, review};
use adjtimex::{Nanos, Rate, Severity, Status, Timex};
use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStringExt;

pub type Target = fn(&[u8]);

pub const ALL: [(&str, Target); 7] = [
    ("settings", settings),
    ("quantities", quantities),
    ("clock_log", clock_log),
    ("adjfile", adjfile),
    ("audit_records", audit_records),
    ("options", options),
    ("model", model),
];

pub fn settings(input: &[u8]) {
    let taken = internals::settings(input);
    assert!(taken[0], "any path is a log");
    assert!(taken[2] == taken[3] && taken[3] == taken[4], "all switches have one grammar");
}

pub fn quantities(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    if let Ok(span) = text.parse::<Nanos>()
        && span.as_nanos().abs() < 10i128.pow(27)
    {
        assert_eq!(span.to_string().parse(), Ok(span));
    }
    if let Ok(rate) = text.parse::<Rate>() {
        assert_eq!(rate.to_string().parse(), Ok(rate));
        assert!(
            rate.to_tick_and_freq().is_none_or(|(tick, freq)| Rate::from_tick_and_freq(tick, freq) == rate)
        );
    }
    if let Ok(status) = text.parse::<Status>() {
        assert_eq!(status.to_string().parse(), Ok(status));
    }
    let _ = (text.parse::<Given<Nanos>>(), report::parse_time(&text));
}

pub fn clock_log(input: &[u8]) {
    let log = internals::clock_log(input);
    for (_, entry) in &log.entries {
        entry.to_string();
    }
    let review = log.review();
    assert!(
        [review.system, review.rtc]
            .iter()
            .flatten()
            .all(|it| it.rate_ppm.is_finite() && it.std_error_ppm >= 0.0)
    );
    let _ = (review::tables(&review), review.suggested_rate(), review.suggested_drift());
    assert!(!review::chart(&review).to_string().contains("NaN"));
}

pub fn adjfile(input: &[u8]) {
    if let Ok(file) = internals::adjfile(input) {
        assert!(file.drift_s_per_day.is_finite());
        for reading in [i64::MIN, 0, 1_800_000_000, i64::MAX] {
            file.correct(file.to_utc(reading, Nanos::ZERO));
        }
    }
}

pub fn audit_records(input: &[u8]) {
    let inputs =
        input.splitn(3, |byte| *byte == 0).filter_map(|part| Input::new(String::new(), part).ok()).collect();
    let report = Report::read(inputs, report::Options { plot: true, ..Default::default() }).unwrap();
    report.writers().for_each(|writer| {
        assert!(writer.json().is_object() && !writer.identity.name().contains(char::is_control))
    });
    report.conflicts().iter().for_each(|conflict| assert!(conflict.json().is_object()));
    let mut steps = Vec::new();
    report.each_step(|step| write!(steps, "{}", step.size).map_err(adjtimex::tool::failure)).unwrap();
    let svg = report.chart().to_string();
    assert!(!svg.contains("<script") && !svg.contains(|c: char| c.is_control() && c != '\n'));
}

pub fn options(input: &[u8]) {
    let words = input.split(|byte| *byte == b' ').map(|word| OsString::from_vec(word.to_vec())).collect();
    if let Ok(cli) = crate::grammar::parse(words) {
        let _ = cli.options.setters().request(&adjtimex::Clock::system());
    }
}

/// Each 88 bytes are a request, and then a pause.
pub fn model(input: &[u8]) {
    let mut clocks =
        [false, true].map(|is_ptp| internals::Bench::new(is_ptp, Nanos::from_secs(1_800_057_590)));
    for words in input.as_chunks::<8>().0.as_chunks::<11>().0 {
        let [modes, offset, freq, maxerror, esterror, status, constant, tick, time_sec, time_fraction, pause] =
            words.map(i64::from_le_bytes);
        let (modes, status) = (modes as u32, status as i32);
        let request = Timex {
            modes,
            offset,
            freq,
            maxerror,
            esterror,
            status,
            constant,
            tick,
            time_sec,
            time_fraction,
            ..Timex::default()
        };
        for clock in &mut clocks {
            let (outcome, findings) = clock.adjust(&request);
            assert_eq!(
                outcome.is_err(),
                findings.iter().any(|finding| finding.severity() == Severity::Error)
            );
            assert!(
                findings.len() < 20
                    && findings
                        .iter()
                        .all(|it| it.to_string().len() < 400 && !it.to_string().contains(['"', '\\']))
            );
            assert!(
                outcome.is_err()
                    || outcome.is_ok_and(|state| state.is_ptp || state.rate().to_tick_and_freq().is_some())
            );
            clock.age(Nanos::from_millis(pause & 0xffff));
        }
    }
}
