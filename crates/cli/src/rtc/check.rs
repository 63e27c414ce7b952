//! `adjtimex rtc --check`, a monitoring plugin.

use super::{Options, lead, words_for_battery};
use crate::adjfile::{self, RtcSample};
use adjtimex::Clock;
use adjtimex::internal::rtc::is_switch_over_off;
use adjtimex::rtc::{Adjfile, Battery, Rtc};
use adjtimex_cli_support::console::{self, Failure, Outcome};
use adjtimex_cli_support::plugin::{Health, Limits};

pub(super) fn check(options: &Options, rtc: &mut Rtc, file: &Adjfile) -> Outcome {
    let limits = Limits::new(options.warning, options.critical)?;
    let mut causes = Vec::new();
    let battery = rtc.battery()?;
    let health = match battery {
        Battery::Unknown | Battery::Ok => Health::Ok,
        Battery::Low => Health::Warning,
        _ => Health::Critical,
    };
    causes.push((health, format!("battery: {}", words_for_battery(battery))));
    if is_switch_over_off(rtc)? {
        causes.push((
            Health::Warning,
            "its switch-over to the battery is off".to_owned(),
        ));
    }
    let mut data = String::new();
    match rtc.edge() {
        // These say that the chip has no valid time, or that it stands still.
        Err(error) if [libc::EINVAL, libc::ETIMEDOUT].contains(&error.errno()) => {
            causes.push((Health::Critical, error.to_string()));
        }
        Err(error) => return Err(error.into()),
        Ok(edge) => {
            let sample = RtcSample::new(file, edge.second, edge.system);
            causes
                .extend(adjfile::doubt_about_date(file, sample).map(|why| (Health::Critical, why)));
            let ahead = file.correct(sample.rtc) - sample.system;
            let position = format!("it is {}", lead(ahead));
            causes.insert(
                0,
                match limits.exceeded_by(ahead.abs()) {
                    Some((health, limit)) => {
                        (health, format!("{position}, which is more than {limit}"))
                    }
                    None => (Health::Ok, position),
                },
            );
            if !adjtimex::internal::has_error_bound(&Clock::system().state()?) {
                causes.push((
                    Health::Ok,
                    "the system clock is not synchronized".to_owned(),
                ));
            }
            data = format!(
                " | error={:.6}s;{}",
                ahead.abs().as_secs_f64(),
                limits.in_performance_data()
            );
        }
    }
    causes.sort_by_key(|(health, _)| std::cmp::Reverse(*health));
    let worst = causes[0].0;
    let words = Vec::from_iter(causes.into_iter().map(|(_, words)| words)).join("; ");
    let verdict = worst.name();
    // The verdict stands even if nobody reads the line.
    let _ = console::line(format_args!(
        "RTC {verdict}: {}{data}",
        words.replace('|', "/")
    ));
    Err(Failure::Exit(worst as u8))
}
