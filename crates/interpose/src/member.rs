//! This process's record with the scheduler, and its requests.

use crate::clocks;
use crate::replace::{keeping_errno, on_load};
use crate::warning::Warning;
use adjtimex::internal::simulation::{move_private, private};
use adjtimex_scheduler::rules::{MILLISECOND, SECOND};
use adjtimex_scheduler::shared::{
    COMMON_MACHINE, Claim, MachineRecord, MemberRecord, Memory, Pid, Reply, Request, Ticket,
};
use libc::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicPtr, AtomicU32, Ordering::SeqCst};
use std::time::Duration;

/// A scheduler that has not made a round for so long has been killed.
const DEAD_AFTER: i64 = 10 * SECOND;
const NO_INDEX: u32 = u32::MAX;

static MEMORY: OnceLock<Memory> = OnceLock::new();
/// The process that these statics are about. A `vfork` child finds its parent's.
static PID: AtomicI32 = AtomicI32::new(0);
static INDEX: AtomicU32 = AtomicU32::new(NO_INDEX);
/// The scheduler is dead, or counts pids in another namespace.
static IS_CUT_OFF: AtomicBool = AtomicBool::new(false);
/// The thread id that libc still believes in, after a fork that went around it.
static STALE_THREAD: AtomicI32 = AtomicI32::new(0);
/// A flag on a page that the kernel wipes in a forked child, but not in a `vfork` child.
static IS_SAME_MEMORY: AtomicPtr<AtomicBool> = AtomicPtr::new(std::ptr::null_mut());

#[derive(Clone, Copy)]
pub struct Member {
    pub memory: Memory,
    pub index: u32,
    pub record: &'static MemberRecord,
}

/// A record that has been filled in for a child, before the `fork`.
#[derive(Clone, Copy)]
pub(crate) struct Unborn {
    pub(crate) member: Member,
    claim: Claim,
}

pub(crate) fn own_pid() -> i32 {
    std::process::id() as i32
}

/// libc knows this without a system call, which chronyd's filter would forbid.
fn own_thread() -> i32 {
    let mut clock = 0;
    // SAFETY: the thread is our own, and the call only fills `clock`.
    unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
    let thread = !(clock >> 3);
    if thread == STALE_THREAD.load(SeqCst) {
        PID.load(SeqCst)
    } else {
        thread
    }
}

/// Begins to use the scheduler of `memory`. Returns the record that the process's former program had.
pub(crate) fn attach(memory: Memory) -> Option<Member> {
    let [ours, theirs] = [
        adjtimex_scheduler::sockets::pid_namespace(),
        memory.tables.pid_namespace.load(SeqCst),
    ];
    IS_CUT_OFF.store(ours != theirs && ours != 0 && theirs != 0, SeqCst);
    map_wiped_page();
    note_own_process();
    MEMORY.set(memory).ok()?;
    let (index, _) = memory
        .members()
        .find(|(_, record)| record.current().pid == own_pid())?;
    INDEX.store(index, SeqCst);
    existing()
}

fn map_wiped_page() {
    const SIZE: usize = size_of::<AtomicBool>();
    let (access, flags) = (
        libc::PROT_READ | libc::PROT_WRITE,
        libc::MAP_PRIVATE | libc::MAP_ANONYMOUS,
    );
    // SAFETY: it is a new mapping, and the advice concerns nothing else.
    unsafe {
        let page = libc::mmap(std::ptr::null_mut(), SIZE, access, flags, -1, 0);
        if page != libc::MAP_FAILED {
            libc::madvise(page, SIZE, libc::MADV_WIPEONFORK);
            IS_SAME_MEMORY.store(page.cast(), SeqCst);
        }
    }
}

fn is_same_memory() -> Option<&'static AtomicBool> {
    // SAFETY: it is null, or a mapping that is never undone.
    unsafe { IS_SAME_MEMORY.load(SeqCst).as_ref() }
}

fn note_own_process() {
    PID.store(own_pid(), SeqCst);
    if let Some(flag) = is_same_memory() {
        flag.store(true, SeqCst);
    }
}

/// Whether the statics of this crate are this process's to change. They are not in a `vfork` child.
pub fn owns_the_statics() -> bool {
    if PID.load(SeqCst) == own_pid() || MEMORY.get().is_none() {
        return true;
    }
    let is_forked = is_same_memory().is_some_and(|flag| !flag.load(SeqCst));
    if is_forked {
        // It is the child of a `clone` that libc has not told us of.
        let thread = own_thread();
        become_child(None);
        STALE_THREAD.store(thread, SeqCst);
    }
    is_forked
}

pub(crate) fn memory() -> Option<Memory> {
    MEMORY.get().copied()
}

/// The record that the statics name, which in a `vfork` child is the parent's.
fn noted() -> Option<Member> {
    let (memory, index) = (
        memory().filter(|_| !IS_CUT_OFF.load(SeqCst))?,
        INDEX.load(SeqCst),
    );
    Some(Member {
        memory,
        index,
        record: memory.member(index)?,
    })
}

/// This process's record, if it has needed one so far.
pub fn existing() -> Option<Member> {
    noted().filter(|_| owns_the_statics()).and_then(|_| noted())
}

/// This process's record. Returns `None` if there is no scheduler for it.
pub fn get() -> Option<Member> {
    if !owns_the_statics() || IS_CUT_OFF.load(SeqCst) {
        return None;
    }
    noted().or_else(|| {
        let member = new_member(COMMON_MACHINE)?;
        member.set_pid(own_pid());
        if INDEX
            .compare_exchange(NO_INDEX, member.index, SeqCst, SeqCst)
            .is_err()
        {
            // Another thread, or a signal's handler, has been quicker.
            member.set_pid(Pid::ABANDONED);
        }
        noted()
    })
}

fn new_member(machine: u32) -> Option<Member> {
    let memory = memory()?;
    let index = memory.claim_member()?;
    let record = memory.member(index)?;
    record.machine.store(machine, SeqCst);
    Some(Member {
        memory,
        index,
        record,
    })
}

/// The record of the machine that this process sees. There is none if that is in its own memory.
pub fn machine() -> Option<&'static MachineRecord> {
    owns_the_statics();
    memory()?.machine_with(clocks::store()?)
}

/// Puts this process's own machine where the scheduler can reach it.
pub(crate) fn share_own_machine() -> Option<()> {
    let member = get()?;
    if member.record.machine.load(SeqCst) == COMMON_MACHINE {
        member
            .record
            .machine
            .store(member.memory.claim_machine()?, SeqCst);
    }
    let store = &member
        .memory
        .machine(member.record.machine.load(SeqCst))
        .store;
    if !std::ptr::eq(store, private()) {
        store.copy_from(private());
        move_private(Some(store));
    }
    Some(())
}

/// The process is about to start another, which time must wait for.
pub fn give_up_lease() {
    if let Some(member) = noted() {
        member.record.lease.store(0, SeqCst);
    }
}

/// The process is about to send a signal, which may wake one of its sleeping threads.
pub fn note_signal() {
    if let Some(member) = noted() {
        member.record.signals_sent.fetch_add(1, SeqCst);
    }
}

/// Makes a record for a child, with a copy of this process's own machine as it is now.
pub(crate) fn new_child() -> Option<Unborn> {
    let memory = memory()?;
    let machine = match memory.machine_with(private()) {
        Some(_) => memory.claim_machine()?,
        None => COMMON_MACHINE,
    };
    let Some(member) = new_member(machine) else {
        memory.machine(machine).free();
        return None;
    };
    if machine != COMMON_MACHINE {
        memory.machine(machine).store.copy_from(private());
    }
    let claim = Claim::with_pid(member.record.current(), Pid::UNBORN);
    member.set_pid(Pid::UNBORN);
    Some(Unborn { member, claim })
}

impl Unborn {
    /// The parent and the child both say this, since either may die first. It returns false if the
    /// record has been given up.
    pub(crate) fn is_born_as(self, pid: i32) -> bool {
        let is_ours = self.member.record.set_pid(self.claim, pid);
        self.member.memory.note_member_change();
        is_ours
    }
}

/// Makes a forked child a process of its own, with the record that its parent has made for it, if any.
pub(crate) fn become_child(unborn: Option<Unborn>) {
    note_own_process();
    INDEX.store(NO_INDEX, SeqCst);
    let parents = private();
    move_private(None);
    // Only the first process of a new pid namespace can be forked as 1.
    IS_CUT_OFF.fetch_or(own_pid() == 1, SeqCst);
    match unborn.filter(|unborn| !IS_CUT_OFF.load(SeqCst) && unborn.is_born_as(own_pid())) {
        Some(Unborn { member, .. }) => {
            INDEX.store(member.index, SeqCst);
            let machine = member.record.machine.load(SeqCst);
            move_private(
                (machine != COMMON_MACHINE).then(|| &member.memory.machine(machine).store),
            );
        }
        None if std::ptr::eq(parents, private()) => {}
        None => {
            private().copy_from(parents);
            share_own_machine();
        }
    }
}

/// glibc's `_pthread_cleanup_buffer`, which is larger than musl's.
type CleanupBuffer = [usize; 4];

unsafe extern "C" {
    fn _pthread_cleanup_push(
        buffer: *mut CleanupBuffer,
        handler: unsafe extern "C" fn(*mut c_void),
        argument: *mut c_void,
    );
    fn _pthread_cleanup_pop(buffer: *mut CleanupBuffer, runs_handler: c_int);
}

/// A slot, and the process that has posted it. A signal's handler may fork in the middle of a wait.
struct Held(Ticket, i32);

impl Held {
    /// Tells whether the scheduler had acted on it.
    fn free(&self) -> bool {
        self.1 == PID.load(SeqCst) && self.0.free()
    }
}

impl Member {
    fn set_pid(self, pid: i32) {
        self.record.set_pid(self.record.current(), pid);
        self.memory.note_member_change();
    }

    /// Returns `None` if all slots are taken.
    pub(crate) fn fill_slot(self, request: &Request) -> Option<Ticket> {
        self.memory.fill_slot(self.index, own_thread(), request)
    }

    /// Posts a filled slot for as long as `block` runs, and also tells whether the scheduler has acted on
    /// it.
    ///
    /// The thread may leave `block` by being cancelled, or by a `longjmp` from a signal's handler. So
    /// nothing on the way there may need dropping. libc's list of cleanup handlers frees the slot then:
    /// glibc runs it in both cases, and musl in the first.
    pub(crate) fn while_posted<R>(self, ticket: Ticket, block: impl FnOnce() -> R) -> (R, bool) {
        unsafe extern "C" fn clean_up(held: *mut c_void) {
            // SAFETY: it is the `Held` below, whose frame is still there.
            if unsafe { &*held.cast::<Held>() }.free() {
                crate::wake_signal::take_pending();
            }
        }
        let mut held = Held(ticket, PID.load(SeqCst));
        let mut buffer = CleanupBuffer::default();
        // SAFETY: both pointers are to this frame, and the handler is popped before that ends.
        unsafe { _pthread_cleanup_push(&mut buffer, clean_up, (&raw mut held).cast()) };
        self.memory.post(ticket);
        let result = block();
        let has_acted = held.free();
        // SAFETY: it is the last buffer that this thread has pushed.
        unsafe { _pthread_cleanup_pop(&mut buffer, 0) };
        (result, has_acted)
    }

    /// Makes a request, and waits for its answer through any signals. It leaves errno alone, and is no
    /// cancellation point. Returns `None` if the scheduler cannot be reached.
    pub fn ask(self, request: Request) -> Option<Reply> {
        let ticket = self.fill_slot(&request)?;
        let pid = PID.load(SeqCst);
        let rounds = &self.memory.tables.rounds;
        let wait = || {
            let mut silence = 0;
            while silence < DEAD_AFTER && PID.load(SeqCst) == pid {
                let (rounds_before, began) =
                    (rounds.load(SeqCst), clocks::real(libc::CLOCK_MONOTONIC));
                self.memory.doorbell().ring();
                if let Some(reply) = ticket.wait_for_reply(Duration::from_secs(1)) {
                    return Some(reply);
                }
                // A longer wait was one in which we were stopped, and the scheduler may have been too.
                let waited = (clocks::real(libc::CLOCK_MONOTONIC) - began).min(1100 * MILLISECOND);
                silence = if rounds.load(SeqCst) == rounds_before {
                    silence + waited
                } else {
                    0
                };
            }
            if silence >= DEAD_AFTER {
                IS_CUT_OFF.store(true, SeqCst);
                Warning::SchedulerDied.say();
            }
            None
        };
        keeping_errno(|| self.while_posted(ticket, wait).0)
    }
}

/// Makes a request if this process has a record, and so may have something with the scheduler.
pub fn ask(request: Request) -> Option<Reply> {
    existing()?.ask(request)
}

static SINGLE_THREADED: AtomicPtr<AtomicBool> = AtomicPtr::new(std::ptr::null_mut());
on_load!(find_libcs_flag());

fn find_libcs_flag() {
    // SAFETY: the name ends in NUL. `dlerror` takes any failure away, which the host must not find.
    unsafe {
        SINGLE_THREADED.store(
            libc::dlsym(libc::RTLD_DEFAULT, c"__libc_single_threaded".as_ptr()).cast(),
            SeqCst,
        );
        libc::dlerror();
    }
}

/// Whether libc knows that there is only one thread. glibc tells that since 2.32.
pub(crate) fn is_single_threaded() -> bool {
    // SAFETY: it is null or libc's one-byte flag, which is written only while there is one thread.
    unsafe { SINGLE_THREADED.load(SeqCst).as_ref() }.is_some_and(|flag| flag.load(SeqCst))
}
