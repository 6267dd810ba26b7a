//! Chooses entries of a tree by the paths and patterns that a user gives.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::reader::Reader;
use super::snapshot::StoredSnapshot;
use super::tree::Tree;
use crate::common::error::{Error, Result};
use crate::common::metadata::EntryKind;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::pattern::{
    Exclusions, Pattern, Reach, before_wildcards, caution_about_anchored, refuse_unmatchable,
};
use crate::disk::source::places::Places;
use crate::format::entry::{Content, Entry};
use crate::paged::subset::Subset;
use crate::platform::bytes_of;
use crate::platform::names::with_slashes;

/// Which entries of a snapshot to read. The default is all.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Selection {
    /// Each selects that entry and all below it. It is a glob, in which `*` also matches `/`, only
    /// if no entry has that very name in either Unicode form. One that selects nothing is an error.
    pub paths: Vec<PathBuf>,
    /// Globs to leave out. They match the last parts of a name, or all of it after a leading `/`.
    /// With a trailing `/` they match only folders. Where entries are stored from the disk, restored to
    /// it or compared with it, a path on the disk matches too. A leading `~` is the home folder.
    pub exclude: Vec<PathBuf>,
    /// Those of `exclude` that stand for a place on the disk, and so need not match a stored name.
    pub(crate) placed: Vec<PathBuf>,
    /// Whether an exclusion that misses its target would expose or overwrite files.
    pub(crate) is_protective: bool,
}

impl Selection {
    /// The same selection, plus the stored names that its exclusions mean when read as paths on the disk.
    pub(crate) fn at(&self, places: &Places) -> Result<Self> {
        let mut selection = self.clone();
        for pattern in &self.exclude {
            let readings = places.readings(pattern)?;
            selection.placed.extend((!readings.is_empty()).then(|| pattern.clone()));
            selection.placed.extend(readings.iter().cloned());
            selection.exclude.extend(readings);
        }
        Ok(selection)
    }

    pub(crate) fn excluding(exclude: &[PathBuf]) -> Self {
        Self { exclude: exclude.to_vec(), ..Self::default() }
    }

    /// The same, but if `is_protective`, a pattern that cannot match is an error.
    pub(crate) fn protective(self, is_protective: bool) -> Self {
        Self { is_protective, ..self }
    }

    /// Whether a pattern, as it was given, stands for a place on the disk.
    pub(crate) fn is_placed(&self, pattern: &[u8]) -> bool {
        self.placed.iter().any(|placed| *with_slashes(placed) == *pattern)
    }

    /// A tree that has all that it can choose, and perhaps little else.
    pub(crate) fn load_its_part(
        &self,
        reader: &Reader,
        snapshot: Option<&Arc<StoredSnapshot>>,
    ) -> Result<Tree> {
        // A glob matches in either Unicode form, and whether an anchored exclusion is idle depends on all names.
        let top = |path: &PathBuf| {
            let name = name::normalize(bytes_of(path)).0;
            let folder = before_wildcards(&name);
            (folder == name || folder.is_ascii()).then(|| folder.to_vec())
        };
        let tops = self.paths.iter().map(top).collect::<Option<Vec<_>>>();
        let has_anchored = Exclusions::new(&self.exclude)?.has_anchored();
        if let Some(tops) = tops.filter(|tops| !tops.is_empty() && !has_anchored) {
            let part = Tree::load_part(reader, snapshot, tops.iter().map(Vec::as_slice))?;
            // Otherwise the path may be meant in another form.
            if tops.iter().all(|top| !part.within(top).is_empty()) {
                return Ok(part);
            }
        }
        Tree::load(reader, snapshot)
    }

    /// The chosen entries, in the tree's order.
    pub(crate) fn apply<'a>(&self, tree: &'a Tree) -> Result<Subset<'a, Entry>> {
        // A path that is a name is looked up. Only the others are tried on every entry.
        let (mut names, mut others) =
            (Vec::from_iter(self.paths.is_empty().then(Vec::new)), Vec::new());
        for path in &self.paths {
            match name_in(tree, path) {
                name if tree.within(&name).is_empty() || path.as_os_str().is_empty() => {
                    others.push(path)
                }
                name => names.push(name),
            }
        }
        let mut chosen = Subset::empty(tree);
        names.iter().for_each(|name| chosen.include(tree.within(name)));
        let mut selector = Selector::of_paths(others.into_iter(), &self.exclude)?;
        if selector.terms.iter().any(|term| term.pattern.is_glob()) {
            chosen.extend(tree.entries().filter(|entry| selector.observe(&entry.name)));
        }
        if !selector.exclusions.is_empty() {
            let is_folder = |entry: &Entry| entry.content == Content::Directory;
            chosen.retain(|entry| !selector.exclusions.covers(&entry.name, is_folder(entry)));
        }
        selector.check(tree.number.map(|number| number.0)).map(|()| chosen)
    }

    /// Gives a caution for each anchored pattern that matches nothing in `tree`.
    /// If `is_for_the_disk_too`, it is enough that it could match something in one of the tree's folders.
    pub(crate) fn check_patterns(
        &self,
        tree: &Tree,
        is_for_the_disk_too: bool,
        reporter: &Reporter,
    ) -> Result<()> {
        let (names, exclusions) =
            (|| tree.entries().map(|entry| entry.name.clone()), Exclusions::new(&self.exclude)?);
        let mut idle = exclusions.unmatched_anchored(names());
        idle.retain(|pattern| !self.is_placed(&pattern.text));
        idle.retain(|pattern| !(is_for_the_disk_too && pattern.may_match(names())));
        if self.is_protective {
            refuse_unmatchable(&idle, || names().filter(|name| !name.is_empty()))?;
        }
        caution_about_anchored(&idle, reporter);
        Ok(())
    }
}

/// The name that a user means by `path`. If `tree` lacks that very name, backslashes are separators on
/// Windows, and each part takes the Unicode form in which `tree` has it.
pub(crate) fn name_in(tree: &Tree, path: &Path) -> Vec<u8> {
    let is_stored = |name: &Vec<u8>| !tree.within(name).is_empty();
    let (exact, _) = name::normalize(bytes_of(path));
    if is_stored(&exact) {
        return exact;
    }
    name::of_path(path).split(|&byte| byte == b'/').fold(Vec::new(), |folder, part| {
        let forms = [part, &name::composed(part), &name::decomposed(part)]
            .map(|form| name::join(&folder, form));
        forms.into_iter().find(is_stored).unwrap_or_else(|| name::join(&folder, part))
    })
}

/// Applies a [`Selection`] to names that come one by one, from any number of snapshots. A path is a glob
/// only if it is no name, so [observe](Self::observe) all names before [matching](Self::matches) any.
pub(crate) struct Selector {
    terms: Vec<Term>,
    exclusions: Exclusions,
}

/// One path of a selection.
struct Term {
    given: Vec<u8>,
    pattern: Pattern,
    is_a_name: bool,
    has_matched: bool,
}

impl Term {
    fn matches(&self, composed: &[u8]) -> bool {
        self.pattern.covers_literally(composed)
            || (!self.is_a_name && self.pattern.covers_as_glob(composed))
    }
}

impl Selector {
    pub(crate) fn new(selection: &Selection) -> Result<Self> {
        let everything = selection.paths.is_empty().then(|| PathBuf::from("."));
        Self::of_paths(selection.paths.iter().chain(&everything), &selection.exclude)
    }

    fn of_paths<'a>(paths: impl Iterator<Item = &'a PathBuf>, exclude: &[PathBuf]) -> Result<Self> {
        let term = |path: &PathBuf| {
            let (given, name) = (bytes_of(path).to_vec(), name::of_path(path));
            // `.` is valid even for an empty snapshot.
            let has_matched = name.is_empty();
            let pattern = Pattern::new(&name, Reach::AcrossSlashes);
            Term { given, pattern, is_a_name: false, has_matched }
        };
        Ok(Self { terms: paths.map(term).collect(), exclusions: Exclusions::new(exclude)? })
    }

    /// Says whether the name may turn out to match.
    pub(crate) fn observe(&mut self, name: &[u8]) -> bool {
        let (name, mut may_match) = (name::composed(name), false);
        for term in self.terms.iter_mut().filter(|term| term.matches(&name)) {
            term.is_a_name |= term.pattern.covers_literally(&name);
            (term.has_matched, may_match) = (true, true);
        }
        may_match
    }

    /// Fails if a path selects nothing. An empty one fails too, since it is probably an unset variable.
    pub(crate) fn check(&self, snapshot: Option<u64>) -> Result<()> {
        let idle = self.terms.iter().find(|term| term.given.is_empty() || !term.has_matched);
        idle.map_or(Ok(()), |term| Err(Error::NoSuchEntry { name: term.given.clone(), snapshot }))
    }

    pub(crate) fn matches(&self, name: &[u8], kind: EntryKind) -> bool {
        let composed = name::composed(name);
        self.terms.iter().any(|term| term.matches(&composed))
            && !self.exclusions.covers(name, kind == EntryKind::Directory)
    }
}
