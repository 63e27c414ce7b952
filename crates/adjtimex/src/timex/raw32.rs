//! The `struct timex` of 32-bit programs.

use super::Timex;

macro_rules! timex32 {
    ($($field:ident)*) => {
        /// The `struct timex` of a program with a 32-bit `time_t`.
        #[repr(C)]
        #[derive(Clone, Copy, Debug, Default)]
        pub struct Timex32 {
            $($field: i32,)*
            reserved: [u32; 11],
        }

        impl From<Timex32> for Timex {
            fn from(narrow: Timex32) -> Self {
                Self { $($field: narrow.$field as _,)* _reserved: narrow.reserved, ..Self::default() }
            }
        }

        /// What does not fit is cut off, as glibc does to the time after 2038.
        impl From<Timex> for Timex32 {
            fn from(wide: Timex) -> Self {
                Self { $($field: wide.$field as _,)* reserved: wide._reserved }
            }
        }
    };
}

timex32! {
    modes offset freq maxerror esterror status constant precision tolerance time_sec time_fraction tick
    ppsfreq jitter shift stabil jitcnt calcnt errcnt stbcnt tai
}
