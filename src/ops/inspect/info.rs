//! `info`: the snapshots of an archive, and where its space goes.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::verify;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::Replay;
use crate::archive::snapshots::snapshot::{commits, expect_records};
use crate::codec::CodecId;
use crate::common::error::Result;
use crate::common::metadata::Timestamp;
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, Report};
use crate::format::entry::{BlockRef, Entry};
use crate::format::header;
use crate::format::label::Annotation;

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
    /// What it added to the archive.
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

pub(crate) fn info(reader: &Reader, reporter: &Reporter) -> Result<Info> {
    let unpacker = &reader.unpacker;
    let (snapshots, mut problems) = reader.history()?;
    let mut listed = Vec::new();
    let mut blocks: FxHashSet<BlockRef> = FxHashSet::default();
    expect_records(unpacker, &snapshots);
    let mut replay = Replay::default();
    for snapshot in &snapshots {
        reporter.check_cancelled()?;
        let mut met = replay.advance(reader, snapshot, &mut |_, entry| {
            blocks.extend(entry.into_iter().flat_map(Entry::data).map(|(block, _)| block));
        })?;
        let annotation = snapshot.annotation(unpacker)?.map_err(|problem| met.push(problem));
        let is_whole =
            snapshot.committed().is_some() && annotation.as_ref().is_ok_and(Annotation::is_whole);
        let Annotation { label, is_checkpoint, .. } = annotation.unwrap_or_default();
        met.retain(|problem| !problems.contains(problem));
        problems.append(&mut met);
        let (committed, figures) = (snapshot.committed(), replay.figures());
        listed.push(SnapshotInfo {
            number: snapshot.number.0,
            time: snapshot.time(),
            label,
            is_checkpoint,
            is_whole,
            entries: figures.entries,
            size: figures.bytes,
            stored: committed.map_or(0, |committed| committed.end().since(committed.commit.start)),
        });
    }
    let mut codecs = BTreeMap::new();
    for block in blocks {
        let unused = CodecUse { codec: CodecId(block.codec), blocks: 0, size: 0, stored: 0 };
        let codec = codecs.entry(block.codec).or_insert(unused);
        codec.blocks += 1;
        codec.size += u64::from(block.length);
        codec.stored += unpacker.stored_length(block.id)?.unwrap_or(0);
    }
    problems.extend(unpacker.raw.bad_sector_note());
    reporter.problems(&problems);
    let parity = verify::runs(reader, &snapshots);
    Ok(Info {
        version: header::VERSION,
        size: unpacker.raw.end.0,
        is_encrypted: unpacker.cipher.is_some(),
        recovery_percent: commits(&snapshots)
            .next_back()
            .map_or(0, |it| it.commit.parity_percent()),
        parity_size: parity.iter().map(|run| run.end().since(run.offset)).sum(),
        snapshots: listed,
        codecs: codecs.into_values().collect(),
        problems: reporter.finish(Report::default()).problems,
    })
}
