//! The scheduler's loop. Each round takes the news, fires what is due, and lets virtual time pass.

mod descriptor;
mod events;
mod jumps;
mod kept_timer;
mod machines;
mod members;
mod scenario;
mod signal_timer;
mod signals;
mod timers;
mod waits;

pub use scenario::Scenario;

use crate::process::{self, Activity, Tree};
use crate::shared::{Memory, Post, Reply, Request, Ticket, TimerName};
use crate::sockets::{self, Inbox};
use crate::spawn;
use events::Events;
use kept_timer::{KeptTimer, TimerId};
use machines::Machine;
use members::Member;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use waits::{Wait, Woken};

/// The pause of a scheduler that has nothing to do until the doorbell rings.
const NO_END: Duration = Duration::from_secs(86_400);

pub struct Scheduler {
    memory: Memory,
    /// The memory's inode, by which a process's maps show that it is one of ours.
    inode: u64,
    events: Events,
    inbox: Option<Inbox>,
    /// Timerfds that have arrived before their request, by their member and their number there.
    arrived: BTreeMap<(u32, i32), OwnedFd>,
    tree: Tree,
    /// The next three are indexed as in the shared memory.
    members: BTreeMap<u32, Member>,
    machines: BTreeMap<u32, Machine>,
    waits: BTreeMap<u32, Wait>,
    timers: BTreeMap<TimerId, KeptTimer>,
    woken: Vec<Woken>,
    /// Timers whose signal must wait until another of the same number has been taken.
    held_back: BTreeSet<TimerId>,
    member_changes: Option<u32>,
    /// The last number that was given to a timer or a timeline.
    last_number: u64,
    jumps: jumps::History,
    scenario: scenario::Turn,
}

impl Scheduler {
    /// Starts a scheduler for `memory`, which is open as `file`, in a process of its own. It lives as
    /// long as the calling process, or any that uses it.
    ///
    /// With `is_found_by_descendants`, it hands the memory to the programs that the caller starts.
    pub fn start(
        memory: Memory,
        file: OwnedFd,
        is_found_by_descendants: bool,
    ) -> Result<(), nix::errno::Errno> {
        let own = std::process::id() as i32;
        let inbox = Self::prepare(memory);
        memory.tables.anchors[0].store(own, SeqCst);
        let listener = is_found_by_descendants
            .then(|| sockets::listen_for(own))
            .flatten();
        let kept = [
            Some(file.as_raw_fd()),
            inbox.as_ref().map(Inbox::fd),
            listener.as_ref().map(AsRawFd::as_raw_fd),
        ];
        let kept = Vec::from_iter(kept.into_iter().flatten());
        spawn::start_helper("adjtimex-scheduler", &kept, || {
            let mut scheduler = Self::new(memory, file, inbox);
            if let Some(listener) = listener {
                scheduler.events.listen(own, listener);
            }
            scheduler.serve();
        })
    }

    /// Fills in what a program must find in `memory` from the start.
    fn prepare(memory: Memory) -> Option<Inbox> {
        let random = || RandomState::new().hash_one(std::process::id());
        memory
            .tables
            .pid_namespace
            .store(sockets::pid_namespace(), SeqCst);
        memory.tables.address.store(random(), SeqCst);
        memory.tables.secret.store(random(), SeqCst);
        Inbox::open(memory)
    }

    fn new(memory: Memory, file: OwnedFd, inbox: Option<Inbox>) -> Self {
        // It holds a descriptor for each of its programs' threads and timerfds.
        for resource in [Resource::RLIMIT_NOFILE, Resource::RLIMIT_CPU] {
            let _ = getrlimit(resource).and_then(|(_, hard)| setrlimit(resource, hard, hard));
        }
        let _ = nix::sys::prctl::set_timerslack(1);
        Self {
            memory,
            inode: nix::sys::stat::fstat(&file).map_or(0, |file| file.st_ino as _),
            events: Events::new(memory.doorbell(), file),
            inbox,
            arrived: BTreeMap::new(),
            tree: Tree::new(),
            members: BTreeMap::new(),
            machines: BTreeMap::new(),
            waits: BTreeMap::new(),
            timers: BTreeMap::new(),
            woken: Vec::new(),
            held_back: BTreeSet::new(),
            member_changes: None,
            last_number: 0,
            jumps: jumps::History::new(),
            scenario: scenario::Turn::default(),
        }
    }

    fn serve(&mut self) {
        loop {
            let rings = self.memory.doorbell().count();
            let pause = self.round(None);
            if self.members.is_empty() && self.events.is_nobody_left() && !self.take_members() {
                return;
            }
            if !pause.is_zero() {
                self.memory.doorbell().wait(rings, pause);
            }
        }
    }

    /// Does all that can be done now, and gives how long that will last unless the doorbell rings.
    fn round(&mut self, scenario: Option<&mut dyn Scenario>) -> Duration {
        self.memory.tables.rounds.fetch_add(1, SeqCst);
        self.take_news();
        let pauses = [
            self.send_held_back(),
            self.fire_on_all_machines(),
            self.pass_virtual_time(scenario),
            self.signal_again(),
            self.give_up_on_the_unborn(),
            self.events.pause(),
        ];
        pauses.into_iter().fold(NO_END, Duration::min)
    }

    fn take_news(&mut self) {
        // The posts are taken first, since a member is in the table before it posts.
        let tickets = self.memory.take_posted();
        self.take_members();
        let mut posts = Vec::from_iter(
            tickets
                .into_iter()
                .filter_map(|ticket| Some((ticket, ticket.read()?))),
        );
        posts.sort_by_key(|(_, post)| post.number);
        for (ticket, post) in posts {
            self.take_post(ticket, &post);
        }
        for pid in self.events.take_ended() {
            self.note_end(pid);
        }
    }

    fn take_post(&mut self, ticket: Ticket, post: &Post) {
        self.jumps.note_news();
        if self
            .members
            .get(&post.member)
            .is_none_or(|member| member.pid().is_none())
        {
            self.look_at_member(post.member);
        }
        let (Some(member), Some(request)) = (self.members.get(&post.member), post.request) else {
            return ticket.answer(Reply::Unknown);
        };
        if let Some(process) = member
            .pid()
            .and_then(|pid| self.tree.processes.get_mut(&pid))
        {
            process.activity = Activity::Running;
        }
        if let Request::Wait { kind, clock, at } = request {
            return self.add_wait(ticket, post, kind, crate::rules::Deadline { clock, at });
        }
        let machine = self.machine_of(post.member);
        self.fire(machine);
        let reply = self
            .carry_out(post.member, request)
            .unwrap_or(Reply::Unknown);
        self.fire(machine);
        ticket.answer(reply);
    }

    fn carry_out(&mut self, member: u32, request: Request) -> Option<Reply> {
        match request {
            Request::Wait { .. } | Request::Sync => {}
            Request::Fork { child } => self.fork(member, child)?,
            Request::Exec { loads_us } => return self.exec(member, loads_us),
            Request::Resume {
                is_new_program,
                left,
                interval,
            } => self.resume(
                member,
                is_new_program,
                crate::rules::Schedule { left, interval },
            )?,
            Request::AddDescriptor { fd, clock_id } => self.add_descriptor(member, fd, clock_id)?,
            Request::Inherit { fd, parent } => self.inherit(member, fd, parent)?,
            Request::Duplicate { from, to } => {
                let timer = self.timer_named(member, TimerName::Descriptor(from))?;
                self.name_timer(member, TimerName::Descriptor(to), timer);
            }
            Request::Close { first, last } => self.drop_names(
                member,
                TimerName::Descriptor(first)..=TimerName::Descriptor(last.max(first)),
            ),
            Request::Create {
                timer,
                clock,
                signal,
                value,
                thread,
            } => {
                self.create_timer(
                    member,
                    timer,
                    clock,
                    signal_timer::SignalTimer::new(member, timer, signal, value, thread),
                );
            }
            Request::Delete { timer } => {
                self.drop_names(member, timer..=timer);
                self.members
                    .get_mut(&member)?
                    .expired_thread_timers
                    .retain(|id| TimerName::Posix(*id) != timer);
            }
            Request::Set {
                timer,
                flags,
                first,
                interval,
            } => return self.set_timer(member, timer, flags, first, interval),
            Request::Get { timer } => return self.schedule_of(member, timer).map(Reply::from),
            Request::Claim { fd } => _ = self.use_timer(member, TimerName::Descriptor(fd))?,
            Request::Read { fd } => return self.note_read(member, fd),
            Request::Overruns { timer, signal } => return self.overruns(member, timer, signal),
            Request::NextThreadTimer => {
                let value = self
                    .members
                    .get_mut(&member)?
                    .expired_thread_timers
                    .pop_front()?;
                return Some(Reply::Number { value });
            }
            Request::CountWrites => {
                return process::count_writes(self.members.get(&member)?.pid()?)
                    .map(|value| Reply::Number { value });
            }
        }
        Some(Reply::Done)
    }

    fn new_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }
}
