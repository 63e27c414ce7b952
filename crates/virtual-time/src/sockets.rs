//! The calls that a socket's own timeout limits. `read`, `recvmsg` and `recvmmsg` are among the dry
//! run's interposers.

use adjtimex_interpose::replace::replace;
use adjtimex_interpose::socket_timeouts::{self, Direction};
use libc::{c_int, c_uint, c_void, socklen_t, ssize_t};

/// Any pointer that only the kernel follows.
type Data = *mut c_void;

/// Calls whose first argument is a descriptor. What follows `with` are its MSG_ flags.
macro_rules! limited {
    ($($(#[$only:meta])? $direction:ident $name:ident $(or $wide:ident)? ($($argument:ident: $type:ty),*) -> $result:ty, with $flags:expr;)*) => {
        replace! {$(
            $(#[$only])?
            fn $name $(or $wide)? (fd: c_int, $($argument: $type),*) -> $result, |next| {
                socket_timeouts::limit(fd, Direction::$direction, $flags, || next(fd, $($argument),*))
            }
        )*}
    };
}

limited! {
    Receive accept(address: Data, size: Data) -> c_int, with 0;
    Receive accept4(address: Data, size: Data, flags: c_int) -> c_int, with 0;
    Receive readv(parts: Data, count: c_int) -> ssize_t, with 0;
    Receive recv(buffer: Data, size: usize, flags: c_int) -> ssize_t, with flags;
    Receive recvfrom(buffer: Data, size: usize, flags: c_int, address: Data, length: Data) -> ssize_t, with flags;
    #[cfg(target_env = "gnu")]
    Receive __recv_chk(buffer: Data, size: usize, room: usize, flags: c_int) -> ssize_t, with flags;
    #[cfg(target_env = "gnu")]
    Receive __recvfrom_chk(buffer: Data, size: usize, room: usize, flags: c_int, address: Data, length: Data) -> ssize_t, with flags;
    Connect connect(address: Data, length: socklen_t) -> c_int, with 0;
    Send write(buffer: Data, size: usize) -> ssize_t, with 0;
    Send writev(parts: Data, count: c_int) -> ssize_t, with 0;
    Send send(buffer: Data, size: usize, flags: c_int) -> ssize_t, with flags;
    Send sendto(buffer: Data, size: usize, flags: c_int, address: Data, length: socklen_t) -> ssize_t, with flags;
    Send sendmsg or __sendmsg64(message: Data, flags: c_int) -> ssize_t, with flags;
    Send sendmmsg or __sendmmsg64(messages: Data, count: c_uint, flags: c_int) -> c_int, with flags;
}

replace! {
    fn setsockopt or __setsockopt64(fd: c_int, level: c_int, option: c_int, value: Data, size: socklen_t) -> c_int, |next| {
        // Each timeout has an old number, and a new one for a 64-bit `time_t` on 32 bits.
        const TIMEOUTS: [c_int; 4] = [libc::SO_RCVTIMEO, libc::SO_SNDTIMEO, 66, 67];
        let result = next(fd, level, option, value, size);
        if result == 0 && level == libc::SOL_SOCKET && TIMEOUTS.contains(&option) {
            socket_timeouts::check(fd);
        }
        result
    }
}
