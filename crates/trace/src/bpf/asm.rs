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
    /// Its first four bytes.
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

#[derive(Clone, Copy)]
pub enum Helper {
    MapLookup = 1,
    MapUpdate = 2,
    MapDelete = 3,
    PidAndTid = 14,
    GidAndUid = 15,
    ThreadName = 16,
    CurrentTask = 35,
    ReadKernel = 113,
    ReadUserString = 114,
    ReadKernelString = 115,
    BootTime = 125,
    RingReserve = 131,
    RingSubmit = 132,
}

#[derive(Clone, Copy)]
pub enum Operation {
    Add = 0x00,
    Or = 0x40,
    And = 0x50,
    ShiftLeft = 0x60,
    Xor = 0xa0,
}

#[derive(Clone, Copy)]
pub enum Test {
    Equal = 0x10,
    Differs = 0x50,
}

/// A place to jump forward to.
#[derive(Clone, Copy)]
pub struct Label(usize);

/// As the kernel takes it.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Instruction {
    code: u8,
    registers: u8,
    offset: i16,
    number: i32,
}

const LOAD: u8 = 0x61;
const STORE: u8 = 0x63;
const ATOMIC_ADD: u8 = 0xc3;
const EIGHT_BYTES: u8 = 0x18;
const LOAD_WIDE: u8 = 0x18;
const ARITHMETIC: u8 = 0x07;
const MOVE: u8 = 0xb0;
const FROM_REGISTER: u8 = 0x08;
const JUMP: u8 = 0x05;
const CALL: u8 = 0x85;
const EXIT: u8 = 0x95;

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
                self.emit(code | FROM_REGISTER, to, from as u8, 0, 0);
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
            plain @ (Operand::Number(_) | Operand::In(_)) => self.emit_with(ARITHMETIC | MOVE, to, plain),
            Operand::AddressOf(At(base, offset)) => {
                self.set(to, base);
                self.apply(to, Operation::Add, offset);
            }
            Operand::DoubleWord(At(base, offset)) => self.emit(LOAD | EIGHT_BYTES, to, base as u8, offset, 0),
            Operand::Word(At(base, offset)) => self.emit(LOAD, to, base as u8, offset, 0),
            Operand::Map(fd) => self.load_wide(to, 1, fd),
            Operand::Contents(fd) => self.load_wide(to, 2, fd),
        }
    }

    fn load_wide(&mut self, to: Reg, meaning: u8, fd: i32) {
        self.emit(LOAD_WIDE, to, meaning, 0, fd);
        self.emit(0, Reg::R0, 0, 0, 0);
    }

    pub fn apply(&mut self, to: Reg, operation: Operation, value: impl Into<Operand>) {
        self.emit_with(ARITHMETIC | operation as u8, to, value.into());
    }

    /// Eight bytes.
    pub fn store(&mut self, At(base, offset): At, value: impl Into<Operand>) {
        let from = self.in_register(value.into());
        self.emit(STORE | EIGHT_BYTES, base, from as u8, offset, 0);
    }

    /// Adds one, also while other processors do.
    pub fn count(&mut self, At(base, offset): At) {
        let one = self.in_register(Operand::Number(1));
        self.emit(ATOMIC_ADD | EIGHT_BYTES, base, one as u8, offset, 0);
    }

    /// The result is in R0. No argument may be read from R1 to R4.
    pub fn call(&mut self, helper: Helper, arguments: &[Operand]) {
        for (register, argument) in [Reg::R1, Reg::R2, Reg::R3, Reg::R4].into_iter().zip(arguments) {
            self.set(register, *argument);
        }
        self.emit(CALL, Reg::R0, 0, 0, helper as i32);
    }

    /// Copies from the kernel's memory, or zeros from a bad address.
    pub fn copy(&mut self, to: At, size: usize, address: impl Into<Operand>) {
        self.call(Helper::ReadKernel, &[to.into(), size.into(), address.into()]);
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
        self.emit_with(JUMP | test as u8, register, value.into());
        self.jumps[to.0].push(self.instructions.len() - 1);
    }

    pub fn jump(&mut self, to: Label) {
        self.emit(JUMP, Reg::R0, 0, 0, 0);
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
        };
        let after = self.label();
        self.jump_if(register, opposite, value, after);
        body(self);
        self.place(after);
    }

    pub fn leave(&mut self) {
        self.set(Reg::R0, 0);
        self.emit(EXIT, Reg::R0, 0, 0, 0);
    }

    pub fn leave_if(&mut self, register: Reg, test: Test, value: impl Into<Operand>) {
        self.when(register, test, value, Self::leave);
    }

    pub fn finish(mut self) -> Vec<Instruction> {
        self.leave();
        self.instructions
    }
}
