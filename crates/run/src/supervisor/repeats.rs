//! Keeps a call from being carried out twice on Linux before 5.19, where a signal can end a call that
//! has been decided.

use super::arguments::Arguments;
use super::thread::Thread;
use adjtimex::internal::raw_call::Verdict;
use std::collections::VecDeque;

const MAX_REMEMBERED: usize = 64;

/// A call that has been decided.
pub struct Answered {
    pub thread: Thread,
    pub arguments: Arguments,
    pub request: Vec<u8>,
    /// What the caller's struct is to hold afterwards, if the call changes that.
    pub reply: Option<Vec<u8>>,
    pub verdict: Verdict,
    pub has_arrived: bool,
}

impl Answered {
    /// Whether the same thread's next call, with this `request`, is this call again.
    ///
    /// A caller whose call a signal has ended repeats it.
    /// It may even lose an answer that seemed to arrive; a step that holds our own reply for
    /// its size gives that away.
    fn is_repeated_by(&self, arguments: &Arguments, request: &[u8]) -> bool {
        let is_our_reply = self.reply.as_deref() == Some(request);
        let is_unanswered = !self.has_arrived && (is_our_reply || self.request == request);
        self.arguments == *arguments
            && (is_unanswered
                || is_our_reply && adjtimex::internal::order::is_step(&arguments.order(request)))
    }
}

/// The last write of each thread that has lately made one.
#[derive(Default)]
pub struct Repeats(VecDeque<Answered>);

impl Repeats {
    pub fn remember(&mut self, answered: Answered) {
        self.0.push_front(answered);
        self.0.truncate(MAX_REMEMBERED);
    }

    /// The answer that this call has had before, if it is a repeat.
    pub fn earlier_answer(
        &mut self,
        thread: Thread,
        arguments: &Arguments,
        request: &[u8],
    ) -> Option<Answered> {
        let place = self
            .0
            .iter()
            .position(|answered| answered.thread == thread)?;
        self.0
            .remove(place)
            .filter(|answered| answered.is_repeated_by(arguments, request))
    }
}
