//! What a user could get out of an archive: by reading each snapshot, and by `repair`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::Replay;
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::archive::snapshots::tree::Tree;
use crate::common::name::is_within;
use crate::format::frame::FrameKind;
use crate::{Archive, RepairOptions, Settings, repair};

/// A file's name and the hash of its content.
pub(super) type Version = (String, [u8; 32]);

pub(super) fn version(name: &str, content: &[u8]) -> Version {
    (name.into(), blake3::hash(content).into())
}

#[derive(Debug, Clone, Default)]
pub(super) struct Holdings {
    /// Each version that can be read in full, with the number of a snapshot that gives it.
    pub(super) files: BTreeSet<(u64, Version)>,
    /// The snapshots with a commit, counting those that parity brings back. Oldest first.
    pub(super) complete: Vec<u64>,
    /// Those that can be read without a repair.
    pub(super) labels: BTreeMap<u64, String>,
    /// Whether `test` finds nothing.
    pub(super) is_sound: bool,
    /// Whether a file is in more extents than its chunks account for.
    pub(super) has_deltas: bool,
    pub(super) has_an_index: bool,
}

impl Holdings {
    /// No snapshot has a number above `highest`.
    pub(super) fn of(path: &Path, highest: u64, settings: &Settings) -> Self {
        let mut holdings = Self::without_repair(path, highest, settings);
        let copy = path.with_extension("probe");
        if !holdings.is_sound
            && let Ok(repaired) = repair(
                path,
                &copy,
                &RepairOptions { force: true, ..RepairOptions::default() },
                settings,
            )
        {
            let mut more = Self::without_repair(&copy, highest, settings);
            assert!(more.is_sound, "repair wrote a damaged copy");
            holdings.files.append(&mut more.files);
            if repaired.is_whole {
                holdings.complete = more.complete;
            }
        }
        holdings
    }

    fn without_repair(path: &Path, highest: u64, settings: &Settings) -> Self {
        let Ok(archive) = Archive::open(path, settings) else {
            return Self::default();
        };
        let (mut files, mut has_deltas) = (BTreeSet::new(), false);
        for number in 1..=highest {
            let Ok(snapshot) = archive.snapshot(Some(number)) else { continue };
            for entry in snapshot.entries() {
                has_deltas |= entry.size() < 64 << 10
                    && entry.file().is_some_and(|file| file.extents.len() > 1);
                let mut content = Vec::new();
                let reader = snapshot.open(entry.path());
                if reader.is_ok_and(|mut reader| reader.read_to_end(&mut content).is_ok()) {
                    files.insert((number, version(entry.path().to_str().unwrap(), &content)));
                }
            }
        }
        let snapshots = archive.reader.snapshots(&mut Vec::new()).unwrap();
        let complete = snapshots.iter().filter(|snapshot| snapshot.committed().is_some());
        check_replay(&archive.reader, &snapshots);
        let label = |each: &Arc<StoredSnapshot>| {
            Some((each.number.0, each.annotation(&archive.reader.unpacker).unwrap().ok()?.label?))
        };
        Self {
            files,
            has_deltas,
            has_an_index: !archive.reader.unpacker.index.of_kind(FrameKind::Index).is_empty(),
            labels: snapshots.iter().filter_map(label).collect(),
            complete: complete.map(|snapshot| snapshot.number.0).collect(),
            is_sound: archive.verify().is_ok_and(|report| report.is_complete()),
        }
    }

    pub(super) fn in_snapshot(&self, number: u64) -> BTreeSet<Version> {
        let files = self.files.iter().filter(|(snapshot, _)| *snapshot == number);
        files.map(|(_, version)| version.clone()).collect()
    }

    pub(super) fn has_anywhere(&self, wanted: &Version) -> bool {
        self.files.iter().any(|(_, version)| version == wanted)
    }
}

/// Going from snapshot to snapshot must give the trees that loading each by itself gives, and so must loading a part.
fn check_replay(reader: &Reader, snapshots: &[Arc<StoredSnapshot>]) {
    let (mut replay, mut told) = (Replay::default(), BTreeMap::new());
    for snapshot in snapshots {
        replay
            .advance(reader, snapshot, &mut |before, after| {
                let known = before.or(after).and_then(|entry| told.remove(&entry.name));
                assert_eq!(known.as_ref(), before);
                told.extend(after.map(|entry| (entry.name.clone(), entry.clone())));
            })
            .unwrap();
        let tree = Tree::load(reader, Some(snapshot)).unwrap();
        let is_the_same =
            replay.entries().map(|it| it.cloned()).eq(tree.entries().map(|it| it.cloned()));
        assert!(is_the_same, "the replay differs in {}", snapshot.number);
        for chosen in tree.entries().step_by(1 + tree.len() / 3).filter(|_| tree.is_whole()) {
            let part = Tree::load_part(reader, Some(snapshot), [&*chosen.name]).unwrap();
            let is_wanted =
                |name: &[u8]| is_within(name, &chosen.name) || is_within(&chosen.name, name);
            let wanted = tree.entries().filter(|it| is_wanted(&it.name)).map(|it| it.cloned());
            assert!(part.entries().map(|it| it.cloned()).eq(wanted), "a part differs");
        }
        assert!(
            told.len() == tree.entries().count()
                && tree.entries().all(|each| told[&each.name] == *each)
        );
    }
}
