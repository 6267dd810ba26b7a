//! Finds the stretches that a chunk of a new version has in common with the old one.
//!
//! This is LZ77 with the old version as the dictionary, but that may be far larger than memory, and
//! nearly all of it is usually unchanged. So the search follows an *alignment*: the distance from an
//! offset in the new version to the offset in the old one where the last match lay. It compares
//! bytes along that, and only after a difference does it look further, in three ways:
//!
//! 1. Along the same alignment, which ends an edit in place.
//! 2. In the *near* samples, taken densely around the aligned place and only when they are needed.
//!    They end a small insertion or deletion.
//! 3. In the *far* samples, taken sparsely from all that the search has passed. They find what has
//!    moved. The longer nothing matches, the further ahead they are taken too.
//!
//! A long run without a match is only probed here and there, so new data costs little time. A match
//! is extended backwards as well, which recovers what the probing skipped.

mod compare;
mod samples;

use std::ops::Range;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use self::compare::{Alignment, SHORTEST_MATCH, common_prefix, copy, extend, first_agreement};
pub(super) use self::compare::{NewBytes, OldBytes, SharedBytes};
use self::samples::{SAMPLE, SampleHash, Samples};

/// A match this long is no coincidence. A shorter one is not taken from far away, where its extent costs more
/// and may tie the file to another block.
const LONG_MATCH: usize = 256;
/// Every position is tried for this long after a match.
const DENSE_RUN: u64 = 4096;
const NEAR_STRIDE: usize = 8;
/// A database page, within which records move about.
const NEAR_RADIUS: u64 = 4096;
/// The stride grows with the file from this, so that the table of far samples stays within 32 MiB.
const LEAST_FAR_STRIDE: u64 = 512;
const MOST_FAR_SAMPLES: u64 = 1 << 21;
/// Far samples are taken for this much of the old version at once.
const REGION: u64 = 256 << 10;
/// Regions further off are sampled once this much has not matched.
const FIRST_LOOK: u64 = 2048;
/// How much can be decoded ahead and still be in the cache when the search gets there.
const CHEAP_REACH: u64 = 48 << 20;
/// How far around a hint is sampled. Edits elsewhere may have shifted it, and its block is decoded anyway.
const HINT_REACH: u64 = 1 << 20;
/// Bounds the work on data whose samples all look alike.
const MOST_TRIES: usize = 16;
const MOST_UNSAMPLED_MATCHES: u32 = 63;

/// Buffers that all searches share, so that they are not allocated again for each small file.
pub(super) struct Workspace {
    near: Samples,
    old: Vec<u8>,
    searches: u64,
}

impl Workspace {
    pub(super) fn new() -> Self {
        Self { near: Samples::with_room_for(1 << 16), old: Vec::new(), searches: 0 }
    }
}

/// The search through one old version, from chunk to chunk.
pub(super) struct Search {
    alignment: Alignment,
    /// The alignment of the last long match, to which the search returns after a chance match.
    anchored: Alignment,
    /// How many bytes have had no match since the last.
    run: u64,
    /// How many more bytes are skipped before the next probe.
    skip: usize,
    /// The value of `run` at which far samples are next taken.
    next_look: u64,
    /// How many matches in a row were taken without asking the samples.
    unsampled_matches: u32,
    salt: u64,
    /// What the latest near samples were taken from.
    near: Range<u64>,
    far: Samples,
    far_stride: u64,
    sampled_regions: FxHashSet<u64>,
}

impl Search {
    /// `data` is the size of the old version without its holes.
    pub(super) fn new(data: u64, workspace: &mut Workspace) -> Self {
        workspace.searches += 1;
        let far_stride =
            (data / MOST_FAR_SAMPLES).next_power_of_two().clamp(LEAST_FAR_STRIDE, REGION);
        let far_samples = (data / far_stride).min(MOST_FAR_SAMPLES) as usize;
        Self {
            alignment: Alignment::default(),
            anchored: Alignment::default(),
            run: 0,
            skip: 0,
            next_look: FIRST_LOOK,
            unsampled_matches: 0,
            salt: workspace.searches.wrapping_mul(0x9e37_79b9_7f4a_7c15),
            near: 0..0,
            far: Samples::with_room_for(2 * far_samples),
            far_stride,
            sampled_regions: FxHashSet::default(),
        }
    }

    /// Where the old version is expected to have the byte at `offset` of the new.
    pub(super) fn expected(&self, offset: u64, old_size: u64) -> u64 {
        offset.wrapping_add(self.alignment.0).cast_signed().clamp(0, old_size as i64) as u64
    }

    /// The match, if the old version has all of the chunk at `from`, or by default where expected.
    pub(super) fn whole(
        &mut self,
        old: &mut impl OldBytes,
        new: NewBytes,
        from: Option<u64>,
    ) -> Option<SharedBytes> {
        let from = from.unwrap_or(new.in_old(0, self.alignment));
        let length = common_prefix(old, from, new.bytes);
        let found =
            (length == new.bytes.len()).then_some(SharedBytes { start: 0, length, from })?;
        self.follow(new, found);
        self.sample_behind(old, new);
        Some(found)
    }

    /// The matches in a chunk, in order. `hints` are offsets in the old version that it may be near.
    pub(super) fn matches(
        &mut self,
        old: &mut impl OldBytes,
        new: NewBytes,
        hints: &mut dyn FnMut() -> Vec<u64>,
        workspace: &mut Workspace,
    ) -> Vec<SharedBytes> {
        let (mut matches, length) = (Vec::<SharedBytes>::new(), new.bytes.len());
        // However short, this merges with the extent before it.
        let from = new.in_old(0, self.alignment);
        let continued =
            if self.run == 0 && new.offset > 0 { common_prefix(old, from, new.bytes) } else { 0 };
        matches.extend((continued > 0).then_some(SharedBytes {
            start: 0,
            length: continued,
            from,
        }));
        let (mut at, mut dense_until, mut has_used_hints) = (continued + self.skip, 0, false);
        while at < length {
            let floor = matches.last().map_or(0, |last| last.end());
            let run = self.run + (at - floor) as u64;
            let is_dense = run < DENSE_RUN || at < dense_until;
            if run >= FIRST_LOOK && !std::mem::replace(&mut has_used_hints, true) {
                hints().into_iter().for_each(|hint| self.sample_around(old, hint, HINT_REACH));
            }
            if run >= self.next_look {
                self.look_further(old, new.offset + at as u64, run);
            }
            let width = if is_dense { run.clamp(64, 1024) } else { self.far_stride };
            let window = at..length.min(at + width as usize);
            let near_radius = is_dense.then_some(NEAR_RADIUS + 16 * run.min(DENSE_RUN));
            let skipped = self.gap_after(run);
            match self.best(old, new, floor, window.clone(), near_radius, workspace) {
                // The probing may have skipped more matches, which the new alignment leads to.
                Some(found) if !is_dense && found.start > floor + SHORTEST_MATCH => {
                    self.alignment = new.alignment_of(found.start, found.from);
                    at = floor.max(found.start.saturating_sub(skipped));
                    dense_until = window.end;
                }
                Some(found) => {
                    self.follow(new, found);
                    matches.push(found);
                    at = found.end();
                }
                None => at = window.end + if is_dense { 0 } else { skipped },
            }
        }
        self.skip = at - length;
        self.run += (length - matches.last().map_or(0, |last| last.end())) as u64;
        if self.run == 0 || !matches.is_empty() {
            self.sample_behind(old, new);
        }
        matches
    }

    /// Counts `length` bytes as unmatched, and returns to the alignment of the last long match.
    pub(super) fn give_up_on(&mut self, length: usize) {
        self.run = self.run.max(length as u64);
        self.alignment = self.anchored;
    }

    /// How far apart the probes are. A match that they miss at the end of a chunk is lost, so the
    /// gap is kept to a share of the new data before it.
    fn gap_after(&self, run: u64) -> usize {
        (run / 4).min(32 * self.far_stride).max((run / 32).min(512 * self.far_stride)) as usize
    }

    fn follow(&mut self, new: NewBytes, found: SharedBytes) {
        self.alignment = new.alignment_of(found.start, found.from);
        if found.length >= LONG_MATCH {
            self.anchored = self.alignment;
        }
        (self.run, self.skip, self.next_look) = (0, 0, FIRST_LOOK);
    }

    /// The next match to take, of those that reach into `window` and start no sooner than `floor`.
    fn best(
        &mut self,
        old: &mut impl OldBytes,
        new: NewBytes,
        floor: usize,
        window: Range<usize>,
        near_radius: Option<u64>,
        workspace: &mut Workspace,
    ) -> Option<SharedBytes> {
        let mut candidates = SmallVec::<[SharedBytes; 4]>::new();
        let alignments = [self.alignment, self.anchored];
        for alignment in &alignments[..1 + usize::from(self.alignment != self.anchored)] {
            let agreement =
                first_agreement(old, new, *alignment, window.clone(), &mut workspace.old);
            candidates.extend(
                agreement.map(|at| extend(old, new, floor, at, new.in_old(at, *alignment))),
            );
        }
        // Take a prompt match without sampling, or a file in which each record has changed a little would be
        // sampled throughout. Merely similar records match promptly too, so the samples are still checked now
        // and then.
        if let [found] = candidates[..]
            && found.start - floor <= (found.length / 8).min(SAMPLE)
            && self.unsampled_matches < MOST_UNSAMPLED_MATCHES
        {
            self.unsampled_matches += 1;
            return Some(found);
        }
        self.unsampled_matches = 0;
        // Only the bytes before a long match still need to be searched.
        let long = candidates.iter().filter(|found| found.length >= LONG_MATCH);
        let end =
            long.map(|found| found.start.saturating_sub(SAMPLE - 1)).fold(window.end, usize::min);
        let centre = self.expected(new.offset + window.start as u64, old.size());
        if let Some(radius) = near_radius.filter(|_| window.start < end) {
            self.sample_near(old, centre.saturating_sub(radius)..centre + radius, workspace);
        }
        let mut tries = 0;
        for at in window.start..end {
            let Some(hash) = SampleHash::of(&new.bytes[at..], self.salt) else { break };
            let near = near_radius.and_then(|_| workspace.near.find(hash));
            let Some(from) = near.or_else(|| self.far.find(hash)) else { continue };
            let is_known = |found: &SharedBytes| {
                at < found.end()
                    && new.alignment_of(found.start, found.from) == new.alignment_of(at, from)
            };
            if candidates.iter().any(is_known) {
                continue;
            }
            let found = extend(old, new, floor, at, from);
            let shortest = if self.near.contains(&from) { SHORTEST_MATCH } else { LONG_MATCH };
            candidates.extend((found.length >= shortest).then_some(found));
            tries += 1;
            if tries == MOST_TRIES || found.length >= 4 * LONG_MATCH {
                break;
            }
        }
        self.choose(new, &candidates)
    }

    /// The longest match, unless another fits in front of it.
    fn choose(&mut self, new: NewBytes, candidates: &[SharedBytes]) -> Option<SharedBytes> {
        let longest = *candidates.iter().rev().max_by_key(|found| found.length)?;
        let earliest = *candidates.iter().min_by_key(|found| found.start)?;
        let length = earliest.length.min(longest.start - earliest.start);
        if length < SHORTEST_MATCH {
            return Some(longest);
        }
        if longest.length >= LONG_MATCH && length < LONG_MATCH {
            self.anchored = new.alignment_of(longest.start, longest.from);
        }
        Some(SharedBytes { length, ..earliest })
    }

    fn sample_near(
        &mut self,
        old: &mut impl OldBytes,
        wanted: Range<u64>,
        workspace: &mut Workspace,
    ) {
        let wanted = wanted.start..wanted.end.min(old.size());
        if wanted.start > self.near.end || wanted.end < self.near.start {
            self.near = wanted.start..wanted.start;
        }
        let overlap = SAMPLE as u64;
        let before =
            (wanted.start < self.near.start).then(|| wanted.start..self.near.start + overlap);
        let after =
            (wanted.end > self.near.end).then(|| self.near.end.saturating_sub(overlap)..wanted.end);
        for range in before.into_iter().chain(after) {
            workspace.old.clear();
            workspace.old.resize((range.end - range.start) as usize, 0);
            copy(old, range.start, &mut workspace.old);
            for at in (0..workspace.old.len()).step_by(NEAR_STRIDE) {
                let Some(hash) = SampleHash::of(&workspace.old[at..], self.salt) else { break };
                workspace.near.insert(hash, range.start + at as u64);
            }
        }
        self.near = self.near.start.min(wanted.start)..self.near.end.max(wanted.end);
    }

    /// Samples what the chunk was compared with, while that is decoded.
    fn sample_behind(&mut self, old: &mut impl OldBytes, new: NewBytes) {
        let end = self.expected(new.offset + new.bytes.len() as u64, old.size());
        for region in end.saturating_sub(new.bytes.len() as u64) / REGION..end / REGION {
            self.sample_region(old, region);
        }
    }

    /// Samples further away the longer nothing matches, so that the time stays in proportion to what may be
    /// saved.
    fn look_further(&mut self, old: &mut impl OldBytes, offset: u64, run: u64) {
        let reach =
            run.saturating_mul(1024).min(CHEAP_REACH.saturating_add(run.saturating_mul(16)));
        self.sample_around(old, self.expected(offset, old.size()), reach);
        self.next_look = run + run.min(4 << 20);
    }

    /// Takes far samples outwards from `centre`, until bytes are refused.
    fn sample_around(&mut self, old: &mut impl OldBytes, centre: u64, reach: u64) {
        let (centre, last) = (centre.min(old.size()) / REGION, old.size() / REGION);
        for distance in 0..=reach.div_ceil(REGION).min(centre.max(last - centre)) {
            let regions = [Some(centre + distance), centre.checked_sub(distance)];
            if !regions.into_iter().flatten().all(|region| self.sample_region(old, region)) {
                return;
            }
        }
    }

    /// Returns false if some of its bytes were refused for lack of budget.
    fn sample_region(&mut self, old: &mut impl OldBytes, region: u64) -> bool {
        let (mut offset, refusals) = (region * REGION, old.refusals());
        let end = (offset + REGION).min(old.size());
        if offset >= end || self.sampled_regions.contains(&region) {
            return true;
        }
        while offset < end && old.refusals() == refusals {
            let length = match old.starting_at(offset) {
                Ok(bytes) => {
                    let length = (bytes.len() as u64).min(end - offset);
                    for at in (0..length).step_by(self.far_stride as usize) {
                        if let Some(hash) = SampleHash::of(&bytes[at as usize..], self.salt) {
                            self.far.insert(hash, offset + at);
                        }
                    }
                    length
                }
                Err(missing) => missing.min(end - offset),
            };
            offset = (offset + length).next_multiple_of(self.far_stride);
        }
        old.refusals() == refusals && self.sampled_regions.insert(region)
    }
}

#[cfg(test)]
mod tests;
