//! The part of a probe that says who is calling, once for each process.

use crate::bpf::asm::{
    At, Helper::*, Operand, Operand::DoubleWord, Operation::*, Program, Reg::*, Test::*,
};
use crate::layout::Members;
use crate::message::{
    ANCESTORS, Ancestor, COMMAND_SIZE, Introduction, NAME_SIZE, PATH_STEPS, PathNames,
    STACK_OF_A_CALL,
};
use std::mem::offset_of;

/// When one of these changes, the process is introduced again.
#[repr(C)]
pub struct Key {
    pid_and_tid: u64,
    start_time: u64,
    exe_file: u64,
    parent: u64,
    cgroups: u64,
}

/// Our variables lie on the probe's stack, below those of the part that reports the call.
const KEY: At = At(Frame, -((STACK_OF_A_CALL + size_of::<Key>()) as i32));
/// The address of the process's `struct mm_struct`.
const MM: At = At(Frame, KEY.1 - size_of::<u64>() as i32);

/// Says who is calling, unless that is known. It uses R7 to R9. If the ring is full, the next call
/// tries again.
pub fn introduce(p: &mut Program, at: &Members, known: Operand, ring: Operand) {
    let key = |offset| KEY.plus(offset);
    p.call(GetCurrentPidTgid, &[]);
    p.store(key(offset_of!(Key, pid_and_tid)), R0);
    p.call(GetCurrentTask, &[]);
    p.set(R8, R0);
    p.copy(
        key(offset_of!(Key, start_time)),
        8,
        At(R8, at.task_start_time),
    );
    p.copy(key(offset_of!(Key, parent)), 8, At(R8, at.task_parent));
    p.copy(key(offset_of!(Key, cgroups)), 8, At(R8, at.task_cgroups));
    p.copy(MM, 8, At(R8, at.task_mm));
    p.set(R8, DoubleWord(MM));
    p.copy(key(offset_of!(Key, exe_file)), 8, At(R8, at.mm_exe_file));

    let done = p.label();
    p.call(MapLookupElem, &[known, KEY.into()]);
    p.jump_if(R0, Differs, 0, done);
    p.call(
        RingbufReserve,
        &[ring, size_of::<Introduction>().into(), 0.into()],
    );
    p.jump_if(R0, Equal, 0, done);
    p.set(R7, R0);
    let field = |offset| At(R7, 0).plus(offset);
    p.store(
        field(offset_of!(Introduction, pid_and_tid)),
        DoubleWord(key(offset_of!(Key, pid_and_tid))),
    );

    let login_uid = field(offset_of!(Introduction, login_uid));
    p.store(login_uid, -1);
    if let Some(member) = at.task_login_uid {
        p.call(GetCurrentTask, &[]);
        p.set(R8, R0);
        p.copy(login_uid, 4, At(R8, member));
    }
    p.set(R8, DoubleWord(MM));
    command_line(p, at, At(R7, 0));

    p.set(R8, DoubleWord(key(offset_of!(Key, parent))));
    for index in 0..ANCESTORS {
        let ancestor = field(offset_of!(Introduction, ancestors) + index * size_of::<Ancestor>());
        p.follow(R8, R8, at.task_leader);
        p.copy(
            ancestor.plus(offset_of!(Ancestor, pid)),
            4,
            At(R8, at.task_tgid),
        );
        p.copy(
            ancestor.plus(offset_of!(Ancestor, name)),
            16,
            At(R8, at.task_name),
        );
        p.follow(R8, R8, at.task_parent);
    }

    p.set(R8, DoubleWord(key(offset_of!(Key, exe_file))));
    file_path(p, at, field(offset_of!(Introduction, exe)));
    p.set(R8, DoubleWord(key(offset_of!(Key, cgroups))));
    cgroup_path(p, at, field(offset_of!(Introduction, cgroup)));

    p.call(RingbufSubmit, &[R7.into(), 0.into()]);
    p.call(MapUpdateElem, &[known, KEY.into(), MM.into(), 0.into()]);
    p.place(done);
}

/// Copies the start of the command line from the `struct mm_struct` in R8. It reads no further than
/// the last word, since the environment follows that.
fn command_line(p: &mut Program, at: &Members, introduction: At) {
    let start = R8;
    let size = R9;
    p.follow(size, R8, at.mm_arguments_end);
    p.follow(start, R8, at.mm_arguments);
    p.apply(size, Subtract, start);
    p.when(size, Above, COMMAND_SIZE, |p| p.set(size, COMMAND_SIZE));
    p.store(
        introduction.plus(offset_of!(Introduction, command_size)),
        size,
    );
    let words = introduction.plus(offset_of!(Introduction, command_line));
    p.call(ProbeReadUser, &[words.into(), size.into(), start.into()]);
}

/// Empties `path`, and gives the place of each name in it.
fn clear(p: &mut Program, path: At) -> [At; PATH_STEPS] {
    let names =
        std::array::from_fn(|step| path.plus(offset_of!(PathNames, names) + step * NAME_SIZE));
    p.store(path.plus(offset_of!(PathNames, is_whole)), 0);
    names.iter().for_each(|name| p.store(*name, 0));
    names
}

/// Copies the path of the `struct file` in R8.
fn file_path(p: &mut Program, at: &Members, path: At) {
    let dentry = R8;
    let mount = R9;
    p.follow(mount, R8, at.file_vfsmount);
    p.apply(mount, Add, -at.mount_vfsmount);
    p.follow(dentry, R8, at.file_dentry);
    let at_root = p.label();
    let done = p.label();
    for name in clear(p, path) {
        let next_step = p.label();
        p.follow(R0, mount, at.mount_root);
        p.when(R0, Equal, dentry, |p| {
            p.follow(dentry, mount, at.mount_point);
            p.follow(R0, mount, at.mount_parent);
            p.jump_if(R0, Equal, mount, at_root);
            p.set(mount, R0);
            p.jump(next_step);
        });
        p.follow(R0, dentry, at.dentry_name);
        p.call(
            ProbeReadKernelStr,
            &[name.into(), NAME_SIZE.into(), R0.into()],
        );
        p.follow(R0, dentry, at.dentry_parent);
        // A file that is in no directory, such as a memfd.
        p.jump_if(R0, Equal, dentry, at_root);
        p.set(dentry, R0);
        p.place(next_step);
    }
    p.jump(done);
    p.place(at_root);
    p.store(path.plus(offset_of!(PathNames, is_whole)), 1);
    p.place(done);
}

/// Copies the cgroup's path from the `struct css_set` in R8.
fn cgroup_path(p: &mut Program, at: &Members, path: At) {
    let node = R8;
    p.follow(node, R8, at.cgroups_unified);
    p.follow(node, node, at.cgroup_node);
    let done = p.label();
    for name in clear(p, path) {
        p.follow(R0, node, at.node_name);
        p.call(
            ProbeReadKernelStr,
            &[name.into(), NAME_SIZE.into(), R0.into()],
        );
        p.follow(node, node, at.node_parent);
        p.when(node, Equal, 0, |p| {
            p.store(path.plus(offset_of!(PathNames, is_whole)), 1);
            p.jump(done);
        });
    }
    p.place(done);
}
