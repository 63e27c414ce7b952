//! The memory that the scheduler shares with its programs.
//!
//! All of it is atomic numbers, with the same layout on every target, and zero is a valid start. No
//! lock guards any of it, so a program may use it in a signal handler, and may die at any point.
#![allow(unsafe_code)]

mod machine;
mod member;
mod request;
mod slot;

pub use machine::MachineRecord;
pub use member::{Claim, MemberRecord, Notice, Pid};
pub use request::{Reply, Request, TRUE_TIME_ID, TimerName, WaitKind};
pub(crate) use slot::Post;
pub use slot::{Phase, Slot, Ticket};

use adjtimex::internal::simulation::{Doorbell, Mapping, Store};
use std::sync::atomic::{AtomicI32, AtomicU32, AtomicU64, Ordering::SeqCst};

/// Each timed wait takes a slot while it lasts.
const SLOTS: usize = 8192;
const MEMBERS: usize = 4096;

/// The index of the machine that all processes of a dry run share.
pub const COMMON_MACHINE: u32 = 0;

/// The signal by which the scheduler interrupts a wait.
///
/// glibc and musl both keep this number for themselves. So a program cannot block, catch, ignore or
/// wait for it, and gdb passes it on silently. The handlers that libc may install for it do nothing
/// when it comes from another process, which is all that we need of them.
pub const WAKE_SIGNAL: i32 = 33;

#[repr(C)]
pub struct Tables {
    /// It comes first, since the core finds the common machine's store at the start of the memory.
    common: MachineRecord,
    /// The inode of the pid namespace in which all pids here count, or 0 if that is unknown.
    pub pid_namespace: AtomicU64,
    /// The number in the name of the socket that takes descriptors.
    pub address: AtomicU64,
    /// A descriptor that comes without this is not from one of our programs.
    pub secret: AtomicU64,
    /// Counts the posts, and so gives their order.
    pub posts: AtomicU64,
    /// The scheduler lives at least as long as these processes do.
    pub(crate) anchors: [AtomicI32; 2],
    /// Counts the scheduler's rounds. A program that sees it stand still knows that it has died.
    pub rounds: AtomicU32,
    /// Counts changes to `members` and `anchors`.
    pub member_changes: AtomicU32,
    /// No member from this index on has ever been claimed.
    members_used: AtomicU32,
    /// How many timers the scheduler keeps.
    pub timers: AtomicU32,
    /// Whether the user has been told of a program that reads real time.
    pub has_warned_of_a_program: AtomicU32,
    /// A bit for each slot that has been posted since the scheduler last looked.
    posted: [AtomicU64; SLOTS / 64],
    slots: [Slot; SLOTS],
    members: [MemberRecord; MEMBERS],
}

/// The tables, and behind them the machines that single processes own.
#[derive(Clone, Copy)]
pub struct Memory {
    pub tables: &'static Tables,
    private: &'static [MachineRecord],
}

impl Memory {
    /// The size in bytes with room for so many processes with a machine of their own. Only pages that
    /// are used take memory, unless the program locks all of its own.
    pub const fn size_for(private_machines: usize) -> usize {
        size_of::<Tables>() + private_machines * size_of::<MachineRecord>()
    }

    /// Returns `None` if the mapping holds only a store.
    pub fn of(mapping: &Mapping<Store>) -> Option<Self> {
        let count = mapping.size.checked_sub(size_of::<Tables>())? / size_of::<MachineRecord>();
        let start = std::ptr::with_exposed_provenance::<Tables>((&raw const *mapping.head).addr());
        // SAFETY: the mapping lasts, is aligned to a page, and is large enough for both parts. They
        // are made of atomic numbers alone, so any bytes are valid and may change at any time.
        unsafe {
            Some(Self {
                tables: &*start,
                private: std::slice::from_raw_parts(start.add(1).cast(), count),
            })
        }
    }

    pub fn doorbell(self) -> &'static Doorbell {
        &self.tables.common.store.doorbell
    }

    /// Any index that is out of range gives the common machine.
    pub fn machine(self, index: u32) -> &'static MachineRecord {
        self.private
            .get((index as usize).wrapping_sub(1))
            .unwrap_or(&self.tables.common)
    }

    /// The record that holds `store`. Returns `None` if that is not in this memory.
    pub fn machine_with(self, store: &Store) -> Option<&'static MachineRecord> {
        let offset = (&raw const *store)
            .addr()
            .wrapping_sub(self.private.as_ptr().addr());
        let record = self
            .private
            .get(offset / size_of::<MachineRecord>())
            .unwrap_or(&self.tables.common);
        std::ptr::eq(&record.store, store).then_some(record)
    }

    /// Takes an unused machine, and gives its index.
    pub fn claim_machine(self) -> Option<u32> {
        self.private
            .iter()
            .position(MachineRecord::claim)
            .map(|place| place as u32 + 1)
    }

    pub fn member(self, index: u32) -> Option<&'static MemberRecord> {
        self.tables.members.get(index as usize)
    }

    /// Every record that has ever been in use, with its index.
    pub fn members(self) -> impl Iterator<Item = (u32, &'static MemberRecord)> {
        (0..self.tables.members_used.load(SeqCst)).zip(&self.tables.members)
    }

    /// Takes an unused member's record, and gives its index.
    pub fn claim_member(self) -> Option<u32> {
        let index = self.tables.members.iter().position(MemberRecord::claim)? as u32;
        self.tables.members_used.fetch_max(index + 1, SeqCst);
        Some(index)
    }

    /// Lets the scheduler live at least as long as the process `pid`.
    pub fn keep_scheduler_for(self, pid: u32) {
        self.tables.anchors[1].store(pid as i32, SeqCst);
        self.note_member_change();
    }

    pub fn note_member_change(self) {
        self.tables.member_changes.fetch_add(1, SeqCst);
        self.doorbell().ring();
    }

    /// Takes a free slot, and fills it. A thread tends to get the same one each time.
    pub fn fill_slot(self, member: u32, thread: i32, request: &Request) -> Option<Ticket> {
        let slots = &self.tables.slots;
        let first = thread as usize % SLOTS;
        let mut all = slots.iter().enumerate().cycle().skip(first).take(SLOTS);
        let (index, slot, generation) =
            all.find_map(|(index, slot)| Some((index, slot, slot.claim()?)))?;
        slot.fill(
            member,
            thread,
            self.tables.posts.fetch_add(1, SeqCst),
            request,
        );
        Some(Ticket {
            index: index as u32,
            generation,
            slot,
        })
    }

    /// Shows a filled slot to the scheduler, which sees it at the next ring of the doorbell.
    pub fn post(self, ticket: Ticket) {
        ticket.change(Phase::Filling, Phase::Posted);
        if let Some(bits) = self.tables.posted.get(ticket.index as usize / 64) {
            bits.fetch_or(1 << (ticket.index % 64), SeqCst);
        }
    }

    /// Takes the slots that have been posted since the last call, and are still waiting.
    pub(crate) fn take_posted(self) -> Vec<Ticket> {
        let mut tickets = Vec::new();
        for (word, bits) in self.tables.posted.iter().enumerate() {
            let mut bits = if bits.load(SeqCst) == 0 {
                0
            } else {
                bits.swap(0, SeqCst)
            };
            while bits != 0 {
                let index = word * 64 + bits.trailing_zeros() as usize;
                bits &= bits - 1;
                let ticket = self.tables.slots[index].ticket(index as u32);
                tickets.extend(Some(ticket).filter(|ticket| ticket.is(Phase::Posted)));
            }
        }
        tickets
    }
}
