//! `struct timex`, as the kernel lays it out with a 64-bit `time_t`.

/// C's `struct timex`, in the kernel's own units. See adjtimex(2) for the fields.
///
/// The padding is spelled out so that a copy keeps every byte of the caller's.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Timex {
    pub modes: u32,
    /// Padding.
    pub _after_modes: u32,
    pub offset: i64,
    pub freq: i64,
    pub maxerror: i64,
    pub esterror: i64,
    pub status: i32,
    /// Padding.
    pub _after_status: u32,
    pub constant: i64,
    pub precision: i64,
    pub tolerance: i64,
    /// `time.tv_sec`.
    pub time_sec: i64,
    /// `time.tv_usec`, which holds microseconds or nanoseconds.
    pub time_fraction: i64,
    pub tick: i64,
    pub ppsfreq: i64,
    pub jitter: i64,
    pub shift: i32,
    /// Padding.
    pub _after_shift: u32,
    pub stabil: i64,
    pub jitcnt: i64,
    pub calcnt: i64,
    pub errcnt: i64,
    pub stbcnt: i64,
    pub tai: i32,
    /// Room that the kernel keeps for later.
    pub _reserved: [u32; 11],
}
