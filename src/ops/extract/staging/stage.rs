//! A private folder for the content of an archive that is read only once.
//!
//! It lies in the target, so that each file can later take its name by a rename. None does before
//! the archive has ended: only then is it known which names there are, and whether all checksums hold.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rustc_hash::FxHashMap;

use crate::common::error::{Context, Result};
use crate::common::threads::pool::lock;
use crate::disk::cleanup::Undo;
use crate::disk::restore::apply::{Applier, PlainMetadata};
use crate::disk::restore::target::{Cursor, Target};
use crate::ops::extract::options::ExtractOptions;
use crate::platform::file::{AtOffset, close, remove_tree};
use crate::platform::os_str;

/// This many files share a subfolder, so that workers seldom wait for the lock on the same folder.
pub(crate) const FILES_PER_FOLDER: usize = 128;

/// The number of a file in a stage.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct StagedId(pub(crate) usize);

impl StagedId {
    pub(crate) fn subfolder(self) -> usize {
        self.0 / FILES_PER_FOLDER
    }

    pub(super) fn name(self) -> Vec<u8> {
        format!("{}/{}", self.subfolder(), self.0).into()
    }
}

pub(crate) struct Stage {
    pub(crate) folder: Target,
    /// Whether it lies in the target, and not among the temporary files.
    pub(super) is_in_the_target: bool,
    /// What messages call it.
    pub(crate) shown: PathBuf,
    pub(crate) applier: Applier,
    /// The files that got their metadata while they were open, which leaves only a rename to do.
    completed: Mutex<FxHashMap<StagedId, PlainMetadata>>,
    removal: Mutex<Option<Undo>>,
}

impl Stage {
    /// `path` is that of `target`.
    pub(crate) fn inside(target: &Target, path: &Path, options: &ExtractOptions) -> Result<Self> {
        let name = target.temporary();
        let own = path.join(os_str(name.as_bytes()));
        target
            .folder(b"")
            .and_then(|root| root.create_folder(name.as_bytes(), true))
            .context("create a temporary folder", path)?;
        let folder = target.below(name.as_bytes()).context("open", &own);
        // On a signal, workers may still be adding files.
        let removal = Undo::new(move || _ = (0..3).any(|_| remove_tree(&own).is_ok()));
        let folder = folder?;
        Ok(Self {
            applier: options.applier(&folder),
            completed: Mutex::default(),
            folder,
            is_in_the_target: true,
            shown: path.into(),
            removal: Mutex::new(Some(removal)),
        })
    }

    /// The same, or else among the temporary files. The user may be allowed to write only to folders further down in the target.
    pub(crate) fn anywhere(target: &Target, path: &Path, options: &ExtractOptions) -> Result<Self> {
        Self::inside(target, path, options).or_else(|error| {
            let elsewhere = std::env::temp_dir();
            let stage = Target::existing(&elsewhere)
                .and_then(|home| Self::inside(&home, &elsewhere, options));
            stage.map(|stage| Self { is_in_the_target: false, ..stage }).map_err(|_| error)
        })
    }

    /// This must come before the first file of each subfolder.
    pub(crate) fn create_subfolder(&self, id: StagedId) -> Result<()> {
        let name = id.subfolder().to_string();
        let made = self.folder.folder(b"").and_then(|it| it.create_folder(name.as_bytes(), true));
        made.context("write", &self.shown)
    }

    /// `cursor` is one of [`Self::folder`], here and below.
    pub(crate) fn create(&self, id: StagedId, cursor: &mut Cursor) -> io::Result<File> {
        cursor.parent_of(&id.name()).and_then(|(folder, part)| folder.create_file(part))
    }

    pub(crate) fn open(&self, id: StagedId, cursor: &mut Cursor) -> io::Result<File> {
        cursor.parent_of(&id.name()).and_then(|(folder, part)| folder.open(part))
    }

    /// Makes a file with this content, and gives it `metadata` if it can.
    pub(crate) fn write_whole(
        &self,
        id: StagedId,
        content: &[u8],
        metadata: Option<PlainMetadata>,
        cursor: &mut Cursor,
    ) -> io::Result<()> {
        let file = self.create(id, cursor)?;
        file.write_all_at(content, 0)?;
        if let Some(given) = metadata.filter(|it| self.applier.try_plain(&file, *it)) {
            lock(&self.completed).insert(id, given);
        }
        close(file)
    }

    /// The metadata that a file has been given.
    pub(crate) fn metadata_of(&self, id: StagedId) -> Option<PlainMetadata> {
        lock(&self.completed).get(&id).copied()
    }

    pub(crate) fn remove(&self) {
        lock(&self.removal).take();
    }
}
