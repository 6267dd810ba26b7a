//! Finds the parts of a repository, as gitrepository-layout(5) describes them.

use std::ffi::OsStr;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::GIT_FOLDER;
use super::config::Config;
use super::files::{Fault, Files, MAX_TEXT_LENGTH, is_absence};
use super::index::Index;
use super::patterns::Patterns;
use crate::common::metadata::EntryKind;
use crate::disk::status::Status;

pub(super) struct Repository {
    pub(super) index: Index,
    pub(super) folds_case: bool,
}

/// Where a work tree's repository keeps its files.
pub(super) struct Layout {
    /// What belongs to this work tree alone, such as the index.
    pub(super) own: PathBuf,
    /// What linked work trees share. Without them it is the same folder.
    pub(super) common: PathBuf,
}

impl Repository {
    /// The repository whose work tree starts in the open folder at `top`, if one does, and the
    /// patterns that hold in all of it.
    pub(super) fn at(
        folder: BorrowedFd,
        top: &Path,
        files: &Files,
    ) -> Result<Option<(Self, Patterns)>, Fault> {
        let Some(layout) = Layout::at(folder, top, files)? else { return Ok(None) };
        let config = Config::read(&layout, files)?;
        let index = Index::read(&layout.own, config.hash_length, config.folds_case, files)?;
        let personal = config.excludes_file.map(|file| top.join(file));
        let patterns = personal
            .into_iter()
            .chain([layout.common.join("info/exclude")])
            .filter_map(|file| files.rules(&file))
            .fold(Patterns::default(), |weaker, text| weaker.overlaid(&text, b""));
        Ok(Some((Self { index, folds_case: config.folds_case }, patterns)))
    }
}

impl Layout {
    fn at(folder: BorrowedFd, top: &Path, files: &Files) -> Result<Option<Self>, Fault> {
        let is_folder = match Status::at(folder, GIT_FOLDER, true) {
            Ok(status) => status.is(EntryKind::Directory),
            Err(error) if is_absence(&error) => return Ok(None),
            Err(error) => return Err(Fault::io(&top.join(".git"), &error)),
        };
        let marker = top.join(".git");
        // A submodule or a linked work tree has a file that says where its repository is.
        let own = match is_folder {
            true => marker.clone(),
            false => match named_in(&marker, b"gitdir: ", files)? {
                Some(path) => top.join(path),
                None => return Err(Fault::unintelligible(&marker, "it names no repository")),
            },
        };
        let head = own.join("HEAD");
        match head.symlink_metadata() {
            Ok(_) => {}
            // Git takes such a folder for no repository either.
            Err(error) if is_folder && is_absence(&error) => return Ok(None),
            Err(error) => return Err(Fault::io(&head, &error)),
        }
        let common = named_in(&own.join("commondir"), b"", files)?;
        Ok(Some(Self { common: common.map_or_else(|| own.clone(), |path| own.join(path)), own }))
    }

    /// The branch that is checked out.
    pub(super) fn branch(&self, files: &Files) -> Result<Option<PathBuf>, Fault> {
        named_in(&self.own.join("HEAD"), b"ref: refs/heads/", files)
    }
}

/// What follows `label` in a file of one line.
fn named_in(file: &Path, label: &[u8], files: &Files) -> Result<Option<PathBuf>, Fault> {
    let text = files.read(file, MAX_TEXT_LENGTH)?.unwrap_or_default();
    let end = text.iter().rposition(|byte| !b"\r\n".contains(byte)).map_or(0, |last| last + 1);
    let name = text[..end].strip_prefix(label).filter(|name| !name.is_empty());
    Ok(name.map(|name| OsStr::from_bytes(name).into()))
}
