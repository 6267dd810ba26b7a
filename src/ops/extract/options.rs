//! What callers can choose about extracting.

use std::path::{Path, PathBuf};

use crate::archive::snapshots::selection::Selection;
use crate::common::error::{Context, Refusal, Result};
use crate::disk::restore::apply::{Applier, RestorePolicy};
use crate::disk::restore::target::Target;
use crate::disk::source::places::Places;
use crate::store;

/// What to do about a path that is already there and is not as archived.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Keep it and report it.
    #[default]
    Report,
    /// Replace it atomically.
    Overwrite,
    /// Keep it silently.
    Skip,
}

/// How to extract.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ExtractOptions {
    /// The entries to restore.
    pub selection: Selection,
    /// What to do about paths that are already there.
    pub existing: Existing,
    /// How many leading parts to drop from each name. Shorter names are left out.
    pub strip_components: usize,
    /// Use the stored ids of owners, not their names.
    pub numeric_owner: bool,
    /// Leave all to the current user, even as root.
    pub no_same_owner: bool,
    /// Give the archived modes and ACLs as they are, whoever may then use the result.
    ///
    /// Otherwise an ordinary user gets what is somebody else's under the umask, and never setuid, setgid or
    /// writable by all. That is each member of a tar, zip or 7z, imported or not, and each entry of another
    /// owner. Nor is a private folder then opened up, or what a private folder held left open.
    pub same_permissions: bool,
    /// Inside the folders that are restored, remove what the snapshot lacks.
    ///
    /// It follows no symlink, and spares what is excluded now or was left out by the backup, the archive itself, and other file systems
    /// of which the snapshot has nothing. All that is selected is checked first, and nothing is
    /// removed if any of it is damaged.
    pub delete: bool,
    /// Files that `delete` must leave, such as the one with the password.
    pub spare: Vec<PathBuf>,
    /// Return only once the result would survive a loss of power.
    pub fsync: bool,
}

impl ExtractOptions {
    /// The same, with patterns that also match by the paths in `target`.
    pub(crate) fn aimed_at(&self, target: &Path) -> Result<Self> {
        if store::looks_remote(target) && !target.exists() {
            let target = store::without_secrets(target);
            return Err(Refusal::RemoteTarget.of(target));
        }
        // Making `new` for `new/..` would turn an existing folder into what is planned for as a missing one.
        if let Some(step_up) = target.ancestors().find(|path| path.ends_with("..")) {
            step_up.metadata().context("open", target)?;
        }
        let selection = self.selection.at(&Places::of_target(target, self.strip_components))?;
        let is_destructive = self.delete || self.existing == Existing::Overwrite;
        Ok(Self { selection: selection.protective(is_destructive), ..self.clone() })
    }

    pub(super) fn applier(&self, target: &Target) -> Applier {
        let Self { no_same_owner, numeric_owner, same_permissions, .. } = *self;
        Applier::new(
            target,
            RestorePolicy { same_owner: !no_same_owner, numeric_owner, same_permissions },
        )
    }
}
