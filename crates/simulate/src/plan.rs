//! What is known of a run before it starts: its events in order, and true time with its leap seconds.
//!
//! Every `at` here is true time since the start.

use crate::options::{Event, Options};
use adjtimex::internal::simulation::is_usual_for_a_leap;
use adjtimex::{Error, Nanos};
use adjtimex_cli_support::console::say;
use adjtimex_cli_support::time::{self, utc};

const SECOND: Nanos = Nanos::from_secs(1);
const DAY_S: i64 = 86_400;

#[derive(Clone, Copy)]
pub struct Leap {
    announced_at: Nanos,
    pub at: Nanos,
    /// What it adds to UTC.
    pub jump: Nanos,
}

pub struct Plan {
    pub start: Nanos,
    pub events: Vec<(Nanos, Event)>,
    pub leaps: Vec<Leap>,
}

impl Plan {
    /// Refuses options that contradict each other.
    pub fn new(options: &Options) -> Result<Self, Error> {
        let mut plan = Self {
            start: options.start.unwrap_or_else(time::now),
            events: options.at.clone(),
            leaps: Vec::new(),
        };
        plan.events.sort_by_key(|(at, _)| *at);
        let is_after_the_end = |at| options.duration.is_some_and(|duration| at >= duration);
        if is_after_the_end(Nanos::ZERO) {
            return Err(Error::invalid("--duration must be more than zero"));
        }
        if options.settle.is_some_and(is_after_the_end) {
            return Err(Error::invalid(
                "--settle leaves nothing of --duration for the statistics",
            ));
        }
        for (at, event) in plan.events.clone() {
            if is_after_the_end(at) {
                return Err(Error::invalid(format_args!(
                    "the {event} at {} would not come before the end of --duration",
                    at.roughly()
                )));
            }
            match event {
                Event::Outage(_) if options.ntp.is_none() => {
                    return Err(Error::invalid(
                        "an outage is that of the server, so it needs --ntp",
                    ));
                }
                Event::Leap { is_insertion } => plan.add_leap(at, is_insertion)?,
                _ => {}
            }
        }
        Ok(plan)
    }

    fn add_leap(&mut self, announced_at: Nanos, is_insertion: bool) -> Result<(), Error> {
        if self
            .leaps
            .last()
            .is_some_and(|last| announced_at < last.at + SECOND * 3)
        {
            return Err(Error::invalid(
                "a leap second is announced before the one before it is over",
            ));
        }
        let now = self.date_at(announced_at);
        // A deletion takes the last second of the day away, so it is due one second earlier.
        let (early, jump) = if is_insertion {
            (Nanos::ZERO, -SECOND)
        } else {
            (SECOND, SECOND)
        };
        let midnight = Nanos::from_secs(((now + early).split().0.div_euclid(DAY_S) + 1) * DAY_S);
        if !is_usual_for_a_leap(midnight) {
            say(format_args!(
                "warning: the leap second comes at {}. Daemons ignore one that does not end 30 June or 31 December; choose another --start",
                utc(midnight)
            ));
        }
        self.leaps.push(Leap {
            announced_at,
            at: announced_at + (midnight - early - now),
            jump,
        });
        Ok(())
    }

    /// True time in UTC.
    pub fn date_at(&self, at: Nanos) -> Nanos {
        let past = self.leaps.iter().filter(|leap| leap.at <= at);
        past.fold(self.start + at, |date, leap| date + leap.jump)
    }

    /// The leap second that the server announces.
    pub fn announced_leap(&self, at: Nanos) -> Option<&Leap> {
        self.leaps
            .iter()
            .find(|leap| (leap.announced_at..leap.at).contains(&at))
    }

    pub fn is_server_down(&self, at: Nanos) -> bool {
        self.events.iter().any(|(from, event)| matches!(event, Event::Outage(span) if (*from..*from + *span).contains(&at)))
    }

    /// When the machine resumes, if it is suspended `at` that time.
    pub fn end_of_suspend(&self, at: Nanos) -> Option<Nanos> {
        let ends = self.events.iter().filter_map(|(from, event)| match event {
            Event::Suspend(span) if *from <= at => Some(*from + *span),
            _ => None,
        });
        ends.max().filter(|end| *end > at)
    }

    /// The moments to mark in a plot. A leap second is marked where it happens.
    pub fn marks(&self) -> Vec<(Nanos, Event)> {
        let mut leaps = self.leaps.iter();
        let moment = |&(at, event)| match event {
            Event::Leap { .. } => (leaps.next().map_or(at, |leap| leap.at), event),
            _ => (at, event),
        };
        self.events.iter().map(moment).collect()
    }
}
