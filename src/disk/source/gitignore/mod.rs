//! What git leaves out of a folder: all that its rules ignore and its index does not track.
//!
//! Nothing here runs git. What cannot be read or understood never leaves anything out, and gets a
//! warning.

mod config;
mod files;
mod index;
mod layout;
mod patterns;
mod repository;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use self::files::{GitFileError, GitFiles};
use self::index::Tracked;
use self::layout::GIT_FOLDER;
use self::patterns::Patterns;
use self::repository::Repository;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::platform::{Folder, bytes_of};

/// What decides about the names in one folder. The default leaves nothing out.
#[derive(Clone, Default)]
pub(super) struct Rules {
    /// Innermost last. There are several where one repository tracks files inside another, and
    /// a name is then left out only if all of them agree.
    scopes: Vec<Scope>,
}

/// A folder as one repository sees it, or as `.gitignore` files outside any repository do.
#[derive(Clone, Default)]
struct Scope {
    repository: Option<Arc<Repository>>,
    /// From the top of the scope to the folder.
    path: Vec<u8>,
    patterns: Patterns,
    state: IgnoreState,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum IgnoreState {
    /// The patterns decide about what is not tracked.
    #[default]
    ByPatterns,
    /// The folder or one above it is ignored, which no pattern further down can undo.
    Ignored,
    /// Everything is stored, except what a nested repository ignores.
    Whole,
}

impl Scope {
    fn tracked(&self, path: &[u8]) -> Tracked {
        self.repository.as_ref().map_or(Tracked::No, |repository| repository.index.tracks(path))
    }

    fn is_ignored(&self, path: &[u8], is_folder: bool) -> bool {
        let folds_case = self.repository.as_ref().is_some_and(|repository| repository.folds_case);
        match self.state {
            IgnoreState::ByPatterns => self.patterns.ignore(path, is_folder, folds_case),
            state => state == IgnoreState::Ignored,
        }
    }

    fn leaves_out(&self, part: &[u8], is_folder: bool) -> bool {
        let path = name::join(&self.path, part);
        self.is_ignored(&path, is_folder)
            && match self.tracked(&path) {
                Tracked::No => true,
                Tracked::Below => !is_folder,
                Tracked::Itself | Tracked::Whole => false,
            }
    }

    fn descend(&self, part: &[u8]) -> Self {
        let path = name::join(&self.path, part);
        let state = match self.state {
            _ if self.tracked(&path) == Tracked::Whole => IgnoreState::Whole,
            IgnoreState::ByPatterns if self.is_ignored(&path, true) => IgnoreState::Ignored,
            state => state,
        };
        Self { repository: self.repository.clone(), path, patterns: self.patterns.clone(), state }
    }
}

impl Rules {
    /// Whether to leave out what is called `part` in the folder.
    pub(super) fn leave_out(&self, part: &[u8], is_folder: bool) -> bool {
        !self.scopes.is_empty()
            && part != GIT_FOLDER
            && self.scopes.iter().all(|scope| scope.leaves_out(part, is_folder))
    }

    /// The rules with which the folder called `part` is entered.
    pub(super) fn descend(&self, part: &[u8]) -> Self {
        if part == GIT_FOLDER {
            return Self::default();
        }
        Self { scopes: self.scopes.iter().map(|scope| scope.descend(part)).collect() }
    }

    /// The rules for a folder that the user has named, and so wants even if git ignores it. Also
    /// says whether git does.
    pub(super) fn for_named_folder(mut self) -> (Self, bool) {
        let mut was_ignored = false;
        for scope in self.scopes.iter_mut().filter(|scope| scope.state == IgnoreState::Ignored) {
            (scope.state, was_ignored) = (IgnoreState::ByPatterns, true);
        }
        (self, was_ignored)
    }

    fn starting_with(state: IgnoreState) -> Self {
        Self { scopes: vec![Scope { state, ..Scope::default() }] }
    }
}

/// The rules inside folders above the inputs, by their real paths. A long list of inputs would
/// otherwise have one index read many times.
#[derive(Default)]
pub(super) struct Ancestors(FxHashMap<PathBuf, Rules>);

/// Reads the rules of folders.
pub(super) struct RuleReader<'a> {
    files: GitFiles<'a>,
}

impl<'a> RuleReader<'a> {
    pub(super) fn new(reporter: &'a Reporter) -> Self {
        Self { files: GitFiles::new(reporter) }
    }

    /// The rules that apply on entering the input folder at `path`. They come from the folders above it,
    /// up to the top of its repository.
    pub(super) fn above(&self, path: &Path, known: &mut Ancestors) -> Rules {
        self.try_above(path, known).unwrap_or_else(|fault| self.give_up(&fault))
    }

    /// Whether git ignores what is at `path`, which may be no folder.
    pub(super) fn ignores(&self, path: &Path, is_folder: bool, known: &mut Ancestors) -> bool {
        let Some((parent, part)) = path.parent().zip(path.file_name()) else { return false };
        let Ok(parent) = parent.canonicalize() else { return false };
        if !known.0.contains_key(&parent) {
            let Ok(folder) = Folder::open(&parent) else { return false };
            let rules = self.inside(self.above(&parent, known), &folder, &parent);
            known.0.insert(parent.clone(), rules);
        }
        known.0[&parent].leave_out(bytes_of(part), is_folder)
    }

    fn try_above(&self, path: &Path, known: &mut Ancestors) -> Result<Rules, GitFileError> {
        let path = path.canonicalize().map_err(|error| GitFileError::io(path, &error))?;
        if path.iter().any(|part| bytes_of(part) == GIT_FOLDER) {
            return Ok(Rules::default());
        }
        let is_top = |folder: &Path| {
            let head = folder.join(".git/HEAD").symlink_metadata();
            !head.is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
        };
        let folders: Vec<&Path> = path.ancestors().collect();
        let start = (0..folders.len()).find(|&depth| {
            (depth > 0 && known.0.contains_key(folders[depth])) || is_top(folders[depth])
        });
        let mut rules = Rules::starting_with(IgnoreState::ByPatterns);
        for depth in (1..=start.unwrap_or(0)).rev() {
            let folder = folders[depth];
            if !known.0.contains_key(folder) {
                let opened =
                    Folder::open(folder).map_err(|error| GitFileError::io(folder, &error))?;
                known.0.insert(folder.into(), self.inside(rules, &opened, folder));
            }
            let part = folders[depth - 1].file_name().unwrap_or_default();
            rules = known.0[folder].descend(bytes_of(part));
        }
        Ok(rules)
    }

    /// The rules inside the open folder at `path`, which is entered with `rules`.
    pub(super) fn inside(&self, mut rules: Rules, folder: &Folder, path: &Path) -> Rules {
        if rules.scopes.is_empty() {
            return rules;
        }
        match Repository::at(folder, path, &self.files) {
            Ok(None) => {}
            Ok(Some((repository, patterns))) => {
                rules.scopes.retain(|outer| outer.tracked(&outer.path) == Tracked::Below);
                let repository = Some(Arc::new(repository));
                rules.scopes.push(Scope { repository, patterns, ..Scope::default() });
            }
            Err(fault) => return self.give_up(&fault),
        }
        if let Some(text) = self.files.gitignore(folder, path) {
            for scope in &mut rules.scopes {
                scope.patterns = scope.patterns.overlaid(&text, &scope.path);
            }
        }
        rules
    }

    /// Without knowing what is tracked, no pattern is safe to follow.
    fn give_up(&self, fault: &GitFileError) -> Rules {
        self.files.warn(fault, "git's rules leave nothing out there");
        Rules::starting_with(IgnoreState::Whole)
    }
}
