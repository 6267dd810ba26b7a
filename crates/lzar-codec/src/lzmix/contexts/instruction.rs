//! Follows x86-64 instructions byte by byte, far enough to know what the next byte is for.
//!
//! It need not be right: a wrong length costs compression until the parse falls back into step,
//! which on x86 takes a few instructions.

/// What the next byte of an instruction is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Field {
    #[default]
    Opcode,
    Vex,
    ModRm,
    Sib,
    Displacement,
    Immediate,
}

/// The part of an instruction that has been seen.
#[derive(Clone, Copy, Default)]
pub(super) struct Instruction {
    pub(super) field: Field,
    /// 0 for one-byte opcodes, 1 after `0F`, 2 after `0F 38`, 3 after `0F 3A`.
    pub(super) map: u8,
    pub(super) opcode: u8,
    pub(super) mod_rm: u8,
    /// The bytes left in a VEX prefix, a displacement or an immediate.
    pub(super) remaining: u8,
    immediate: u8,
    wide: bool,
    narrow: bool,
}

impl Instruction {
    /// Takes in a byte, and returns whether it is the instruction's last.
    #[inline(always)]
    pub(super) fn advance(&mut self, byte: u8) -> bool {
        match self.field {
            Field::Opcode => return self.take_opcode(byte),
            Field::Vex => {
                if self.map == 0 {
                    self.map = (byte & 3).max(1);
                }
                self.remaining -= 1;
                if self.remaining == 0 {
                    self.field = Field::Opcode;
                }
            }
            Field::ModRm => {
                self.mod_rm = byte;
                if self.map == 0 && self.opcode & 0xFE == 0xF6 && byte & 0x30 != 0 {
                    self.immediate = 0;
                }
                if byte < 0xC0 && byte & 7 == 4 {
                    self.field = Field::Sib;
                } else {
                    return self.start_displacement(byte);
                }
            }
            Field::Sib => return self.start_displacement(byte),
            Field::Displacement | Field::Immediate => {
                self.remaining -= 1;
                if self.remaining == 0 {
                    return self.field == Field::Immediate || self.start_immediate();
                }
            }
        }
        false
    }

    #[inline(always)]
    fn take_opcode(&mut self, byte: u8) -> bool {
        match (self.map, byte) {
            (0, 0x26 | 0x2E | 0x36 | 0x3E | 0x64 | 0x65 | 0x67 | 0xF0 | 0xF2 | 0xF3) => {}
            (0, 0x40..=0x4F) => self.wide = byte >= 0x48,
            (0, 0x66) => self.narrow = true,
            (0, 0x0F) => self.map = 1,
            (1, 0x38) => self.map = 2,
            (1, 0x3A) => self.map = 3,
            (0, 0xC5) => (self.field, self.remaining, self.map) = (Field::Vex, 1, 1),
            (0, 0xC4) => (self.field, self.remaining) = (Field::Vex, 2),
            (0, 0x62) => (self.field, self.remaining) = (Field::Vex, 3),
            _ => {
                self.opcode = byte;
                let form = FORMS[usize::from(self.map & 3)][usize::from(byte)];
                self.immediate = match form.immediate {
                    4 if self.wide && self.map == 0 && byte & 0xF8 == 0xB8 => 8,
                    4 if self.narrow && !self.wide => 2,
                    length => length,
                };
                if !form.has_mod_rm {
                    return self.start_immediate();
                }
                self.field = Field::ModRm;
            }
        }
        false
    }

    /// `base` is the byte whose low bits name the base register: the SIB byte, or else ModRM.
    #[inline(always)]
    fn start_displacement(&mut self, base: u8) -> bool {
        self.field = Field::Displacement;
        self.remaining = match self.mod_rm >> 6 {
            0 if base & 7 == 5 => 4,
            1 => 1,
            2 => 4,
            _ => return self.start_immediate(),
        };
        false
    }

    #[inline(always)]
    fn start_immediate(&mut self) -> bool {
        self.field = Field::Immediate;
        self.remaining = self.immediate;
        self.remaining == 0
    }
}

#[derive(Clone, Copy)]
struct Form {
    has_mod_rm: bool,
    immediate: u8,
}

static FORMS: [[Form; 256]; 4] = {
    let mut forms = [[form(0, 0); 256]; 4];
    let mut index = 0;
    while index < 4 * 256 {
        forms[index / 256][index % 256] = form(index / 256, index as u8);
        index += 1;
    }
    forms
};

const fn form(map: usize, opcode: u8) -> Form {
    let (has_mod_rm, immediate) = match (map, opcode) {
        (0, 0x00..=0x3F) => match opcode & 7 {
            0..=3 => (true, 0),
            4 => (false, 1),
            5 => (false, 4),
            _ => (false, 0),
        },
        (0, 0x63 | 0x84..=0x8F | 0xD0..=0xD3 | 0xD8..=0xDF | 0xFE | 0xFF) => (true, 0),
        (0, 0x6B | 0x80 | 0x82 | 0x83 | 0xC0 | 0xC1 | 0xC6 | 0xF6) => (true, 1),
        (0, 0x69 | 0x81 | 0xC7 | 0xF7) => (true, 4),
        (0, 0x6A | 0x70..=0x7F | 0xA8 | 0xB0..=0xB7 | 0xCD | 0xE0..=0xE7 | 0xEB) => (false, 1),
        (0, 0xC2) => (false, 2),
        (0, 0x68 | 0xA0..=0xA3 | 0xA9 | 0xB8..=0xBF | 0xE8 | 0xE9) => (false, 4),
        (0, _) | (1, 0x05..=0x0B | 0x30..=0x37 | 0x77 | 0xA0..=0xA2 | 0xC8..=0xCF) => (false, 0),
        (1, 0x80..=0x8F) => (false, 4),
        (1, 0x70..=0x73 | 0xA4 | 0xAC | 0xBA | 0xC2 | 0xC4..=0xC6) | (3, _) => (true, 1),
        _ => (true, 0),
    };
    Form { has_mod_rm, immediate }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn instructions_end_where_the_processor_ends_them() {
        let instructions: [&[u8]; 13] = [
            &[0xC3],
            &[0x48, 0x89, 0xE5],
            &[0x48, 0x8B, 0x44, 0x24, 8],
            &[0x8B, 0x04, 0xC5, 1, 2, 3, 4],
            &[0x48, 0xC7, 0x05, 1, 2, 3, 4, 5, 6, 7, 8],
            &[0x48, 0xB8, 1, 2, 3, 4, 5, 6, 7, 8],
            &[0x66, 0x3D, 1, 2],
            &[0xF7, 0xC1, 1, 2, 3, 4],
            &[0xF7, 0xD8],
            &[0x0F, 0x85, 1, 2, 3, 4],
            &[0x66, 0x0F, 0x3A, 0x0F, 0xC1, 8],
            &[0xC5, 0xF8, 0x77],
            &[0xC4, 0xE3, 0x7D, 0x39, 0xC1, 1],
        ];
        for bytes in instructions {
            let mut instruction = Instruction::default();
            let end = bytes.iter().position(|&byte| instruction.advance(byte));
            assert_eq!(end, Some(bytes.len() - 1), "{bytes:02X?}");
        }
    }
}
