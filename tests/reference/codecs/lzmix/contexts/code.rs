//! The contexts of x86 code.

use super::Values;
use super::instruction::{Field, Instruction};
use crate::codecs::lzmix::notation::{hash, latest, push};
use crate::codecs::output::Output;

#[derive(Default)]
pub struct Code {
    whole: u64,
    whole1: u64,
    whole2: u64,
    skeleton: u64,
    skeleton1: u64,
    operand: u64,
    opcodes: u64,
    registers: u64,
    displacements: u64,
    instruction: Instruction,
}

impl Code {
    pub fn update(&mut self, byte: u8) {
        let (field, value) = (self.instruction.field, u64::from(byte));
        self.whole = hash(self.whole, value + 1);
        if field == Field::Displacement && self.operand == 0 {
            push(&mut self.displacements, value);
        }
        if field >= Field::Displacement {
            self.operand = hash(self.operand, value + 1);
        } else {
            self.skeleton = hash(self.skeleton, value + 1);
        }
        if field == Field::ModRm {
            push(&mut self.registers, value);
        }
        self.instruction.parse(byte);
        if self.instruction.has_ended() {
            push(&mut self.opcodes, self.instruction.opcode.into());
            (self.whole2, self.whole1, self.skeleton1) = (self.whole1, self.whole, self.skeleton);
            (self.whole, self.skeleton, self.operand) = (0, 0, 0);
            self.instruction = Instruction::default();
        }
    }

    pub fn values(&self, block: &Output) -> Values {
        let Instruction { field, map, opcode, mod_rm, remaining, .. } = self.instruction;
        let (whole, operand, opcode) = (self.whole << 32, self.operand << 32, u64::from(opcode));
        let state = u64::from(match field {
            Field::Opcode => u8::from(whole != 0) + map,
            _ => 8 * field as u8 + remaining % 8,
        });
        Values {
            contexts: [
                whole,
                whole + self.skeleton1,
                whole + self.whole2,
                block.order(2),
                whole + latest(self.opcodes, 3),
                match field {
                    Field::Displacement => operand + (latest(self.displacements, 2) << 8) + state,
                    _ => whole + (latest(self.registers, 2) << 8) + state,
                },
                if operand == 0 {
                    (u64::from(mod_rm & 0xC7) << 8) + state
                } else {
                    operand + state
                },
                (opcode << 8) + state,
            ],
            gate_contexts: [
                block.order(6),
                whole + self.skeleton1,
                (self.skeleton << 32) + (latest(self.opcodes, 3) << 8) + state,
            ],
            selectors: [
                state,
                if field == Field::Opcode { latest(self.opcodes, 1) } else { opcode },
            ],
        }
    }
}
