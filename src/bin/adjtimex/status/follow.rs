//! `status --follow`.

use adjtimex::model::{Look, Moment, changes};
use adjtimex::{Clock, Error, State};
use nix::poll::{PollFd, PollFlags, poll};
use std::os::fd::AsFd;

/// Sees every writer's changes, whichever way it reached the kernel.
pub struct Follower<'a> {
    clock: &'a Clock,
    last: Look,
}

impl<'a> Follower<'a> {
    pub fn new(clock: &'a Clock) -> Result<Self, Error> {
        Ok(Self { clock, last: look(clock)? })
    }

    /// Waits for the next change, and gives the new state with words for each difference.
    ///
    /// `None` once nobody reads standard output any more.
    pub fn next_change(&mut self) -> Result<Option<(State, Vec<String>)>, Error> {
        let out = std::io::stdout();
        while poll(&mut [PollFd::new(out.as_fd(), PollFlags::empty())], 50u8) != Ok(1) {
            let new = look(self.clock)?;
            let old = std::mem::replace(&mut self.last, new);
            let mut changes: Vec<_> = changes(&old, &new).map(|change| change.to_string()).collect();
            let (from, to) = (old.state, new.state);
            if from.clock_state != to.clock_state {
                changes.push(format!("state {} -> {}", from.clock_state.name(), to.clock_state.name()));
            }
            if !changes.is_empty() {
                return Ok(Some((to, changes)));
            }
        }
        Ok(None)
    }
}

fn look(clock: &Clock) -> Result<Look, Error> {
    let start = Moment::now();
    let state = clock.state()?;
    // The clock's own reading, so that a step of a PTP clock shows too.
    let blur = Moment::now().boottime - start.boottime;
    Ok(Look { state, moment: Moment { realtime: state.time, boottime: start.boottime, blur } })
}
