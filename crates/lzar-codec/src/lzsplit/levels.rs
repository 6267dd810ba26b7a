//! What each level does.

use super::entropy::Effort;
use super::parse::Parser;
use super::parse::greedy::Greedy;
use super::parse::probe::Shape;
use super::parse::sieve::Sieve;
use super::parse::sweep::Sweep;
use super::section::Modelling;
use super::token::MAX_SECTION;

pub(super) struct Level {
    /// Larger blocks find more matches, but take more memory and share out worse among threads.
    pub(super) block_size: usize,
    pub(super) parser: fn(&[Shape]) -> Box<dyn Parser>,
    /// By rising length of hash. A table costs little time while it fits the second-level cache.
    pub(super) tables: &'static [Shape],
    /// A section ends once it has this many tokens.
    pub(super) section_tokens: usize,
    pub(super) effort: Effort,
    /// Contexts save a few percent, and make decoding about three times as slow.
    pub(super) modelling: Option<Modelling>,
}

impl Level {
    /// A bound on the memory of an encoder, which needs more than the decoder.
    pub(super) fn memory(&self, block_length: usize) -> usize {
        // Streams, the coded section and the encoder for filter trials; then paths and contexts.
        let per_section_byte = if self.modelling.is_some() { 48 } else { 16 };
        let tables: usize = self.tables.iter().map(|shape| shape.memory(block_length)).sum();
        let sieve = if self.modelling.is_some() { Sieve::memory(block_length) } else { 0 };
        tables
            + sieve
            + per_section_byte * block_length.saturating_mul(8).min(MAX_SECTION)
            + (4 << 20)
    }
}

const fn table(bytes: usize, bits: u32) -> Shape {
    Shape { bytes, bits }
}

const FAST: Level = Level {
    block_size: 8 << 20,
    parser: Sweep::<2, false>::boxed,
    tables: &[table(6, 17)],
    section_tokens: 24 << 10,
    effort: Effort { granule: 8192, piece_penalty: 400.0, slower_mode_penalty: 0.12 },
    modelling: None,
};

const MIDDLE: Level = Level {
    block_size: 16 << 20,
    parser: Sweep::<3, true>::boxed,
    tables: &[table(4, 15), table(6, 17), table(10, 18), table(20, 18)],
    section_tokens: 48 << 10,
    effort: Effort { granule: 512, piece_penalty: 40.0, slower_mode_penalty: 0.02 },
    modelling: None,
};

const HIGH: Level = Level {
    block_size: 64 << 20,
    parser: Sieve::boxed,
    tables: &[
        table(3, 16),
        table(4, 20),
        table(5, 22),
        table(6, 22),
        table(8, 23),
        table(11, 23),
        table(16, 23),
        table(32, 23),
    ],
    section_tokens: 64 << 10,
    effort: Effort { granule: 256, piece_penalty: 0.0, slower_mode_penalty: 0.002 },
    modelling: Some(Modelling { most_groups: 32, penalty: 0.005, literal_sample: 1 << 18 }),
};

static LEVELS: [Level; 8] = [
    Level { parser: Greedy::boxed, tables: &[table(7, 14)], ..FAST },
    Level { parser: Sweep::<1, false>::boxed, tables: &[table(6, 16)], ..FAST },
    FAST,
    Level {
        block_size: 8 << 20,
        parser: Sweep::<3, false>::boxed,
        tables: &[table(5, 17), table(10, 17)],
        effort: Effort { granule: 4096, piece_penalty: 200.0, slower_mode_penalty: 0.06 },
        ..MIDDLE
    },
    MIDDLE,
    Level { block_size: 16 << 20, tables: &[table(4, 18), table(7, 20), table(16, 20)], ..HIGH },
    Level {
        block_size: 32 << 20,
        tables: &[table(4, 20), table(6, 22), table(8, 22), table(12, 22), table(24, 22)],
        ..HIGH
    },
    HIGH,
];

pub(super) fn level(number: u8) -> &'static Level {
    &LEVELS[usize::from(number).clamp(1, LEVELS.len()) - 1]
}
