//! Spans that are tables of records.

use crate::container::scalars::Scalars;
use crate::refusal::{Result, must};

const RECORDS_IN_TILE: usize = 16_384;

pub struct Table {
    record: usize,
    word: usize,
    row: usize,
    transposed: bool,
}

impl Table {
    pub fn read(parameters: &mut Scalars) -> Result<Self> {
        let mut number = |range| parameters.varint_in(range, "a table's numbers are in range");
        let table = Self {
            record: number(1..=64)? as usize,
            word: number(0..=8)? as usize,
            row: number(0..=1 << 20)? as usize,
            transposed: number(0..=1)? == 1,
        };
        if table.word == 0 {
            must(table.row == 0, "rows need words")?;
        } else {
            must(
                table.word.is_power_of_two() && table.record.is_multiple_of(table.word),
                "a word divides a record",
            )?;
        }
        Ok(table)
    }

    pub fn undo(&self, data: &mut [u8]) {
        let whole = data.len() - data.len() % self.record;
        if self.transposed {
            for tile in data[..whole].chunks_mut(RECORDS_IN_TILE * self.record) {
                let records = tile.len() / self.record;
                let stored = tile.to_vec();
                for (index, &byte) in stored.iter().enumerate() {
                    tile[index % records * self.record + index / records] = byte;
                }
            }
        }
        if self.word != 0 {
            self.add_up(&mut data[..whole]);
        }
    }

    /// Sums are modulo 2^64 until the words are stored, which takes the smaller modulus.
    fn add_up(&self, records: &mut [u8]) {
        let difference = |bytes| {
            let word = Scalars(bytes).little_endian(self.word as u64).unwrap();
            if word % 2 == 0 { word / 2 } else { word.div_ceil(2).wrapping_neg() }
        };
        let mut words: Vec<u64> = records.chunks(self.word).map(difference).collect();
        let in_record = self.record / self.word;
        for distance in
            [in_record, self.row * in_record].into_iter().filter(|&distance| distance != 0)
        {
            for index in distance..words.len() {
                words[index] = words[index].wrapping_add(words[index - distance]);
            }
        }
        for (bytes, word) in records.chunks_mut(self.word).zip(words) {
            bytes.copy_from_slice(&word.to_le_bytes()[..self.word]);
        }
    }
}
