//! The model against what real kernels and daemons were seen to do.

use super::{ClockModel, Host, KernelRules, PtpLimits};
use crate::timex::{
    Action, ClockId, ClockState, Finding, Findings, Nanos, Request, Severity, State, Status, Timex,
};
use std::collections::BTreeMap;

/// The model of a kernel with HZ 250, which ages only when told to.
struct Fixture(ClockModel, ClockId);

impl Fixture {
    fn new(is_ptp: bool, time: Nanos) -> Self {
        let clock = if is_ptp {
            ClockId::of_descriptor(3)
        } else {
            ClockId::REALTIME
        };
        let host = Host {
            privileged: true,
            uptime: Nanos::from_secs(10),
            hz: 250,
            rules: KernelRules::of((6, 1)),
        };
        Self(
            ClockModel::new(clock, &State::at_boot(time), host, PtpLimits::default()),
            clock,
        )
    }

    fn adjust(&mut self, request: &Timex) -> (Result<State, i32>, Vec<Finding>) {
        let mut findings = Findings::default();
        let outcome = self.0.apply(
            &Action::Adjust(Request::decode(request, self.1)),
            &mut findings,
        );
        (
            outcome.map_err(|errno| errno.0),
            findings.iter().copied().collect(),
        )
    }
}

/// Reads words such as `freq=65536` and `status=0x40`.
fn fields(line: &str) -> BTreeMap<String, i64> {
    let number = |text: &str| match text.strip_prefix("0x") {
        Some(hex) => i64::from_str_radix(hex, 16).unwrap(),
        None => text.parse().unwrap(),
    };
    let pairs = line
        .split_whitespace()
        .filter_map(|word| word.split_once('='));
    pairs
        .map(|(name, value)| (name.to_owned(), number(value)))
        .collect()
}

const JUNK: i64 = 0x5a5a_5a5a_5a5a_5a5a;

fn request(words: &str) -> Timex {
    let given = fields(&words.replace("time=", "sec=").replace(',', " usec="));
    let [
        offset,
        freq,
        maxerror,
        esterror,
        status,
        constant,
        tick,
        time_sec,
        time_fraction,
    ] = [
        "offset", "freq", "maxerror", "esterror", "status", "constant", "tick", "sec", "usec",
    ]
    .map(|name| *given.get(name).unwrap_or(&JUNK));
    let modes = given["modes"] as u32;
    let status = status as i32;
    Timex {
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
    }
}

fn fresh(is_ptp: bool) -> Fixture {
    let mut clock = Fixture::new(is_ptp, Nanos::from_secs(1_800_000_000));
    let _ = clock.adjust(&request("modes=0xc maxerror=1000 esterror=1000"));
    clock
}

/// A reply, in the form in which the real kernels' were recorded.
fn as_in_the_file(request: &Timex, state: &State) -> String {
    let Timex {
        mut offset,
        freq,
        maxerror,
        esterror,
        status,
        constant,
        tick,
        tai,
        ..
    } = state.to_timex();
    if request.modes & libc::ADJ_OFFSET_SINGLESHOT & !libc::ADJ_OFFSET != 0 {
        offset = (state.slew.unwrap_or_default().as_nanos() / 1000) as i64;
    }
    let status = format!("{status:#x}").replace("0x0", "0");
    format!(
        "{} offset={offset} freq={freq} maxerror={maxerror} esterror={esterror} \
         status={status} constant={constant} tick={tick} tai={tai}",
        state.clock_state as i32
    )
}

#[test]
fn gives_the_replies_of_real_kernels() {
    let mut clock = fresh(false);
    let mut count = 0;
    for line in include_str!("../../../tests/data/kernel-cases.txt")
        .lines()
        .filter(|line| !line.starts_with('#'))
    {
        let Some((words, expected)) = line.split_once(" -> ") else {
            clock = fresh(false);
            continue;
        };
        let request = request(words);
        let reply = clock
            .adjust(&request)
            .0
            .map(|state| as_in_the_file(&request, &state));
        assert_eq!(
            reply.as_deref(),
            if expected == "EINVAL" {
                Err(&libc::EINVAL)
            } else {
                Ok(expected)
            },
            "{words}"
        );
        count += 1;
    }
    assert_eq!(count, 39);
}

#[test]
fn has_no_warning_for_what_real_daemons_send() {
    let text = include_str!("../../../tests/data/daemon-requests.txt");
    for daemon in text.split("\n\n").skip(1) {
        let mut clock = fresh(false);
        for line in daemon.lines().skip(1) {
            let (outcome, findings) = clock.adjust(&request(line));
            assert!(
                outcome.is_ok() && findings.iter().all(|it| it.severity() == Severity::Note),
                "{line}: {findings:?}"
            );
        }
    }
}

/// The findings of the last of several requests, parted by semicolons.
fn findings(is_ptp: bool, requests: &str) -> Vec<Finding> {
    let mut clock = fresh(is_ptp);
    let mut last = Vec::new();
    for words in requests.split(';') {
        clock.0.age(Nanos::from_secs(1));
        last = clock.adjust(&request(words)).1;
    }
    last
}

#[test]
fn names_each_refusal_clamp_drop_and_side_effect() {
    let system = [
        ("modes=0x8000", "singleshot_incomplete"),
        ("modes=0x4000 tick=8999", "tick_out_of_range"),
        ("modes=2 freq=140737488356", "freq_overflow"),
        ("modes=0x100 sec=0 usec=-1", "step_fraction_invalid"),
        (
            "modes=0x100 sec=-1800000000 usec=0",
            "time_out_of_range failed_step_resets",
        ),
        ("modes=2 freq=32768001", "freq_clamped"),
        ("modes=2 freq=32768000", ""),
        ("modes=1 offset=5", "offset_dropped"),
        ("modes=0x11 status=0x41 offset=500001", "offset_clamped"),
        ("modes=0x11 status=0x41 offset=-500000", ""),
        (
            "modes=0xc maxerror=-1 esterror=16000001",
            "maxerror_clamped esterror_clamped",
        ),
        ("modes=0x20 constant=7", "constant_clamped"),
        ("modes=0x20 constant=2", "constant_plus_four"),
        ("modes=0x80 constant=100001", "tai_ignored"),
        (
            "modes=0x20a0 constant=5",
            "unit_changed constant_is_tai tai_changed",
        ),
        ("modes=0x10 status=0x2040", "status_nano_ignored"),
        ("modes=0x2000; modes=0x10 status=0x2040", ""),
        (
            "modes=0x10 status=0x10170",
            "status_read_only status_unknown leap_both_ways leap_armed",
        ),
        ("modes=0x10 status=0x42", "pps_without_signal"),
        (
            "modes=0x10 status=0x42; modes=2 freq=1",
            "freq_replaces_pps",
        ),
        ("modes=0x3000", "unit_both_ways"),
        ("modes=0x40", "modes_unknown"),
        ("modes=0x8003 offset=1 freq=1", "singleshot_drops_modes"),
        (
            "modes=0x8001 offset=9000; modes=0x8001 offset=2000000",
            "slew_replaced slew_slow",
        ),
        ("modes=0xa001", "singleshot_read"),
        (
            "modes=0x13 status=0x41 offset=5 freq=0",
            "offset_alters_freq",
        ),
        (
            "modes=0x2011 status=0x51 offset=90000; modes=0x10 status=0x50",
            "pll_off_cancels_leap pll_off_keeps_offset pll_off_clears_nano",
        ),
        (
            "modes=0x10 status=0x50; modes=0x100 sec=0 usec=0",
            "step_resets step_loses_leap",
        ),
        ("modes=0x10 status=0", "rtc_sync_starts"),
        ("modes=0x14 status=0 maxerror=16000000", "sync_expires"),
    ];
    let ptp = [
        ("modes=2 freq=127401984", ""),
        ("modes=0x2001 offset=5", ""),
        ("modes=0x102 sec=1 usec=0 freq=1", "ptp_drops_modes"),
        ("modes=1 offset=3000000", "ptp_offset_wrapped"),
        ("modes=0xa001 offset=5", "ptp_singleshot"),
        ("modes=0x2000", "ptp_unsupported"),
    ];
    for (is_ptp, cases) in [(false, &system[..]), (true, &ptp[..])] {
        for (requests, expected) in cases {
            assert_eq!(
                findings(is_ptp, requests)
                    .iter()
                    .map(Finding::code)
                    .collect::<Vec<_>>()
                    .join(" "),
                *expected,
                "{requests}"
            );
        }
    }
}

#[test]
fn a_message_gives_value_limit_effect_and_remedy() {
    let message = "freq 1944 ppm is beyond ±500 ppm: the kernel applies 500 ppm. Use tick 10019 with freq 44 ppm.";
    assert_eq!(
        findings(false, "modes=2 freq=127401984")[0].to_string(),
        message
    );
}

/// The findings of `words` on a kernel that shows this status and return value at noon on this day.
fn findings_on(date: &str, status: Status, clock_state: ClockState, words: &str) -> Vec<String> {
    let noon: jiff::Timestamp = format!("{date}T12:00:00Z").parse().unwrap();
    let state = State {
        status,
        clock_state,
        ..State::at_boot(Nanos::from_secs(noon.as_second()))
    };
    let host = Host {
        privileged: true,
        uptime: Nanos::ZERO,
        hz: 250,
        rules: KernelRules::of((6, 1)),
    };
    let mut clock = Fixture(
        ClockModel::new(ClockId::REALTIME, &state, host, PtpLimits::default()),
        ClockId::REALTIME,
    );
    clock
        .adjust(&request(words))
        .1
        .iter()
        .map(|finding| format!("{}: {finding}", finding.code()))
        .collect()
}

#[test]
fn a_leap_names_its_day_and_says_if_that_is_unusual() {
    let armed = |date| {
        findings_on(
            date,
            Status::UNSYNC,
            ClockState::Unsynchronized,
            "modes=0x10 status=0x50",
        )
        .concat()
    };
    assert!(armed("2027-06-30").contains("inserted at the end of 2027-06-30 UTC. Clear"));
    assert!(armed("2027-08-31").contains("2027-08-31 UTC. That date is unusual"));
}

#[test]
fn no_leap_is_armed_until_the_last_is_cleared_away() {
    for state in [ClockState::InLeap, ClockState::AfterLeap] {
        let found = findings_on("2027-01-01", Status::INS, state, "modes=0x10 status=0x60");
        assert!(
            found.len() == 1 && found[0].starts_with("leap_not_armed"),
            "{found:?}"
        );
    }
}

#[test]
fn a_step_loses_a_leap_that_sta_unsync_hides_unless_it_clears_the_flag_anyway() {
    let step = |words| {
        findings_on(
            "2026-12-31",
            Status::INS | Status::UNSYNC,
            ClockState::Unsynchronized,
            words,
        )
        .concat()
    };
    assert!(
        step("modes=0x100 sec=0 usec=1000")
            .contains("step_loses_leap: the step unschedules the armed leap second if")
    );
    assert!(!step("modes=0x110 sec=0 usec=1000 status=0x40").contains("step_loses_leap"));
}

#[test]
fn a_value_in_the_wrong_field_is_noted_only_in_a_cleared_struct() {
    let is_noted = |request: Timex| {
        fresh(false)
            .adjust(&request)
            .1
            .iter()
            .any(|it| it.code() == "value_in_wrong_field")
    };
    let tai = Timex {
        modes: 0x80,
        tai: 37,
        ..Timex::default()
    };
    let time = Timex {
        modes: 1,
        time_fraction: 5000,
        ..Timex::default()
    };
    for request in [tai, time] {
        assert!(is_noted(request));
        assert!(
            !is_noted(Timex {
                tick: 10_000,
                precision: 1,
                ..request
            }),
            "an earlier reply"
        );
    }
    assert!(
        !is_noted(Timex {
            constant: 37,
            ..tai
        }) && !is_noted(Timex { offset: 5, ..time })
    );
}

#[test]
fn an_auxiliary_clock_may_read_less_than_the_uptime() {
    let host = Host {
        privileged: true,
        uptime: Nanos::from_secs(1000),
        hz: 250,
        rules: KernelRules::of((6, 1)),
    };
    let step = |clock, secs| {
        let mut model = ClockModel::new(
            clock,
            &State::at_boot(Nanos::from_secs(50)),
            host,
            PtpLimits::default(),
        );
        model
            .apply(
                &Action::SetTime { secs, nanos: 0 },
                &mut Findings::default(),
            )
            .is_ok()
    };
    assert_eq!(
        [
            step(ClockId(16), 60),
            step(ClockId(16), -1),
            step(ClockId::REALTIME, 60)
        ],
        [true, false, false]
    );
}

#[test]
fn a_failed_step_is_said_to_reset_only_if_the_state_shows_it() {
    let clock = fresh(false);
    let request = request("modes=0x100 sec=-1800000001 usec=0");
    let before = clock.0.shown();
    let action = Action::Adjust(Request::decode(&request, clock.1));
    for (after, expected) in [(before, 1), (State::at_boot(before.time), 2)] {
        let mut findings = Findings::default();
        let outcome = { clock.0 }.apply(&action, &mut findings);
        let actual = super::Actual {
            clock: clock.1,
            action: &action,
            before: Some(&before),
            after: Some(&after),
            is_readable: true,
            error: outcome.err(),
        };
        super::reconcile(&mut findings, Some(&outcome), &actual);
        assert_eq!(findings.iter().count(), expected);
    }
}

#[test]
fn a_long_span_ages_as_its_seconds_do_and_takes_no_time() {
    let start = Nanos::from_secs(1_800_000_000);
    let [mut at_once, mut by_seconds] = [(); 2].map(|()| Fixture::new(false, start));
    for fixture in [&mut at_once, &mut by_seconds] {
        fixture
            .adjust(&request(
                "modes=0x17 status=0x11 offset=1000 freq=655360 maxerror=0",
            ))
            .0
            .unwrap();
        fixture
            .adjust(&request("modes=0x8001 offset=9000000"))
            .0
            .unwrap();
    }
    at_once.0.age(Nanos::from_secs(100_000));
    (0..100_000).for_each(|_| by_seconds.0.age(Nanos::from_secs(1)));
    let walked = by_seconds.0.shown();
    // Walking rounds each second to a nanosecond.
    assert!((at_once.0.shown().time - walked.time).abs() < Nanos::from_micros(200));
    assert_eq!(
        State {
            time: walked.time,
            ..at_once.0.shown()
        },
        walked
    );
    at_once.0.age(Nanos::from_secs(1 << 40));
    assert_eq!(at_once.0.shown().tai_s, 1);
}
