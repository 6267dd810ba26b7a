//! `info`: the snapshots of an archive, and where its space goes.

use std::collections::{BTreeMap, BTreeSet};

use super::check::own_entries;
use super::verify;
use crate::archive::reader::Reader;
use crate::archive::tree::Tree;
use crate::codec::CodecId;
use crate::common::error::Result;
use crate::common::monitor::Task;
use crate::format::entry::{BlockRef, FileContent};
use crate::format::header;

pub(crate) struct Info {
    pub(crate) version: u32,
    pub(crate) size: u64,
    pub(crate) is_encrypted: bool,
    /// The share of parity that the next snapshot would get.
    pub(crate) recovery_percent: u8,
    pub(crate) parity_bytes: u64,
    pub(crate) snapshots: Vec<SnapshotInfo>,
    pub(crate) codecs: BTreeMap<CodecId, CodecUse>,
}

pub(crate) struct SnapshotInfo {
    pub(crate) number: u64,
    /// None if it has no commit.
    pub(crate) time: Option<i64>,
    pub(crate) entries: u64,
    /// Of its files.
    pub(crate) size: u64,
    /// What it added to the archive.
    pub(crate) stored: u64,
}

#[derive(Default)]
pub(crate) struct CodecUse {
    pub(crate) blocks: u64,
    pub(crate) decoded: u64,
    pub(crate) stored: u64,
}

impl Info {
    /// The size of all snapshots' files together.
    pub(crate) fn content_size(&self) -> u64 {
        self.snapshots.iter().fold(0, |sum, snapshot| sum.saturating_add(snapshot.size))
    }

    /// What is left of that after deduplication.
    pub(crate) fn distinct_size(&self) -> u64 {
        self.codecs.values().map(|codec| codec.decoded).sum()
    }
}

pub(crate) fn info(reader: &Reader, task: &Task) -> Result<Info> {
    let source = &reader.source;
    let mut problems = reader.problems();
    let snapshots = reader.snapshots(&mut problems);
    let mut info = Info {
        version: header::VERSION,
        size: source.medium.end.0,
        is_encrypted: source.cipher.is_some(),
        recovery_percent: 0,
        parity_bytes: verify::runs(reader, &snapshots)
            .iter()
            .map(|run| run.end().since(run.offset))
            .sum(),
        snapshots: Vec::new(),
        codecs: BTreeMap::new(),
    };
    let mut blocks: BTreeSet<BlockRef> = BTreeSet::new();
    let mut tree = Tree::default();
    for snapshot in &snapshots {
        task.check_cancelled()?;
        tree = tree.advance(reader, snapshot);
        let new: Vec<_> =
            tree.problems.drain(..).filter(|problem| !problems.contains(problem)).collect();
        problems.extend(new);
        own_entries(source, snapshot).for_each(|entry| {
            blocks.extend(
                entry.file().into_iter().flat_map(FileContent::data).map(|(block, _)| block),
            )
        });
        let (committed, figures) = (snapshot.committed(), verify::figures_of(&tree));
        if let Some(committed) = committed {
            info.recovery_percent =
                committed.commit.recovery.as_ref().map_or(0, |recovery| recovery.percent);
        }
        info.snapshots.push(SnapshotInfo {
            number: snapshot.number.0,
            time: committed.map(|committed| committed.commit.time),
            entries: figures.entries,
            size: figures.bytes,
            stored: committed.map_or(0, |committed| committed.end().since(committed.commit.start)),
        });
    }
    for block in blocks {
        let codec = info.codecs.entry(CodecId(block.codec)).or_default();
        codec.blocks += 1;
        codec.decoded += u64::from(block.length);
        codec.stored += source.medium.head_at(block.frame.offset).map_or(0, |frame| frame.length);
    }
    source.check_supported()?;
    if problems.is_empty() {
        source.medium.check_readable()?;
    }
    task.problems(&problems);
    task.problems(source.medium.doubt().as_slice());
    Ok(info)
}
