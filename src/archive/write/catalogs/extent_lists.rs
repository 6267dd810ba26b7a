//! Describes a long list of extents by how it differs from that of the file's earlier version.
//!
//! Most lists lie over the one of the version before. Every eighth takes in the seven before it, every 64th the seven such
//! lists before it, and so on. So the depth, and the number of times that a change is written, grow as a logarithm.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::archive::snapshots::extent_lists::{FEWEST_LISTED, ListChain, ListChains};
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::format::catalog::extent_list::{ExtentList, Piece, lay_over};
use crate::format::entry::{Entry, Extent};
use crate::format::frame::FrameId;
use crate::format::limits;
use crate::paged::list::{Held, Position};

/// Of the ratio between the tiers.
const TIER_BITS: u32 = 3;
/// Every so many extents of a file serve to know it under another name.
const SAMPLE_STEP: usize = 16;

pub(super) struct ListWriter<'env> {
    previous: &'env Tree,
    /// Those of `previous`.
    chains: ListChains,
    samples: Option<FxHashMap<(FrameId, u32), Position>>,
}

impl<'env> ListWriter<'env> {
    pub(super) fn new(previous: &'env Tree, chains: ListChains) -> Self {
        Self { previous, chains, samples: None }
    }

    /// The lists for an entry, of which `write` has stored the last if it is new. None if the extents are to stay in its record,
    /// as they do until the file has shown that it changes in places.
    pub(super) fn place(
        &mut self,
        entry: &Entry,
        write: impl FnOnce(&ExtentList) -> Result<FrameId>,
    ) -> Result<Option<ListChain>> {
        let extents = entry.extents();
        let earlier = (extents.len() >= FEWEST_LISTED).then(|| self.earlier_version(entry));
        let Some(earlier) = earlier.flatten() else { return Ok(None) };
        let chain = self.chains.get(&earlier.name);
        if earlier.extents() == extents && (chain.is_some() || earlier.name != entry.name) {
            return Ok(chain.cloned());
        }
        let patch = chain.and_then(|chain| next_list(chain, earlier.extents(), extents));
        let Some((mut chain, list)) = patch else {
            let pieces = extents.iter().copied().map(Piece::Extent).collect();
            let first = write(&ExtentList { age: 0, base: None, pieces })?;
            return Ok(Some(ListChain { first, later: Vec::new() }));
        };
        chain.later.push((write(&list)?, Arc::new(list)));
        Ok(Some(chain))
    }

    fn earlier_version(&mut self, entry: &Entry) -> Option<Held<Entry>> {
        let (previous, is_long) =
            (self.previous, |it: &Held<Entry>| it.extents().len() >= FEWEST_LISTED);
        if let Some(same_name) = previous.get(&entry.name).filter(is_long) {
            return Some(same_name);
        }
        let samples = self.samples.get_or_insert_with(|| {
            let of = |it: Held<Entry>| {
                let samples = it.data().step_by(SAMPLE_STEP);
                Vec::from_iter(samples.map(|(block, span)| ((block.id, span.start), it.position)))
            };
            previous.entries().filter(is_long).flat_map(of).collect()
        });
        entry
            .data()
            .find_map(|(block, span)| Some(previous.at(*samples.get(&(block.id, span.start))?)))
    }
}

/// The list for `new`, and what stays of the `chain` that gives `old`. None if a list without a base would do as well.
fn next_list(chain: &ListChain, old: &[Extent], new: &[Extent]) -> Option<(ListChain, ExtentList)> {
    let age = chain.later.last().map_or(0, |(_, list)| list.age) + 1;
    let base_age = age - (1 << (age.trailing_zeros() / TIER_BITS * TIER_BITS));
    let (mut chain, mut pieces) = (chain.clone(), differences(old, new));
    while let Some((_, list)) = chain.later.pop_if(|(_, list)| list.age > base_age) {
        pieces = lay_over(&pieces, &list.pieces, new.len()).ok()?;
    }
    let below: usize = chain.later.iter().map(|(_, list)| list.pieces.len()).sum();
    let pays = 2 * pieces.len() <= new.len() && below <= 2 * new.len();
    let (base, fits) =
        (Some(chain.last()), chain.later.len() < limits::LIST_DEPTH && age <= limits::NUMBER);
    (pays && fits).then_some((chain, ExtentList { age, base, pieces }))
}

/// Pieces that give exactly `new` when they are laid over `old`.
fn differences(old: &[Extent], new: &[Extent]) -> Vec<Piece> {
    let mut starts = vec![0];
    old.iter().for_each(|extent| starts.push(starts[starts.len() - 1] + extent.length()));
    let place = |extent: &Extent| extent.data().map(|(block, span)| (block.id, span.start));
    let mut by_place =
        Vec::from_iter(old.iter().zip(0u32..).filter_map(|(it, index)| Some((place(it)?, index))));
    by_place.sort_unstable();
    // How far into the old extent with this index it starts, if all of it lies there.
    let inside = |extent: &Extent, index: usize| match (*extent, *old.get(index)?) {
        (Extent::Hole(length), Extent::Hole(room)) => (length <= room).then_some((index, 0)),
        (Extent::Data(block, span), Extent::Data(old_block, room))
            if block == old_block && span.end() <= room.end() =>
        {
            Some((index, u64::from(span.start.checked_sub(room.start)?)))
        }
        _ => None,
    };
    let search = |extent: &Extent| {
        let own = place(extent)?;
        let (_, index) = by_place[..by_place.partition_point(|(other, _)| *other <= own)].last()?;
        inside(extent, *index as usize)
    };
    // A run can only go on from the end of an old extent, or two new ones would come out as one.
    let (mut pieces, mut following) = (Vec::new(), None);
    for extent in new {
        let sequel =
            following.take().and_then(|index| inside(extent, index)).filter(|(_, skip)| *skip == 0);
        let Some((index, skip)) = sequel.or_else(|| search(extent)) else {
            pieces.push(Piece::Extent(*extent));
            continue;
        };
        let bytes = starts[index] + skip..starts[index] + skip + extent.length();
        following = (bytes.end == starts[index + 1]).then_some(index + 1);
        match pieces.last_mut() {
            Some(Piece::Run(run)) if sequel.is_some() => run.end = bytes.end,
            _ => pieces.push(Piece::Run(bytes)),
        }
    }
    pieces
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::common::testing::noise;
    use crate::format::entry::{BlockRef, Span};

    /// Splits, cuts, repeats, drops or replaces a few extents.
    fn edit(extents: &mut Vec<Extent>, night: u64) {
        let block = BlockRef::numbered(night + 1, 1 << 20);
        for (choice, start) in noise(night, 15).chunks(3).zip((0..).step_by(1000)) {
            let at = (usize::from(choice[0]) << 8 | usize::from(choice[1])) % extents.len();
            let new = Extent::Data(block, Span { start, length: 700 });
            let parts = match (choice[2] % 6, extents[at]) {
                (0..3, Extent::Data(old, Span { start, length: length @ 3.. })) => {
                    let [head, tail] =
                        [(start, 1), (start + 1 + u32::from(choice[2] % 2), length - 2)]
                            .map(|(start, length)| Extent::Data(old, Span { start, length }));
                    if choice[2] % 6 == 0 { vec![head, tail] } else { vec![head, new, tail] }
                }
                (3, _) => {
                    vec![extents[at], extents[at / 2], Extent::Hole(u64::from(choice[0]) + 1)]
                }
                (4, _) => Vec::new(),
                _ => vec![new],
            };
            extents.splice(at..=at, parts);
        }
    }

    #[test]
    fn every_version_comes_back_exactly_from_a_few_short_lists() {
        let first = (0..3000).map(|at| {
            Extent::Data(BlockRef::numbered(1, 1 << 20), Span { start: at * 300, length: 200 })
        });
        let mut extents = Vec::from_iter(first);
        let whole = Vec::from_iter(extents.iter().copied().map(Piece::Extent));
        let (mut chain, mut written) =
            (ListChain { first: FrameId::new(1, 0), later: Vec::new() }, 0);
        for night in 1..200 {
            let (old, list);
            old = extents.clone();
            edit(&mut extents, night);
            (chain, list) = next_list(&chain, &old, &extents).unwrap();
            assert_eq!(ExtentList::decode(&list.encode()).as_ref(), Ok(&list));
            written += list.pieces.len();
            chain.later.push((FrameId::new(night + 1, 0), Arc::new(list)));
            let over = |base: Vec<Piece>, (_, list): &(_, Arc<ExtentList>)| {
                lay_over(&list.pieces, &base, usize::MAX).unwrap()
            };
            let found = chain.later.iter().fold(whole.clone(), over);
            assert!(
                found.iter().map(Piece::extent).eq(extents.iter().copied().map(Some)),
                "night {night}"
            );
            assert!(chain.later.len() <= 16);
        }
        // Five edits take up to three pieces each, and are written in three tiers.
        assert!(written < 200 * 5 * 3 * 3, "{written}");
    }
}
