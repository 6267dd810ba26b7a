//! Gives frames ids that no other run of any writer gives to other content.

use std::io;

use rustc_hash::FxHashMap;

use crate::common::random::random;
use crate::format::frame::{FrameId, FrameKind};
use crate::format::limits;

pub(super) struct Ids {
    /// The highest serial that is taken.
    highest: u64,
    source: Source,
}

enum Source {
    /// Each kind counts on from one random start, so that a set of them is one run.
    Random { run: Option<FrameId>, counts: FxHashMap<FrameKind, u64> },
    /// A hash of all frames so far.
    Content(Box<blake3::Hasher>),
}

impl Ids {
    /// For reproducible ids, `seed` is that of the parent's commit.
    pub(super) fn above(highest: u64, seed: Option<FrameId>) -> Self {
        let hashing = |seed: FrameId| {
            let mut hasher = blake3::Hasher::new();
            hasher.update(&seed.serial().to_le_bytes()).update(&seed.tag.to_le_bytes());
            Source::Content(hasher.into())
        };
        Self {
            highest,
            source: seed
                .map_or(Source::Random { run: None, counts: FxHashMap::default() }, hashing),
        }
    }

    /// For a frame with these parts.
    pub(super) fn next(&mut self, kind: FrameKind, parts: [&[u8]; 2]) -> io::Result<FrameId> {
        let jump = |bits: u64| FrameId::new(self.highest + 1 + (bits >> 32), bits as u32);
        let id = match &mut self.source {
            Source::Content(hasher) => {
                hasher.update(&[kind.code()]).update(parts[0]).update(parts[1]);
                jump(u64::from_le_bytes(hasher.finalize().as_bytes().as_chunks().0[0]))
            }
            Source::Random { run, counts } => {
                let start = match *run {
                    Some(start) => start,
                    None => *run.insert(jump(u64::from_le_bytes(random()?))),
                };
                let count = counts.entry(kind).or_default();
                *count += 1;
                let serial = start.serial() + *count - 1;
                FrameId::new(
                    if kind == FrameKind::Commit { serial.max(self.highest + 1) } else { serial },
                    start.tag,
                )
            }
        };
        self.take(kind, id);
        Some(id)
            .filter(|id| id.serial() <= limits::NUMBER)
            .ok_or(io::Error::other("its ids are used up"))
    }

    /// Notes an id, which may come from elsewhere. All that follows a commit gets greater ones.
    pub(super) fn take(&mut self, kind: FrameKind, id: FrameId) {
        self.highest = self.highest.max(id.serial());
        if let (FrameKind::Commit, Source::Random { run: Some(start), counts }) =
            (kind, &mut self.source)
        {
            *start = FrameId::new(self.highest + 1, start.tag);
            counts.clear();
        }
    }
}
