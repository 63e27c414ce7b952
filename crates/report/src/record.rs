//! What the report keeps of an audit record.

use adjtimex::{Nanos, Rate, State, Status};
use serde::{Deserialize, Serialize};
use std::rc::Rc;

/// What a request can set. The first `STEERING` of them move the clock or take charge of it.
pub const SETTABLE: [&str; 13] = [
    "step",
    "slew",
    "offset",
    "freq",
    "tick",
    "status",
    "time_constant",
    "maxerror",
    "esterror",
    "tai",
    "unit",
    "zone",
    "time",
];
pub const STEERING: u32 = 7;
pub const SETS_STEP: u16 = 1 << 0;
pub const SETS_OFFSET: u16 = 1 << 2;

/// What a process's records have in common.
#[derive(Serialize, Deserialize, Clone, Default, PartialEq)]
pub struct Origin {
    pub host: String,
    /// `boot` is empty where a sandbox hides it, as chrony.service does.
    pub boot: String,
    pub clock: String,
    pub program: String,
    pub pid: u32,
    pub dry_run: bool,
    pub is_traced: bool,
    pub is_supervised: bool,
    pub is_from_auditd: bool,
    pub parent: Option<String>,
    /// Where the parent is a shell or the like, the program that ran it.
    pub run_by: Option<String>,
    pub service: Option<String>,
    pub uid: Option<u32>,
    pub login_uid: Option<u32>,
    pub command: Option<String>,
    /// The pid of the trace that wrote the record. Releases before 0.3 do not give it.
    pub tracer: Option<u32>,
    /// The file that the record came from, by a number of ours.
    pub file: u32,
}

impl Origin {
    /// What tells one run of a machine from any other, as far as the record does.
    pub fn machine(&self) -> &String {
        if self.boot.is_empty() {
            &self.host
        } else {
            &self.boot
        }
    }
}

/// What a trace has noted of itself.
#[derive(Serialize, Deserialize, Clone, Copy, PartialEq)]
pub enum Note {
    Start,
    GoesOn,
    End,
}

/// What a trace of 0.4 or later says in each note.
#[derive(Serialize, Deserialize, Clone, Copy)]
pub struct Promise {
    /// The next note comes within this time.
    pub interval_ns: f64,
    /// How long the machine has been suspended since its boot.
    pub suspended_ns: f64,
    /// Whether the log leaves out writes.
    pub is_filtered: bool,
}

impl Promise {
    pub fn interval(self) -> Nanos {
        nanos(self.interval_ns)
    }

    pub fn suspended(self) -> Nanos {
        nanos(self.suspended_ns)
    }
}

/// Why the kernel has changed a clock as a matter of course. It contends with no other writer.
#[derive(Serialize, Deserialize, Clone, Copy, PartialEq)]
pub enum Reason {
    LeapSecond,
    Resume,
    RtcSync,
    Other,
}

/// One of the two parts of a rate, in ppm, where a log has not told the other.
#[derive(Serialize, Deserialize, Clone, Copy)]
pub enum RatePart {
    Tick(f64),
    Freq(f64),
}

/// Numbers are floats: a step may exceed 64 bits, and tools such as jq write integers that way.
#[derive(Serialize, Deserialize, Default, Clone, Copy)]
#[serde(default)]
pub struct LoggedState {
    pub rate_ppm: Option<f64>,
    freq_ppm: Option<f64>,
    tick_us: Option<f64>,
    pub offset_ns: Option<f64>,
    slew_ns: Option<f64>,
    pub status: Option<u32>,
    maxerror_ns: Option<f64>,
    esterror_ns: Option<f64>,
    time_constant: Option<f64>,
    pub tai_s: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct LoggedFinding {
    pub code: String,
    #[serde(default)]
    pub severity: String,
    #[serde(default)]
    pub message: String,
}

#[derive(Serialize, Deserialize, Default)]
pub struct LogRecord {
    pub author: Rc<Origin>,
    pub time_ns: i128,
    pub boottime_ns: i128,
    pub seq: u64,
    pub lost: u64,
    pub note: Option<Note>,
    pub promise: Option<Promise>,
    /// Whether `--since` or `--until` leave it out. It then serves only to judge its neighbours.
    pub is_outside: bool,
    pub is_write: bool,
    /// Whether a guard or a lack of privilege has stopped a write.
    pub was_refused: bool,
    pub succeeded: bool,
    /// The errno's name, if it failed.
    pub error: Option<Box<str>>,
    pub reason: Option<Reason>,
    /// A bit for each of `SETTABLE`.
    pub sets: u16,
    /// Whether it asks to move a clock at once. The size may be unknown.
    pub is_step: bool,
    pub result_is_unknown: bool,
    pub step_ns: Option<f64>,
    /// A slew or an offset that it hands to the kernel.
    pub correction_ns: Option<f64>,
    /// The rate after a request that can change it; after any other, it may be someone else's.
    pub rate_set: Option<f64>,
    pub rate_part: Option<RatePart>,
    pub before: Option<LoggedState>,
    pub after: Option<LoggedState>,
    pub findings: Vec<LoggedFinding>,
}

impl LogRecord {
    pub fn time(&self) -> Nanos {
        Nanos::new(self.time_ns)
    }

    pub fn boottime(&self) -> Nanos {
        Nanos::new(self.boottime_ns)
    }

    /// When the machine booted, by the wall clock as it was at the record. Only a step or a leap second
    /// changes that.
    pub fn boot_instant(&self) -> Nanos {
        self.time() - self.boottime()
    }

    pub fn writes_system_clock(&self) -> bool {
        self.is_write && self.succeeded && self.author.clock == "CLOCK_REALTIME"
    }

    /// Whether it may have moved the real system clock at once.
    pub fn may_step_system_clock(&self) -> bool {
        const ZONE: u16 = 1 << 11;
        (self.is_step || self.sets & ZONE != 0 || self.reason == Some(Reason::Resume))
            && !self.author.dry_run
            && self.writes_system_clock()
    }

    /// The step that was carried out, if any.
    pub fn step(&self) -> Option<Nanos> {
        self.step_ns.filter(|_| self.succeeded).map(nanos)
    }
}

/// Names from a log are cut to what real ones can be.
pub fn clipped(text: &str, bytes: usize) -> &str {
    (0..=bytes.min(text.len()))
        .rev()
        .find_map(|end| text.get(..end))
        .unwrap_or_default()
}

/// Turns a logged number into a span, which is bounded so that no sum of a few can overflow.
pub fn nanos(count: f64) -> Nanos {
    Nanos::new(count.clamp(-1e30, 1e30) as i128)
}

/// Adds the length of `size` to `sum`. No number of steps can make it overflow.
pub fn sum_of(sum: Nanos, size: Nanos) -> Nanos {
    (sum + size.abs()).min(nanos(f64::MAX))
}

impl LoggedState {
    pub fn state(&self) -> State {
        let span = |count: Option<f64>| nanos(count.unwrap_or_default());
        let freq = self.freq_ppm.and_then(Rate::from_ppm).unwrap_or_default();
        let Some(tick) = self.tick_us else {
            return State::of_ptp(freq);
        };
        let mut state = State::default();
        state.freq = freq;
        state.tick_us = tick as i64;
        state.offset = span(self.offset_ns);
        state.slew = self.slew_ns.map(nanos);
        state.status = Status::from_bits(self.status.unwrap_or_default());
        state.maxerror = span(self.maxerror_ns);
        state.esterror = span(self.esterror_ns);
        state.time_constant = self.time_constant.unwrap_or_default() as i64;
        state.tai_s = self.tai_s.unwrap_or_default() as i32;
        state
    }
}
