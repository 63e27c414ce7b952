//! The news that comes by a descriptor: a process has ended, or a program wants to join.
//!
//! The scheduler sleeps on a futex, which no call can combine with descriptors. So a second thread
//! waits for those, and rings the doorbell.
#![allow(unsafe_code)]

use super::NO_END;
use crate::sockets;
use adjtimex::internal::simulation::Doorbell;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use std::collections::BTreeMap;
use std::os::fd::{AsFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

/// Without a pidfd, as before Linux 5.3, a process's end is looked for this often.
const CHECK_PERIOD: Duration = Duration::from_millis(100);
/// The event of a listener. That of a pidfd is its pid.
const CONNECTION: u64 = 0;

pub(super) struct Events {
    /// It is `None` if no thread could be started for it.
    epoll: Option<Arc<Epoll>>,
    ready: mpsc::Receiver<u64>,
    memory: OwnedFd,
    /// The processes that keep the scheduler alive, each with its pidfd.
    watched: BTreeMap<i32, Option<OwnedFd>>,
    /// Each has the name of the process by which it is listed.
    listeners: BTreeMap<i32, UnixListener>,
    checked_at: Instant,
    /// How many programs have been let in.
    pub(super) joins: u64,
}

pub(super) fn open_pidfd(pid: i32) -> Option<OwnedFd> {
    // valgrind complains of system calls that it does not know.
    if adjtimex::internal::is_under_valgrind() {
        return None;
    }
    // SAFETY: the call takes no memory, and gives a new descriptor that nothing else owns.
    unsafe {
        let fd = libc::syscall(libc::SYS_pidfd_open, pid, 0);
        (fd >= 0).then(|| OwnedFd::from_raw_fd(fd as i32))
    }
}

impl Events {
    pub(super) fn new(doorbell: &'static Doorbell, memory: OwnedFd) -> Self {
        let (sender, ready) = mpsc::channel();
        let start = |epoll: Arc<Epoll>| {
            let shared = Arc::clone(&epoll);
            let forward = move || loop {
                let mut events = [EpollEvent::empty(); 16];
                let count = shared.wait(&mut events, EpollTimeout::NONE).unwrap_or(0);
                events[..count]
                    .iter()
                    .for_each(|event| _ = sender.send(event.data()));
                doorbell.ring();
            };
            std::thread::Builder::new()
                .stack_size(1 << 18)
                .spawn(forward)
                .ok()
                .map(|_| epoll)
        };
        Self {
            epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)
                .ok()
                .map(Arc::new)
                .and_then(start),
            ready,
            memory,
            watched: BTreeMap::new(),
            listeners: BTreeMap::new(),
            checked_at: Instant::now(),
            joins: 0,
        }
    }

    fn add(&self, file: impl AsFd, event: u64) -> bool {
        let event = EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, event);
        self.epoll
            .as_ref()
            .is_some_and(|epoll| epoll.add(file, event).is_ok())
    }

    pub(super) fn watch(&mut self, pid: i32) {
        if !self.watched.contains_key(&pid) {
            let pidfd = open_pidfd(pid).filter(|pidfd| self.add(pidfd, pid as u64));
            self.watched.insert(pid, pidfd);
        }
    }

    pub(super) fn forget(&mut self, pid: i32) {
        self.watched.remove(&pid);
        self.listeners.remove(&pid);
    }

    pub(super) fn listen(&mut self, pid: i32, listener: UnixListener) {
        self.add(&listener, CONNECTION);
        self.listeners.insert(pid, listener);
    }

    /// Lets the next program of `pid`, and its descendants, find us even once its ancestors are gone.
    pub(super) fn listen_for(&mut self, pid: i32) {
        if let Some(listener) = (!self.listeners.contains_key(&pid))
            .then(|| sockets::listen_for(pid))
            .flatten()
        {
            self.listen(pid, listener);
        }
    }

    pub(super) fn is_nobody_left(&self) -> bool {
        self.watched.is_empty()
    }

    fn must_check(&self) -> bool {
        self.watched.values().any(Option::is_none)
    }

    pub(super) fn pause(&self) -> Duration {
        if self.must_check() {
            CHECK_PERIOD
        } else {
            NO_END
        }
    }

    /// Lets in the programs that want to join, and gives the processes that have ended.
    pub(super) fn take_ended(&mut self) -> Vec<i32> {
        let events = Vec::from_iter(self.ready.try_iter());
        let mut ended = Vec::from_iter(
            events
                .iter()
                .filter(|it| **it != CONNECTION)
                .map(|pid| *pid as i32),
        );
        let is_check_due = self.must_check() && self.checked_at.elapsed() >= CHECK_PERIOD;
        if is_check_due {
            self.checked_at = Instant::now();
            let unwatched = self
                .watched
                .iter()
                .filter(|(_, pidfd)| pidfd.is_none())
                .map(|(pid, _)| *pid);
            ended.extend(unwatched.filter(|pid| crate::process::has_ended(*pid)));
        }
        if is_check_due || events.contains(&CONNECTION) {
            self.let_in();
        }
        ended
    }

    /// Lets in the programs that want to join, without waiting for the second thread to tell of them.
    pub(super) fn let_in(&mut self) {
        let streams = self
            .listeners
            .values()
            .flat_map(|listener| listener.incoming().map_while(Result::ok));
        let joined = Vec::from_iter(
            streams.filter_map(|stream| sockets::welcome(&stream, self.memory.as_fd())),
        );
        for pid in joined {
            self.joins += 1;
            self.watch(pid);
        }
    }
}
