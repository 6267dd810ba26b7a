//! Guesses which entry of the previous snapshot is the earlier version of a file.
//!
//! A guess costs only time: the search finds out whether the bytes agree.

use std::hash::{BuildHasher, Hash, Hasher};

use fixedbitset::FixedBitSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::blocks::decodes_fast;
use crate::archive::dedup::chunker::MAX_CHUNK;
use crate::archive::snapshots::tree::Tree;
use crate::codec::CodecId;
use crate::common::checksum::Crc;
use crate::common::metadata::Timestamp;
use crate::common::name;
use crate::format::entry::{Entry, FileContent};
use crate::paged::list::{Held, Position};

/// A shorter file is stored whole, since the extents of a delta would cost as much.
const SHORTEST: u64 = 256;
/// Only a file of at least this size is compared with files of other names.
const SHORTEST_GUESSED: u64 = 1024;
/// From this size on, a similar size is itself a sign that two files are related.
const LARGE: u64 = 256 << 10;
/// How many times larger or smaller than the file a guess may be.
const SIZE_FACTOR: u64 = 16;
const MOST_CANDIDATES: usize = 4;

/// Of the files under [`LARGE`], only so many features are kept, which take 24 MiB.
const MOST_SMALL_FEATURES: usize = 1 << 20;
/// The features that are looked for are noted in so many bits. One that is taken for wanted only costs memory.
const WANTED_BITS: usize = 1 << 22;

/// The index of a file among those that are expected.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct IncomingId(pub(crate) usize);

/// A file that is about to be read.
pub(crate) struct IncomingFile {
    pub(crate) id: IncomingId,
    pub(crate) name: Box<[u8]>,
    /// None for a stream.
    pub(crate) stat: Option<FileStat>,
}

/// What the walk has learnt of a file.
#[derive(Clone, Copy)]
pub(crate) struct FileStat {
    pub(crate) size: u64,
    pub(crate) modified: Timestamp,
    pub(crate) inode: u64,
}

impl IncomingFile {
    /// Whether it may well be `entry` with not a byte changed.
    pub(super) fn looks_like(&self, entry: &Entry) -> bool {
        self.stat.is_some_and(|stat| {
            stat.modified == entry.metadata.modified && stat.size == entry.size()
        })
    }
}

#[derive(Clone)]
pub(super) struct Candidate {
    /// A regular file of the previous tree.
    pub(super) entry: Held<Entry>,
    pub(super) likelihood: Likelihood,
}

/// How likely a candidate is to be the earlier version.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Likelihood {
    /// The same path, the same inode, the same name and size, or some of the same content.
    High,
    /// A path that differs only in its numbers or its folder.
    Medium,
    /// Only a similar name or size.
    Low,
}

impl Candidate {
    pub(super) fn new(entry: Held<Entry>, likelihood: Likelihood) -> Option<Self> {
        let is_usable = entry.data().any(|(block, _)| decodes_fast(block));
        is_usable.then_some(Self { entry, likelihood })
    }

    pub(super) fn file(&self) -> &FileContent {
        self.entry.file().expect("only a regular file has data")
    }

    /// Judged by its first block.
    pub(super) fn is_incompressible(&self) -> bool {
        let first = self.entry.data().next();
        first.is_some_and(|(block, _)| CodecId(block.codec) == CodecId::STORE && block.level > 0)
    }
}

/// Something that two versions of a file may have in common.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Feature {
    /// It survives a rename or a rotation.
    Inode,
    /// The size and the modification time, which a careful copy keeps.
    SizeAndTime,
    /// The path but for the digits and punctuation of its folders, as in two releases of a tree.
    Counterpart,
    /// The path but for all its digits and punctuation, as of dated dumps and rotated logs.
    Series,
    /// The last part of the name, which survives a move.
    BaseName,
    /// The folder and the extension. This and the next count only for large files and for those
    /// that have gone from the disk, since otherwise any file would have a candidate.
    Sibling,
    Nothing,
}

/// A hash of a trait and its value.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct FeatureKey(u32);

impl Feature {
    const ALL: [Self; 7] = [
        Self::Inode,
        Self::SizeAndTime,
        Self::Counterpart,
        Self::Series,
        Self::BaseName,
        Self::Sibling,
        Self::Nothing,
    ];

    fn key(
        self,
        path: &[u8],
        inode: Option<u64>,
        version: Option<(u64, Timestamp)>,
    ) -> Option<FeatureKey> {
        let mut hasher = FxBuildHasher.build_hasher();
        hasher.write_u8(self as u8);
        let (folder, base) = name::split(path);
        match self {
            Self::Inode => hasher.write_u64(inode?),
            Self::SizeAndTime => {
                let (size, modified) = version?;
                (size, modified).hash(&mut hasher);
                // A time in whole seconds is often that of a whole package.
                hasher.write(if modified.nanoseconds == 0 { base } else { &[] });
            }
            Self::Counterpart => {
                letters_of(folder).for_each(|byte| hasher.write_u8(byte));
                hasher.write(base);
            }
            Self::Series => letters_of(path).for_each(|byte| hasher.write_u8(byte)),
            Self::BaseName => hasher.write(base),
            Self::Sibling => {
                hasher.write(folder);
                hasher.write(memchr::memrchr(b'.', base).map_or(&[], |dot| &base[dot..]));
            }
            Self::Nothing => {}
        }
        Some(FeatureKey(hasher.finish() as u32))
    }
}

fn letters_of(path: &[u8]) -> impl Iterator<Item = u8> {
    let is_letter =
        |byte: &u8| !matches!(byte, b'0'..=b'9' | b'.' | b'-' | b'_' | b':' | b'~' | b'+' | b' ');
    path.iter().copied().filter(is_letter)
}

pub(super) struct Candidates<'env> {
    previous: &'env Tree,
    /// Sorted: a key, then the size of an entry that has it, and that entry.
    by_size: Vec<(FeatureKey, u64, Position)>,
    /// For each key, the entry that was modified last.
    newest: FxHashMap<FeatureKey, (Timestamp, Position)>,
    /// Files of one chunk that are in several extents, which deduplication therefore cannot find.
    by_content: FxHashMap<(u64, Crc), Position>,
}

impl<'env> Candidates<'env> {
    /// `is_gone` says whether a previous name is no longer among the inputs.
    pub(super) fn new(
        previous: &'env Tree,
        incoming_files: impl Iterator<Item = IncomingFile>,
        is_gone: impl Fn(&[u8]) -> bool,
    ) -> Self {
        let is_changed = |incoming: &IncomingFile| {
            !previous.get(&incoming.name).is_some_and(|entry| incoming.looks_like(&entry))
        };
        let guessed = incoming_files.filter(is_worth_guessing).filter(is_changed);
        let (bit_of, mut wanted) = (|key: FeatureKey| key.0 as usize % WANTED_BITS, None);
        for key in guessed.flat_map(|it| Feature::ALL.map(|each| key_of(each, &it))).flatten() {
            wanted
                .get_or_insert_with(|| FixedBitSet::with_capacity(WANTED_BITS))
                .insert(bit_of(key));
        }
        let (mut by_size, mut by_content) = (Vec::new(), FxHashMap::default());
        let mut newest = FxHashMap::default();
        for entry in previous.entries() {
            let Some(file) = entry.file() else { continue };
            let size = file.size();
            if file.extents.len() > 1 && size <= MAX_CHUNK as u64 {
                by_content.insert((size, file.crc), entry.position);
            }
            let least = if by_size.len() < MOST_SMALL_FEATURES { SHORTEST_GUESSED } else { LARGE };
            let Some(wanted) = wanted.as_ref().filter(|_| size >= least) else { continue };
            let features = if size >= LARGE || is_gone(&entry.name) {
                Feature::ALL.len()
            } else {
                Feature::ALL.len() - 2
            };
            let inode = entry.metadata.stamp.map(|stamp| stamp.inode);
            for each in &Feature::ALL[..features] {
                let Some(key) = each
                    .key(&entry.name, inode, Some((size, entry.metadata.modified)))
                    .filter(|key| wanted.contains(bit_of(*key)))
                else {
                    continue;
                };
                by_size.push((key, size, entry.position));
                if matches!(each, Feature::Series | Feature::Sibling) {
                    let own = (entry.metadata.modified, entry.position);
                    newest.entry(key).and_modify(|it| *it = own.max(*it)).or_insert(own);
                }
            }
        }
        by_size.sort_unstable();
        Self { previous, by_size, newest, by_content }
    }

    /// The likeliest first.
    pub(super) fn of(&self, incoming: &IncomingFile) -> SmallVec<[Candidate; MOST_CANDIDATES]> {
        let size = incoming.stat.map(|stat| stat.size);
        if size.is_some_and(|size| size < SHORTEST) {
            return SmallVec::new();
        }
        let same_name = self.previous.get(&incoming.name);
        if let Some(entry) = same_name.clone().filter(|entry| incoming.looks_like(entry)) {
            return Candidate::new(entry, Likelihood::High).into_iter().collect();
        }
        let key = |each| key_of(each, incoming).filter(|_| is_worth_guessing(incoming));
        let closest = |each| self.closest(key(each)?, size?);
        let newest = |each| Some(self.previous.at(self.newest.get(&key(each)?)?.1));
        let same_inode = closest(Feature::Inode);
        let unchanged =
            |found: &Option<Held<Entry>>| found.clone().filter(|entry| incoming.looks_like(entry));
        let same_base_name = closest(Feature::BaseName);
        let twin = unchanged(&same_inode).or(unchanged(&same_base_name));
        if let Some(twin) = twin.or_else(|| unchanged(&closest(Feature::SizeAndTime))) {
            let both = [Some(twin), same_name].into_iter().flatten();
            return both.filter_map(|entry| Candidate::new(entry, Likelihood::High)).collect();
        }
        let is_plausible = |entry: &Entry| {
            size.is_none_or(|size| entry.size().max(size) / SIZE_FACTOR <= entry.size().min(size))
        };
        let ranked = [
            (same_name, Likelihood::High),
            (same_inode, Likelihood::High),
            (same_base_name.clone().filter(|entry| Some(entry.size()) == size), Likelihood::High),
            (closest(Feature::Counterpart), Likelihood::Medium),
            (newest(Feature::Series), Likelihood::Medium),
            (closest(Feature::Series), Likelihood::Medium),
            (same_base_name, Likelihood::Medium),
            (closest(Feature::Nothing), Likelihood::Low),
            (newest(Feature::Sibling), Likelihood::Low),
        ];
        let mut found = SmallVec::<[Candidate; MOST_CANDIDATES]>::new();
        for (entry, likelihood) in ranked {
            let Some(entry) =
                entry.filter(|entry| likelihood == Likelihood::High || is_plausible(entry))
            else {
                continue;
            };
            if found.len() < MOST_CANDIDATES
                && found.iter().all(|each| each.entry.position != entry.position)
            {
                found.extend(Candidate::new(entry, likelihood));
            }
        }
        found
    }

    /// A file in several extents that has this size and CRC.
    pub(super) fn with_content(&self, size: u64, crc: Crc) -> Option<Candidate> {
        Candidate::new(self.previous.at(*self.by_content.get(&(size, crc))?), Likelihood::High)
    }

    fn closest(&self, key: FeatureKey, size: u64) -> Option<Held<Entry>> {
        let next = self.by_size.partition_point(|each| (each.0, each.1) <= (key, size));
        let neighbours = self.by_size[next.saturating_sub(1)..].iter().take(2);
        let closest =
            neighbours.filter(|each| each.0 == key).min_by_key(|each| each.1.abs_diff(size));
        Some(self.previous.at(closest?.2))
    }
}

fn is_worth_guessing(incoming: &IncomingFile) -> bool {
    incoming.stat.is_none_or(|stat| stat.size >= SHORTEST_GUESSED)
}

fn key_of(each: Feature, incoming: &IncomingFile) -> Option<FeatureKey> {
    let IncomingFile { name, stat, .. } = incoming;
    each.key(name, stat.map(|stat| stat.inode), stat.map(|stat| (stat.size, stat.modified)))
}
