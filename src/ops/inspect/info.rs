//! `info`: the snapshots of an archive, and where its space goes.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::archive::packs::index::PackIndex;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::Replay;
use crate::archive::snapshots::snapshot::{Committed, by_series, expect_records};
use crate::archive::v1;
use crate::common::error::Result;
use crate::common::metadata::Timestamp;
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Report};
use crate::format::commit::{Annotation, SnapshotNumber};
use crate::format::entry::{BlockRef, Entry};
use crate::format::frame::{FrameId, FrameKind, Offset};
use crate::format::parity;
use lzar_codec::CodecId;

/// An archive's snapshots, and where its space goes. Sizes are in bytes.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Info {
    /// Of the format.
    pub version: u32,
    /// Of the whole archive.
    pub size: u64,
    /// Whether reading it takes a password.
    pub is_encrypted: bool,
    /// The share of parity that the next snapshot would get.
    pub recovery_percent: u8,
    /// Of all parity.
    pub parity_size: u64,
    /// Oldest first.
    pub snapshots: Vec<SnapshotInfo>,
    /// The codecs that the file data is stored with, in the order of their ids.
    pub codecs: Vec<CodecUse>,
    /// What was met on the way. With damage, the figures cover only what could be read.
    pub problems: Vec<Problem>,
}

/// One snapshot in an [`Info`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SnapshotInfo {
    /// It stays the same for as long as the snapshot is kept.
    pub number: u64,
    /// When its run started, in whole seconds. None if it is unfinished or its commit is damaged.
    pub time: Option<Timestamp>,
    /// Its [series](field@crate::Settings::series), unless that is the unnamed one.
    pub series: Option<String>,
    /// The [label](crate::WriteOptions::label) that it was given.
    pub label: Option<String>,
    /// Whether it is a [checkpoint](crate::WriteOptions::checkpoint).
    pub is_checkpoint: bool,
    /// Whether it has all that its runs were to store.
    pub is_whole: bool,
    /// How many it has.
    pub entries: u64,
    /// Of its files.
    pub size: u64,
    /// The part of the archive that it is the first to need.
    pub stored: u64,
}

/// The blocks of one codec in an [`Info`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CodecUse {
    /// It may be one that this release does not know.
    pub codec: CodecId,
    /// How many there are.
    pub blocks: u64,
    /// Of the data in them.
    pub size: u64,
    /// What they take in the archive.
    pub stored: u64,
}

impl Info {
    /// The size of all snapshots' files together.
    pub fn content_size(&self) -> u64 {
        self.snapshots.iter().fold(0, |sum, snapshot| sum.saturating_add(snapshot.size))
    }

    /// What is left of that after deduplication.
    pub fn deduplicated_size(&self) -> u64 {
        self.codecs.iter().map(|codec| codec.size).sum()
    }
}

/// The first snapshot that needs each frame.
type Owners = FxHashMap<(FrameKind, FrameId), SnapshotNumber>;

pub(crate) fn info(reader: &Reader, reporter: &Reporter) -> Result<Info> {
    let unpacker = &reader.unpacker;
    let (snapshots, mut problems) = reader.history()?;
    let (mut listed, mut blocks, mut owners) =
        (Vec::new(), FxHashSet::<BlockRef>::default(), Owners::default());
    expect_records(unpacker, &snapshots);
    let mut replay = Replay::default();
    for snapshot in &by_series(&snapshots) {
        reporter.check_cancelled()?;
        let mut own = |frame| {
            let owner = owners.entry(frame).or_insert(snapshot.number);
            *owner = snapshot.number.min(*owner);
        };
        let mut met = replay.advance(reader, snapshot, &mut |_, entry| {
            for (block, _) in entry.into_iter().flat_map(Entry::data) {
                blocks.insert(block);
                own((FrameKind::Block, block.id));
            }
        })?;
        if let Some(Committed { needs, stored, .. }) = snapshot.committed() {
            let others = needs.sets().into_iter().skip(1).chain([(FrameKind::Block, &needs.grown)]);
            others.flat_map(|(kind, set)| set.iter().map(move |id| (kind, id))).for_each(&mut own);
            own((FrameKind::Commit, stored.name.id));
        }
        met.extend(reader.lack_of(snapshot));
        let annotation = snapshot.annotation(unpacker)?.map_err(|problem| met.push(problem));
        let is_whole = snapshot.has_commit() && annotation.as_ref().is_ok_and(Annotation::is_whole);
        let Annotation { label, is_checkpoint, .. } = annotation.unwrap_or_default();
        met.retain(|problem| !problems.contains(problem));
        problems.append(&mut met);
        let figures = replay.figures();
        listed.push(SnapshotInfo {
            number: snapshot.number.0,
            time: snapshot.time(),
            series: Some(snapshot.series().to_owned()).filter(|name| !name.is_empty()),
            label,
            is_checkpoint,
            is_whole,
            entries: figures.entries,
            size: figures.bytes,
            stored: snapshot.chained().map_or(0, |it| it.end().since(it.commit.start)),
        });
    }
    listed.sort_by_key(|each| each.number);
    share_out_packs(&unpacker.index, &owners, &mut listed);
    let mut codecs = BTreeMap::new();
    for block in blocks {
        let unused = CodecUse { codec: CodecId(block.codec), blocks: 0, size: 0, stored: 0 };
        let codec = codecs.entry(block.codec).or_insert(unused);
        let (stored, kept) =
            unpacker.stored_length(block.id, block.length)?.unwrap_or((0, block.length.into()));
        codec.blocks += 1;
        codec.size += kept;
        codec.stored += stored;
    }
    problems.extend(
        unpacker.rebuilt(ProblemKind::Damage).into_iter().chain(unpacker.raw.bad_sector_note()),
    );
    reporter.problems(&problems);
    let of_packs =
        unpacker.index.packs.iter().filter(|pack| pack.table.percent > 0 && !pack.is_torn);
    let of_packs =
        of_packs.flat_map(|pack| parity::runs(Offset(0)..pack.table.end(), pack.table.percent));
    let parity = v1::checks::runs(&snapshots, reader.is_growing).into_iter().chain(of_packs);
    Ok(Info {
        version: unpacker.header.version as u32,
        size: unpacker.raw.end.0,
        is_encrypted: unpacker.cipher.is_some(),
        recovery_percent: reader.percent()?,
        parity_size: parity.map(|run| run.end().since(run.offset)).sum(),
        snapshots: listed,
        codecs: codecs.into_values().collect(),
        problems: reporter.finish(Report::default()).problems,
    })
}

/// Each frame takes its share of its pack's header, table and parity along.
fn share_out_packs(index: &PackIndex, owners: &Owners, snapshots: &mut [SnapshotInfo]) {
    for (at, pack) in index.packs.iter().enumerate() {
        let (mut shares, mut total) = (BTreeMap::<_, u64>::new(), 0);
        for frame in index.frames_of(at).filter(|it| it.name.kind.is_named()) {
            total += frame.size();
            *shares
                .entry(owners.get(&(frame.name.kind.principal(), frame.name.id)))
                .or_default() += frame.size();
        }
        for (owner, share) in shares {
            let place = owner
                .and_then(|owner| snapshots.binary_search_by_key(&owner.0, |it| it.number).ok());
            place
                .into_iter()
                .for_each(|place| snapshots[place].stored += pack.length() * share / total);
        }
    }
}
