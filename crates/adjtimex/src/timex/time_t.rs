//! The two sizes of `time_t`.

/// A `time_t` of either size.
pub trait TimeT: Copy + Into<i64> + TryFrom<i64> {
    /// The last second that it can hold.
    const MAX: Self;

    /// Cuts off what does not fit, as glibc and the kernel do after 2038.
    fn wrapped(number: i64) -> Self;
}

impl TimeT for i32 {
    const MAX: Self = i32::MAX;

    fn wrapped(number: i64) -> Self {
        number as i32
    }
}

impl TimeT for i64 {
    const MAX: Self = i64::MAX;

    fn wrapped(number: i64) -> Self {
        number
    }
}
