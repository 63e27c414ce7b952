//! Decides whether a measured rate may be installed.

use super::options::Options;
use crate::adjfile::{RtcSample, doubt_about_drift};
use adjtimex::drift::Estimate;
use adjtimex::rtc::Adjfile;
use adjtimex::{Clock, Error, Nanos, Rate, State};
use adjtimex_cli_support::console::{Outcome, say};
use adjtimex_cli_support::steering::sign;

const MAX_CHANGE_PPM: f64 = 500.0;

fn refusal(reason: impl std::fmt::Display) -> Error {
    Error::invalid(format_args!(
        "not adjusting: {reason}. --force-adjust overrides this"
    ))
}

/// Refuses a clock that something else steers, or has steered since it was in the state `earlier`.
pub fn check_unsteered(earlier: &State, now: &State) -> Result<(), Error> {
    let changed = (earlier.rate() != now.rate())
        .then(|| "its rate was changed during the measurement".to_owned());
    sign(now).or(changed).map_or(Ok(()), |sign| {
        Err(refusal(format_args!(
            "something may be steering the clock: {sign}"
        )))
    })
}

/// Refuses to hand a drift that cannot be right on to the system clock.
pub fn check_drift(
    options: &Options,
    adjfile: &Adjfile,
    sample: Option<RtcSample>,
) -> Result<(), Error> {
    doubt_about_drift(adjfile, options.adjfile_path(), sample)
        .map_or(Ok(()), |doubt| Err(refusal(doubt)))
}

/// Refuses a change that is implausibly large, or that drowns in the noise of its `estimate`.
fn check_change(current: Rate, wanted: Rate, estimate: &Estimate) -> Result<(), Error> {
    let change = wanted.ppm() - current.ppm();
    let noise = estimate.interval_ppm();
    if change.abs() > MAX_CHANGE_PPM {
        Err(refusal(format_args!(
            "a change of {change:+.1} ppm is more than {MAX_CHANGE_PPM} ppm"
        )))
    } else if noise > 1.0 && noise > change.abs() / 4.0 {
        Err(refusal(format_args!(
            "the fit is too noisy, {change:+.1} ± {noise:.1} ppm; measure for longer"
        )))
    } else {
        Ok(())
    }
}

/// What `--adjust` does with a measured rate. `earlier` is the clock's state when the measurement
/// began.
pub fn install(options: &Options, earlier: &State, rate: Rate, estimate: &Estimate) -> Outcome {
    let clock = Clock::system();
    let now = clock.state()?;
    if !options.force_adjust {
        check_unsteered(earlier, &now)?;
        check_change(now.rate(), rate, estimate)?;
    }
    clock.set_rate(rate)?;
    if options.reset {
        clock.step(Nanos::ZERO)?;
    }
    let from = now.rate().ppm();
    let to = rate.ppm();
    let old = now.to_timex();
    if options.dry_run {
        say(format_args!(
            "dry run: nothing is changed. The rate would go from {from:+.3} to {to:+.3} ppm"
        ))
    } else {
        say(format_args!(
            "the rate went from {from:+.3} to {to:+.3} ppm. To undo that: adjtimex --tick {} --frequency {}",
            old.tick, old.freq
        ))
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(to: &str, sigma_ms: i64) -> Result<(), String> {
        let mut fit = adjtimex::drift::Fit::new();
        for secs in [0, 1000] {
            fit.add(
                Nanos::from_secs(secs),
                Nanos::ZERO,
                Nanos::from_millis(sigma_ms),
            );
        }
        let from = "100ppm".parse().unwrap();
        let to = to.parse().unwrap();
        check_change(from, to, &fit.solve().unwrap()).map_err(|error| error.to_string())
    }

    #[test]
    fn a_change_up_to_500_ppm_that_stands_out_from_the_noise_passes() {
        assert_eq!(
            [check("600ppm", 10), check("100.1ppm", 0)],
            [Ok(()), Ok(())]
        );
    }

    #[test]
    fn a_large_or_a_noisy_change_is_refused() {
        assert!(
            check("-401ppm", 0)
                .unwrap_err()
                .contains("more than 500 ppm")
        );
        assert!(check("150ppm", 10).unwrap_err().contains("too noisy"));
    }
}
