//! The findings that only a kernel's answer brings, each provoked by that answer.

use crate::audit::{Observation, Target};
use crate::model::{Model, Moment};
use crate::timex::{Modes, Nanos, Order, State, Status, Timex};

fn codes(findings: Vec<crate::Finding>) -> Vec<&'static str> {
    findings.iter().map(crate::Finding::code).collect()
}

fn request(modes: Modes) -> Order {
    Order::Adjust(Timex {
        modes: modes.0,
        ..Timex::default()
    })
}

fn seen(target: Target, order: Order, before: State) -> Observation {
    let mut seen = Observation::new("test", target, Moment::default(), order);
    seen.before = Some(before);
    seen
}

fn fresh() -> State {
    State::at_boot(Nanos::from_secs(1_800_000_000))
}

#[test]
fn an_error_that_the_model_cannot_foresee_is_named() {
    const AUXILIARY: i32 = 16;
    for (target, errno, code) in [
        (Target::Id(AUXILIARY), libc::ENODEV, "clock_gone"),
        (Target::Ptp(0), libc::ENOBUFS, "too_many_clocks"),
        (Target::Id(0), libc::EIO, "call_failed"),
        (Target::Ptp(0), libc::EACCES, "ptp_read_only"),
        (Target::Ptp(0), libc::EBUSY, "ptp_busy"),
        (Target::Ptp(0), libc::ERANGE, "ptp_out_of_range"),
        (Target::Rtc(Some(0)), libc::EIO, "rtc_refused"),
    ] {
        let mut failed = seen(target, request(Modes::FREQUENCY), fresh());
        failed.error = Some(errno);
        assert_eq!(codes(failed.findings())[0], code);
    }
    let mut failed = seen(Target::Id(AUXILIARY), request(Modes::TAI), fresh());
    failed.error = Some(libc::EINVAL);
    assert_eq!(codes(failed.findings()), ["auxiliary_unsupported"]);
}

#[test]
fn a_result_that_was_missed_and_a_loop_that_changes_its_mode_are_noted() {
    let mut missed = seen(Target::Id(0), request(Modes::FREQUENCY), fresh());
    missed.result_is_unknown = true;
    assert_eq!(codes(missed.findings()), ["result_unknown"]);

    let before = State {
        status: Status::PLL,
        ..fresh()
    };
    let mut late = seen(Target::Id(0), request(Modes::OFFSET), before);
    late.after = Some(State {
        status: Status::PLL | Status::MODE,
        ..before
    });
    assert!(codes(late.findings()).contains(&"fll_engaged"));
}

#[test]
fn a_zone_may_step_or_be_out_of_range() {
    for (minutes_west, code) in [(300, "zone_may_step"), (18_000, "zone_out_of_range")] {
        let order = Order::SetZone {
            minutes_west,
            summer_time: 0,
        };
        assert_eq!(codes(Model::new(&fresh()).apply(&order)), [code]);
    }
}

#[test]
fn fields_that_are_filled_in_vain_are_named_unless_they_may_be_junk() {
    let meant = Timex {
        modes: Modes::FREQUENCY.0,
        freq: 12 << 16,
        status: 1,
        maxerror: 1000,
        ..Timex::default()
    };
    let findings = Model::new(&fresh()).apply(&Order::Adjust(meant));
    assert!(
        findings[0].to_string().contains("ADJ_MAXERROR|ADJ_STATUS"),
        "{}",
        findings[0]
    );
    assert_eq!(codes(findings), ["field_not_selected"]);
    for junk in [
        Timex {
            jitter: 77,
            ..meant
        },
        Timex {
            esterror: 0x7ffc_1234_5678,
            ..meant
        },
    ] {
        assert_eq!(
            codes(Model::new(&fresh()).apply(&Order::Adjust(junk))),
            [""; 0]
        );
    }
}
