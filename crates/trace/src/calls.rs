//! Joins each call's beginning with its return, and gives the calls out in the order in which they
//! began.

use crate::message::ProbedCall;
use adjtimex::Nanos;
use std::collections::VecDeque;

/// A call that has not returned after this long is taken for one whose return was missed.
const PATIENCE: Nanos = Nanos::from_secs(1);
const MAX_WAITING: usize = 2048;

#[derive(Default)]
pub struct Calls(VecDeque<ProbedCall>);

impl Calls {
    /// Returns false for a return that comes after its call has been given out without it.
    pub fn add(&mut self, call: ProbedCall) -> bool {
        if !call.has_returned() || call.hook().is_some_and(|hook| !hook.is_told_at_entry()) {
            self.0.push_back(call);
            return true;
        }
        let begun = self.0.iter_mut().rfind(|begun| begun.is_same_call(&call));
        begun.map(|begun| *begun = call).is_some()
    }

    /// The oldest call, unless its return may still come. All that happened up to `known_until` has
    /// been added.
    pub fn next(&mut self, known_until: Nanos) -> Option<ProbedCall> {
        let oldest = self.0.front()?;
        let is_settled = oldest.has_returned()
            || known_until - Nanos::new(oldest.entry.boottime.into()) > PATIENCE
            || self.0.len() > MAX_WAITING
            || self
                .0
                .back()
                .is_some_and(|last| last.is_in_place_of(oldest) && !last.is_same_call(oldest));
        if is_settled { self.0.pop_front() } else { None }
    }

    /// Gives up waiting for a return.
    pub fn next_at_once(&mut self) -> Option<ProbedCall> {
        self.0.pop_front()
    }

    pub fn has_one_of(&self, pid_and_tid: u64) -> bool {
        self.0.iter().any(|call| call.pid_and_tid == pid_and_tid)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
