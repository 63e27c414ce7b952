//! The two programs for each hook. One reports the request at its entry; the other adds the result
//! at its return.
//!
//! The kernel watches the returns of only a few calls at a time, reads among them. So a return can
//! be missed.

use crate::bpf::asm::Operand::{DoubleWord, Word};
use crate::bpf::asm::{
    At, Helper::*, Instruction, Operand, Operation::*, Program, Reg, Reg::*, Test::*,
};
use crate::hooks::{Hook, TIMEX_SIZE};
use crate::identity_probe;
use crate::layout::{Members, Registers};
use crate::message::{CallStart, KEY_SIZE, ProbedCall, STACK_OF_A_CALL};
use std::mem::offset_of;

/// The places in the map of counters: calls that found no room, then how often each program has
/// run.
pub const LOST: usize = 0;
pub const COUNTERS: usize = 1 + 2 * Hook::ALL.len();

pub fn runs_of(hook: Hook, at_return: bool) -> usize {
    1 + 2 * hook as usize + usize::from(at_return)
}

const KEY: At = At(Frame, -(KEY_SIZE as i32));
const ENTRY: At = At(Frame, -(STACK_OF_A_CALL as i32));
const REQUEST: At = At(Frame, ENTRY.1 + offset_of!(CallStart, request) as i32);
const REGISTERS: Reg = R6;

pub struct Probes<'a> {
    pub registers: Registers,
    pub members: Option<&'a Members>,
    pub counters: Operand,
    pub entries: Operand,
    pub known_processes: Operand,
    pub ring: Operand,
}

impl Probes<'_> {
    fn begin(&self, hook: Hook, at_return: bool) -> Program {
        let mut p = Program::default();
        p.set(REGISTERS, R1);
        self.count(&mut p, runs_of(hook, at_return));
        p
    }

    fn count(&self, p: &mut Program, counter: usize) {
        p.set(R1, self.counters);
        p.count(At(R1, 0).plus(8 * counter));
    }

    fn argument(&self, index: usize) -> Operand {
        DoubleWord(At(REGISTERS, self.registers.arguments[index]))
    }

    fn make_key(&self, p: &mut Program, hook: Hook) {
        p.call(GetCurrentPidTgid, &[]);
        p.store(KEY, R0);
        p.store(KEY.plus(8), hook as i32);
    }

    pub fn at_entry(&self, hook: Hook) -> Vec<Instruction> {
        let mut p = self.begin(hook, false);
        self.leave_unless_a_write(&mut p, hook);
        let size: usize = hook.pointers().iter().map(|pointer| pointer.size).sum();
        for unused in (size..TIMEX_SIZE).step_by(8) {
            p.store(REQUEST.plus(unused), 0);
        }
        let mut place = REQUEST;
        for pointer in hook.pointers() {
            p.copy(place, pointer.size, self.argument(pointer.argument));
            place = place.plus(pointer.size);
        }
        for index in 0..2 {
            p.store(
                ENTRY.plus(offset_of!(CallStart, arguments) + 8 * index),
                self.argument(index),
            );
        }
        p.call(KtimeGetBootNs, &[]);
        p.store(ENTRY.plus(offset_of!(CallStart, boottime)), R0);
        self.make_key(&mut p, hook);
        p.call(
            MapUpdateElem,
            &[self.entries, KEY.into(), ENTRY.into(), 0.into()],
        );
        if hook.is_told_at_entry() {
            if let Some(members) = self.members.filter(|_| hook.has_a_caller()) {
                identity_probe::introduce(&mut p, members, self.known_processes, self.ring);
            }
            self.report(&mut p, hook, false);
        }
        p.finish()
    }

    /// Ends the program if R0 is `value`. It drops any entry whose return was missed, lest this
    /// call's pass for it.
    fn forget_and_leave_if(&self, p: &mut Program, hook: Hook, value: i32) {
        p.when(R0, Equal, value, |p| {
            self.make_key(p, hook);
            p.call(MapLookupElem, &[self.entries, KEY.into()]);
            p.leave_if(R0, Equal, 0);
            p.call(MapDeleteElem, &[self.entries, KEY.into()]);
            p.leave();
        });
    }

    fn leave_unless_a_write(&self, p: &mut Program, hook: Hook) {
        if hook.takes_timex() {
            p.copy(REQUEST, 4, self.argument(hook.pointers()[0].argument));
            p.set(R0, Word(REQUEST));
            self.forget_and_leave_if(p, hook, 0);
        }
        match hook {
            Hook::Adjust => {
                let reads_the_slew = libc::ADJ_OFFSET_SS_READ as i32;
                p.apply(R0, And, reads_the_slew | libc::ADJ_SETOFFSET as i32);
                self.forget_and_leave_if(p, hook, reads_the_slew);
            }
            Hook::SetTimeOrZone => {
                p.set(R0, self.argument(0));
                p.apply(R0, Or, self.argument(1));
                self.forget_and_leave_if(p, hook, 0);
            }
            Hook::SetTime => {
                // Within the other function, it is handed the very same pointer.
                self.make_key(p, Hook::SetTimeOrZone);
                p.call(MapLookupElem, &[self.entries, KEY.into()]);
                p.when(R0, Differs, 0, |p| {
                    p.set(
                        R0,
                        DoubleWord(At(R0, offset_of!(CallStart, arguments) as i32)),
                    );
                    p.apply(R0, Xor, self.argument(0));
                    self.forget_and_leave_if(p, hook, 0);
                });
            }
            _ => {}
        }
    }

    pub fn at_return(&self, hook: Hook) -> Vec<Instruction> {
        let mut p = self.begin(hook, true);
        self.make_key(&mut p, hook);
        p.call(MapLookupElem, &[self.entries, KEY.into()]);
        p.leave_if(R0, Equal, 0);
        p.copy(ENTRY, size_of::<CallStart>(), R0);
        p.call(MapDeleteElem, &[self.entries, KEY.into()]);
        if hook == Hook::NewSecond {
            // Almost every second is no leap. Only the low half of the register is the `int`.
            p.set(R0, DoubleWord(At(REGISTERS, self.registers.result)));
            p.apply(R0, ShiftLeft, 32);
            p.leave_if(R0, Equal, 0);
        }
        self.report(&mut p, hook, true);
        p.finish()
    }

    /// Puts the call at `KEY` and `ENTRY` into the ring.
    fn report(&self, p: &mut Program, hook: Hook, at_return: bool) {
        let result = At(REGISTERS, self.registers.result);
        p.call(
            RingbufReserve,
            &[self.ring, size_of::<ProbedCall>().into(), 0.into()],
        );
        p.when(R0, Equal, 0, |p| {
            // A call whose entry was told is not lost. One that is lost must not come back by its
            // return.
            if !at_return || !hook.is_told_at_entry() {
                self.count(p, LOST);
                p.call(MapDeleteElem, &[self.entries, KEY.into()]);
            }
            p.leave();
        });
        p.set(R7, R0);
        let field = |offset| At(R7, 0).plus(offset);
        p.store(field(offset_of!(ProbedCall, hook)), hook as i32);
        p.store(field(offset_of!(ProbedCall, pid_and_tid)), DoubleWord(KEY));
        p.store(field(offset_of!(ProbedCall, result)), DoubleWord(result));
        p.store(
            field(offset_of!(ProbedCall, caller)),
            DoubleWord(At(REGISTERS, self.registers.instruction)),
        );
        p.set(R1, self.counters);
        p.store(
            field(offset_of!(ProbedCall, lost_before)),
            DoubleWord(At(R1, 0).plus(8 * LOST)),
        );
        p.call(GetCurrentUidGid, &[]);
        p.store(field(offset_of!(ProbedCall, gid_and_uid)), R0);
        if at_return {
            p.call(KtimeGetBootNs, &[]);
        } else {
            p.set(R0, 0);
        }
        p.store(field(offset_of!(ProbedCall, returned_at)), R0);
        p.call(
            GetCurrentComm,
            &[field(offset_of!(ProbedCall, thread_name)).into(), 16.into()],
        );
        p.copy(
            field(offset_of!(ProbedCall, entry)),
            size_of::<CallStart>(),
            ENTRY,
        );
        if at_return && hook.takes_timex() {
            p.copy(
                field(offset_of!(ProbedCall, reply)),
                TIMEX_SIZE,
                kept_argument(hook.pointers()[0].argument),
            );
        }
        self.find_device(p, hook, field(offset_of!(ProbedCall, device)));
        p.call(RingbufSubmit, &[R7.into(), 0.into()]);
    }

    fn find_device(&self, p: &mut Program, hook: Hook, device: At) {
        p.store(device, -1);
        let Some(at) = self.members else { return };
        match (hook, at.rtc_number) {
            (Hook::SetRtc | Hook::TrimRtc, Some(number)) => {
                p.set(R8, kept_argument(0));
                p.copy(device, 4, At(R8, number));
            }
            (Hook::AdjustPtp | Hook::SetPtp, _) => {
                // The clock's id is `~fd << 3 | 3`, which makes the place in the table of files
                // `~id & ~7`.
                p.set(R9, kept_argument(0));
                p.apply(R9, Xor, -1);
                p.apply(R9, And, 0x7fff_fff8);
                p.call(GetCurrentTask, &[]);
                p.follow(R8, R0, at.task_files);
                p.follow(R8, R8, at.files_table);
                p.follow(R8, R8, at.table_files);
                p.apply(R8, Add, R9);
                p.follow(R8, R8, 0);
                p.follow(R8, R8, at.file_inode);
                p.copy(device, 4, At(R8, at.inode_device));
            }
            _ => {}
        }
    }
}

fn kept_argument(index: usize) -> Operand {
    DoubleWord(ENTRY.plus(offset_of!(CallStart, arguments) + 8 * index))
}
