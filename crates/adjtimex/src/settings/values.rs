//! A set of settings, and the grammar of their values.

use super::name::Name;
use crate::audit::{Destination, Format};
use crate::backend::Backend;
use crate::error::Error;
use crate::escape::escaped;
use crate::simulation::choice;
use crate::sync::encode::{Encode, encode_struct};
use crate::sys::{Callback, clock::Cookie};
use crate::timex::{Nanos, ParseError, Rate, Unit};

/// A set of `ADJTIMEX_*` settings, apart from those in force: for checking what another program is
/// to get.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    has_log: bool,
    pub(crate) callback: Option<Callback>,
    pub(crate) format: Option<Format>,
    pub(crate) log_reads: bool,
    pub(crate) dry_run: bool,
    pub(crate) strict: bool,
    pub(crate) units: Option<Unit>,
    pub(crate) max_step: Option<Nanos>,
    pub(crate) max_rate: Option<Rate>,
    /// A bit for each `Name` whose value made no sense.
    bad: u32,
}

encode_struct!(Settings: has_log, callback, format, log_reads, dry_run, strict, units, max_step, max_rate, bad);

impl Settings {
    /// Takes the value of the variable `name`; an empty one means the default. No file is opened.
    pub fn set(&mut self, name: &str, value: impl AsRef<[u8]>) -> Result<(), Error> {
        let value = value.as_ref();
        let Some(known) = Name::of(name.as_bytes()) else {
            let hint = Name::meant_by(name.as_bytes())
                .map(|meant| format!("; did you mean {}?", meant.variable()));
            return Err(Error::invalid(format_args!(
                "there is no setting \"{}\"{}",
                escaped(name),
                hint.unwrap_or_default()
            )));
        };
        let parsed = if value.contains(&0) {
            Err(ParseError("no NUL"))
        } else {
            self.parse(known, value)
        };
        parsed.map_err(|expected| {
            Error::invalid(format_args!("{name}=\"{}\": {expected}", escaped(value)))
        })
    }

    /// Whether writes go to a simulated clock.
    pub fn is_dry_run(&self) -> bool {
        self.dry_run
    }

    /// The cookie that a clock's system calls carry as their sixth argument under these settings. A
    /// seccomp filter knows the library's calls by it.
    ///
    /// It depends on the guards and on whether there is a log, so a process that has lost one of
    /// them has another cookie. It is 0, which no filter may pass, where there is neither.
    pub fn mark(&self) -> u32 {
        if !self.has_log && !self.has_guards() {
            return 0;
        }
        let mut cookie = 0x636c_6f63_6b21_u64;
        let mut mix = |word: &mut i64| {
            cookie = (cookie ^ *word as u64)
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                .rotate_left(29)
        };
        let Self {
            mut has_log,
            mut strict,
            mut max_step,
            mut max_rate,
            ..
        } = *self;
        has_log.each_word(&mut mix);
        strict.each_word(&mut mix);
        max_step.each_word(&mut mix);
        max_rate.each_word(&mut mix);
        (cookie >> 32) as u32 | 1 << 30 | 1
    }

    pub(super) fn parse(&mut self, name: Name, value: &[u8]) -> Result<(), ParseError> {
        let text = std::str::from_utf8(value.trim_ascii()).unwrap_or("?");
        let is = |word: &str| text.eq_ignore_ascii_case(word);
        let switch = || match (
            ["1", "true", "yes", "on"].into_iter().any(is),
            ["", "0", "false", "no", "off"].into_iter().any(is),
        ) {
            (false, false) => Err(ParseError("1 or 0 (or true/false, yes/no, on/off)")),
            (on, _) => Ok(on),
        };
        let given = Some(text).filter(|text| !text.is_empty());
        match name {
            Name::Log => self.has_log = Destination::parse(value).is_some(),
            Name::LogFormat if is("") => self.format = None,
            Name::LogFormat if is("json") => self.format = Some(Format::Json),
            Name::LogFormat if is("text") => self.format = Some(Format::Text),
            Name::LogFormat => return Err(ParseError("json or text")),
            Name::LogReads => self.log_reads = switch()?,
            Name::DryRun => self.dry_run = switch()?,
            Name::Strict => self.strict = switch()?,
            Name::Units if is("") || is("kernel") => self.units = None,
            Name::Units if is("micro") => self.units = Some(Unit::Micro),
            Name::Units if is("nano") => self.units = Some(Unit::Nano),
            Name::Units => return Err(ParseError("kernel, micro or nano")),
            Name::MaxStep | Name::MaxRate if text.starts_with('-') => {
                return Err(ParseError("a limit that is not negative"));
            }
            Name::MaxStep => self.max_step = given.map(str::parse).transpose()?,
            Name::MaxRate => self.max_rate = given.map(str::parse).transpose()?,
        }
        self.bad &= !(1 << name as u32);
        Ok(())
    }

    pub(super) fn mark_bad(&mut self, name: Name) {
        self.bad |= 1 << name as u32;
    }

    pub(crate) fn first_bad(&self) -> Option<&'static str> {
        Name::ALL
            .get(self.bad.trailing_zeros() as usize)
            .map(|name| name.variable())
    }

    pub(crate) fn logs(&self) -> bool {
        self.has_log || self.callback.is_some()
    }

    /// Whether they want records of calls that change nothing.
    pub(crate) fn logs_reads(&self) -> bool {
        self.logs() && self.log_reads
    }

    /// Whether they may refuse a call.
    pub(crate) fn has_guards(&self) -> bool {
        self.strict || self.max_step.is_some() || self.max_rate.is_some() || self.bad != 0
    }

    pub(crate) fn backend(&self) -> Backend<'static> {
        if self.dry_run {
            Backend::Simulated(choice::in_use())
        } else {
            Backend::Kernel(Cookie(self.mark()))
        }
    }

    pub(super) fn is_active(&self) -> bool {
        self.has_guards() || self.logs() || self.dry_run || self.units.is_some()
    }
}
