//! What each fuzz target does with its input. The test suite replays kept inputs through the same
//! functions.

use adjtimex::drift::Log;
use adjtimex::model::Model;
use adjtimex::rtc::Adjfile;
use adjtimex::{Clock, Nanos, Order, Rate, Settings, Severity, State, Status, Timex};
use adjtimex_report::{input, json, text};
use std::ffi::OsString;
use std::io::Write;
use std::os::unix::ffi::OsStringExt;

fn file_with(input: &[u8]) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(input).unwrap();
    file
}

/// A target panics if it finds a fault.
pub type Target = fn(&[u8]);

/// Every target, by the name of its directory in `fuzz/inputs`.
pub const ALL: &[(&str, Target)] = &[
    ("settings", settings),
    ("quantities", quantities),
    ("clock_log", clock_log),
    ("adjfile", adjfile),
    ("audit_records", audit_records),
    ("auditd", audit_records),
    ("leap_list", leap_list),
    ("options", options),
    ("model", model),
    ("sntp_reply", sntp_reply),
    ("saved_rate", saved_rate),
    ("elf", elf),
];

fn settings(input: &[u8]) {
    let names = [
        "LOG",
        "LOG_READS",
        "DRY_RUN",
        "STRICT",
        "LOG_FORMAT",
        "UNITS",
        "MAX_STEP",
        "MAX_RATE",
    ];
    let taken = names.map(|name| {
        Settings::default()
            .set(&format!("ADJTIMEX_{name}"), input)
            .is_ok()
    });
    assert_eq!(taken[0], !input.contains(&0), "any path is a log");
    assert!(
        taken[1] == taken[2] && taken[2] == taken[3],
        "all switches have one grammar"
    );
}

fn quantities(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    if let Some(span) = text
        .parse::<Nanos>()
        .ok()
        .filter(|span| span.as_nanos().abs() < 10i128.pow(27))
    {
        assert_eq!(span.to_string().parse(), Ok(span));
    }
    if let Ok(rate) = text.parse::<Rate>() {
        assert_eq!(rate.to_string().parse(), Ok(rate));
        assert!(
            rate.to_tick_and_freq()
                .is_none_or(|(tick, freq)| Rate::from_tick_and_freq(tick, freq) == rate)
        );
    }
    if let Ok(status) = text.parse::<Status>() {
        assert_eq!(status.to_string().parse(), Ok(status));
    }
    let _ = adjtimex_cli_support::time::parse_time(&text);
}

fn clock_log(input: &[u8]) {
    let log = Log::read(file_with(input).path()).unwrap();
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
    let _ = (
        review.system_to_rtc.pairs().count(),
        review.suggested_rate(),
        review.suggested_drift(),
    );
    assert!(
        !adjtimex_cli::classic::review_chart(&review)
            .to_string()
            .contains("NaN")
    );
}

fn adjfile(input: &[u8]) {
    if let Ok(file) = Adjfile::read(Some(file_with(input).path())) {
        assert!(file.drift_s_per_day.is_finite());
        for reading in [i64::MIN, 0, 1_800_000_000, i64::MAX] {
            file.correct(file.to_utc(reading, Nanos::ZERO));
        }
    }
}

fn audit_records(input: &[u8]) {
    let files: Vec<_> = input.splitn(3, |byte| *byte == 0).map(file_with).collect();
    let paths: Vec<_> = files.iter().map(|file| file.path().to_owned()).collect();
    let reading = input::read(
        &paths,
        &input::Selection {
            plot: true,
            ..Default::default()
        },
    )
    .unwrap();
    let mut for_programs = Vec::new();
    let mut for_people = anstream::StripStream::new(Vec::new());
    assert!(
        json::write(&mut for_programs, &reading).is_ok()
            && text::write(&mut for_people, &reading, true).is_ok()
    );
    assert!(serde_json::from_slice::<serde::de::IgnoredAny>(&for_programs).is_ok());
    let svg = reading.summary.chart().unwrap().to_string();
    assert!(!svg.contains("<script") && !svg.contains(|c: char| c.is_control() && c != '\n'));
}

fn leap_list(input: &[u8]) {
    if let Ok(list) = adjtimex::LeapList::read(Some(file_with(input).path())) {
        assert!(list.next.is_none_or(|(_, time)| time > Nanos::ZERO));
    }
}

fn options(input: &[u8]) {
    let words = input
        .split(|byte| *byte == b' ')
        .map(|word| OsString::from_vec(word.to_vec()))
        .collect();
    if let Ok(cli) = adjtimex_cli::grammar::parse(words) {
        let _ = cli.options.setters.request(&Clock::system());
    }
}

/// Each 88 bytes are a request, and then a pause.
fn model(input: &[u8]) {
    let mut system = State::default();
    system.time = Nanos::from_secs(1_800_057_590);
    system.tick_us = 10_000;
    let mut clocks = [system, State::of_ptp(Rate::default())].map(|state| Model::new(&state));
    for bytes in input.chunks_exact(88) {
        let word =
            |index: usize| i64::from_le_bytes(std::array::from_fn(|at| bytes[8 * index + at]));
        let [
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
            pause,
        ] = std::array::from_fn(word);
        let fields = Timex {
            offset,
            freq,
            maxerror,
            esterror,
            constant,
            tick,
            ..Timex::default()
        };
        let request = Timex {
            modes: modes as u32,
            status: status as i32,
            time_sec,
            time_fraction,
            ..fields
        };
        for clock in &mut clocks {
            let findings = clock.apply(&Order::Adjust(request));
            assert!(
                findings.len() < 20
                    && findings
                        .iter()
                        .filter(|it| it.severity() == Severity::Error)
                        .count()
                        < 2
            );
            for message in findings.iter().map(ToString::to_string) {
                assert!(message.len() < 400 && !message.contains(['"', '\\']));
            }
            assert!(clock.state().is_ptp || clock.state().rate().to_tick_and_freq().is_some());
            clock.age(Nanos::from_millis(pause & 0xffff));
        }
    }
}

fn sntp_reply(input: &[u8]) {
    let Some(packet) = input.first_chunk() else {
        return;
    };
    if let Some(reference) =
        adjtimex_cli_support::sntp::reference_in(packet, Nanos::from_millis(20))
    {
        assert!((Nanos::ZERO..Nanos::from_secs(16)).contains(&reference.sigma));
    }
}

fn saved_rate(input: &[u8]) {
    use adjtimex_cli::saved_rate::{parse, with_values};
    if let Ok(values) = parse(input) {
        assert_eq!(
            parse(&with_values(input, values)),
            Ok(values),
            "what is saved reads back"
        );
    }
}

fn elf(input: &[u8]) {
    adjtimex_run::inspect::Elf::read(file_with(input).path());
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    #[test]
    fn every_input_that_the_fuzzer_keeps_passes() {
        for (name, target) in super::ALL {
            let directory = format!("{}/inputs/{name}", env!("CARGO_MANIFEST_DIR"));
            let inputs: Vec<_> = std::fs::read_dir(directory).unwrap().collect();
            assert!(!inputs.is_empty(), "{name}");
            inputs
                .into_iter()
                .for_each(|input| target(&std::fs::read(input.unwrap().path()).unwrap()));
        }
    }

    proptest! {
        #![proptest_config(Config { cases: 1500, rng_seed: RngSeed::Fixed(20261221), failure_persistence: None, ..Config::default() })]

        #[test]
        fn the_model_holds_on_any_requests(numbers in prop::collection::vec((any::<i64>(), 0..64u32), 44)) {
            super::model(
                &numbers
                    .iter()
                    .flat_map(|&(bits, shift)| i64::to_le_bytes(bits >> shift))
                    .collect::<Vec<_>>(),
            );
        }
    }
}
