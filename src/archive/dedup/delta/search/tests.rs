use std::collections::HashSet;
use std::ops::Range;

use proptest::prelude::*;

use super::*;
use crate::common::testing::{noise, seeded};

/// Comes in short pieces, as a file of many extents does, and lacks one stretch.
struct InPieces<'a> {
    bytes: &'a [u8],
    missing: Range<u64>,
}

const PIECE: u64 = 1700;

impl OldBytes for InPieces<'_> {
    fn size(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn starting_at(&mut self, offset: u64) -> Result<&[u8], u64> {
        if offset >= self.size() || self.missing.contains(&offset) {
            return Err(if offset >= self.size() { u64::MAX } else { self.missing.end - offset });
        }
        let edge = if offset < self.missing.start { self.missing.start } else { u64::MAX };
        let end = (offset + 1).next_multiple_of(PIECE).min(edge).min(self.size());
        Ok(&self.bytes[offset as usize..end as usize])
    }

    fn ending_at(&mut self, offset: u64) -> Option<&[u8]> {
        let last = offset.checked_sub(1).filter(|last| !self.missing.contains(last))?;
        let edge = if last >= self.missing.end { self.missing.end } else { 0 };
        self.bytes.get((last / PIECE * PIECE).max(edge) as usize..offset as usize)
    }

    fn refusals(&self) -> u64 {
        0
    }
}

/// Checks each match, and counts their bytes.
fn matched(old: &[u8], missing: Range<u64>, new: &[u8], chunk: usize) -> usize {
    let mut workspace = Workspace::new();
    let mut search = Search::new(old.len() as u64, &mut workspace);
    let (mut pieces, mut total) = (InPieces { bytes: old, missing: missing.clone() }, 0);
    for (bytes, offset) in new.chunks(chunk).zip((0..).step_by(chunk)) {
        let mut end = 0;
        for found in
            search.matches(&mut pieces, NewBytes { bytes, offset }, &mut Vec::new, &mut workspace)
        {
            assert!(found.length > 0 && found.start >= end);
            assert_eq!(bytes[found.start..found.end()], old[found.from as usize..][..found.length]);
            assert!(
                !(found.from..found.from + found.length as u64).any(|at| missing.contains(&at))
            );
            (end, total) = (found.end(), total + found.length);
        }
    }
    total
}

/// The bytes of `new` that lie in some stretch of 64 which `old` has anywhere.
fn matchable(old: &[u8], new: &[u8]) -> usize {
    let known: HashSet<&[u8]> = old.windows(64).collect();
    let mut is_matchable = vec![false; new.len()];
    for (at, _) in new.windows(64).enumerate().filter(|(_, window)| known.contains(window)) {
        is_matchable[at..at + 64].fill(true);
    }
    is_matchable.into_iter().filter(|is| *is).count()
}

/// Each edit has a place, and the lengths that it removes and inserts.
fn edited(old: &[u8], edits: &[(usize, usize, usize)], alphabet: u8) -> Vec<u8> {
    let mut new = old.to_vec();
    for (&(place, removed, inserted), seed) in edits.iter().zip(1000..) {
        let start = place % (new.len() + 1);
        let bytes = noise(seed, inserted).into_iter().map(|byte| byte & alphabet);
        new.splice(start..new.len().min(start + removed), bytes);
    }
    new
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn it_finds_nearly_all_that_a_full_search_does(
        edits in prop::collection::vec((any::<usize>(), 0..400usize, 0..400usize), 0..25),
        chunk in 9000..40_000usize,
        rotation in 0..3usize,
    ) {
        let old = noise(1, 40_000);
        let mut new = edited(&old, &edits, 0xff);
        new.rotate_left(rotation * 9000);
        let (found, possible) = (matched(&old, 0..0, &new, chunk), matchable(&old, &new));
        prop_assert!(found + 1500 * rotation.min(1) + 200 >= possible, "{found} of {possible}");
    }

    #[test]
    fn matches_are_true_in_repetitive_data_with_a_stretch_missing(
        edits in prop::collection::vec((any::<usize>(), 0..9000usize, 0..9000usize), 0..8),
        (chunk, length, gap) in (1..30_000usize, 0..30_000usize, 0..30_000u64),
        (period, alphabet) in (1..3000usize, prop::sample::select(vec![0, 1, 0xff])),
    ) {
        let old = noise(2, period).into_iter().map(|byte| byte & alphabet).cycle().take(length);
        let old = Vec::from_iter(old);
        matched(&old, gap..gap + 777, &edited(&old, &edits, alphabet), chunk);
    }
}
