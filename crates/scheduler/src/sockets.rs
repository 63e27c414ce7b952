//! The two things that cannot go through shared memory, since they are descriptors: the memory itself,
//! for a program that joins, and a timerfd, for the scheduler to fire.
//!
//! Both go through sockets with abstract names, so a program holds a socket only for that moment, and
//! needs no file system.
#![allow(unsafe_code)]

use crate::process::start_and_parent;
use crate::shared::Memory;
use adjtimex::internal::simulation::LAYOUT_VERSION;
use nix::sys::socket::{self, ControlMessage, ControlMessageOwned, MsgFlags, sockopt};
use std::io::{self, IoSlice, IoSliceMut, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixListener, UnixStream};
use std::sync::atomic::Ordering::SeqCst;

/// The inode of this process's pid namespace, or 0 where /proc does not tell.
pub fn pid_namespace() -> u64 {
    std::fs::metadata("/proc/self/ns/pid").map_or(0, |namespace| namespace.ino())
}

/// The name under which the scheduler of `pid` and its descendants is found, and the parent of `pid`.
fn name_for(pid: i32) -> Option<(SocketAddr, i32)> {
    let (started_at, parent) = start_and_parent(pid)?;
    let name = format!(
        "adjtimex-scheduler-{LAYOUT_VERSION}-{}-{pid}-{started_at}",
        pid_namespace()
    );
    Some((SocketAddr::from_abstract_name(name).ok()?, parent))
}

pub(crate) fn listen_for(pid: i32) -> Option<UnixListener> {
    let listener = UnixListener::bind_addr(&name_for(pid)?.0).ok()?;
    listener.set_nonblocking(true).ok()?;
    Some(listener)
}

/// The pid of the other end, if that belongs to our own user. Anyone can reach an abstract name.
fn peer_of(stream: &UnixStream) -> Option<i32> {
    let peer = socket::getsockopt(stream, sockopt::PeerCredentials).ok()?;
    (peer.uid() == nix::unistd::geteuid().as_raw()).then_some(peer.pid())
}

/// Gives `memory` to a program that has connected, and returns its pid.
pub(crate) fn welcome(stream: &UnixStream, memory: BorrowedFd<'_>) -> Option<i32> {
    let pid = peer_of(stream)?;
    let descriptors = [memory.as_raw_fd()];
    let rights = [ControlMessage::ScmRights(&descriptors)];
    socket::sendmsg::<()>(
        stream.as_raw_fd(),
        &[IoSlice::new(&[0])],
        &rights,
        MsgFlags::MSG_NOSIGNAL,
        None,
    )
    .ok()?;
    Some(pid)
}

/// Gets the memory of the scheduler that serves this process's former program, or its nearest ancestor.
pub fn join() -> Option<OwnedFd> {
    let mut pid = std::process::id() as i32;
    for _ in 0..100 {
        let (name, parent) = name_for(pid)?;
        if let Ok(stream) = UnixStream::connect_addr(&name) {
            peer_of(&stream)?;
            stream
                .set_read_timeout(Some(std::time::Duration::from_secs(10)))
                .ok()?;
            return receive(stream.as_fd(), &mut [0]).ok()?;
        }
        pid = parent;
    }
    None
}

/// Receives a message, and the descriptor that comes with it.
fn receive(from: BorrowedFd<'_>, payload: &mut [u8]) -> io::Result<Option<OwnedFd>> {
    // A stranger may send as many descriptors as the kernel allows, and each must be closed.
    let mut space = nix::cmsg_space!([RawFd; 253]);
    let mut buffers = [IoSliceMut::new(payload)];
    let message = socket::recvmsg::<()>(
        from.as_raw_fd(),
        &mut buffers,
        Some(&mut space),
        MsgFlags::MSG_CMSG_CLOEXEC,
    )?;
    let Some(ControlMessageOwned::ScmRights(descriptors)) =
        message.cmsgs().ok().and_then(|mut all| all.next())
    else {
        return Ok(None);
    };
    // SAFETY: the kernel has just made these descriptors, so nothing else owns them.
    let owned = Vec::from_iter(
        descriptors
            .into_iter()
            .map(|fd| unsafe { OwnedFd::from_raw_fd(fd) }),
    );
    Ok(owned.into_iter().next())
}

/// The name of the socket that takes timerfds, and its length. It allocates nothing.
fn inbox_name(memory: Memory) -> ([u8; 40], usize) {
    let mut name = [0; 40];
    let mut rest = &mut name[..];
    let _ = write!(
        rest,
        "adjtimex-timers-{:016x}",
        memory.tables.address.load(SeqCst)
    );
    let unused = rest.len();
    (name, name.len() - unused)
}

/// The scheduler's end of that socket.
pub(crate) struct Inbox(UnixDatagram);

impl Inbox {
    pub(crate) fn open(memory: Memory) -> Option<Self> {
        let (name, length) = inbox_name(memory);
        let socket =
            UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name[..length]).ok()?).ok()?;
        socket.set_nonblocking(true).ok()?;
        Some(Self(socket))
    }

    pub(crate) fn fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }

    /// Takes what has arrived: each timerfd, with the member that has sent it and its number there.
    pub(crate) fn take_all(&self, memory: Memory) -> Vec<((u32, i32), OwnedFd)> {
        let mut arrived = Vec::new();
        let mut payload = [[0; 8]; 3];
        while let Ok(file) = receive(self.0.as_fd(), payload.as_flattened_mut()) {
            let [secret, member, fd] = std::mem::take(&mut payload).map(u64::from_ne_bytes);
            if secret == memory.tables.secret.load(SeqCst) {
                arrived.extend(file.map(|file| ((member as u32, fd as i32), file)));
            }
        }
        arrived
    }
}

/// Sends the scheduler a copy of `fd`. It is safe in a signal handler, and is no cancellation point.
/// The error is an errno, which is also left in errno.
pub fn send_descriptor(memory: Memory, member: u32, fd: RawFd) -> Result<(), i32> {
    #[repr(C)]
    struct Rights {
        header: libc::cmsghdr,
        /// The second number fills the struct's padding, and is not sent.
        fds: [RawFd; 2],
    }
    let (name, length) = inbox_name(memory);
    let mut payload = [memory.tables.secret.load(SeqCst), member.into(), fd as u64];
    let mut data = libc::iovec {
        iov_base: payload.as_mut_ptr().cast(),
        iov_len: size_of_val(&payload),
    };
    let checked = |result| {
        if result < 0 {
            Err(nix::errno::Errno::last_raw())
        } else {
            Ok(result)
        }
    };
    // SAFETY: zero is valid for these C structs. The message points only to locals that outlive the
    // call, with their true lengths, and the socket is ours to close.
    unsafe {
        let mut address: libc::sockaddr_un = std::mem::zeroed();
        address.sun_family = libc::AF_UNIX as _;
        address
            .sun_path
            .iter_mut()
            .skip(1)
            .zip(name)
            .for_each(|(place, byte)| *place = byte as _);
        let mut rights = Rights {
            fds: [fd, 0],
            ..std::mem::zeroed()
        };
        rights.header.cmsg_level = libc::SOL_SOCKET;
        rights.header.cmsg_type = libc::SCM_RIGHTS;
        rights.header.cmsg_len = libc::CMSG_LEN(size_of::<RawFd>() as u32) as _;
        let mut message: libc::msghdr = std::mem::zeroed();
        message.msg_name = (&raw mut address).cast();
        message.msg_namelen = (std::mem::offset_of!(libc::sockaddr_un, sun_path) + 1 + length) as _;
        message.msg_iov = &mut data;
        message.msg_iovlen = 1;
        message.msg_control = (&raw mut rights).cast();
        message.msg_controllen = libc::CMSG_SPACE(size_of::<RawFd>() as u32) as _;
        let socket = checked(libc::syscall(
            libc::SYS_socket,
            libc::AF_UNIX,
            libc::SOCK_DGRAM | libc::SOCK_CLOEXEC,
            0,
        ))?;
        let sent = checked(libc::syscall(
            libc::SYS_sendmsg,
            socket,
            &raw const message,
            libc::MSG_DONTWAIT,
        ));
        libc::syscall(libc::SYS_close, socket);
        sent.map(drop)
    }
}
