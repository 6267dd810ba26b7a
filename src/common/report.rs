//! What an operation tells its caller when it has finished.

use std::fmt;
use std::path::Path;

use super::name::Escaped;
use crate::platform::bytes_of;

/// How much a [`Problem`] matters, least first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Severity {
    /// Worth knowing; nothing is missing.
    Notice,
    /// Something was skipped, changed while it was read, or differs.
    Warning,
    /// The archive is damaged or incomplete.
    Damage,
}

/// What sort of thing a [`Problem`] is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ProblemKind {
    /// Worth knowing; nothing is missing.
    Notice,
    /// A result that is allowed but probably not meant. [`Settings::strict`](crate::Settings::strict) refuses those.
    Caution,
    /// Something on the disk could not be read.
    Unreadable,
    /// A file changed while it was read.
    ChangedWhileRead,
    /// An entry was left out, since the archive or format cannot hold it or lzar cannot decode it.
    LeftOut,
    /// An entry could not be restored, or an extra file could not be removed.
    NotRestored,
    /// Something in the target was left as it is, although the snapshot differs from it.
    Kept,
    /// Some metadata could not be kept.
    MetadataLost,
    /// The snapshot or archive lacks files that were asked for, or may lack some.
    Incomplete,
    /// Content that was to be erased stays in the archive.
    NotErased,
    /// The archive is damaged, or ends with an unfinished snapshot.
    Damage,
}

impl ProblemKind {
    /// How much it matters.
    pub fn severity(self) -> Severity {
        match self {
            Self::Notice | Self::Caution => Severity::Notice,
            Self::Damage => Severity::Damage,
            _ => Severity::Warning,
        }
    }

    /// One word for it, which later releases keep.
    pub fn name(self) -> &'static str {
        match self {
            Self::Notice => "notice",
            Self::Caution => "caution",
            Self::Unreadable => "unreadable",
            Self::ChangedWhileRead => "changed",
            Self::LeftOut => "left_out",
            Self::NotRestored => "not_restored",
            Self::Kept => "kept",
            Self::MetadataLost => "metadata",
            Self::Incomplete => "incomplete",
            Self::NotErased => "not_erased",
            Self::Damage => "damage",
        }
    }
}

/// What the user can do about a [`Problem`]. The library's messages name no flag or command, so
/// that each program can say this in its own terms.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remedy {
    /// Extract with [`Existing::Overwrite`](crate::Existing::Overwrite).
    Overwrite,
    /// Extract what lies below the symlink with the symlink as the target, or remove it.
    TargetTheSymlink,
    /// Extract with [`ExtractOptions::same_permissions`](crate::ExtractOptions::same_permissions).
    SamePermissions,
    /// Store with [`WriteOptions::dereference`](crate::WriteOptions::dereference).
    Dereference,
    /// Name it as an input, or store without
    /// [`WriteOptions::one_file_system`](crate::WriteOptions::one_file_system). To leave it out on
    /// purpose, exclude it.
    IncludeTheMount,
    /// Look at the names that the archive has.
    ListNames,
    /// Read the snapshot with this number.
    ReadSnapshot(u64),
    /// Read the snapshot with this number, which had an older version.
    ReadOlderVersion(u64),
    /// Run [`Archive::verify`](crate::Archive::verify).
    Verify,
    /// Run [`repair`](crate::repair), which will give the archive back whole.
    Mend,
    /// Run [`repair`](crate::repair), which will save what is intact.
    Salvage,
    /// Run [`delete_from_all`](crate::delete_from_all).
    DeleteFromAll,
    /// Prune with a [`PruneOptions::max_unused`](crate::PruneOptions::max_unused) of 0.
    FreeUnused,
    /// Store with [`WriteOptions::rescan`](crate::WriteOptions::rescan).
    Rescan,
    /// Give each source a [series](field@crate::Settings::series) of its own.
    UseSeries,
}

/// Something that went wrong or is worth knowing, but did not stop the operation.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    /// What sort of thing it is.
    pub kind: ProblemKind,
    /// The entry or file concerned.
    pub path: Vec<u8>,
    /// The cause, safe to print.
    pub message: String,
    /// What can be done about it, if that is known.
    pub remedy: Option<Remedy>,
}

impl Problem {
    pub(crate) fn new(kind: ProblemKind, path: &[u8], message: impl fmt::Display) -> Self {
        let path = if path.is_empty() { b"." } else { path };
        Self { kind, path: path.to_vec(), message: message.to_string(), remedy: None }
    }

    pub(crate) fn with_remedy(self, remedy: impl Into<Option<Remedy>>) -> Self {
        Self { remedy: remedy.into(), ..self }
    }

    pub(crate) fn caution(path: &[u8], message: impl fmt::Display) -> Self {
        Self::new(ProblemKind::Caution, path, message)
    }

    pub(crate) fn caution_about(file: &Path, message: impl fmt::Display) -> Self {
        Self::caution(bytes_of(file), message)
    }

    pub(crate) fn about(kind: ProblemKind, file: &Path, message: impl fmt::Display) -> Self {
        Self::new(kind, bytes_of(file), message)
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", Escaped(&self.path), self.message)
    }
}

/// The result of an operation that ran to its end.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
#[must_use = "an operation that finished may still have skipped files or met damage"]
pub struct Report {
    /// The snapshot written or read, if it was one.
    pub snapshot: Option<u64>,
    /// The entries written, restored or checked.
    pub entries: u64,
    /// The size of their content.
    pub bytes: u64,
    /// The bytes written to the archive.
    pub written: u64,
    /// The paths that an extraction has removed from its target.
    pub removed: u64,
    /// After verifying a damaged archive: whether [`repair`](crate::repair) can give it back whole.
    /// Otherwise None.
    pub repairable: Option<bool>,
    /// All problems of the operation.
    pub problems: Vec<Problem>,
}

impl Report {
    /// The worst of the problems.
    pub fn severity(&self) -> Option<Severity> {
        self.problems.iter().map(|problem| problem.kind.severity()).max()
    }

    /// Whether all was done, with notices at most.
    pub fn is_complete(&self) -> bool {
        self.severity() <= Some(Severity::Notice)
    }
}
