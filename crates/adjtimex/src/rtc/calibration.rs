//! Corrects an RTC's rate: in the chip's trim, and what is left in `/etc/adjtime`.
//!
//! Not every trim shows in a measurement. Some chips apply theirs in bursts that are hours apart, and
//! one driver has the opposite sign. So the rate is measured under two trims, and the difference tells
//! which kind this is. A trim that no measurement confirms is kept only if the chip's sign is known.

use super::adjfile::{self, Adjfile, USUAL};
use super::health::refused;
use super::{Progress, Rtc};
use crate::clock::Clock;
use crate::error::Error;
use crate::settings;
use crate::sys::{self, signal::Blocked};
use crate::timex::synchronization::has_error_bound;
use crate::timex::{Errno, Nanos, Status};
use nix::fcntl::{Flock, FlockArg};
use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

const S_PER_DAY_IN_A_PPM: f64 = 0.0864;
/// A smaller change of the trim would drown in the errors of two measurements.
const MIN_MEASURABLE_PPM: f64 = 3.0;
const MAX_CRYSTAL_PPM: f64 = 1000.0;

/// Which measurement of a calibration is under way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// The first, under the old trim.
    Measuring,
    /// The second, under a new trim.
    Checking,
    /// A third, without a trim, if the second was unclear.
    Untrimmed,
}

/// How a chip's rate has answered to a new trim.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrimResponse {
    /// It has followed.
    Smooth,
    /// It has not followed within a measurement.
    InBursts,
    /// It has moved the other way.
    Reversed,
}

/// What a calibration has found and done. Positive rates are fast.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Calibration {
    /// The RTC's error at first.
    pub measured_ppm: f64,
    /// The chip's trim now, if it has one.
    pub trim_ppm: Option<f64>,
    /// The error that is left, in the long run.
    pub left_ppm: f64,
    /// It is `None` where no second measurement was made.
    pub response: Option<TrimResponse>,
    /// Whether the trim was left as it was, because nothing tells which way it acts.
    pub is_sign_unknown: bool,
    /// Whether the file has got what is left. It does not while the kernel sets the RTC every 11
    /// minutes, since hwclock would then allow for a drift that has not happened.
    pub is_drift_noted: bool,
    /// What the file says now.
    pub adjfile: Adjfile,
    /// How far the RTC is ahead, after all that the file says. It is 0 unless that exceeds a second.
    pub still_ahead: Nanos,
}

impl Calibration {
    /// The 95% interval that each measurement reaches. An error of 1 ppm is then more than three
    /// standard errors.
    pub const WITHIN_PPM: f64 = 0.6;
    /// How long each may take.
    pub const TIME_LIMIT: Nanos = Nanos::from_secs(30 * 60);

    fn untouched(measured_ppm: f64, trim_ppm: Option<f64>) -> Self {
        Self {
            measured_ppm,
            trim_ppm,
            left_ppm: measured_ppm,
            response: None,
            is_sign_unknown: false,
            is_drift_noted: false,
            adjfile: Adjfile::default(),
            still_ahead: Nanos::ZERO,
        }
    }
}

impl TrimResponse {
    /// `ratio` is the change of the measured rate over the change of the trim.
    fn of(ratio: f64) -> Option<Self> {
        const TOLERANCE: f64 = 0.35;
        [Self::Smooth, Self::InBursts, Self::Reversed]
            .into_iter()
            .find(|it| (ratio - it.shown()).abs() < TOLERANCE)
    }

    /// The part of the trim that a measurement shows.
    fn shown(self) -> f64 {
        match self {
            Self::Smooth => 1.0,
            Self::InBursts => 0.0,
            Self::Reversed => -1.0,
        }
    }
}

impl Rtc {
    /// Corrects the RTC's rate in its trim, and notes the rest in `adjfile`, or else `/etc/adjtime`.
    ///
    /// `known_ppm` is how fast the RTC runs as it is trimmed now. Without that it is measured, for
    /// minutes, against a system clock that must be synchronized. `go_on` is then asked every second,
    /// and if it says no, the error is ECANCELED. After any error, chip and file are as before. EBUSY
    /// says that another calibration is running.
    pub fn calibrate(
        &mut self,
        adjfile: Option<&Path>,
        known_ppm: Option<f64>,
        mut go_on: impl FnMut(Stage, Progress) -> bool,
    ) -> Result<Calibration, Error> {
        let path = adjfile.unwrap_or(Path::new(USUAL));
        let device = self.chip.device()?;
        let is_real = !device.kind.is_simulated();
        let is_dry_run = is_real && settings::current().dry_run;
        let sign = device.kind.sign_of_trim();
        let _lock = (is_real && !is_dry_run)
            .then(|| lock(device.kind.number()))
            .transpose()?;
        match known_ppm {
            Some(ppm) if ppm.is_nan() || ppm.abs() > MAX_CRYSTAL_PPM => {
                return Err(Error::new(
                    Errno::ERANGE,
                    format_args!("no crystal is {ppm:+.0} ppm off"),
                ));
            }
            Some(_) => {}
            None => check_synchronized()?,
        }
        Adjfile::read(Some(path))?;
        adjfile::check_writable(path)?;
        let old_trim = self.trim()?;
        // A lack of privilege should not show only after the measurement.
        if old_trim.is_some() && is_real && !is_dry_run && !sys::process::may_set_time() {
            return Err(refused("trim", Errno::EACCES));
        }
        // With nothing to measure, no signal need come between the trim and the file.
        let _blocked = known_ppm.map(|_| Blocked::all());
        let mut work = Calibrator {
            rtc: self,
            go_on: &mut go_on,
            sign,
        };
        let corrected = work.correct(known_ppm, old_trim, is_dry_run);
        let done = corrected.and_then(|found| self.exclusively(|rtc| rtc.note_drift(path, found)));
        done.map_err(|error| self.put_trim_back(old_trim, error))
    }

    /// Undoes a calibration that has failed with `error`, and adds to that how the trim is left.
    fn put_trim_back(&mut self, old_trim: Option<f64>, error: Error) -> Error {
        let changed = old_trim.filter(|_| self.trim().ok() != Some(old_trim));
        let Some((old, Err(second))) = changed.map(|old| (old, self.set_trim(old))) else {
            return Error::new(error.errno(), format_args!("{error}. Nothing is changed"));
        };
        let left = self.trim().ok().flatten();
        let left = left.map_or("unknown".to_owned(), |ppm| format!("{ppm:+.3} ppm"));
        Error::new(
            error.errno(),
            format_args!(
                "{error}. Putting the old trim of {old:+.3} ppm back has failed too: {second}. The trim is now {left}"
            ),
        )
    }

    /// The drift counts from now, and from how the RTC stands now.
    fn note_drift(&mut self, path: &Path, mut done: Calibration) -> Result<Calibration, Error> {
        // It is read again, since someone may have changed its zone during the measurements.
        let old = self.read_adjfile(Some(path))?;
        let edge = self.edge()?;
        let behind = edge.system - Nanos::from_secs(old.to_utc(edge.second, edge.system));
        let state = Clock::system().state()?;
        done.is_drift_noted = state.status.has_any(Status::UNSYNC) || !self.is_written_by_kernel();
        let remainder = if !done.is_drift_noted {
            Nanos::ZERO
        } else if !has_error_bound(&state) {
            // The system clock is no reference, so the RTC keeps the correction that it has earned.
            let utc = old.to_utc(edge.second, edge.system);
            old.correct(utc) - Nanos::from_secs(utc)
        } else {
            // Anyone may set the RTC at any time, and would leave a large remainder wrong.
            Some(behind)
                .filter(|it| it.abs() <= Nanos::from_secs(1))
                .unwrap_or_default()
        };
        done.still_ahead = Some(remainder - behind)
            .filter(|it| it.abs() > Nanos::from_secs(1))
            .unwrap_or_default();
        done.adjfile = Adjfile {
            drift_s_per_day: if done.is_drift_noted {
                -done.left_ppm * S_PER_DAY_IN_A_PPM
            } else {
                0.0
            },
            last_adjustment: old.to_utc(edge.second, edge.system),
            remainder,
            ..old
        };
        if done.is_drift_noted || old.drift_s_per_day != 0.0 {
            done.adjfile.write(Some(path))?;
        }
        Ok(done)
    }
}

struct Calibrator<'a> {
    rtc: &'a mut Rtc,
    go_on: &'a mut dyn FnMut(Stage, Progress) -> bool,
    /// Which way the trim acts, if that is known of this kind of chip.
    sign: Option<f64>,
}

impl Calibrator<'_> {
    fn correct(
        &mut self,
        known_ppm: Option<f64>,
        old_trim: Option<f64>,
        is_dry_run: bool,
    ) -> Result<Calibration, Error> {
        let first = known_ppm.map_or_else(|| self.measure(Stage::Measuring), Ok)?;
        let untouched = Calibration::untouched(first, old_trim);
        let Some(old_trim) = old_trim.filter(|_| !is_dry_run) else {
            return Ok(untouched);
        };
        let put_back = Calibration {
            is_sign_unknown: true,
            ..untouched
        };
        let can_be_confirmed = known_ppm.is_none() && first.abs() >= MIN_MEASURABLE_PPM;
        if !can_be_confirmed && self.sign.is_none() {
            return Ok(put_back);
        }
        let guess = self.sign.unwrap_or(1.0);
        let trial = self.trim_toward(old_trim - first * guess)?;
        let change = trial - old_trim;
        if !can_be_confirmed || change.abs() < MIN_MEASURABLE_PPM {
            if self.sign.is_none() {
                return self.rtc.set_trim(old_trim).map(|_| put_back);
            }
            return Ok(Calibration {
                trim_ppm: Some(trial),
                left_ppm: first + change * guess,
                ..untouched
            });
        }

        let second = self.measure(Stage::Checking)?;
        let (response, crystal) = match TrimResponse::of((second - first) / change) {
            Some(response) => (
                response,
                (first + second - response.shown() * (old_trim + trial)) / 2.0,
            ),
            // Frequent bursts show in part. Only without a trim is the crystal seen alone.
            None if old_trim == 0.0 => (TrimResponse::InBursts, first),
            None => {
                self.rtc.set_trim(0.0)?;
                (TrimResponse::InBursts, self.measure(Stage::Untrimmed)?)
            }
        };
        let sign = match (response, self.sign) {
            (TrimResponse::InBursts, Some(sign)) => sign,
            (TrimResponse::InBursts, None) if old_trim == 0.0 => {
                self.rtc.set_trim(old_trim)?;
                return Ok(Calibration {
                    response: Some(response),
                    left_ppm: crystal,
                    ..put_back
                });
            }
            (TrimResponse::InBursts, None) => {
                return Err(Error::new(
                    Errno::EOPNOTSUPP,
                    "this chip's trim shows in no measurement, and its sign is not known, so neither is its rate in the long run. Set the trim to 0, and calibrate again",
                ));
            }
            _ => response.shown(),
        };
        let is_trial_right = response != TrimResponse::InBursts && sign == guess;
        let trim = if is_trial_right {
            trial
        } else {
            self.trim_toward(-crystal * sign)?
        };
        Ok(Calibration {
            trim_ppm: Some(trim),
            left_ppm: crystal + trim * sign,
            response: Some(response),
            ..untouched
        })
    }

    fn measure(&mut self, stage: Stage) -> Result<f64, Error> {
        let go_on = |progress| (self.go_on)(stage, progress);
        let ppm = self
            .rtc
            .measure_rate(Calibration::WITHIN_PPM, Calibration::TIME_LIMIT, go_on)?
            .rate_ppm;
        check_synchronized()?;
        if ppm.abs() > MAX_CRYSTAL_PPM {
            return Err(Error::invalid(format_args!(
                "no crystal is {ppm:+.0} ppm off; the system clock may be slewing"
            )));
        }
        Ok(ppm)
    }

    /// Sets as much of `ppm` as the driver takes.
    fn trim_toward(&mut self, ppm: f64) -> Result<f64, Error> {
        let mut asked = ppm;
        loop {
            match self.rtc.set_trim(asked) {
                Err(error) if error.errno() == libc::ERANGE && asked.abs() > 1.0 => asked *= 0.97,
                result => return result,
            }
        }
    }
}

fn check_synchronized() -> Result<(), Error> {
    if has_error_bound(&Clock::system().state()?) {
        return Ok(());
    }
    Err(Error::invalid(
        "the system clock is not synchronized, so it cannot tell the RTC's rate. Run a time daemon first, or give the rate",
    ))
}

/// Keeps a second calibration from undoing this one's trim. Whoever cannot make the lock's file, such
/// as a user other than root, goes without.
fn lock(number: Option<u32>) -> Result<Option<Flock<File>>, Error> {
    let path = format!("/run/adjtimex-rtc{}.lock", number.unwrap_or(0));
    let file = File::options()
        .create(true)
        .append(true)
        .mode(0o600)
        .open(path);
    let locked = file
        .ok()
        .map(|file| Flock::lock(file, FlockArg::LockExclusiveNonblock));
    locked
        .transpose()
        .map_err(|_| Error::new(Errno::EBUSY, "another calibration of this RTC is running"))
}
