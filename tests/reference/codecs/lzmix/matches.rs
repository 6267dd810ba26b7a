//! The long and the short match.

use super::notation::hash;
use crate::codecs::output::Output;
use crate::refusal::Result;

#[derive(Clone, Copy, Default)]
pub struct Match {
    pub distance: usize,
    pub length: usize,
    misses: u16,
    /// At the position for which [`Matches::now`] returned it.
    pub expected: u8,
}

impl Match {
    pub fn length_class(&self) -> usize {
        match self.length.min(255) {
            length @ ..4 => length,
            length => 2 * (length.ilog2() as usize - 1) + (length >> (length.ilog2() - 1)),
        }
    }

    pub fn class(&self) -> usize {
        self.length_class() + 16 * [0, 1, 4].iter().filter(|&&count| self.ones() > count).count()
    }

    pub fn ones(&self) -> u32 {
        self.misses.count_ones()
    }

    /// Takes the block with the new byte in it.
    fn update(&mut self, block: &Output, candidate: usize, least: usize) {
        let hit = self.distance != 0 && block.back(self.distance + 1) == block.back(1);
        self.length = if hit { self.length + 1 } else { 0 };
        self.misses = self.misses << 1 | u16::from(!hit);
        if candidate != 0 && self.length < least {
            let is_equal = |&back: &usize| block.bytes[candidate - back] == block.back(back);
            let length = (1..=candidate.min(32)).take_while(is_equal).count();
            if length >= least {
                *self = Self { distance: block.position() - candidate, length, ..Self::default() };
            }
        }
    }
}

pub struct Matches {
    pub long: Match,
    short: Match,
    table_bits: u32,
    /// An entry is a position and a check.
    tables: [Vec<(u32, u8)>; 2],
}

impl Matches {
    pub fn new(table_bits: u32) -> Self {
        let tables = [(); 2].map(|()| vec![(0, 0); 1 << table_bits]);
        Self { long: Match::default(), short: Match::default(), table_bits, tables }
    }

    /// The long and the short match, with the bytes that they expect next.
    pub fn now(&self, block: &Output) -> [Match; 2] {
        [self.long, self.short].map(|found| Match {
            expected: if found.distance == 0 { 0 } else { block.back(found.distance) },
            ..found
        })
    }

    /// Puts a byte into the block, and updates the matches with it.
    pub fn append(&mut self, block: &mut Output, byte: u8) -> Result<()> {
        let short_candidate = self.exchange(0, hash(0, block.order(4)), byte, block.position() + 1);
        let long_candidate = self.exchange_long(block, byte);
        block.append(byte)?;
        self.short.update(block, short_candidate, 5);
        self.long.update(block, long_candidate, 21);
        if self.long.ones() > 8 && self.short.length > self.long.length {
            self.long = self.short;
        }
        Ok(())
    }

    /// Takes the block as it is before `byte` is put into it.
    pub fn exchange_long(&mut self, block: &Output, byte: u8) -> usize {
        let number = |newest: usize, oldest| {
            (newest..=oldest)
                .rev()
                .fold(0, |value, distance| value << 8 | u64::from(block.back(distance)))
        };
        let long_hash = hash(hash(hash(0, block.order(8)), number(9, 16)), number(17, 20));
        self.exchange(1, long_hash, byte, block.position() + 1)
    }

    fn exchange(&mut self, table: usize, hash: u64, byte: u8, new_position: usize) -> usize {
        let index =
            (hash >> (32 - self.table_bits)) as usize ^ usize::from((byte ^ (byte >> 4)) & 15);
        let check = (hash as u8 ^ byte) & 15;
        let (position, old_check) =
            std::mem::replace(&mut self.tables[table][index], (new_position as u32, check));
        if old_check == check { position as usize } else { 0 }
    }
}
