//! A chunk as parts of earlier blocks and bytes of its own, and whether that is worth storing.

use std::ops::Range;

use super::basis::Basis;
use super::blocks::OldBlocks;
use super::search::SharedBytes;
use crate::codec::{Encoder, Method};
use crate::format::entry::{BlockRef, Span};

/// What an extent adds to a compressed catalog, in bytes.
pub(super) const EXTENT_COST: f32 = 2.0;
/// An old part that is shorter and touches new bytes is stored again with them, to save its extent.
const ABSORBED: u32 = 32;
/// How much of a chunk is test-compressed when it is unclear whether its patch saves space.
const TRIAL_BYTES: usize = 32 << 10;
/// After a patch wins such a trial, this many more are accepted without one.
const TRUSTED_AFTER_TRIAL: u8 = 7;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum PatchPart {
    Old(BlockRef, Span),
    /// A range of the chunk.
    New(Range<usize>),
}

impl PatchPart {
    fn length(&self) -> usize {
        match self {
            Self::Old(_, span) => span.length as usize,
            Self::New(range) => range.len(),
        }
    }
}

pub(super) struct Patch {
    pub(super) parts: Vec<PatchPart>,
    length: usize,
    /// How many matches it was made from.
    matches: usize,
}

impl Patch {
    pub(super) fn new(basis: &mut Basis, matches: &[SharedBytes], length: usize) -> Self {
        let mut patch = Self { parts: Vec::new(), length: 0, matches: matches.len() };
        for found in matches {
            patch.push_new(found.start - patch.length);
            while patch.length < found.end() {
                let left = found.end() - patch.length;
                let stored = basis.stored_from(found.from + (patch.length - found.start) as u64);
                let (block, span) =
                    stored.and_then(|stored| stored.place).expect("matched bytes are stored");
                patch.push_old(block, Span { length: span.length.min(left as u32), ..span });
            }
        }
        patch.push_new(length - patch.length);
        patch
    }

    fn push_old(&mut self, block: BlockRef, span: Span) {
        match self.parts.last() {
            Some(PatchPart::New(_)) if span.length < ABSORBED => {
                self.push_new(span.length as usize)
            }
            _ => {
                self.parts.push(PatchPart::Old(block, span));
                self.length += span.length as usize;
            }
        }
    }

    fn push_new(&mut self, length: usize) {
        if length == 0 {
            return;
        }
        let mut start = self.length;
        self.length += length;
        let is_absorbed = |part: &mut PatchPart| {
            matches!(part, PatchPart::New(_)) || part.length() < ABSORBED as usize
        };
        while let Some(part) = self.parts.pop_if(is_absorbed) {
            start -= part.length();
        }
        self.parts.push(PatchPart::New(start..self.length));
    }

    /// The compression ratio of the old version, estimated from the block of the longest part.
    pub(super) fn ratio(&self, blocks: &OldBlocks) -> f32 {
        self.old_parts()
            .max_by_key(|(_, span)| span.length)
            .map_or(1.0, |(block, _)| blocks.ratio(block))
    }

    fn old_parts(&self) -> impl Iterator<Item = (BlockRef, Span)> {
        self.parts.iter().filter_map(|part| match *part {
            PatchPart::Old(block, span) => Some((block, span)),
            PatchPart::New(_) => None,
        })
    }

    pub(super) fn old_bytes(&self) -> usize {
        self.old_parts().map(|(_, span)| span.length as usize).sum()
    }
}

/// Decides whether a patch saves space, or has only matches that compression would find too.
#[derive(Default)]
pub(super) struct PatchEvaluator {
    encoder: Option<Box<dyn Encoder>>,
    trusted: u8,
    input: Vec<u8>,
    output: Vec<u8>,
}

impl PatchEvaluator {
    pub(super) fn begin_file(&mut self) {
        self.trusted = 0;
    }

    /// `ratio` is [that of the patch](Patch::ratio).
    pub(super) fn saves_space(&mut self, patch: &Patch, chunk: &[u8], ratio: f32) -> bool {
        let old_bytes = patch.old_bytes();
        // A chunk that is stored whole can be deduplicated later, which is worth more than a tiny saving.
        if old_bytes < chunk.len() / 64
            || old_bytes as f32 * ratio < 8.0 * EXTENT_COST * patch.matches as f32
        {
            return false;
        }
        // Many short matches prove little: unrelated texts share common phrases, and disk images share zeros.
        let is_mostly_old = old_bytes >= chunk.len() / 8 * 7 && old_bytes >= 256 * patch.matches;
        if is_mostly_old || patch.matches <= 2 || ratio > 0.95 {
            return true;
        }
        if self.trusted == 0 && !self.wins_trial(patch, chunk) {
            return false;
        }
        self.trusted = self.trusted.checked_sub(1).unwrap_or(TRUSTED_AFTER_TRIAL);
        true
    }

    /// Compares the compressed sizes with and without the patch, on a sample from its first old part on.
    fn wins_trial(&mut self, patch: &Patch, chunk: &[u8]) -> bool {
        let (start, parts) = match &patch.parts[..] {
            [PatchPart::New(range), rest @ ..] => (range.end, rest),
            all => (0, all),
        };
        let end = chunk.len().min(start + TRIAL_BYTES);
        let (mut at, mut extents) = (start, 0);
        self.input.clear();
        for part in parts {
            if at >= end {
                break;
            }
            if let PatchPart::New(range) = part {
                self.input.extend_from_slice(&chunk[range.start..range.end.min(end)]);
            }
            (at, extents) = (at + part.length(), extents + 1);
        }
        let encoder = self.encoder.get_or_insert_with(|| Method::default().encoder());
        let mut compressed = |bytes: &[u8]| {
            self.output.clear();
            encoder.encode(bytes, &mut self.output);
            self.output.len().min(bytes.len()) as f32
        };
        // The margin is for the later snapshots that will list these extents again.
        let listed = 2.0 * EXTENT_COST * extents as f32;
        compressed(&self.input) + listed < 0.8 * compressed(&chunk[start..end])
    }
}
