//! Makes the relative addresses in x86 code absolute, so that references to one target repeat.
//!
//! Opcodes are recognised by their bytes alone. The scan never looks for one inside an operand
//! that it may have changed, so it takes the same steps in both directions.

use std::hint::select_unpredictable;

use super::direction::Direction;
use crate::lzsplit::cpu::{Cpu, dispatch};

const CALL: u8 = 0xe8;
const JUMP: u8 = 0xe9;
/// An operand that is no signed number of this many bits is taken for something else.
const ADDRESS_BITS: u32 = 28;
/// An opcode counts only if this many bytes, itself included, are left.
const LONGEST: usize = 6;
/// The bytes whose opcodes are listed before any is converted.
const STRETCH: usize = 2048;

/// Calls are always converted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct X86 {
    /// RIP-relative `lea` and `mov`, which in 32-bit code are absolute already.
    pub(super) data_references: bool,
    /// Jumps with 32-bit operands.
    pub(super) jumps: bool,
}

impl X86 {
    #[inline(always)]
    pub(super) fn is_opcode(self, first: u8, second: u8) -> bool {
        let moves = (first == 0x8d) | (first | 2 == 0x8b);
        let jumps = (first == JUMP) | (first == 0x0f) & (second & 0xf0 == 0x80);
        (first == CALL)
            | self.data_references & moves & (second & 0xc7 == 0x05)
            | self.jumps & jumps
    }

    pub(super) fn run(self, data: &mut [u8], position: usize, direction: Direction) {
        dispatch(
            #[inline(always)]
            |cpu| {
                let limit = (data.len() + 1).saturating_sub(LONGEST);
                let mut opcodes = [0; STRETCH + 8];
                let mut next = 0;
                for start in (0..limit).step_by(STRETCH) {
                    let length = STRETCH.min(limit - start);
                    let count = self.list_opcodes(cpu, &data[start..=start + length], &mut opcodes);
                    for &opcode in &opcodes[..count] {
                        let opcode = start + usize::from(opcode);
                        if opcode >= next {
                            next = convert(data, opcode, position, direction);
                        }
                    }
                }
            },
        );
    }

    /// Lists where an opcode starts in all but the last byte of `data`.
    #[inline(always)]
    fn list_opcodes(self, cpu: Cpu, data: &[u8], opcodes: &mut [u16; STRETCH + 8]) -> usize {
        let mut marks = [0; STRETCH];
        for (mark, (&first, &second)) in marks.iter_mut().zip(data.iter().zip(&data[1..])) {
            *mark = u8::from(self.is_opcode(first, second)).wrapping_neg();
        }
        let mut count = 0;
        for (index, halves) in marks.as_chunks::<32>().0.as_chunks::<2>().0.iter().enumerate() {
            let mut mask = u64::from(cpu.equal_bytes(&halves[0], &[255; 32]))
                | u64::from(cpu.equal_bytes(&halves[1], &[255; 32])) << 32;
            let end = count + mask.count_ones() as usize;
            // Writing several at a time, wanted or not, makes the number of rounds predictable.
            loop {
                for opcode in &mut opcodes[count..count + 6] {
                    *opcode = (64 * index) as u16 + mask.trailing_zeros() as u16;
                    mask &= mask.wrapping_sub(1);
                }
                count += 6;
                if mask == 0 {
                    break;
                }
            }
            count = end;
        }
        count
    }
}

/// Converts the operand of the opcode at `opcode`, and returns where the scan goes on.
#[inline(always)]
fn convert(data: &mut [u8], opcode: usize, position: usize, direction: Direction) -> usize {
    let start = opcode + 1 + usize::from(data[opcode] | 1 != JUMP);
    let operand = &mut data[start..start + 4].as_chunks_mut().0[0];
    let narrow = |value: u32| ((value << (32 - ADDRESS_BITS)) as i32 >> (32 - ADDRESS_BITS)) as u32;
    let value = u32::from_le_bytes(*operand);
    let is_address = narrow(value) == value;
    let moved = narrow(value.wrapping_add(direction.shift(position + start + 4)));
    *operand = select_unpredictable(is_address, moved, value).to_le_bytes();
    // The last byte alone rules an operand out, and an opcode that starts there leaves it alone.
    start + 3 + usize::from(is_address)
}
