//! A `struct timex` of either size, as the kernel lays it out in another process.
#![allow(unsafe_code)]

use crate::timex::{Timex, Timex32};
use std::mem::transmute;

/// Its size with a 64-bit `time_t`.
pub const SIZE: usize = size_of::<Timex>();
/// Its size with a 32-bit `time_t`.
pub const SIZE32: usize = size_of::<Timex32>();

/// Bytes of any other size give a plain read.
pub fn decode(bytes: &[u8]) -> Timex {
    // SAFETY: both structs are made of integers alone, so any bytes make one.
    unsafe {
        match (bytes.try_into(), bytes.try_into()) {
            (Ok(wide), _) => transmute::<[u8; SIZE], Timex>(wide),
            (_, Ok(narrow)) => transmute::<[u8; SIZE32], Timex32>(narrow).into(),
            _ => Timex::default(),
        }
    }
}

/// Lays it out in `size` bytes.
pub fn encode(timex: Timex, size: usize) -> Vec<u8> {
    // SAFETY: both structs spell out any padding, so all their bytes are set.
    unsafe {
        match size {
            SIZE32 => transmute::<Timex32, [u8; SIZE32]>(timex.into()).to_vec(),
            _ => transmute::<Timex, [u8; SIZE]>(timex).to_vec(),
        }
    }
}
