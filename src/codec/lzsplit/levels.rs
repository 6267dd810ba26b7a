//! What each level does.

use super::entropy::Effort;
use super::parse::{Parser, greedy};
use super::section::Modelling;

#[derive(Clone, Copy)]
pub(super) enum Strategy {
    Greedy(greedy::Settings),
}

impl Strategy {
    pub(super) fn parser(self) -> Box<dyn Parser> {
        match self {
            Self::Greedy(settings) => Box::new(greedy::Greedy::new(settings)),
        }
    }
}

pub(super) struct Level {
    pub(super) block_size: usize,
    pub(super) strategy: Strategy,
    /// A section ends once it has this many tokens.
    pub(super) section_tokens: usize,
    pub(super) effort: Effort,
    pub(super) modelling: Option<Modelling>,
}

const QUICK: Effort = Effort {
    granule: 8192,
    piece_penalty: 400.0,
    slower_mode_penalty: 0.12,
};

const fn fast(short_bytes: u32, short_bits: u32, long_bits: u32) -> Level {
    Level {
        block_size: 8 << 20,
        strategy: Strategy::Greedy(greedy::Settings {
            short_bytes,
            short_bits,
            long_bits,
        }),
        section_tokens: 24 << 10,
        effort: QUICK,
        modelling: None,
    }
}

static LEVELS: [Level; 4] = [
    fast(7, 15, 0),
    fast(6, 16, 0),
    fast(5, 16, 17),
    Level {
        modelling: Some(Modelling {
            most_groups: 32,
            penalty: 0.0,
            literal_sample: 1 << 16,
        }),
        ..fast(5, 17, 18)
    },
];

pub(super) fn level(number: u8) -> &'static Level {
    &LEVELS[usize::from(number).clamp(1, LEVELS.len()) - 1]
}
