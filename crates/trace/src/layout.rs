//! What the probes must know about this kernel.

use crate::bpf::btf::Btf;

/// Where `struct pt_regs` keeps things.
#[derive(Clone, Copy)]
pub struct Registers {
    pub arguments: [i32; 2],
    pub result: i32,
    pub instruction: i32,
    /// Only PCs have a CMOS clock.
    pub is_pc: bool,
}

impl Registers {
    /// `machine` is the kernel's, which may be wider than this program.
    pub fn of(machine: &str) -> Option<Self> {
        // `struct pt_regs` is a row of 64-bit registers, in these orders.
        const X86_64: [&str; 17] = [
            "r15", "r14", "r13", "r12", "bp", "bx", "r11", "r10", "r9", "r8", "ax", "cx", "dx",
            "si", "di", "orig_ax", "ip",
        ];
        const AARCH64_PC: usize = 32;
        let offset = |place: usize| (place * size_of::<u64>()) as i32;
        let x86 = |name| X86_64.iter().position(|it| *it == name).map(offset);
        match machine {
            "x86_64" => Some(Self {
                arguments: [x86("di")?, x86("si")?],
                result: x86("ax")?,
                instruction: x86("ip")?,
                is_pc: true,
            }),
            "aarch64" => Some(Self {
                arguments: [offset(0), offset(1)],
                result: offset(0),
                instruction: offset(AARCH64_PC),
                is_pc: false,
            }),
            _ => None,
        }
    }
}

/// Offsets in the kernel's structs, each named for its struct and its member.
pub struct Members {
    pub task_mm: i32,
    pub task_parent: i32,
    pub task_leader: i32,
    pub task_tgid: i32,
    pub task_name: i32,
    pub task_start_time: i32,
    pub task_cgroups: i32,
    pub task_files: i32,
    pub mm_exe_file: i32,
    pub mm_arguments: i32,
    pub mm_arguments_end: i32,
    pub files_table: i32,
    pub table_files: i32,
    pub file_inode: i32,
    pub file_vfsmount: i32,
    pub file_dentry: i32,
    pub inode_device: i32,
    pub dentry_name: i32,
    pub dentry_parent: i32,
    pub mount_vfsmount: i32,
    pub mount_root: i32,
    pub mount_parent: i32,
    pub mount_point: i32,
    pub cgroups_unified: i32,
    pub cgroup_node: i32,
    pub node_name: i32,
    pub node_parent: i32,
    /// A kernel may be built without RTCs.
    pub rtc_number: Option<i32>,
    /// It may be built without auditing too.
    pub task_login_uid: Option<i32>,
}

impl Members {
    /// Returns `None` on a kernel without BTF.
    pub fn of_this_kernel() -> Option<Self> {
        let btf = Btf::of_this_kernel()?;
        let at = |name, member| btf.offset(name, member);
        Some(Self {
            task_mm: at("task_struct", "mm")?,
            task_parent: at("task_struct", "real_parent")?,
            task_leader: at("task_struct", "group_leader")?,
            task_tgid: at("task_struct", "tgid")?,
            task_name: at("task_struct", "comm")?,
            task_start_time: at("task_struct", "start_time")?,
            task_cgroups: at("task_struct", "cgroups")?,
            task_files: at("task_struct", "files")?,
            mm_exe_file: at("mm_struct", "exe_file")?,
            mm_arguments: at("mm_struct", "arg_start")?,
            mm_arguments_end: at("mm_struct", "arg_end")?,
            files_table: at("files_struct", "fdt")?,
            table_files: at("fdtable", "fd")?,
            file_inode: at("file", "f_inode")?,
            file_vfsmount: at("file", "f_path")? + at("path", "mnt")?,
            file_dentry: at("file", "f_path")? + at("path", "dentry")?,
            inode_device: at("inode", "i_rdev")?,
            dentry_name: at("dentry", "d_name")? + at("qstr", "name")?,
            dentry_parent: at("dentry", "d_parent")?,
            mount_vfsmount: at("mount", "mnt")?,
            mount_root: at("mount", "mnt")? + at("vfsmount", "mnt_root")?,
            mount_parent: at("mount", "mnt_parent")?,
            mount_point: at("mount", "mnt_mountpoint")?,
            cgroups_unified: at("css_set", "dfl_cgrp")?,
            cgroup_node: at("cgroup", "kn")?,
            node_name: at("kernfs_node", "name")?,
            node_parent: at("kernfs_node", "parent").or(at("kernfs_node", "__parent"))?,
            rtc_number: at("rtc_device", "id"),
            task_login_uid: at("task_struct", "loginuid"),
        })
    }
}
