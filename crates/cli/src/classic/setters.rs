//! Turns the program's setting options into the one `struct timex` that carries them all.

use adjtimex::{Clock, Error, Nanos, ParseError, Rate, Status, Timex, Unit};
use std::str::FromStr;

/// A value as the user gave it: a bare number, which goes into its field as it is, or a quantity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Given<T> {
    Bare(i64),
    WithUnit(T),
}

impl<T: FromStr<Err = ParseError>> FromStr for Given<T> {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let with_unit = || {
            text.parse()
                .map(Self::WithUnit)
                .map_err(|error| format!("{error}, or a whole number"))
        };
        text.trim()
            .replace('\u{2212}', "-")
            .parse()
            .map(Self::Bare)
            .or_else(|_| with_unit())
    }
}

impl Given<Nanos> {
    fn count(self, unit: Unit) -> Result<i64, Error> {
        match self {
            Self::Bare(count) => Ok(count),
            Self::WithUnit(span) => {
                let nanos = span.as_nanos();
                let size = if unit == Unit::Micro { 1000 } else { 1 };
                let nearest = (nanos + nanos.signum() * (size / 2)) / size;
                nearest
                    .try_into()
                    .map_err(|_| Error::new(libc::ERANGE, "the value does not fit 64 bits"))
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Leap {
    Insert,
    Delete,
    #[value(alias = "clear")]
    None,
}

impl From<Leap> for adjtimex::Leap {
    fn from(leap: Leap) -> Self {
        match leap {
            Leap::Insert => Self::Insert,
            Leap::Delete => Self::Delete,
            Leap::None => Self::None,
        }
    }
}

impl Leap {
    /// The kernel takes all status bits at once, so the others are written back.
    fn within(self, status: Status) -> Status {
        let flag = match self {
            Self::Insert => libc::STA_INS,
            Self::Delete => libc::STA_DEL,
            Self::None => 0,
        };
        Status::from_bits(
            (status.bits() as i32 & !(libc::STA_INS | libc::STA_DEL | libc::STA_RONLY) | flag)
                as u32,
        )
    }
}

/// Options under this heading cannot be abbreviated, so that they take no abbreviation from an
/// older one.
pub const NEWER: &str = "Options beyond adjtimex 1.29";

pub const SETTERS: [&str; 13] = [
    "leap",
    "tick",
    "frequency",
    "offset",
    "status",
    "maxerror",
    "esterror",
    "timeconstant",
    "rate",
    "step",
    "tai",
    "nano",
    "micro",
];

#[derive(clap::Args, Clone, Copy, Debug, Default, PartialEq)]
#[group(skip)]
pub struct Setters {
    /// Set the microseconds per tick, 9000 to 11000; each one is 100 ppm
    #[arg(short, long, value_name = "N")]
    pub tick: Option<Given<Nanos>>,
    /// Set the frequency, within 500 ppm; bare, 65536 is 1 ppm
    #[arg(short, long, value_name = "RATE")]
    pub frequency: Option<Given<Rate>>,
    /// Hand an offset to the PLL, which must be on; bare, in the machine's unit
    #[arg(short, long, value_name = "TIME")]
    pub offset: Option<Given<Nanos>>,
    /// Slew the clock by this much, at 500 ppm; bare, in microseconds
    #[arg(short, long, value_name = "TIME", visible_alias = "slew", conflicts_with_all = SETTERS)]
    pub singleshot: Option<Given<Nanos>>,
    /// Set the status bits: 65, 0x41 or PLL,UNSYNC
    #[arg(short = 'S', long, value_name = "BITS")]
    pub status: Option<Status>,
    /// Set the maximum error; bare, in microseconds
    #[arg(short, long, value_name = "TIME")]
    pub maxerror: Option<Given<Nanos>>,
    /// Set the estimated error; bare, in microseconds
    #[arg(short, long, value_name = "TIME")]
    pub esterror: Option<Given<Nanos>>,
    /// Set the PLL's time constant; in microsecond mode the kernel adds 4
    #[arg(short = 'T', long, value_name = "N", value_parser = whole_number)]
    pub timeconstant: Option<i64>,
    /// Set the whole rate: 12.5 (ppm) or -3s/day; positive speeds the clock up. "18 ppm fast" names
    /// an error, as chronyc and chrony.drift do, and sets -18
    #[arg(
        long,
        help_heading = NEWER,
        value_parser = crate::rate::rate_or_ppm,
        conflicts_with_all = ["tick", "frequency"]
    )]
    pub rate: Option<Rate>,
    /// Move the clock at once: 250ms, -1.5s
    #[arg(long, help_heading = NEWER, value_name = "TIME")]
    pub step: Option<Nanos>,
    /// Set TAI minus UTC; auto takes it from the system's list of leap seconds
    #[arg(
        long,
        help_heading = NEWER,
        value_name = "SECONDS|auto",
        value_parser = crate::classic::tai::seconds_or_auto,
        conflicts_with = "timeconstant"
    )]
    pub tai: Option<i64>,
    /// Arm a leap second for the end of this UTC day, or clear it; other status bits stay
    #[arg(
        long,
        help_heading = NEWER,
        value_name = "WHAT",
        ignore_case = true,
        conflicts_with = "status"
    )]
    pub leap: Option<Leap>,
    /// Make nanoseconds the whole machine's unit
    #[arg(long, help_heading = NEWER, conflicts_with = "micro")]
    pub nano: bool,
    /// Make microseconds the whole machine's unit
    #[arg(long, help_heading = NEWER)]
    pub micro: bool,
}

fn whole_number(text: &str) -> Result<i64, &'static str> {
    text.trim().parse().map_err(|_| "expected a whole number")
}

impl Setters {
    fn unit(&self) -> Option<Unit> {
        let nano = self.nano.then_some(Unit::Nano);
        nano.or(self.micro.then_some(Unit::Micro))
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The note for a bare number that was surely meant in another unit.
    pub fn slip(&self) -> Option<String> {
        /// No crystal is trimmed to within 0.008 ppm, and the limit of 500 ppm is often typed.
        const MAX_SLIP: u64 = 500;
        let Some(Given::Bare(freq)) = self.frequency else {
            return None;
        };
        (1..=MAX_SLIP).contains(&freq.unsigned_abs()).then(|| {
            format!("a bare frequency of {freq} is {}, since 65536 is 1 ppm; for {freq} ppm, write -f {freq}ppm", Rate::from_freq(freq))
        })
    }

    pub fn request(&self, clock: &Clock) -> Result<Timex, Error> {
        let is_ptp = clock.is_ptp();
        if is_ptp && self.singleshot.is_some() {
            return Err(Error::invalid(
                "a PTP clock has no single shot; use --offset or --step",
            ));
        }
        let micros =
            |given: Option<Given<Nanos>>| given.map(|given| given.count(Unit::Micro)).transpose();
        let (tick, freq) = match (self.rate, self.frequency) {
            (Some(rate), _) if is_ptp => (None, Some(rate.as_freq())),
            (Some(rate), _) => rate.split().map(|(tick, freq)| (Some(tick), Some(freq)))?,
            (None, Some(Given::Bare(freq))) => (micros(self.tick)?, Some(freq)),
            (None, Some(Given::WithUnit(freq))) => (micros(self.tick)?, Some(freq.as_freq())),
            (None, None) => (micros(self.tick)?, None),
        };
        let status = match self.leap {
            Some(leap) => Some(leap.within(clock.state()?.status)),
            None => self.status,
        };
        let mut raw = Timex::default();
        let mut modes = match self.unit() {
            Some(Unit::Micro) => libc::ADJ_MICRO,
            Some(Unit::Nano) => libc::ADJ_NANO,
            None => 0,
        };
        let mut select = |mode: u32, value: Option<i64>| {
            modes = if value.is_some() { modes | mode } else { modes };
            value.unwrap_or(0)
        };
        raw.tick = select(libc::ADJ_TICK, tick);
        raw.freq = select(libc::ADJ_FREQUENCY, freq);
        raw.offset = select(libc::ADJ_OFFSET_SINGLESHOT, micros(self.singleshot)?);
        raw.status = select(libc::ADJ_STATUS, status.map(|status| status.bits().into())) as i32;
        raw.maxerror = select(libc::ADJ_MAXERROR, micros(self.maxerror)?);
        raw.esterror = select(libc::ADJ_ESTERROR, micros(self.esterror)?);
        raw.constant =
            select(libc::ADJ_TIMECONST, self.timeconstant) + select(libc::ADJ_TAI, self.tai);
        raw.modes = modes;

        if self.step.is_none() && !matches!(self.offset, Some(Given::WithUnit(_))) {
            if let Some(Given::Bare(offset)) = self.offset {
                raw.modes |= libc::ADJ_OFFSET;
                raw.offset = offset;
            }
            return Ok(raw);
        }
        // A value with a unit is sent with that unit's bit, chosen so that the machine's flag ends
        // as it would have.
        let unit = match self.offset {
            Some(Given::Bare(_)) if is_ptp => self.unit().unwrap_or(Unit::Micro),
            _ if is_ptp => Unit::Nano,
            _ => raw.unit_after(clock.state()?.status),
        };
        if let Some(offset) = self.offset {
            raw.modes |= libc::ADJ_OFFSET;
            raw.offset = offset.count(unit)?;
        }
        if let Some(step) = self.step {
            (raw.time_sec, raw.time_fraction) = step.split();
            raw.modes |= libc::ADJ_SETOFFSET | libc::ADJ_NANO;
        }
        raw.pin_unit(unit);
        Ok(raw)
    }
}
