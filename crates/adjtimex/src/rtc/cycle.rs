//! Carries the time across a boot: into the RTC and `/etc/adjtime` before it, and back out after it.

use super::adjfile::{self, Adjfile, USUAL};
use super::kind::Kind;
use super::reading::{self, Assumption, Implausible, date};
use super::setting::system_now;
use super::timing::EdgeTimer;
use super::{Edge, Rtc, Setting, kernel_zone};
use crate::clock::Clock;
use crate::error::Error;
use crate::sys::{self, signal::Blocked};
use crate::timex::synchronization::is_synchronized;
use crate::timex::{Errno, Nanos};
use std::cell::Cell;
use std::path::Path;

/// What [`Rtc::restore`] has done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restored {
    /// How far the system clock was stepped.
    pub step: Nanos,
    /// It now agrees with the RTC to within this, either way.
    pub uncertainty: Nanos,
    /// What had to be assumed about summer time.
    pub assumption: Option<Assumption>,
}

/// What a program that looks after a real machine's boots wants beyond the plain calls. By default all of
/// it is off, so that a test can use an RTC at any date. `adjtimex rtc` turns it on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rules {
    /// Unless forced, refuse a time before 2026, or more than 15 years after the later of
    /// that and the last set. Only the year binds a set from a synchronized clock.
    pub checks_date: bool,
    /// Tell the kernel the zone, so that its own writes to the RTC have the right kind of time.
    pub tells_zone: bool,
    /// Whether the RTC holds local time, whatever the file says.
    pub is_local: Option<bool>,
}

impl Rules {
    /// `file`, with the zone of these rules if they have one.
    pub fn apply_to(self, file: Adjfile) -> Adjfile {
        match self.is_local {
            Some(is_local) if is_local != file.is_local => Adjfile {
                is_local,
                hwclock_reads_utc: false,
                ..file
            },
            _ => file,
        }
    }
}

impl Rtc {
    /// Runs `body` while no other program can open the chip. hwclock and we change `/etc/adjtime` only
    /// with the chip open, so that keeps the file still too.
    pub(super) fn exclusively<R>(
        &mut self,
        body: impl FnOnce(&mut Self) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let was_shared = self.chip.begin_exclusive()?;
        let result = body(self);
        self.chip.end_exclusive(was_shared);
        result
    }

    /// Reads `path`, with the zone that the rules give in place of the file's.
    pub(super) fn read_adjfile(&self, path: Option<&Path>) -> Result<Adjfile, Error> {
        Ok(self.rules.apply_to(Adjfile::read(path)?))
    }

    /// As [`set`](Self::set), and notes that in `adjfile`, or else in `/etc/adjtime`. This thread's
    /// signals wait until both are done. If the file cannot be written, the chip is set only if the file
    /// stays true: it must have the same zone, and no drift or remainder.
    ///
    /// Without `force`, it fails with ERANGE if the system clock is not synchronized and shows a time
    /// before the last set, as after a boot without the RTC. [`Rules`] can ask for more.
    pub fn save(&mut self, adjfile: Option<&Path>, force: bool) -> Result<Setting, Error> {
        let path = adjfile.unwrap_or(Path::new(USUAL));
        self.exclusively(|rtc| {
            let on_disk = Adjfile::read(Some(path))?;
            let mut file = rtc.rules.apply_to(on_disk);
            if !force {
                check_system_clock(&file, rtc.rules)?;
            }
            let is_file_read_only = adjfile::check_set_is_possible(path, &on_disk, file.is_local)?;
            let _blocked = Blocked::all();
            let write = |file: &Adjfile| {
                if is_file_read_only {
                    return Ok(());
                }
                file.write(Some(path)).map_err(|error| {
                    Error::new(error.errno(), format_args!("the RTC is set, but {error}"))
                })
            };
            // Not even SIGKILL may leave the old drift to count against the new time for long.
            let old = file;
            let was_written = Cell::new(false);
            let note_at_once = || {
                was_written.set(true);
                write(&Adjfile {
                    last_adjustment: system_now().split().0,
                    remainder: Nanos::ZERO,
                    ..old
                })
            };
            let setting = rtc.set_and(&mut file, &note_at_once);
            let must_follow =
                was_written.get() && rtc.rules.tells_zone && rtc.is_written_by_kernel();
            let kernel_may_undo = must_follow
                && !kernel_zone::follow_set(
                    "adjtimex_rtc_set",
                    on_disk.is_local,
                    file.is_local,
                    system_now(),
                );
            let setting = Setting {
                is_file_read_only,
                kernel_may_undo,
                ..setting?
            };
            write(&file).map(|()| setting)
        })
    }

    /// The kernel sets only the first RTC, unless it was built otherwise.
    pub(super) fn is_written_by_kernel(&self) -> bool {
        let number = self
            .chip
            .device()
            .ok()
            .and_then(|device| device.kind.number());
        number.is_none_or(|number| number == 0)
    }

    /// Sets the system clock from the RTC at the start of one of its seconds, with the zone, drift and
    /// remainder of `adjfile`, or else of `/etc/adjtime`. That takes up to two seconds.
    ///
    /// Without `force`, it leaves a synchronized clock alone and gives `None`, and fails with ERANGE if
    /// the RTC shows a time before it was last set. [`Rules`] can ask for more.
    pub fn restore(
        &mut self,
        adjfile: Option<&Path>,
        force: bool,
    ) -> Result<Option<Restored>, Error> {
        const NAME: &str = "adjtimex_rtc_restore";
        let clock = Clock::system();
        let is_left_alone = || Ok::<_, Error>(!force && is_synchronized(&clock.state()?));
        if is_left_alone()? {
            return Ok(None);
        }
        // Edges that were timed long ago would only mislead the search for the next.
        let edge = |rtc: &mut Self| EdgeTimer::default().time_when_free(&mut rtc.chip, 0);
        let (file, edge) = self.exclusively(|rtc| Ok((rtc.read_adjfile(adjfile)?, edge(rtc))))?;
        // A daemon may have set the clock while we waited for the edge.
        if is_left_alone()? {
            return Ok(None);
        }
        let planned = edge.and_then(|edge| self.plan_restore(&file, &edge, force));
        let _blocked = Blocked::all();
        let restored =
            match planned.and_then(|it| clock.check_step_limit(NAME, it.step).map(|()| it)) {
                Ok(restored) => restored,
                Err(error) => {
                    // A daemon will set the clock instead, and the kernel then writes the chip.
                    if self.rules.tells_zone {
                        let _ = kernel_zone::tell_without_shift(NAME, file.is_local, system_now());
                    }
                    return Err(error);
                }
            };
        let tell = || kernel_zone::tell_at_boot(NAME, file.is_local, system_now() + restored.step);
        let shift = self
            .rules
            .tells_zone
            .then(tell)
            .and_then(Result::ok)
            .unwrap_or_default();
        let stepped = clock.step_beyond_limit(NAME, restored.step - shift);
        if stepped.is_err() && shift != Nanos::ZERO {
            clock.step_beyond_limit(NAME, -shift)?;
        }
        stepped.map(|()| Some(restored))
    }

    fn plan_restore(&self, file: &Adjfile, edge: &Edge, force: bool) -> Result<Restored, Error> {
        let (utc, assumption) = reading::interpret(file, edge.second);
        let time = file.correct(utc);
        let applies = |why: &Implausible| {
            !force && (self.rules.checks_date || matches!(why, Implausible::BeforeLastSet(_)))
        };
        if let Some(why) = Implausible::of(time, file).filter(applies) {
            let kind = self.chip.device().ok().map(|device| &device.kind);
            let at_boot = match kind.and_then(Kind::was_read_at_boot) {
                Some(true) => {
                    " The kernel has already believed this chip at boot, so the system clock may be just as wrong."
                }
                Some(false) => " The kernel has not read this chip at boot.",
                None => "",
            };
            return Err(Error::new(
                Errno::ERANGE,
                format_args!(
                    "the RTC shows {}, which is {why}. It must have lost the time; nothing is changed unless forced.{at_boot}",
                    date(time)
                ),
            ));
        }
        Ok(Restored {
            step: time + (sys::clock::raw_now() - edge.raw) - system_now(),
            uncertainty: edge.uncertainty,
            assumption,
        })
    }
}

/// Refuses a system clock that is not fit to set the RTC from.
pub(super) fn check_system_clock(file: &Adjfile, rules: Rules) -> Result<(), Error> {
    /// September 2001. A clock that nobody has set begins in 1970 or 2000.
    const EARLIEST: Nanos = Nanos::from_secs(1_000_000_000);
    /// Someone may have corrected the clock a little since.
    const SLACK: Nanos = Nanos::from_secs(60);
    let state = Clock::system().state()?;
    let is_trusted = is_synchronized(&state);
    let why = match Implausible::of(state.time + SLACK, file) {
        _ if is_trusted => {
            let is_too_early = rules.checks_date && state.time < reading::start_of_release_year();
            is_too_early.then_some(Implausible::BeforeRelease)
        }
        Some(why @ Implausible::BeforeLastSet(_)) => Some(why),
        why => why.filter(|_| rules.checks_date || state.time < EARLIEST),
    };
    let Some(why) = why else { return Ok(()) };
    Err(Error::new(
        Errno::ERANGE,
        format_args!(
            "the system clock {}shows {}, which is {why}; nothing is changed unless forced",
            if is_trusted {
                ""
            } else {
                "is not synchronized and "
            },
            date(state.time)
        ),
    ))
}
