//! Works out which frames the copy lacks.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::request::Copying;
use super::source::Source;
use crate::archive::frames::stored::Frames;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::packs::index::{Stored, count_unlike};
use crate::archive::snapshots::register::{self, Register};
use crate::archive::snapshots::used_bytes::Usage;
use crate::common::error::Result;
use crate::format::commit::{Needs, SnapshotNumber};
use crate::format::entry::BlockRef;
use crate::format::frame::{FrameId, FrameKind, Offset};
use crate::format::sets::NumberSet;

/// One snapshot's commit, and the frames to send before it.
pub(super) struct Shipment {
    pub(super) commit: Stored,
    pub(super) frames: Vec<Stored>,
    /// How many different versions the copy then has of each block that was looked at.
    pub(super) versions: Vec<(FrameId, usize)>,
}

/// With a series, a block may also hold data of others, which must stay behind.
#[derive(Default)]
pub(super) struct Excerpts {
    /// The offsets of the blocks and chunk lists that are sent with only the bytes in `usage`.
    pub(super) frames: FxHashSet<Offset>,
    pub(super) usage: Usage,
}

/// What the copy has, or will have once the shipments so far are there.
struct Stock<'a> {
    source: &'a Source,
    copy: Option<&'a Unpacker>,
    /// The commits of the snapshots that have all their frames.
    snapshots: BTreeMap<SnapshotNumber, Stored>,
    shipped: FxHashSet<(FrameKind, FrameId)>,
    /// Only if a series is chosen.
    excerpts: Option<Excerpts>,
}

impl Stock<'_> {
    fn lasting(&self, kind: FrameKind, id: FrameId) -> impl Iterator<Item = &Stored> {
        self.copy.into_iter().flat_map(move |copy| {
            copy.index.versions(kind, id).iter().filter(|it| copy.index.is_lasting(it))
        })
    }

    /// Ships the last version of a frame that is no block, unless the copy has one.
    fn require(&mut self, kind: FrameKind, id: FrameId, frames: &mut Vec<Stored>) {
        if self.lasting(kind, id).next().is_none() && self.shipped.insert((kind, id)) {
            frames.extend(self.source.frames.index.versions(kind, id).last());
        }
    }

    /// Ships enough versions of a block for the copy to have all its bytes that the archive has. Which of them
    /// a blanked version keeps is sealed, so it stands in only for its like.
    fn require_block(&mut self, id: FrameId, frames: &mut Vec<Stored>) -> Result<()> {
        let is_whole = |it: &&Stored| it.name.kind == FrameKind::Block;
        if self.lasting(FrameKind::Block, id).any(|it| is_whole(&it))
            || !self.shipped.insert((FrameKind::Block, id))
            || self.require_excerpt(id, frames)?
        {
            return Ok(());
        }
        let (versions, first) =
            (self.source.frames.index.versions(FrameKind::Block, id), frames.len());
        for version in versions.iter().rfind(is_whole).map_or(versions, std::slice::from_ref) {
            if !self
                .lasting(FrameKind::Block, id)
                .chain(&frames[first..])
                .any(|it| it.is_like(version))
            {
                frames.push(*version);
            }
        }
        Ok(())
    }

    /// Ships just the bytes of a block that the series uses and the copy lacks. False if the block is to go as it is stored.
    fn require_excerpt(&mut self, id: FrameId, frames: &mut Vec<Stored>) -> Result<bool> {
        let is_absent = self.lasting(FrameKind::Block, id).next().is_none();
        let Some(excerpts) = &mut self.excerpts else { return Ok(false) };
        let versions = self.source.frames.index.versions(FrameKind::Block, id);
        // A checkpoint needs blocks of which it uses nothing.
        let mut is_due = is_absent;
        if let Some((block, used)) = excerpts.usage.get_mut(&id) {
            let held = self.copy.map(|copy| copy.usable(id)).transpose()?.flatten();
            *used = used.without(&held.unwrap_or_default());
            if versions.iter().all(|it| it.bytes_kept(block.length) == used.count()) {
                return Ok(false);
            }
            is_due = !used.is_empty();
        }
        frames.extend(versions.first().filter(|_| is_due));
        excerpts.frames.extend(versions.first().map(|it| it.offset));
        Ok(true)
    }

    /// A list may describe more bytes than the version of its block has.
    fn require_chunks(&mut self, id: FrameId, frames: &mut Vec<Stored>) {
        let first = frames.len();
        self.require(FrameKind::Chunks, id, frames);
        let is_all =
            |(block, used): &(BlockRef, NumberSet)| used.count() == u64::from(block.length);
        if let Some(excerpts) = &mut self.excerpts
            && !excerpts.usage.get(&id).is_some_and(is_all)
        {
            excerpts.frames.extend(frames[first..].iter().map(|it| it.offset));
        }
    }

    fn ship(&mut self, commit: Stored, needs: &Needs) -> Result<Shipment> {
        // With the key it can see which bytes the copy has, and need not go by the parent.
        let has_parent = self.excerpts.is_none()
            && needs.parent.is_some_and(|it| {
                self.snapshots.get(&it.number).is_some_and(|own| own.name.id == it.id)
            });
        let (mut frames, mut versions) = (Vec::new(), Vec::new());
        let is_there =
            |copy: &Unpacker, id| copy.has(FrameKind::Block, id) && !copy.index.lacks_a_version(id);
        for (kind, id) in needs.frames() {
            match kind {
                FrameKind::Block
                    if has_parent
                        && !needs.grown.contains(id)
                        && self.copy.is_some_and(|copy| is_there(copy, id)) => {}
                FrameKind::Block => {
                    let (is_first, before) = (!self.shipped.contains(&(kind, id)), frames.len());
                    self.require_block(id, &mut frames)?;
                    let count = count_unlike(self.lasting(kind, id)) + frames.len() - before;
                    versions.extend(is_first.then_some((id, count)));
                    self.require_chunks(id, &mut frames);
                }
                FrameKind::Catalog => [kind, FrameKind::Outdated, FrameKind::Bounds]
                    .into_iter()
                    .for_each(|kind| self.require(kind, id, &mut frames)),
                _ => self.require(kind, id, &mut frames),
            }
        }
        frames.sort_by_key(|frame| frame.offset);
        self.snapshots.insert(SnapshotNumber(commit.name.detail), commit);
        Ok(Shipment { commit, frames, versions })
    }
}

/// The snapshots of the copy that lack nothing and are there to stay.
fn sound_snapshots(
    frames: &Frames,
    register: &Register,
) -> Result<BTreeMap<SnapshotNumber, Stored>> {
    frames.expect_stored(register.commits.values().copied());
    let (index, mut sound) = (&frames.index, BTreeMap::new());
    let lacking = Vec::from_iter(
        index.ledger.versions.keys().copied().filter(|it| index.lacks_a_version(*it)),
    );
    for (number, commit) in
        register.commits.iter().filter(|(number, _)| !register.doubtful.contains(number))
    {
        let is_sound = |needs: Needs| {
            register::missing(frames, &needs) == 0
                && !lacking.iter().any(|it| needs.blocks.contains(*it))
        };
        if frames.needs(commit)?.is_ok_and(is_sound) {
            sound.insert(*number, *commit);
        }
    }
    Ok(sound)
}

pub(super) fn plan(
    source: &Source,
    old: Option<&(Unpacker, Register)>,
    copying: &Copying,
) -> Result<(Vec<Shipment>, Excerpts)> {
    let copy = old.map(|(frames, _)| frames);
    let snapshots = old
        .map(|(frames, register)| sound_snapshots(frames, register))
        .transpose()?
        .unwrap_or_default();
    let is_due = |(number, commit): &(&SnapshotNumber, &Stored)| match snapshots.get(number) {
        // The archive has written its catalogs anew, without what it has dropped.
        Some(own) => copying.prunes() && !own.is_like(commit),
        None => {
            copying.options.force
                || copy.is_none_or(|copy| !copy.index.ledger.dropped.contains_key(number))
        }
    };
    let due = Vec::from_iter(source.offered.iter().filter(is_due).map(|(_, commit)| *commit));
    source.frames.expect_stored(due.iter().copied());
    let (mut commits, mut all_needs) = (Vec::new(), Vec::new());
    for commit in due {
        match source.needs(&commit)? {
            Ok(needs) => {
                commits.push(commit);
                all_needs.push(needs);
            }
            // The copy that is to be replaced may be the only sound one.
            Err(damage) if old.is_none() => {
                return Err(super::source::refuse(&source.frames.raw, damage.message));
            }
            Err(damage) => copying.reporter.problem(damage),
        }
    }
    let usage = source.usage(&commits, copying.reporter)?;
    let excerpts = usage.map(|usage| Excerpts { usage, ..Excerpts::default() });
    let mut stock = Stock { source, copy, snapshots, shipped: FxHashSet::default(), excerpts };
    let shipments = commits.into_iter().zip(all_needs).map(|(it, needs)| stock.ship(it, &needs));
    Ok((shipments.collect::<Result<_>>()?, stock.excerpts.unwrap_or_default()))
}
