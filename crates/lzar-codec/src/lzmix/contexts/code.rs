//! Contexts for x86 machine code: the instruction so far, and those before it with and without
//! their operands.

use super::super::hash::{hash, latest};
use super::instruction::{Field, Instruction};
use super::{CONTEXTS, Contexts, GATE_CONTEXTS, View};

#[derive(Default)]
pub(in super::super) struct Code {
    instruction: Instruction,
    /// The hashes of all bytes of the instruction so far, and of the two before it.
    wholes: [u32; 3],
    /// The same without displacements and immediates, for this instruction and the one before it.
    skeletons: [u32; 2],
    /// The opcodes of the last instructions, the latest lowest.
    opcodes: u64,
    /// The last ModRM bytes, the latest lowest.
    registers: u64,
    /// The displacement or immediate so far.
    operand: u32,
    /// The first bytes of the last displacements, the latest lowest.
    displacements: u64,
}

impl Code {
    #[inline(always)]
    fn state(&self) -> u8 {
        let instruction = &self.instruction;
        let detail = if instruction.field == Field::Opcode {
            u8::from(self.wholes[0] != 0) + instruction.map
        } else {
            instruction.remaining & 7
        };
        (instruction.field as u8) << 3 | detail
    }
}

impl Contexts for Code {
    const NUMBER: u32 = 2;

    #[inline(always)]
    fn advance(&mut self, view: View) {
        let byte = view.order(1);
        let field = self.instruction.field;
        self.wholes[0] = hash(self.wholes[0], byte + 1);
        match field {
            Field::Displacement | Field::Immediate => {
                if field == Field::Displacement && self.operand == 0 {
                    self.displacements = self.displacements << 8 | byte;
                }
                self.operand = hash(self.operand, byte + 1);
            }
            _ => self.skeletons[0] = hash(self.skeletons[0], byte + 1),
        }
        if field == Field::ModRm {
            self.registers = self.registers << 8 | byte;
        }
        if self.instruction.advance(byte as u8) {
            self.opcodes = self.opcodes << 8 | u64::from(self.instruction.opcode);
            self.wholes = [0, self.wholes[0], self.wholes[1]];
            self.skeletons = [0, self.skeletons[0]];
            self.operand = 0;
            self.instruction = Instruction::default();
        }
    }

    #[inline(always)]
    fn gate_contexts(&self, view: View) -> [u64; GATE_CONTEXTS] {
        let state = u64::from(self.state());
        [
            view.order(6),
            u64::from(self.wholes[0]) << 32 | u64::from(self.skeletons[1]),
            u64::from(self.skeletons[0]) << 32 | latest(self.opcodes, 3) << 8 | state,
        ]
    }

    #[inline(always)]
    fn contexts(&self, view: View) -> [u64; CONTEXTS] {
        let current = u64::from(self.wholes[0]) << 32;
        let operand = u64::from(self.operand) << 32;
        let state = u64::from(self.state());
        let Instruction { field, opcode, mod_rm, .. } = self.instruction;
        [
            current,
            current | u64::from(self.skeletons[1]),
            current | u64::from(self.wholes[2]),
            view.order(2),
            current | latest(self.opcodes, 3),
            if field == Field::Displacement {
                operand | latest(self.displacements, 2) << 8 | state
            } else {
                current | latest(self.registers, 2) << 8 | state
            },
            if self.operand == 0 { u64::from(mod_rm & 0xC7) << 8 | state } else { operand | state },
            u64::from(opcode) << 8 | state,
        ]
    }

    #[inline(always)]
    fn selectors(&self, _view: View) -> [u8; 2] {
        let opcode = if self.instruction.field == Field::Opcode {
            self.opcodes as u8
        } else {
            self.instruction.opcode
        };
        [self.state(), opcode]
    }
}
