//! Rearranges records into columns, a tile at a time.

use super::direction::Direction;
use crate::lzsplit::cpu::dispatch;

/// The records in a tile: enough for each column to earn an entropy code of its own.
const TILE: usize = 16 << 10;
/// The records that are moved together, so that each column is touched a cache line at a time.
const BAND: usize = 64;

/// `data` holds whole records of `record` bytes.
pub(super) fn run(data: &mut [u8], record: usize, direction: Direction) {
    let mut copy = Vec::new();
    for tile in data.chunks_mut(TILE * record) {
        copy.clear();
        copy.extend_from_slice(tile);
        match direction {
            Direction::Apply => exchange::<true>(&mut copy, tile, record),
            Direction::Undo => exchange::<false>(tile, &mut copy, record),
        }
    }
}

/// Fills `columns` from `records` if `SPLIT`, and otherwise the other way round.
fn exchange<const SPLIT: bool>(records: &mut [u8], columns: &mut [u8], record: usize) {
    dispatch(
        #[inline(always)]
        |_| match record {
            2 => exchange_narrow::<SPLIT, 2>(records, columns),
            3 => exchange_narrow::<SPLIT, 3>(records, columns),
            4 => exchange_narrow::<SPLIT, 4>(records, columns),
            _ => exchange_wide::<SPLIT>(records, columns, record),
        },
    );
}

#[inline(always)]
fn transfer<const SPLIT: bool>(in_record: &mut u8, in_column: &mut u8) {
    if SPLIT {
        *in_column = *in_record;
    } else {
        *in_record = *in_column;
    }
}

/// With the size of a record known, the compiler turns this into vector shuffles.
#[inline(always)]
fn exchange_narrow<const SPLIT: bool, const RECORD: usize>(
    records: &mut [u8],
    mut columns: &mut [u8],
) {
    let records = records.as_chunks_mut::<RECORD>().0;
    let count = records.len();
    let mut columns: [&mut [u8]; RECORD] = std::array::from_fn(
        #[inline(always)]
        |_| &mut columns.split_off_mut(..count).unwrap_or_default()[..count],
    );
    for (index, record) in records.iter_mut().enumerate() {
        for (byte, column) in record.iter_mut().zip(&mut columns) {
            transfer::<SPLIT>(byte, &mut column[index]);
        }
    }
}

#[inline(always)]
fn exchange_wide<const SPLIT: bool>(records: &mut [u8], columns: &mut [u8], record: usize) {
    let count = records.len() / record;
    for (number, band) in records.chunks_mut(BAND * record).enumerate() {
        let (first, length) = (number * BAND, band.len() / record);
        let grouped = if length == BAND { record - record % 4 } else { 0 };
        for place in (0..grouped).step_by(4) {
            exchange_four::<SPLIT>(
                &mut band[place..],
                record,
                &mut columns[place * count + first..],
                count,
            );
        }
        for place in grouped..record {
            let column = &mut columns[place * count + first..][..length];
            for (byte, other) in band[place..].iter_mut().step_by(record).zip(column) {
                transfer::<SPLIT>(byte, other);
            }
        }
    }
}

/// Moves four neighbouring columns of a band by way of 32-bit words, whose bytes vectors can part.
#[inline(always)]
fn exchange_four<const SPLIT: bool>(
    band: &mut [u8],
    record: usize,
    columns: &mut [u8],
    count: usize,
) {
    let mut words = [0u32; BAND];
    if SPLIT {
        for (index, word) in words.iter_mut().enumerate() {
            *word = u32::from_le_bytes(band[index * record..][..4].as_chunks().0[0]);
        }
    }
    for place in 0..4 {
        for (word, byte) in words.iter_mut().zip(&mut columns[place * count..][..BAND]) {
            if SPLIT {
                *byte = (*word >> (8 * place)) as u8;
            } else {
                *word |= u32::from(*byte) << (8 * place);
            }
        }
    }
    if !SPLIT {
        for (index, word) in words.iter().enumerate() {
            band[index * record..][..4].copy_from_slice(&word.to_le_bytes());
        }
    }
}
