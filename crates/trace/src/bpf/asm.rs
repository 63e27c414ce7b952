//! A small builder for BPF programs, so that they can be written and read as programs.

use std::os::fd::{AsFd, AsRawFd};

/// R1 to R5 are a helper's arguments and R0 its result; only R6 to R9 survive a call.
#[derive(Clone, Copy)]
pub enum Reg {
    R0,
    R1,
    R2,
    R3,
    R4,
    R6 = 6,
    R7,
    R8,
    R9,
    /// The top of the 512 bytes of stack.
    Frame,
}

/// The memory at a register plus an offset.
#[derive(Clone, Copy)]
pub struct At(pub Reg, pub i32);

impl At {
    pub fn plus(self, bytes: usize) -> Self {
        Self(self.0, self.1 + bytes as i32)
    }
}

#[derive(Clone, Copy)]
pub enum Operand {
    Number(i32),
    In(Reg),
    AddressOf(At),
    /// The eight bytes there.
    DoubleWord(At),
    /// The four bytes there.
    Word(At),
    Map(i32),
    /// The address of the one value of an array map.
    Contents(i32),
}

impl Operand {
    pub fn map(map: impl AsFd) -> Self {
        Self::Map(map.as_fd().as_raw_fd())
    }

    pub fn contents(map: impl AsFd) -> Self {
        Self::Contents(map.as_fd().as_raw_fd())
    }
}

impl From<i32> for Operand {
    fn from(number: i32) -> Self {
        Self::Number(number)
    }
}

impl From<usize> for Operand {
    fn from(size: usize) -> Self {
        Self::Number(size as i32)
    }
}

impl From<Reg> for Operand {
    fn from(register: Reg) -> Self {
        Self::In(register)
    }
}

impl From<At> for Operand {
    fn from(place: At) -> Self {
        Self::AddressOf(place)
    }
}

/// The kernel's helper functions, by their names without `bpf_`.
#[derive(Clone, Copy)]
pub enum Helper {
    MapLookupElem = 1,
    MapUpdateElem = 2,
    MapDeleteElem = 3,
    GetCurrentPidTgid = 14,
    GetCurrentUidGid = 15,
    GetCurrentComm = 16,
    GetCurrentTask = 35,
    ProbeReadUser = 112,
    ProbeReadKernel = 113,
    ProbeReadKernelStr = 115,
    KtimeGetBootNs = 125,
    RingbufReserve = 131,
    RingbufSubmit = 132,
}

#[derive(Clone, Copy)]
pub enum Operation {
    Add = 0x00,
    Subtract = 0x10,
    Or = 0x40,
    And = 0x50,
    ShiftLeft = 0x60,
    Xor = 0xa0,
}

#[derive(Clone, Copy)]
pub enum Test {
    Equal = 0x10,
    /// Without a sign.
    Above = 0x20,
    AtMost = 0xb0,
    Differs = 0x50,
}

/// A place to jump forward to.
#[derive(Clone, Copy)]
pub struct Label(usize);

/// The kernel's `struct bpf_insn`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Instruction {
    code: u8,
    registers: u8,
    offset: i16,
    number: i32,
}

// An instruction's code is a class, with a mode and a size or with an operation and a source.
const BPF_LD: u8 = 0x00;
const BPF_LDX: u8 = 0x01;
const BPF_STX: u8 = 0x03;
const BPF_JMP: u8 = 0x05;
const BPF_ALU64: u8 = 0x07;
const BPF_IMM: u8 = 0x00;
const BPF_MEM: u8 = 0x60;
const BPF_ATOMIC: u8 = 0xc0;
const BPF_W: u8 = 0x00;
const BPF_DW: u8 = 0x18;
const BPF_MOV: u8 = 0xb0;
const BPF_CALL: u8 = 0x80;
const BPF_EXIT: u8 = 0x90;
const BPF_X: u8 = 0x08;

const BPF_PSEUDO_MAP_FD: u8 = 1;
const BPF_PSEUDO_MAP_VALUE: u8 = 2;

#[derive(Default)]
pub struct Program {
    instructions: Vec<Instruction>,
    /// For each label, the jumps that wait for its place.
    jumps: Vec<Vec<usize>>,
}

impl Program {
    fn emit(&mut self, code: u8, to: Reg, from: u8, offset: i32, number: i32) {
        self.instructions.push(Instruction {
            code,
            registers: from << 4 | to as u8,
            offset: offset as i16,
            number,
        });
    }

    /// An instruction whose second operand is a number or a register. R4 holds any other value.
    fn emit_with(&mut self, code: u8, to: Reg, value: Operand) {
        match value {
            Operand::Number(number) => self.emit(code, to, 0, 0, number),
            other => {
                let from = self.in_register(other);
                self.emit(code | BPF_X, to, from as u8, 0, 0);
            }
        }
    }

    fn in_register(&mut self, value: Operand) -> Reg {
        if let Operand::In(register) = value {
            return register;
        }
        self.set(Reg::R4, value);
        Reg::R4
    }

    pub fn set(&mut self, to: Reg, value: impl Into<Operand>) {
        match value.into() {
            plain @ (Operand::Number(_) | Operand::In(_)) => {
                self.emit_with(BPF_ALU64 | BPF_MOV, to, plain)
            }
            Operand::AddressOf(At(base, offset)) => {
                self.set(to, base);
                self.apply(to, Operation::Add, offset);
            }
            Operand::DoubleWord(At(base, offset)) => {
                self.emit(BPF_LDX | BPF_MEM | BPF_DW, to, base as u8, offset, 0)
            }
            Operand::Word(At(base, offset)) => {
                self.emit(BPF_LDX | BPF_MEM | BPF_W, to, base as u8, offset, 0)
            }
            Operand::Map(fd) => self.load_wide(to, BPF_PSEUDO_MAP_FD, fd),
            Operand::Contents(fd) => self.load_wide(to, BPF_PSEUDO_MAP_VALUE, fd),
        }
    }

    fn load_wide(&mut self, to: Reg, meaning: u8, fd: i32) {
        self.emit(BPF_LD | BPF_IMM | BPF_DW, to, meaning, 0, fd);
        self.emit(0, Reg::R0, 0, 0, 0);
    }

    pub fn apply(&mut self, to: Reg, operation: Operation, value: impl Into<Operand>) {
        self.emit_with(BPF_ALU64 | operation as u8, to, value.into());
    }

    /// Stores eight bytes.
    pub fn store(&mut self, At(base, offset): At, value: impl Into<Operand>) {
        let from = self.in_register(value.into());
        self.emit(BPF_STX | BPF_MEM | BPF_DW, base, from as u8, offset, 0);
    }

    /// Adds one, also while other processors do.
    pub fn count(&mut self, At(base, offset): At) {
        let one = self.in_register(Operand::Number(1));
        self.emit(BPF_STX | BPF_ATOMIC | BPF_DW, base, one as u8, offset, 0);
    }

    /// The result is in R0. No argument may be read from R1 to R4.
    pub fn call(&mut self, helper: Helper, arguments: &[Operand]) {
        for (register, argument) in [Reg::R1, Reg::R2, Reg::R3, Reg::R4]
            .into_iter()
            .zip(arguments)
        {
            self.set(register, *argument);
        }
        self.emit(BPF_JMP | BPF_CALL, Reg::R0, 0, 0, helper as i32);
    }

    /// Copies from the kernel's memory, or zeros from a bad address.
    pub fn copy(&mut self, to: At, size: usize, address: impl Into<Operand>) {
        self.call(
            Helper::ProbeReadKernel,
            &[to.into(), size.into(), address.into()],
        );
    }

    /// `to = *(from + offset)`, for a pointer in a struct of the kernel's.
    pub fn follow(&mut self, to: Reg, from: Reg, offset: i32) {
        const SCRATCH: At = At(Reg::Frame, -512);
        self.copy(SCRATCH, 8, At(from, offset));
        self.set(to, Operand::DoubleWord(SCRATCH));
    }

    pub fn label(&mut self) -> Label {
        self.jumps.push(Vec::new());
        Label(self.jumps.len() - 1)
    }

    pub fn jump_if(&mut self, register: Reg, test: Test, value: impl Into<Operand>, to: Label) {
        self.emit_with(BPF_JMP | test as u8, register, value.into());
        self.jumps[to.0].push(self.instructions.len() - 1);
    }

    pub fn jump(&mut self, to: Label) {
        self.emit(BPF_JMP, Reg::R0, 0, 0, 0);
        self.jumps[to.0].push(self.instructions.len() - 1);
    }

    /// Makes the jumps to `label` land here.
    pub fn place(&mut self, label: Label) {
        for jump in std::mem::take(&mut self.jumps[label.0]) {
            self.instructions[jump].offset = (self.instructions.len() - jump - 1) as i16;
        }
    }

    /// Runs `body` only if the test holds.
    pub fn when(
        &mut self,
        register: Reg,
        test: Test,
        value: impl Into<Operand>,
        body: impl FnOnce(&mut Self),
    ) {
        let opposite = match test {
            Test::Equal => Test::Differs,
            Test::Differs => Test::Equal,
            Test::Above => Test::AtMost,
            Test::AtMost => Test::Above,
        };
        let after = self.label();
        self.jump_if(register, opposite, value, after);
        body(self);
        self.place(after);
    }

    pub fn leave(&mut self) {
        self.set(Reg::R0, 0);
        self.emit(BPF_JMP | BPF_EXIT, Reg::R0, 0, 0, 0);
    }

    pub fn leave_if(&mut self, register: Reg, test: Test, value: impl Into<Operand>) {
        self.when(register, test, value, Self::leave);
    }

    pub fn finish(mut self) -> Vec<Instruction> {
        self.leave();
        self.instructions
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected codes are those of RFC 9669.
    #[test]
    fn a_condition_jumps_over_its_body() {
        let mut program = Program::default();
        program.leave_if(Reg::R6, Test::Equal, 7);
        program.store(At(Reg::Frame, -8), Reg::R6);
        let fields: Vec<_> = program
            .finish()
            .iter()
            .map(|it| (it.code, it.registers, it.offset, it.number))
            .collect();
        let leave = [(0xb7, 0, 0, 0), (0x95, 0, 0, 0)];
        assert_eq!(
            fields,
            [
                &[(0x55, 0x06, 2, 7)][..],
                &leave,
                &[(0x7b, 0x6a, -8, 0)],
                &leave
            ]
            .concat()
        );
    }
}
