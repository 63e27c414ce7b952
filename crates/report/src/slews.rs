//! Finds the time that the system clock was slewed at more than 500 ppm from its usual rate.

use crate::record::{LogRecord, Origin, RatePart, Reason, SETS_OFFSET};
use crate::usual_rate::{FAST_PPM, Rates};
use crate::window::{PRESENT, Stamp, Window};
use crate::writers::Writer;
use adjtimex::{Nanos, Status};
use std::collections::BTreeMap;
use std::rc::Rc;

const MAX_HOSTS: usize = 1000;
/// Hosts that share a name have their boots side by side.
const MAX_BOOTS_OF_A_HOST: usize = 8;
/// So many stretches wait for the usual rate to be known better. Then they are judged.
const MAX_STRETCHES: usize = 2000;
/// Further slews are added to their author's last.
const MAX_SLEWS: usize = 1000;
/// Rates that differ by less than this count as one.
const SAME_PPM: f64 = 25.0;
const SECOND: Nanos = Nanos::from_secs(1);

pub struct Slew {
    pub author: Writer,
    pub start: Nanos,
    pub end: Nanos,
    pub size: Nanos,
    /// The largest distance from the usual rate.
    pub peak_ppm: f64,
}

/// A time inside the window in which one writer's rate held.
struct Stretch {
    author: Rc<Origin>,
    host: usize,
    start: Nanos,
    end: Nanos,
    seconds: f64,
    ppm: f64,
    /// The PLL's rate comes on top of the usual one.
    is_by_pll: bool,
}

/// An offset that the kernel's PLL is working off.
struct Pll {
    author: Rc<Origin>,
    offset_s: f64,
    /// The part of the offset that goes in each second.
    gain: f64,
}

impl Pll {
    fn started_by(record: &LogRecord) -> Option<Self> {
        let state = record.after?.state();
        let pll = Self {
            author: record.author.clone(),
            offset_s: state.offset.as_secs_f64(),
            gain: 0.25 / f64::from(1 << state.time_constant.clamp(0, 10)),
        };
        (state.status.has_any(Status::PLL) && pll.fast_seconds() > 0.0).then_some(pll)
    }

    fn ppm(&self) -> f64 {
        self.offset_s * self.gain * 1e6
    }

    /// How long it takes to slow down to `FAST_PPM`.
    fn fast_seconds(&self) -> f64 {
        (FAST_PPM / self.ppm().abs()).ln() / (1.0 - self.gain).ln()
    }

    fn offset_after(&self, seconds: f64) -> f64 {
        self.offset_s * (1.0 - self.gain).powf(seconds)
    }
}

/// What is in force in one boot.
struct Boot {
    id: String,
    stamp: Stamp,
    boottime: Nanos,
    /// A suspend that CLOCK_BOOTTIME has yet to show.
    slept: Nanos,
    rate: Option<(Rc<Origin>, f64)>,
    pll: Option<Pll>,
}

#[derive(Default)]
struct Host {
    rates: Rates,
    boots: Vec<Boot>,
}

pub fn rate_set_by(record: &LogRecord) -> Option<f64> {
    let tick_alone = match record.rate_part {
        Some(RatePart::Tick(ppm)) => Some(ppm),
        _ => None,
    };
    let ppm = record.rate_set.or(tick_alone)?;
    (record.writes_system_clock() && ppm.abs() < 5e5).then_some(ppm)
}

fn sets_offset(record: &LogRecord) -> bool {
    record.sets & SETS_OFFSET != 0 && record.writes_system_clock()
}

/// Whether `record` can change what is found, if the last rate seen was `last_ppm`.
pub fn needs(record: &LogRecord, last_ppm: Option<f64>) -> bool {
    let is_news = |ppm: f64| last_ppm.is_none_or(|last| (ppm - last).abs() > SAME_PPM);
    rate_set_by(record).is_some_and(|ppm| ppm.abs() > FAST_PPM || is_news(ppm))
        || sets_offset(record) && Pll::started_by(record).is_some()
}

#[derive(Default)]
pub struct Slews {
    pub all: Vec<Slew>,
    window: Window,
    /// The places in `hosts`: of the real clocks, and of those of dry runs.
    places: [BTreeMap<String, usize>; 2],
    hosts: Vec<Host>,
    stretches: Vec<Stretch>,
}

impl Slews {
    pub fn new(window: Window) -> Self {
        Self {
            window,
            ..Self::default()
        }
    }

    pub fn add(&mut self, record: &LogRecord) {
        let Some(host) = self.host_of(&record.author) else {
            return;
        };
        let mut boot = self.take_boot(host, record);
        if record.reason == Some(Reason::Resume) {
            boot.slept = record.step().unwrap_or_default();
        }
        let seen_ppm = record.before.and_then(|state| state.rate_ppm);
        let seen_ppm = seen_ppm.filter(|_| record.author.clock == "CLOCK_REALTIME");
        // Somebody outside the log has changed the rate, and we cannot tell when.
        boot.rate
            .take_if(|(_, ppm)| seen_ppm.is_some_and(|seen| (seen - *ppm).abs() > FAST_PPM));
        self.advance(host, &mut boot, Stamp::of(record), record.boottime());

        let rates = &mut self.hosts[host].rates;
        if let Some(ppm) = rate_set_by(record) {
            if let (None, Some(seen)) = (&boot.rate, seen_ppm) {
                rates.add_time(seen, 1.0);
            }
            let is_saved = record.author.service.as_deref() == Some("adjtimex-restore.service");
            rates.add_write(ppm, is_saved);
            boot.rate = Some((record.author.clone(), ppm));
        }
        if sets_offset(record) {
            boot.pll = Pll::started_by(record);
        } else if record.is_step && record.writes_system_clock() {
            boot.pll = None;
        }
        // The write that ends this slew may never reach a filtered log.
        if record.promise.is_some_and(|promise| promise.is_filtered) {
            boot.rate
                .take_if(|(author, _)| author.tracer == record.author.tracer);
        }
        self.hosts[host].boots.push(boot);
    }

    fn host_of(&mut self, author: &Origin) -> Option<usize> {
        let places = &mut self.places[usize::from(author.dry_run)];
        if let Some(place) = places.get(&author.host) {
            return Some(*place);
        }
        let place = self.hosts.len();
        (place < MAX_HOSTS).then(|| {
            places.insert(author.host.clone(), place);
            self.hosts.push(Host::default());
            place
        })
    }

    /// Where a sandbox hides the boot id, a record is of the latest boot until the uptime falls.
    fn take_boot(&mut self, host: usize, record: &LogRecord) -> Boot {
        let id = &record.author.boot;
        let boots = &mut self.hosts[host].boots;
        let place = boots
            .iter()
            .rposition(|boot| boot.id == *id || boot.id.is_empty() || id.is_empty());
        if let Some(mut boot) = place.map(|place| boots.remove(place)) {
            if record.boottime() + SECOND >= boot.boottime {
                if boot.id.is_empty() {
                    boot.id.clone_from(id);
                }
                return boot;
            }
        }
        if boots.len() == MAX_BOOTS_OF_A_HOST {
            boots.remove(0);
        }
        Boot {
            id: id.clone(),
            stamp: Stamp::of(record),
            boottime: record.boottime(),
            slept: Nanos::ZERO,
            rate: None,
            pll: None,
        }
    }

    /// Lets what is in force act until `stamp`.
    fn advance(&mut self, host: usize, boot: &mut Boot, stamp: Stamp, boottime: Nanos) {
        let mut length = boottime - boot.boottime;
        if length <= Nanos::ZERO {
            return;
        }
        if length >= boot.slept {
            length = length - std::mem::take(&mut boot.slept);
        }
        boot.boottime = boottime;
        boot.stamp = stamp;
        let start = stamp.plus(Nanos::ZERO - length);
        if let Some((author, ppm)) = &boot.rate {
            // CLOCK_BOOTTIME is slewed too.
            let true_seconds = |span: Nanos| span.as_secs_f64() / (1.0 + ppm / 1e6);
            self.hosts[host].rates.add_time(*ppm, true_seconds(length));
            if let Some((first, inside)) = self.window.clip(start, length) {
                self.keep(Stretch {
                    author: author.clone(),
                    host,
                    start: first.time,
                    end: first.time + inside,
                    seconds: true_seconds(inside),
                    ppm: *ppm,
                    is_by_pll: false,
                });
            }
        }
        if let Some(mut pll) = boot.pll.take() {
            let fast = length.min(Nanos::from_secs_f64(pll.fast_seconds()));
            if let Some((first, inside)) = self.window.clip(start, fast) {
                let early = (first.time - start.time).as_secs_f64();
                let seconds = inside.as_secs_f64();
                let done_s = pll.offset_after(early) - pll.offset_after(early + seconds);
                self.keep(Stretch {
                    author: pll.author.clone(),
                    host,
                    start: first.time,
                    end: first.time + inside,
                    seconds,
                    ppm: done_s / seconds * 1e6,
                    is_by_pll: true,
                });
            }
            pll.offset_s = pll.offset_after(length.as_secs_f64());
            boot.pll = (fast == length).then_some(pll);
        }
    }

    fn keep(&mut self, next: Stretch) {
        let goes_on = |last: &&mut Stretch| {
            (last.host, last.author.pid, last.is_by_pll)
                == (next.host, next.author.pid, next.is_by_pll)
                && (last.ppm - next.ppm).abs() < SAME_PPM
                && (next.start - last.end).abs() < SECOND
        };
        if let Some(last) = self.stretches.last_mut().filter(goes_on) {
            last.seconds += next.seconds;
            last.ppm += (next.ppm - last.ppm) * next.seconds / last.seconds;
            last.end = next.end;
            return;
        }
        self.stretches.push(next);
        if self.stretches.len() == MAX_STRETCHES {
            self.judge();
        }
    }

    fn judge(&mut self) {
        let usual = Vec::from_iter(self.hosts.iter().map(|host| host.rates.usual()));
        for stretch in std::mem::take(&mut self.stretches) {
            if stretch.is_by_pll {
                self.list(&stretch, stretch.ppm);
            } else if (stretch.ppm - usual[stretch.host]).abs() > FAST_PPM + 0.01 {
                self.list(&stretch, stretch.ppm - usual[stretch.host]);
            }
        }
    }

    fn list(&mut self, stretch: &Stretch, ppm: f64) {
        let size = Nanos::from_secs_f64(stretch.seconds * ppm / 1e6);
        let author = Writer::of(&stretch.author);
        let is_full = self.all.len() >= MAX_SLEWS;
        let is_like_it = |slew: &Slew| {
            (slew.peak_ppm > 0.0) == (ppm > 0.0)
                && slew.author.identity.dry_run == author.identity.dry_run
        };
        let by_author = self
            .all
            .iter()
            .rposition(|slew| is_like_it(slew) && slew.author.identity == author.identity)
            .filter(|place| is_full || (stretch.start - self.all[*place].end).abs() < SECOND);
        // The sum must stay right even where the list cannot.
        let by_anyone = || self.all.iter().rposition(is_like_it).filter(|_| is_full);
        match by_author.or_else(by_anyone) {
            Some(place) => {
                let slew = &mut self.all[place];
                slew.end = stretch.end;
                slew.size = slew.size + size;
                if ppm.abs() > slew.peak_ppm.abs() {
                    slew.peak_ppm = ppm;
                }
            }
            None => self.all.push(Slew {
                author,
                start: stretch.start,
                end: stretch.end,
                size,
                peak_ppm: ppm,
            }),
        }
    }

    /// With `is_watched_now`, a trace would have logged the end of what is in force on this machine.
    pub fn finish(&mut self, is_watched_now: bool) {
        let uptime = PRESENT.stamp.uptime.filter(|_| is_watched_now);
        for host in 0..self.hosts.len() {
            for mut boot in std::mem::take(&mut self.hosts[host].boots) {
                if let Some(uptime) = boot.stamp.uptime.and(uptime) {
                    self.advance(host, &mut boot, PRESENT.stamp, uptime);
                }
            }
        }
        self.judge();
    }
}
