//! A private network that has only loopback.
#![allow(unsafe_code)]

use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};
use std::io;
use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::os::fd::AsRawFd;

/// Moves this process, and so its children, into one in which `server` is a local address. Returns
/// `Ok(Err(_))` if that is not allowed here and nothing has changed.
pub fn enter_private(server: IpAddr) -> io::Result<nix::Result<()>> {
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
    let up = Setting {
        ifru_flags: libc::IFF_UP as libc::c_short,
    };
    configure("lo", libc::SIOCSIFFLAGS, up)?;
    if let (IpAddr::V4(server), false) = (server, server.is_loopback()) {
        // A whole subnet on loopback is local. The interface gets a neighbour's address, since ntpd takes
        // port 123 on every address that it finds there.
        let neighbour = Ipv4Addr::from(u32::from(server) ^ 2);
        configure("lo:1", libc::SIOCSIFADDR, as_setting(neighbour))?;
        configure(
            "lo:1",
            libc::SIOCSIFNETMASK,
            as_setting(Ipv4Addr::new(255, 255, 0, 0)),
        )?;
    }
    Ok(Ok(()))
}

type Setting = libc::__c_anonymous_ifr_ifru;

fn as_setting(address: Ipv4Addr) -> Setting {
    let mut sa_data = [0; 14];
    // The port comes first.
    sa_data[2..6].copy_from_slice(&address.octets().map(|octet| octet as libc::c_char));
    Setting {
        ifru_addr: libc::sockaddr {
            sa_family: libc::AF_INET as libc::sa_family_t,
            sa_data,
        },
    }
}

fn configure(interface: &str, request: libc::c_ulong, setting: Setting) -> io::Result<()> {
    let socket = UdpSocket::bind("0.0.0.0:0")?;
    let mut argument = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: setting,
    };
    for (place, letter) in argument.ifr_name.iter_mut().zip(interface.bytes()) {
        *place = letter as libc::c_char;
    }
    // SAFETY: each request that we make only reads one `ifreq`.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), request as _, &argument) };
    nix::errno::Errno::result(result)
        .map(drop)
        .map_err(io::Error::from)
}
