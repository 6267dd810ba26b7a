//! `diff`: how the disk, or another snapshot, differs from a snapshot.

mod disk;
mod snapshots;

pub(crate) use self::disk::with_disk;
pub(crate) use self::snapshots::between;
use crate::common::metadata::Metadata;
use crate::common::name;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Change {
    Added,
    Removed,
    /// In these respects.
    Modified(Vec<&'static str>),
}

#[derive(Debug)]
pub(crate) struct Difference {
    pub(crate) name: Box<[u8]>,
    pub(crate) change: Change,
}

#[derive(Default)]
struct Differences(Vec<Difference>);

impl Differences {
    fn push(&mut self, name: &[u8], change: Change) {
        // The root's metadata is no entry that a user could name.
        if !name.is_empty() && change != Change::Modified(Vec::new()) {
            self.0.push(Difference { name: name.into(), change });
        }
    }

    fn sorted(mut self) -> Vec<Difference> {
        self.0.sort_by(|left, right| name::compare(&left.name, &right.name));
        self.0
    }
}

fn respects(same_content: bool, old: &Metadata, new: &Metadata) -> Change {
    let (theirs, ours) = (&old.owner, &new.owner);
    let same =
        |ids_agree: bool, old: &[u8], new: &[u8]| ids_agree || (!old.is_empty() && old == new);
    let checks = [
        (same_content, "content"),
        (old.mode == new.mode, "mode"),
        (
            same(theirs.uid == ours.uid, &theirs.user, &ours.user)
                && same(theirs.gid == ours.gid, &theirs.group, &ours.group),
            "owner",
        ),
        (old.modified == new.modified, "mtime"),
        (old.attributes == new.attributes, "attributes"),
    ];
    Change::Modified(
        checks.into_iter().filter(|(same, _)| !same).map(|(_, respect)| respect).collect(),
    )
}

fn changed_type() -> Change {
    Change::Modified(vec!["type"])
}
