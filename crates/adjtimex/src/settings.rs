//! The `ADJTIMEX_*` settings: their grammar, and the one set that is in force.

use crate::audit::{self, Destination, Format, stderr::warn};
use crate::clock::{Backend, Kernel, Simulated, seed};
use crate::sys::{Callback, Swap, process};
use crate::text::escaped;
use crate::timex::{Errno, Nanos, ParseError, Rate, Unit};
use core::convert::Infallible;
use core::sync::atomic::{AtomicU8, Ordering::SeqCst};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Name {
    Log,
    LogFormat,
    LogReads,
    DryRun,
    Strict,
    Units,
    MaxStep,
    MaxRate,
}

impl Name {
    pub(crate) const ALL: [Self; 8] = [
        Self::Log,
        Self::LogFormat,
        Self::LogReads,
        Self::DryRun,
        Self::Strict,
        Self::Units,
        Self::MaxStep,
        Self::MaxRate,
    ];

    pub(crate) fn variable(self) -> &'static str {
        match self {
            Self::Log => "ADJTIMEX_LOG",
            Self::LogFormat => "ADJTIMEX_LOG_FORMAT",
            Self::LogReads => "ADJTIMEX_LOG_READS",
            Self::DryRun => "ADJTIMEX_DRY_RUN",
            Self::Strict => "ADJTIMEX_STRICT",
            Self::Units => "ADJTIMEX_UNITS",
            Self::MaxStep => "ADJTIMEX_MAX_STEP",
            Self::MaxRate => "ADJTIMEX_MAX_RATE",
        }
    }

    pub(crate) fn of(variable: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().find(|name| name.variable().as_bytes() == variable)
    }

    pub(crate) fn is_about_the_log(self) -> bool {
        matches!(self, Self::Log | Self::LogFormat | Self::LogReads)
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Settings {
    has_log: bool,
    pub(super) callback: Option<Callback>,
    pub(super) format: Option<Format>,
    pub(super) log_reads: bool,
    pub(crate) dry_run: bool,
    pub(super) strict: bool,
    pub(super) units: Option<Unit>,
    pub(super) max_step: Option<Nanos>,
    pub(super) max_rate: Option<Rate>,
    /// A bit for each `Name` whose value made no sense.
    bad: u8,
}

impl Settings {
    /// Takes one setting; an empty value means the default.
    pub(crate) fn set(&mut self, name: Name, value: &[u8]) -> Result<(), ParseError> {
        let text = str::from_utf8(value.trim_ascii()).unwrap_or("?");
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
            Name::Log => self.has_log = destination(value).is_some(),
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
        self.bad &= !(1 << name as u8);
        Ok(())
    }

    pub(super) fn first_bad(&self) -> Option<Name> {
        Name::ALL.get(self.bad.trailing_zeros() as usize).copied()
    }

    pub(super) fn logs(&self) -> bool {
        self.has_log || self.callback.is_some()
    }

    pub(crate) fn backend(&self) -> &'static dyn Backend {
        if self.dry_run { &Simulated } else { &Kernel }
    }

    fn is_active(&self) -> bool {
        let guards = self.strict || self.max_step.is_some() || self.max_rate.is_some() || self.bad != 0;
        guards || self.logs() || self.dry_run || self.units.is_some()
    }
}

pub(crate) fn destination(value: &[u8]) -> Option<Destination<'_>> {
    let is = |word: &str| value.trim_ascii().eq_ignore_ascii_case(word.as_bytes());
    match value {
        _ if is("") => None,
        _ if is("stderr") || is("/dev/stderr") => Some(Destination::Stderr),
        _ if is("syslog") => Some(Destination::Syslog),
        path => Some(Destination::File(path)),
    }
}

static IN_FORCE: Swap<Settings> = Swap::new();
static PHASE: AtomicU8 = AtomicU8::new(UNREAD);
const UNREAD: u8 = 0;
const NOTHING_SET: u8 = 1;
const SOMETHING_SET: u8 = 2;

/// Whether a call is sure to be the bare system call. One load: this is all that it costs.
#[inline]
pub(crate) fn nothing_is_set() -> bool {
    PHASE.load(SeqCst) == NOTHING_SET
}

/// The settings, unless all are off.
pub(crate) fn active() -> Option<Settings> {
    if nothing_is_set() { None } else { Some(current()).filter(Settings::is_active) }
}

pub(crate) fn current() -> Settings {
    match IN_FORCE.get() {
        Some(settings) => *settings,
        None if nothing_is_set() => Settings::default(),
        None => load(),
    }
}

/// Runs when the library is loaded: before the host can drop privileges, enter a chroot or load a filter.
#[inline]
pub(crate) fn load_early() {
    let mut any = false;
    process::visit_our_variables(|_| any = true);
    if any {
        current();
    } else {
        let _ = PHASE.compare_exchange(UNREAD, NOTHING_SET, SeqCst, SeqCst);
    }
}

/// Whoever comes first opens the log and warns. Others never wait for that: they read for themselves.
#[cold]
#[inline(never)]
fn load() -> Settings {
    let first = PHASE.compare_exchange(UNREAD, SOMETHING_SET, SeqCst, SeqCst).is_ok();
    let mut settings = Settings::default();
    process::visit_our_variables(|entry| {
        let mut parts = entry.splitn(2, |byte| *byte == b'=');
        let (variable, value) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
        if variable == seed::VARIABLE.as_bytes() {
            str::from_utf8(value).ok().and_then(seed::Seed::decode).map(|seed| seed::INHERITED.try_set(seed));
        }
        let Some(name) = Name::of(variable) else { return };
        let (variable, shown) = (name.variable(), escaped(value.get(..150).unwrap_or(value)));
        if let Err(expected) = settings.set(name, value) {
            let effect =
                if name.is_about_the_log() { "it is ignored" } else { "every clock write will be refused" };
            settings.bad |= u8::from(!name.is_about_the_log()) << name as u8;
            if first {
                warn(format_args!("{variable}=\"{shown}\": {expected}; {effect}"));
            }
        } else if first
            && name == Name::Log
            && let Err(errno) = audit::direct_to(destination(value), true)
        {
            warn(format_args!(
                "{variable}=\"{shown}\": cannot open it ({}); calls go on",
                why_not_opened(errno)
            ));
        }
    });
    if first {
        change(|stored| Ok::<_, Infallible>(stored.unwrap_or(settings))).unwrap_or(settings)
    } else {
        settings
    }
}

pub(crate) fn why_not_opened(errno: Errno) -> impl core::fmt::Display {
    core::fmt::from_fn(move |f| match errno {
        Errno::ELOOP => write!(f, "{errno}: a symbolic link is never followed"),
        Errno::ENOENT => write!(f, "{errno}: the folder or socket does not exist"),
        Errno::EACCES => write!(f, "{errno}: permission denied"),
        Errno::ENXIO => write!(f, "{errno}: the pipe has no reader"),
        _ => write!(f, "{errno}"),
    })
}

fn change<E>(new: impl Fn(Option<Settings>) -> Result<Settings, E>) -> Result<Settings, E> {
    crate::sys::clock::hz();
    let settings = IN_FORCE.update(|old| new(old).map(|settings| (settings, settings)))?;
    PHASE.store(SOMETHING_SET, SeqCst);
    Ok(settings)
}

/// Changes the settings in force, for every thread.
pub(crate) fn edit(edit: impl Fn(&mut Settings) -> Result<(), ParseError>) -> Result<(), ParseError> {
    let initial = current();
    change(|stored| {
        let mut settings = stored.unwrap_or(initial);
        edit(&mut settings).map(|()| settings)
    })
    .map(drop)
}

pub(crate) fn set_callback(callback: Option<Callback>) {
    audit::prepare();
    let _ = edit(|settings| {
        settings.callback = callback;
        Ok(())
    });
}
