//! All that lies outside the command: the events, the server, and the end of the run.

use crate::children::Children;
use crate::history::History;
use crate::options::{Event, Options};
use crate::plan::Plan;
use crate::server::Server;
use adjtimex::internal::simulation::{MachineClock, NEVER, Store};
use adjtimex::test_clock::Statistics;
use adjtimex::{Error, Nanos};
use adjtimex_scheduler::Scenario;
use std::collections::VecDeque;

/// A run with a duration stops at so many moments, to sample a clock that nobody steers.
const SAMPLES: i64 = 500;
/// The machine's statistics follow each of its seconds only in stretches of up to two days.
const MAX_STRETCH: Nanos = Nanos::from_secs(86_400);

#[derive(Clone, Copy)]
enum Action {
    Event(Event),
    Settle,
    End,
}

pub struct World<'a> {
    store: &'static Store,
    plan: &'a Plan,
    /// The earliest is first.
    actions: VecDeque<(Nanos, Action)>,
    sample_period: Option<Nanos>,
    pub server: Option<Server>,
    pub children: Children,
    pub history: Option<History>,
    /// The statistics until the end of `--settle`, once that has come.
    pub unsettled: Option<Statistics>,
    /// It is set once the duration is over, or an event has failed.
    pub end: Option<Result<(), Error>>,
}

impl<'a> World<'a> {
    pub fn new(
        options: &Options,
        plan: &'a Plan,
        store: &'static Store,
        server: Option<Server>,
        children: Children,
    ) -> Self {
        let mut actions = Vec::from_iter(options.settle.map(|at| (at, Action::Settle)));
        actions.extend(
            plan.events
                .iter()
                .map(|(at, event)| (*at, Action::Event(*event))),
        );
        actions.extend(options.duration.map(|at| (at, Action::End)));
        actions.sort_by_key(|(at, _)| *at);
        Self {
            store,
            plan,
            actions: actions.into(),
            sample_period: options
                .duration
                .map(|it| (it / SAMPLES).clamp(Nanos::from_secs(1), MAX_STRETCH)),
            server,
            children,
            history: options.plot.as_ref().map(|_| History::new()),
            unsettled: None,
            end: None,
        }
    }

    /// True time since the start.
    pub fn now(&self) -> Nanos {
        Nanos::from_nanos(self.store.read_virtual(MachineClock::Elapsed))
    }

    pub fn sample(&mut self) {
        let now = self.now();
        if let Some(history) = &mut self.history {
            self.store
                .statistics()
                .iter()
                .for_each(|statistics| history.add(now, statistics));
        }
    }

    /// Carries out what is due. A suspend goes on through any events that fall into it.
    fn act_on_the_machine(&mut self) -> Result<(), Error> {
        while let Some(&(at, action)) = self.actions.front().filter(|(at, _)| *at <= self.now()) {
            self.actions.pop_front();
            match action {
                Action::Event(Event::Step(span)) => self.store.shift(span)?,
                Action::Event(Event::Oscillator(ppm)) => self.store.set_oscillator(ppm)?,
                Action::Event(Event::Leap { .. }) => {
                    if let Some(leap) = self.plan.announced_leap(at) {
                        self.store.plan_leap(leap.at, leap.jump)?;
                    }
                }
                Action::Event(Event::Suspend(_) | Event::Outage(_)) => {}
                Action::Settle => {
                    self.unsettled = Some(self.store.statistics()?);
                    self.store.reset_statistics()?;
                }
                Action::End => {
                    self.end = Some(Ok(()));
                    return Ok(());
                }
            }
            self.sample();
            if let Some(resume) = self.plan.end_of_suspend(self.now()) {
                let until = self
                    .actions
                    .front()
                    .map_or(resume, |(next, _)| resume.min(*next));
                self.store.suspend((until - self.now()).max(Nanos::ZERO))?;
                self.sample();
            }
        }
        Ok(())
    }
}

impl Scenario for World<'_> {
    fn next_action(&mut self) -> Option<i64> {
        self.children.reap();
        if self.children.are_gone || self.end.is_some() {
            return None;
        }
        let now = self.now();
        self.sample();
        let arrival = self.server.as_mut().and_then(|server| {
            server.take_requests(now, self.plan);
            server.next_arrival()
        });
        let sample = self
            .sample_period
            .map(|period| period * (now.count(period) + 1));
        let action = self.actions.front().map(|(at, _)| *at);
        let next = [arrival, sample, action].into_iter().flatten().min();
        Some(next.map_or(NEVER, |at| at.count(Nanos::new(1))))
    }

    fn act(&mut self) {
        self.sample();
        if let Err(error) = self.act_on_the_machine() {
            self.end = Some(Err(error));
        }
        let now = self.now();
        if let Some(server) = &mut self.server {
            server.deliver(now);
        }
    }
}

/// After the run, the command gets this much simulated time to end in order.
pub struct Shutdown<'a> {
    pub children: &'a mut Children,
    pub deadline: Nanos,
    pub is_overdue: bool,
}

impl Scenario for Shutdown<'_> {
    fn next_action(&mut self) -> Option<i64> {
        self.children.reap();
        let may_go_on = !self.children.are_gone && !self.is_overdue;
        may_go_on.then(|| self.deadline.count(Nanos::new(1)))
    }

    fn act(&mut self) {
        self.is_overdue = true;
    }
}
