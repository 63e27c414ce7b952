//! What a person at a terminal is shown. A daemon's routine writes are folded into a count.

use adjtimex::audit::{Observation, Reason, Target};
use adjtimex::{Nanos, Severity, escaped};
use adjtimex_cli_support::console::{BAD, BOLD, DOUBTFUL, counted};
use anstyle::Style;
use std::collections::{BTreeSet, HashMap, VecDeque};
use std::io::Write;

/// What is usual for one process.
#[derive(Default)]
pub struct Habits {
    warnings: BTreeSet<&'static str>,
    /// There is an entry for each clock that it has written to.
    rates: HashMap<Target, RecentRates>,
}

#[derive(Default)]
struct RecentRates {
    ppm: VecDeque<f64>,
    /// When a rate last stood out, by CLOCK_BOOTTIME, and by how many ppm.
    last_alarm: Option<(Nanos, f64)>,
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

impl RecentRates {
    const KEPT: usize = 32;
    const MIN_ALARM_PPM: f64 = 100.0;
    const QUIET_AFTER_ALARM: Nanos = Nanos::from_secs(600);

    /// Notes `ppm`, and tells whether it is far from the usual. A run of such rates counts once,
    /// unless it grows.
    fn is_unusual(&mut self, ppm: f64, now: Nanos) -> bool {
        let usual = median(self.ppm.iter().copied()).unwrap_or(ppm);
        let scatter = median(self.ppm.iter().map(|it| (it - usual).abs())).unwrap_or_default();
        self.ppm.truncate(Self::KEPT - 1);
        self.ppm.push_front(ppm);
        let distance = (ppm - usual).abs();
        let is_far = distance > Self::MIN_ALARM_PPM.max(10.0 * scatter);
        let is_news = self
            .last_alarm
            .is_none_or(|(at, size)| now - at > Self::QUIET_AFTER_ALARM || distance > 4.0 * size);
        if is_far && is_news {
            self.last_alarm = Some((now, distance));
        }
        is_far && is_news
    }
}

impl Habits {
    /// Learns from a write, and gives the style to show it in. Returns `None` for one that is
    /// routine.
    pub fn judge(&mut self, seen: &Observation, is_step: bool) -> Option<Style> {
        let is_first = !self.rates.contains_key(&seen.target);
        let rates = self.rates.entry(seen.target).or_default();
        let new_rate = seen
            .after
            .map(|it| it.rate())
            .filter(|rate| seen.before.is_none_or(|it| it.rate() != *rate));
        let is_unusual =
            new_rate.is_some_and(|rate| rates.is_unusual(rate.ppm(), seen.moment.boottime));
        let mut has_new_warning = false;
        for warning in seen
            .findings()
            .iter()
            .filter(|it| it.severity() == Severity::Warning)
        {
            has_new_warning |= self.warnings.insert(warning.code());
        }
        if seen.error.is_some() {
            Some(BAD)
        } else if is_step
            || is_unusual
            || has_new_warning
            || seen.reason.is_some_and(|it| it != Reason::RtcSync)
        {
            Some(DOUBTFUL)
        } else {
            is_first.then_some(BOLD)
        }
    }
}

#[derive(Default)]
pub struct Screen {
    folded: u64,
    programs: BTreeSet<String>,
    has_explained: bool,
}

fn print(text: std::fmt::Arguments<'_>) {
    // If the terminal is gone, the next record says so.
    let _ = anstream::stderr().write_fmt(text);
}

impl Screen {
    pub fn fold(&mut self, program: &str) {
        const MAX_NAMED: usize = 4;
        if !std::mem::replace(&mut self.has_explained, true) {
            print(format_args!(
                "  ... routine writes are only counted here; `--log stderr` shows them all\n"
            ));
        }
        self.folded += 1;
        if self.programs.len() < MAX_NAMED {
            self.programs.insert(escaped(program).to_string());
        }
    }

    /// Tells how many writes were folded since the last one that was shown.
    pub fn tell_count(&mut self) {
        let programs = Vec::from_iter(std::mem::take(&mut self.programs)).join(", ");
        if self.folded > 0 {
            print(format_args!(
                "  ... {} by {programs}\n",
                counted(std::mem::take(&mut self.folded), "routine write")
            ));
        }
    }

    /// Lets `write` put a record on standard error, in `style` where the terminal and NO_COLOR
    /// allow it.
    pub fn show<R>(&mut self, style: Style, write: impl FnOnce() -> R) -> R {
        self.tell_count();
        print(format_args!("{style}"));
        let result = write();
        print(format_args!("{style:#}"));
        result
    }
}
