//! A private network that has only loopback.
#![allow(unsafe_code)]

use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};
use std::io;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;

/// Moves this process, and so its children, into one. Returns `Ok(Err(_))` if that is not allowed here
/// and nothing has changed.
pub fn enter_private() -> io::Result<nix::Result<()>> {
    if unshare(CloneFlags::CLONE_NEWNET).is_err() {
        // Without CAP_SYS_ADMIN it takes a user namespace, in which we stay who we are.
        let (uid, gid) = (geteuid(), getegid());
        if let Err(errno) = unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET) {
            return Ok(Err(errno));
        }
        std::fs::write("/proc/self/uid_map", format!("{uid} {uid} 1"))?;
        std::fs::write("/proc/self/setgroups", "deny")?;
        std::fs::write("/proc/self/gid_map", format!("{gid} {gid} 1"))?;
    }
    // Some daemons bind port 123 even as a client. A container may not let us allow that.
    let _ = std::fs::write("/proc/sys/net/ipv4/ip_unprivileged_port_start", "0");
    bring_loopback_up().map(Ok)
}

fn bring_loopback_up() -> io::Result<()> {
    let socket = UdpSocket::bind("0.0.0.0:0")?;
    // SAFETY: zero is a valid `ifreq`, and the request only reads one.
    let result = unsafe {
        let mut request: libc::ifreq = std::mem::zeroed();
        request.ifr_name[..2].copy_from_slice(&b"lo".map(|letter| letter as libc::c_char));
        request.ifr_ifru.ifru_flags = libc::IFF_UP as libc::c_short;
        libc::ioctl(socket.as_raw_fd(), libc::SIOCSIFFLAGS as _, &request)
    };
    nix::errno::Errno::result(result)
        .map(drop)
        .map_err(io::Error::from)
}
