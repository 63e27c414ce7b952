//! A `struct timex` of either size, as the kernel lays it out in another process.
#![allow(unsafe_code)]

use super::{Timex, Timex32};
use std::mem::transmute;

#[doc(hidden)]
impl Timex {
    /// Its size with a 64-bit `time_t`.
    pub const SIZE: usize = size_of::<Self>();
    /// Its size with a 32-bit `time_t`.
    pub const SIZE32: usize = size_of::<Timex32>();

    /// Bytes of any other size give a plain read.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        // SAFETY: both structs are made of integers alone, so any bytes make one.
        unsafe {
            match (bytes.try_into(), bytes.try_into()) {
                (Ok(wide), _) => transmute::<[u8; Self::SIZE], Self>(wide),
                (_, Ok(narrow)) => transmute::<[u8; Self::SIZE32], Timex32>(narrow).into(),
                _ => Self::default(),
            }
        }
    }

    /// Lays it out in `size` bytes.
    pub fn to_bytes(self, size: usize) -> Vec<u8> {
        // SAFETY: both structs spell out any padding, so all their bytes are set.
        unsafe {
            match size {
                Self::SIZE32 => transmute::<Timex32, [u8; Self::SIZE32]>(self.into()).to_vec(),
                _ => transmute::<Self, [u8; Self::SIZE]>(self).to_vec(),
            }
        }
    }
}
