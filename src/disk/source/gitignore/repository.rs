//! What a repository tracks, and the patterns that hold in all of it.

use std::path::Path;

use super::config::Config;
use super::files::{GitFileError, GitFiles};
use super::index::GitIndex;
use super::layout::Layout;
use super::patterns::Patterns;
use crate::platform::Folder;

pub(super) struct Repository {
    pub(super) index: GitIndex,
    pub(super) folds_case: bool,
}

impl Repository {
    /// The repository whose work tree starts in the open folder at `top`, if one does, and the
    /// patterns that hold in all of it.
    pub(super) fn at(
        folder: &Folder,
        top: &Path,
        files: &GitFiles,
    ) -> Result<Option<(Self, Patterns)>, GitFileError> {
        let Some(layout) = Layout::at(folder, top, files)? else { return Ok(None) };
        let config = Config::read(&layout, files)?;
        let index = GitIndex::read(&layout.own, config.hash, config.folds_case, files)?;
        let personal = config.excludes_file.map(|file| top.join(file));
        let patterns = personal
            .into_iter()
            .chain([layout.common.join("info/exclude")])
            .filter_map(|file| files.rules(&file))
            .fold(Patterns::default(), |weaker, text| weaker.overlaid(&text, b""));
        Ok(Some((Self { index, folds_case: config.folds_case }, patterns)))
    }
}
