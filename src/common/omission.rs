//! The paths that a snapshot has left out, and why.

use std::cmp::Ordering;
use std::fmt;
use std::path::Path;

use super::name;
use crate::platform::os_str;

/// Why a snapshot lacks a path, or some of what lies below it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Omission {
    /// A pattern matches it.
    Excluded,
    /// Git ignores it.
    Ignored,
    /// It is a folder with a marker in it, or lies in one. That folder and its markers are stored.
    Marked,
    /// It is a file over the limit on size.
    Oversized,
    /// Another file system is mounted on it.
    MountPoint,
    /// As `MountPoint`, but for one such as /proc or /run that nobody backs up.
    SystemMountPoint,
    /// It is the archive itself, or a mounted archive.
    Archive,
    /// It could not be read or followed.
    Unreadable,
    /// Its content was lost to damage.
    Lost,
    /// A backup of it was interrupted, so any file in it may be missing or out of date.
    Unfinished,
    /// It comes from a damaged snapshot, so any file in it may be missing or out of date.
    Damaged,
    /// It is a folder from which something was deleted in the archive. The name of that is not kept.
    Deleted,
    /// Exclusions applied to it, and what they matched is not recorded.
    Unnamed,
    /// It is excluded, though it or something in it had been stored as an input of its own.
    FormerInput,
}

impl Omission {
    /// The reasons that mean that the user has asked for a path to be left out.
    pub(crate) const EXCLUSIONS: [Self; 4] =
        [Self::Excluded, Self::Ignored, Self::Marked, Self::Oversized];

    /// Whether it happened against the user's will. A snapshot without any such omission is whole.
    pub fn is_failure(self) -> bool {
        matches!(self, Self::Unreadable | Self::Lost) || self.may_be_outdated()
    }

    /// Whether even the files that the snapshot has there may be out of date.
    pub(crate) fn may_be_outdated(self) -> bool {
        matches!(self, Self::Unfinished | Self::Damaged)
    }

    /// Whether another run can still store the path, by naming it as an input.
    pub(crate) fn can_be_an_input(self) -> bool {
        use Omission::{Excluded, FormerInput, Ignored, MountPoint, Oversized, SystemMountPoint};
        matches!(self, Excluded | Ignored | Oversized | MountPoint | SystemMountPoint | FormerInput)
    }

    /// One word for it, such as `unreadable`.
    pub fn name(self) -> &'static str {
        self.wording().0
    }

    fn wording(self) -> (&'static str, &'static str) {
        match self {
            Self::Excluded => ("excluded", "it was excluded"),
            Self::Ignored => ("ignored", "git ignored it"),
            Self::Marked => ("marked", "a marker excluded it"),
            Self::Oversized => ("oversized", "it was over the limit on size"),
            Self::MountPoint => ("mounted", "another file system was mounted there"),
            Self::SystemMountPoint => ("system", "a file system of the kernel was mounted there"),
            Self::Archive => ("archive", "it was the archive itself, or a mounted one"),
            Self::Unreadable => ("unreadable", "it could not be read"),
            Self::Lost => ("lost", "it was lost to damage"),
            Self::Unfinished => ("unfinished", "its backup was interrupted"),
            Self::Damaged => ("damaged", "it has not been backed up since the archive was damaged"),
            Self::Deleted => ("deleted", "something in its folder was deleted from the archive"),
            Self::FormerInput => {
                ("former", "it was excluded, after it had been an input of its own")
            }
            Self::Unnamed => ("unnamed", "the snapshot does not say what was excluded there"),
        }
    }
}

/// A clause that can follow "since".
impl fmt::Display for Omission {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.wording().1)
    }
}

/// A path that a snapshot has left out, wholly or in part.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct OmittedPath {
    pub(crate) name: Box<[u8]>,
    /// Why it was left out.
    pub reason: Omission,
    /// The last snapshot that had what is missing, if there was one.
    pub last_stored: Option<u64>,
}

impl OmittedPath {
    pub(crate) fn new(name: &[u8], reason: Omission, last_stored: Option<u64>) -> Self {
        Self { name: name.into(), reason, last_stored }
    }

    /// The name under which it would have been stored, or `.` for the top of the tree.
    pub fn path(&self) -> &Path {
        Path::new(os_str(if self.name.is_empty() { b"." } else { &self.name }))
    }

    /// The order of a coverage list: by name as in a tree, and then by reason.
    pub(crate) fn compare(&self, other: &Self) -> Ordering {
        name::compare(&self.name, &other.name).then(self.reason.cmp(&other.reason))
    }

    /// The snapshot that has the last version of this path, if the user did not ask to leave it out.
    /// Pruning must keep that snapshot.
    pub(crate) fn fallback(&self) -> Option<u64> {
        self.last_stored.filter(|_| {
            self.reason.is_failure()
                || matches!(self.reason, Omission::MountPoint | Omission::FormerInput)
        })
    }
}

/// A stored folder that lies on a mounted disk.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct MountedFolder {
    pub(crate) name: Box<[u8]>,
    /// How many disks are mounted on it and on the folders above it.
    pub(crate) disks: u64,
}
