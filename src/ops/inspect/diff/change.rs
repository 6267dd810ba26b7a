//! How one path differs between two trees, for `diff`, `log` and the dry runs.

use std::fmt;
use std::path::Path;

use crate::common::metadata::Metadata;
use crate::common::name;
use crate::common::report::Report;
use crate::platform::os_str;

/// A path that is not the same in an earlier tree and a later one. In a dry run, the later tree is the one
/// that the real run would leave.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    name: Box<[u8]>,
    kind: ChangeKind,
    aspects: Option<Vec<Aspect>>,
    size: Option<u64>,
}

/// What has become of a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ChangeKind {
    /// Only the later tree has it.
    Added,
    /// Only the earlier tree has it.
    Removed,
    /// Both have it, and it differs.
    Modified,
}

impl Change {
    pub(crate) fn planned(name: &[u8], kind: ChangeKind, size: Option<u64>) -> Self {
        Self { name: name.into(), kind, aspects: None, size }
    }

    pub(super) fn added(name: &[u8], size: u64) -> Option<Self> {
        Self::found(name, ChangeKind::Added, Vec::new(), Some(size))
    }

    pub(super) fn removed(name: &[u8]) -> Option<Self> {
        Self::found(name, ChangeKind::Removed, Vec::new(), None)
    }

    pub(super) fn modified(name: &[u8], aspects: Vec<Aspect>, size: u64) -> Option<Self> {
        Self::found(name, ChangeKind::Modified, aspects, Some(size))
    }

    /// None if there is nothing to tell. The root's metadata is no entry that a user could name.
    fn found(
        name: &[u8],
        kind: ChangeKind,
        aspects: Vec<Aspect>,
        size: Option<u64>,
    ) -> Option<Self> {
        (!name.is_empty() && (kind != ChangeKind::Modified || !aspects.is_empty())).then(|| Self {
            name: name.into(),
            kind,
            aspects: Some(aspects),
            size,
        })
    }

    /// Its name in the snapshot, or under the target of an extraction.
    pub fn path(&self) -> &Path {
        os_str(&self.name).as_ref()
    }

    /// What has become of it.
    pub fn kind(&self) -> ChangeKind {
        self.kind
    }

    /// In what a modified path differs; for the other kinds it is empty. None in a dry run, which does not find that out.
    pub fn aspects(&self) -> Option<&[Aspect]> {
        self.aspects.as_deref()
    }

    /// Its size in the later tree. None if it is removed, or is a stream that a dry run has not read.
    pub fn size(&self) -> Option<u64> {
        self.size
    }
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

/// What a comparison has found, or what a dry run would change.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "warnings, and what could not be read, are in the report"]
pub struct Changes {
    /// In the order of their paths, each folder before what it holds.
    pub changes: Vec<Change>,
    /// What was met on the way. Its figures count the changes.
    pub report: Report,
}

impl Changes {
    /// `finish` adds the problems to the figures.
    pub(crate) fn new(mut changes: Vec<Change>, finish: impl FnOnce(Report) -> Report) -> Self {
        changes.retain(|change| !change.name.is_empty());
        changes.sort_by(|left, right| name::compare(&left.name, &right.name));
        let bytes = changes.iter().filter_map(Change::size).fold(0, u64::saturating_add);
        let report = finish(Report { entries: changes.len() as u64, bytes, ..Report::default() });
        Self { changes, report }
    }
}

pub(super) fn compare(same_content: bool, old: &Metadata, new: &Metadata) -> Vec<Aspect> {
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
    checks.into_iter().filter(|(same, _)| !same).map(|(_, aspect)| aspect).collect()
}
