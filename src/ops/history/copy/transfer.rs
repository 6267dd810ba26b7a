//! Works out which frames the copy lacks, and sends them snapshot by snapshot.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::request::{Copied, Copying};
use super::source::Source;
use super::target::Target;
use crate::archive::frames::stored::Frames;
use crate::archive::packs::index::{PackIndex, Stored};
use crate::archive::packs::writer::PackWriter;
use crate::archive::snapshots::register::{self, Register};
use crate::common::error::Result;
use crate::format::commit::{Needs, SnapshotNumber};
use crate::format::frame::{FrameId, FrameKind};
use crate::format::sets::NumberSet;

/// Unless it replaces another, a copy is made permanent each time this much has been sent, so that it can be resumed.
const RESUME_INTERVAL: u64 = 64 << 20;

/// One snapshot's commit, and the frames to send before it.
struct Shipment {
    commit: Stored,
    frames: Vec<Stored>,
}

/// What the copy has, or will have once the shipments so far are there.
struct Stock<'a> {
    source: &'a Source,
    copy: &'a PackIndex,
    /// The commits of the snapshots that have all their frames.
    snapshots: BTreeMap<SnapshotNumber, Stored>,
    shipped: FxHashSet<(FrameKind, FrameId)>,
}

impl Stock<'_> {
    fn lasting(&self, kind: FrameKind, id: FrameId) -> impl Iterator<Item = &Stored> {
        self.copy.versions(kind, id).iter().filter(|it| self.copy.is_lasting(it))
    }

    /// Ships the last version of a frame that is no block, unless the copy has one.
    fn require(&mut self, kind: FrameKind, id: FrameId, frames: &mut Vec<Stored>) {
        if self.lasting(kind, id).next().is_none() && self.shipped.insert((kind, id)) {
            frames.extend(self.source.frames.index.versions(kind, id).last());
        }
    }

    /// Ships enough versions of a block for the copy to have all its bytes that the archive has. Which of them
    /// a blanked version keeps is sealed, so it stands in only for its like.
    fn require_block(&mut self, id: FrameId, frames: &mut Vec<Stored>) {
        let is_whole = |it: &&Stored| it.name.kind == FrameKind::Block;
        if self.lasting(FrameKind::Block, id).any(|it| is_whole(&it))
            || !self.shipped.insert((FrameKind::Block, id))
        {
            return;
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
    }

    fn ship(&mut self, commit: Stored, needs: &Needs) -> Shipment {
        let has_parent = needs.parent.is_some_and(|it| {
            self.snapshots.get(&it.number).is_some_and(|own| own.name.id == it.id)
        });
        let mut frames = Vec::new();
        for (kind, id) in needs.frames() {
            match kind {
                FrameKind::Block
                    if has_parent
                        && !needs.grown.contains(id)
                        && !self.copy.versions(kind, id).is_empty() => {}
                FrameKind::Block => {
                    self.require_block(id, &mut frames);
                    self.require(FrameKind::Chunks, id, &mut frames);
                }
                FrameKind::Catalog => [kind, FrameKind::Outdated]
                    .into_iter()
                    .for_each(|kind| self.require(kind, id, &mut frames)),
                _ => self.require(kind, id, &mut frames),
            }
        }
        frames.sort_by_key(|frame| frame.offset);
        self.snapshots.insert(SnapshotNumber(commit.name.detail), commit);
        Shipment { commit, frames }
    }
}

/// The snapshots of the copy that lack nothing and are there to stay.
fn sound_snapshots(
    frames: &Frames,
    register: &Register,
) -> Result<BTreeMap<SnapshotNumber, Stored>> {
    frames.expect_stored(register.commits.values().copied());
    let mut sound = BTreeMap::new();
    for (number, commit) in
        register.commits.iter().filter(|(number, _)| !register.doubtful.contains(number))
    {
        if register::is_whole(frames, commit)? {
            sound.insert(*number, *commit);
        }
    }
    Ok(sound)
}

fn shipments(
    source: &Source,
    old: Option<&(Frames, Register)>,
    copying: &Copying,
) -> Result<Vec<Shipment>> {
    let empty = PackIndex::default();
    let copy = old.map_or(&empty, |(frames, _)| &frames.index);
    let snapshots = old
        .map(|(frames, register)| sound_snapshots(frames, register))
        .transpose()?
        .unwrap_or_default();
    let is_due = |(number, commit): &(&SnapshotNumber, &Stored)| match snapshots.get(number) {
        // The archive has written its catalogs anew, without what it has dropped.
        Some(own) => copying.prunes() && !own.is_like(commit),
        None => copying.options.force || !copy.ledger.dropped.contains_key(number),
    };
    let due = Vec::from_iter(source.offered.iter().filter(is_due).map(|(_, commit)| *commit));
    source.frames.expect_stored(due.iter().copied());
    let (mut stock, mut shipments) =
        (Stock { source, copy, snapshots, shipped: FxHashSet::default() }, Vec::new());
    for commit in due {
        match source.needs(&commit)? {
            Ok(needs) => shipments.push(stock.ship(commit, &needs)),
            // The copy that is to be replaced may be the only sound one.
            Err(damage) if old.is_none() => {
                return Err(super::source::refuse(&source.frames.raw, damage.message));
            }
            Err(damage) => copying.reporter.problem(damage),
        }
    }
    Ok(shipments)
}

pub(super) fn send(source: &Source, target: Target, copying: &Copying) -> Result<Copied> {
    let Target { mut pending, position, old, replaces } = target;
    let (shipments, reporter) = (shipments(source, old.as_ref(), copying)?, copying.reporter);
    if replaces && reporter.met_damage() && !source.register.findings.is_empty() {
        return Err(super::source::refuse(
            &source.frames.raw,
            "it is damaged, and its copy may have what it has lost",
        ));
    }
    copying.prepare(&mut *pending)?;
    let sent = Vec::from_iter(shipments.iter().map(|it| it.commit.name.detail));
    let mut written =
        old.as_ref().map(|(frames, _)| frames.index.ledger.clone()).unwrap_or_default();
    let mut ledger = position.ledger.clone().unwrap_or_else(|| written.clone());
    let present =
        old.iter().flat_map(|(_, register)| register.commits.keys()).chain(ledger.dropped.keys());
    let known = NumberSet::from_iter(present.map(|number| number.0).chain(sent.iter().copied()));
    // What the copy has lost stays a loss.
    let known = old.iter().fold(known, |known, (_, register)| known.with(&register.lost));
    ledger.skipped =
        ledger.skipped.with(&NumberSet::from(1..sent.last().copied().unwrap_or(0)).without(&known));

    let all = || shipments.iter().flat_map(|it| it.frames.iter().chain([&it.commit]));
    reporter.begin(all().map(Stored::size).sum());
    source.frames.expect_stored(all().copied());
    let (mut writer, mut settled) = (PackWriter::new(&mut *pending, copying.to, position), 0);
    writer.threads = copying.settings.threads(0);
    for Shipment { commit, frames } in &shipments {
        let number = SnapshotNumber(commit.name.detail);
        (writer.number, writer.position.percent) = (Some(number), source.percent_of(commit));
        ledger.dropped.remove(&number);
        writer.position.ledger = (ledger != written).then(|| ledger.clone());
        written.clone_from(&ledger);
        for stored in frames.iter().chain([commit]) {
            reporter.check_cancelled()?;
            writer.put(stored.name, [&[], &source.read(stored)?], stored.crc)?;
            reporter.advance(stored.size());
            if !replaces && writer.written - settled >= RESUME_INTERVAL {
                writer.settle()?;
                settled = writer.written;
            }
        }
    }
    writer.finish()?;
    let copied = Copied {
        has_replaced: replaces,
        sent,
        ..Copied::of(writer.position.end.0, writer.written)
    };
    reporter.check_cancelled()?;
    pending.publish().map(|()| copied)
}
