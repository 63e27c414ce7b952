//! What the probes put into the ring. The structs here are the one description of its layout.

use crate::hooks::{Hook, TIMEX_SIZE};
use adjtimex::Timex;
use adjtimex::internal::timex_bytes;
use zerocopy::FromBytes;

/// What is kept from a function's entry to its return.
#[repr(C)]
#[derive(Clone, Copy, FromBytes)]
pub struct CallStart {
    pub boottime: u64,
    pub arguments: [u64; 2],
    pub request: [u8; TIMEX_SIZE],
}

/// A `CallStart` is kept under its thread and its hook.
pub const KEY_SIZE: usize = 16;
/// How much of a probe's stack holds the two.
pub const STACK_OF_A_CALL: usize = KEY_SIZE + size_of::<CallStart>();

#[repr(C)]
#[derive(Clone, Copy, FromBytes)]
pub struct ProbedCall {
    pub hook: u64,
    pub pid_and_tid: u64,
    pub gid_and_uid: u64,
    pub thread_name: [u8; 16],
    pub result: u64,
    /// The address that the function returned to.
    pub caller: u64,
    /// It is 0 in the message that a call sends when it begins, which has neither result nor reply.
    pub returned_at: u64,
    /// How many calls had found no room before this one.
    pub lost_before: u64,
    /// In the low half, a PTP clock's `dev_t` or an RTC's number; all ones if unknown.
    pub device: u64,
    pub entry: CallStart,
    pub reply: [u8; TIMEX_SIZE],
}

pub const NAME_SIZE: usize = 96;
pub const PATH_STEPS: usize = 16;

/// The names on the way from a file up to its root. A step across a mount leaves an empty one.
#[repr(C)]
#[derive(Clone, Copy, FromBytes)]
pub struct PathNames {
    pub is_whole: u64,
    pub names: [[u8; NAME_SIZE]; PATH_STEPS],
}

/// So much of a command line is kept.
pub const COMMAND_SIZE: usize = 256;

pub const ANCESTORS: usize = 4;

#[repr(C)]
#[derive(Clone, Copy, FromBytes)]
pub struct Ancestor {
    /// It is in the low half, and 0 above the first process.
    pub pid: u64,
    pub name: [u8; 16],
}

/// It comes before a process's first call, since the process may be gone before we could look it
/// up.
#[repr(C)]
#[derive(Clone, Copy, FromBytes)]
pub struct Introduction {
    pub pid_and_tid: u64,
    /// The parent comes first.
    pub ancestors: [Ancestor; ANCESTORS],
    /// It is in the low half, and all ones for none.
    pub login_uid: u64,
    /// How many bytes of `command_line` were read. Each word ends in NUL.
    pub command_size: u64,
    pub command_line: [u8; COMMAND_SIZE],
    pub exe: PathNames,
    pub cgroup: PathNames,
}

pub enum Message {
    Call(Box<ProbedCall>),
    Introduction(Box<Introduction>),
}

impl Message {
    /// The two kinds of message are told apart by their size.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let call = ProbedCall::read_from_bytes(bytes)
            .ok()
            .map(|call| Self::Call(Box::new(call)));
        call.or_else(|| {
            Introduction::read_from_bytes(bytes)
                .ok()
                .map(|it| Self::Introduction(Box::new(it)))
        })
    }
}

impl ProbedCall {
    pub fn hook(&self) -> Option<Hook> {
        Hook::ALL.get(self.hook as usize).copied()
    }

    pub fn has_returned(&self) -> bool {
        self.returned_at != 0
    }

    /// Whether the two are the beginning and the return of one call.
    pub fn is_same_call(&self, other: &Self) -> bool {
        self.is_in_place_of(other) && self.entry.boottime == other.entry.boottime
    }

    /// Whether one thread made the two, to one function.
    pub fn is_in_place_of(&self, other: &Self) -> bool {
        self.pid_and_tid == other.pid_and_tid && self.hook == other.hook
    }

    pub fn pid(&self) -> u32 {
        (self.pid_and_tid >> 32) as u32
    }

    /// The request's `index`th number of eight bytes.
    pub fn word(&self, index: usize) -> i64 {
        i64::from_ne_bytes(std::array::from_fn(|at| self.entry.request[8 * index + at]))
    }

    /// The request's `index`th number of four bytes.
    pub fn half_word(&self, index: usize) -> i32 {
        i32::from_ne_bytes(std::array::from_fn(|at| self.entry.request[4 * index + at]))
    }
}

pub fn timex(bytes: [u8; TIMEX_SIZE]) -> Timex {
    timex_bytes::decode(&bytes)
}

/// Up to the first NUL.
pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|byte| *byte == 0).next().unwrap_or_default()).into_owned()
}

impl PathNames {
    pub fn text(&self) -> String {
        let names: Vec<_> = self
            .names
            .iter()
            .rev()
            .map(|name| text(name))
            .filter(|name| !name.is_empty())
            .collect();
        format!(
            "{}/{}",
            if self.is_whole == 0 { "..." } else { "" },
            names.join("/")
        )
    }
}
