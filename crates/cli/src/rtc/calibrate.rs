//! `adjtimex rtc calibrate`.
//!
//! Not every trim shows in a measurement. Some chips apply theirs in bursts that are hours apart,
//! and one driver has the opposite sign. So the rate is measured under two trims, and the
//! difference tells which kind this is.

use super::{Options, pace};
use crate::adjfile::S_PER_DAY_IN_A_PPM;
use adjtimex::rtc::sysfs_folder;
use adjtimex::rtc::{Adjfile, Rtc};
use adjtimex::{Clock, Error, Nanos, State, Timex};
use adjtimex_common::console::{self, Outcome, say, shown};
use indicatif::{ProgressBar, ProgressStyle};
use nix::sys::signal::Signal;
use nix::sys::signalfd::{SfdFlags, SignalFd};
use serde_json::json;

/// The 95% interval to reach. An error of 1 ppm is then more than three standard errors.
const WITHIN_PPM: f64 = 0.6;
const TIME_LIMIT: Nanos = Nanos::from_secs(30 * 60);
/// A smaller change of the trim would drown in the errors of two measurements.
const LEAST_TELLING_PPM: f64 = 3.0;
const WILDEST_PPM: f64 = 1000.0;

/// How a chip's rate answers to its trim.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Response {
    Smooth,
    InBursts,
    Reversed,
}

impl Response {
    /// `ratio` is the change of the measured rate over the change of the trim.
    fn of(ratio: f64) -> Option<Self> {
        [Self::Smooth, Self::InBursts, Self::Reversed]
            .into_iter()
            .find(|it| (ratio - it.shown()).abs() < 0.35)
    }

    /// The part of the trim that a measurement shows.
    fn shown(self) -> f64 {
        if self == Self::InBursts {
            0.0
        } else {
            self.sign()
        }
    }

    fn sign(self) -> f64 {
        if self == Self::Reversed { -1.0 } else { 1.0 }
    }
}

struct Correction {
    /// The rate that was found at first.
    measured_ppm: f64,
    trim_ppm: Option<f64>,
    /// How fast the RTC still is, in the long run.
    left_ppm: f64,
    /// It is `None` where no second measurement was made.
    response: Option<Response>,
}

struct Calibration<'a> {
    rtc: &'a mut Rtc,
    /// The signals that end the program. They wait here, so that the trim can be put back first.
    signals: SignalFd,
}

fn check_synchronized() -> Result<(), Error> {
    if Clock::system().state()?.maxerror < State::ERROR_LIMIT {
        return Ok(());
    }
    Err(Error::invalid(
        "the system clock is not synchronized, so it cannot tell the RTC's rate. Run a time daemon first",
    ))
}

impl Calibration<'_> {
    fn measure(&mut self, title: &'static str) -> Result<f64, Error> {
        let bar = ProgressBar::new(100).with_prefix(title);
        bar.set_style(
            ProgressStyle::with_template("{prefix} {bar:30} {elapsed} {msg}")
                .unwrap_or(ProgressStyle::default_bar()),
        );
        let estimate = self.rtc.measure_rate(WITHIN_PPM, TIME_LIMIT, |progress| {
            if let Some(estimate) = progress.estimate {
                // The interval shrinks with the time to the power of 1.5.
                let done = (WITHIN_PPM / estimate.interval_ppm())
                    .powf(2.0 / 3.0)
                    .min(progress.elapsed.as_secs_f64() / 60.0);
                bar.set_position((100.0 * done).min(99.0) as u64);
                bar.set_message(format!(
                    "{:+.1} ± {:.1} ppm",
                    estimate.rate_ppm,
                    estimate.interval_ppm()
                ));
            }
            bar.tick();
            !matches!(self.signals.read_signal(), Ok(Some(_)))
        });
        bar.finish_and_clear();
        let ppm = estimate?.rate_ppm;
        check_synchronized()?;
        if ppm.abs() > WILDEST_PPM {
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

    fn correct(&mut self, old_trim: Option<f64>, is_dry_run: bool) -> Result<Correction, Error> {
        let first = self.measure("measuring")?;
        let Some(old_trim) = old_trim.filter(|_| !is_dry_run) else {
            return Ok(Correction {
                measured_ppm: first,
                trim_ppm: old_trim,
                left_ppm: first,
                response: None,
            });
        };
        let trial = self.trim_toward(old_trim - first)?;
        let change = trial - old_trim;
        if change.abs() < LEAST_TELLING_PPM {
            return Ok(Correction {
                measured_ppm: first,
                trim_ppm: Some(trial),
                left_ppm: first + change,
                response: None,
            });
        }
        let second = self.measure("checking")?;
        let (response, crystal) = match Response::of((second - first) / change) {
            Some(response) => (
                response,
                (first + second - response.shown() * (old_trim + trial)) / 2.0,
            ),
            // Frequent bursts show in part. Only without a trim is the crystal seen alone.
            None if old_trim == 0.0 => (Response::InBursts, first),
            None => {
                self.rtc.set_trim(0.0)?;
                (Response::InBursts, self.measure("measuring untrimmed")?)
            }
        };
        let trim = if response == Response::Smooth {
            trial
        } else {
            self.trim_toward(-crystal * response.sign())?
        };
        let left_ppm = crystal + trim * response.sign();
        Ok(Correction {
            measured_ppm: first,
            trim_ppm: Some(trim),
            left_ppm,
            response: Some(response),
        })
    }

    /// The drift counts from now, and from how the RTC stands now.
    fn note_drift(
        &mut self,
        options: &Options,
        mut adjfile: Adjfile,
        left_ppm: f64,
    ) -> Result<Adjfile, Error> {
        let edge = self.rtc.edge()?;
        let behind = edge.system - Nanos::from_secs(adjfile.to_utc(edge.second, edge.system));
        adjfile.drift_s_per_day = -left_ppm * S_PER_DAY_IN_A_PPM;
        adjfile.last_adjustment = edge.system.split().0;
        adjfile.remainder = behind;
        // The kernel may set the RTC at any time, and would leave a large remainder wrong.
        if behind.abs() > Nanos::from_secs(1) {
            adjfile.remainder = Nanos::ZERO;
            say(format_args!(
                "warning: the RTC is also {} off; `adjtimex rtc set` sets it",
                behind.abs().roughly()
            ));
        }
        adjfile.write(Some(&options.adjfile)).map(|()| adjfile)
    }
}

/// A trim needs the privilege of any write, and its lack should not show only after the
/// measurement.
fn check_privilege() -> Result<(), Error> {
    let findings = Clock::system().check(&Timex {
        modes: libc::ADJ_ESTERROR,
        ..Timex::default()
    });
    match findings
        .iter()
        .find(|finding| finding.code() == "needs_cap_sys_time")
    {
        Some(finding) => Err(Error::new(
            libc::EACCES,
            format_args!("cannot trim the RTC: {finding}"),
        )),
        None => Ok(()),
    }
}

pub(super) fn calibrate(options: &Options, rtc: &mut Rtc, old_file: Adjfile) -> Outcome {
    check_synchronized()?;
    options.check_adjfile_is_writable()?;
    let old_trim = rtc.trim()?;
    if old_trim.is_some() {
        check_privilege()?;
    }
    let ending = Signal::SIGINT | Signal::SIGTERM | Signal::SIGHUP | Signal::SIGQUIT;
    let signals = ending
        .thread_block()
        .and_then(|()| SignalFd::with_flags(&ending, SfdFlags::SFD_NONBLOCK));
    let mut calibration = Calibration {
        rtc,
        signals: signals.map_err(|errno| Error::of_io("cannot wait for signals", errno))?,
    };
    let check = if old_trim.is_some() {
        ", and as long again to check a new trim"
    } else {
        ""
    };
    say(format_args!(
        "measuring until sure to 1 ppm: at most {}{check}. Ctrl-C leaves all as it is",
        TIME_LIMIT.roughly()
    ));

    let done = calibration
        .correct(old_trim, options.dry_run)
        .and_then(|correction| {
            Ok((
                calibration.note_drift(options, old_file, correction.left_ppm)?,
                correction,
            ))
        });
    match done {
        Ok((new_file, correction)) => tell(
            options,
            &correction,
            &new_file,
            &undo(options, old_trim, &old_file),
        ),
        Err(error) => {
            if let Some(old_trim) =
                old_trim.filter(|_| calibration.rtc.trim().ok() != Some(old_trim))
            {
                calibration.rtc.set_trim(old_trim)?;
            }
            Err(Error::new(error.errno(), format_args!("{error}. Nothing is changed")).into())
        }
    }
}

/// The shell commands that bring back the old trim and the old file.
fn undo(options: &Options, old_trim: Option<f64>, old_file: &Adjfile) -> Vec<String> {
    let folder = sysfs_folder(options.device());
    let name = folder
        .as_deref()
        .and_then(|it| it.file_name()?.to_str())
        .unwrap_or("rtc0");
    let trim = old_trim.map(|ppm| {
        format!(
            "echo {} >/sys/class/rtc/{name}/offset",
            (-ppm * 1000.0).round() as i64
        )
    });
    let path = shown(&options.adjfile).to_string().replace('\'', r"'\''");
    let file = format!(
        "printf -- '{}' >'{path}'",
        old_file.to_string().replace('\n', r"\n")
    );
    trim.into_iter().chain([file]).collect()
}

fn tell(options: &Options, correction: &Correction, file: &Adjfile, undo: &[String]) -> Outcome {
    let Correction {
        measured_ppm,
        trim_ppm,
        left_ppm,
        response,
    } = *correction;
    if options.dry_run {
        say("dry run: nothing is changed");
    }
    if options.json {
        return Ok(console::line(json!({
            "measured_ppm": measured_ppm,
            "trim_ppm": trim_ppm,
            "left_ppm": left_ppm,
            "drift_s_per_day": file.drift_s_per_day,
            "undo": undo,
            "dry_run": options.dry_run,
        }))?);
    }
    console::line(format_args!(
        "As measured, the RTC {} ({measured_ppm:+.1} ppm).",
        pace(measured_ppm)
    ))?;
    if options.dry_run {
        return Ok(());
    }
    if let Some(trim) = trim_ppm {
        let check = match response {
            None => "",
            Some(Response::Smooth) => " A second measurement confirms it.",
            Some(Response::InBursts) => {
                " A second measurement does not show it: this chip seems to trim in bursts."
            }
            Some(Response::Reversed) => {
                " A second measurement shows that this driver has the opposite sign."
            }
        };
        console::line(format_args!("Its trim is now {trim:+.3} ppm.{check}"))?;
    }
    console::line(format_args!(
        "{} now says that it {}.",
        shown(&options.adjfile),
        pace(left_ppm)
    ))?;
    Ok(console::line(format_args!(
        "To undo this:\n  {}",
        undo.join("\n  ")
    ))?)
}
