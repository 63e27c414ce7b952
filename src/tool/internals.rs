//! Parsers and the model, which have no other way in from outside the crate, for the fuzzer and the tests.

use crate::shim::settings::{Name, Settings};
use crate::timex::model::{Action, Host, Model, PtpLimits, SystemClock};
use crate::timex::{ClockId, Findings, Nanos, Request, Timex};
use crate::{Finding, State, clock::seed::Seed, drift::Log, rtc::Adjfile, text_file::decode};

/// Which of the eight settings take `value`.
pub fn settings(value: &[u8]) -> [bool; 8] {
    str::from_utf8(value).ok().and_then(Seed::decode);
    Name::ALL.map(|name| Settings::default().set(name, value).is_ok())
}

pub fn clock_log(bytes: &[u8]) -> Log {
    Log::parse(&decode(bytes))
}

pub fn adjfile(bytes: &[u8]) -> Result<Adjfile, String> {
    Adjfile::parse(&decode(bytes))
}

/// The model of the system clock or of a PTP clock, which ages only when told to.
pub struct Bench(Model, ClockId);

impl Bench {
    pub fn new(is_ptp: bool, time: Nanos) -> Self {
        let clock = if is_ptp { ClockId::of_descriptor(3) } else { ClockId::REALTIME };
        let host = Host { privileged: true, uptime: Nanos::from_secs(10), hz: 250 };
        Self(Model::new(clock, &SystemClock::state_at_boot(time), host, PtpLimits::default()), clock)
    }

    pub fn adjust(&mut self, request: &Timex) -> (Result<State, i32>, Vec<Finding>) {
        let mut findings = Findings::default();
        let outcome = self.0.apply(&Action::Adjust(Request::decode(request, self.1)), &mut findings);
        (outcome.map_err(|errno| errno.0), findings.iter().copied().collect())
    }

    pub fn age(&mut self, elapsed: Nanos) {
        self.0.age(elapsed);
    }
}
