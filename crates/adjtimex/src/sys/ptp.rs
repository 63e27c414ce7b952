//! A PTP clock's ioctls that compare it with the system clock.
#![allow(missing_docs)]

use crate::timex::Nanos;

pub const PTP_MAX_SAMPLES: usize = 25;

/// `struct ptp_clock_time`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct PtpTime {
    sec: i64,
    nsec: u32,
    reserved: u32,
}

/// `struct ptp_sys_offset`. Its stamps are the system clock's and the PTP clock's in turn.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct SysOffset {
    pub samples: u32,
    pub reserved: [u32; 3],
    pub stamps: [PtpTime; 2 * PTP_MAX_SAMPLES + 1],
}

/// `struct ptp_sys_offset_extended`. In each sample, two of the system's stamps enclose the device's.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct SysOffsetExtended {
    pub samples: u32,
    /// The system's clock, since Linux 6.12. Before, it must be 0, which is CLOCK_REALTIME.
    pub clock: i32,
    pub reserved: [u32; 2],
    pub stamps: [[PtpTime; 3]; PTP_MAX_SAMPLES],
}

/// `struct ptp_sys_offset_precise`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct SysOffsetPrecise {
    pub device: PtpTime,
    pub realtime: PtpTime,
    pub raw: PtpTime,
    pub reserved: [u32; 4],
}

impl From<Nanos> for PtpTime {
    fn from(time: Nanos) -> Self {
        let (sec, nsec) = time.split();
        Self {
            sec,
            nsec: nsec as u32,
            reserved: 0,
        }
    }
}

impl From<PtpTime> for Nanos {
    fn from(time: PtpTime) -> Self {
        Self::from_secs(time.sec) + Self::from_nanos(time.nsec.into())
    }
}
