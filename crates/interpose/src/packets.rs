//! The times at which the kernel received or sent a packet. A daemon compares them with its own
//! readings.

use crate::clocks::{self, real};
use crate::library::DEVICES;
use crate::member;
use crate::replace::replace;
use crate::socket_timeouts::{self, Direction};
use crate::stamp::Stamp;
use adjtimex::internal::TimeT;
use adjtimex_scheduler::rules::{Clock, SECOND, scaled};
use libc::{CLOCK_MONOTONIC_RAW, CLOCK_REALTIME};
use libc::{c_int, c_long, c_uint, c_ulong, c_void, cmsghdr, mmsghdr, msghdr, ssize_t};

const MICRO: i64 = 1000;
const NANO: i64 = 1;

// Each kind of stamp has an old number, for a `time_t` that is a `long`, and a new one for 64 bits.
const SO_TIMESTAMP_OLD: c_int = 29;
const SO_TIMESTAMPNS_OLD: c_int = 35;
const SO_TIMESTAMPING_OLD: c_int = 37;
const SO_TIMESTAMP_NEW: c_int = 63;
const SO_TIMESTAMPNS_NEW: c_int = 64;
const SO_TIMESTAMPING_NEW: c_int = 65;
const SIOCGSTAMP_OLD: c_uint = 0x8906;
const SIOCGSTAMPNS_OLD: c_uint = 0x8907;
const SIOCGSTAMP_NEW: c_uint = 0x8010_8906;
const SIOCGSTAMPNS_NEW: c_uint = 0x8010_8907;

/// What the simulated clock showed when the real one showed `stamp`, which was cut to a whole `unit`.
fn simulated_stamp(stamp: i64, unit: i64) -> Option<i64> {
    let store = clocks::store()?;
    if store.is_virtual() {
        let then = member::machine().map(|machine| machine.date_at(stamp.saturating_add(unit - 1)));
        return Some(then.unwrap_or(store.read_virtual(Clock::Realtime)));
    }
    // Being preempted between the two clocks would scan like a delay of the packet, so the best of
    // three counts.
    let pair = |_| {
        let before = real(CLOCK_MONOTONIC_RAW);
        let time = real(CLOCK_REALTIME);
        let after = real(CLOCK_MONOTONIC_RAW);
        (after - before, before + (after - before) / 2, time)
    };
    let (_, raw, real_now) = (0..3).map(pair).min()?;
    let now = store.read_in_real_time(raw);
    let age = scaled(real_now.saturating_sub(stamp), now.ns_per_second, SECOND);
    Some(now.time_ns.saturating_sub(age))
}

/// `at` must point to a stamp of this kind, aligned or not.
unsafe fn convert<T: TimeT, const UNIT: i64>(at: *mut c_void) {
    let at = at.cast::<Stamp<T, UNIT>>();
    // SAFETY: the caller guarantees that `at` holds such a stamp, and both accesses allow any
    // alignment.
    unsafe {
        if let Some(simulated) = at
            .read_unaligned()
            .nanos()
            .filter(|stamp| *stamp > 0)
            .and_then(|stamp| simulated_stamp(stamp, UNIT))
        {
            at.write_unaligned(Stamp::saturating(simulated));
        }
    }
}

/// `message` must be as the kernel has filled it in.
unsafe fn convert_all(message: *const msghdr) {
    // The caller need not have aligned its buffer, so libc's macros cannot walk it.
    let header_size = size_of::<cmsghdr>();
    // SAFETY: the kernel has filled `msg_controllen` bytes with well-formed control messages, and
    // one that was cut short says so in its length. Every access allows any alignment.
    unsafe {
        let message = message.read_unaligned();
        let mut offset = 0;
        while offset + header_size <= message.msg_controllen as _ {
            let start = message.msg_control.byte_add(offset);
            let header = start.cast::<cmsghdr>().read_unaligned();
            let data = start.byte_add(header_size);
            let size = usize::saturating_sub(header.cmsg_len as _, header_size);
            let holds = |bytes: usize| header.cmsg_level == libc::SOL_SOCKET && size >= bytes;
            let old = holds(size_of::<[c_long; 2]>());
            let new = holds(size_of::<[i64; 2]>());
            // SO_TIMESTAMPING has three stamps. Only the first is the system clock's; the others
            // are a network card's.
            match header.cmsg_type {
                SO_TIMESTAMP_OLD if old => convert::<c_long, MICRO>(data),
                SO_TIMESTAMPNS_OLD | SO_TIMESTAMPING_OLD if old => convert::<c_long, NANO>(data),
                SO_TIMESTAMP_NEW if new => convert::<i64, MICRO>(data),
                SO_TIMESTAMPNS_NEW | SO_TIMESTAMPING_NEW if new => convert::<i64, NANO>(data),
                _ => {}
            }
            offset += header_size + size.next_multiple_of(size_of::<c_long>());
        }
    }
}

replace! {
    fn recvmsg or __recvmsg64(socket: c_int, message: *mut msghdr, flags: c_int) -> ssize_t, |next| {
        let size = socket_timeouts::limit(socket, Direction::Receive, flags, || next(socket, message, flags));
        if size >= 0 {
            convert_all(message);
        }
        size
    }

    fn recvmmsg or __recvmmsg64(
        socket: c_int, messages: *mut mmsghdr, room: c_uint, flags: c_int, timeout: *mut c_void
    ) -> c_int, |next| {
        let count = socket_timeouts::limit(socket, Direction::Receive, flags, || next(socket, messages, room, flags, timeout));
        for index in 0..count.max(0) as usize {
            convert_all(&raw const (*messages.add(index)).msg_hdr);
        }
        count
    }

    // It is variadic in C. On our targets, a third argument travels the same way whether or not it
    // is named.
    fn ioctl or __ioctl_time64(fd: c_int, request: c_ulong, argument: *mut c_void) -> c_int, |next| {
        if let Some(result) = DEVICES.get().and_then(|it| (it.answer_ioctl)(fd, request as c_uint, argument)) {
            return result;
        }
        let result = next(fd, request, argument);
        match (result, request as c_uint) {
            (0, SIOCGSTAMP_OLD) => convert::<c_long, MICRO>(argument),
            (0, SIOCGSTAMPNS_OLD) => convert::<c_long, NANO>(argument),
            (0, SIOCGSTAMP_NEW) => convert::<i64, MICRO>(argument),
            (0, SIOCGSTAMPNS_NEW) => convert::<i64, NANO>(argument),
            _ => {}
        }
        result
    }
}
