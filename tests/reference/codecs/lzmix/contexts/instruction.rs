//! The parser of x86 instructions that the contexts of code follow.

#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub enum Field {
    #[default]
    Opcode,
    Vex,
    ModRm,
    Sib,
    Displacement,
    Immediate,
}

#[derive(Default)]
pub struct Instruction {
    pub field: Field,
    pub map: u8,
    pub opcode: u8,
    pub mod_rm: u8,
    pub remaining: u8,
    immediate: u8,
    wide: bool,
    narrow: bool,
}

impl Instruction {
    pub fn has_ended(&self) -> bool {
        self.field == Field::Immediate && self.remaining == 0
    }

    pub fn parse(&mut self, byte: u8) {
        match self.field {
            Field::Opcode => match (self.map, byte) {
                (0, 0x26 | 0x2E | 0x36 | 0x3E | 0x64 | 0x65 | 0x67 | 0xF0 | 0xF2 | 0xF3) => {}
                (0, 0x40..=0x4F) => self.wide = byte >= 0x48,
                (0, 0x66) => self.narrow = true,
                (0, 0x0F) => self.map = 1,
                (1, 0x38) => self.map = 2,
                (1, 0x3A) => self.map = 3,
                (0, 0xC5) => (self.field, self.remaining, self.map) = (Field::Vex, 1, 1),
                (0, 0xC4) => (self.field, self.remaining) = (Field::Vex, 2),
                (0, 0x62) => (self.field, self.remaining) = (Field::Vex, 3),
                _ => self.parse_opcode(byte),
            },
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
                if self.map == 0 && matches!(self.opcode, 0xF6 | 0xF7) && byte & 0x30 != 0 {
                    self.immediate = 0;
                }
                if byte < 0xC0 && byte & 7 == 4 {
                    self.field = Field::Sib;
                } else {
                    self.start_displacement(byte);
                }
            }
            Field::Sib => self.start_displacement(byte),
            Field::Displacement => {
                self.remaining -= 1;
                if self.remaining == 0 {
                    self.start_immediate();
                }
            }
            Field::Immediate => self.remaining -= 1,
        }
    }

    fn parse_opcode(&mut self, opcode: u8) {
        let (has_mod_rm, immediate) = match (self.map, opcode) {
            (0, ..=0x3F) if opcode & 7 <= 3 => (true, 0),
            (0, ..=0x3F) if opcode & 7 == 4 => (false, 1),
            (0, ..=0x3F) if opcode & 7 == 5 => (false, 4),
            (0, 0x63 | 0x84..=0x8F | 0xD0..=0xD3 | 0xD8..=0xDF | 0xFE | 0xFF) => (true, 0),
            (0, 0x6B | 0x80 | 0x82 | 0x83 | 0xC0 | 0xC1 | 0xC6 | 0xF6) => (true, 1),
            (0, 0x69 | 0x81 | 0xC7 | 0xF7) => (true, 4),
            (0, 0x6A | 0x70..=0x7F | 0xA8 | 0xB0..=0xB7 | 0xCD | 0xE0..=0xE7 | 0xEB) => (false, 1),
            (0, 0xC2) => (false, 2),
            (0, 0x68 | 0xA0..=0xA3 | 0xA9 | 0xB8..=0xBF | 0xE8 | 0xE9) => (false, 4),
            (0, _) => (false, 0),
            (1, 0x05..=0x0B | 0x30..=0x37 | 0x77 | 0xA0..=0xA2 | 0xC8..=0xCF) => (false, 0),
            (1, 0x80..=0x8F) => (false, 4),
            (1, 0x70..=0x73 | 0xA4 | 0xAC | 0xBA | 0xC2 | 0xC4..=0xC6) => (true, 1),
            (3, _) => (true, 1),
            _ => (true, 0),
        };
        self.opcode = opcode;
        self.immediate = match (immediate, self.map, opcode) {
            (4, 0, 0xB8..=0xBF) if self.wide => 8,
            (4, _, _) if self.narrow && !self.wide => 2,
            _ => immediate,
        };
        if has_mod_rm {
            self.field = Field::ModRm;
        } else {
            self.start_immediate();
        }
    }

    fn start_displacement(&mut self, byte: u8) {
        match (self.mod_rm >> 6, byte & 7) {
            (1, _) => (self.field, self.remaining) = (Field::Displacement, 1),
            (2, _) | (0, 5) => (self.field, self.remaining) = (Field::Displacement, 4),
            _ => self.start_immediate(),
        }
    }

    fn start_immediate(&mut self) {
        (self.field, self.remaining) = (Field::Immediate, self.immediate);
    }
}
