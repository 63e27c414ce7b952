//! Conversions, the old option grammar, and the fuzz targets, on seeded input.

use crate::*;
use adjtimex::{ClockState, Nanos, Rate, State, Status, Timex};
use clap::CommandFactory;
use proptest::prelude::*;

/// Numbers of every magnitude, and the extremes.
fn number() -> impl Strategy<Value = i64> {
    prop_oneof![8 => (any::<i64>(), 0..64).prop_map(|(bits, shift)| bits >> shift), 1 => Just(i64::MIN), 1 => Just(i64::MAX)]
}

/// Words that lean on the corners of the old grammar.
fn word() -> impl Strategy<Value = String> {
    let names = "print tick frequency offset singleshot status maxerror esterror timeconstant reset adjust force-adjust compare interval \
                 log host watch review utc directisa nointerrupt version verbose help";
    let prefix =
        (prop::sample::select(names.split_whitespace().collect::<Vec<_>>()), 1..13usize, "--?", "(=[0-9]?)?");
    prop_oneof![
        4 => prefix.prop_map(|(name, length, dashes, value)| format!("{dashes}{}{value}", &name[..length.min(name.len())])),
        3 => "-[ptfosSmeTRacilhwrudvVx]{1,3}(=?-?[0-9])?",
        1 => "-?[0-9]|--|-",
    ]
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn quantities_read_back_as_they_print(count in number()) {
        let (span, rate, status) = (Nanos::from_nanos(count), Rate::from_tick_and_freq(10_000, count), Status::from_bits(count as u32));
        prop_assert_eq!((span.to_string().parse(), rate.to_string().parse(), status.to_string().parse()), (Ok(span), Ok(rate), Ok(status)));
        prop_assert_eq!(format!("{count}us").parse(), Ok(Nanos::from_micros(count)));
    }

    #[test]
    fn a_rate_splits_into_fields_that_the_kernel_takes(scaled in number()) {
        let rate = Rate::from_tick_and_freq(10_000, scaled);
        let parts = rate.to_tick_and_freq();
        prop_assert_eq!(parts.is_some(), scaled.unsigned_abs() <= 100_500 << 16);
        if let Some((tick, freq)) = parts {
            prop_assert!((9000..=11_000).contains(&tick) && freq.abs() <= 32_768_000);
            prop_assert_eq!(((tick - 10_000) * 6_553_600 + freq, Rate::from_ppm(rate.ppm())), (scaled, Some(rate)));
        }
    }

    #[test]
    fn a_reply_survives_normalizing(numbers in prop::array::uniform9(number()), status: i32, fraction in 0..1_000_000i64) {
        let [offset, freq, maxerror, esterror, constant, tick, time_sec, jitter, ppsfreq] = numbers;
        let fixed = Timex { precision: 1, tolerance: 32_768_000, time_fraction: fraction, ..Timex::default() };
        let reply = Timex { offset, freq, maxerror, esterror, status, constant, tick, time_sec, jitter, ppsfreq, ..fixed };
        let state = State::from_timex(&reply, ClockState::Ok);
        prop_assert_eq!(state.offset.as_nanos(), i128::from(offset) * if status & 0x2000 == 0 { 1000 } else { 1 });
        prop_assert_eq!(state.to_timex(), reply);
    }

    #[test]
    fn times_print_as_another_calendar_does(secs in -2_000_000_000..200_000_000_000i64) {
        let expected = format!("{:.6}", jiff::Timestamp::from_second(secs).unwrap());
        prop_assert_eq!(adjtimex::tool::timestamp(Nanos::from_secs(secs)), expected);
    }

    #[test]
    fn the_model_holds_on_any_requests(numbers in prop::collection::vec(number(), 44)) {
        targets::model(&numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<_>>());
    }

    #[test]
    fn the_old_grammar_is_glibcs(words in prop::collection::vec(word(), 1..4)) {
        let theirs = command(c_program("getopt_oracle", Link::Libc, "")).args(&words).ok().out;
        let ours = grammar::resolve(&args::Cli::command(), words.iter().map(Into::into).collect());
        let ours = ours.map(|words| words.iter().map(|word| format!("{}\n", word.display())).collect::<String>());
        let is_refused = || grammar::parse(words.iter().map(Into::into).collect()).is_err_and(|error| error.use_stderr());
        let is_optional = |name: &&str| ["--compare", "--adjust", "--log", "--review"].contains(name);
        match theirs.lines().rev().collect::<Vec<_>>()[..] {
            // On purpose: `-c 3` takes its value, and a bare -h is help.
            ["operand", name, ..] if is_optional(&name) => {}
            ["error", ..] if ours.as_ref().is_ok_and(|ours| ours.ends_with("--help\n")) => {}
            ["error" | "operand", ..] => prop_assert!(is_refused(), "{:?}", ours),
            _ => prop_assert_eq!(ours, Ok(theirs)),
        }
    }
}

#[test]
fn every_input_that_the_fuzzer_keeps_passes() {
    for (name, target) in targets::ALL {
        let inputs: Vec<_> = std::fs::read_dir(source("fuzz/inputs").join(name)).unwrap().collect();
        assert!(!inputs.is_empty(), "{name}");
        inputs.into_iter().for_each(|input| target(&std::fs::read(input.unwrap().path()).unwrap()));
    }
}
