//! The rate that a clock needs to keep time, as far as a log shows it.

use std::collections::BTreeMap;

/// A rate this far from the usual one is a fast slew. It is also the most that `freq` can hold.
pub const FAST_PPM: f64 = 500.0;
/// No working oscillator is further off.
const WORST_OSCILLATOR_PPM: f64 = 10_000.0;
const BIN_PPM: f64 = 100.0;

#[derive(Default)]
struct Bin {
    seconds: f64,
    ppm_seconds: f64,
    writes: u64,
    /// Whether the saved rate was restored to a value in this bin.
    is_saved: bool,
}

impl Bin {
    fn ppm(&self) -> f64 {
        self.ppm_seconds / self.seconds
    }
}

/// How long each rate was in force.
#[derive(Default)]
pub struct Rates(BTreeMap<i8, Bin>);

impl Rates {
    /// The cast puts all rates beyond 1.28% into the two outermost bins.
    fn bin(&mut self, ppm: f64) -> &mut Bin {
        self.0.entry((ppm / BIN_PPM).round() as i8).or_default()
    }

    pub fn add_time(&mut self, ppm: f64, seconds: f64) {
        let bin = self.bin(ppm);
        bin.seconds += seconds;
        bin.ppm_seconds += ppm * seconds;
    }

    pub fn add_write(&mut self, ppm: f64, is_saved: bool) {
        // The rate counts even if the log ends here.
        self.add_time(ppm, 1e-3);
        let bin = self.bin(ppm);
        bin.writes += 1;
        bin.is_saved |= is_saved;
    }

    /// The median over time. A log may hold little but a slew, so a rate beyond `FAST_PPM` needs more
    /// evidence.
    pub fn usual(&self) -> f64 {
        self.median(WORST_OSCILLATOR_PPM)
            .filter(|ppm| self.is_kept_on_purpose(*ppm))
            .or_else(|| self.median(FAST_PPM))
            .unwrap_or(0.0)
    }

    fn median(&self, limit_ppm: f64) -> Option<f64> {
        let mut bins = self.0.values().filter(|bin| bin.ppm().abs() <= limit_ppm);
        let mut left = bins.clone().map(|bin| bin.seconds).sum::<f64>() / 2.0;
        let middle = bins.find(|bin| {
            left -= bin.seconds;
            left <= 0.0
        });
        middle.map(Bin::ppm)
    }

    /// Whether it held nearly always, and is the saved rate or one that a daemon has kept renewing.
    fn is_kept_on_purpose(&self, ppm: f64) -> bool {
        let mut near = self
            .0
            .values()
            .filter(|bin| (bin.ppm() - ppm).abs() <= FAST_PPM);
        let seconds: f64 = near.clone().map(|bin| bin.seconds).sum();
        let writes: u64 = near.clone().map(|bin| bin.writes).sum();
        let all_seconds: f64 = self.0.values().map(|bin| bin.seconds).sum();
        let is_renewed = writes >= 10 && seconds >= 3600.0;
        seconds >= 0.9 * all_seconds && (is_renewed || near.any(|bin| bin.is_saved))
    }
}
