//! Conversions, on seeded input.

use crate::*;
use adjtimex::{ClockState, Nanos, Rate, State, Status, Timex};
use proptest::prelude::*;

/// Numbers of every magnitude, and the extremes.
fn number() -> impl Strategy<Value = i64> {
    let any_magnitude = (any::<i64>(), 0..64).prop_map(|(bits, shift)| bits >> shift);
    prop_oneof![8 => any_magnitude, 1 => Just(i64::MIN), 1 => Just(i64::MAX)]
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn quantities_read_back_as_they_print(count in number()) {
        let span = Nanos::from_nanos(count);
        let rate = Rate::from_tick_and_freq(10_000, count);
        let status = Status::from_bits(count as u32);
        prop_assert_eq!(span.to_string().parse(), Ok(span));
        prop_assert_eq!(rate.to_string().parse(), Ok(rate));
        prop_assert_eq!(status.to_string().parse(), Ok(status));
        prop_assert_eq!(format!("{count}us").parse(), Ok(Nanos::from_micros(count)));
    }

    #[test]
    fn a_rate_splits_into_fields_that_the_kernel_takes(scaled in number()) {
        let rate = Rate::from_tick_and_freq(10_000, scaled);
        let parts = rate.to_tick_and_freq();
        prop_assert_eq!(parts.is_some(), scaled.unsigned_abs() <= 100_500 << 16);
        if let Some((tick, freq)) = parts {
            prop_assert!((9000..=11_000).contains(&tick) && freq.abs() <= 32_768_000);
            prop_assert_eq!(
                (
                    (tick - 10_000) * 6_553_600 + freq,
                    Rate::from_ppm(rate.ppm())
                ),
                (scaled, Some(rate))
            );
        }
    }

    #[test]
    fn a_reply_survives_normalizing(numbers in prop::array::uniform9(number()), status: i32, fraction in 0..1_000_000i64) {
        let [
            offset,
            freq,
            maxerror,
            esterror,
            constant,
            tick,
            time_sec,
            jitter,
            ppsfreq,
        ] = numbers;
        // Only a kernel that has wrapped a negative offset replies with one of these.
        prop_assume!(!(3_794_967..=4_294_967).contains(&offset));
        let fixed = Timex {
            precision: 1,
            tolerance: 32_768_000,
            time_fraction: fraction,
            ..Timex::default()
        };
        let reply = Timex {
            offset,
            freq,
            maxerror,
            esterror,
            status,
            constant,
            tick,
            time_sec,
            jitter,
            ppsfreq,
            ..fixed
        };
        let state = State::from_timex(&reply, ClockState::Ok);
        prop_assert_eq!(
            state.offset.as_nanos(),
            i128::from(offset) * if status & 0x2000 == 0 { 1000 } else { 1 }
        );
        prop_assert_eq!(state.to_timex(), reply);
    }

}
