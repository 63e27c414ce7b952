//! What a program asks of the scheduler, and what it gets back. All times are in nanoseconds.

use crate::rules::{Clock, Schedule};

/// The `clock_id` of a timerfd that stands for a simulated device. It counts true time.
pub const TRUE_TIME_ID: i32 = i32::MAX;

pub(super) const WORDS: usize = 7;
pub(super) type Words = [i64; WORDS];

/// A field of a message.
trait Word: Sized {
    fn to_word(self) -> i64;
    fn from_word(word: i64) -> Option<Self>;
}

macro_rules! integer_words {
    ($($type:ty),*) => {$(
        impl Word for $type {
            fn to_word(self) -> i64 {
                self as i64
            }
            fn from_word(word: i64) -> Option<Self> {
                Some(word as Self)
            }
        }
    )*};
}

integer_words!(i32, u32, i64, u64);

impl Word for bool {
    fn to_word(self) -> i64 {
        self.into()
    }
    fn from_word(word: i64) -> Option<Self> {
        Some(word != 0)
    }
}

impl Word for Clock {
    fn to_word(self) -> i64 {
        self as i64
    }
    fn from_word(word: i64) -> Option<Self> {
        Self::ALL.get(word as usize).copied()
    }
}

/// How a wait blocks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WaitKind {
    /// Nothing but a signal can end it early.
    Sleep,
    /// It waits for an event, with a timeout.
    Timeout,
    /// The same, under a signal mask of its own, as `ppoll` does.
    Masked,
    /// `adjtimex_simulation_advance`, which ends by a reply and not by a signal.
    Advance,
}

impl Word for WaitKind {
    fn to_word(self) -> i64 {
        self as i64
    }
    fn from_word(word: i64) -> Option<Self> {
        [Self::Sleep, Self::Timeout, Self::Masked, Self::Advance]
            .get(word as usize)
            .copied()
    }
}

/// One of a process's timers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TimerName {
    /// That of `alarm` and `setitimer`.
    Alarm,
    /// A timerfd, or a simulated device.
    Descriptor(i32),
    /// A `timer_t`, rotated left by one bit. It is the kernel's id, or else half a pointer with the top
    /// bit set.
    Posix(i64),
}

impl Word for TimerName {
    fn to_word(self) -> i64 {
        match self {
            Self::Alarm => 0,
            Self::Descriptor(fd) => i64::from(fd) << 2 | 1,
            Self::Posix(id) => id << 2 | 2,
        }
    }
    fn from_word(word: i64) -> Option<Self> {
        [
            Self::Alarm,
            Self::Descriptor((word >> 2) as i32),
            Self::Posix(word >> 2),
        ]
        .get(word as usize & 3)
        .copied()
    }
}

/// Defines an enum that can be put in a slot. The first word is the number that precedes a variant.
macro_rules! message {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $number:literal $variant:ident $({ $($field:ident: $type:ty),* })?,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum $name {
            $($(#[$about])* $variant $({ $($field: $type),* })?,)*
        }

        impl $name {
            pub(super) fn encode(self) -> Words {
                let mut words = [0; WORDS];
                let mut put = |given: &[i64]| words.iter_mut().zip(given).for_each(|(place, word)| *place = *word);
                match self {
                    $(Self::$variant $({ $($field),* })? => put(&[$number, $($($field.to_word()),*)?]),)*
                }
                words
            }

            pub(super) fn decode(words: Words) -> Option<Self> {
                let mut words = words.into_iter();
                match words.next()? {
                    $($number => Some(Self::$variant $({ $($field: Word::from_word(words.next()?)?),* })?),)*
                    _ => None,
                }
            }
        }
    };
}

message! {
    /// Each but a wait is answered at once, after all timers that are due have fired.
    Request {
        1 Wait { kind: WaitKind, clock: Clock, at: i64 },
        /// Asks for nothing more than that.
        2 Sync,
        /// The member `child` is about to be forked, and gets this one's descriptors.
        3 Fork { child: u32 },
        /// The process is about to call `exec`. The kernel takes over the timers that outlive
        /// that. `loads_us` says that the next program has our library preloaded. The reply is the alarm's schedule.
        4 Exec { loads_us: bool },
        /// That `exec` has failed, or the new program has loaded us. `left` and `interval` are what
        /// the kernel's alarm held.
        5 Resume { is_new_program: bool, left: i64, interval: i64 },
        /// `fd` is a timerfd, of which the process has sent a copy if it could. The reply is
        /// `Unknown` if it stays with the kernel. A `clock_id` of -1 is not known.
        6 AddDescriptor { fd: i32, clock_id: i32 },
        /// The process has found the timerfd `fd` open when it started.
        7 Inherit { fd: i32, parent: i32 },
        8 Duplicate { from: i32, to: i32 },
        9 Close { first: i32, last: i32 },
        /// A POSIX timer that sends `signal`, to `thread` unless that is 0. A `signal` of 0 is none,
        /// and -1 stands for SIGEV_THREAD.
        10 Create { timer: TimerName, clock: Clock, signal: i32, value: i64, thread: i32 },
        11 Delete { timer: TimerName },
        /// As `timerfd_settime`.
        12 Set { timer: TimerName, flags: i32, first: i64, interval: i64 },
        13 Get { timer: TimerName },
        /// A timerfd has been read. The reply counts the ticks that the kernel did not know of.
        14 Read { fd: i32 },
        /// As `timer_getoverrun`. `signal` is one that has just been taken from that timer, or 0.
        15 Overruns { timer: TimerName, signal: i32 },
        /// The reply is the id of a SIGEV_THREAD timer that has expired.
        16 NextThreadTimer,
        /// The reply counts the process's `write` system calls so far.
        17 CountWrites,
        /// The process is about to wait for the timerfd `fd`, which is to count on its machine.
        18 Claim { fd: i32 },
    }
}

message! {
    /// The answer to a request.
    Reply {
        1 Done,
        /// The scheduler does not keep that timer, or has nothing to tell.
        2 Unknown,
        3 Schedule { left: i64, interval: i64 },
        4 Number { value: i64 },
        /// A step has cancelled the timerfd.
        5 Cancelled,
        /// A timer has been set. Unless it `is_simulated`, the program must now set the kernel's.
        /// Its old schedule is here if it `was_simulated`.
        6 Replaced { is_simulated: bool, was_simulated: bool, left: i64, interval: i64 },
    }
}

impl From<Schedule> for Reply {
    fn from(Schedule { left, interval }: Schedule) -> Self {
        Self::Schedule { left, interval }
    }
}
