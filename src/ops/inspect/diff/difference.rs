//! How one entry differs between two trees.

use std::fmt;
use std::path::Path;

use crate::common::metadata::Metadata;
use crate::common::name;
use crate::platform::os_str;

/// A path that is not the same in an earlier tree and a later one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Difference {
    name: Box<[u8]>,
    change: Change,
}

impl Difference {
    /// None if there is nothing to tell. The root's metadata is no entry that a user could name.
    pub(super) fn new(name: &[u8], change: Change) -> Option<Self> {
        (!name.is_empty() && change != Change::Modified(Vec::new()))
            .then(|| Self { name: name.into(), change })
    }

    /// The name of its entry.
    pub fn path(&self) -> &Path {
        os_str(&self.name).as_ref()
    }

    /// What has become of it.
    pub fn change(&self) -> &Change {
        &self.change
    }
}

/// What has become of a path.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// Only the later tree has it.
    Added,
    /// Only the earlier tree has it.
    Removed,
    /// Both have it, and it differs in these aspects. There is at least one.
    Modified(Vec<Aspect>),
}

/// Something about an entry that can differ. It is displayed as one word, such as `mtime`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Aspect {
    /// As when a file has become a folder. Nothing else is compared then.
    Type,
    /// A file's bytes, a symlink's target or a device's numbers.
    Content,
    /// The permission, setuid, setgid and sticky bits.
    Mode,
    /// The user or the group, if neither its id nor its name is the same.
    Owner,
    /// The modification time.
    Time,
    /// The extended attributes, ACLs among them.
    Attributes,
}

impl fmt::Display for Aspect {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Type => "type",
            Self::Content => "content",
            Self::Mode => "mode",
            Self::Owner => "owner",
            Self::Time => "mtime",
            Self::Attributes => "attributes",
        })
    }
}

#[derive(Default)]
pub(super) struct DifferenceList(Vec<Difference>);

impl DifferenceList {
    pub(super) fn push(&mut self, name: &[u8], change: Change) {
        self.0.extend(Difference::new(name, change));
    }

    pub(super) fn sorted(mut self) -> Vec<Difference> {
        self.0.sort_by(|left, right| name::compare(&left.name, &right.name));
        self.0
    }
}

pub(super) fn compare(same_content: bool, old: &Metadata, new: &Metadata) -> Change {
    let (theirs, ours) = (&old.owner, &new.owner);
    let same =
        |ids_agree: bool, old: &[u8], new: &[u8]| ids_agree || (!old.is_empty() && old == new);
    let checks = [
        (same_content, Aspect::Content),
        (old.mode == new.mode, Aspect::Mode),
        (
            same(theirs.uid == ours.uid, &theirs.user, &ours.user)
                && same(theirs.gid == ours.gid, &theirs.group, &ours.group),
            Aspect::Owner,
        ),
        (old.modified == new.modified, Aspect::Time),
        (old.attributes == new.attributes, Aspect::Attributes),
    ];
    Change::Modified(
        checks.into_iter().filter(|(same, _)| !same).map(|(_, aspect)| aspect).collect(),
    )
}

pub(super) fn changed_type() -> Change {
    Change::Modified(vec![Aspect::Type])
}
