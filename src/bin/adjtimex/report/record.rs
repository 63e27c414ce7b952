//! Reads one audit record from a line, whatever a logging system has put around it.

use adjtimex::{Nanos, Rate, State, Status};
use serde::Deserialize;
use std::borrow::Cow;

const VERSION: u32 = 1;

/// Numbers are floats: a step may exceed 64 bits, and tools such as jq write integers that way.
#[derive(Deserialize, Default, Clone, Copy)]
#[serde(default)]
pub(super) struct Values {
    pub(super) rate_ppm: Option<f64>,
    pub(super) freq_ppm: Option<f64>,
    pub(super) tick_us: Option<f64>,
    pub(super) offset_ns: Option<f64>,
    pub(super) slew_ns: Option<f64>,
    pub(super) step_ns: Option<f64>,
    pub(super) status: Option<u32>,
    pub(super) maxerror_ns: Option<f64>,
    pub(super) esterror_ns: Option<f64>,
    pub(super) time_constant: Option<f64>,
    pub(super) tai_s: Option<f64>,
    pub(super) unit: Option<serde::de::IgnoredAny>,
    pub(super) zone_minutes_west: Option<f64>,
}

#[derive(Deserialize)]
pub(super) struct Finding<'a> {
    #[serde(borrow)]
    pub(super) code: Cow<'a, str>,
    #[serde(borrow, default)]
    pub(super) severity: Cow<'a, str>,
    #[serde(borrow, default)]
    pub(super) message: Cow<'a, str>,
}

#[derive(Deserialize)]
pub(super) struct Record<'a> {
    v: u32,
    #[serde(deserialize_with = "instant")]
    pub(super) time: Nanos,
    pub(super) boottime_ns: f64,
    #[serde(borrow, default)]
    pub(super) host: Cow<'a, str>,
    #[serde(borrow, default)]
    pub(super) boot: Cow<'a, str>,
    pub(super) pid: u32,
    #[serde(borrow)]
    pub(super) program: Cow<'a, str>,
    #[serde(default)]
    pub(super) seq: u64,
    #[serde(borrow)]
    pub(super) clock: Cow<'a, str>,
    write: Option<bool>,
    #[serde(default)]
    pub(super) dry_run: bool,
    #[serde(default)]
    pub(super) lost: u64,
    pub(super) request: Values,
    pub(super) before: Option<Values>,
    pub(super) after: Option<Values>,
    #[serde(borrow)]
    result: Cow<'a, str>,
    #[serde(borrow, default)]
    pub(super) findings: Vec<Finding<'a>>,
}

/// What a request can set. The first `STEERING` of them move the clock or take charge of it.
pub(super) const SETTABLE: [&str; 12] = [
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
];
pub(super) const STEERING: u32 = 7;

impl Record<'_> {
    /// A bit for each of `SETTABLE`.
    pub(super) fn sets(&self) -> u16 {
        let it = &self.request;
        let numbers =
            [it.step_ns, it.slew_ns, it.offset_ns, it.freq_ppm, it.tick_us, it.status.map(f64::from)];
        let more = [
            it.time_constant,
            it.maxerror_ns,
            it.esterror_ns,
            it.tai_s,
            it.unit.map(|_| 0.0),
            it.zone_minutes_west,
        ];
        numbers.iter().chain(&more).rev().fold(0, |bits, value| bits << 1 | u16::from(value.is_some()))
    }

    pub(super) fn is_write(&self) -> bool {
        self.write.unwrap_or_else(|| self.sets() != 0)
    }

    pub(super) fn succeeded(&self) -> bool {
        !self.result.starts_with('E')
    }

    pub(super) fn boottime(&self) -> Nanos {
        nanos(self.boottime_ns)
    }

    /// The rate after a request that can change it; after any other, it may be someone else's.
    pub(super) fn rate_set(&self) -> Option<f64> {
        let it = &self.request;
        it.freq_ppm
            .or(it.tick_us)
            .or(it.offset_ns)
            .and(self.after.and_then(|after| after.rate_ppm).or(it.rate_ppm))
    }

    /// The step that was carried out, if any.
    pub(super) fn step(&self) -> Option<Nanos> {
        self.request.step_ns.filter(|_| self.succeeded()).map(nanos)
    }
}

/// Bounded, so that no sum of a few can overflow.
fn nanos(count: f64) -> Nanos {
    Nanos::new(count.clamp(-1e30, 1e30) as i128)
}

impl Values {
    pub(super) fn state(&self) -> State {
        let span = |count: Option<f64>| nanos(count.unwrap_or_default());
        let freq = self.freq_ppm.and_then(Rate::from_ppm).unwrap_or_default();
        let Some(tick) = self.tick_us else { return State::of_ptp(freq) };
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

fn instant<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Nanos, D::Error> {
    let text = <&str>::deserialize(from)?;
    let time = text.parse::<jiff::Timestamp>().map_err(serde::de::Error::custom)?;
    Ok(Nanos::new(time.as_nanosecond()))
}

pub(super) enum Unreadable {
    Foreign,
    Newer(u64),
}

/// Shows `take` the line's record.
pub(super) fn parse<R>(line: &str, take: impl FnOnce(&Record<'_>) -> R) -> Result<R, Unreadable> {
    /// What is left to learn from an object that is no record of ours.
    #[derive(Deserialize, Default)]
    struct Other {
        v: Option<u64>,
        #[serde(rename = "MESSAGE")]
        journal_message: Option<String>,
        #[serde(rename = "_HOSTNAME")]
        journal_host: Option<String>,
    }

    let (prefix, object) =
        line.find('{').and_then(|start| line.split_at_checked(start)).ok_or(Unreadable::Foreign)?;
    let other;
    let (mut record, host) = match serde_json::from_str::<Record<'_>>(object) {
        Ok(record) => (record, host_in(prefix)),
        Err(_) => {
            other = serde_json::from_str::<Other>(object).unwrap_or_default();
            if let Some(version) = other.v.filter(|version| *version > VERSION.into()) {
                return Err(Unreadable::Newer(version));
            }
            // `journalctl -o json`.
            let record = other
                .journal_message
                .as_deref()
                .and_then(|text| serde_json::from_str::<Record<'_>>(text).ok())
                .ok_or(Unreadable::Foreign)?;
            (record, other.journal_host.as_deref().or_else(|| host_in(prefix)))
        }
    };
    match record.v {
        VERSION => {
            record.host = host.map_or(record.host, Cow::Borrowed);
            Ok(take(&record))
        }
        0 => Err(Unreadable::Foreign),
        newer => Err(Unreadable::Newer(newer.into())),
    }
}

/// The host in a syslog prefix, which is the name that the fleet knows it by.
fn host_in(prefix: &str) -> Option<&str> {
    let mut words = prefix.split_ascii_whitespace();
    if prefix.starts_with('<') && words.clone().next()?.ends_with(">1") {
        // RFC 5424: version, time, host.
        return words.nth(2).filter(|host| *host != "-");
    }
    // Otherwise `TIME HOST [FACILITY.LEVEL] TAG:`, in many forms of TIME, and sometimes without HOST.
    words.next_back().filter(|tag| tag.ends_with(':'))?;
    let host = words.rfind(|word| !word.starts_with("daemon."))?;
    (words.next().is_some() && !host.contains([':', ']']) && host != "UTC").then_some(host)
}
