//! The ids that blocks and commits get in an upgrade. They follow from the old bytes, so an archive and its copy
//! agree on them, and that needs no key.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::scan::{self, Depth};
use crate::archive::snapshots::snapshot::{StoredSnapshot, chained_commits};
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::format::commit::SnapshotNumber;
use crate::format::frame::{FrameId, FrameKind, Offset};
use crate::format::header::ArchiveId;

/// Each commit has so many serials for its blocks and itself.
const STRIDE: u64 = 1 << 33;

#[derive(Default)]
pub(crate) struct NewIds {
    pub(crate) archive: Option<ArchiveId>,
    /// By their old ids. Those in gaps have none.
    pub(crate) blocks: FxHashMap<FrameId, FrameId>,
    pub(crate) commits: FxHashMap<SnapshotNumber, FrameId>,
}

/// What the hash of the file up to the end of one commit gives.
struct Seed {
    index: u64,
    distance: u32,
    tag: u32,
    archive: ArchiveId,
}

impl Seed {
    fn commit(&self) -> FrameId {
        FrameId::new((self.index + 1) * STRIDE, self.tag ^ self.distance)
    }
}

fn seeds(raw: &RawArchive, commit_ends: Vec<Offset>, reporter: &Reporter) -> Result<Vec<Seed>> {
    reporter.begin(commit_ends.last().map_or(0, |end| end.0));
    let (mut hasher, mut start) = (blake3::Hasher::new(), Offset(0));
    let seed = |(end, index)| {
        raw.visit(std::mem::replace(&mut start, end)..end, |piece| {
            hasher.update(piece);
            reporter.advance(piece.len() as u64);
            reporter.check_cancelled()
        })?;
        let hash = hasher.finalize();
        let [distance, tag, archive] =
            [0, 1, 2].map(|word| u32::from_le_bytes(hash.as_bytes().as_chunks().0[word]));
        Ok(Seed { index, distance, tag, archive: ArchiveId(archive) })
    };
    commit_ends.into_iter().zip(0..).map(seed).collect()
}

impl NewIds {
    pub(crate) fn of(
        raw: &RawArchive,
        snapshots: &[Arc<StoredSnapshot>],
        reporter: &Reporter,
    ) -> Result<Self> {
        let seeds =
            seeds(raw, chained_commits(snapshots).map(|it| it.frame.end()).collect(), reporter)?;
        let mut ids = Self { archive: seeds.first().map(|seed| seed.archive), ..Self::default() };
        for (chained, seed) in chained_commits(snapshots).zip(seeds) {
            let serials = seed.index * STRIDE + u64::from(seed.distance) + 1..;
            ids.blocks.extend(
                chained.frames(FrameKind::Block).zip(serials.map(|it| FrameId::new(it, seed.tag))),
            );
            ids.commits.insert(chained.commit.number, seed.commit());
        }
        Ok(ids)
    }
}

/// The ids that the commits would get, found without the key.
pub(crate) fn commit_ids(raw: &RawArchive, reporter: &Reporter) -> Result<Vec<FrameId>> {
    let ends =
        scan::all(raw, Depth::Heads)?.of_kind(FrameKind::Commit).map(|frame| frame.end()).collect();
    Ok(seeds(raw, ends, reporter)?.iter().map(Seed::commit).collect())
}
