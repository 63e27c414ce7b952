//! The ioctls of the simulated PTP clock. It supports every method of comparison, and no pins. Reading it takes
//! no time, so every way gives the exact offset.

use adjtimex::Nanos;
use adjtimex::internal::devices::ptp_abi::{
    Capabilities, PTP_MAX_SAMPLES, PtpTime, SysOffset, SysOffsetExtended, SysOffsetPrecise,
};
use adjtimex::internal::devices::{self as simulated, PTP_MAX_PHASE_NS, PTP_MAX_PPB};
use adjtimex_interpose::clocks::times;
use adjtimex_interpose::spin;
use adjtimex_interpose::stamp::{copy_of, store};
use adjtimex_scheduler::rules::Clock;
use libc::{EFAULT, EINVAL, c_int, c_uint, c_void};

// The requests' numbers. Each has a twin, which differs only in checking what is reserved.
const GETCAPS: [u8; 2] = [1, 10];
const SYS_OFFSET: [u8; 2] = [5, 14];
const SYS_OFFSET_PRECISE: [u8; 2] = [8, 17];
const SYS_OFFSET_EXTENDED: [u8; 2] = [9, 18];

pub fn now() -> Result<i64, c_int> {
    Ok(simulated::read_ptp()?.count(Nanos::new(1)))
}

/// # Safety
/// If `argument` can be used, it must be what `request` takes.
pub unsafe fn answer(request: c_uint, argument: *mut c_void) -> Result<(), c_int> {
    spin::note_read(spin::Cost::SystemCall);
    let times = times().ok_or(libc::ENODEV)?;
    let system = |clock: Clock| PtpTime::from(Nanos::from_nanos(times.of(clock)));
    let device = PtpTime::from(simulated::read_ptp()?);
    let number = request as u8;
    let count_of = |samples: u32| {
        Some(samples as usize)
            .filter(|count| *count <= PTP_MAX_SAMPLES)
            .ok_or(EINVAL)
    };
    // SAFETY: each branch uses `argument` as the type that its request takes.
    unsafe {
        if GETCAPS.contains(&number) {
            let capabilities = Capabilities {
                max_adj: PTP_MAX_PPB,
                cross_timestamping: 1,
                adjust_phase: 1,
                max_phase_adj: PTP_MAX_PHASE_NS,
                ..Capabilities::default()
            };
            store(argument.cast(), capabilities)
        } else if SYS_OFFSET.contains(&number) {
            let mut reply: SysOffset = copy_of(argument.cast()).ok_or(EFAULT)?;
            let in_turn = [system(Clock::Realtime), device].into_iter().cycle();
            let stamps = in_turn.take(2 * count_of(reply.samples)? + 1);
            reply
                .stamps
                .iter_mut()
                .zip(stamps)
                .for_each(|(place, stamp)| *place = stamp);
            store(argument.cast(), reply)
        } else if SYS_OFFSET_EXTENDED.contains(&number) {
            let mut reply: SysOffsetExtended = copy_of(argument.cast()).ok_or(EFAULT)?;
            let is_allowed = matches!(
                reply.clock,
                libc::CLOCK_REALTIME | libc::CLOCK_MONOTONIC | libc::CLOCK_MONOTONIC_RAW
            );
            let clock =
                Clock::of_id(reply.clock).filter(|_| is_allowed && reply.reserved == [0; 2]);
            let around = system(clock.ok_or(EINVAL)?);
            let samples = reply.stamps.iter_mut().take(count_of(reply.samples)?);
            samples.for_each(|sample| *sample = [around, device, around]);
            store(argument.cast(), reply)
        } else if SYS_OFFSET_PRECISE.contains(&number) {
            let reply = SysOffsetPrecise {
                device,
                realtime: system(Clock::Realtime),
                raw: system(Clock::Raw),
                reserved: [0; 4],
            };
            store(argument.cast(), reply)
        } else {
            Err(libc::ENOTTY)
        }
    }
}
