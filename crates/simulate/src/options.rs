//! The options of `adjtimex simulate`.

use adjtimex::{Nanos, Rate};
use adjtimex_cli_support::time::{parse_length, parse_time};
use clap::{Args, ValueHint};
use std::ffi::OsString;
use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;

/// The most true time that an option may name.
const MAX_SPAN: Nanos = Nanos::from_secs(3660 * 86_400);
const MAX_PPM: f64 = 100_000.0;

#[derive(Args, Debug)]
pub struct Options {
    /// True time at the start: 2038-01-19T03:00:00Z [default: now]
    #[arg(long, value_name = "DATE", value_parser = parse_time, allow_hyphen_values = true)]
    pub start: Option<Nanos>,
    /// End the command after this much true time: 7d [default: when its last process ends]
    #[arg(long, value_name = "SPAN", value_parser = length, allow_hyphen_values = true)]
    pub duration: Option<Nanos>,
    /// The oscillator is this much fast: 37.5, -12ppm
    #[arg(long, value_name = "RATE", value_parser = ppm, allow_hyphen_values = true, default_value = "0")]
    pub oscillator: f64,
    /// The clock starts this much ahead: 20s, -5ms
    #[arg(long, value_name = "SPAN", value_parser = span, allow_hyphen_values = true, default_value = "0")]
    pub offset: Nanos,
    /// The oscillator's random walk, as its standard deviation after one day: 0.1ppm
    #[arg(long, value_name = "RATE", value_parser = ppm, allow_hyphen_values = true, default_value = "0")]
    pub wander: f64,
    /// Let an NTP server of true time listen here, and give the command a private network
    #[arg(long, value_name = "ADDRESS:PORT", value_parser = address)]
    pub ntp: Option<SocketAddr>,
    /// The least delay of each packet to or from that server: 1ms
    #[arg(long, value_name = "SPAN", value_parser = length, allow_hyphen_values = true, requires = "ntp")]
    pub delay: Option<Nanos>,
    /// The mean of each such packet's random extra delay: 100us
    #[arg(long, value_name = "SPAN", value_parser = length, allow_hyphen_values = true, requires = "ntp")]
    pub jitter: Option<Nanos>,
    /// The seed of the wander and the jitter
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// At that true time after the start: step=SPAN, oscillator=RATE, suspend=SPAN, outage=SPAN of
    /// the server, or leap=insert or leap=delete at the next midnight UTC. It can be repeated
    #[arg(long, value_name = "SPAN:EVENT", value_parser = event, allow_hyphen_values = true)]
    pub at: Vec<(Nanos, Event)>,
    /// Leave this much at the start out of the offset's rms and maximum
    #[arg(long, value_name = "SPAN", value_parser = length, allow_hyphen_values = true)]
    pub settle: Option<Nanos>,
    /// Exit 1 if the clock is ever further from true time, or if the run ends early
    #[arg(long, value_name = "SPAN", value_parser = length, allow_hyphen_values = true)]
    pub max_offset: Option<Nanos>,
    /// Write the result to this file, as JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub summary: Option<PathBuf>,
    /// Draw the clock's offset from true time, and its rate
    #[arg(long, value_name = "FILE.svg", value_hint = ValueHint::FilePath)]
    pub plot: Option<PathBuf>,
    /// Write the audit log to this file, or to stderr
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub log: Option<OsString>,
    /// The program and its arguments. Its files, such as a drift file, are really written
    #[arg(required = true, trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments)]
    pub command: Vec<OsString>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Step(Nanos),
    Oscillator(f64),
    Suspend(Nanos),
    Outage(Nanos),
    Leap { is_insertion: bool },
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Step(span) => write!(f, "step of {span:+}"),
            Self::Oscillator(ppm) => write!(f, "oscillator at {ppm:+} ppm"),
            Self::Suspend(span) => write!(f, "suspend of {}", span.roughly()),
            Self::Outage(span) => write!(f, "outage of {}", span.roughly()),
            Self::Leap { is_insertion: true } => write!(f, "inserted leap second"),
            Self::Leap {
                is_insertion: false,
            } => write!(f, "deleted leap second"),
        }
    }
}

fn length(text: &str) -> Result<Nanos, String> {
    let length = parse_length(text)?;
    if length > MAX_SPAN {
        return Err("expected at most ten years".to_owned());
    }
    Ok(length)
}

/// A span of either sign. A bare number is seconds.
fn span(text: &str) -> Result<Nanos, String> {
    let span: Nanos = text
        .parse()
        .or_else(|error| format!("{text}s").parse().map_err(|_| format!("{error}")))?;
    if i64::try_from(span.as_nanos()).is_err() {
        return Err("expected at most 292 years".to_owned());
    }
    Ok(span)
}

/// A rate with its unit. A bare number is ppm.
fn ppm(text: &str) -> Result<f64, String> {
    // A plain number is taken as it is, since a `Rate` is rounded to the kernel's unit.
    let ppm = match text.trim().trim_end_matches("ppm").trim().parse() {
        Ok(ppm) => ppm,
        Err(_) => text
            .parse::<Rate>()
            .map_err(|error| error.to_string())?
            .ppm(),
    };
    if !(-MAX_PPM..=MAX_PPM).contains(&ppm) {
        return Err(format!("expected a rate within ±{MAX_PPM} ppm"));
    }
    Ok(ppm)
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let address = text.parse().ok().filter(|it: &SocketAddr| {
        let is_one_host = !it.ip().is_unspecified() && !it.ip().is_multicast();
        it.port() != 0 && (it.ip().is_loopback() || it.is_ipv4() && is_one_host)
    });
    address.ok_or_else(|| {
        "expected one IPv4 address or loopback's, and a port, such as 127.0.0.1:11123, 192.0.2.1:123 or [::1]:123".to_owned()
    })
}

fn event(text: &str) -> Result<(Nanos, Event), String> {
    let parts = text
        .split_once(':')
        .and_then(|(when, what)| Some((when, what.split_once('=')?)));
    let Some((when, (name, value))) = parts else {
        return Err("expected a time, an event and its value, such as 2d:outage=12h".to_owned());
    };
    let event = match (&*name.trim().to_lowercase(), &*value.trim().to_lowercase()) {
        ("step", value) => Event::Step(span(value)?),
        ("oscillator", value) => Event::Oscillator(ppm(value)?),
        ("suspend", value) => Event::Suspend(length(value)?),
        ("outage", value) => Event::Outage(length(value)?),
        ("leap", "insert") => Event::Leap { is_insertion: true },
        ("leap", "delete") => Event::Leap {
            is_insertion: false,
        },
        ("leap", _) => return Err("expected leap=insert or leap=delete".to_owned()),
        _ => return Err("expected the event step, oscillator, suspend, outage or leap".to_owned()),
    };
    Ok((length(when)?, event))
}
