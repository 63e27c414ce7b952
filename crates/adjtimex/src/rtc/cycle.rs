//! Carries the time across a boot: into the RTC and `/etc/adjtime` before it, and back out after it.

use super::adjfile::{self, Adjfile, USUAL};
use super::setting::system_now;
use super::timing::EdgeTimer;
use super::{Rtc, Setting};
use crate::clock::Clock;
use crate::error::{Error, shown};
use crate::sys::{self, signal::Blocked};
use crate::timex::{Errno, Nanos, State, Status, calendar};
use std::path::Path;

/// What [`Rtc::restore`] has done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restored {
    /// How far the system clock was stepped.
    pub step: Nanos,
    /// It now agrees with the RTC to within this, either way.
    pub uncertainty: Nanos,
}

/// Whether a daemon has synchronized the system clock.
pub(super) fn is_synchronized(state: &State) -> bool {
    state.maxerror < State::ERROR_LIMIT || !state.status.has_any(Status::UNSYNC)
}

fn date(time: Nanos) -> String {
    String::from_utf8_lossy(calendar::rfc3339(time).as_ref()).into_owned()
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

    /// As [`set`](Self::set), and notes that in `adjfile`, or else in `/etc/adjtime`. This thread's
    /// signals wait until both are done.
    ///
    /// Without `force`, it fails with ERANGE if the system clock is not synchronized and shows a time
    /// before the last set, as after a boot without the RTC.
    pub fn save(&mut self, adjfile: Option<&Path>, force: bool) -> Result<Setting, Error> {
        let path = adjfile.unwrap_or(Path::new(USUAL));
        self.exclusively(|rtc| {
            let mut file = Adjfile::read(Some(path))?;
            if !force {
                check_is_believable(&file, path)?;
            }
            adjfile::check_writable(path)?;
            let _blocked = Blocked::all();
            let write = |file: &Adjfile| {
                file.write(Some(path)).map_err(|error| {
                    Error::new(error.errno(), format_args!("the RTC is set, but {error}"))
                })
            };
            // Not even SIGKILL may leave the old drift to count against the new time for long.
            let old = file;
            let note_at_once = || {
                write(&Adjfile {
                    last_adjustment: system_now().split().0,
                    remainder: Nanos::ZERO,
                    ..old
                })
            };
            let setting = rtc.set_and(&mut file, &note_at_once)?;
            write(&file).map(|()| setting)
        })
    }

    /// Sets the system clock from the RTC at the start of one of its seconds, with the zone, drift and
    /// remainder of `adjfile`, or else of `/etc/adjtime`. That takes up to two seconds.
    ///
    /// Without `force`, it leaves a synchronized clock alone and gives `None`, and fails with ERANGE if
    /// the RTC shows a time before it was last set.
    pub fn restore(
        &mut self,
        adjfile: Option<&Path>,
        force: bool,
    ) -> Result<Option<Restored>, Error> {
        let clock = Clock::system();
        let is_left_alone = || Ok::<_, Error>(!force && is_synchronized(&clock.state()?));
        if is_left_alone()? {
            return Ok(None);
        }
        // Edges that were timed long ago would only mislead the search for the next.
        let edge = |rtc: &mut Self| EdgeTimer::default().time_when_free(&mut rtc.chip, 0);
        let (file, edge) = self.exclusively(|rtc| Ok((Adjfile::read(adjfile)?, edge(rtc)?)))?;
        // The system clock is no guide to summer time here, so the reading is taken as local time was.
        let first_guess = edge.second - sys::clock::utc_offset(edge.second);
        let near = Nanos::from_secs(edge.second - sys::clock::utc_offset(first_guess));
        let time = file.correct(file.to_utc(edge.second, near));
        let last_set = Nanos::from_secs(file.last_adjustment);
        if !force && time + Nanos::from_secs(2) < last_set {
            return Err(Error::new(
                Errno::ERANGE,
                format_args!(
                    "the RTC shows {}, which is before it was last set, at {}. It must have lost the time; nothing is changed unless forced",
                    date(time),
                    date(last_set)
                ),
            ));
        }
        // A daemon may have set the clock while we waited for the edge.
        if is_left_alone()? {
            return Ok(None);
        }
        let step = time + (sys::clock::raw_now() - edge.raw) - system_now();
        clock.step_as("adjtimex_rtc_restore", step)?;
        Ok(Some(Restored {
            step,
            uncertainty: edge.uncertainty,
        }))
    }
}

fn check_is_believable(file: &Adjfile, path: &Path) -> Result<(), Error> {
    /// September 2001. A clock that nobody has set begins in 1970 or 2000.
    const EARLIEST: Nanos = Nanos::from_secs(1_000_000_000);
    /// Someone may have corrected the clock a little since.
    const SLACK: Nanos = Nanos::from_secs(60);
    let state = Clock::system().state()?;
    let last_set = Nanos::from_secs(file.last_adjustment);
    let why = if state.time + SLACK < last_set {
        format!(
            "before the RTC's last set, at {} by {}",
            date(last_set),
            shown(path)
        )
    } else {
        "long past".to_owned()
    };
    if is_synchronized(&state) || state.time + SLACK >= last_set.max(EARLIEST) {
        return Ok(());
    }
    Err(Error::new(
        Errno::ERANGE,
        format_args!(
            "the system clock is not synchronized and shows {}, which is {why}; nothing is changed unless forced",
            date(state.time)
        ),
    ))
}
