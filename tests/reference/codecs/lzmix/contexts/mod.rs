//! The contexts of the four modelled kinds.

mod binary;
mod code;
mod instruction;
mod table;
mod text;

use super::matches::{Match, Matches};
use crate::codecs::output::Output;

#[derive(Clone, Copy)]
pub enum Kind {
    Text,
    Code,
    Binary,
    Table { stride: usize },
}

impl Kind {
    pub fn number(self) -> usize {
        match self {
            Self::Text => 1,
            Self::Code => 2,
            Self::Binary => 3,
            Self::Table { .. } => 4,
        }
    }
}

pub struct Values {
    pub contexts: [u64; 8],
    pub gate_contexts: [u64; 3],
    pub selectors: [u64; 2],
}

/// All that is known before a byte is decoded.
pub struct Situation {
    pub kind: Kind,
    pub guess: u8,
    pub long: Match,
    pub short: Match,
    pub values: Values,
}

#[derive(Default)]
pub struct Contexts {
    text: text::Text,
    code: code::Code,
    table: table::Table,
}

impl Contexts {
    pub fn start_segment(&mut self) {
        self.table = table::Table::default();
    }

    pub fn situation(&self, kind: Kind, block: &Output, matches: &Matches) -> Situation {
        let [long, short] = matches.now(block);
        let guess = match kind {
            Kind::Table { stride } if long.length < 32 => table::extrapolated(block, stride),
            Kind::Text | Kind::Code | Kind::Binary
                if short.length > long.length && long.ones() > 1 =>
            {
                short.expected
            }
            _ => long.expected,
        };
        let values = match kind {
            Kind::Text => self.text.values(block),
            Kind::Code => self.code.values(block),
            Kind::Binary => binary::values(block),
            Kind::Table { stride } => self.table.values(block, stride),
        };
        Situation { kind, guess, long, short, values }
    }

    pub fn update(&mut self, kind: Kind, block: &Output) {
        match kind {
            Kind::Text => self.text.update(block.back(1)),
            Kind::Code => self.code.update(block.back(1)),
            Kind::Binary => {}
            Kind::Table { stride } => self.table.update(block, stride),
        }
    }
}
