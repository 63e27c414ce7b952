//! Seeded random numbers for simulations. They are the same on every target and in every release.

use crate::sync::encode::encode_struct;

/// The generator SplitMix64, by Steele, Lea and Flood.
#[derive(Clone, Copy, Debug, Default)]
pub struct Random {
    state: u64,
}

encode_struct!(Random: state);

impl Random {
    /// Each seed gives another sequence.
    pub fn new(seed: u64) -> Self {
        Self { state: seed }
    }

    /// A number that is evenly spread from 0 up to, but not including, 1.
    pub fn fraction(&mut self) -> f64 {
        self.state = self.state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut bits = self.state;
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^= bits >> 31;
        let precision = f64::MANTISSA_DIGITS;
        (bits >> (u64::BITS - precision)) as f64 / (1u64 << precision) as f64
    }
}
