//! The lines of one system call, joined.

use super::line::{EventId, Kind, Line};
use crate::record::{Origin, SETTABLE, clipped};
use adjtimex::Nanos;

/// The kernel keeps the frequency in nanoseconds a second, with 32 bits of fraction.
const FREQ_UNITS_PER_PPM: f64 = 1000.0 * (1u64 << 32) as f64;
const NOMINAL_TICK_US: f64 = 10_000.0;

pub struct Event {
    pub id: EventId,
    pub author: Origin,
    pub step: Option<Nanos>,
    /// A bit for each of `SETTABLE` that has changed, without the step.
    pub sets: u16,
    pub freq_ppm: Option<f64>,
    pub tick_ppm: Option<f64>,
}

impl Event {
    pub fn new(id: EventId, host: &str) -> Self {
        Self {
            id,
            author: Origin {
                host: host.to_owned(),
                clock: "CLOCK_REALTIME".to_owned(),
                // The kernel drops lines from its log when they come too fast.
                program: "unknown".to_owned(),
                is_from_auditd: true,
                ..Origin::default()
            },
            step: None,
            sets: 0,
            freq_ppm: None,
            tick_ppm: None,
        }
    }

    pub fn changes_the_clock(&self) -> bool {
        self.step.is_some() || self.sets != 0
    }

    /// Returns `None` if a line about the clock is torn.
    pub fn add(&mut self, line: &Line<'_>) -> Option<()> {
        match line.kind {
            Kind::SystemCall => self.add_caller(line),
            Kind::CommandLine => {
                let command = line.text("proctitle");
                self.author.command = command.map(|command| clipped(&command, 300).to_owned());
            }
            Kind::Step => {
                // The seconds are rounded down, so the nanoseconds are never negative.
                let nanos = Nanos::from_nanos(line.number("nsec")?);
                self.step = Some(Nanos::from_secs(line.number("sec")?) + nanos);
            }
            Kind::Value => self.add_value(line.field("op")?, line.number::<i64>("new")? as f64),
            Kind::Other => {}
        }
        Some(())
    }

    fn add_caller(&mut self, line: &Line<'_>) {
        let author = &mut self.author;
        author.pid = line.number("pid").unwrap_or_default();
        author.uid = line.number("uid");
        author.login_uid = line.number("auid").filter(|uid| *uid != u32::MAX);
        let file = line.text("exe").unwrap_or_default();
        let file = file.rsplit('/').next().unwrap_or_default();
        match line.text("comm") {
            // The kernel keeps 15 characters of the name.
            Some(name) if name.len() == 15 && file.starts_with(&name) => {
                clipped(file, 80).clone_into(&mut author.program);
            }
            Some(name) => clipped(&name, 80).clone_into(&mut author.program),
            None => {}
        }
    }

    /// An offset is scaled by the kernel's HZ, which the log does not tell. So it is only named.
    fn add_value(&mut self, name: &str, value: f64) {
        let name = if name == "adjust" { "slew" } else { name };
        if let Some(bit) = SETTABLE.iter().position(|known| *known == name) {
            self.sets |= 1 << bit;
        }
        match name {
            "freq" => self.freq_ppm = Some(value / FREQ_UNITS_PER_PPM),
            "tick" => self.tick_ppm = Some((value / NOMINAL_TICK_US - 1.0) * 1e6),
            _ => {}
        }
    }
}
