//! Finds the parts of a repository, as gitrepository-layout(5) describes them.

use std::path::{Path, PathBuf};

use super::files::{GitFileError, GitFiles, MAX_TEXT_LENGTH, is_absence};
use crate::common::metadata::EntryKind;
use crate::platform::{Folder, os_str};

pub(super) const GIT_FOLDER: &[u8] = b".git";

/// Where a work tree's repository keeps its files.
pub(super) struct Layout {
    /// What belongs to this work tree alone, such as the index.
    pub(super) own: PathBuf,
    /// What linked work trees share. Without them it is the same folder.
    pub(super) common: PathBuf,
}

impl Layout {
    pub(super) fn at(
        folder: &Folder,
        top: &Path,
        files: &GitFiles,
    ) -> Result<Option<Self>, GitFileError> {
        let is_folder = match folder.status(GIT_FOLDER, true) {
            Ok(status) => status.is(EntryKind::Directory),
            Err(error) if is_absence(&error) => return Ok(None),
            Err(error) => return Err(GitFileError::io(&top.join(".git"), &error)),
        };
        let marker = top.join(".git");
        // A submodule or a linked work tree has a file that says where its repository is.
        let own = match is_folder {
            true => marker.clone(),
            false => match named_in(&marker, b"gitdir: ", files)? {
                Some(path) => top.join(path),
                None => {
                    return Err(GitFileError::malformed(&marker, "it names no repository"));
                }
            },
        };
        let head = own.join("HEAD");
        match head.symlink_metadata() {
            Ok(_) => {}
            // Git takes such a folder for no repository either.
            Err(error) if is_folder && is_absence(&error) => return Ok(None),
            Err(error) => return Err(GitFileError::io(&head, &error)),
        }
        let common = named_in(&own.join("commondir"), b"", files)?;
        Ok(Some(Self { common: common.map_or_else(|| own.clone(), |path| own.join(path)), own }))
    }

    /// The branch that is checked out, as in `refs/heads/main`.
    pub(super) fn branch(&self, files: &GitFiles) -> Result<Option<PathBuf>, GitFileError> {
        named_in(&self.own.join("HEAD"), b"ref: ", files)
    }
}

/// What follows `label` in a file of one line.
fn named_in(file: &Path, label: &[u8], files: &GitFiles) -> Result<Option<PathBuf>, GitFileError> {
    let text = files.read(file, MAX_TEXT_LENGTH)?.unwrap_or_default();
    let end = text.iter().rposition(|byte| !b"\r\n".contains(byte)).map_or(0, |last| last + 1);
    let name = text[..end].strip_prefix(label).filter(|name| !name.is_empty());
    Ok(name.map(|name| os_str(name).into()))
}
