//! A PTP clock's ioctls that compare it with the system clock.
#![allow(missing_docs)]

use crate::timex::{Errno, Nanos};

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

/// `struct ptp_clock_caps`.
#[derive(Default)]
#[repr(C)]
pub struct Capabilities {
    pub max_adj: i32,
    /// How many alarms, inputs, outputs, PPS sources and pins it has.
    pub counts: [i32; 5],
    pub cross_timestamping: i32,
    pub adjust_phase: i32,
    pub max_phase_adj: i32,
    pub reserved: [i32; 11],
}

nix::ioctl_read!(ptp_clock_getcaps, b'=', 1, Capabilities);
// Its number says that it only writes, but it fills in the stamps.
nix::ioctl_readwrite_bad!(
    ptp_sys_offset,
    nix::request_code_write!(b'=', 5, size_of::<SysOffset>()),
    SysOffset
);
nix::ioctl_readwrite!(ptp_sys_offset_precise, b'=', 8, SysOffsetPrecise);
nix::ioctl_readwrite!(ptp_sys_offset_extended, b'=', 9, SysOffsetExtended);

/// A reading of the device between two of the system clock.
pub(crate) type Sample = [Nanos; 3];

/// So many samples are asked for. The one that was least disturbed counts.
pub(crate) const SAMPLES: usize = 9;

pub(crate) fn max_ppb(fd: i32) -> Result<i32, Errno> {
    let mut reply = Capabilities::default();
    // SAFETY: the request's number holds the size of `reply`, which is all that the kernel fills.
    unsafe { ptp_clock_getcaps(fd, &mut reply) }?;
    Ok(reply.max_adj)
}

pub(crate) fn cross_timestamp(fd: i32) -> Result<Vec<Sample>, Errno> {
    let mut reply = SysOffsetPrecise::default();
    // SAFETY: the request's number holds the size of `reply`, which is all that the kernel uses.
    unsafe { ptp_sys_offset_precise(fd, &mut reply) }?;
    Ok(vec![
        [reply.realtime, reply.device, reply.realtime].map(Nanos::from),
    ])
}

pub(crate) fn extended_samples(fd: i32) -> Result<Vec<Sample>, Errno> {
    let mut reply = SysOffsetExtended {
        samples: SAMPLES as u32,
        ..SysOffsetExtended::default()
    };
    // SAFETY: the request's number holds the size of `reply`, which is all that the kernel uses.
    unsafe { ptp_sys_offset_extended(fd, &mut reply) }?;
    Ok(reply
        .stamps
        .iter()
        .take(SAMPLES)
        .map(|sample| sample.map(Nanos::from))
        .collect())
}

pub(crate) fn plain_samples(fd: i32) -> Result<Vec<Sample>, Errno> {
    let stamps = [PtpTime::default(); 2 * PTP_MAX_SAMPLES + 1];
    let mut reply = SysOffset {
        samples: SAMPLES as u32,
        reserved: [0; 3],
        stamps,
    };
    // SAFETY: the request's number holds the size of `reply`, which is all that the kernel uses.
    unsafe { ptp_sys_offset(fd, &mut reply) }?;
    let stamps = reply.stamps.map(Nanos::from);
    let samples = stamps.windows(3).step_by(2).take(SAMPLES);
    Ok(samples
        .filter_map(|sample| sample.try_into().ok())
        .collect())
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
