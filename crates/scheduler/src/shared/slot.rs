//! One wait or one request, from its post until its thread has seen the answer.
//!
//! A slot goes from `Free` through `Filling` to `Posted`. Its thread may then free it at any time,
//! unless the scheduler has `Taken` it. The scheduler holds it only while it answers or sends the wake
//! signal, and then makes it `Done`. A thread that waits for that knows that no signal of ours can
//! come after its wait has ended.

use super::request::{Reply, Request, WORDS, Words};
use crate::rules::SECOND;
use adjtimex::internal::simulation::{futex_wait, futex_wake};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicI32, AtomicI64, AtomicU32, AtomicU64};
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Phase {
    Free,
    Filling,
    Posted,
    Taken,
    /// It is taken, and its thread sleeps until that ends.
    Awaited,
    Done,
}

const PHASE_BITS: u32 = 3;
const PHASE_MASK: u32 = (1 << PHASE_BITS) - 1;

#[repr(C)]
pub struct Slot {
    /// A count of its uses, above the phase.
    state: AtomicU32,
    member: AtomicU32,
    thread: AtomicI32,
    padding: AtomicU32,
    /// Its place in the order of all posts.
    post: AtomicU64,
    /// The real timeout of a wait, as a `timespec` with a 64-bit `time_t`. libc reads it from here
    /// again whenever it restarts the wait, so the scheduler can end the wait by making it zero.
    timeout: [AtomicI64; 2],
    /// The request, and then the reply.
    words: [AtomicI64; WORDS],
}

impl Slot {
    /// Gives the generation of this use.
    pub(super) fn claim(&self) -> Option<u32> {
        let next_use = |state: u32| {
            (state & PHASE_MASK == Phase::Free as u32)
                .then(|| state.wrapping_add(1 << PHASE_BITS) | Phase::Filling as u32)
        };
        let before = self.state.fetch_update(SeqCst, SeqCst, next_use).ok()?;
        Some(before.wrapping_add(1 << PHASE_BITS))
    }

    pub(super) fn fill(&self, member: u32, thread: i32, post: u64, request: &Request) {
        self.member.store(member, Relaxed);
        self.thread.store(thread, Relaxed);
        self.post.store(post, Relaxed);
        self.store_words(request.encode());
    }

    fn store_words(&self, words: Words) {
        for (place, word) in self.words.iter().zip(words) {
            place.store(word, Relaxed);
        }
    }

    fn load_words(&self) -> Words {
        self.words.each_ref().map(|word| word.load(Relaxed))
    }

    pub(super) fn ticket(&'static self, index: u32) -> Ticket {
        Ticket {
            index,
            generation: self.state.load(SeqCst) & !PHASE_MASK,
            slot: self,
        }
    }
}

/// One use of a slot. Once that is over, the ticket can change nothing.
#[derive(Clone, Copy)]
pub struct Ticket {
    pub(crate) index: u32,
    pub(super) generation: u32,
    pub(super) slot: &'static Slot,
}

/// What a posted slot holds.
pub(crate) struct Post {
    pub(crate) member: u32,
    pub(crate) thread: i32,
    pub(crate) number: u64,
    pub(crate) request: Option<Request>,
}

impl Ticket {
    pub fn is(self, phase: Phase) -> bool {
        self.slot.state.load(SeqCst) == self.generation | phase as u32
    }

    pub(crate) fn change(self, from: Phase, to: Phase) -> bool {
        let [from, to] = [from, to].map(|phase| self.generation | phase as u32);
        self.slot
            .state
            .compare_exchange(from, to, SeqCst, SeqCst)
            .is_ok()
    }

    /// Whether its thread has yet to free it.
    pub(crate) fn is_held(self) -> bool {
        let state = self.slot.state.load(SeqCst);
        state & !PHASE_MASK == self.generation && state & PHASE_MASK != Phase::Free as u32
    }

    /// Sets the real timeout, and gives a pointer to it.
    pub fn set_timeout(self, nanos: i64) -> *const [i64; 2] {
        let [seconds, fraction] = &self.slot.timeout;
        // A reader that comes between the two stores of a zero must not see a later time.
        fraction.store(nanos % SECOND, SeqCst);
        seconds.store(nanos / SECOND, SeqCst);
        (&raw const self.slot.timeout).cast()
    }

    /// Sleeps until the scheduler has answered, for at most `timeout`. A signal can end it early.
    pub fn wait_for_reply(self, timeout: Duration) -> Option<Reply> {
        let state = self.slot.state.load(SeqCst);
        if state != self.generation | Phase::Done as u32 {
            let _ = futex_wait(&self.slot.state, state, timeout);
        }
        self.is(Phase::Done)
            .then(|| Reply::decode(self.slot.load_words()))
            .flatten()
    }

    /// Frees the slot, and tells whether the scheduler had acted on it.
    pub fn free(self) -> bool {
        /// Only a scheduler that has been killed holds a slot for so long.
        const PATIENCE: Duration = Duration::from_secs(10);
        loop {
            if self.change(Phase::Posted, Phase::Free) {
                return false;
            }
            if self.change(Phase::Done, Phase::Free) || !self.is_held() {
                return true;
            }
            self.change(Phase::Taken, Phase::Awaited);
            let awaited = self.generation | Phase::Awaited as u32;
            if futex_wait(&self.slot.state, awaited, PATIENCE) == Err(libc::ETIMEDOUT) {
                return true;
            }
        }
    }

    /// Returns `None` if its thread has freed it meanwhile.
    pub(crate) fn read(self) -> Option<Post> {
        let post = Post {
            member: self.slot.member.load(SeqCst),
            thread: self.slot.thread.load(SeqCst),
            number: self.slot.post.load(SeqCst),
            request: Request::decode(self.slot.load_words()),
        };
        std::sync::atomic::fence(SeqCst);
        self.is(Phase::Posted).then_some(post)
    }

    /// Ends the scheduler's hold on a slot that it has taken.
    pub(crate) fn release(self) {
        if !self.change(Phase::Taken, Phase::Done) && self.change(Phase::Awaited, Phase::Done) {
            futex_wake(&self.slot.state);
        }
    }

    pub(crate) fn answer(self, reply: Reply) {
        if self.change(Phase::Posted, Phase::Taken) {
            self.slot.store_words(reply.encode());
            if !self.change(Phase::Taken, Phase::Done) {
                self.change(Phase::Awaited, Phase::Done);
            }
            futex_wake(&self.slot.state);
        }
    }

    /// Frees the slot of a thread that no longer exists.
    pub(crate) fn discard(self) {
        let _ = self.change(Phase::Posted, Phase::Free) || self.change(Phase::Done, Phase::Free);
    }
}
