//! Contexts: what they are for literals, and the map from a context to a group of symbols.

use super::bits::{BitReader, BitWriter, width};
use crate::DecodeError;

pub(super) const MAX_GROUPS: usize = 32;
const GROUP_COUNT_BITS: u32 = 5;

/// What chooses the group of a literal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(super) enum LiteralContext {
    /// The byte before it.
    #[default]
    Previous,
    /// The byte at the latest offset.
    Predicted,
    /// Its position, and whether it starts a run.
    Position,
    /// The high bits of the two bytes before it.
    Pair,
}

impl LiteralContext {
    pub(super) const ALL: [Self; 4] = [Self::Previous, Self::Predicted, Self::Position, Self::Pair];
}

/// What is known when a literal is decoded.
#[derive(Clone, Copy)]
pub(super) struct Surroundings {
    pub(super) previous: u8,
    pub(super) second_previous: u8,
    pub(super) predicted: u8,
    /// The position modulo 16, plus 16 times the literals before it in its run, up to 3.
    pub(super) place: u8,
}

impl Surroundings {
    /// For the literal at `position`, which has `run` literals of its own run before it.
    #[inline(always)]
    pub(super) fn at(data: &[u8], position: usize, run: usize, latest_offset: usize) -> Self {
        let back = |distance| data.get(position.wrapping_sub(distance)).map_or(0, |byte| *byte);
        Self {
            previous: back(1),
            second_previous: back(2),
            predicted: back(latest_offset),
            place: (position % 16 + 16 * run.min(3)) as u8,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(super) struct LiteralMode {
    /// Whether a symbol is the literal minus the predicted byte.
    pub(super) difference: bool,
    pub(super) context: LiteralContext,
}

impl LiteralMode {
    #[inline(always)]
    pub(super) fn context(self, around: Surroundings) -> u8 {
        match self.context {
            LiteralContext::Previous => around.previous,
            LiteralContext::Predicted => around.predicted,
            LiteralContext::Position => around.place,
            LiteralContext::Pair => around.previous & 0xf0 | around.second_previous >> 4,
        }
    }

    /// What is added to a symbol to give the literal.
    #[inline(always)]
    pub(super) fn base(self, around: Surroundings) -> u8 {
        if self.difference { around.predicted } else { 0 }
    }

    pub(super) fn write(self, writer: &mut BitWriter) {
        writer.flag(self.difference);
        writer.bits(self.context as usize, 2);
    }

    pub(super) fn read(reader: &mut BitReader) -> Self {
        Self { difference: reader.flag(), context: LiteralContext::ALL[reader.bits(2)] }
    }
}

/// The group of each context. The default has one group.
#[derive(Clone)]
pub(super) struct ContextMap {
    pub(super) group_count: usize,
    pub(super) groups: [u8; 256],
}

impl Default for ContextMap {
    fn default() -> Self {
        Self { group_count: 1, groups: [0; 256] }
    }
}

impl ContextMap {
    #[inline(always)]
    pub(super) fn group(&self, context: u8) -> usize {
        usize::from(self.groups[usize::from(context)]) % MAX_GROUPS
    }

    /// The bits that [`write`](Self::write) takes for more than one group.
    pub(super) fn cost(&self) -> f32 {
        let changes = self.groups.chunk_by(|a, b| a == b).count() as u32;
        (256 + changes * width(self.group_count - 1)) as f32
    }

    pub(super) fn write(&self, writer: &mut BitWriter) {
        writer.flag(self.group_count > 1);
        if self.group_count == 1 {
            return;
        }
        writer.bits(self.group_count - 1, GROUP_COUNT_BITS);
        let mut last = 0;
        for group in self.groups {
            writer.flag(group != last);
            if group != last {
                writer.bits(group.into(), width(self.group_count - 1));
            }
            last = group;
        }
    }

    pub(super) fn read(reader: &mut BitReader) -> Result<Self, DecodeError> {
        let mut map = Self::default();
        if !reader.flag() {
            return Ok(map);
        }
        map.group_count += reader.bits(GROUP_COUNT_BITS);
        let mut last = 0;
        for group in &mut map.groups {
            if reader.flag() {
                last = reader.bits(width(map.group_count - 1));
            }
            if last >= map.group_count {
                return Err(DecodeError::Invalid("a context names a missing group"));
            }
            *group = last as u8;
        }
        Ok(map)
    }
}
